"""The analyses that judge a tariff: its residuals, its lagged claims, and its comparison with another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bareme import InputError, analyse, create
from bareme.contract import Book
from tests.plugins.tariff.conftest import in_r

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


def test_the_four_panels_are_those_of_r(book):
    book = book[book.claims == 1]
    model = {"name": "glm", "formula": "amount ~ zone + age", "family": "gamma"}
    drawn = {name: each.layers[0] for name, each in analyse("residuals", book, model=model).figures.items()}
    script = (
        "m <- glm(amount ~ zone + age, Gamma('log'), b, epsilon=1e-14); r <- rstandard(m, type='pearson');"
        "q <- qqnorm(sort(rstandard(m)), plot.it=FALSE);"
        "cat(resid(m), q$x, q$y, sqrt(abs(r)), cooks.distance(m))"
    )
    ours = [drawn["fitted"].y, drawn["qq"].x, drawn["qq"].y, drawn["scale_location"].y, drawn["cook"].y]
    assert_allclose(np.concatenate(ours), np.array(in_r(book, script), dtype=float), atol=1e-5)


def test_binary_links_are_those_of_r(book):
    book["high"] = 1 * (book.noise + (book.age - 50) / 40 > 0)
    found = analyse("compare_links", book, model={"name": "glm", "formula": "high ~ age", "family": "binomial"}).tables
    script = "for (l in c('logit', 'probit', 'cloglog')) cat(AIC(glm(high ~ age, binomial(l), b)), '')"
    assert_allclose(found["links"].aic, np.array(in_r(book, script), dtype=float), rtol=1e-7)


@pytest.mark.parametrize(("link", "law"), [("logit", "logistic"), ("probit", "norm"), ("cloglog", "gumbel_l")])
def test_standardised_coefficients_are_those_of_a_latent_law_of_variance_one(link, law):
    from scipy import stats

    law, x = getattr(stats, law), np.linspace(-1, 1, 9)
    book = pd.DataFrame({"x": x, "share": law.cdf(law.mean() + law.std() * (0.5 * x - 0.3)), "trials": 100})
    model = {"name": "glm", "formula": "share ~ x", "family": "binomial"}
    found = analyse("compare_links", book, model=model, weights="trials")
    assert found.summary["link"] == link
    assert_allclose(found.tables["coefficients"].query("link == @link").standardised, [-0.3, 0.5], atol=1e-6)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial", "normal"])
def test_the_kullback_divergence_is_the_mean_log_ratio_of_the_two_laws(book, family):
    from scipy import stats

    outcome = {"binomial": "I(claims > 0)", "normal": "age"}.get(family, "claims")
    options = {"formula": f"{outcome} ~ fuel + doors + noise", "family": family}
    options |= {} if family in ("binomial", "normal") else {"exposure": "years"}
    options |= {"theta": 2} if family == "negative_binomial" else {}
    links = ["logit", "cloglog"] if family == "binomial" else ["log", "identity"]
    fits = [create("glm", link=link, **options).fit(book) for link in links]
    law = {
        "poisson": lambda mean: stats.poisson(mean * book.years).pmf(np.arange(30)[:, None]),
        "negative_binomial": lambda mean: stats.nbinom(2, 2 / (2 + mean * book.years)).pmf(np.arange(40)[:, None]),
        "binomial": lambda mean: np.array([mean, 1 - mean]),
        "normal": lambda mean: stats.norm(mean, fits[0].summary()["dispersion"] ** 0.5).pdf(np.c_[-100:200:2]),
    }[family]
    table = analyse("compare_links", book, model={"name": "glm", **options}, links=links).tables["links"]
    expected = stats.entropy(*(law(each.quote(book)) for each in fits)).sum()
    assert_allclose(table.divergence, [0, expected], rtol=1e-5, atol=1e-12)


def test_a_link_that_cannot_be_fitted_is_named_and_left_out(book):
    found = analyse("compare_links", book, model={"name": "glm", "family": "binomial"}, **WORDS)
    assert found.tables["links"].link.tolist() == ["logit", "cloglog"]
    assert "no fit under the probit link" in found.warnings[0]


def test_registered_versions_are_compared_in_their_own_role(book):
    versions = {f"motor-frequency/{at}": create("glm", **WORDS | {"factors": ["fuel"] * at}).fit(book) for at in (0, 1)}
    champion, challenger = versions
    found = analyse("compare_tariffs", Book(book, champions=versions.get), champion=champion, challenger=challenger)
    drop = versions[champion].summary()["deviance"] - versions[challenger].summary()["deviance"]
    assert found.summary["deviance_gain"] == pytest.approx(drop / len(book))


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
        ("compare_tariffs", {"champion": "motor-premium/3"}, "bareme.load"),
        ("compare_links", {"model": "gam"}, "examines a glm"),
        ("residuals", {"model": "xgboost"}, "examines a glm"),
        ("lagged_claims", {"id": "noise"}, "successive periods"),
    ],
)
def test_bad_options_are_named(book, name, options, message):
    with pytest.raises(InputError, match=message):
        analyse(name, book, **WORDS | options)
