import subprocess
import sys

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from bareme.capital.assumptions import Assumptions
from bareme.capital.claims import claim_law
from bareme.capital.runner import run_scr
from bareme.capital.streams import poisson
from bareme.contract import Book, Columns, InputError, create
from tests.capital.stand_ins import flat, known

GAMMA = stats.gamma(2, scale=500)
PARETO = stats.genpareto(0.7, scale=500)
BOOK = Book(pd.DataFrame({"years": np.full(200, 0.5)}), Columns(exposure="years"))


def champions(law=GAMMA, claims=50, cap=3_000, limit=None):
    """Champions that agree on `law`, and expect `claims` claims of BOOK."""
    severity = integrate.quad(law.sf, 0, cap or limit or np.inf)[0]
    return {
        "frequency": flat("frequency", claims / 100),
        "severity": flat("severity", severity, cap=cap, limit=limit),
        "tail": known(law),
    }


def fft_quantile(law, claims, span, limit=np.inf, size=2**20):
    """The 99.5% quantile of a compound Poisson sum, tilted against wrap-around (Grübel and Hermesmeier 1999)."""
    edges = (np.arange(size) + 0.5) * span / size
    masses = np.diff(np.where(edges < limit, law.cdf(edges), 1), prepend=0)
    tilt = np.exp(-20 * np.arange(size) / size)
    total = np.fft.irfft(np.exp(claims * (np.fft.rfft(masses * tilt) - 1))) / tilt
    return np.argmax(total.cumsum() >= 0.995) * span / size


@pytest.mark.parametrize(
    ("law", "claims", "cap", "limit", "span"),
    [
        (GAMMA, 3, 3_000, None, 1e5),
        (GAMMA, 5_000, 3_000, None, 1e7),
        (GAMMA, 50, None, None, 1e6),
        (stats.lognorm(1.5, scale=800), 300, 20_000, None, 1e7),
        (PARETO, 200, 10_000, None, 1e7),
        (stats.genpareto(1.2, scale=500), 200, 10_000, 500_000, 1e7),
    ],
)
def test_the_quantile_agrees_with_an_fft(law, claims, cap, limit, span):
    found = run_scr(BOOK, champions(law, claims, cap, limit), Assumptions(years=400_000)).summary
    mean = claims * (integrate.quad(law.sf, 0, limit, limit=200)[0] if limit else law.mean())
    assert_allclose(found["mean_loss"], mean, 1e-4)
    exact = fft_quantile(law, claims, span, limit or np.inf) - mean
    assert abs(found["scr"] - exact) < found["scr_high"] - found["scr_low"] < 0.1 * exact


def test_the_interval_holds_the_exact_capital_about_95_times_in_100():
    exact, models = fft_quantile(PARETO, 20, 1e7) - 20 * PARETO.mean(), champions(PARETO, 20)
    runs = [run_scr(BOOK, models, Assumptions(years=10_000, seed=seed)).summary for seed in range(100)]
    assert 90 <= sum(each["scr_low"] <= exact <= each["scr_high"] for each in runs) <= 99


@pytest.mark.parametrize("mean", [0.2, 9.9, 10, 47.5, 30_000])
def test_counts_are_poisson(mean):
    counts, state = np.empty(30_000), 1
    for draw in range(len(counts)):
        counts[draw], state = poisson(float(mean), np.uint64(state))
    values = np.unique(counts)
    gaps = np.searchsorted(np.sort(counts), values, "right") / len(counts) - stats.poisson.cdf(values, mean)
    assert np.abs(gaps).max() < 1.63 / np.sqrt(len(counts))


def test_the_number_of_threads_changes_nothing_and_the_seed_does():
    def run(seed):
        return run_scr(BOOK, champions(), Assumptions(years=5_000, seed=seed)).summary

    threaded, threads = run(0), numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert run(0) == threaded
    finally:
        numba.set_num_threads(threads)
    assert run(1)["scr"] != threaded["scr"]


