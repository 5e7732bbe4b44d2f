"""A GLM under a ridge, a lasso or constraints of sign. Each Newton step solves its small quadratic problem exactly."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from bareme.contract import BoolArray, FloatArray, InputError
from bareme_plugins.numerics.glm.design import Design, Evaluation
from bareme_plugins.numerics.glm.families import Family, Outcomes
from bareme_plugins.numerics.glm.irls import (
    MOST_HALVINGS,
    Solution,
    cholesky,
    cold_start,
    independent_columns,
    well_conditioned,
)
from bareme_plugins.numerics.glm.kernels import EXPECTED
from bareme_plugins.numerics.glm.likelihood import least_loss


@dataclass(frozen=True, eq=False)
class Penalty:
    """What is added to half the deviance: b'Qb / 2, and `rise` or `fall` for each unit of s = Sb above or below zero.

    An infinite cost forbids that sign. S is square and invertible, and the intercept bears no cost.
    """

    quadratic: FloatArray
    rise: FloatArray | None = None
    fall: FloatArray | None = None
    steps: FloatArray | None = None
    """S. By default the coefficients themselves."""

    @property
    def bearing(self) -> BoolArray:
        """The coefficients that have a cost or a constraint."""
        bearing = np.count_nonzero(self.quadratic, axis=0) > 0
        if self.rise is not None and self.fall is not None:
            signed = (self.rise != 0) | (self.fall != 0)
            bearing |= signed if self.steps is None else self.steps[signed].any(axis=0)
        return bearing

    def cost(self, coefficients: FloatArray) -> float:
        """Constraints hold by construction, and cost nothing."""
        total = coefficients @ self.quadratic @ coefficients / 2
        if self.rise is not None and self.fall is not None:
            steps = coefficients if self.steps is None else self.steps @ coefficients
            total += np.nan_to_num(np.where(steps > 0, self.rise, self.fall), posinf=0) @ np.abs(steps)
        return float(total)

    def step(self, here: Evaluation, coefficients: FloatArray, active: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The move to the minimum of the quadratic model, and the inverse curvature in the directions left free."""
        assert here.gram is not None
        curvature = here.gram + self.quadratic
        pull = here.score - self.quadratic @ coefficients
        if self.rise is None or self.fall is None:
            inverse = invert(curvature, active)
            return inverse @ pull, inverse
        forth = np.eye(len(pull)) if self.steps is None else self.steps
        back = np.linalg.inv(forth)
        curvature = back.T @ curvature @ back
        start = forth @ coefficients
        start[np.abs(start) < 1e-13 * np.abs(start).max()] = 0
        steps, free = signed_minimum(curvature, back.T @ pull + curvature @ start, self.rise, self.fall, start, active)
        return back @ steps - coefficients, back @ invert(curvature, free) @ back.T


Tuner = Callable[[Evaluation, FloatArray, BoolArray], Penalty]
"""Gives the penalty anew from each working model: its evaluation, its coefficients and its active columns."""


def invert(matrix: FloatArray, active: BoolArray) -> FloatArray:
    """The inverse of the active rows and columns of a positive matrix, with zeros elsewhere."""
    inverse = np.zeros_like(matrix)
    if active.any():
        lower = np.tril(lapack.dpotri(cholesky(matrix, active), lower=True)[0])
        inverse[np.ix_(active, active)] = lower + np.tril(lower, -1).T
    return inverse


