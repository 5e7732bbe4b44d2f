"""The tables and figures of an SCR."""

import numpy as np
import pandas as pd

from bareme.capital.claims import ClaimLaw
from bareme.capital.measures import LEVEL, value_at_risk
from bareme.capital.simulation import Years
from bareme.contract import Bars, Figure, FloatArray, Rule
from bareme.contract.figures import Layer

LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99, LEVEL)
BARS = 80


def quantile_table(ordered: FloatArray) -> pd.DataFrame:
    rows = [(level, *value_at_risk(ordered, level)) for level in LEVELS]
    return pd.DataFrame(rows, columns=["level", "loss", "low", "high"])


def component_table(claims: float, law: ClaimLaw, years: Years) -> pd.DataFrame:
    """Attritional and large claims, each with the capital that it would need alone."""
    parts = {
        "attritional": (1 - law.large.chance, law.attritional_cost, years.attritional),
        "large": (law.large.chance, law.large_cost, years.large),
        "total": (1.0, law.attritional_cost + law.large_cost, years.total),
    }
    rows = [
        (name, claims * share, claims * cost, losses.mean(), value_at_risk(np.sort(losses)).value - claims * cost)
        for name, (share, cost, losses) in parts.items()
    ]
    return pd.DataFrame(rows, columns=["component", "expected_claims", "mean_loss", "simulated_mean", "scr"])


def loss_histogram(ordered: FloatArray, mean: float) -> Figure:
    """Drawn to a little past the quantile, since the worst year of a heavy tail would flatten all the others."""
    quantile = value_at_risk(ordered).value
    counts, edges = np.histogram(ordered, BARS, (ordered[0], ordered[0] + 1.15 * (quantile - ordered[0])))
    layers: list[Layer] = [
        Bars((edges[1:] + edges[:-1]) / 2, 100 * counts / len(ordered), "Simulated years"),
        Rule(x=mean, label="Mean"),
        Rule(x=quantile, label="99.5% quantile"),
    ]
    return Figure(f"Cost of claims in {len(ordered):,} simulated years", "Cost of a year", "Share of years (%)", layers)
