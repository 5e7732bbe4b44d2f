"""From a smooth effect to a few zones, and the steps in price that the zones leave."""

from typing import Literal

import numpy as np
import pandas as pd

from bareme.contract import FloatArray, IntArray, Summary
from bareme_plugins.numerics.clustering import Ward, optimal_edges

Cut = Literal["ward", "optimal", "quantile", "width"]


def cut_edges(u: FloatArray, exposure: FloatArray, ward: Ward, cut: Cut, zones: int, least_share: float) -> FloatArray:
    """The values of u at which each zone after the first begins."""
    if cut == "optimal":
        return optimal_edges(u, zones, exposure, least_share)
    if cut == "ward" or len(ward.edges) < zones:
        return ward.cut(zones)
    shares = np.arange(1, zones) / zones
    return np.unique(np.quantile(u, shares) if cut == "quantile" else u.min() + np.ptp(u) * shares)


def without_thin_zones(edges: FloatArray, u: FloatArray, least: float) -> FloatArray:
    """Merge each zone with too few of the values `u` into the adjacent zone that has fewer, the thinnest first."""
    while len(edges):
        held = np.bincount(np.searchsorted(edges, u, "right"), minlength=len(edges) + 1)
        if held[thinnest := int(held.argmin())] >= least:
            break
        below, _, above = np.r_[np.inf, held, np.inf][thinnest : thinnest + 3]
        edges = np.delete(edges, thinnest - (below < above))
    return edges


def steps(relativities: FloatArray) -> FloatArray:
    """The rise in price from each zone to the next."""
    return relativities[1:] / relativities[:-1] - 1


def border_effects(zones: IntArray, relativities: FloatArray, edges: IntArray) -> tuple[pd.DataFrame, Summary]:
    """How many borders join each pair of zones, and the step in price across them. Zones are counted from 1."""
    pairs = np.sort(zones[edges], axis=1)
    prices = relativities[pairs - 1]
    across = prices.max(axis=1) / prices.min(axis=1) - 1
    borders = pd.DataFrame({"zone": pairs[:, 0], "other_zone": pairs[:, 1], "step": across})
    table = borders.groupby(["zone", "other_zone"], as_index=False).agg(borders=("step", "size"), step=("step", "max"))
    across = across if len(across) else np.zeros(1)
    return table, {
        "zone_step_max": float(np.abs(steps(relativities)).max(initial=0)),
        "border_share": float(np.mean(across > 0)),
        "border_step_mean": float(across.mean()),
        "border_step_p95": float(np.quantile(across, 0.95)),
        "border_step_max": float(across.max()),
    }
