import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import bareme
from bareme.contract import BaremeWarning, InputError, create
from bareme_plugins.large_losses.counts.arima import Decomposition, Forecaster, stationarity
from bareme_plugins.large_losses.counts.regression import Regression, draw_counts
from bareme_plugins.large_losses.credibility.classical import full_standard
from tests.needs import public
from tests.plugins.large_losses.worlds import files, joined


def cells(theta, size=400):
    random = np.random.default_rng(0)
    x, offset = np.column_stack([np.ones(size), random.normal(size=size)]), random.normal(1, 0.7, size)
    return x, draw_counts(np.exp(offset + x @ [0.2, 0.5]), theta, random).astype(float), offset


def test_the_poisson_fit_and_its_residuals_match_statsmodels():
    x, y, offset = cells(None)
    ours, theirs = Regression.fit(x, y, offset, mixed=False), sm.GLM(y, x, sm.families.Poisson(), offset).fit(tol=1e-12)
    assert_allclose(ours.beta, theirs.params)
    assert_allclose(ours.covariance, theirs.cov_params(), 1e-5)
    found, h = ours.residuals(), theirs.get_hat_matrix_diag()
    assert_allclose(found.iloc[:, :3].T, [theirs.resid_pearson, theirs.resid_deviance, h], 1e-5)
    rd, rp = theirs.resid_deviance / np.sqrt(1 - h), theirs.resid_pearson / np.sqrt(1 - h)
    assert_allclose(found.jackknife, np.sign(rp) * np.sqrt((1 - h) * rd**2 + h * rp**2), 1e-5)
    assert_allclose([ours.goodness()["aic"], ours.goodness()["bic"]], [theirs.aic, theirs.bic_llf])


def test_the_negative_binomial_fit_matches_statsmodels():
    x, y, offset = cells(2.0, 4_000)
    ours = Regression.fit(x, y, offset, mixed=True)
    theirs = sm.NegativeBinomial(y, x, offset=offset).fit([0.2, 0.5, 0.5], method="newton", disp=False)
    assert_allclose([*ours.beta, 1 / ours.theta], theirs.params, 1e-5)
    assert_allclose(ours.goodness()["aic"], theirs.aic)
    assert_allclose(
        ours.goodness()["deviance"], sm.families.NegativeBinomial(alpha=1 / ours.theta).deviance(y, ours.means)
    )
    assert_allclose(ours.theta, 2, 0.2)


@pytest.mark.parametrize(("statistic", "df", "p_value"), [(138_178, 29, 0), (39.9, 28, 0.0675)])
def test_the_worked_chi_square_tests(statistic, df, p_value):
    size = df + 1
    counts = np.full(size, 100 + np.sqrt(100 * statistic / size))
    found = Regression(np.ones((size, 1)), counts, np.zeros(size), np.log([100]), np.inf).goodness()
    assert_allclose([found["pearson"], found["df"], found["pearson_p"]], [statistic, df, p_value], atol=5e-5)


@pytest.mark.parametrize(("theta", "aic", "bic"), [(np.inf, 647_138, 647_154.9), (2.0, 633_585, 633_605.3)])
def test_the_worked_criteria_of_five_terms_on_217_cells(theta, aic, bic):
    x = np.random.default_rng(0).normal(size=(217, 5))
    found = Regression(x, np.ones(217), np.zeros(217), np.zeros(5), theta).goodness()
    assert found["bic"] - found["aic"] == pytest.approx(bic - aic, abs=0.05)


def test_the_worked_two_sided_99_percent_quantile():
    assert 0.05 * np.sqrt(full_standard(0.05, 0.99)) == pytest.approx(2.5758, abs=5e-5)


@pytest.mark.parametrize("how", ["cases", "residuals"])
def test_each_bootstrap_gives_the_standard_errors(how):
    fit = Regression.fit(*cells(None), mixed=False)
    assert_allclose(
        fit.resampled(how, 400, np.random.default_rng(0)).std(axis=0), np.sqrt(np.diag(fit.covariance)), 0.2
    )


