"""Laws and links, and the outcomes that a GLM is fitted to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from bareme.contract import FloatArray, InputError, IntArray

Law = Literal["poisson", "negative_binomial", "gamma", "tweedie", "binomial", "normal"]
Link = Literal["log", "identity", "inverse", "logit", "probit", "cloglog"]
Transform = Callable[[FloatArray], FloatArray]

LINKS: dict[str, tuple[Transform, Transform]] = {
    "log": (np.log, np.exp),
    "identity": (np.positive, np.positive),
    "inverse": (np.reciprocal, np.reciprocal),
    "logit": (special.logit, special.expit),
    "probit": (special.ndtri, special.ndtr),
    "cloglog": (lambda mean: np.log(-np.log1p(-mean)), lambda eta: -np.expm1(-np.exp(eta))),
}
"""Each link, and its inverse."""

POWERS = {"normal": 0.0, "poisson": 1.0, "gamma": 2.0}


@dataclass(frozen=True)
class Family:
    """A law with its link. `parameter` is the negative binomial's theta, or else the power in V = mean^power."""

    law: Law
    link: Link
    parameter: float

    @classmethod
    def of(cls, law: Law, link: Link | None = None, *, power: float = 1.5, theta: float | None = None) -> "Family":
        """The family with its usual link. A theta that is yet to be estimated is infinite."""
        allowed: tuple[Link, ...] = ("log", "identity", "inverse")
        if law == "binomial":
            allowed = ("logit", "probit", "cloglog")
        link = link or ("identity" if law == "normal" else allowed[0])
        if link not in allowed:
            raise InputError(f"The {law} family has no {link} link. Choose from: {', '.join(allowed)}.")
        if law == "tweedie" and not 1 < power < 2:
            raise InputError(f"The Tweedie power lies between 1 (poisson) and 2 (gamma), and cannot be {power:g}.")
        if theta is not None and theta <= 0:
            raise InputError(f"The negative binomial's theta is positive, and cannot be {theta:g}.")
        return cls(law, link, (theta or np.inf) if law == "negative_binomial" else POWERS.get(law, power))

    @property
    def has_dispersion(self) -> bool:
        """Whether the variance has a scale to estimate."""
        return self.law in ("gamma", "tweedie", "normal")

    def predictor(self, mean: FloatArray) -> FloatArray:
        return LINKS[self.link][0](mean)

    def mean(self, predictor: FloatArray) -> FloatArray:
        with np.errstate(over="ignore", divide="ignore"):
            return LINKS[self.link][1](predictor)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each row's `rate` has the mean g^-1(x'b + offset) and the variance dispersion * V(mean) / volume.

    With the log link, a count's rate weighted by its exposure is the same fit as the count with a log offset.
    """

    rate: FloatArray
    volume: FloatArray
    exposure: FloatArray | None = None
    """The part of the volume that is time at risk and not a prior weight. The laws of counts tell them apart."""
    offset: FloatArray | None = None

    @cached_property
    def positive(self) -> IntArray:
        """The rows with an outcome above zero: in insurance, few."""
        return np.flatnonzero(self.rate > 0)

    @cached_property
    def claims(self) -> "Outcomes":
        """The outcomes of the `positive` rows."""
        return self.take(self.positive)

    def take(self, rows: IntArray) -> "Outcomes":
        exposure, offset = (None if each is None else each.take(rows) for each in (self.exposure, self.offset))
        return Outcomes(self.rate.take(rows), self.volume.take(rows), exposure, offset)

    def counts(self) -> tuple[FloatArray, FloatArray]:
        """Each row's count, and its prior weight."""
        exposure = 1.0 if self.exposure is None else self.exposure
        return self.rate * exposure, self.volume / exposure
