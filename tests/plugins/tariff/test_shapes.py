"""The same book in another shape gives the same tariff: summed into cells, reweighted, or under other headings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bareme import create

WORDS = {"exposure": "years", "claims": "claims", "amount": "amount", "factors": ["fuel", "zone"]}


def cells_of(book):
    return book.groupby(["fuel", "zone"], as_index=False)[["years", "claims", "amount"]].sum()


@pytest.mark.parametrize("role", ["frequency", "severity", "premium"])
def test_a_glm_on_six_cells_is_the_glm_on_their_policies(book, role):
    """The cells' totals are sufficient, so no level is thin for having few rows."""
    summed, whole = (create("glm", role=role, **WORDS).fit(rows) for rows in (cells_of(book), book))
    assert_allclose(summed.quote(book), whole.quote(book), rtol=1e-5)


def test_a_logit_on_proportions_keeps_its_levels():
    cells = pd.DataFrame({"fuel": ["diesel", "petrol"], "share": [0.2, 0.1], "trials": [500, 800]})
    model = create("glm", family="binomial", target="share", weights="trials", factors=["fuel"]).fit(cells)
    assert_allclose(model.quote(cells), cells.share)


def test_a_table_tariff_finds_the_relativities_of_six_cells(large_book):
    cells = cells_of(large_book)
    rates = create("table_tariff", **WORDS).fit(cells).quote(cells)
    assert_allclose(rates[:3] / rates[3:], 1.3, rtol=0.05)
    with pytest.warns(UserWarning, match="each sum many claims"):
        create("table_tariff", role="severity", **WORDS).fit(cells)


def test_a_lognormal_price_does_not_depend_on_the_unit_of_the_weights(book):
    options = WORDS | {"family": "lognormal", "formula": "~ zone"}
    weighted = create("glm", weights="ten", **options).fit(book.assign(ten=10))
    assert_allclose(weighted.quote(book), create("glm", **options).fit(book).quote(book))


@pytest.mark.parametrize("name", ["glm", "xgboost", "qda"])
def test_headings_in_capitals_change_nothing(book, name):
    book, options = book.assign(id=np.arange(len(book)) // 3), WORDS | {"id": "id", "factors": ["fuel", "age"]}
    capitals = book.rename(columns=str.upper)
    assert_allclose(*(create(name, **options).fit(rows).quote(rows) for rows in (capitals, book)))
