"""Probability laws as the user writes them: `{law: gamma, shape: 2, scale: 500}`. Every parameter is named."""

import math
from collections.abc import Mapping
from typing import Any

from bareme.contract.errors import InputError, suggest

Law = dict[str, float | str]

AMOUNTS = {
    "gamma": ("shape", "scale"),
    "weibull": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "burr": ("shape", "power", "scale"),
    "constant": ("value",),
}
"""Burr's survival is (1 + (x / scale)^power)^-shape. A Gamma law may have a `rate` in place of its scale."""
COUNTS = {"poisson": ("mean",), "negative_binomial": ("size", "mean")}


def parameters(law: Mapping[str, Any], key: str = "A law", families: Mapping[str, Any] = AMOUNTS) -> dict[str, float]:
    """The law's numbers by name, checked."""
    values = dict(law)
    if (name := str(values.pop("law", ""))) not in families:
        raise InputError(
            f"{key} has no known law, as in {{law: {next(iter(families))}, ...}}. {suggest(name, families)}"
        )
    for each, value in values.items():
        if isinstance(value, str) or not (-math.inf if each == "mu" else 0) < value < math.inf:
            raise InputError(f"{key} needs a positive number for '{each}', not {value!r}.")
    if name == "gamma" and "rate" in values and "scale" not in values:
        values["scale"] = 1 / values.pop("rate")
    if set(values) != set(families[name]):
        raise InputError(
            f"{key}: a {name} law takes {' and '.join(families[name])}, not {' and '.join(values) or 'none'}."
        )
    return values


def distribution(law: Mapping[str, Any]) -> Any:
    """The law as a frozen SciPy distribution."""
    from scipy import stats

    given = parameters(law, families=AMOUNTS | COUNTS)
    match law["law"]:
        case "gamma":
            return stats.gamma(given["shape"], scale=given["scale"])
        case "weibull":
            return stats.weibull_min(given["shape"], scale=given["scale"])
        case "lognormal":
            return stats.lognorm(given["sigma"], scale=math.exp(given["mu"]))
        case "burr":
            return stats.burr12(given["power"], given["shape"], scale=given["scale"])
        case "constant":
            return stats.uniform(given["value"], given["value"] * 1e-15)
        case "poisson":
            return stats.poisson(given["mean"])
    return stats.nbinom(given["size"], given["size"] / (given["size"] + given["mean"]))


def describe(law: Mapping[str, Any]) -> str:
    return f"{law['law']} ({', '.join(f'{name} {value:.6g}' for name, value in law.items() if name != 'law')})"
