"""A dossier as one HTML file that needs no network."""

import base64
import numbers
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from bareme.report.dossier import Dossier, Record
from bareme.report.terminal import figure

ACRONYMS = {"scr", "auc", "aic", "bic", "glm", "gam", "gpd", "gev", "pca", "mca", "ks", "roc", "qq", "ess", "bym"}
WORDS = {"se": "standard error", "actual_expected": "actual / expected", "gini": "Gini", "var": "VaR", "tvar": "TVaR"}


def page(dossier: Dossier) -> str:
    return _environment().get_template("report.html").render(d=dossier, bareme_version=version("bareme"))


def heading(name: object) -> str:
    """`poisson_deviance` as `Poisson deviance`."""
    text = WORDS.get(str(name)) or " ".join(
        word.upper() if word in ACRONYMS else WORDS.get(word, word) for word in str(name).replace("_", " ").split(" ")
    ).replace("loss ratio", "S/P")
    return text[:1].upper() + text[1:]


def amount(value: float) -> str:
    """A large amount at a glance: `1.43 M`."""
    for size, unit in ((1e9, "bn"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:.3g} {unit}"
    return figure(value)


def interval_bars(board: list[Record]) -> dict[str, dict[str, float]]:
    """By run, where zero and each candidate's interval fall across a bar, in per cent."""
    scored = [each for each in board if each.get("behind") is not None]
    low = min([0, *(each["behind_low"] for each in scored)])
    span = max([0, *(each["behind_high"] for each in scored)]) - low or 1
    keys = ("behind_low", "behind", "behind_high")
    return {
        each["run_id"]: {
            key: 4 + 92 * (value - low) / span for key, value in [("zero", 0), *((k, each[k]) for k in keys)]
        }
        for each in scored
    }


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {"figure": figure, "heading": heading, "amount": amount, "interval_bars": interval_bars}
    environment.filters |= filters | {"png": lambda picture: base64.b64encode(picture).decode()}
    environment.tests["numeric"] = lambda value: isinstance(value, numbers.Real) and not isinstance(value, bool)
    return environment
