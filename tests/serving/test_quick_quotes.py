"""A quote priced with no frame is the quote that the model gives."""

from dataclasses import replace

import pandas as pd
import pytest

import bareme
from bareme.data.demo import demo_book
from bareme.serving.quotes import QuoteService
from bareme.tracking.registry import Version
from tests.world import small_book

WORDS = {"exposure": "years", "claims": "claims", "amount": "cost"}
DERIVE = {"driver": "age(born, date('2024-06-30'))", "energy": "recode(fuel, {'diesel': 'D'}, 'P')"}
BOOK = small_book(3_000).assign(
    born=lambda rows: (2024 - rows.age).astype(str) + "-03-01",
    old=lambda rows: (100 + 5.0 * rows.id % 900).where(rows.id % 3 > 0),
)


def agrees(model, rows, monkeypatch):
    service = QuoteService(model, Version("motor", 1, ""))
    expected = model.predict(rows)
    records = [
        service.one.validate_python({name: value for name, value in each.items() if value == value})
        for each in rows.to_dict("records")
    ]
    monkeypatch.setattr(type(model), "predict", None)
    found = pd.DataFrame([service.price([each], "error")[0] for each in records], rows.index)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("glm", {"formula": "claims ~ energy * C(region) + log(driver) + bands(age, [30, 60])", "derive": DERIVE}),
        ("glm", {"formula": "claims ~ fuel + I(age^2) + offset(log(age))"}),
        ("gam", {"formula": "claims ~ fuel + s(age)"}),
        ("credibility_tariff", {"factors": ["energy", "driver", "region", "id"], "derive": DERIVE}),
        ("credibility_tariff", {"role": "premium", "factors": ["fuel", "age"], "rating_base": "age"}),
        ("revision", {"start": {"name": "glm", "formula": "claims ~ region"}, "factors": ["fuel", "age"]}),
        ("xgboost", {"factors": ["energy", "driver"], "derive": DERIVE}),
        ("unisex", {"method": "blend", "protected": "sex", "factors": ["fuel", "age"], "base_model": "glm"}),
        (
            "commercial",
            {
                "factors": ["fuel", "age"],
                "commission": {"region": {"001": 0.1, "002": 0.2, "2A": 0.15}},
                "expiring": "old",
                "max_increase": 0.1,
                "minimum": 500,
                "tax": 0.18,
                "pure": {"name": "premium", "loading": "observed"},
            },
        ),
    ],
)
def test_derived_columns_boosting_and_commercial_terms(name, options, monkeypatch):
    agrees(bareme.create(name, **WORDS, **options).fit(BOOK), BOOK.head(60), monkeypatch)


@pytest.mark.parametrize("name", ["glm", "xgboost", "credibility_tariff"])
def test_zones(name, monkeypatch):
    book = demo_book().named(factors=["fuel", "driver_age"])
    zoning = bareme.create("zonier", smoother="whittaker").fit(book)
    model = bareme.create(name).fit(replace(book, champions={"zoning": zoning}.get))
    assert model.zoning is zoning
    agrees(model, book.policies.head(60), monkeypatch)


def test_perils_and_their_covers(monkeypatch):
    premium = bareme.create("glm", role="premium", factors=["fuel"], **WORDS).fit(BOOK)
    model = bareme.create(
        "by_peril", premiums={"glass": premium, "theft": premium}, covers={"theft": "garage and age > 30"}, **WORDS
    )
    book = BOOK.assign(garage=BOOK.id % 2 == 0)
    agrees(model.fit(book), book.head(60), monkeypatch)
