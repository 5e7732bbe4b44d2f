import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from bareme_plugins.numerics.glm import kernels
from bareme_plugins.numerics.glm.design import Design
from bareme_plugins.numerics.glm.families import Family, Outcomes
from bareme_plugins.numerics.glm.irls import fit_glm
from bareme_plugins.numerics.glm.terms import Block

POISSON = Family.of("poisson")


def problem(seed, size):
    """An intercept, factors, a number, slopes by level, a spline-like basis and a sparse one."""
    random = np.random.default_rng(seed)
    blocks = [
        Block(np.eye(1)),
        *(Block(np.eye(levels)[:, 1:], random.integers(levels, size=size)) for levels in (2, 3, 7)),
        Block(np.eye(1), values=random.normal(5, 1, size)),
        Block(np.eye(4), random.integers(4, size=size), random.normal(size=size)),
        Block(random.normal(size=(30, 3)), random.integers(30, size=size)),
        Block(sparse.eye_array(300, format="csr")[:, :5], random.integers(300, size=size)),
    ]
    years = random.uniform(0.1, 1, size)
    return blocks, Outcomes(random.poisson(0.2 * years) / years, years, offset=random.normal(0, 0.1, size))


def dense(blocks, size):
    rows = [sparse.csr_array(each.basis)[np.zeros(size, int) if each.codes is None else each.codes] for each in blocks]
    scales = [1 if each.values is None else each.values[:, None] for each in blocks]
    return np.hstack([row.toarray() * scale for row, scale in zip(rows, scales, strict=True)])


@given(st.integers(0, 10_000), st.sampled_from([1, 50, 1024, 3000, 40_000]))
def test_a_pass_gives_what_the_dummy_matrix_would(seed, size):
    blocks, outcomes = problem(seed, size)
    design = Design(blocks, size)
    coefficients = np.random.default_rng(seed).normal(0, 0.2, design.width)
    matrix = dense(blocks, size) @ design.uncentre
    mean = np.exp(matrix @ coefficients + outcomes.offset)
    found = design.evaluate(POISSON, outcomes, coefficients, kernels.EXPECTED)
    assert_allclose(found.score, matrix.T @ (outcomes.volume * (outcomes.rate - mean)), rtol=1e-9, atol=1e-9)
    assert_allclose(found.gram, matrix.T * (outcomes.volume * mean) @ matrix, rtol=1e-9, atol=1e-9)


def test_the_vectorised_exponential_is_numpys():
    x = np.linspace(-700, 700, 100_001)
    numba.njit(kernels._exp.py_func, fastmath={"contract"})(
        x, 1.0, found := np.empty_like(x), np.empty(len(x), np.int64)
    )
    assert_allclose(found, np.exp(x), rtol=1e-15)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    blocks, outcomes = problem(0, 250_000)
    fits = []
    for threads in (1, 2, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        fits.append(fit_glm(Design(blocks, 250_000), POISSON, outcomes))
    for other in fits[1:]:
        assert_array_equal(other.coefficients, fits[0].coefficients)
        assert_array_equal(other.covariance, fits[0].covariance)


def test_a_warm_start_without_a_term_is_the_fit_without_it():
    blocks, outcomes = problem(1, 20_000)
    design = Design(blocks, 20_000)
    whole = fit_glm(design, POISSON, outcomes)
    kept = ~np.isin(np.arange(design.width), design.columns[3])
    warm = fit_glm(design, POISSON, outcomes, start=whole.coefficients * kept, active=kept)
    cold = fit_glm(Design(blocks[:3] + blocks[4:], 20_000), POISSON, outcomes)
    assert_allclose(warm.coefficients[kept], cold.coefficients, atol=1e-8)
    assert warm.deviance == pytest.approx(cold.deviance, rel=1e-12)


@pytest.mark.parametrize("law", ["poisson", "tweedie"])
def test_a_sketched_start_copes_with_twins_and_levels_that_the_sketch_misjudges(law):
    size = 210_000
    blocks, outcomes = problem(2, size)
    rare = np.zeros(size, dtype=int)
    rare[[*outcomes.positive[:1], *np.flatnonzero((outcomes.rate == 0) & (np.arange(size) % 13 > 0))[:400]]] = 1
    blocks = [*blocks[:2], blocks[1], blocks[4], Block(np.eye(2)[:, 1:], rare)]
    found = fit_glm(Design(blocks, size), family := Family.of(law), outcomes)
    matrix = dense(blocks, size)
    mean = np.exp(matrix @ found.coefficients + outcomes.offset)
    assert found.converged
    assert found.active.tolist() == [True, True, False, True, True]
    score = matrix.T @ (outcomes.volume * (outcomes.rate - mean) * mean ** (1 - family.parameter))
    assert_allclose(score, 0, atol=1e-5)
