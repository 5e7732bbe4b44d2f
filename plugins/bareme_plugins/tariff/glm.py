"""The generalised linear model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from bareme.contract import (
    Book,
    Expression,
    Figure,
    FloatArray,
    Formula,
    InputError,
    Model,
    Sample,
    Summary,
    Tables,
    fitted,
)
from bareme.contract.errors import listing, locate
from bareme.contract.expression import quote
from bareme_plugins.numerics.glm.families import Family, Law, Link, Outcomes
from bareme_plugins.numerics.glm.likelihood import THETA_RANGE, log_likelihood
from bareme_plugins.numerics.glm.terms import Base, Block, Terms, finite, totals_by_cell
from bareme_plugins.tariff.effects import Effects, volumes_of
from bareme_plugins.tariff.outcomes import ANNUAL_ROLES, LAW_OF_ROLE, check_outcomes, settle_role

if TYPE_CHECKING:
    from bareme_plugins.numerics.glm.irls import Solution


class GLM(Model):
    """A generalised linear model, from a formula or from a list of factors that it bands by itself."""

    name = "glm"
    roles: ClassVar[tuple[str, ...]] = tuple(LAW_OF_ROLE)

    formula: str | None = None
    """The model in R's notation, such as `claims ~ fuel * C(zone) + log(power)`. Without it, the factors are used."""
    family: Law | None = None
    """The law of the outcome. By default, the usual one for the role."""
    link: Link | None = None
    """By default log; logit for the binomial family, and identity for the normal."""
    power: float = 1.5
    """The Tweedie family's variance power, between 1 and 2."""
    theta: float | None = None
    """The negative binomial's theta, in variance = mean + mean^2 / theta. By default it is estimated."""
    shift: float = 0.0
    """For a shifted Gamma: the law is fitted to each cost less this amount, which is added back to the estimate."""
    base: Base = "largest"
    """Each factor's base level: the one with most exposure, or the first, as in R."""
    max_iterations: int = 100
    """The fit stops, unconverged, after this many steps."""

    effects: Effects = fitted()
    statistics: Summary = fitted()

    def __post_init__(self) -> None:
        law = settle_role(self, self.family)
        Family.of(law, self.link, power=self.power, theta=self.theta)
        for option, owner, given in (("shift", "gamma", self.shift), ("theta", "negative_binomial", self.theta)):
            if given and law != owner:
                raise InputError(f"The option '{option}' belongs to the {owner} family, and this glm is {law}.")
        if self.max_iterations < 1:
            raise InputError(f"max_iterations is 1 or more, not {self.max_iterations}.")

    def sample(self, book: pd.DataFrame | Book) -> Sample:
        if isinstance(book, Book):
            self.adopt(book.columns)
        if self.exposure is None and self._is_annual and (formula := super().parsed_formula()):
            self.exposure = next(filter(None, map(_logged_column, formula.offsets)), None)
        self._refuse_double_counts()
        return super().sample(book)

    def parsed_formula(self) -> Formula | None:
        """The formula, less `offset(log(exposure))` where the exposure is an offset already."""
        formula = super().parsed_formula()
        if formula and self.exposure and self._is_annual:
            return replace(formula, offsets=[each for each in formula.offsets if _logged_column(each) != self.exposure])
        return formula

    def learn(self, sample: Sample) -> None:
        from bareme_plugins.numerics.glm.banding import learn_levels
        from bareme_plugins.numerics.glm.design import Design
        from bareme_plugins.numerics.glm.irls import fit_glm

        family, outcomes = self._family, self._outcomes(sample)
        if formula := self.parsed_formula():
            known = {each.name: each.factor for each in self._fitted_schema() if each.factor}
            terms, blocks = Terms.learn(formula, sample, self.base, known)
        elif self.factors is None:
            raise InputError("A glm needs a formula or factors: formula='claims ~ fuel', or factors=['fuel'].")
        else:
            terms, blocks = learn_levels(self.factors, sample, family, outcomes, self.base)
        design = Design(blocks, len(sample.rows))
        solution = fit_glm(design, family, outcomes, max_iterations=self.max_iterations)
        self.effects = Effects(
            terms,
            family.link,
            solution.coefficients,
            solution.covariance * solution.dispersion,
            solution.active,
            solution.residual_df if family.has_dispersion else np.inf,
            *volumes_of(design, sample.volume),
        )
        self.statistics = self._statistics(solution, outcomes)
        self.converged = solution.converged
        self._warn_about(solution, blocks, outcomes)

    def estimate(self, rows: pd.DataFrame) -> FloatArray:
        predictor = self.effects.predictor(rows)
        if (offset := self._offset(rows)) is not None:
            predictor += offset
        mean = self._family.mean(predictor)
        if self._family.link in ("identity", "inverse") and self._family.law != "normal" and (mean <= 0).any():
            where = locate(rows, mean <= 0)
            raise InputError(f"The {self.link} link gives a mean of zero or less on {where}. Use the log link.")
        return mean + self.shift if self.shift else mean

    def summary(self) -> Summary:
        self._fitted_schema()
        return dict(self.statistics)

    def tables(self) -> Tables:
        self._fitted_schema()
        return self.effects.tables()

    def figures(self) -> dict[str, Figure]:
        self._fitted_schema()
        return self.effects.figures(getattr(self.job, "volume", "Exposure (years)" if self._at_risk else "Policies"))

    @cached_property
    def _family(self) -> Family:
        return Family.of(self.family or LAW_OF_ROLE[self.role], self.link, power=self.power, theta=self.theta)

    @property
    def _is_annual(self) -> bool:
        return self.role in ANNUAL_ROLES and self._family.link == "log"

    @cached_property
    def _offsets(self) -> list[Expression]:
        formula = self.parsed_formula()
        return formula.offsets if formula else []

    @cached_property
    def _at_risk(self) -> bool:
        """Whether the chance of an event grows with the exposure, which the formula does not deal with itself."""
        return self.role == "occurrence" and self.exposure is not None and self.exposure not in self.reads()

    def _offset(self, rows: pd.DataFrame) -> FloatArray | None:
        parts = [finite(each.evaluate(rows), each, rows) for each in self._offsets]
        if self._at_risk:
            with np.errstate(divide="ignore"):
                parts.append(np.log(self.exposure_of(rows)))
        return np.sum(parts, axis=0) if parts else None

    def _outcomes(self, sample: Sample) -> Outcomes:
        if self.shift:
            if (below := sample.observed <= self.shift).any():
                where, least = locate(sample.rows, below), sample.observed.min()
                raise InputError(f"The cost is not above the shift of {self.shift:g} on {where}. Shift by < {least:g}.")
            sample = replace(sample, observed=sample.observed - self.shift)
        check_outcomes(sample, self._family.law)
        if self._at_risk and self._family.link == "probit" and np.ptp(sample.exposure) > 0:
            raise InputError(
                f"The exposure cannot be an offset on the probit scale. Write log({quote(str(self.exposure))}) "
                "in the formula, or use link=cloglog."
            )
        offset = self._offset(sample.rows)
        if self.role not in ANNUAL_ROLES:
            return Outcomes(sample.observed, sample.weights, offset=offset)
        if offset is not None and self._is_annual:
            self._check_offsets(sample)
        return Outcomes(sample.rate, sample.volume, sample.exposure, offset)

    def _check_offsets(self, sample: Sample) -> None:
        logged = np.log(sample.exposure)
        for each in self._offsets:
            if self.exposure is None:
                self.warn(
                    f"No exposure is named, so each row counts for a year and offset({each.text}) is part of the "
                    "annual rate. If it stands for time at risk, name that column with exposure=... instead."
                )
            elif np.std(each.evaluate(sample.rows) - logged) < 0.05 * logged.std() > 1e-9:
                raise InputError(
                    f"offset({each.text}) repeats the exposure '{self.exposure}', which would count twice. "
                    "Remove it: the exposure is an offset already."
                )

    def _refuse_double_counts(self) -> None:
        """The role divides the outcome by its volume and weights by it, so the user must not do so too."""
        word = "claims" if self.role == "severity" else "exposure" if self.role in ANNUAL_ROLES else None
        if word is None or (name := getattr(self, word)) is None:
            return
        formula = self.parsed_formula()
        response = formula.response if formula else None
        if name == self.weights or (response and not response.column and name in response.columns):
            raise InputError(
                f"The {word} column '{name}' would count twice, as the model already divides and weights by it. "
                "Give the row's total as the outcome, and leave that column out of it and of the weights."
            )

    def _statistics(self, solution: Solution, outcomes: Outcomes) -> Summary:
        family, rank = solution.family, int(solution.active.sum())
        likelihood = log_likelihood(family, outcomes, solution.deviance, solution.dispersion)
        parameters = rank + (family.has_dispersion or (family.law == "negative_binomial" and self.theta is None))
        own: dict[str, Summary] = {
            "negative_binomial": {"theta": family.parameter, "theta_se": solution.theta_se},
            "tweedie": {"power": self.power},
            "gamma": {"shape": 1 / (solution.dispersion or np.nan), "shift": self.shift},
        }
        return {
            "family": family.law,
            "link": family.link,
            "rows": solution.size,
            "coefficients": rank,
            "residual_df": solution.residual_df,
            "deviance": solution.deviance,
            "log_likelihood": likelihood,
            "aic": 2 * (parameters - likelihood),
            "bic": float(parameters * np.log(solution.size) - 2 * likelihood),
            "dispersion": solution.dispersion,
            "pearson_dispersion": solution.pearson_dispersion,
            **own.get(family.law, {}),
            "iterations": solution.iterations,
            "converged": solution.converged,
        }

    def _warn_about(self, solution: Solution, blocks: list[Block], outcomes: Outcomes) -> None:
        terms = self.effects.terms
        if not solution.active.all():
            aliased = listing(np.array(terms.names)[~solution.active], 20)
            self.warn(
                f"These terms are aliased, as they repeat earlier ones or have no rows, and are dropped: {aliased}."
            )
        if solution.unbounded.any():
            named = (
                _one_sided_levels(terms, blocks, outcomes, self._family) or np.array(terms.names)[solution.unbounded]
            )
            what = "is all of one class" if self._family.law == "binomial" else "has no claim"
            result = "a probability of nearly 0 or 1" if self._family.law == "binomial" else "a price of nearly zero"
            self.warn(
                f"The estimate runs off to infinity for {listing(named, 20)}: that part of the book {what}, and gets "
                f"{result}. Merge it with another level, or remove the term."
            )
        if self.formula and self.role == "severity" and (claimless := _claimless_levels(terms)):
            self.warn(f"These levels have no claim, and take the cost of their base level: {listing(claimless, 20)}.")
        if self._family.law == "negative_binomial" and solution.family.parameter >= 0.99 * THETA_RANGE[1]:
            self.warn("The counts vary no more than a Poisson's, so theta runs off to infinity. Use family=poisson.")
        if not solution.converged:
            self.warn(
                f"The glm had not converged after {solution.iterations} of at most {self.max_iterations} iterations. "
                "Raise max_iterations, or simplify the model."
            )


def _logged_column(offset: Expression) -> str | None:
    """The x of `log(x)`."""
    return offset.arguments[0].column if offset.function == "log" and len(offset.arguments) == 1 else None


def _one_sided_levels(terms: Terms, blocks: list[Block], outcomes: Outcomes, family: Family) -> list[str]:
    """The levels, base levels included, whose outcomes all lie on one bound of the law."""
    names = []
    for term, block in zip(terms.terms, blocks, strict=True):
        if not term.is_slope:
            volume, total = (totals_by_cell(block, each) for each in (outcomes.volume, outcomes.volume * outcomes.rate))
            bound = (total == 0) | ((total == volume) & (family.law == "binomial"))
            names += [term.cell_name(cell) for cell in np.flatnonzero(bound & (volume > 0)).tolist()]
    return names


def _claimless_levels(terms: Terms) -> list[str]:
    variables = [each for term in terms.terms for each in term.factors]
    names = (
        f"{each.name}[{level}]"
        for each in variables
        if each.factor and each.levels
        for level in each.factor.levels[len(each.levels) :]
    )
    return list(dict.fromkeys(names))
