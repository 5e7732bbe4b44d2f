import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bareme
from bareme.contract import BaremeWarning, Book, Columns, InputError, create

WORDS = {"exposure": "years", "claims": "claims", "amount": "amount", "factors": ["zone"]}


@pytest.fixture
def book():
    """Three claims in ten are counted and cost nothing."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"zone": random.integers(1, 3, 40_000).astype(str), "years": random.uniform(0.2, 1, 40_000)})
    frame["claims"] = random.poisson(0.15 * frame.zone.astype(int) * frame.years)
    paid = random.random(len(frame)) < 0.7
    return frame.assign(amount=frame.claims * paid * 2_000 * random.pareto(3, len(frame)))


def loss_ratio(model, book):
    return book.amount.sum() / model.predict(book.drop(columns=["claims", "amount"])).earned_premium.sum()


@pytest.mark.parametrize(
    "options", [{}, {"cap": 2_000}, {"cap": 500, "loading": "observed"}, {"cap": 2_000, "basis": "exposure"}]
)
def test_the_premium_balances_though_some_counted_claims_have_no_cost(book, options):
    assert_allclose(loss_ratio(create("premium", **WORDS, **options).fit(book), book), 1, atol=0.01)


def test_the_loading_is_the_closed_form_of_the_tail_and_none_without_a_cap(book):
    model = create("premium", **WORDS, cap=2_000, tail={"name": "gpd", "threshold": 2_000}).fit(book)
    tail, paid = model.tail_model.summary(), book.claims[book.amount > 0].sum()
    assert_allclose(
        model.summary()["loading_per_claim"], tail["exceedances"] / paid * tail["scale"] / (1 - tail["shape"]), 1e-5
    )
    uncapped = create("premium", **WORDS).fit(book)
    assert (uncapped.summary()["loading_per_claim"], uncapped.tail_model) == (0, None)


def test_a_limit_bounds_what_is_priced(book):
    limited = book.assign(amount=np.minimum(book.amount, 3_000 * book.claims))
    assert_allclose(loss_ratio(create("premium", **WORDS, cap=1_000, limit=3_000).fit(book), limited), 1, atol=0.01)
    severity = create("glm", role="severity", **WORDS).fit(book)
    with pytest.raises(InputError, match="above the limit"):
        create("premium", **WORDS, severity=severity, limit=3_000).fit(book)


def test_it_is_built_on_the_champions_and_loads_without_them(book):
    champions = {role: create("glm", role=role, cap=2_000, **WORDS).fit(book) for role in ("frequency", "severity")}
    champions["tail"] = create("gpd", **WORDS).fit(book)
    for role, model in champions.items():
        model.version = f"motor-{role}/2"
    model = create("premium").fit(Book(book, Columns(**WORDS), champions=champions.get))
    model.save("premium")
    loaded = bareme.load("premium")
    assert loaded.built_on() == ["motor-frequency/2", "motor-severity/2", "motor-tail/2"]
    assert loaded.summary()["cap"] == 2_000
    assert [each.name for each in loaded.inputs()] == ["zone"]
    assert loaded.predict(book[["zone", "years"]]).equals(model.predict(book))


def test_fitted_parts_lend_it_their_column_words(book):
    frequency = create("glm", formula="claims ~ zone", exposure="years").fit(book)
    severity = create("glm", role="severity", formula="amount ~ zone", claims="claims").fit(book)
    model = create("premium", frequency=frequency, severity=severity).fit(book)
    assert_allclose(loss_ratio(model, book), 1, atol=0.01)
    model.save("premium")
    assert bareme.load("premium").predict(book).equals(model.predict(book))
    with pytest.raises(InputError, match="in the role 'frequency'"):
        create("premium", frequency=severity).fit(book)


@pytest.mark.parametrize(("formula", "kind"), [("amount ~ zone", str), ("amount ~ C(zone)", int)])
def test_a_level_with_no_claim_is_priced_and_one_never_seen_is_refused(book, formula, kind):
    book.loc[book.index[book.claims == 0][:5], "zone"] = "3"
    book["zone"] = book.zone.astype(kind)
    parts = {"frequency": {"name": "glm", "formula": "claims ~ 1"}, "severity": {"name": "glm", "formula": formula}}
    with pytest.warns(BaremeWarning, match="no claim"):
        model = create("premium", **WORDS, **parts).fit(book)
    prices = model.predict(book).annual_premium.groupby(book.zone).first()
    assert prices[kind(3)] == prices[kind(2)]
    with pytest.raises(InputError, match="never saw"):
        model.predict(book.assign(zone=kind(4)))
