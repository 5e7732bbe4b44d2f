import numpy as np
import pandas as pd
import pytest

import bareme
from bareme import BaremeWarning, InputError, create

OPTIONS = {"exposure": "years", "claims": "claims", "amount": "amount", "factors": ["fuel", "zone", "age", "noise"]}


@pytest.mark.parametrize(
    ("role", "truth", "outcome", "volume"),
    [
        ("frequency", "rate", "claims", "years"),
        ("severity", "cost", "amount", "claims"),
        ("premium", "rate * cost", "amount", "years"),
    ],
)
def test_it_recovers_known_means_and_balances(large_book, role, truth, outcome, volume):
    predicted = create("xgboost", role=role, **OPTIONS).fit(large_book).predict(large_book).iloc[:, 0]
    assert np.abs(predicted / large_book.eval(truth) - 1).mean() < 0.07
    assert (predicted * large_book[volume]).sum() == pytest.approx(large_book[outcome].sum())


def test_a_seed_fixes_the_model_and_a_saved_one_prices_any_batch_alike(book):
    book.loc[:50, "age"] = np.nan
    first, second, other = (create("xgboost", seed=seed, **OPTIONS).fit(book) for seed in (1, 1, 2))
    assert first.booster == second.booster != other.booster
    first.save("saved")
    some = book[book.zone == "c"].iloc[::-1]
    pd.testing.assert_frame_equal(
        bareme.load("saved").predict(some), first.predict(book).loc[some.index], rtol=0, atol=0
    )
    assert first.tables()["importance"].factor[0] == "age"
    assert set(first.figures()) == {"importance", "learning_curve"}


def test_the_currency_changes_no_relativity(book):
    euros, cents = (
        create("xgboost", family="gamma", **OPTIONS).fit(book.assign(amount=book.amount * unit)).predict(book)
        for unit in (1, 128)
    )
    pd.testing.assert_frame_equal(cents, euros * 128)


def test_a_book_too_small_to_stop_early_says_so(book):
    with pytest.warns(BaremeWarning, match="too few claims to stop early"):
        create("xgboost", **OPTIONS).fit(book.head(60))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"factors": []}, "needs factors"), ({"learning_rate": 0}, "'learning_rate'"), ({"role": "tail"}, "cannot fill")],
)
def test_bad_options_are_named(book, options, message):
    with pytest.raises(InputError, match=message):
        create("xgboost", **OPTIONS | options).fit(book)
