"""A tariff from a bare list of factors: thin levels are pooled, and numbers are cut where the data say so."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bareme.contract import (
    MISSING,
    BoolArray,
    FloatArray,
    IntArray,
    Sample,
    as_numbers,
    column,
    find_column,
    label,
    listing,
    tally,
)
from bareme.formula import Expression, quote
from bareme.stats.bands import band_codes, band_names, quantile_edges
from bareme_plugins.numerics.aside import repeats
from bareme_plugins.numerics.glm.design import Design
from bareme_plugins.numerics.glm.families import Family, Outcomes
from bareme_plugins.numerics.glm.irls import fit_glm
from bareme_plugins.numerics.glm.terms import Base, Block, Terms, Variable

OTHER = "(other)"
FEW_VALUES = 10
MANY_LEVELS = 25
FINE_BANDS = 60
LEAST_CLAIMS = 10
LEAST_SHARE = 0.002
QUIET_MULTIPLE = 3
FEWEST_RISKY = 3
RISKY_CHANCE = 0.02
"""How seldom chance alone may give any level of a factor so many claims."""
LEAST_WALD = 7.0
"""Neighbouring bands stay apart if they differ by 2.6 standard errors, not 2, as an edge is the best of many."""


def learn_levels(
    names: list[str],
    sample: Sample,
    family: Family,
    outcomes: Outcomes,
    base: Base = "largest",
    kept: Mapping[str, Collection[Any]] | None = None,
) -> tuple[Terms, list[Block]]:
    """The main effects of some columns, and their blocks.

    Text, and numbers with few values, are factors. Other numbers start in fine bands, which are merged on the
    evidence of a fit of all the columns together, so that one factor does not borrow the shape of another. On the
    same evidence, a factor with many levels keeps only those that stand out. A column in `kept` is a factor
    whose levels named there keep their name and their own relativity, and whose others are pooled only if thin.
    """
    kept = kept or {}
    evidence = Evidence(sample, family, outcomes)
    encoded: dict[Variable, Any] = {}
    for name in dict.fromkeys(names):
        if name in kept or is_factor(sample, name):
            variable, codes = Variable.learn(Expression(f"C({quote(name)})"), sample, base)
            variable, codes = pool_thin(variable, codes, evidence, [label(level) for level in kept.get(name, ())])
        else:
            numbers = as_numbers(sample.rows, name)
            variable, codes = _banded(name, numbers, fine_edges(numbers, evidence), evidence, base)
        encoded[variable] = codes
    terms, blocks = Terms.of(encoded)
    if not any(len(_differences(variable)) for variable in encoded):
        return terms, blocks
    rough = replace(family, law="poisson", parameter=1.0) if family.law == "negative_binomial" else family
    design = Design(blocks, len(sample.rows))
    fine = fit_glm(design, rough, outcomes)
    covariance = fine.covariance * np.nan_to_num(fine.dispersion)
    verdicts = _telling(list(encoded), design.columns[1:], fine.coefficients, covariance)
    merged = {}
    for (variable, codes), telling in zip(encoded.items(), verdicts, strict=True):
        if variable.edges:
            edges = np.array(variable.edges)[telling].tolist()
            variable, codes = _banded(variable.name, as_numbers(sample.rows, variable.name), edges, evidence, base)
        elif len(telling) and variable.name not in kept:
            variable, codes = _pool_weak(variable, codes, telling)
        merged[variable] = codes
    return Terms.of(merged)


def is_factor(sample: Sample, name: str) -> bool:
    """Whether a column is text, or a number with few values."""
    is_text = isinstance(sample.rows[name].dtype, pd.CategoricalDtype)
    return is_text or _has_few_values(column(sample.book.policies, name))


class Evidence:
    """What a level must hold to be priced on its own: enough rows with a claim, or of each class of an event.

    A row that sums many policies counts for its claims, up to its volume.
    """

    def __init__(self, sample: Sample, family: Family, outcomes: Outcomes) -> None:
        self.volume = sample.volume
        self.repeats = repeats(sample)
        self.counts_claims = sample.unit != "claim" and family.law not in ("normal", "binomial")
        if sample.unit == "claim":
            self.kinds = [np.maximum(sample.weights, 1)]
        elif family.law == "normal":
            self.kinds = [self.repeats]
        elif family.law == "binomial":
            sides = (outcomes.rate, 1 - outcomes.rate)
            self.kinds = [np.maximum(sample.weights * side, side > 0) for side in sides]
        else:
            claimed = outcomes.positive
            held = np.zeros(len(self.volume))
            claims = sample.weights[claimed] * _claims(sample, family, claimed)
            held[claimed] = np.maximum(np.minimum(claims, self.volume[claimed]), self.repeats[claimed])
            self.kinds = [held]
        self.least = max(LEAST_CLAIMS, LEAST_SHARE * min(kind.sum() for kind in self.kinds))

    def by_class(self, codes: IntArray, size: int) -> FloatArray:
        """For each class, how much it has of each kind."""
        return np.column_stack([tally(codes, kind, size) for kind in self.kinds])

    def surely_apart(self, codes: IntArray, held: FloatArray) -> BoolArray:
        """The classes whose few claims are themselves evidence, as their exposure would usually have far more or fewer.

        One with no claim at all has no finite relativity, and stays thin.
        """
        usual = tally(codes, self.volume, len(held)) * held[:, 0].sum() / self.volume.sum()
        claims = held[:, 0]
        quiet = (claims > 0) & (usual >= QUIET_MULTIPLE * self.least)
        risky = (claims >= FEWEST_RISKY) & (special.gammainc(np.maximum(claims, 1), usual) < RISKY_CHANCE / len(held))
        return self.counts_claims & (quiet | risky)


def _claims(sample: Sample, family: Family, claimed: IntArray) -> FloatArray:
    """The number of claims on some rows that have any: one each, where nothing counts them."""
    if family.law in ("poisson", "negative_binomial"):
        return sample.observed[claimed]
    name = sample.book.columns.claims
    if name is None or find_column(sample.rows, name) is None:
        return np.ones(len(claimed))
    return np.nan_to_num(as_numbers(sample.rows, name)[claimed])


def _has_few_values(values: pd.Series) -> bool:
    return values.iloc[:1000].nunique() <= FEW_VALUES and values.nunique() <= FEW_VALUES


def pool_thin(
    variable: Variable, codes: IntArray, evidence: Evidence, kept: Collection[str] = ()
) -> tuple[Variable, IntArray]:
    """Thin levels share one relativity. If they are thin even together, they take the base level's.

    Levels that are numbers join their neighbours instead, unless they are so many as to be codes. Those `kept` are
    never thin.
    """
    assert variable.levels is not None and variable.factor is not None
    held = evidence.by_class(codes, len(variable.levels))
    held[np.isin(variable.levels, list(kept)) | evidence.surely_apart(codes, held)] += evidence.least
    thin = held.min(axis=1) < evidence.least
    if variable.is_ordered and (kept or len(variable.factor.levels) <= MANY_LEVELS):
        return _join_neighbours(variable, codes, held, evidence)
    if not thin.any():
        return variable, codes
    volume = tally(codes, evidence.volume, len(thin))
    base = variable.base if not thin[variable.base] else int(np.argmax(np.where(thin, 0, volume) + volume * 1e-9))
    thin[base] = False
    levels = [level for level, dropped in zip(variable.levels, thin, strict=True) if not dropped]
    groups = np.cumsum(~thin) - 1
    if min(held[thin].sum(axis=0).min(), held[base].min()) >= evidence.least:
        groups[thin] = len(levels)
        levels.append(OTHER if thin.sum() > 1 else variable.levels[int(thin.argmax())])
    else:
        groups[thin] = groups[base]
    claimless = [groups[thin][0] if thin.any() else groups[base]] * (len(variable.factor.levels) - len(thin))
    factor = replace(variable.factor, base=variable.levels[base])
    pooled = replace(
        variable, levels=levels, base=int(groups[base]), factor=factor, groups=[*map(int, [*groups, *claimless])]
    )
    return pooled, groups.astype(np.int16).take(codes)


def _join_neighbours(
    variable: Variable, codes: IntArray, held: FloatArray, evidence: Evidence
) -> tuple[Variable, IntArray]:
    """The thinnest run of levels joins the next one, the nearer or else the thinner, until none is thin.

    A run keeps the name of a level that was not thin. Missing values have no neighbour, and join the base level.
    """
    assert variable.levels is not None and variable.factor is not None
    names = variable.factor.levels
    # A severity's factor also has the levels with no claim.
    held = np.vstack([held, np.zeros((len(names) - len(held), held.shape[1]))])
    thin = held.min(axis=1) < evidence.least
    values = {at: float(name) for at, name in enumerate(names) if name != MISSING}
    if not thin.any() or not values:
        return variable, codes
    runs = [[at] for at in sorted(values, key=values.__getitem__)]
    while len(runs) > 1:
        sizes = [held[run].sum(axis=0).min() for run in runs]
        if sizes[thinnest := int(np.argmin(sizes))] >= evidence.least:
            break
        joins = [
            (values[runs[first + 1][0]] - values[runs[first][-1]], sizes[first] + sizes[first + 1], first)
            for first in (thinnest - 1, thinnest)
            if 0 <= first < len(runs) - 1
        ]
        first = min(joins)[-1]
        runs[first : first + 2] = [runs[first] + runs[first + 1]]
    groups = np.zeros(len(names), dtype=np.int16)
    levels = []
    for position, run in enumerate(runs):
        groups[run] = position
        members = [names[at] for at in run if not thin[at]] or [names[at] for at in run]
        levels.append(listing(members, 6).replace(", ", " + "))
    if MISSING in names:
        gap = names.index(MISSING)
        if thin[gap]:
            volume = tally(codes, evidence.volume, len(names))
            groups[gap] = groups[variable.base if variable.base != gap else max(values, key=lambda at: volume[at])]
        else:
            groups[gap] = len(levels)
            levels.append(MISSING)
    return replace(variable, levels=levels, base=int(groups[variable.base]), groups=groups.tolist()), groups.take(codes)


def _pool_weak(variable: Variable, codes: IntArray, telling: BoolArray) -> tuple[Variable, IntArray]:
    """The levels that do not stand out join the last, which is that of the thin levels where there are any."""
    assert variable.levels is not None
    levels = [*(level for level, kept in zip(variable.levels, telling, strict=False) if kept), OTHER]
    merged = np.where([*telling, False], np.cumsum([*telling, False]) - 1, len(levels) - 1).astype(np.int16)
    groups = merged if variable.groups is None else merged[variable.groups]
    return replace(variable, levels=levels, base=int(merged[variable.base]), groups=groups.tolist()), merged[codes]


def fine_edges(numbers: FloatArray, evidence: Evidence) -> list[float]:
    """Round edges near quantiles of the claims, with more in the tails, that leave no band thin."""
    counted = (evidence.kinds[0] > 0) & ~np.isnan(numbers)
    known = numbers[counted]
    weights = evidence.repeats[counted]
    if not len(known):
        return []
    shares = np.r_[0.003, 0.008, np.arange(1, FINE_BANDS) / FINE_BANDS, 0.992, 0.997]
    cuts = quantile_edges(known, shares, weights)
    # The value after each cut is one too, so that a value that many rows share can have a band to itself.
    distinct, value_of = np.unique(known, return_inverse=True)
    counts = np.bincount(value_of, weights)
    cuts = np.union1d(cuts, distinct[1:][counts[:-1] > weights.sum() / FINE_BANDS])
    slack = np.diff(cuts, prepend=distinct[0]) / 4
    cuts = np.unique([_round_down(cut, room) for cut, room in zip(cuts, slack, strict=True)])
    held = evidence.by_class(band_codes(numbers, cuts), len(cuts) + 2)[:-1]
    edges = []
    below = np.zeros(held.shape[1])
    for position, cut in enumerate(cuts):
        below += held[position]
        if min(below.min(), held[position + 1 :].sum(axis=0).min()) >= evidence.least:
            edges.append(float(cut))
            below[:] = 0
    return edges


def _round_down(value: float, room: float) -> float:
    """The number with the fewest digits within `room` below the value, and less than a unit below a whole one."""
    if room <= 0 or (value.is_integer() and room < 5):
        return value
    for digits in range(-int(np.log10(room)) - 2, 16):
        if value - room <= (rounded := round(np.floor(value * 10.0**digits) / 10.0**digits, digits)) <= value:
            return rounded
    return value


def _banded(
    name: str, numbers: FloatArray, edges: list[float], evidence: Evidence, base: Base
) -> tuple[Variable, IntArray]:
    """Missing values are a level of their own, or take the base level's relativity if they are thin."""
    codes = band_codes(numbers, edges)
    levels = band_names(edges)
    position = 0 if base == "first" else int(tally(codes, evidence.volume, len(levels) + 1)[:-1].argmax())
    groups = [*range(len(levels)), position]
    gaps = codes == len(levels)
    if gaps.any() and evidence.by_class(codes, len(groups))[-1].min() >= evidence.least:
        groups[-1] = len(levels)
        levels.append(MISSING)
    codes[gaps] = groups[-1]
    return Variable(name, quote(name), levels, position, edges=edges, groups=groups), codes


