"""The default study's price, as a signing actuary would check it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bareme
from bareme.roles.capping import best_cap
from tests.trending.books import World
from tests.world import SMALL_STUDY, small_book

PRICE = ("roles=[frequency,severity,premium]", "capital=false", "split.folds=2", "analyses.one_way=null")
QUICK = (*PRICE, "family=[tariff,large_losses]", "candidates.premium_tail=null")
NO_TREES = ("candidates.frequency_xgboost=null", "candidates.severity_xgboost=null")
SHOPS = ("data.path=shops.csv", "data.name=shops", "data.id=id", "data.claims=claims", "data.amount=cost")
SHOPS += ("data.factors=[deductible,grade,roof]", "data.rating_base=insured")
DEDUCTIBLES = [500, 1_000, 5_000, 25_000]


def shops(by_deductible, severity_by_deductible=(1, 1, 1, 1), size=16_000):
    random = np.random.default_rng(0)
    tier = random.integers(4, size=size)
    book = pd.DataFrame({"id": np.arange(size), "deductible": np.take(DEDUCTIBLES, tier)})
    book["insured"] = random.lognormal(13, 1, size).round(-3) + 1_000
    book["grade"], book["roof"] = (
        random.choice(["low", "mid", "high"], size),
        random.choice(["tile", "thatch"], size, p=[0.7, 0.3]),
    )
    book["claims"] = random.poisson(0.25 * np.take(by_deductible, tier) * np.where(book.grade == "mid", 1.5, 1))
    book["cost"] = (random.gamma(4 * book.claims, 0.0025) * book.insured * np.take(severity_by_deductible, tier)).round(
        2
    )
    book.to_csv("shops.csv", index=False)


def prices(name="shops-premium", **columns):
    quote = {"deductible": 1_000, "grade": "low", "roof": "tile", "insured": 4e5}
    return bareme.load(name).quote(pd.DataFrame(quote | columns))


def test_a_price_that_rises_with_the_deductible_is_a_doubt_until_it_is_forbidden(cli):
    shops([1, 0.9, 0.8, 1.3])
    study = cli("run", *SHOPS, *QUICK, *NO_TREES, "--json").json
    assert "as deductible goes from" in study["warnings"][0]
    assert "'constraints.monotone={deductible:decreasing}'" in Path(study["report"]).read_text("utf-8").replace(
        "&#39;", "'"
    )
    rules = ("constraints.monotone={deductible:decreasing}", "constraints.ordered={grade:[low,mid,high]}")
    rules += ("constraints.fixed={roof:{thatch:1.3}}", "commercial.fixed=25", "commercial.profit=0.1")
    study = cli("run", *SHOPS, *QUICK, *rules, "roles=[frequency,severity,premium,commercial]", "--json").json
    assert study["passed_over"]["frequency_xgboost"] == "cannot obey constraints.ordered"
    assert all(each["gates"]["constraints"] == "passed" for each in study["decisions"])
    assert not any("deductible goes" in each for each in study["warnings"])
    for name in ("shops-frequency", "shops-premium", "shops-commercial"):
        assert (np.diff(prices(name, deductible=DEDUCTIBLES)) <= 1e-9).all()
        assert (np.diff(prices(name, grade=["low", "mid", "high"])) >= -1e-9).all()
    assert np.divide(*prices(roof=["thatch", "tile"])) == pytest.approx(1.3)
    assert np.divide(*prices(insured=[8e5, 4e5])) == pytest.approx(2, rel=0.05)
    charged, pure = (prices(name, insured=[1e5, 1e7]) for name in ("shops-commercial", "shops-premium"))
    assert_allclose(charged, (pure + 25) / 0.9, atol=0.01)
    # Once the constraints are lifted, the champions no longer carry them.
    cli("run", *SHOPS, *QUICK, *NO_TREES, "--json").json  # noqa: B018
    assert np.divide(*prices(grade=["mid", "high"])) > 1.3


def test_a_constraint_binds_the_product_so_a_severity_may_still_rise(cli):
    """The frequency falls to 0.4 and the severity doubles, so the price falls to 0.8, and not to 0.4."""
    shops([1, 0.8, 0.6, 0.4], [1, 1.2, 1.5, 2])
    cli("run", *SHOPS, *QUICK, *NO_TREES, "constraints.monotone={deductible:decreasing}", "--json").json  # noqa: B018
    found = prices(deductible=DEDUCTIBLES)
    assert (np.diff(found) <= 1e-9).all()
    assert_allclose(found / found[0], [1, 0.96, 0.9, 0.8], rtol=0.15)


def test_a_constraint_may_name_a_level_or_a_value_that_a_fold_lacks(cli):
    shops([1, 1, 1, 1], size=2_000)
    book = pd.read_csv("shops.csv")
    book.loc[0, ["grade", "deductible"]] = "top", 100_000
    book.to_csv("shops.csv", index=False)
    rules = ("constraints.ordered={grade:[low,mid,top]}", "constraints.fixed={deductible:{25000:1,100000:0.5}}")
    study = cli("run", *SHOPS, *QUICK, *NO_TREES, *rules, "--json").json
    assert [each["action"] for each in study["decisions"]] == ["promoted"] * 3
    assert np.divide(*prices(deductible=[100_000, 25_000])) == pytest.approx(0.5)
    assert np.divide(*prices(grade=["top", "mid"])) >= 1


def test_the_gate_refuses_a_chosen_model_that_breaks_a_constraint(cli):
    shops([1, 0.9, 0.8, 1.6], size=6_000)
    rule = "constraints.monotone={deductible:decreasing}"
    [decision] = cli("run", *SHOPS, "model=table_tariff", rule, "split.folds=2", "--json").json["decisions"]
    assert decision["action"] == "refused"
    assert "The price rises by" in decision["reason"]
    [decision] = cli("run", *SHOPS, "model=xgboost", rule, "split.folds=2", "--json").json["decisions"]
    assert decision["gates"]["constraints"] == "passed"


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("constraints.monotone={deductable:decreasing}", "Did you mean 'deductible'"),
        ("constraints.monotone={grade:increasing}", "'constraints.ordered={grade:[low,mid,high]}'"),
        ("constraints.monotone={deductible:down}", "The option 'monotone' of constraints"),
        ("constraints.fixed={roof:{straw:1.2}}", "'straw', which no row has in 'roof'"),
        ("data.rating_base=claims", "outcome"),
    ],
)
def test_a_bad_constraint_is_refused_before_any_fit(cli, rule, message):
    shops([1, 1, 1, 1], size=500)
    assert message in cli("run", *SHOPS, *QUICK, rule).refusal


def test_a_black_box_stands_only_where_it_is_surely_better_and_the_cost_of_a_rate_book_is_given(cli):
    random = np.random.default_rng(0)
    book = small_book(9_000).assign(a=random.integers(2, size=9_000), b=random.integers(2, size=9_000))
    book["claims"] = random.poisson(np.where(book.a == book.b, 0.5 + 0.3 * book.a, 0.1) * book.years)
    book.assign(cost=book.claims * random.gamma(2, 500, 9_000)).to_csv("book.csv", index=False)
    options = (
        *QUICK,
        "data.factors=[a,b,fuel,region]",
        "data.protected=null",
        "+candidates.frequency_credibility_tariff.interactions=0",
    )
    decisions = {each["name"]: each for each in cli.study(*options)["decisions"]}
    assert decisions["motor-frequency"]["candidate"] == "frequency_xgboost"
    assert "The best that has one, frequency_" in decisions["motor-frequency"]["reason"]
    assert bareme.load("motor-premium").rate_book() is not None, "Its stand-in finds the pair, and so ties."
    study = cli.study(*options, "constraints.rate_book=true")
    assert study["passed_over"]["frequency_xgboost"] == "has no rate book"
    assert bareme.load("motor-frequency").rate_book() is not None


def test_a_released_label_is_fitted_when_it_is_promoted(cli):
    options = ("roles=[frequency]", "family=[tariff]", "analyses.one_way=null", *NO_TREES)
    study = cli.study(*options)
    assert [each["candidate"] for each in study["leaderboard"]] == ["frequency_credibility_tariff", "frequency_flat"]
    assert cli("promote", "motor-frequency", "frequency_table_tariff", "--json").json["version"] == 2
    assert bareme.load("motor-frequency").name == "table_tariff"
    small_book(seed=2).to_csv("book.csv", index=False)
    assert "The book has changed since its last study" in cli("promote", "motor-frequency", "frequency_glm").refusal
    for asked, label in (
        ("+candidates.frequency_glm.family=quasi_poisson", "frequency_glm"),
        ("standby=null", "frequency_table_tariff"),
    ):
        assert label in [each["candidate"] for each in cli.study(*options, asked)["leaderboard"]]


def one_claim_book(size, seed, times):
    random = np.random.default_rng(seed)
    book = pd.DataFrame({"id": np.arange(size), "age": random.integers(18, 80, size)})
    book["true"] = 0.12 * np.exp(-0.01 * (book.age - 45))
    claims = pd.DataFrame({"id": np.repeat(book.id.to_numpy(), random.poisson(book.true))})
    claims["cost"] = random.gamma(2, 750, len(claims)) + 1
    claims.loc[seed % len(claims), "cost"] = times * claims.cost.sum()
    return book, claims


@given(size=st.integers(200, 3_000), seed=st.integers(0, 1_000), times=st.floats(1, 1e4))
def test_the_cap_does_not_follow_one_claim_however_large(size, seed, times):
    books = (
        bareme.assemble(*one_claim_book(size, seed, each), id="id", amount="cost", factors=["age"])
        for each in (1, times)
    )
    caps = list(map(best_cap, books))
    assert caps[0] == caps[1] < 10_000


@pytest.mark.parametrize("held_out", [False, True])
def test_one_claim_as_large_as_all_the_others_is_spread_wherever_it_falls(cli, held_out):
    from bareme.data.splitting import Split

    for seed in range(50):
        book, claims = one_claim_book(3_000, seed, 1)
        whole = bareme.assemble(book, claims, id="id", amount="cost")
        if Split().settled(whole).held_out(whole)[claims.id[claims.cost.idxmax()]] == held_out:
            break
    words = {"id": "id", "amount": "cost", "factors": ["age"], "name": "motor"}
    study = bareme.run(book, claims, overrides=[*QUICK, *NO_TREES], **words)
    ratio = study.champions["premium"].quote(book) / book.true
    assert ratio.max() / ratio.median() < 1.5


def test_a_first_study_does_not_advise_releasing_what_no_one_holds(cli):
    for seed in range(3):
        small_book(300, seed).to_csv("book.csv", index=False)
        study = cli.study(*SMALL_STUDY, "capital=false", f"data.name=book{seed}", "gates.flat.refuse=false")
        assert not any("Release those" in each for each in study["warnings"])


def test_the_level_stated_is_the_level_charged_and_an_unedited_import_scores_as_its_version(cli):
    policies, claims = World(policies=4_000, inflation=0.08).files()
    policies.to_csv("policies.csv", index=False), claims.to_csv("claims.csv", index=False)
    words = "path=policies.csv claims_path=claims.csv name=motor id=id amount=cost date=start factors=[young,fuel]"
    study = (
        "run",
        *(f"data.{each}" for each in words.split()),
        *SMALL_STUDY,
        "split.folds=2",
        "capital=false",
        "--json",
    )
    untrended = cli(*study, "trend.frequency=none", "trend.severity=none").json["pricing"]["statement"]
    charged = cli(*study, "roles=[commercial]", "commercial.profit=0.05", "trend.severity=0.08").json["pricing"]
    assert charged["statement"] == untrended
    assert "motor-commercial/1 is not at this study's level" in charged["doubts"][0]
    cli("export", "motor-premium", "--out", "rates.xlsx")
    imported = cli("import", "rates.xlsx", "--name", "motor", "--json").json
    assert imported["changes"] == []
    assert imported["metrics"] == imported["champion_metrics"]
    assert cli("promote", "motor-premium", imported["run_id"], "--json").json["action"] == "promoted"


def test_what_new_business_pays_to_restore_the_limits_is_said_first(cli):
    book = small_book()
    book.assign(expiring=np.where(book.id % 2, 250.0, np.nan)).to_csv("book.csv", index=False)
    terms = ("commercial.expiring=expiring", "commercial.max_increase=0.1", "commercial.restore=true")
    study = cli.study(*SMALL_STUDY, "capital=false", *terms)
    review = study["analyses"]["rate_review"]["summary"]
    factor = bareme.load("motor-commercial").restoring_factor
    assert f"new business pays {factor - 1:.0%} over" in study["warnings"][0]
    assert next(iter(review.items())) == ("restoring_factor", pytest.approx(factor))
    assert review["cost_of_limits_share"] == pytest.approx(1 - 1 / factor)