def test_partners_of_different_sizes_do_not_prove_overdispersion():
    found = bareme.analyse("large_claim_counts", joined(*files(spread=1e6)), draws=300)
    poisson = found.tables["laws"].query("law == 'poisson'").set_index("mean").p_value
    assert poisson["one for all"] < 1e-6 and poisson["the GLM's"] > 0.01
    assert found.summary["law"] == "poisson" and found.summary["covered"] >= 0.9
    held = found.tables["held_out"].nlargest(20, "expected")
    assert (held.cases_count_high - held.cases_count_low > 2 * (held.cases_mean_high - held.cases_mean_low)).all()


def test_the_glm_balances_by_product_and_a_product_with_no_large_claim_is_not_free():
    panel, claims = files()
    panel = pd.concat([panel, panel[:1].assign(line="boat")], ignore_index=True)
    with pytest.warns(BaremeWarning, match="boat has no large claim"):
        model = create("count_glm", covariates=["product", "policies"]).fit(joined(panel, claims))
    expected = model.predict(panel).expected_claims.groupby(panel.line).sum()
    assert_allclose(expected["car"], (claims.query("line == 'car'").cost > 100).sum(), 0.01)
    assert expected["boat"] > 1
    with pytest.raises(InputError, match="'van'.*never saw"):
        model.predict(panel.assign(line="van"))


def test_trend_season_and_order_are_found_and_the_interval_widens():
    random, months = np.random.default_rng(1), np.arange(960)
    noise = sm.tsa.ArmaProcess([1, -0.7]).generate_sample(960, distrvs=random.standard_normal)
    counts = 20 + 0.05 * months + 3 * (months % 12 == 0) + noise
    parts, model = Decomposition.of(counts), Forecaster.fit(counts, None, None, 1)
    assert_allclose([parts.slope, parts.season[0] - parts.season[1:].mean()], [0.05, 3], 0.2)
    assert model.order == (1, 0) and model.tests()["ljung_box_p"] > 0.05
    assert stationarity(counts - parts.at(months))["stationary"] and not stationarity(counts)["stationary"]
    ahead = model.forecast(12, 2.58)
    assert_allclose((ahead.high - ahead.forecast).iloc[[0, -1]], 2.58 * np.array([1, 1 / np.sqrt(0.51)]), 0.15)
    e, n = model.residuals - model.residuals.mean(), 960
    q = n * (n + 2) * sum((e[h:] @ e[:-h] / (e @ e)) ** 2 / (n - h) for h in range(1, 13))
    assert_allclose(model.tests()["ljung_box_p"], stats.chi2(11).sf(q))


def test_the_plain_seasonal_model_repeats_last_year_with_its_drift():
    counts = np.random.default_rng(0).poisson(10, 60) + np.arange(60) / 4
    ahead = Forecaster.fit(counts, 0, [0, 0], 0).forecast(12, 2.58)
    assert_allclose(ahead.forecast, counts[-12:] + (counts[12:] - counts[:-12]).mean(), 1e-3)


def test_the_series_of_the_danish_losses_counts_empty_months():
    losses = public("danish_fire/losses.csv")
    found = bareme.analyse("large_claim_series", losses, amount="Total", date="Date", cap=10, longest=1)
    assert (found.summary["months"], found.summary["large_claims"]) == (132, 109)
    assert found.tables["forecast"].low.min() == 0
    assert any("not Normal" in each for each in found.warnings)
    with pytest.raises(InputError, match="36 months"):
        bareme.analyse("large_claim_series", losses[:300], amount="Total", date="Date", cap=10)


def test_one_partner_gets_its_own_series(partners):
    found = bareme.analyse("large_claim_series", partners, only_partner="B00", longest=0)
    assert found.summary["sarima"] == "SARIMA(0,1,1)(0,1,0,12)"
    assert found.summary["large_claims"] == (partners.losses.query("broker == 'B00'").cost > 100).sum()
