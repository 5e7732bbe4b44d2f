"""The table tariff, the GAM, GEE and the large-loss split, on books whose truth is known."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bareme
from bareme import InputError, create
from bareme_plugins.tariff.tables.kernels import best_bands
from tests import needs
from tests.plugins.tariff.conftest import in_r, simulate

WORDS = {"exposure": "years", "claims": "claims", "amount": "amount", "factors": ["fuel", "zone", "age", "noise"]}


@pytest.mark.parametrize("name", ["table_tariff", "gam"])
@pytest.mark.parametrize(("role", "truth"), [("frequency", "rate"), ("severity", "cost"), ("premium", "rate * cost")])
def test_known_means_are_recovered_and_saved(large_book, name, role, truth):
    create(name, role=role, **WORDS).fit(large_book).save("saved")
    model = bareme.load("saved")
    assert np.abs(model.quote(large_book) / large_book.eval(truth) - 1).mean() < 0.07
    assert_allclose(model.rate_book().rates(large_book), model.quote(large_book))
    assert model.figures()


def test_the_table_tariff_finds_a_planted_band_group_and_interaction(large_book):
    rate = large_book.rate * np.where((large_book.age >= 60) & (large_book.zone == "c"), 2.5, 1)
    book = large_book.assign(claims=np.random.default_rng(0).poisson(rate * large_book.years))
    model = create("table_tariff", **WORDS).fit(book)
    table = model.tables()["relativities"]
    assert set(table.level[table.factor == "zone:age"]) == {"a + b:<60", "c:<60", "a + b:>=60", "c:>=60"}
    assert not table.factor.str.contains("noise").any()
    assert np.abs(model.quote(book) / rate - 1).mean() < 0.03
    assert model.predict(book).expected_claims.sum() == pytest.approx(book.claims.sum())
    assert model.tables()["size_curve"].chosen.sum() == 1


@given(st.integers(0, 14), st.floats(0, 1_500), st.integers(30, 3_000))
def test_the_budget_and_the_least_exposure_always_hold(budget, least, size):
    book = simulate(size).assign(
        claims=lambda rows: rows.claims + (rows.age % 7) * (rows.zone == "a") + (rows.noise > 1)
    )
    model = create("table_tariff", budget=budget, min_exposure=least, **WORDS).fit(book)
    table = model.tables()["relativities"]
    assert len(table) == model.summary()["relativities"] <= budget
    assert (table.exposure >= least * (1 - 1e-9)).all()


def test_the_currency_changes_no_table(book):
    euros, cents = (
        create("table_tariff", family="gamma", **WORDS).fit(book.assign(amount=book.amount * unit)) for unit in (1, 128)
    )
    assert_allclose(cents.quote(book), 128 * euros.quote(book))


@pytest.fixture
def wavy(book):
    book["rate"] = np.exp(np.sin(book.age / 8) * np.where(book.fuel == "diesel", 0.2, 0.8) + 0.2 * book.noise)
    return book.assign(claims=np.random.default_rng(0).poisson(book.rate * book.years))


@pytest.mark.parametrize(("smoothness", "method"), [("reml", "REML"), ("gcv", "GCV.Cp")])
def test_with_a_knot_at_each_value_the_gam_is_that_of_mgcv(wavy, smoothness, method):
    wavy["age"] //= 4
    model = create("gam", formula="claims ~ s(age) + zone", exposure="years", smoothness=smoothness).fit(wavy)
    fit = f"mgcv::gam(claims ~ s(age, bs='cr', k=16) + zone + offset(log(years)), poisson, b, method='{method}')"
    degrees, *expected = map(float, in_r(wavy, f"m <- {fit}; cat(sum(m$edf), fitted(m)[1:50])"))
    assert model.summary()["coefficients"] == pytest.approx(degrees, abs=0.1)
    assert_allclose(model.predict(wavy).expected_claims[:50], expected, rtol=2e-3)


@pytest.mark.parametrize("curves", ["s(age):fuel", "s(age) * fuel"])
def test_each_level_gets_its_curve_and_a_line_is_told_from_a_wave(wavy, curves):
    model = create("gam", formula=f"claims ~ {curves} + s(noise)", exposure="years").fit(wavy)
    assert np.abs(model.quote(wavy) / wavy.rate - 1).mean() < 0.06
    smooths = model.tables()["smooths"].set_index("term")
    assert smooths.p_value["s(noise)"] > 0.05 > 1e-6 > smooths.p_value.min()
    assert smooths.linear_slope["s(noise)"] == pytest.approx(0.2, abs=0.04)


def test_a_curve_is_banded_where_it_steps(large_book):
    model = create("gam", formula="claims ~ s(age) + fuel", exposure="years", bands=2).fit(large_book)
    assert model.summary()["banded_formula"] == "claims ~ fuel + bands(age, [30])"


def panel(policies, correlations=(0.5, 0.3, 0.1)):
    """Each count adds up Poisson shocks that it shares with its neighbours, which fixes its correlation at each lag."""
    random, periods = np.random.default_rng(0), 4
    risky = random.random(policies) < 0.4
    mean, counts = np.where(risky, 2.0, 1.0), np.zeros((policies, periods))
    shares = np.diff([1, *correlations, 0, 0], 2)
    for length, share in enumerate(shares, 1):
        for start in range(1 - length, periods):
            counts[:, max(start, 0) : start + length] += random.poisson(share * mean)[:, None]
    rows = pd.DataFrame(
        {"id": np.arange(policies).repeat(periods), "year": np.tile(2020 + np.arange(periods), policies)}
    )
    rows = rows.assign(risky=risky.repeat(periods), claims=counts.ravel(), noise=random.normal(size=len(rows)))
    return rows.sample(frac=0.85, random_state=0)


def gee(book, **options):
    return create("gee", formula="claims ~ risky + noise", id="id", date="year", base="first", **options).fit(book)


def test_gee_recovers_known_correlations_from_shuffled_rows_with_gaps():
    tables = gee(panel(20_000)).tables()
    assert_allclose(tables["correlations"].correlation, [0.5, 0.3, 0.1], atol=0.015)
    assert_allclose(tables["coefficients"].estimate, [0, np.log(2), 0], atol=0.02)


@pytest.mark.parametrize(("ours", "theirs"), [("identity", "Independence"), ("exchangeable", "Exchangeable")])
def test_gee_is_that_of_statsmodels(ours, theirs):
    import statsmodels.api as sm

    book = panel(300)
    structure = getattr(sm.cov_struct, theirs)()
    expected = sm.GEE.from_formula(
        "claims ~ risky + noise", "id", book, family=sm.families.Poisson(), cov_struct=structure
    ).fit(ctol=1e-9)
    table = gee(book, correlation=ours).tables()["coefficients"]
    assert_allclose(table[["estimate", "se"]].T, [expected.params, expected.bse], atol=1e-6)


def test_on_the_spanish_panel_the_identity_gives_the_pooled_fit():
    book = needs.public("es_motor/policy_years.parquet")
    options = {
        "formula": "N_claims_year ~ C(Type_risk) + Area + Second_driver + Power",
        "id": "ID",
        "date": "Date_last_renewal",
    }
    pooled, same, toeplitz = (
        create(name, **options, **more).fit(book).tables()
        for name, more in [("glm", {}), ("gee", {"correlation": "identity"}), ("gee", {})]
    )
    assert_allclose(same["coefficients"].estimate, pooled["coefficients"].estimate, atol=1e-8)
    mean = create("gee", **options).fit(book).quote(book)
    residuals = ((book.N_claims_year - mean) / np.sqrt(mean))[book.Date_last_renewal.sort_values().index]
    dispersion = (residuals**2).sum() / (len(book) - (rank := len(pooled["coefficients"])))
    for lag, found in enumerate(toeplitz["correlations"].correlation, 1):
        products = (residuals * residuals.groupby(book.ID).shift(lag)).dropna()
        assert found == pytest.approx(products.sum() / dispersion / (len(products) - rank))
    # Type 4 has a single claim, which no other can be correlated with.
    table = toeplitz["coefficients"].query("term != 'Type_risk[4]'")
    assert book.N_claims_year[book.Type_risk == 4].sum() == 1 and (table.se > table.pooled_se).all()


def test_the_large_loss_split_adds_up_by_hand():
    book = pd.DataFrame({"claims": [0] * 6 + [1, 2, 1, 1], "amount": [0] * 6 + [100, 500, 9_000, 11_000]})
    model = create("large_loss_split", threshold=5_000, claims="claims", amount="amount", factors=[]).fit(book)
    assert model.summary()["large_cost"] == 10_000
    assert_allclose(model.quote(book), 0.3 * 200 + 0.2 * 10_000)


def test_the_published_pure_premium():
    book = pd.DataFrame({"claims": [0, 1], "amount": [0, 1807.46], "policies": [158061 - 17785, 17785]})
    model = create("glm", family="tweedie", amount="amount", weights="policies", factors=[]).fit(book)
    assert model.quote(book)[0] == pytest.approx(203.38, abs=0.005)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gam", {"formula": "claims ~ s(fuel)"}, "should give numbers"),
        ("gam", {"formula": "claims ~ s(age):s(noise)"}, "one factor"),
        ("gam", {"formula": "claims ~ s(age, k=4)"}, "knots=10"),
        ("gee", {}, "names a policy"),
        ("table_tariff", {"budget": -1}, "'budget'"),
        ("table_tariff", {"factors": []}, "needs factors"),
        ("large_loss_split", {"threshold": 1e9}, "No claim is above"),
    ],
)
def test_bad_options_are_named(book, name, options, message):
    with pytest.raises(InputError, match=message):
        create(name, **WORDS | options).fit(book)


@given(st.integers(0, 10_000), st.floats(0.5, 8))
def test_the_bands_found_are_the_best_of_all(seed, cost):
    random = np.random.default_rng(seed)
    expected = random.uniform(5, 50, 6)
    observed = random.poisson(expected * random.lognormal(0, 0.5, 6))

    def net(runs):
        a, b = (np.bincount(runs, each) + 1 for each in (observed, expected))
        rises = np.diff(a / b) > 0
        cells = min(len(a), 2) + np.where(rises[1:] == rises[:-1], 0.5, 1.5).sum()
        return 2 * (a * np.log(a / b) - a + b).sum() - cost * cells

    sums = np.column_stack([observed, expected, expected])[:, None]
    runs, gain = best_bands(sums, 1.0, cost, 0.0, 6, 0.5, 1.5)
    assert gain == pytest.approx(net(runs))
    assert gain == pytest.approx(max(net(np.cumsum([0, *cuts])) for cuts in itertools.product([0, 1], repeat=5)))


@pytest.mark.parametrize("name", ["glm", "table_tariff"])
def test_a_row_has_the_same_bits_alone_and_in_a_long_book(book, name):
    options = {"formula": "claims ~ fuel + C(doors) + age + noise:zone"} if name == "glm" else {}
    model = create(name, **WORDS, **options).fit(book)
    long = model.quote(pd.concat([book] * 17))
    assert (long[: len(book)] == model.estimate(model.conformed(book))).all()
    assert long[5] == model.quote(book.iloc[[5]])[0]
