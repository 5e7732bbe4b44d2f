"""What holds for every learner under every resampler."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bareme
from bareme import create
from bareme.contract import InputError
from bareme.stats.classification import Ranking
from tests import needs
from tests.plugins.occurrence.books import LEARNERS, MOTOR, OTHERS, RESAMPLERS, SURETY, motor, settings, surety

pytestmark = pytest.mark.filterwarnings("ignore::bareme.contract.BaremeWarning")

BOOKS = {
    "surety": (surety, SURETY),
    "australia": (
        lambda: needs.public("aus_datacar/policies.parquet"),
        {"claims": "numclaims", "exposure": "exposure", "factors": ["veh_value", "veh_body", "area", "agecat"]},
    ),
    "belgium": (
        lambda: needs.public("be_mtpl97/policies.parquet"),
        {"target": "amount > 10000", "exposure": "expo", "factors": ["coverage", "ageph", "bm", "fuel"]},
    ),
}


def grid(train, words):
    for learner, resampler in itertools.product(LEARNERS, RESAMPLERS):
        yield create(learner, resampler=resampler, **settings(learner), **words).fit(train)


@pytest.mark.parametrize("name", BOOKS)
def test_every_pair_of_the_grid_expects_the_claims_of_held_out_rows(name):
    """Every fourth row of each class is held out, so chance gives the hold-out no more claims than its share."""
    book, words = BOOKS[name][0](), BOOKS[name][1]
    observed = pd.Series(create("logit", **words).sample(book).observed)
    held = observed.groupby(observed).cumcount() % 4 == 0
    for model in grid(book[~held], words):
        assert model.predict(book[held]).probability.sum() == pytest.approx(observed[held].sum(), rel=0.1), model


def test_on_pure_noise_no_pair_finds_anything():
    """Had a copy of a claim reached the rows that calibrate, the scores would keep their spread."""
    book = motor(30_000).assign(claim=(np.random.default_rng(5).random(30_000) < 0.04).astype(int))
    train, test = book[:10_000], book[10_000:]
    flat = -np.mean(np.where(test.claim, np.log(train.claim.mean()), np.log1p(-train.claim.mean())))
    for model in grid(train, MOTOR | {"exposure": None}):
        metrics = model.job.metrics(model.job.assess(model, model.sample(test).book))
        assert metrics["auc"] == pytest.approx(0.5, abs=0.035), model
        assert metrics["log_loss"] < 1.01 * flat, model


@pytest.mark.parametrize("learner", LEARNERS + OTHERS)
def test_a_learner_finds_the_true_level_and_order_under_every_resampler(learner):
    train, test = motor(), motor(6_000, seed=1)
    for resampler in ("none", *RESAMPLERS, "random", "stratified"):
        model = create(learner, resampler=resampler, **settings(learner), **MOTOR).fit(train)
        probability = model.predict(test).probability
        level = train.claim.sum() / train.truth.sum()
        assert probability.sum() / test.truth.sum() == pytest.approx(level, abs=0.04), resampler
        if resampler in RESAMPLERS:
            assert np.corrcoef(np.log(probability / test.years), np.log(test.truth / test.years))[0, 1] > 0.5, resampler


@pytest.mark.parametrize("learner", LEARNERS + OTHERS)
def test_a_model_reloads_draws_and_scores_a_row_alone_as_in_a_batch(learner):
    book = motor(3_000)
    book.loc[::9, "power"] = np.nan
    model = create(learner, resampler="smote", **settings(learner), **MOTOR).fit(book)
    model.save("model")
    loaded, expected = bareme.load("model"), model.predict(book)
    assert_frame_equal(loaded.predict(book), expected, check_exact=True)
    for rows in (slice(0, 0), slice(9, 10)):
        assert_frame_equal(loaded.predict(book[rows]), expected[rows], check_exact=True)
    assert loaded.tables().keys() == model.tables().keys()
    assert all(each.png().startswith(b"\x89PNG") for each in loaded.figures().values())
    with pytest.raises(InputError, match="'fuel' has the level 'steam'"):
        loaded.predict(book.assign(fuel="steam"))
    assert loaded.predict(book[:3].assign(fuel="steam"), unseen="base").unseen.all()


@pytest.mark.parametrize("learner", ["logit", "probit", "bagging"])
def test_the_odds_follow_the_exposure_of_the_scored_row(learner):
    model = create(learner, resampler="over", **settings(learner), **MOTOR).fit(book := motor())
    none, half, year = (model.predict(book.assign(years=each)).probability for each in (0.0, 0.5, 1.0))
    assert (none == 0).all()
    assert_allclose(half / (1 - half), year / (1 - year) / 2)


def test_a_tree_learns_annual_odds_though_exposure_differs_by_level():
    book = motor(80_000).assign(years=lambda rows: np.where(rows.fuel == "diesel", 0.2, 1.0))
    book["claim"] = (np.random.default_rng(1).random(len(book)) < 0.2 * book.years / (1 + 0.2 * book.years)).astype(int)
    model = create("bagging", trees=10, calibration="prior", **MOTOR | {"factors": ["fuel"]}).fit(book)
    assert_allclose(model.predict(book.assign(years=1.0)).probability, 0.2 / 1.2, rtol=0.1)


def test_the_raw_score_is_there_on_request():
    model = create("bagging", resampler="smote", calibration="none", trees=10, **SURETY).fit(book := surety())
    assert model.predict(book).probability.sum() > 100 * 111


def test_the_cutoff_is_near_the_best_on_new_rows():
    test = motor(40_000, seed=1)
    for learner in ("logit", "forest"):
        predicted = create(learner, resampler="rose", **settings(learner), **MOTOR).fit(motor()).predict(test)
        alarms, recall = Ranking.of(test.claim.to_numpy(), predicted.probability.to_numpy(), np.ones(len(test))).roc()
        reached = predicted.label.groupby(test.claim).mean().diff()[1]
        assert reached > (recall - alarms).max() - 0.05


@pytest.mark.parametrize("use", ["weights", "threshold"])
@pytest.mark.parametrize("resampler", ["none", "under"])
def test_costs_move_the_label_once_and_never_the_probability(use, resampler):
    costs = {"cost_sensitive": use, "false_negative_cost": 18, "false_positive_cost": 2}
    predicted = create("logit", resampler=resampler, **costs, **MOTOR).fit(book := motor()).predict(book)
    assert (predicted.label == (predicted.probability > 2 / 20)).all()
    assert predicted.probability.sum() == pytest.approx(book.claim.sum(), rel=0.011)


def with_claims(count):
    return motor(400).assign(claim=(np.arange(400) < count).astype(int))


@pytest.mark.parametrize(
    ("learner", "options", "claims", "message"),
    [
        *((each, settings(each), 0, "one class only: it is 0 on all 400 rows") for each in (*LEARNERS, "xgboost")),
        ("logit", {"resampler": "rose"}, 400, "one class only: it is 1"),
        ("logit", {"resampler": "smote"}, 4, "more claims than its 5 neighbours, .* have 4"),
        ("cart", {}, 7, "10 folds, .* only 7 claims"),
        ("forest", {}, 3, "3 claims are too few"),
        ("neighbours", {"resampler": "under", "neighbours": 40}, 12, "18 rows to learn from, fewer than 40"),
        ("logit", {"target": "power > 1"}, 9, "'power' gives the answer away"),
        ("logit", {"target": "fuel", "factors": ["age"]}, 9, "Say which level is the event"),
        ("logit", {"role": "proxy", "protected": "fuel"}, 9, "'fuel' gives the answer away"),
        ("logit", {"resampler": "rosee"}, 9, "'resampler' of logit takes"),
        ("logit", {"share": 1}, 9, "'share' of logit is between 0 and 1"),
        ("forest", {"trees": 0}, 9, "'trees' of forest is 1 or more"),
        ("cart", {"cost_sensitive": "weights", "cutoff": 0.3}, 9, "not both"),
        ("cart", {"false_negative_cost": 3}, 9, "Say how the costs are used"),
    ],
)
def test_what_cannot_be_learnt_is_said_plainly(learner, options, claims, message):
    with pytest.raises(InputError, match=message):
        create(learner, **MOTOR | options).fit(with_claims(claims))


@pytest.mark.parametrize("learner", [each for each in LEARNERS + OTHERS if each not in ("xgboost", "disqual")])
def test_with_no_factor_that_varies_a_learner_gives_the_rate(learner):
    book = with_claims(40).assign(same=1.0)
    for factors, resampler in itertools.product(([], ["same"]), ("smote", "rose")):
        model = create(learner, target="claim", factors=factors, resampler=resampler, **settings(learner)).fit(book)
        assert_allclose(model.predict(book).probability, 0.1, rtol=0.011)


def test_a_wide_factor_keeps_its_large_levels_and_pools_the_rest():
    random = np.random.default_rng(0)
    trades = np.r_[
        np.repeat(["baker", "roofer"], 3_000), np.char.add("t", random.integers(3_000, size=6_000).astype(str))
    ]
    chances = np.select([trades == "baker", trades == "roofer"], [0.05, 0.3], 0.1)
    book = pd.DataFrame({"trade": trades, "claim": (random.random(len(trades)) < chances).astype(int)})
    found = create("logit", target="claim", factors=["trade"]).fit(book).predict(book)["probability"]
    assert found.to_numpy() == pytest.approx(book.groupby(chances)["claim"].transform("mean").to_numpy(), rel=1e-5)
