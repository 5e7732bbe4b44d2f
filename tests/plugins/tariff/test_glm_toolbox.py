"""The GLM's toolbox against statsmodels, glum, R and identities."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bareme
from bareme import InputError, create
from tests import needs
from tests.plugins.tariff.conftest import in_r

FORMULA = "claims ~ fuel + zone + C(doors) + bands(age, [30, 50]) + noise"


def glm(book, formula=FORMULA, **options):
    return create("glm", formula=formula, **{"exposure": "years", "base": "first"} | options).fit(book)


def peer(book, formula, family, link="Log", **options):
    import statsmodels.api as sm

    law = getattr(sm.families, family)(getattr(sm.families.links, link)())
    return sm.GLM.from_formula(formula, book, family=law, **options)


@pytest.mark.parametrize("criterion", ["aic", "bic", "type3"])
@pytest.mark.parametrize("selection", ["backward", "forward", "stepwise"])
def test_selection_keeps_the_true_factors(large_book, selection, criterion):
    model = glm(large_book.head(20_000), selection=selection, criterion=criterion, significance=0.01)
    assert (
        {"fuel", "age"}
        <= {each.name for each in model.inputs()}
        <= {"fuel", "age", *["noise", "zone", "doors"] * (criterion == "aic")}
    )
    assert model.tables()["selection"].aic.iloc[-1] == pytest.approx(model.summary()["aic"])


def test_backward_selection_type3_and_profiles_are_those_of_r(book):
    start = "m <- glm(claims ~ fuel * zone + age + noise + offset(log(years)), poisson, b);"
    found = in_r(
        book,
        start + "cat(step(m, trace=0)$anova$AIC, '|', drop1(m, test='LRT')$LRT[-1], '|', suppressMessages(confint(m)))",
    )
    path, ratios, bounds = (np.array(part.split(), float) for part in " ".join(found).split("|"))
    formula = "claims ~ fuel * zone + age + noise"
    assert_allclose(glm(book, formula, selection="backward").tables()["selection"].aic, path)
    tables = glm(book, formula, type3=True, intervals="profile").tables()
    assert_allclose(tables["type3"].statistic, ratios, atol=1e-6)
    assert_allclose([*tables["coefficients"].low, *tables["coefficients"].high], bounds, atol=1e-4)


def test_a_kept_term_stays_and_a_dropped_one_is_not_asked_of_a_quote(book):
    model = glm(book, selection="backward", criterion="bic", keep=["noise"])
    model.save("saved")
    assert "noise" in model.summary()["terms"]
    assert_allclose(bareme.load("saved").predict(book.drop(columns="zone")), model.predict(book))


def test_merging_joins_the_levels_that_are_truly_alike(large_book):
    model = glm(
        large_book,
        "amount ~ zone + bands(age, [30, 50])",
        family="gamma",
        claims="claims",
        merge_levels=True,
        significance=0.001,
    )
    assert model.tables()["relativities"].level.tolist() == ["a", "b + c", "<30 + [30,50) + >=50"]
    assert_allclose(model.predict(large_book).severity, large_book.cost, rtol=0.04)


@pytest.mark.parametrize(
    ("ours", "theirs"), [({"family": "quasi_poisson"}, {"scale": "X2"}), ({"errors": "sandwich"}, {"cov_type": "HC0"})]
)
def test_quasi_poisson_and_sandwich_errors_are_those_of_statsmodels(book, ours, theirs):
    expected = peer(book, "claims ~ fuel + age", "Poisson", exposure=book.years).fit(tol=1e-12, **theirs)
    assert_allclose(glm(book, "claims ~ fuel + age", **ours).tables()["coefficients"].se, expected.bse, rtol=1e-6)


@pytest.mark.parametrize("link", ["log", "inverse_squared"])
def test_the_inverse_gaussian_and_its_influence_are_those_of_r(book, link):
    book = book[book.claims == 1]
    model = glm(book, "amount ~ zone + age", family="inverse_gaussian", link=link, exposure=None)
    law = f"inverse.gaussian('{'log' if link == 'log' else '1/mu^2'}')"
    start = f"c({8 if link == 'log' else 2.5e-7}, 0, 0, 0)"
    script = "cat(coef(m), AIC(m), m$null.deviance, hatvalues(m)[1:3], cooks.distance(m)[1:3], rstudent(m)[1:3])"
    expected = in_r(
        book,
        f"m <- glm(amount ~ zone + age, {law}, b, start={start}, epsilon=1e-14); {script}",
    )
    rows, summary = model.influence(book).head(3), model.summary()
    found = [
        *model.tables()["coefficients"].estimate,
        summary["aic"],
        summary["null_deviance"],
        *rows.leverage,
        *rows.cook,
    ]
    assert_allclose(found, np.array(expected[:-3], float), rtol=1e-3)
    assert_allclose(rows.studentised, np.array(expected[-3:], float), rtol=1e-3)


def test_least_squares_and_its_deletion_figures_match_refits(book):
    book = book.head(40).assign(y=lambda rows: rows.age + 9 * rows.noise)
    options = {"family": "normal", "weights": "years", "exposure": None}
    model, without = glm(book, "y ~ age", **options), glm(book[1:], "y ~ age", **options)
    slope, intercept = np.polyfit(book.age, book.y, 1, w=np.sqrt(book.years))
    assert_allclose(model.tables()["coefficients"].estimate, [intercept, slope])
    row, before, after = model.influence(book).iloc[0], model.summary(), without.summary()
    moved = (book.years * (model.predict(book).prediction - without.predict(book).prediction) ** 2).sum()
    assert row.deletion_deviance == pytest.approx(before["deviance"] - after["deviance"])
    assert row.cook == pytest.approx(moved / (2 * before["dispersion"]))
    assert row.studentised == pytest.approx(row.pearson / np.sqrt(after["dispersion"] * (1 - row.leverage)))


def test_anscombe_residuals_follow_their_formula(book):
    rows = glm(book, "claims ~ fuel").influence(book)
    mean = rows.fitted * book.years
    assert_allclose(rows.anscombe, 1.5 * (book.claims ** (2 / 3) - mean ** (2 / 3)) / mean ** (1 / 6))
    assert rows.leverage.sum() == pytest.approx(2)


def test_the_lognormal_mean_allows_for_the_variance():
    costs = pd.DataFrame({"cost": np.exp([1.0, 3, 4, 6]), "zone": list("aabb")})
    predicted = glm(costs, "cost ~ zone", family="lognormal", exposure=None).predict(costs).severity
    assert_allclose(predicted, np.exp(np.array([2, 2, 5, 5]) + 2 / 2))


def test_the_box_cox_exponent_is_recovered_and_saved():
    random = np.random.default_rng(0)
    book = pd.DataFrame({"x": random.uniform(0, 10, 5_000)})
    book["cost"] = random.gamma(50, (2 + book.x) ** 2 / 50)
    glm(book, "cost ~ x", family="gamma", link="box_cox", exposure=None).save("saved")
    model = bareme.load("saved")
    assert model.summary()["exponent"] == pytest.approx(0.5, abs=0.02)
    assert_allclose(model.predict(book).severity, (2 + book.x) ** 2, rtol=0.02)


@pytest.mark.parametrize("l1_share", [0, 0.5, 1])
def test_the_elastic_net_is_that_of_glum(book, l1_share):
    book["age"] = (book.age - 40) / np.sqrt(np.cov(book.age, aweights=book.years, ddof=0))
    features = pd.get_dummies(book[["fuel", "zone"]], drop_first=True, dtype=float).assign(age=book.age)
    other = needs.package("glum").GeneralizedLinearRegressor(
        family="poisson", alpha=0.004, l1_ratio=l1_share, gradient_tol=1e-9
    )
    other.fit(features.to_numpy(), book.claims / book.years, sample_weight=book.years)
    found = glm(book, "claims ~ fuel + zone + age", penalty=0.004, l1_share=l1_share).tables()["coefficients"].estimate
    assert_allclose(found, [other.intercept_, *other.coef_], atol=1e-6)
    assert list(found[1:] == 0) == list(other.coef_ == 0)


def test_an_automatic_lasso_drops_noise_and_keeps_signal(large_book):
    table = glm(large_book, penalty="auto", l1_share=1, criterion="bic").tables()["coefficients"]
    assert table.term[table.estimate.abs() > 0.02].tolist()[1:] == [
        "fuel[petrol]",
        *table.term[table.term.str.contains("age")],
    ]


def test_a_monotone_factor_pools_adjacent_violators():
    book = pd.DataFrame({"step": [1, 2, 3, 4, 5], "claims": [30, 10, 50, 40, 90], "years": [100, 100, 100, 200, 100]})
    model = glm(book, "claims ~ C(step)", monotone={"step": "increasing"}, base="largest")
    assert_allclose(model.predict(book).frequency, [0.2, 0.2, 0.3, 0.3, 0.9], rtol=1e-6)
    assert_allclose(glm(book, "claims ~ step", monotone={"step": "decreasing"}).predict(book).frequency, 220 / 600)


@pytest.mark.parametrize("given", [{"b": 1.5}, {"a": 0.8, "b": 1.2, "c": 1.0}])
def test_fixed_relativities_stay_and_the_rest_balances_around_them(book, given):
    model = glm(book, "claims ~ fuel + zone", fixed={"zone": given})
    table = model.tables()["relativities"].set_index("level")
    assert_allclose(table.relativity[list(given)], list(given.values()))
    assert table.exposure["b"] == pytest.approx(book.years[book.zone == "b"].sum())
    assert_allclose(model.predict(book).expected_claims.groupby(book.fuel).sum(), book.claims.groupby(book.fuel).sum())


def test_the_grid_has_the_intervals_of_statsmodels(book):
    model = glm(book, "claims ~ fuel + zone")
    grid = model.grid()
    expected = peer(book, "claims ~ fuel + zone", "Poisson", exposure=book.years).fit().get_prediction(grid)
    assert_allclose(grid[["low", "high"]], expected.conf_int(), rtol=1e-5)
    assert_allclose(model.interval(grid), grid[["estimate", "low", "high"]])


def test_the_published_pooled_grid():
    """Counts that follow the published coefficients exactly give them back, and so its classes."""
    effects = {
        "sex": {"male": 0, "female": -0.0575},
        "age": {"old": 0, "youngest": 0.6668, "23-30": 0.2547},
        "power": {"low": 0, "high": 0.0508},
        "town": {"small": 0, "medium": 0.0757, "large": 0.2545},
    }
    book = pd.MultiIndex.from_product(map(list, effects.values()), names=effects).to_frame(index=False)
    rate = np.exp(-1.9277 + sum(book[name].map(each) for name, each in effects.items()))

    def grid(years):
        return (
            glm(book.assign(years=years, claims=years * rate), "claims ~ sex + age + power + town")
            .grid()
            .set_index(list(effects))
        )

    reference = ("male", "old", "low", "small")
    unit = grid(1.0).loc[reference]
    classes = grid((np.log(unit.high / unit.estimate) / 1.959964 / 0.0299) ** 2)
    assert_allclose(classes.loc[reference], [0.14548, 0.13721, 0.15425], atol=5e-5)
    assert classes.estimate["male", "youngest", "high", "large"] == pytest.approx(0.38454, abs=5e-5)
    assert classes.estimate["female", "23-30", "low", "medium"] == pytest.approx(0.19113, abs=5e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"zone": {"d": 1.1}}}, "no level 'd'"),
        ({"fixed": {"zone": {"a": 0}}}, "above 0"),
        ({"monotone": {"zon": "increasing"}}, "Did you mean 'zone'"),
        ({"selection": "backward", "keep": ["colour"]}, "'keep' names 'colour'"),
        ({"l1_share": 1}, "there is none"),
        ({"penalty": 1, "type3": True}, "plain likelihood"),
        ({"exponent": 1}, "link=box_cox"),
    ],
)
def test_bad_options_are_named(book, options, message):
    with pytest.raises(InputError, match=message):
        glm(book, **options)
