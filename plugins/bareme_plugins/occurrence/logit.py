"""Logit and probit regression, corrected for a sample that was drawn on the outcome."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc, log_ndtr, ndtri

from bareme.contract import BoolArray, FloatArray, InputError, Tables, fitted, listing
from bareme.stats.classification import hosmer_lemeshow, likelihood_statistics
from bareme.stats.metrics import lift_table, log_loss
from bareme_plugins.numerics.glm.families import CONFIDENCE, Family, Link, Outcomes
from bareme_plugins.occurrence.calibration import likelihood_weights
from bareme_plugins.occurrence.classifier import Classifier
from bareme_plugins.occurrence.features import Cases, distinct
from bareme_plugins.occurrence.small_samples import Binomial

if TYPE_CHECKING:
    from bareme_plugins.numerics.glm.design import Design
    from bareme_plugins.numerics.glm.irls import Solution


class BinomialRegression(Classifier):
    """A binomial GLM on the classifier's features."""

    link: ClassVar[Link] = "logit"
    takes_offset: ClassVar[bool] = True

    most_levels: int | None = 200
    """With no formula, a wider factor keeps at most so many levels, each expecting ten events. The rest are pooled."""
    max_iterations: int = 100
    """The fit stops, unconverged, after this many steps."""

    coefficients: FloatArray = fitted()
    covariance: FloatArray = fitted()
    active: BoolArray = fitted()

    def rules(self) -> dict[str, dict[str, bool]]:
        return super().rules() | {"1 or more": {"max_iterations": self.max_iterations >= 1}}

    @property
    def overfits(self) -> bool:
        return False

    def score(self, matrix: FloatArray) -> FloatArray:
        predictor = self.features.predictor(matrix, self.coefficients)
        return predictor if self.link == "logit" else log_ndtr(predictor) - log_ndtr(-predictor)

    def describe(self, cases: Cases) -> None:
        """The tests of the fit, on the rows as they were."""
        from bareme_plugins.numerics.glm.design import Design
        from bareme_plugins.numerics.glm.irls import fit_glm
        from bareme_plugins.numerics.glm.kernels import EXPECTED

        observed = cases.event.astype(float)
        weights = cases.weights
        probability = self.probability(cases.matrix, cases.exposure)
        family = Family.of("binomial")
        blocks = self.features.blocks(cases.matrix)
        outcomes = Outcomes(observed, weights, offset=_offset(cases))
        design = Design(blocks, len(cases))
        deviance = 2 * float((weights * log_loss(observed, probability)).sum())
        parameters = int(self.active.sum())
        self.statistics |= {"coefficients": parameters, "converged": self.converged, "deviance": deviance}
        if not design.has_intercept:
            return
        null = fit_glm(Design(blocks[:1], len(cases)), family, outcomes)
        self.statistics |= likelihood_statistics(deviance, null.deviance, parameters, float(weights.sum()))
        groups = lift_table(weights * observed, probability, weights)
        size, actual, expected = (groups[name].to_numpy() for name in ("volume", "observed", "predicted"))
        tests = {"hosmer_lemeshow": hosmer_lemeshow(size, size * actual, size * expected)}
        if len(slopes := np.flatnonzero(self.active)[1:]):
            at_null = design.evaluate(family, outcomes, np.r_[null.coefficients, np.zeros(design.width - 1)], EXPECTED)
            assert at_null.gram is not None
            forms = {
                "wald": _quadratic(self.coefficients, self.covariance, slopes),
                "score_test": _quadratic(at_null.score, at_null.gram, np.flatnonzero(self.active)),
            }
            tests |= {name: (value, float(chdtrc(len(slopes), value))) for name, value in forms.items()}
        for name, (value, p_value) in tests.items():
            self.statistics |= {name: value, f"{name}_p": p_value}

    def tables(self) -> Tables:
        """`coefficients`: with the prior correction in the intercept, and before any recalibration."""
        tables = super().tables()
        estimate = self.coefficients.copy()
        if self.link == "logit" and not self.features.terms.terms[0].variables:
            estimate[0] += self.shift
        error = np.sqrt(self.covariance.diagonal()[self.active])
        table = pd.DataFrame({"term": self.features.terms.names, "estimate": estimate})[self.active]
        statistic = table["estimate"] / error
        margin = ndtri((1 + CONFIDENCE) / 2) * error
        table = table.assign(se=error, statistic=statistic, p_value=chdtrc(1, statistic**2))
        table = table.assign(low=table["estimate"] - margin, high=table["estimate"] + margin).reset_index(drop=True)
        if self.link == "logit":
            table["odds_ratio"] = np.exp(table["estimate"].clip(upper=700))
        return tables | {"coefficients": table}

    def maximise(self, cases: Cases) -> tuple[Design, Outcomes, Solution]:
        """Fit by maximum likelihood."""
        from bareme_plugins.numerics.glm.design import Design
        from bareme_plugins.numerics.glm.irls import fit_glm

        design = Design(self.features.blocks(cases.matrix), len(cases))
        observed = cases.event.astype(float)
        outcomes = Outcomes(observed, cases.volume)
        if self.takes_offset:
            outcomes = Outcomes(observed, cases.weights, offset=_offset(cases))
        found = fit_glm(design, Family.of("binomial", self.link), outcomes, max_iterations=self.max_iterations)
        self.coefficients = found.coefficients
        self.covariance = found.covariance
        self.active = found.active
        self.converged = found.converged
        if not found.active.all():
            aliased = listing(np.array(self.features.terms.names)[~found.active], 20)
            self.warn(f"These terms repeat earlier ones, or have no row left, and are dropped: {aliased}.")
        return design, outcomes, found

    def use_sandwich(self, design: Design, outcomes: Outcomes, found: Solution, cases: Cases) -> None:
        """I^-1 (sum of the squared scores) I^-1, which stays right when the weights are not counts of rows."""
        from bareme_plugins.numerics.glm.inference import with_robust_covariance

        predictor = self.features.predictor(cases.matrix, self.coefficients)
        if self.link == "logit":
            residual = cases.event - Family.of("binomial").mean(predictor + np.log(cases.exposure))
        else:
            side = np.where(cases.event, 1.0, -1.0)
            residual = np.exp(-(predictor**2) / 2 - log_ndtr(side * predictor)) / np.sqrt(2 * np.pi)
        squares = (outcomes.volume * residual) ** 2 / cases.repeats
        self.covariance = with_robust_covariance(design, found, squares).covariance

    def report(self, unbounded: BoolArray, remedy: str) -> None:
        if unbounded.any():
            terms = listing(np.array(self.features.terms.names)[unbounded])
            self.warn(f"The likelihood has no maximum in {terms}: that part of the book is all of one class. {remedy}")
        if not self.converged:
            self.warn(f"{self.name} had not converged after {self.max_iterations} iterations. Raise max_iterations.")


