import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse, stats

from bareme.data import demo
from bareme.data.source import fingerprint


@pytest.fixture(scope="module")
def book():
    return demo.demo_book()


@pytest.fixture(scope="module")
def claims(book):
    return book.policies.loc[book.losses.index].assign(amount=book.losses["amount"].to_numpy()).reset_index()


def assert_recovered(fit, truth):
    """Each estimate is within 3.5 standard errors, and together they pass a Wald test."""
    misses = np.asarray(fit.params) - truth
    assert np.abs(misses / np.asarray(fit.bse)).max() < 3.5
    assert stats.chi2.sf(misses @ np.linalg.solve(fit.cov_params(), misses), len(truth)) > 0.001


def test_the_book_is_repeatable_and_says_that_it_is_synthetic(book):
    assert fingerprint(demo.demo_book()) == fingerprint(book)
    assert "synthetic" in book.notes[0].message
    assert len(book.policies) == 36_000 > 2 * book.policies["policy"].nunique()
    assert (book.losses["occurred"].dt.year == book.losses["year"]).all()
    assert book.values("amount").sum() / book.values("premium").sum() == pytest.approx(demo.LOSS_RATIO, abs=0.04)


def test_a_poisson_regression_recovers_the_frequency(book):
    rows = book.policies
    age, power = rows["driver_age"], rows["power"]
    terms = [
        (np.exp((18 - age) / 7), demo.YOUNG_DRIVER),
        ((age - 65).clip(0), demo.OLD_DRIVER),
        (rows["vehicle_age"], demo.VEHICLE_AGE),
        (np.log(power / 80), demo.LOG_POWER),
        (np.log(rows["bonus_malus"] / 50), demo.LOG_BONUS_MALUS),
        ((age < 30) & (power > 100), demo.YOUNG_AND_POWERFUL),
        (rows["area"].map(book.tables["areas"].set_index("area")["true_effect"]), 1),
        (rows["occupation"] == "trades", 0),
        *((rows["year"] == year, np.log(demo.BASE_FREQUENCY) + shock) for year, shock in demo.YEAR_SHOCKS.items()),
    ]
    for name, effects in demo.LEVEL_EFFECTS.items():
        terms += [(rows[name] == level, effect) for level, effect in effects.items() if effect]
    design, truth = zip(*terms, strict=True)
    model = sm.GLM(rows["claims"], np.column_stack(design), sm.families.Poisson(), exposure=rows["exposure"])
    assert_recovered(model.fit(), truth)


def test_the_body_is_gamma_and_the_tail_is_generalised_pareto(claims):
    body = claims[claims["amount"] < demo.THRESHOLD]
    law = stats.gamma(demo.BODY_SHAPE, scale=demo.true_body_mean(body) / demo.BODY_SHAPE)
    assert stats.kstest(law.cdf(body["amount"]) / law.cdf(demo.THRESHOLD), "uniform").pvalue > 0.01
    excesses = claims["amount"].drop(body.index) - demo.THRESHOLD
    shape, _, scale = stats.genpareto.fit(excesses, 0.1, floc=0, scale=excesses.mean())
    assert abs(shape - demo.TAIL_SHAPE) < 3 * (1 + shape) / np.sqrt(len(excesses))
    assert abs(scale / demo.TAIL_SCALE - 1) < 3 * np.sqrt(2 * (1 + shape) / len(excesses))


def test_unequal_partners_differ_in_their_large_claims(book, claims):
    effects = claims["partner"].map(demo.partners()["true_effect"]), claims["product"].map(demo.LARGE_PRODUCT)
    design = sm.add_constant(np.column_stack(effects))
    fit = sm.GLM(1.0 * (claims["amount"] > demo.THRESHOLD), design, sm.families.Poisson()).fit()
    assert_recovered(fit, [np.log(demo.LARGE_SHARE), 1, 1])
    sizes = book.policies["partner"].value_counts()
    assert len(sizes) == demo.PARTNERS and sizes.max() > 50 * sizes.min()


def test_occupation_is_a_proxy_for_sex(book):
    shares = pd.crosstab(book.policies["occupation"], book.policies["sex"], normalize="columns")
    np.testing.assert_allclose(shares.loc[list(demo.OCCUPATIONS)], list(demo.OCCUPATIONS.values()), atol=0.02)


def test_the_map_is_in_one_piece_and_its_effect_is_smooth(book):
    areas = book.tables["areas"].set_index("area")
    ends = [areas.index.get_indexer(codes) for _, codes in book.tables["adjacency"].items()]
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(len(areas),) * 2)
    assert sparse.csgraph.connected_components(graph, directed=False)[0] == 1
    assert np.corrcoef(*(areas["true_effect"].iloc[each] for each in ends))[0, 1] > 0.9
    assert set(book.policies["area"]) == set(areas.index)


def test_quotes_have_known_levels_and_no_outcome(book):
    quotes = demo.demo_quotes()
    assert set(book.policies) - set(quotes) == {"claims", "amount", "premium"}
    for name in ("fuel", "coverage", "occupation", "product", "area", "partner"):
        assert quotes[name].isin(book.policies[name]).all()
