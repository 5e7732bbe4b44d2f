from pathlib import Path

import pytest

from tests.plugins.occurrence.books import LEARNERS, RESAMPLERS
from tests.world import WORDS

EVENT = ("experiment=occurrence", "data.target=cost > 3000")


def test_the_experiment_is_five_resamplers_by_six_learners(cli):
    jobs = cli("run", "experiment=occurrence", "--show-config", "--json").json["jobs"]
    pairs = [(each["model"]["name"], each["options"]["resampler"]) for each in jobs]
    assert pairs == [(learner, resampler) for learner in LEARNERS for resampler in RESAMPLERS]


def test_a_sweep_gives_one_table_one_roc_plot_and_one_decision(cli):
    study = cli.study("-m", *EVENT, "model=cart,bagging,xgboost", "resampler=rose,smote", "options.trees=10")
    board = study["leaderboard"]
    assert {each["candidate"] for each in board} == {
        f"{learner} resampler={resampler}"
        for learner in ("cart", "bagging", "xgboost")
        for resampler in ("rose", "smote")
    }
    assert {each["status"] for each in board} == {"passed"}
    assert [(each["name"], each["action"]) for each in study["decisions"]] == [("motor-occurrence", "promoted")]
    assert len(list(Path("mlruns").rglob("occurrence_roc.png"))) == 1


def test_the_leaderboard_says_when_claims_are_too_few_to_rank_the_candidates(cli):
    study = cli.study("-m", EVENT[0], "data.target=cost > 8000", "model=logit", "resampler=over,both,rose")
    assert any("too few claims to tell" in each for each in study["warnings"])


def test_a_raw_score_fails_the_calibration_gate(cli):
    [decision] = cli.study(*EVENT, "model=logit", "resampler=rose", "model.calibration=none")["decisions"]
    assert decision["action"] == "refused"
    assert "Gate 'calibration'" in decision["reason"]


def test_resampling_never_reaches_the_rows_that_score(cli):
    """Trees grown in full learn each copied claim by heart, and would find its twin in any fold."""
    noise = ("data.target=id % 29 == 0", "data.factors=[age,years,region]", "model.minbucket=1", "model.trees=10")
    [row] = cli.study("experiment=occurrence", "model=bagging", "resampler=over", "model.calibration=prior", *noise)[
        "leaderboard"
    ]
    assert row["cv_auc_low"] < 0.5 < row["cv_auc_high"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data.target=costs > 10", "model=cart"], "no column 'costs'. Did you mean 'cost'?"),
        (["data.target=fuel == 'diesel'", "model=cart"], "data.target reads 'fuel', so that column cannot be a factor"),
        (["data.target=cost > 1e12", "model=logit"], "one class only"),
        (["options.tres=3", "model=cart,forest"], "options.tres is not an option of any model"),
        (["model=glm"], "options.resampler is not an option"),
    ],
)
def test_a_bad_experiment_is_refused(cli, overrides, message):
    small = ("-m", "experiment=occurrence", "resampler=rose")
    assert message in cli("run", *WORDS, *small, *overrides).refusal
