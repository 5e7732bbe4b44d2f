import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bareme
from bareme.contract import BaremeWarning, InputError, create
from tests.needs import public, r_fit


def losses(shape, size=2_000, seed=0):
    return pd.DataFrame({"cost": stats.genpareto(shape, scale=100).rvs(size, random_state=seed)})


def fit(frame, **options):
    return create("gpd", amount="cost", **options).fit(frame)


def survival(model, amounts):
    return model.predict(pd.DataFrame({"cost": amounts})).survival.to_numpy()


@pytest.mark.parametrize(
    ("name", "data", "amount"),
    [
        ("danish_gpd_10", "danish_fire", "Total"),
        ("danish_gpd_20", "danish_fire", "Total"),
        ("secura_gpd", "secura_re", "Loss"),
    ],
)
def test_the_fit_matches_evd_in_r(name, data, amount):
    expected = r_fit(name)
    found = create("gpd", amount=amount, threshold=expected["threshold"]).fit(public(f"{data}/losses.csv")).summary()
    for key, value in expected.items():
        assert_allclose(found[key], value, 1e-2 if key.endswith("_se") else 1e-4, err_msg=key)


def test_the_fit_matches_coles_on_rainfall():
    """Coles (2001) prints three decimals, from a search that stops a little short of the maximum."""
    rain = public("coles_rain/rain.csv")
    found = create("gpd", amount="rain", threshold=30).fit(rain).summary()
    assert found["exceedances"] == 152
    assert_allclose([found[key] for key in ("shape", "shape_se", "scale_se")], [0.184, 0.101, 0.959], atol=1e-3)
    assert_allclose(found["scale"], 7.442, atol=2e-3)
    assert found["log_likelihood"] >= stats.genpareto.logpdf(rain.rain[rain.rain > 30] - 30, 0.184, scale=7.442).sum()


@given(
    shape=st.floats(-0.3, 2.5, allow_subnormal=False), seed=st.integers(0, 1_000), unit=st.sampled_from([1e-6, 1, 1e6])
)
def test_the_likelihood_is_at_least_that_of_scipy_in_any_unit(shape, seed, unit):
    frame = losses(shape, 300, seed)
    found = fit(frame * unit, threshold=0, limit=1e100).summary()
    ours = stats.genpareto.logpdf(frame.cost, found["shape"], scale=found["scale"] / unit).sum()
    assert ours >= stats.genpareto.logpdf(frame.cost, *stats.genpareto.fit(frame.cost, floc=0)).sum() - 1e-8


def test_claims_at_the_limit_are_censored():
    frame = losses(0.5, 20_000)
    found, below = fit(frame, threshold=0, limit=400).summary(), frame.cost[frame.cost < 400]

    def likelihood(parameters):
        law = stats.genpareto(parameters[0], scale=parameters[1])
        return law.logpdf(below).sum() + (len(frame) - len(below)) * law.logsf(400)

    best = np.array([found["shape"], found["scale"]])
    assert found["censored"] == len(frame) - len(below)
    assert abs(found["shape"] - 0.5) < 3 * found["shape_se"]
    assert_allclose(approx_fprime(best, likelihood, centered=True), 0, atol=1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(best, likelihood))))
    assert_allclose([found["shape_se"], found["scale_se"]], errors, 1e-4)


def test_a_weight_is_a_repeated_claim():
    frame = losses(0.3).assign(times=np.arange(2_000) % 3)
    repeated = fit(frame.loc[frame.index.repeat(frame.times)], quantile=0.8).summary()
    assert fit(frame, quantile=0.8, weights="times").summary() == pytest.approx(repeated)


def test_below_the_threshold_survival_is_that_of_the_claims_heaps_included():
    frame = pd.concat([losses(0.3, 20_000), pd.DataFrame({"cost": np.full(5_000, 120.0)})])
    model = fit(frame, quantile=0.95)
    amounts = np.array([-1, 0, 10, 119.999, 120, 300, model.summary()["threshold"]])
    assert_allclose(survival(model, amounts), [(frame.cost > each).mean() for each in amounts], atol=1e-3)
    assert (np.diff(survival(model, np.geomspace(1e-3, 1e9, 50_000))) <= 0).all()
    assert len(model.experience.amounts) < 500


def test_auto_climbs_above_a_body_that_is_not_pareto():
    """Below 1,000 the claims are heavy-tailed, and above it exponential."""
    cost = losses(1.0, 50_000).cost * 0.3
    frame = pd.DataFrame({"cost": cost.where(cost < 1_000, 1_000 + losses(0, 50_000, 1).cost * 5)})
    auto, fixed = (fit(frame, quantile=each).tables()["return_levels"].amount.iloc[-1] for each in (None, 0.9))
    exact = 1_000 + 500 * np.log(100_000 * 30 / 1_030)
    assert_allclose(auto, exact, 0.05)
    assert fixed > 1.5 * exact
    pure = fit(losses(0.2, 50_000))
    assert pure.summary()["exceedances"] == pytest.approx(10_000, abs=1)
    assert pure.tables()["thresholds"].chosen.iloc[0]


def test_a_saved_tail_is_the_same_tail():
    model, amounts = fit(losses(0.3)), np.geomspace(1, 1e5, 50)
    model.save("tail")
    loaded = bareme.load("tail")
    assert (survival(loaded, amounts) == survival(model, amounts)).all()
    assert loaded.summary() == model.summary()
    assert set(loaded.figures()) >= {"survival", "quantiles", "mean_excess", "discrepancy", "shape", "loading"}


def test_an_infinite_mean_is_announced():
    with pytest.warns(BaremeWarning, match="infinite.*data.limit"):
        assert fit(losses(1.5)).tables()["thresholds"].mean_cost.isna().any()


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (losses(0.3).clip(upper=100), {"threshold": 10}, "no valid GPD maximum.*limit"),
        (losses(0.3), {"threshold": 1e9}, "at least 5 different amounts"),
        (pd.DataFrame({"cost": [5.0] * 100}), {}, "at least 5 different amounts"),
        (pd.DataFrame({"cost": [5.0] * 100}), {"limit": 5}, "below the limit"),
        (losses(0.3), {"threshold": 10, "quantile": 0.9}, "not both"),
        (losses(0.3), {"quantile": 95}, "such as 0.95"),
    ],
)
def test_a_fit_that_would_mean_nothing_says_why(frame, options, message):
    with pytest.raises(InputError, match=message):
        fit(frame, **options)
