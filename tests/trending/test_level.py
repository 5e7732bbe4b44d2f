"""Development and trend, against worked values and books with known laws."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bareme
from bareme import InputError
from bareme.contract import by_claim
from bareme.stats.ladder import link_ratios
from bareme.stats.margins import SETTLED
from bareme.trending.assessing import Assessment
from bareme.trending.exhibits import periods_table
from bareme.trending.options import TimeOptions
from bareme.trending.restating import restate
from bareme.trending.timeline import Timeline
from tests.trending.books import WORDS, World, heavy_tailed, premium_on, priced, two_covers


def options(**sections):
    return TimeOptions.of(sections)


def cells(frequencies, severities=None, exposure=20_000, **words):
    """One row a year from 2019, with exactly these figures."""
    claims = np.round(exposure * np.array(frequencies))
    rows = pd.DataFrame({"year": 2019 + np.arange(len(claims)), "years": float(exposure), "n": claims})
    rows["cost"] = claims * np.array(severities or [1_000] * len(claims))
    return bareme.assemble(rows, **{"exposure": "years", "claims": "n", "amount": "cost", "date": "year"} | words)


def level_of(book, **sections):
    """The frequency and the severity that a flat model learns from the restated book."""
    restated = restate(book, Assessment.of(book, options(**sections)).level)
    claims = restated.values("claims").sum()
    return claims / restated.values("exposure").sum(), restated.values("amount").sum() / claims


def test_the_worked_development():
    reports = {2021: [80, 15, 5], 2022: [88, 16], 2023: [96]}
    claims = [
        (year, f"{year}-07-01", f"{year + delay}-12-31", 100.0)
        for year, counts in reports.items()
        for delay, count in enumerate(counts)
        for _ in range(count)
    ]
    losses = pd.DataFrame(claims, columns=["year", "happened", "told", "cost"])
    policies = pd.DataFrame({"year": list(reports), "years": 1_000.0})
    words = {"exposure": "years", "amount": "cost", "date": "year", "occurred": "happened", "reported": "told"}
    periods = periods_table(Assessment.of(bareme.assemble(policies, losses, key="year", **words), options()))
    assert_allclose(1_000 * periods.developed_frequency, [100, 109.4737, 119.6992], atol=5e-5)
    triangle = np.array([[80, 95, 100], [88, 104, np.nan], [96, np.nan, np.nan]])
    assert_allclose(link_ratios(triangle), [1.184524, 1.052632], atol=5e-7)


@pytest.mark.parametrize(("written_over", "severity"), [(0, 1_253.74), (12, 1_289.86)])
def test_the_worked_trend(written_over, severity):
    book = cells([0.1] * 4, [1_000, 1_060, 1_110, 1_190])
    sections = {"trend": {"shrink": False}, "period": {"written_over": written_over}}
    assert Assessment.of(book, options(**sections)).level.severity.rate == pytest.approx(0.058439, abs=5e-7)
    assert level_of(book, **sections) == pytest.approx((0.1, severity), rel=2e-5)


@pytest.mark.parametrize(
    "world",
    [
        World(1, 40_000, inflation=0.07, frequency_trend=-0.02, mix=0.04),
        World(2, 40_000, valuation=5.5, delay=1.0, renewing=True),
        World(3, 40_000, valuation=4.75, inflation=0.04),
    ],
)
def test_the_price_is_that_of_next_year(world):
    """The deviation over such books is 0.04, and their observed level is about 0.77."""
    premium, pricing = priced(world.book())
    rows = world.next_year()
    assert premium.quote(rows).mean() == pytest.approx(world.true_cost(rows).mean(), rel=0.1)
    assert pricing.price == pytest.approx(premium.quote(rows).mean(), rel=0.005)
    assert pricing.bridge.cost_a_year.iloc[0] < 0.85 * pricing.price
    assert premium.rate_book().rates(rows[:50]) == pytest.approx(premium.quote(rows[:50]))


def test_a_change_of_mix_is_not_taken_for_a_trend():
    book = World(4, inflation=0, delay=0, mix=0.12).book()
    rated, unrated = (Assessment.of(each, options()).level for each in (book, book.named(factors=None)))
    assert abs(rated.frequency.rate) < 0.01
    assert unrated.frequency.rate > 0.06


@pytest.mark.parametrize(
    ("frequencies", "fault"),
    [
        ([0.67, 0.66, 0.36, 0.15], "scatters"),
        ([0.2, 0.2, 0.2, 0.15, 0.15, 0.15], "breaks by -25% in 2022"),
        ([0.2, 0.14, 0.1, 0.07], "too steep"),
        ([0.2, 0.2, 0.2, 0.2, 0.2, 0.17], "2024 looks incomplete"),
        ([0.2, 0.1], "too steep"),
    ],
)
def test_a_break_is_held_and_explained(frequencies, fault):
    book = cells(frequencies)
    [doubt] = Assessment.of(book, options()).level.doubts()
    assert fault in doubt
    assert "trend.periods" in doubt
    assert level_of(book)[0] == pytest.approx(np.mean(frequencies), rel=0.005)


def test_following_the_advice_settles_a_break():
    book = cells([0.67, 0.66, 0.36, 0.15])
    assert Assessment.of(book, options(trend={"periods": [2021]})).level.doubts() == []
    assert level_of(book, trend={"periods": [2021]})[0] == pytest.approx(0.36, rel=0.002)
    assert Assessment.of(book, options(trend={"frequency": 0.02})).level.doubts() == []


def test_two_years_are_held_without_alarm():
    level = Assessment.of(cells([0.1, 0.104]), options()).level
    assert (level.frequency.basis, level.doubts()) == ("held", [])
    assert "level of the book's own data" in level.statement()


@given(st.floats(-0.1, 0.2), st.integers(1, 6), st.sampled_from([0, 6, 12]))
def test_a_given_rate_runs_from_the_middle_of_each_year_to_that_of_the_cover(rate, years, written_over):
    book = cells([0.1] * years, [1_000 * (1 + rate) ** each for each in range(years)])
    severity = level_of(book, trend={"severity": rate}, period={"written_over": written_over})[1]
    assert severity == pytest.approx(1_000 * (1 + rate) ** (years + written_over / 24))


def test_indexed_costs_are_not_trended_twice():
    severities = [1_000 * 1.05**each for each in range(5)]
    for reference in (None, 2020):
        book = cells([0.1] * 5, severities, inflation=0.05, reference_year=reference)
        assert level_of(book)[1] == pytest.approx(1_000 * 1.05**5)
    pd.DataFrame({"year": range(2019, 2025), "index": [*severities, 1_500]}).to_csv("index.csv", index=False)
    assert level_of(cells([0.1] * 5, severities, index_path="index.csv"))[1] == pytest.approx(1_500)


def test_a_limit_does_not_move_with_the_trend():
    book = cells([0.1] * 3, [900, 900, 900], limit=1_000)
    restated = restate(book, Assessment.of(book, options(trend={"severity": 0.2})).level)
    assert set(by_claim(restated).observed) == {1_000}


def test_factors_on_costs_are_shared_between_counts_and_severity():
    book = cells([0.1, 0.1, 0.1, 0.1 / 1.1**0.5, 0.1 / 1.44**0.5], [1_000, 1_000, 1_000, 1_000 / 1.1**0.5, 1_000 / 1.2])
    frequency, severity = level_of(book, development={"factors": [1.44, 1.1]}, trend={"severity": "none"})
    assert (frequency, severity) == pytest.approx((0.1, 1_000), rel=0.002)


@pytest.mark.parametrize(("valuation", "factor"), [("2024-06-30", 1.041), ("2024-09-30", 1.027), ("2024-12-31", 1.02)])
def test_a_factor_at_twelve_months_stands_for_a_delay_and_not_for_a_share_of_the_year(valuation, factor):
    """A factor of 1.02 is a mean delay of a week, which half a year's claims lack twice as much of."""
    elapsed = pd.Timestamp(valuation).day_of_year / 366
    rows = pd.DataFrame({"start": ["2023-01-01", "2024-01-01"], "years": [1e4, 1e4 * elapsed]})
    rows = rows.assign(n=0.1 * rows.years.round(-1), cost=100 * rows.years.round(-1))
    book = bareme.assemble(rows, exposure="years", claims="n", amount="cost", date="start", valuation=valuation)
    periods = periods_table(Assessment.of(book, options(development={"factors": [1.02]})))
    developed = periods.developed_frequency * periods.developed_severity / (periods.frequency * periods.severity)
    assert_allclose(developed, [1, factor], atol=0.003)