class Logit(BinomialRegression):
    """Logistic regression. After resampling it keeps its slopes, and the prior correction mends its intercept."""

    name = "logit"

    method: Literal["auto", "likelihood", "king_zeng", "firth", "exact"] = "auto"
    """`auto` is maximum likelihood, or Firth's where the likelihood has no maximum."""

    p_values: FloatArray | None = fitted(lambda: None)

    def train(self, cases: Cases) -> None:
        design, outcomes, found = self.maximise(cases)
        method = self.method
        remedy = "Merge it with another level, or use method=firth."
        if method == "auto":
            method = "firth" if found.unbounded.any() else "likelihood"
            remedy = "Firth's estimate is used."
        self.statistics["method"] = method
        if method == "king_zeng" and found.unbounded.any():
            raise InputError(
                "A part of the book is all of one class, so there is no bias to correct. Use method=firth."
            )
        if method != "likelihood":
            self._adjust(method, cases, design.has_intercept, found.root)
        elif cases.is_reweighted:
            self.use_sandwich(design, outcomes, found, cases)
        self.report(found.unbounded & (self.method in ("auto", "likelihood")), remedy)

    def tables(self) -> Tables:
        tables = super().tables()
        if self.p_values is not None:
            tables["coefficients"]["p_value"] = self.p_values
        return tables

    def _adjust(self, method: str, cases: Cases, has_intercept: bool, root: FloatArray | None) -> None:
        rows, profile = distinct([*cases.matrix.T, cases.exposure], len(cases))
        totals = (np.bincount(profile, each).astype(float) for each in (cases.weights, cases.weights * cases.event))
        design = self.features.design(cases.matrix[rows])[:, self.active]
        estimate = self.coefficients[self.active]
        axes = np.eye(len(estimate))
        if root is not None and method != "exact":
            # The columns are nearly aliased, so the work is done on orthogonal ones.
            axes = root[self.active]
            estimate = np.linalg.lstsq(design @ axes, design @ estimate, rcond=None)[0].astype(float)
            design = design @ axes
        pooled = Binomial(design, np.log(cases.exposure[rows]), *totals)
        if method == "king_zeng":
            estimate = pooled.king_zeng(estimate)
        elif method == "firth":
            # Estimates that ran off towards infinity start again from near the others.
            start = np.linalg.lstsq(design, np.clip(design @ estimate, -10, 4), rcond=None)[0].astype(float)
            estimate, _, self.converged = pooled.firth(start, self.max_iterations)
        elif has_intercept:
            estimate, self.p_values = pooled.exact()
        else:
            raise InputError("The exact logit conditions on the number of claims, so its formula needs an intercept.")
        self.coefficients[self.active] = axes @ estimate
        self.covariance[np.ix_(self.active, self.active)] = axes @ pooled.information(estimate)[1] @ axes.T


class WeightedLogit(Logit):
    """Logistic regression by weighted likelihood (Manski and Lerman 1977), with sandwich errors."""

    name = "weighted_logit"

    def weigh(self, cases: Cases, rate: float) -> Cases:
        return cases if self.calibration == "none" else cases.weighted(*likelihood_weights(rate, cases.rate))


class Probit(BinomialRegression):
    """Probit regression. After resampling it is fitted by weighted likelihood, as no intercept can mend it."""

    name = "probit"
    link: ClassVar[Link] = "probit"
    takes_offset: ClassVar[bool] = False

    def weigh(self, cases: Cases, rate: float) -> Cases:
        return cases if self.calibration == "none" else cases.weighted(*likelihood_weights(rate, cases.rate))

    def train(self, cases: Cases) -> None:
        design, outcomes, found = self.maximise(cases)
        if cases.is_reweighted or np.ptp(cases.exposure) > 0:
            self.use_sandwich(design, outcomes, found, cases)
        self.report(found.unbounded, "Merge it with another level, or use logit.")


def _offset(cases: Cases) -> FloatArray | None:
    return np.log(cases.exposure) if (cases.exposure != 1).any() else None


def _quadratic(vector: FloatArray, matrix: FloatArray, among: np.ndarray) -> float:
    """v' M^-1 v, on some of the entries."""
    scale = np.sqrt(np.maximum(matrix.diagonal()[among], 1e-300))
    unit = matrix[np.ix_(among, among)] / np.outer(scale, scale)
    return float((vector[among] / scale) @ np.linalg.pinv(unit, hermitian=True) @ (vector[among] / scale))
