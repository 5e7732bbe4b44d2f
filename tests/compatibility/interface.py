"""Every name that a user's program may rely on, one a line."""

import inspect
import re
from pathlib import Path

import bareme
from bareme import contract, formula, rating
from bareme.cli.main import COMMANDS, parser_of
from bareme.contract import options_of
from bareme.contract.book import own_options
from bareme.formula.functions import FUNCTIONS
from bareme.study.composition import shipped_configs
from bareme.study.plan import KEYS, Settings
from bareme.study.schema import SECTIONS

PINNED = Path(__file__).with_name("interface.txt")


def interface():
    return {*_python(), *_commands(), *_configuration(), *_plugins(), *_routes()}


def _python():
    for module in (bareme, contract, formula, rating):
        for name in module.__all__:
            path, member = f"python {module.__name__}.{name}", getattr(module, name)
            yield path
            if inspect.isfunction(member):
                yield from _arguments(path, member)
            elif inspect.isclass(member) and member.__module__.startswith("bareme"):
                for each in {*vars(member), *inspect.get_annotations(member)}:
                    if not each.startswith("_"):
                        yield f"{path}.{each}"
                        if inspect.isfunction(vars(member).get(each)):
                            yield from _arguments(f"{path}.{each}", vars(member)[each])


def _arguments(path, function):
    return [f"{path}({name})" for name in inspect.signature(function).parameters if name != "self"]


def _commands():
    for command in COMMANDS:
        for action in parser_of(command)._actions:
            yield from (f"command {command.name} {each}" for each in action.option_strings or [action.dest.upper()])


def _configuration():
    yield from (f"key {name}" for name in (*KEYS, *options_of(Settings)))
    yield from (f"key {section}.{name}" for section, owner in SECTIONS.items() for name in options_of(owner))
    yield from (f"group {each.parent.name}={each.stem}" for each in shipped_configs().glob("*/*.yaml"))
    yield from (f"function {name}" for name in FUNCTIONS)


def _plugins():
    for kind in ("model", "analysis", "gate", "role"):
        for name, plugin in contract.catalogue().usable(kind).items():
            yield f"{kind} {name}"
            if kind == "role":
                yield from (f"role {name} predicts {each}" for each in plugin.columns)
            else:
                yield from (f"{kind} {name}.{option}" for option in own_options(plugin))
                yield from (f"model {name} fills {role}" for role in (plugin.roles if kind == "model" else ()))


def _routes():
    """Read from the source, so that this needs no extra. The service's own tests call each of them."""
    source = (Path(bareme.__file__).parent / "serving/app.py").read_text("utf-8")
    return [f"route {each}" for each in re.findall(r'"(/[a-z.]+)"', source)]
