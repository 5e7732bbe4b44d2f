"""Fits a GLM by iteratively reweighted least squares, in Newton's form: step = (X'WX)^-1 X'r.

The score X'r is exact at every step, so X'WX may be stale or rounded without moving the solution. All the algebra
is on that small matrix; `penalised` puts penalties and constraints there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from bareme.contract import BoolArray, FloatArray, InputError
from bareme.stats.counts import estimate_theta
from bareme.stats.threads import one_blas_thread
from bareme_plugins.numerics.glm.conditioning import Recast
from bareme_plugins.numerics.glm.design import LEAST_SKETCHED_ROWS, Design, Evaluation
from bareme_plugins.numerics.glm.families import Family, Outcomes
from bareme_plugins.numerics.glm.kernels import EXPECTED, NO_CURVATURE, OBSERVED
from bareme_plugins.numerics.glm.likelihood import least_loss

TOLERANCE = 1e-12
"""A fit has converged when the next step would lower the deviance by less than this share."""
ALIASING = 1e-11
"""A column is aliased when those before it leave less than this share of its square unexplained."""
SMALL_MOVE = 0.05
"""A change in the predictor that leaves the working weights much as they were."""
NO_MOVE = 1e-7
"""One that leaves the standard errors as they were, so that the last step needs no pass of its own."""
SLIGHT_MOVE = 1e-4
"""The same on a large book, where a pass is dear. It changes no standard error by more than half as much."""
SKETCH_TOLERANCE = 2e-3
LINEAR_LINKS = ("identity", "inverse", "inverse_squared", "box_cox")
"""The links whose predictor has the unit of the outcome, so that no move is small or large in itself."""
MOST_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class Solution:
    family: Family
    """With theta, where it was estimated."""
    coefficients: FloatArray
    covariance: FloatArray
    """(X'WX)^-1, to be multiplied by the dispersion. It is zero for the columns that were left out."""
    active: BoolArray
    """The columns that were fitted: those asked for, less the aliased."""
    unbounded: BoolArray
    """The coefficients that run off to infinity. They stop where the deviance no longer moves."""
    deviance: float
    pearson: float
    size: int
    iterations: int
    converged: bool
    theta_se: float = np.nan
    shrunk: float = 0.0
    """The degrees of freedom that a penalty or a constraint takes from the active columns."""
    root: FloatArray | None = None
    """L with L L' = `covariance`, where the columns are so nearly aliased that sums over the covariance cancel."""

    @property
    def rank(self) -> float:
        """The effective number of coefficients."""
        return int(self.active.sum()) - (self.shrunk or 0)

    @property
    def residual_df(self) -> float:
        return self.size - self.rank

    @property
    def pearson_dispersion(self) -> float:
        return self.pearson / self.residual_df if self.residual_df > 0 else np.nan

    @property
    def dispersion(self) -> float:
        return self.pearson_dispersion if self.family.has_dispersion else 1.0


def fit_glm(
    design: Design,
    family: Family,
    outcomes: Outcomes,
    *,
    start: FloatArray | None = None,
    active: BoolArray | None = None,
    max_iterations: int = 100,
) -> Solution:
    """The maximum-likelihood fit. Columns outside `active` keep their value in `start`, or zero.

    Aliasing is sought only from a cold start: with a warm `start`, pass the `active` of its solution, or fewer.
    """
    wanted = np.ones(design.width, dtype=bool) if active is None else active
    method = _fit_theta if family.law == "negative_binomial" and np.isinf(family.parameter) else _fit

    def fit(design: Design, start: FloatArray | None) -> Solution:
        if start is not None:
            start = 2 * start - design.uncentre @ start
        found = method(design, family, outcomes, start, wanted, max_iterations)
        covariance = found.covariance.copy()
        covariance[0] = design.uncentre[0] @ covariance
        covariance[:, 0] = covariance @ design.uncentre[0]
        return replace(found, coefficients=design.uncentre @ found.coefficients, covariance=covariance)

    return well_conditioned(fit, design, start, wanted)


def well_conditioned(
    fit: Callable[[Design, FloatArray | None], Solution], design: Design, start: FloatArray | None, free: BoolArray
) -> Solution:
    """Fit a design from a start, by way of orthogonal columns if some of the `free` ones are nearly aliased."""
    # BLAS threads would spin on the kernels' cores, and make the rounding depend on their number.
    with one_blas_thread():
        if (recast := Recast.of(design, free)) is None:
            return fit(design, start)
        found = fit(recast.design, None if start is None else recast.forth @ start)
        if recast.back[np.ix_(~found.active, found.active)].any():
            # A lower power is aliased with some other term, and the higher ones cannot be written without it.
            return fit(design, start)
        root = recast.back @ root_of(found.covariance)
        return replace(found, coefficients=recast.back @ found.coefficients, covariance=root @ root.T, root=root)


def root_of(covariance: FloatArray) -> FloatArray:
    """L with L L' = the covariance, and a column for each coefficient that varies."""
    varies = covariance.diagonal() > 0
    root = np.zeros((len(varies), varies.sum()))
    if varies.any():
        root[varies] = np.tril(cholesky(covariance, varies))
    return root


def _fit(
    design: Design, family: Family, outcomes: Outcomes, start: FloatArray | None, active: BoolArray, limit: int
) -> Solution:
    """Most of the way on fewer rows where that pays, and the rest on all of them."""
    shrinks = family.law != "negative_binomial" and family.link not in LINEAR_LINKS
    if shrinks and (pooled := design.pooled(outcomes)):
        rough = _iterate(pooled[0], family, pooled[1], start, active, limit, cold=start is None)
        return _iterate(design, family, outcomes, rough.coefficients, rough.active, limit, done=rough.iterations)
    if shrinks and start is None and (sketch := design.sketch(outcomes)):
        rough = _iterate(sketch[0], family, sketch[1], None, active, limit, cold=True, tolerance=SKETCH_TOLERANCE)
        # The sketch's X'WX serves for the first step on all the rows, which then costs half as much.
        step = rough.covariance @ design.evaluate(family, outcomes, rough.coefficients, NO_CURVATURE).score
        start = rough.coefficients + step / max(np.abs(design.reach * step).max(), 1)
        return _iterate(design, family, outcomes, start, active, limit, cold=True, done=rough.iterations)
    return _iterate(design, family, outcomes, start, active, limit, cold=start is None)


def _fit_theta(
    design: Design, family: Family, outcomes: Outcomes, start: FloatArray | None, active: BoolArray, limit: int
) -> Solution:
    """From the Poisson fit, alternate between theta and the coefficients, which are nearly orthogonal."""
    found = _fit(design, replace(family, law="poisson", parameter=1.0), outcomes, start, active, limit)
    theta = np.inf
    unbounded = found.unbounded
    for _ in range(limit):
        mean = family.mean(design.predictor(found.coefficients, outcomes.offset))
        former = theta
        counts, weights = outcomes.counts()
        expected = mean if outcomes.exposure is None else mean * outcomes.exposure
        theta, error = estimate_theta(counts, expected, weights, former)
        if abs(1 / theta - 1 / former) <= 1e-8 * (1 + 1 / theta):
            return replace(found, theta_se=error, unbounded=unbounded)
        family = replace(family, parameter=theta)
        found = _iterate(design, family, outcomes, found.coefficients, found.active, limit, done=found.iterations)
        if not found.converged:
            break
    return replace(found, converged=False)


def _iterate(
    design: Design,
    family: Family,
    outcomes: Outcomes,
    start: FloatArray | None,
    active: BoolArray,
    limit: int,
    *,
    cold: bool = False,
    done: int = 0,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Newton's method on the centred columns, after `done` iterations. A `cold` fit looks for aliased columns."""
    floor = least_loss(family, outcomes)
    iterations = done
    unitless = family.link not in LINEAR_LINKS
    newton = OBSERVED if family.law in ("gamma", "tweedie") and family.link == "log" else EXPECTED
    canonical = (family.law, family.link) in (("poisson", "log"), ("binomial", "logit"))
    last_move = SLIGHT_MOVE if canonical and design.size >= LEAST_SKETCHED_ROWS else NO_MOVE
    coefficients = cold_start(design, family, outcomes, active) if start is None else start
    here = design.evaluate(family, outcomes, coefficients, curvature := EXPECTED)
    if (gram := here.gram) is None:
        raise InputError(f"The {family.law} family with the {family.link} link has no valid mean to start from.")
    aliased = active & ~independent_columns(gram, active) if cold else np.zeros_like(active)
    active = active & ~aliased
    root = cholesky(gram, active)
    first_loss = here.loss
    closing = False
    if coefficients[aliased].any():
        # The same predictor, from the columns that are left.
        shifted = _solve(root, active, gram @ (coefficients * aliased))
        coefficients = coefficients * ~aliased + shifted
    while True:
        step = _solve(root, active, here.score)
        gain = float(step @ here.score)
        move = np.abs(step * design.reach).max() if unitless else np.inf
        # A perfect fit has no deviance to measure against, only its first deviance and rounding.
        rounding = 1e-8 * (coefficients**2 @ gram.diagonal() + abs(floor))
        converged = gain <= tolerance * float(2 * (here.loss - floor) + (first_loss - floor) / 5 + rounding)
        if (curvature == EXPECTED and move < last_move) or (converged and (closing or tolerance > TOLERANCE)):
            coefficients = coefficients + step
            here = replace(here, loss=here.loss - gain / 2)
            converged = True
            break
        if iterations >= limit and not converged:
            break
        iterations = iterations + (not converged)
        closing = converged
        if closing or iterations >= limit:
            curvature = EXPECTED
        elif curvature == newton and move < SMALL_MOVE and (move**2 > last_move or newton == OBSERVED):
            curvature = NO_CURVATURE  # X'WX is still good, and the next pass will not be the last
        else:
            curvature = newton
        if (moved := _descend(design, family, outcomes, coefficients, step, here, curvature)) is None:
            break
        coefficients, here = moved
        if here.gram is not None:
            gram = here.gram
            root = cholesky(here.gram, active)
    inverse = np.tril(lapack.dpotri(root, lower=True)[0])
    covariance = np.zeros_like(gram)
    covariance[np.ix_(active, active)] = inverse + np.tril(inverse, -1).T
    unbounded = (np.abs(step * design.reach) > SMALL_MOVE) & (converged and unitless)
    deviance = max(2 * (here.loss - floor), 0.0)
    return Solution(
        family, coefficients, covariance, active, unbounded, deviance, here.pearson, design.size, iterations, converged
    )


def _solve(root: FloatArray, active: BoolArray, right: FloatArray) -> FloatArray:
    solution = np.zeros(len(active))
    solution[active] = lapack.dpotrs(root, right[active], lower=True)[0]
    return solution


def _descend(
    design: Design,
    family: Family,
    outcomes: Outcomes,
    coefficients: FloatArray,
    step: FloatArray,
    here: Evaluation,
    curvature: int,
) -> tuple[FloatArray, Evaluation] | None:
    """The step, halved until the loss does not rise. Under an exponential it is first cut to a sane length."""
    if family.link not in LINEAR_LINKS:
        longest = max(10, np.abs(design.reach * coefficients).max())
        step = step / max(np.abs(design.reach * step).max() / longest, 1)
    for _ in range(MOST_HALVINGS):
        there = design.evaluate(family, outcomes, coefficients + step, curvature)
        if there.loss <= here.loss + 1e-10 * abs(here.loss) + 1e-14 * here.pearson + 1e-20:
            return coefficients + step, there
        step = step / 2
    return None


def cold_start(design: Design, family: Family, outcomes: Outcomes, active: BoolArray) -> FloatArray:
    """The coefficients that come nearest to giving every row the overall mean."""
    mean = outcomes.rate @ outcomes.volume / outcomes.volume.sum()
    if family.link != "identity" and mean <= 0:
        raise InputError(f"The outcome averages {mean:g}, and the {family.link} link needs a positive mean.")
    level = float(family.predictor(mean))
    if outcomes.offset is not None and family.link == "log":
        top = outcomes.offset.max()
        level -= top + np.log(np.average(np.exp(outcomes.offset - top), weights=outcomes.volume))
    elif outcomes.offset is not None:
        level -= np.average(outcomes.offset, weights=outcomes.volume)
    start = np.zeros(design.width)
    if design.has_intercept and active[0]:
        start[0] = level
        return start
    flat = Outcomes(np.full(design.size, level), outcomes.volume)
    return _iterate(design, Family.of("normal"), flat, start, active, 1, cold=True).coefficients


def independent_columns(gram: FloatArray, among: BoolArray) -> BoolArray:
    """The columns that are no combination of those before them, so that the later of two twins is dropped.

    The test allows for the size of the combination, since its rounding error grows with it.
    """
    kept = among & (gram.diagonal() > 0)
    if not kept.any():
        raise InputError("Every term of the model is zero on every row. Add an intercept or another term.")
    columns = np.flatnonzero(kept)
    scale = np.sqrt(gram.diagonal()[kept])
    unit = gram[np.ix_(kept, kept)] / np.outer(scale, scale)
    root, failed = lapack.dpotrf(unit, lower=True)
    if not failed and (lapack.dtrtri(root, lower=True)[0] ** 2).sum(axis=1).max() < 1 / ALIASING:
        return kept
    inverse_root = np.zeros_like(unit)
    for j, column in enumerate(columns):
        projection = inverse_root[:j, :j] @ unit[j, :j]
        combination = np.append(-projection @ inverse_root[:j, :j], 1)
        rest = 1 - projection @ projection
        if rest > ALIASING * (combination @ combination):
            inverse_root[j, : j + 1] = combination / np.sqrt(rest)
        else:
            kept[column] = False
    return kept


def cholesky(gram: FloatArray, active: BoolArray) -> FloatArray:
    """The lower root. Estimates on their way to infinity can make X'WX singular, which a trace of ridge mends."""
    matrix = gram if active.all() else gram[np.ix_(active, active)]
    root, failed = lapack.dpotrf(matrix, lower=True)
    ridge = 1e-14
    while failed and ridge < 1:
        root, failed = lapack.dpotrf(matrix + np.diag(ridge * matrix.diagonal() + 1e-300), lower=True)
        ridge *= 100
    return root
