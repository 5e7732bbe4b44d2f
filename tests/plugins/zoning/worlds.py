"""Small maps, and claims drawn on them."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve


def lattice(side):
    """The codes of a square grid, row by row, and its edges."""
    codes = np.array([f"{each:05d}" for each in range(1, side * side + 1)]).reshape(side, side)
    first, second = np.r_[codes[:, :-1].ravel(), codes[:-1].ravel()], np.r_[codes[:, 1:].ravel(), codes[1:].ravel()]
    return codes.ravel(), pd.DataFrame({"a": first, "b": second})


def differences(codes, edges):
    a, b = (sparse.eye_array(len(codes), format="csr")[pd.Index(codes).get_indexer(edges[end])] for end in "ab")
    return a - b


def drawn(side=8, seed=0, tau=0.2, lam=0.02, claims=8):
    """A table of areas drawn from the BYM model, with its true `u`, and its edges. A fifth have no exposure."""
    random = np.random.default_rng(seed)
    codes, edges = lattice(side)
    # With D the differences across edges and Q = D'D, the solution of Q u = D'z has the prior's law.
    d = differences(codes, edges)
    u = np.r_[0, spsolve((d.T @ d)[1:, 1:], (d.T @ random.normal(0, np.sqrt(tau), len(edges)))[1:])]
    u -= u.mean()
    expected = random.gamma(2, claims / 2, len(codes)) * (random.random(len(codes)) > 0.2)
    observed = random.poisson(expected * np.exp(u + random.normal(0, np.sqrt(lam), len(codes))))
    return pd.DataFrame({"area": codes, "observed": observed, "expected": expected, "u": u}), edges


def policies(side=6, size=12_000, slope=1.2, seed=0):
    """Frequency 0.2, doubled for diesel, and rising by `slope` in logarithm from the first row of areas to the last."""
    random = np.random.default_rng(seed)
    codes, edges = lattice(side)
    place = random.integers(len(codes), size=size)
    book = pd.DataFrame({"id": np.arange(size), "area": codes[place], "years": random.uniform(0.5, 1, size)})
    book["fuel"] = np.where(random.random(size) < 0.2 + 0.6 * (place % side) / side, "diesel", "petrol")
    effect = slope * (place // side / (side - 1) - 0.5)
    book["claims"] = random.poisson(0.2 * book["years"] * np.where(book["fuel"] == "diesel", 2, 1) * np.exp(effect))
    book["cost"] = book["claims"] * random.gamma(2, 500, size)
    row, column = np.divmod(np.arange(len(codes)), side)
    centres = pd.DataFrame({"area": codes, "x": column, "y": row, "effect": slope * (row / (side - 1) - 0.5)})
    return book, edges, centres