@pytest.mark.parametrize("severity", [500, 1_000, 2_000])
def test_no_claim_counts_twice_whatever_the_severity(severity):
    law = claim_law(severity, 3_000, known(GAMMA), None)
    assert law.costs.max() < 3_000
    assert_allclose(law.chances.sum() + law.large.chance, 1)
    assert_allclose(law.attritional_cost + 3_000 * GAMMA.sf(3_000), severity)


def test_the_mean_is_the_premium_even_where_counted_claims_have_no_cost():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"risk": random.uniform(0.5, 1.5, 20_000), "years": random.uniform(0.2, 1, 20_000)})
    frame["claims"] = random.poisson(0.2 * frame.risk * frame.years)
    frame["amount"] = frame.claims * random.lognormal(6, 1, len(frame)) * (random.random(len(frame)) < 0.7)
    words = {"exposure": "years", "claims": "claims", "amount": "amount"}
    parts = {
        "frequency": flat("frequency", 0.2, factors=["risk"]),
        "severity": flat("severity", 600, cap=2_000, factors=["risk"]),
        "tail": create("gpd", **words).fit(frame),
    }
    premium = create("premium", **parts, **words).fit(frame).predict(frame).earned_premium.sum()
    found = run_scr(Book(frame, Columns(**words)), parts, Assumptions()).summary
    assert_allclose(found["mean_loss"], premium, 1e-9)
    assert_allclose(found["simulated_mean"], premium, 5e-4)


def test_the_standard_formula_is_three_sigma_times_the_volume():
    def run(book, **options):
        return run_scr(book, champions(), Assumptions(years=1_000, **options))

    priced = Book(BOOK.policies.assign(paid=500.0), Columns(exposure="years", premium="paid"))
    assert_allclose(run(priced).summary["standard_formula"], 3 * 0.10 * 100_000)
    assert_allclose(run(priced, non_proportional=True).summary["standard_formula"], 3 * 0.08 * 100_000)
    assert_allclose(run(priced, segment="credit_suretyship", volume=20).summary["standard_formula"], 3 * 0.19 * 20)
    unpriced = run(BOOK)
    assert_allclose(unpriced.summary["volume"], 50 * 1_000 / 0.75, 1e-5)
    assert any("stand-in" in each for each in unpriced.warnings)


@pytest.mark.parametrize(
    ("dates", "claims"),
    [
        ([2023, 2024, 2024, 2022], 1.0),
        (["2023", "2024", "2024", "2022"], 1.0),
        (["2023-01-01", "2024-01-01", "2024-01-01", "2024-01-01"], 1.5),
        (pd.to_datetime(["2023-07-01", "2023-12-01", "2024-03-01", "2024-06-30"]), 2.0),
    ],
)
def test_only_the_latest_year_is_simulated(dates, claims):
    book = Book(pd.DataFrame({"when": dates}), Columns(date="when"))
    assert run_scr(book, champions(), Assumptions(years=1_000)).summary["expected_claims"] == claims


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"tail": None}, "needs a tail champion.*bareme run"),
        ({"tail": known(stats.genpareto(1.1, scale=200))}, "infinite.*data.limit"),
        ({"severity": flat("severity", 10, cap=3_000)}, "disagree"),
        ({"severity": flat("frequency", 1)}, "in the role 'severity'"),
    ],
)
def test_champions_that_cannot_give_a_capital_are_refused(changed, message):
    with pytest.raises(InputError, match=message):
        run_scr(BOOK, champions() | changed, Assumptions())


@pytest.mark.parametrize(
    "given", [{"years": 10}, {"seed": -1}, {"segment": "motor"}, {"volume": 0}, {"loss_ratio": 75}]
)
def test_a_bad_assumption_is_named(given):
    with pytest.raises(InputError, match=f"scr.{next(iter(given))}"):
        Assumptions(**given)


def test_the_assumptions_import_no_numba():
    code = "import sys, bareme.capital.assumptions; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
