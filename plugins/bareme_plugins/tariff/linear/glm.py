"""The generalised linear model."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from bareme.contract import Book, Direction, InputError, Sample, Summary, Tables, check_options, fitted
from bareme_plugins.numerics.glm.families import CONFIDENCE, Family, Outcomes
from bareme_plugins.numerics.glm.terms import Block, Terms, row_variances, times_matrix
from bareme_plugins.tariff.effects import RATIOS, Effects, volumes_of
from bareme_plugins.tariff.linear.parametric import Parametric

if TYPE_CHECKING:
    from bareme_plugins.numerics.glm.design import Design
    from bareme_plugins.numerics.glm.irls import Solution


class GLM(Parametric):
    """A generalised linear model, from a formula or from a list of factors that it bands by itself."""

    name = "glm"

    selection: Literal["none", "backward", "forward", "stepwise"] = "none"
    """How whole terms are chosen. `stepwise` starts from them all, and may drop or add one at each step."""
    criterion: Literal["aic", "bic", "type3"] = "aic"
    """What a step of the selection must improve. `type3` tests the term at the level `significance`."""
    significance: float = 0.05
    """The level of the tests that select terms and merge levels."""
    keep: list[str] | None = None
    """Terms that are never dropped, and whose levels are never merged."""
    merge_levels: bool = False
    """Whether to join the levels that a likelihood ratio cannot tell apart. Bands join only their neighbours."""
    type3: bool = False
    """Whether to give the table `type3`, which refits the model without each term."""
    errors: Literal["model", "sandwich"] = "model"
    """Standard errors from the family's variance, or robust to a wrong one."""
    intervals: Literal["wald", "profile"] = "wald"
    """The coefficients' intervals: from their errors, or from the profile likelihood."""
    penalty: float | Literal["auto"] = 0.0
    """The strength of the elastic net, per unit of volume. `auto` chooses it by the AIC, or the BIC if so asked."""
    l1_share: float = 0.0
    """The penalty's mix: 0 is the ridge, and 1 the lasso."""
    monotone: dict[str, Direction] | None = None
    """Terms whose effect may only rise, or only fall, along their levels: {bonus: increasing}."""
    fixed: dict[str, dict[Any, float]] | None = None
    """Relativities that are imposed, by term and level: {fuel: {diesel: 1.1}}. The rest is fitted around them."""

    exhibits: Tables = fitted(dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        rules = {
            "between 0 and 1": {"significance": 0 < self.significance < 1, "l1_share": 0 <= self.l1_share <= 1},
            "'auto', or 0 or more": {"penalty": isinstance(self.penalty, str) or 0 <= self.penalty < np.inf},
        }
        check_options(self, rules)
        if (self.penalty or self.monotone) and (self.intervals == "profile" or self.type3):
            raise InputError(
                "Profile intervals and Type 3 tests need a plain likelihood. Remove the penalty or monotone."
            )
        if self.errors == "sandwich" and self.intervals == "profile":
            raise InputError("Profile intervals trust the family's variance, and sandwich errors do not. Choose one.")
        if self.fixed and self.family != "lognormal" and self._given_family().link not in RATIOS:
            raise InputError(f"The {self._given_family().link} link has no relativities to fix. Use the log link.")
        if self.l1_share and not self.penalty:
            raise InputError("l1_share mixes a penalty, and there is none. Add penalty=auto, or a number.")

    def learn(self, sample: Sample) -> None:
        from bareme_plugins.numerics.glm import inference
        from bareme_plugins.numerics.glm.design import Design
        from bareme_plugins.tariff.linear.restrictions import Fixed

        family = self._family
        given = self._outcomes(sample)
        fixed = Fixed.of(*self._terms(sample, given, self.fixed), self.fixed or {})
        terms = fixed.terms
        blocks = fixed.blocks
        outcomes = fixed.offset(given)
        if family.link == "box_cox" and self.exponent is None:
            exponent = inference.best_exponent(Design(blocks, len(sample.rows)), family, outcomes)
            family = self._family = replace(family, exponent=exponent)
        notes: Summary = {}
        if self.selection != "none" or self.merge_levels or self.type3:
            terms, blocks = self._choose(terms, blocks, family, outcomes)
            notes["terms"] = " + ".join(term.name for term in terms.terms if term.variables)
        design = Design(blocks, len(sample.rows))
        solution = self._solve(terms, design, family, outcomes, notes)
        coefficients, estimated = fixed.restore(terms, solution)
        covariance = np.zeros((len(estimated),) * 2)
        active = ~estimated
        unbounded = np.zeros_like(estimated)
        spread = inference.sandwich(design, solution, outcomes) if self.errors == "sandwich" else solution
        scale = 1.0 if self.errors == "sandwich" else self._dispersion(solution)
        covariance[np.ix_(estimated, estimated)] = spread.covariance * scale
        root = None if spread.root is None else np.eye(len(estimated))[:, estimated] @ spread.root * np.sqrt(scale)
        active[estimated] = solution.active
        unbounded[estimated] = solution.unbounded
        bounds = None
        degrees = self._degrees(solution)
        if self.intervals == "profile":
            rise = special.chdtri(1, 1 - CONFIDENCE) * self._dispersion(solution)
            bounds = np.array([coefficients] * 2)
            bounds[:, estimated] = inference.profile_bounds(design, solution, outcomes, rise, solution.active)
        volumes, ranges = volumes_of(design, sample.volume)
        self.effects = Effects(
            terms, self._link, coefficients, covariance, active, degrees, volumes, ranges, bounds, root
        )
        self.statistics = (
            self._statistics(solution, given, sample) | self._dispersion_interval(design, solution, outcomes) | notes
        )
        self.converged = solution.converged
        self._warn_about(replace(solution, unbounded=unbounded), blocks, outcomes)

    def tables(self) -> Tables:
        """`coefficients` and `relativities`; where they were asked for, `selection`, `merges` and `type3`."""
        return super().tables() | {name: table.copy() for name, table in self.exhibits.items()}

    @property
    def distribution(self) -> Family:
        """The family that the engine fits, with its theta or exponent once they are estimated."""
        if self.schema is None:
            return self._given_family()
        return replace(self._family, parameter=float(self.statistics.get("theta", self._family.parameter)))

    def influence(self, book: pd.DataFrame | Book) -> pd.DataFrame:
        """Residuals, leverage and Cook's distance for each row of the training book, on the scale of the fit."""
        from bareme_plugins.numerics.glm.design import Design
        from bareme_plugins.numerics.glm.inference import influence
        from bareme_plugins.numerics.glm.irls import root_of
        from bareme_plugins.numerics.glm.penalised import invert

        sample = self.per_unit(self.sample(book))
        sample = replace(sample, rows=self.conformed(sample.rows))
        outcomes = self._outcomes(sample)
        blocks = self.effects.terms.blocks(sample.rows)
        family = self.distribution
        mean = family.mean(self._predictor(sample.rows) + (0 if outcomes.offset is None else outcomes.offset))
        dispersion = float(self.statistics["dispersion"])
        inverse = self.effects.covariance / dispersion
        root = None if self.effects.root is None else self.effects.root / np.sqrt(dispersion)
        if self.errors == "sandwich":
            weights = outcomes.volume * family.slope(mean) ** 2 / family.variance(mean, outcomes.exposure)
            if root is None:
                inverse = invert(Design(blocks, len(mean)).cross_product(weights), inverse.diagonal() > 0)
            else:
                whitened = times_matrix(blocks, root)
                root = root @ root_of(np.linalg.inv(whitened.T @ (whitened * weights[:, None])).astype(float))
        rank = float(self.statistics["coefficients"])
        table = influence(family, outcomes, mean, row_variances(blocks, inverse, root), dispersion, rank)
        table.insert(0, "variance", family.variance(mean, outcomes.exposure))
        table.insert(0, "fitted", mean)
        table.insert(0, "observed", outcomes.rate)
        table.insert(0, "volume", outcomes.volume)
        return table.set_axis(sample.rows.index)

    def _choose(
        self, terms: Terms, blocks: list[Block], family: Family, outcomes: Outcomes
    ) -> tuple[Terms, list[Block]]:
        from bareme_plugins.numerics.glm.selection import Submodels

        if terms.terms[0].variables:
            raise InputError("Selection, merging and Type 3 tests need an intercept. Remove the 0 from the formula.")
        models = Submodels(terms, blocks, family, outcomes, self._is_scaled)

        def positions(*options: str) -> list[int]:
            return [models.terms.position(name, option) for option in options for name in getattr(self, option) or ()]

        if self.selection != "none":
            kept = positions("keep", "fixed", "monotone")
            chosen, self.exhibits["selection"] = models.select(self.selection, self.criterion, self.significance, kept)
            models = models.only(chosen)
            needed = {*models.terms.columns, *(name for each in self._offsets for name in each.columns)}
            self.schema = [each for each in self.fitted_schema() if each.name in needed]
        if self.merge_levels:
            models, self.exhibits["merges"] = models.merged(self.significance, positions("keep", "fixed"))
        if self.type3:
            self.exhibits["type3"] = models.type3()
        return models.terms, models.blocks

    def _solve(self, terms: Terms, design: Design, family: Family, outcomes: Outcomes, notes: Summary) -> Solution:
        from bareme_plugins.numerics.glm.irls import fit_glm
        from bareme_plugins.tariff.linear.restrictions import fit_restricted

        if not (self.penalty or self.monotone):
            return fit_glm(design, family, outcomes, max_iterations=self.max_iterations)
        monotone: dict[str, str] = dict(self.monotone or {})
        price = math.log(design.size) if self.criterion == "bic" else 2.0
        solution, notes["penalty"] = fit_restricted(
            terms,
            design,
            family,
            outcomes,
            monotone,
            self.penalty,
            self.l1_share,
            price,
            self._is_scaled,
            self.max_iterations,
        )
        return solution
