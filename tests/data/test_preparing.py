from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bareme
from bareme.contract import InputError

PANEL = pd.DataFrame({"broker": ["a", "a"], "year": [2016, 2024], "earned": [100_000.0, 50.0]})
CLAIMS = pd.DataFrame(
    [
        ("a", "2016-03-01", "2016-03-01", 0, "open", "system", 100_000),
        ("a", "2024-03-01", None, None, "Closed without action", "system", 7),
        ("a", "2024-03-01", "2024-02-28", -1, "open", "system", 1),
        ("a", "2024-03-01", "2024-03-02", -1, "open", "system", 1),
        ("a", "2024-03-01", "2024-03-02", 0, "closed without action", "system", 0),
        ("a", "2024-03-01", "2024-03-02", 0, "CANCELLED", "system", 1),
        (None, "2024-03-01", "2024-03-02", 0, "open", "system", 1),
        ("a", "2024-03-01", "2024-03-02", 0, "open", "manual", 1),
    ],
    columns=["broker", "accident", "notified", "bodily", "state", "origin", "cost"],
)
RULES = {"occurred": "accident", "reported": "notified", "injury": "bodily", "status": "state"}


def prepared(claims=CLAIMS, **options):
    words = {"partner": "broker", "date": "year", "premium": "earned", "amount": "cost"}
    options = RULES | {"fictitious": "origin == 'manual'"} | options
    return bareme.assemble(PANEL, claims, key=["broker", "year"], **words, **options)


def test_each_rule_drops_its_claim_and_says_so():
    book = prepared()
    assert list(book.policies.cost) == [100_000, 7]
    reasons = ["reported before it occurred", "negative injury payments", "closed without action", "cancelled"]
    assert pd.concat(book.dropped).set_index("line").reason.to_dict() == dict(
        enumerate([*reasons, "no partner", "fictitious"], 2)
    )
    assert [each.rows for each in book.notes] == [1] * 6


def test_costs_and_premiums_are_indexed_by_a_rate():
    book = prepared(inflation=0.02)
    assert_allclose([book.losses.cost, book.policies.cost], [[117_165.94, 7]] * 2)
    assert_allclose(book.policies.earned, [117_165.94, 50])


def test_they_are_indexed_by_a_file_to_any_year_in_it():
    Path("index.csv").write_text("année;soins\n2016;80,0\n2024;100,0\n2025;104,5\n", "utf-8")
    assert_allclose(prepared(index_path="index.csv", reference_year=2025).losses.cost, [130_625, 7.315])


@pytest.mark.parametrize(
    ("index", "options", "message"),
    [
        ("year,index\n2024,100\n", {}, "no value for 2016"),
        ("year,index\n2016,1\n2024,2\n2024,3\n", {}, "line 4"),
        ("year,a,b\n2016,1,1\n2024,2,2\n", {}, "Head them"),
        ("", {"inflation": 0.02}, "not both"),
        ("", {"index_path": None, "inflation": 2}, "such as 0.02"),
        ("", {"reported": "state"}, "should hold dates"),
        ("", {"fictitious": "cost"}, "must be a condition"),
    ],
)
def test_bad_input_is_named(index, options, message):
    Path("index.csv").write_text(index)
    with pytest.raises(InputError, match=message):
        prepared(**{"index_path": "index.csv"} | options)
