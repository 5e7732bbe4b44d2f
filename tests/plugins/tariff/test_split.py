"""The large-loss split: its weights, its exposure and its rate book."""

import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bareme import create
from bareme.contract import Book, Columns
from bareme.export.formats import export

WORDS = {"exposure": "years", "claims": "claims", "amount": "amount"}


def split(book, **options):
    return create("large_loss_split", **WORDS | {"quantile": 0.9, "factors": ["fuel", "zone"]} | options).fit(book)


def test_weights_count_as_repeated_rows(book):
    book["times"] = np.where(book.zone == "a", 3, book.index % 2)
    weighted, repeated = split(book, weights="times"), split(book.loc[book.index.repeat(book.times)])
    assert weighted.summary() == pytest.approx(repeated.summary())
    assert_allclose(weighted.quote(book), repeated.quote(book), rtol=1e-6)


def test_the_annual_premium_is_the_same_with_a_derived_exposure(book):
    days = book.assign(days=365 * book.years).drop(columns="years")
    assert_allclose(split(days, derive={"years": "days / 365"}).quote(days), split(book).quote(book), rtol=1e-6)


@pytest.mark.parametrize("factors", [[], ["fuel", "zone", "age"]])
def test_its_query_gives_its_premiums(book, factors):
    model = split(book, factors=factors)
    assert export(model, "rates.sql").formula().startswith("frequency * severity + ")
    export(model, "rates.xlsx"), export(model, "rates.csv")
    book.to_sql("policies", database := sqlite3.connect(":memory:"))
    assert_allclose(pd.read_sql(Path("rates.sql").read_text(), database).annual_premium, model.quote(book))
    database.close()


def test_its_rate_book_is_looked_up_by_area(book):
    book = book.rename(columns={"zone": "region"}).assign(code=(book.age // 5).astype(str))
    chain = pd.DataFrame({"area": map(str, range(3, 15)), "neighbour": map(str, range(4, 16))})
    words = Columns(**WORDS, area="code", factors=["fuel"])
    zoning = create("zonier", adjacency=chain, smoother="raw", zones=2).fit(Book(book, words))
    model = split(Book(book, words, champions={"zoning": zoning}.get), factors=["fuel"])
    rates = model.rate_book()
    assert set(rates.inputs) == {"fuel", "code"}
    assert_allclose(rates.rates(book), model.quote(book))


def test_a_slope_in_the_chance_of_a_large_loss_has_no_table(book):
    assert split(book, factors=["age"], occurrence={"name": "glm", "formula": "~ age"}).rate_book() is None