def _differences(variable: Variable) -> FloatArray:
    """What may be merged, as contrasts of levels: neighbouring bands, or each of many levels and the last."""
    levels = np.eye(len(variable.levels or []))
    if variable.edges is not None:
        return np.diff(levels[: len(variable.edges) + 1], axis=0)
    return levels[:-1] - levels[-1] if len(levels) > MANY_LEVELS else levels[:0]


def _telling(
    variables: list[Variable], columns: list[IntArray], coefficients: FloatArray, covariance: FloatArray
) -> list[BoolArray]:
    """Which of each variable's `_differences` are left once the weakest has been removed, again and again.

    Strength is the Wald statistic. Removing a difference conditions the others on its being zero, which is a refit
    to second order and costs no pass over the rows.
    """
    contrasts = []
    for variable, own in zip(variables, columns, strict=True):
        differences = _differences(variable)
        contrasts.append(np.zeros((len(differences), len(coefficients))))
        contrasts[-1][:, own] = np.delete(differences, variable.base, axis=1)
    contrast = np.vstack(contrasts)
    steps = np.einsum("ij,j->i", contrast, coefficients)
    spread = contrast @ covariance @ contrast.T
    kept = np.ones(len(steps), dtype=bool)
    while kept.any():
        wald = np.where(kept, steps**2 / np.maximum(spread.diagonal(), 1e-200), np.inf)
        if wald[weakest := int(wald.argmin())] >= LEAST_WALD:
            break
        kept[weakest] = False
        if spread[weakest, weakest] > 0:
            pull = spread[weakest] / spread[weakest, weakest]
            steps = steps - pull * steps[weakest]
            spread = spread - np.outer(pull, spread[weakest])
    return np.split(kept, np.cumsum([len(each) for each in contrasts])[:-1])
