"""The analyses that judge a tariff: its residuals, its lagged claims, and its comparison with another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bareme import InputError, analyse, create

WORDS = {"exposure": "years", "claims": "claims", "amount": "amount", "factors": ["fuel", "age"]}


def test_residuals_by_level_show_the_factor_that_was_left_out(book):
    found = analyse(
        "residuals",
        book,
        model={"name": "glm", "formula": "claims ~ fuel"},
        **WORDS | {"factors": ["bands(age, [30])"]},
    )
    sums = book.groupby("fuel")[["claims", "years"]].transform("sum")
    expected = (book.years * sums.claims / sums.years)[young := book.age < 30].sum()
    residual = found.tables["levels"].set_index("level").residual
    assert residual["<30"] == pytest.approx((book.claims[young].sum() - expected) / np.sqrt(expected))
    assert residual["diesel"] == pytest.approx(0, abs=1e-6)


def test_a_planted_outlier_is_the_most_influential_row(book):
    book.loc[123, ["claims", "amount"]] = 1, 1e6
    found = analyse("residuals", book, model={"name": "glm", "formula": "amount ~ zone", "family": "gamma"}, **WORDS)
    assert found.tables["influential"].row[0] == 123


def test_the_published_lag_factors():
    """Two policies whose second years are exactly as the published coefficients say, in a book of frequency 0.5."""
    second = 0.5 * np.exp(-0.1147 + 0.3040 * np.arange(2))
    first_years = second.sum()
    book = pd.DataFrame(
        {"id": [0, 1] * 2, "year": [2, 2, 1, 1], "claims": [*second, 0, 1], "years": [1, 1, first_years, first_years]}
    )
    found = analyse("lagged_claims", book, id="id", date="year", exposure="years", formula="claims ~ 1").summary
    assert_allclose([found["claim_free_factor"], found["factor_per_claim"]], [0.8916, 1.3553], atol=5e-5)


def test_lagged_claims_are_those_of_statsmodels_and_skip_a_missing_year(book):
    import statsmodels.formula.api as smf

    book = book.assign(id=book.index // 4, year=book.index % 4).sample(frac=0.8, random_state=0)
    found = analyse("lagged_claims", book, id="id", date="year", exposure="years", formula="claims ~ fuel").summary
    before = book[["id", "year"]].assign(year=book.year + 1, previous=book.claims)
    pairs = book.merge(before, on=["id", "year"])
    fit = smf.poisson("claims ~ fuel + previous", pairs, exposure=pairs.years).fit(disp=False)
    assert found["pairs"] == len(pairs)
    assert_allclose(
        [found["covariate_slope"], found["covariate_se"]], [fit.params.previous, fit.bse.previous], rtol=1e-5
    )


def test_a_comparison_worked_by_hand():
    book = pd.DataFrame({"fuel": list("aaab"), "amount": [0, 100, 50, 250], "paid": [100, 100, 100, 100]})
    challenger = create("glm", role="premium", formula="amount ~ fuel").fit(book)
    found = analyse(
        "compare_tariffs", book, champion="charged", challenger=challenger, premium="paid", factors=["fuel"]
    )
    levels, changes = found.tables["levels"], found.tables["changes"]
    assert_allclose(levels[["champion_loss_ratio", "challenger_loss_ratio", "change"]], [[0.5, 1, -0.5], [2.5, 1, 1.5]])
    assert_allclose(
        found.tables["double_lift"][["observed", "champion", "challenger"]], [[50, 100, 50], [250, 100, 250]]
    )
    assert changes.share[changes.change == "+50% or more"].item() == 0.25
    names = ["champion_gini", "challenger_gini", "ordered_gini", "total_change", "median_change"]
    assert_allclose([found.summary[each] for each in names], [0, 0.375, 0.375, 0, -0.5], atol=1e-7)


def test_models_to_fit_are_judged_on_rows_that_they_have_not_seen(book):
    """On its own rows, a level for each of 600 groups would beat the truth."""
    book = book.assign(group=book.index % 600, claims=book.claims + 1)
    truth, overfit = ({"name": "glm", "formula": f"claims ~ fuel{more}"} for more in ("", " + C(group)"))
    found = analyse("compare_tariffs", book, champion=truth, challenger=overfit, claims="claims").summary
    assert found["test_rows"] == pytest.approx(0.3 * len(book), rel=0.1)
    assert found["deviance_gain"] < -3 * found["deviance_gain_se"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("compare_tariffs", {}, "no premium champion"),
        ("compare_tariffs", {"champion": "charged"}, "the premium column"),
        ("residuals", {"model": "xgboost"}, "examines a glm"),
        ("lagged_claims", {"id": "noise"}, "successive periods"),
    ],
)
def test_bad_options_are_named(book, name, options, message):
    with pytest.raises(InputError, match=message):
        analyse(name, book, **WORDS | options)