def signed_minimum(
    curvature: FloatArray, pull: FloatArray, rise: FloatArray, fall: FloatArray, start: FloatArray, active: BoolArray
) -> tuple[FloatArray, BoolArray]:
    """Minimises s'Hs / 2 - pull's plus the costs of sign, by an active set. Gives s, and the entries left free."""
    steps = start.copy()
    smooth = active & (rise == 0) & (fall == 0)
    signs = np.sign(steps) * (active & ~smooth)
    for _ in range(20 * len(steps) + 20):
        free = smooth | (signs != 0)
        right = pull - curvature[:, ~free] @ steps[~free] - np.where(signs > 0, rise, np.where(signs < 0, -fall, 0))
        target = steps.copy()
        if free.any():
            target[free] = lapack.dpotrs(cholesky(curvature, free), right[free], lower=True)[0]
        if (crossing := target * signs < 0).any():
            share = np.divide(steps, steps - target, out=np.full(len(steps), np.inf), where=crossing)
            steps += share.min() * (target - steps)
            steps[share == share.min()] = signs[share == share.min()] = 0
            continue
        steps = target
        slope = pull - curvature @ target
        slack = 1e-9 * (np.abs(pull) + np.sqrt(curvature.diagonal()))
        entering = active & ~free & ((slope > rise + slack) | (-slope > fall + slack))
        if not entering.any():
            break
        signs[entering] = np.sign(slope[entering])
    return steps, free


def fit_penalised(
    design: Design,
    family: Family,
    outcomes: Outcomes,
    penalty: Penalty | Tuner,
    *,
    start: FloatArray | None = None,
    active: BoolArray | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-11,
) -> Solution:
    """The penalised fit. Its covariance is the Bayesian one, (X'WX + Q)^-1, given the steps that are held at zero.

    Columns outside `active` keep their value in `start`, which must obey the constraints.
    """
    wanted = np.ones(design.width, dtype=bool) if active is None else active
    # A tuner penalises only curves, which are never recast.
    free = wanted & ~penalty.bearing if isinstance(penalty, Penalty) else wanted

    def fit(design: Design, start: FloatArray | None) -> Solution:
        return _fit(design, family, outcomes, penalty, start, wanted, max_iterations, tolerance)

    return well_conditioned(fit, design, start, free)


def _fit(
    design: Design,
    family: Family,
    outcomes: Outcomes,
    penalty: Penalty | Tuner,
    start: FloatArray | None,
    active: BoolArray,
    max_iterations: int,
    tolerance: float,
) -> Solution:
    coefficients = (
        cold_start(design, family, outcomes, active) if start is None else 2 * start - design.uncentre @ start
    )
    here = design.evaluate(family, outcomes, coefficients, EXPECTED)
    floor = least_loss(family, outcomes)
    if here.gram is None:
        raise InputError(f"The {family.law} family with the {family.link} link has no valid mean to start from.")
    if not isinstance(penalty, Penalty):
        active = independent_columns(here.gram + penalty(here, coefficients, active).quadratic, active)
    elif penalty.rise is None:
        active = independent_columns(here.gram + penalty.quadratic, active)
    first_loss = here.loss
    iterations = 0
    while True:
        current = penalty if isinstance(penalty, Penalty) else penalty(here, coefficients, active)
        step, inverse = current.step(here, coefficients, active)
        gain = step @ (here.gram + current.quadratic) @ step
        converged = bool(gain <= tolerance * (2 * (here.loss - floor) + abs(first_loss - floor) / 5))
        if converged:
            # The last step is taken on trust, so that a coefficient that the lasso drops is exactly zero.
            here = replace(here, loss=float(here.loss - step @ here.score + step @ here.gram @ step / 2))
            coefficients = coefficients + step
        if converged or iterations >= max_iterations:
            break
        objective = here.loss + current.cost(coefficients)
        iterations = iterations + 1
        for _ in range(MOST_HALVINGS):
            there = design.evaluate(family, outcomes, coefficients + step, EXPECTED)
            if there.loss + current.cost(coefficients + step) <= objective + 1e-12 * abs(objective):
                coefficients = coefficients + step
                here = there
                break
            step = step / 2
        else:
            break
    assert here.gram is not None
    return Solution(
        family,
        design.uncentre @ coefficients,
        design.uncentre @ inverse @ design.uncentre.T,
        active,
        np.zeros_like(active),
        max(2 * (here.loss - floor), 0.0),
        here.pearson,
        design.size,
        iterations,
        converged,
        shrunk=float(active.sum() - (inverse * here.gram).sum()),
    )
