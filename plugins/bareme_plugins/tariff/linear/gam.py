"""The generalised additive model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy import special

from bareme.contract import (
    Band,
    Bars,
    Figure,
    FloatArray,
    InputError,
    Line,
    Rule,
    Sample,
    Tables,
    check_options,
    fitted,
)
from bareme.formula import Expression, Formula, Term, quote
from bareme.rating import RateTable
from bareme_plugins.numerics.glm.families import CONFIDENCE, Outcomes
from bareme_plugins.numerics.glm.outcomes import volume_label
from bareme_plugins.numerics.glm.terms import Block, Terms, Variable
from bareme_plugins.numerics.levels import figure_key
from bareme_plugins.tariff.effects import RATIOS, Effects, volumes_of
from bareme_plugins.tariff.linear.curves import Curve
from bareme_plugins.tariff.linear.regression import Regression

if TYPE_CHECKING:
    from bareme_plugins.numerics.glm.irls import Solution
    from bareme_plugins.numerics.glm.splines import Smoothness

SKEWED = 20
"""A positive number whose top is this many times its median is smoothed on the log scale."""


class GAM(Regression):
    """A GLM with penalised splines: `s(age)` or `s(age):sex` in a formula, or else each number among the factors."""

    name = "gam"

    knots: int = 20
    """The most knots of a curve, unless it says otherwise: `s(age, knots=10)`."""
    smoothness: Literal["reml", "gcv"] = "reml"
    """How each curve's penalty is chosen. With a known dispersion, `gcv` is Mallows's Cp."""
    bands: int = 8
    """The most bands into which the table `smooths` cuts a curve, for a GLM."""

    curves: list[Curve] = fitted()
    smooths: pd.DataFrame = fitted()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_options(self, {"3 or more": {"knots": self.knots >= 3}, "2 or more": {"bands": self.bands >= 2}})
        if self.link == "box_cox" and self.exponent is None:
            raise InputError("A gam does not estimate the Box-Cox exponent. Give it: exponent=0.5.")

    def learn(self, sample: Sample) -> None:
        from bareme_plugins.numerics.glm.design import Design
        from bareme_plugins.numerics.glm.irls import fit_glm
        from bareme_plugins.numerics.glm.penalised import fit_penalised
        from bareme_plugins.numerics.glm.splines import Smoothness

        outcomes = self._outcomes(sample)
        size = len(sample.rows)
        terms, blocks, smooths = self._split(sample, outcomes)
        laid = [self._lay(term, smooths, sample) for term in smooths]
        design = Design([*blocks, *(block for _, block, _ in laid)], size)
        family = self._family
        spans = design.columns[len(blocks) :]
        columns = [each for own, (_, _, levels) in zip(spans, laid, strict=True) for each in np.split(own, len(levels))]
        theta_se = np.nan
        if np.isinf(family.parameter):  # Theta barely depends on the curves' smoothness, so a plain fit gives it.
            family, theta_se = (plain := fit_glm(design, family, outcomes)).family, plain.theta_se
        tuner = Smoothness(columns, self.smoothness, size, self._is_scaled)
        solution = fit_penalised(design, family, outcomes, tuner, max_iterations=self.max_iterations, tolerance=1e-9)
        coefficients = solution.coefficients
        covariance = solution.covariance * self._dispersion(solution)
        self.curves = [
            curve.fitted(block, coefficients[own], covariance[np.ix_(own, own)])
            for (curve, block, _), own in zip(laid, spans, strict=True)
        ]
        own = slice(len(terms.names))
        degrees = self._degrees(solution)
        volumes, ranges = volumes_of(design, sample.volume)
        volumes = volumes[: len(blocks)]
        ranges = ranges[: len(blocks)]
        self.effects = Effects(
            terms, self._link, coefficients[own], covariance[own, own], solution.active[own], degrees, volumes, ranges
        )
        self.smooths = self._tests(tuner, solution, [levels for _, _, levels in laid])
        self.statistics = self._statistics(replace(solution, theta_se=theta_se), outcomes, sample)
        self.statistics |= self._dispersion_interval(design, solution, outcomes)
        if formula := self.parsed_formula():
            steps = [
                [Expression(curve.banded(self.bands)), *(each for each in term if each.function != "s")]
                for curve, term in zip(self.curves, smooths, strict=True)
            ]
            kept = [term for term in formula.terms if term not in smooths]
            self.statistics["banded_formula"] = str(replace(formula, terms=[*kept, *map(tuple, steps)]))
        self.converged = solution.converged
        # A slope on a large number such as a year, and the intercept with it, may be of any size.
        is_level = [bool(term.variables) and not term.is_slope for term in terms.terms for _ in term.free]
        unbounded = np.array(is_level, dtype=bool) & (np.abs(coefficients[own]) > 12) & (self._link in RATIOS)
        self._warn_about(replace(solution, unbounded=unbounded), blocks, outcomes)

    def tables(self) -> Tables:
        """Beside those of the factors: `smooths` tests and bands each curve, and `curves` has its points."""
        tables = super().tables()
        measure = "relativity" if self._link in RATIOS else "effect"
        parts = [
            pd.DataFrame(
                {
                    "term": curve.name,
                    "level": level,
                    "x": curve.grid,
                    **dict(zip((measure, "low", "high"), self._band(curve, at), strict=True)),
                    "exposure": curve.volumes[at],
                }
            )
            for curve in self.curves
            for at, level in enumerate(curve.levels)
        ]
        return tables | (
            {"smooths": self.smooths.copy(), "curves": pd.concat(parts, ignore_index=True)} if parts else {}
        )

    def figures(self) -> dict[str, Figure]:
        figures = super().figures()
        measure = RATIOS.get(self._link, f"Effect on the {self._link} scale")
        for curve in self.curves:
            layers: list = [Rule(y=float(self._link in RATIOS))]
            for at, level in enumerate(curve.levels):
                middle, low, high = self._band(curve, at)
                layers += [
                    Band(curve.grid, low, high, "" if level else f"{CONFIDENCE:.0%} interval"),
                    Line(curve.grid, middle, level or "Estimate"),
                ]
            whole = len(curve.grid) <= 100 and (curve.grid % 1 == 0).all() and np.ptp(curve.grid) <= 250
            volume, edges = np.histogram(curve.grid, 30, weights=curve.volumes.sum(axis=0))
            x, volume = (curve.grid, curve.volumes.sum(axis=0)) if whole else ((edges[1:] + edges[:-1]) / 2, volume)
            figure = Figure(
                f"{measure} by {curve.name}", curve.expression, measure, layers, Bars(x, volume, volume_label(self))
            )
            figures[figure_key("curve", curve.name[2:])] = figure
        return figures

    def _band(self, curve: Curve, level: int) -> FloatArray:
        bounds = curve.values[level] + np.outer([0, -1, 1], special.ndtri((1 + CONFIDENCE) / 2) * curve.errors[level])
        return np.exp(np.minimum(bounds, 700)) if self._link in RATIOS else bounds

    def _predictor(self, rows: pd.DataFrame) -> FloatArray:
        return sum((curve.predictor(rows) for curve in self.curves), super()._predictor(rows))

    def _rate_tables(self) -> tuple[float, list[RateTable]]:
        base, tables = super()._rate_tables()
        return base, [*tables, *(curve.rate_table() for curve in self.curves)]

    def _split(self, sample: Sample, outcomes: Outcomes) -> tuple[Terms, list[Block], list[Term]]:
        """The parametric terms with their blocks, and the smooth terms."""
        from bareme_plugins.numerics.glm.banding import is_factor, learn_levels

        if formula := self.parsed_formula():
            smooths = [term for term in formula.terms if any(each.function == "s" for each in term)]
            plain = [term for term in formula.terms if term not in smooths]
            # Curves are centred, so a factor that has one for each level needs its main effect too.
            plain += dict.fromkeys(
                (each,) for term in smooths for each in term if each.function != "s" and (each,) not in plain
            )
            return *self._formula_terms(Formula(None, sorted(plain, key=len), [], formula.intercept), sample), smooths
        if self.factors is None:
            raise InputError(
                "A gam needs a formula or factors: formula='claims ~ fuel + s(age)', or factors=['fuel', 'age']."
            )
        rows = sample.rows
        gappy = {each.name for each in self.fitted_schema() if each.gaps}
        numbers = [
            name
            for name in dict.fromkeys(self.factors)
            if not is_factor(sample, name) and name not in gappy and rows[name].nunique() > 3
        ]
        skewed = [name for name in numbers if rows[name].min() > 0 and rows[name].max() > SKEWED * rows[name].median()]
        texts = (
            f"log(max({quote(name)}, {float(rows[name].min())!r}))" if name in skewed else quote(name)
            for name in numbers
        )
        others = [name for name in self.factors if name not in numbers]
        return *learn_levels(others, sample, self._family, outcomes, self.base), [
            (Expression(f"s({text})"),) for text in texts
        ]

    def _lay(self, term: Term, smooths: list[Term], sample: Sample) -> tuple[Curve, Block, list[int]]:
        """Beside a common curve, those of the levels are differences from it, and the base level has none."""
        smooth, *others = sorted(term, key=lambda each: each.function != "s")
        if len(others) > 1 or any(each.function == "s" for each in others):
            raise InputError(f"'{smooth.text}' can be crossed with one factor, and nothing more: s(age):sex.")
        if not isinstance(knots := smooth.keywords.get("knots", self.knots), int) or knots < 3:
            raise InputError(f"In '{smooth.text}', knots is a whole number, 3 or more.")
        curve, cells = Curve.lay(smooth, Variable.learn(others[0], sample, self.base) if others else None, sample)
        common = any(len(each) == 1 and each[0].arguments == smooth.arguments for each in smooths)
        levels = [at for at in range(len(curve.levels)) if not (curve.by and common and at == curve.by.base)] or [0]
        return curve, curve.block(cells, knots, levels), levels

    def _tests(self, tuner: Smoothness, solution: Solution, levels: list[list[int]]) -> pd.DataFrame:
        """Each curve against its straight line, by the rise in the working model's sum of squares."""
        assert tuner.strengths is not None
        found, squares = tuner.solve(tuner.strengths, solution.active)
        members = [(curve, level) for curve, own in zip(self.curves, levels, strict=True) for level in own]
        rows = []
        bands = {curve: curve.banded(self.bands) for curve in self.curves}
        for (curve, level), columns, degrees in zip(members, tuner.columns, tuner.degrees(found), strict=False):
            straight = solution.active & ~np.isin(np.arange(len(solution.active)), columns[1:])
            line, without = tuner.solve(tuner.strengths, straight)
            drop = max(without - squares, 0) / self._dispersion(solution)
            slope = line.coefficients[columns[0]] / np.ptp(curve.grid)
            chance = special.chdtrc(max(degrees - 1, 1), drop)
            rows.append((curve.name, curve.levels[level], degrees, slope, drop, chance, bands[curve]))
        return pd.DataFrame(rows, columns=["term", "level", "df", "linear_slope", "nonlinear_drop", "p_value", "bands"])