def test_late_claims_go_to_the_cover_that_has_them():
    found = []
    for seed in range(3):
        book, rows = two_covers(seed, policies=60_000)
        premium, pricing = priced(book)
        totals = rows.assign(price=premium.quote(rows)).groupby("cover")[["price", "true_cost"]].sum()
        found.append([*(totals.price / totals.true_cost), premium.price_level.severity.rate])
    assert_allclose(np.mean(found, axis=0)[:2], 1, atol=0.04)
    assert np.mean(found, axis=0)[2] == pytest.approx(0.04, abs=0.008)
    assert "where cover is basic" in pricing.remarks[1]
    premium.save("premium")
    assert bareme.load("premium").price_level == premium.price_level


def test_a_book_with_one_pace_is_developed_whole():
    assert not any(Assessment.of(World(seed).book(), options()).level.development.segments for seed in range(5))


def test_one_huge_late_claim_does_not_develop_the_others():
    policies, claims = World(policies=5_000).files()
    late = claims.index[(claims.reported.dt.year > claims.occurred.dt.year) & (claims.occurred.dt.year == 2021)][0]
    shares = []
    for cost in (1e6, 1e9):
        claims.loc[late, "cost"] = cost
        book = bareme.assemble(policies, claims, occurred="occurred", reported="reported", **WORDS)
        shares.append(Assessment.of(book, options()).level.development.costs[0])
    assert shares[0] == shares[1] > 0.65


