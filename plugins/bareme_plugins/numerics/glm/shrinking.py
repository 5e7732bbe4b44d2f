"""The linear model of one IRLS step under a ridge, and the rule that learns each block's share of that ridge.

The GAM and the credibility tariff both solve it. Each block of coefficients has a normal prior with one variance.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bareme.contract import BoolArray, FloatArray
from bareme_plugins.numerics.glm.irls import cholesky


@dataclass(frozen=True, eq=False)
class Posterior:
    """The coefficients of a working model, given their prior."""

    coefficients: FloatArray
    root: FloatArray
    """R, with R'R = H = (X'WX + ridge)^-1, for the columns that are not wide."""
    variances: FloatArray
    """The diagonal of H, for all the columns."""
    degrees: FloatArray
    """Each column's effective degree of freedom, 1 - ridge * H: how far it follows the data."""

    @cached_property
    def covariance(self) -> FloatArray:
        """H, for the columns that are not wide."""
        return self.root.T @ self.root


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """The normal equations X'WX b = X'Wz.

    The last columns may be the levels of one *wide* factor. No row has two of them, so their own square of X'WX is a
    diagonal, and they are eliminated in a time that is linear in their number.
    """

    gram: FloatArray
    """X'WX, with a row for each column, and a column for each that is not wide."""
    right: FloatArray
    wide: FloatArray = field(default_factory=lambda: np.empty(0))
    """The diagonal of X'WX, for the wide columns."""

    def solve(self, ridge: FloatArray, active: BoolArray | None = None) -> Posterior:
        """The posterior under a precision for each column. Those that are not `active` are held at zero."""
        narrow = self.gram.shape[1]
        active = np.ones(narrow, dtype=bool) if active is None else active
        cross = self.gram[narrow:]
        alone = 1 / (self.wide + ridge[narrow:])
        pulls = cross * alone[:, None]
        curvature = self.gram[:narrow] - cross.T @ pulls if len(cross) else self.gram.copy()
        curvature[np.diag_indices(narrow)] += ridge[:narrow]
        root = lapack.dtrtri(cholesky(curvature, active), lower=True, overwrite_c=True)[0]
        root = root if active.all() else root @ np.eye(narrow)[active]
        coefficients = (root @ (self.right[:narrow] - self.right[narrow:] @ pulls)) @ root
        levels = alone * self.right[narrow:] - pulls @ coefficients
        variances = np.append(np.einsum("ij,ij->j", root, root), alone + ((pulls @ root.T) ** 2).sum(axis=1))
        degrees = 1 - ridge * variances
        degrees[:narrow] *= active
        return Posterior(np.append(coefficients, levels), root, variances, degrees)


def block_variances(squares: FloatArray, degrees: FloatArray) -> FloatArray:
    """Fellner and Schall's step towards the variances of greatest marginal likelihood (Wood and Fasiolo 2017).

    It is each block's sum of squared coefficients over its effective degrees of freedom.
    """
    return np.maximum(squares, 1e-200) / np.maximum(degrees, 1e-100)
