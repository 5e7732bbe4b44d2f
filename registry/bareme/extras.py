"""Optional parts, and the message for one that is not installed."""

import importlib.util

from bareme.contract import InputError


def require(extra: str, purpose: str, *modules: str) -> None:
    """Stop, naming the extra to install, unless the modules are there."""
    for module in modules:
        try:
            found = importlib.util.find_spec(module)
        except ModuleNotFoundError:
            found = None
        if found is None:
            raise InputError(
                f"{purpose} needs the extra '{extra}'. In a checkout, run `scripts/setup {extra}`; otherwise "
                f"install Barème again as 'bareme[{extra}]', from the same wheel or git URL."
            )
