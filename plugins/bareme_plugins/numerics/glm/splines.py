"""Natural cubic splines, held by their values at the knots, and the choice of their smoothness inside a GLM."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bareme.contract import BoolArray, FloatArray, IntArray
from bareme_plugins.numerics.glm.penalised import Penalty
from bareme_plugins.numerics.glm.shrinking import Posterior, WorkingModel, block_variances

if TYPE_CHECKING:
    from bareme_plugins.numerics.glm.design import Evaluation

RANGE = (1e-7, 1e9)
"""Of a smoothing parameter, on a scale where 1 makes the penalty as large as the information."""


def natural_spline(knots: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The basis at x, within the knots, and K = D'C^-1 D, for which f'Kf is the integral of f''^2."""
    gaps = np.diff(knots)
    eye = np.eye(len(knots))
    differences = np.diff(np.diff(eye, axis=0) / gaps[:, None], axis=0)
    bands = np.diag((gaps[:-1] + gaps[1:]) / 3) + (np.diag(gaps[1:], 1) + np.diag(gaps[1:], -1))[:-1, :-1] / 6
    curvature = np.linalg.solve(bands, differences)
    second = np.pad(curvature, ((1, 1), (0, 0)))
    at = np.clip(np.searchsorted(knots, x, "right") - 1, 0, len(gaps) - 1)
    after = ((x - knots[at]) / gaps[at])[:, None]
    before = 1 - after
    bend = gaps[at, None] ** 2 / 6
    basis = (
        before * eye[at]
        + after * eye[at + 1]
        + bend * ((before**3 - before) * second[at] + (after**3 - after) * second[at + 1])
    )
    return basis, differences.T @ curvature


@dataclass(eq=False)
class Smoothness:
    """Chooses each curve's smoothing parameter on the working linear model of each step (performance iteration).

    REML uses the Fellner-Schall update (Wood and Fasiolo 2017). In each curve's columns, the first is its straight
    line and the others bear a plain ridge.
    """

    columns: list[IntArray]
    criterion: str
    size: int
    scaled: bool
    strengths: FloatArray | None = None
    calls: int = 0
    model: WorkingModel = field(init=False)

    def __call__(self, here: Evaluation, coefficients: FloatArray, active: BoolArray) -> Penalty:
        assert here.gram is not None
        self.model = WorkingModel(here.gram, here.score + here.gram @ coefficients)
        self.total = here.pearson + coefficients @ (here.score + self.model.right)
        units = np.array([here.gram.diagonal()[each[1:]].min() + 1e-12 for each in self.columns])
        if self.strengths is None:
            self.strengths = np.array([np.median(here.gram.diagonal()[each[1:]]) + 1e-12 for each in self.columns])
        elif len(self.columns) and self.calls < 12:  # Beyond that the choice is frozen, so that it cannot cycle.
            bounds = (
                RANGE[0] * units,
                RANGE[1] * np.array([here.gram.diagonal()[each[1:]].max() for each in self.columns]),
            )
            chosen = (self._by_reml if self.criterion == "reml" else self._by_gcv)(self.strengths, active, bounds)
            moved = self.degrees(self.solve(chosen, active)[0]) - self.degrees(self.solve(self.strengths, active)[0])
            self.strengths = chosen if np.abs(moved).max() > 0.02 else self.strengths
        self.calls += 1
        return Penalty(np.diag(self._ridge(self.strengths)))

    def solve(self, strengths: FloatArray, active: BoolArray) -> tuple[Posterior, float]:
        """The working model's fit, and its residual sum of squares."""
        found = self.model.solve(self._ridge(strengths), active)
        explained = found.coefficients @ (2 * self.model.right - self.model.gram @ found.coefficients)
        return found, max(float(self.total - explained), 1e-300)

    def degrees(self, found: Posterior) -> FloatArray:
        """Each curve's effective degrees of freedom, then the whole model's."""
        return np.array([*(found.degrees[each].sum() for each in self.columns), found.degrees.sum()])

    def _ridge(self, strengths: FloatArray) -> FloatArray:
        ridge = np.zeros(len(self.model.right))
        for each, strength in zip(self.columns, strengths, strict=True):
            ridge[each[1:]] = strength
        return ridge

    def _by_reml(self, strengths: FloatArray, active: BoolArray, bounds: tuple[FloatArray, FloatArray]) -> FloatArray:
        former = np.full(len(self.columns), np.inf)
        for _ in range(60):
            found, squares = self.solve(strengths, active)
            dispersion = squares / max(self.size - found.degrees.sum(), 1) if self.scaled else 1.0
            degrees = np.array([found.degrees[each[1:]].sum() for each in self.columns])
            if np.abs(degrees - former).max() < 1e-3:
                break
            roughness = np.array([np.sum(found.coefficients[each[1:]] ** 2) for each in self.columns])
            strengths = np.clip(dispersion / block_variances(roughness, degrees), *bounds)
            former = degrees
        return strengths

    def _by_gcv(self, strengths: FloatArray, active: BoolArray, bounds: tuple[FloatArray, FloatArray]) -> FloatArray:
        """GCV where the dispersion is estimated, and Mallows's Cp (UBRE) where it is known."""
        from scipy.optimize import minimize_scalar

        def score(logged: float, at: int) -> float:
            found, squares = self.solve(np.where(np.arange(len(strengths)) == at, np.exp(logged), strengths), active)
            degrees = found.degrees.sum()
            return squares / max(1 - degrees / self.size, 1e-9) ** 2 if self.scaled else squares + 2 * degrees

        strengths = strengths.copy()
        for at in [*range(len(strengths))] * 2:
            grid = np.linspace(np.log(bounds[0][at]), np.log(bounds[1][at]), 25)
            near = grid[np.argmin([score(each, at) for each in grid])]
            step = grid[1] - grid[0]
            strengths[at] = np.exp(
                minimize_scalar(score, bounds=(near - step, near + step), args=(at,), method="bounded").x
            )
        return strengths
