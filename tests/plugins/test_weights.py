"""Whole weights act as repeated rows. The manual lists the exceptions, which are held here too."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bareme import create
from bareme_plugins.occurrence.classifier import Classifier
from tests.plugins.unisex.books import FACTORS, METHODS, planted
from tests.plugins.zoning.worlds import policies

pytestmark = pytest.mark.filterwarnings("ignore::bareme.BaremeWarning")

WORDS = {"exposure": "years", "claims": "claims", "amount": "cost", "factors": FACTORS}
UNISEX = {"protected": "sex", "base_model": {"name": "class_tariff", "selection": "none"}}
CLASSIFIERS = [
    *(("logit", {"resampler": each}) for each in ("none", "under", "over", "both", "smote", "rose", "stratified")),
    *((name, {}) for name in ("weighted_logit", "probit", "least_squares", "lda", "qda", "disqual", "neighbours")),
    *((name, {}) for name in ("cart", "three_learners", "gradient_boosting")),
    *((name, {"trees": 5}) for name in ("bagging", "forest", "adaboost")),
]
OTHERS = [
    *(("glm", {"family": each}) for each in ("poisson", "negative_binomial", "binomial")),
    *(("glm", {"family": each, "formula": "cost ~ fuel + age"}) for each in ("gamma", "inverse_gaussian", "tweedie")),
    ("gam", {}),
    ("credibility_tariff", {}),
    ("revision", {"start": {"name": "glm", "factors": []}}),
    ("gee", {"id": "id", "correlation": "identity"}),
    *(("table_tariff", {"role": each, "validation_share": 0}) for each in ("frequency", "severity", "premium")),
    *(("xgboost", {"role": each, "stopping_share": 0, "trees": 10}) for each in ("frequency", "severity", "premium")),
    ("large_loss_split", {"factors": ["fuel", "job"]}),
    ("premium", {"factors": ["fuel", "job"]}),
    (
        "commercial",
        {"pure": {"name": "glm", "factors": ["fuel"]}, "expiring": "age", "max_decrease": 0.1, "restore": True},
    ),
    ("gpd", {"threshold": 1_500}),
    ("class_tariff", {"selection": "none"}),
    ("gendered_benchmark", UNISEX),
    *(("unisex", UNISEX | {"method": each}) for each in METHODS if each != "proxy_logit"),
    ("proxy_classifier", {"protected": "sex", "test_share": 0}),
]
NOT_ON_POLICIES = {"bym", "chain_ladder", "flat_loading", "count_glm", "buhlmann_straub", "jewell"}
GIVEN = {"by_peril", "rate_book"}


def weighted_and_repeated(book, seed, name, **options):
    book = book.assign(times=np.random.default_rng(seed).integers(1, 4, len(book)))
    repeated = book.loc[book.index.repeat(book.times)].reset_index(drop=True)
    return create(name, weights="times", **options).fit(book), create(name, **options).fit(repeated)


def test_every_model_is_covered(plugins):
    built_in = {
        name
        for name, each in plugins.usable("model").items()
        if each.__module__.startswith("bareme_plugins") and each.saves
    }
    assert built_in == {name for name, _ in CLASSIFIERS + OTHERS} | {"zonier"} | NOT_ON_POLICIES | GIVEN


@pytest.mark.parametrize(("name", "options"), CLASSIFIERS + OTHERS, ids=str)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 1_000))
def test_a_weight_is_a_repeated_row(name, options, seed):
    book = planted(800, seed).assign(id=range(800))
    weighted, repeated = weighted_and_repeated(book, seed, name, **WORDS | options)
    assert_allclose(weighted.predict(book), repeated.predict(book), rtol=1e-5)
    if isinstance(weighted, Classifier):
        assert weighted.summary()["cutoff"] == pytest.approx(repeated.summary()["cutoff"])


@pytest.mark.parametrize("smoother", ["bym", "whittaker", "spline"])
def test_a_zonier_takes_a_weight_for_the_repeated_rows_of_one_policy(smoother):
    book, edges, centres = policies(size=6_000)
    words = {"id": "id", "claims": "claims", "exposure": "years", "area": "area", "factors": ["fuel"]}
    options = {"adjacency": edges, "areas": centres, "smoother": smoother, "sampler": "laplace", "zones": 3}
    weighted, repeated = weighted_and_repeated(book, 0, "zonier", **words, **options)
    assert_allclose(weighted.predict(book), repeated.predict(book), rtol=1e-5)


@pytest.mark.parametrize("shape", ["outcomes", "proportions"])
def test_a_logit_on_grouped_rows_has_the_cut_off_of_the_policies(shape):
    random = np.random.default_rng(0)
    book = pd.DataFrame({"rating": random.integers(0, 20, 200_000)})
    book["claim"] = (random.random(200_000) < 0.01 * 1.15**book.rating).astype(int)
    grouped = book.groupby(["rating", "claim"]).size().reset_index(name="times")
    if shape == "proportions":
        grouped = book.groupby("rating").claim.agg(claim="mean", times="size").reset_index()
    whole = create("logit", formula="claim ~ rating").fit(book)
    model = create("logit", formula="claim ~ rating", weights="times").fit(grouped)
    assert model.summary()["cutoff"] == pytest.approx(whole.summary()["cutoff"])


def test_a_dispersion_is_measured_between_the_rows_as_they_are_given():
    """So a row may be the mean of its weight in claims, as in R. Copies would claim a precision that they lack."""
    options = WORDS | {"family": "gamma", "formula": "cost ~ fuel"}
    weighted, repeated = (each.summary() for each in weighted_and_repeated(planted(800), 0, "glm", **options))
    squares = [each["dispersion"] * each["residual_df"] for each in (weighted, repeated)]
    assert squares[0] == pytest.approx(squares[1])
    assert weighted["residual_df"] < repeated["residual_df"]


@pytest.mark.parametrize("seed", [245, 252, 261])
def test_weights_decide_where_the_end_bands_of_a_tariff_start(seed):
    book = planted(800, seed)
    weighted, repeated = weighted_and_repeated(book, seed, "credibility_tariff", **WORDS)
    assert_allclose(weighted.quote(book), repeated.quote(book), rtol=1e-9)