def test_a_triangle_develops_only_the_same_kind_of_amounts():
    with pytest.raises(InputError, match="paid amounts cannot develop incurred"):
        options(development={"claims": "incurred", "triangle": "paid"})
    book = cells([0.1] * 3, [1_000, 1_000, 500])
    triangle = pd.DataFrame({"origin": [1, 1, 1, 2, 2, 3], "development": [1, 2, 3, 1, 2, 1]})
    book.tables["triangle"] = triangle.assign(cumulative=[5.0, 10, 10, 6, 12, 7])
    sections = {"development": {"claims": "paid", "triangle": "paid"}, "trend": {"severity": "none"}}
    assert np.prod(level_of(book, **sections)) == pytest.approx(100)
    assert Assessment.of(book, options()).level.development.basis == "none"


@pytest.mark.parametrize(
    ("start", "years", "earned"),
    [(2024, 1.0, 0.5), (2024, 0.5, 0.5), ("2024-04-01", 1.0, 0.25), ("2024-04-01", 0.25, 0.25), (202406, 40.0, 40.0)],
)
def test_exposure_after_the_valuation_is_not_earned(start, years, earned):
    earlier = {2024: 2023, 202406: 202405}.get(start, "2023-02-11")
    rows = pd.DataFrame({"start": [earlier, start], "years": [max(years, 1), years], "n": 1})
    book = bareme.assemble(rows, exposure="years", claims="n", date="start", valuation="2024-06-30")
    assert Timeline.of(book).earned[1] * years == pytest.approx(earned, abs=0.005)


def test_years_of_writing_are_recognised_by_their_claims():
    policies, claims = World(5, renewing=True, delay=0, inflation=0).files()
    policies["start"] = policies.start.dt.year
    book = bareme.assemble(policies, claims, **WORDS, occurred="occurred")
    periods = periods_table(Assessment.of(book, options()))
    assert periods.exposure.iloc[-1] == pytest.approx(10_000, rel=0.01)
    assert periods.frequency.iloc[-1] == pytest.approx(periods.frequency.iloc[0], rel=0.1)


def test_an_earlier_valuation_forgets_what_came_after():
    later = World(6, 3_000).book(valuation="2022-12-31")
    then = World(6, 3_000, valuation=5).book(valuation="2022-12-31")
    assert level_of(later) == pytest.approx(level_of(then), rel=SETTLED)


def test_an_option_that_needs_dates_is_refused_without_them():
    with pytest.raises(InputError, match="trend.severity needs to know when"):
        Assessment.of(cells([0.1], date=None), options(trend={"severity": 0.05}))
    dated = cells([0.1], date="when", derive={"when": "2024"})
    assert level_of(dated, trend={"severity": 0.05})[1] == pytest.approx(1_050)


def test_a_premium_on_few_dear_claims_balances_by_the_factor_that_drives_them():
    """On one such book a level's mean cost errs by 0.12, so over eight by 0.04."""
    totals = 0
    for seed in range(8):
        policies, claims = heavy_tailed(seed)
        book = bareme.assemble(policies, claims, id="id", exposure="years", amount="cost", factors=["vehicle", "fuel"])
        totals += (
            policies.assign(price=premium_on(book).quote(policies)).groupby("vehicle")[["true_cost", "price"]].sum()
        )
    assert_allclose(totals.true_cost / totals.price, 1, atol=0.12)
