import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.cluster.hierarchy import linkage

from bareme_plugins.numerics.clustering import Ward, optimal_edges
from bareme_plugins.zoning.cuts import border_effects, cut_edges, steps, without_thin_zones


def test_steps_between_worked_relativities():
    assert_allclose(
        100 * steps(np.array([0.3151, 0.5635, 0.7295, 1.0327, 1.5880])), [78.8, 29.5, 41.6, 53.8], atol=0.05
    )


def test_the_inertia_table_gives_the_worked_shares_and_distance():
    """A tree with a total of 23.945, and 7.112, 4.709 and 3.692 within 4, 6 and 7 classes."""
    within = np.array([23.945, 14, 9.5, 7.112, 5.8, 4.709, 3.692, 0])
    table = Ward(np.arange(7.0), -np.diff(within)).inertia().set_index("classes")
    assert_allclose(100 * table["explained"][[7, 4]], [84.58, 70.30], atol=0.005)
    assert_allclose(table.loc[7, ["within", "ward_distance"]], [3.692, 1.017])


@given(st.integers(2, 200), st.integers(0, 99))
def test_ward_on_a_line_is_scipys_ward(size, seed):
    values = np.random.default_rng(seed).standard_t(3, size)
    ward = Ward.of(values)
    assert_allclose(ward.distances[::-1], linkage(values[:, None], "ward")[:, 2] ** 2 / 2, atol=1e-12)
    assert_allclose(ward.inertia()["within"][min(size, 4) - 1], inertia(values, np.ones(size), ward.cut(4)), atol=1e-9)


def inertia(values, weights, edges):
    classes = np.searchsorted(edges, values, "right")
    return weights @ (values - (np.bincount(classes, weights * values) / np.bincount(classes, weights))[classes]) ** 2


@given(st.integers(0, 99), st.sampled_from([0, 0.15]))
def test_the_optimal_cut_is_the_best_of_all_cuts(seed, share):
    random = np.random.default_rng(seed)
    values, weights = np.sort(random.normal(size=12)), random.uniform(0.2, 1, 12)
    allowed = [
        edges
        for edges in itertools.combinations(values[1:], 2)
        if np.bincount(np.searchsorted(edges, values, "right"), weights).min() >= share * weights.sum()
    ]
    best = min(inertia(values, weights, edges) for edges in allowed)
    assert_allclose(inertia(values, weights, optimal_edges(values, 3, weights, share)), best)


def test_many_normal_values_get_the_edges_of_max_1960():
    values = np.random.default_rng(0).normal(size=200_000)
    assert_allclose(optimal_edges(values, 4), [-0.9816, 0, 0.9816], atol=0.03)


def test_equal_widths_and_equal_counts():
    u = np.arange(9.0) ** 2
    assert_allclose(cut_edges(u, u, Ward.of(u), "width", 4, 0), [16, 32, 48])
    assert np.bincount(np.searchsorted(cut_edges(u, u, Ward.of(u), "quantile", 3, 0), u, "right")).tolist() == [3, 3, 3]


def test_a_thin_zone_joins_its_smaller_neighbour():
    assert without_thin_zones(np.array([0.5, 1.5]), np.arange(3.0).repeat([50, 2, 20]), 10).tolist() == [0.5]


def test_border_effects_on_a_path():
    table, summary = border_effects(np.array([1, 1, 3, 2]), np.array([1, 1.2, 1.5]), np.array([[0, 1], [1, 2], [2, 3]]))
    assert_allclose(table["step"], [0, 0.5, 0.25])
    assert_allclose(
        [summary[each] for each in ("border_share", "border_step_mean", "zone_step_max")], [2 / 3, 0.25, 0.25]
    )
