"""A yearly review: the tariff in force is right, but for three cells."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bareme
from tests.study.tariffs_in_force import FACTORS, WRONG, book_and_tariff

WORDS = {"claims": "claims", "amount": "cost", "factors": FACTORS, "role": "premium"}
STUDY = ("data.path=book.csv", "data.name=motor", "data.id=id", "data.claims=claims", "data.amount=cost")
STUDY += (f"data.factors=[{','.join(FACTORS)}]", "split.folds=2", "family=[]", "capital=false")


def moves(review):
    return review.query("change != 0").set_index("level").change


@pytest.mark.parametrize("seed", range(3))
def test_the_three_wrong_cells_move_and_few_others(seed):
    book, tariff = book_and_tariff(100_000, seed)
    revised = bareme.create("revision", start=tariff, **WORDS).fit(book)
    review = revised.tables()["review"]
    assert set(WRONG) <= set(moves(review).index)
    assert len(moves(review)) <= 4
    assert_allclose(1 + moves(review)[list(WRONG)], list(WRONG.values()), rtol=0.15)
    assert_allclose(revised.rate_book().rates(book), revised.quote(book))
    assert revised.quote(book).sum() == pytest.approx(book.cost.sum())
    moved = review.query("change != 0")
    share = np.log(moved.proposed / moved.current) / np.log(moved.observed / moved.current)
    assert_allclose(share, moved.credibility, atol=0.15)
    ages = review.query("factor == 'age'")
    assert_allclose(ages.current / ages.current.iloc[2], [1.8, 1.2, 1, 0.9, 1.1])


def test_a_greatest_move_and_a_locked_factor_are_kept():
    book, tariff = book_and_tariff(100_000, 0)
    revised = bareme.create("revision", start=tariff, max_move=0.1, locked=["age"], **WORDS).fit(book)
    review = revised.tables()["review"]
    assert moves(review).to_dict() == pytest.approx({"region 3": 0.1, "van": -0.1})
    young = review.set_index("level").loc["<25"]
    assert young.observed > 1.2 * young.proposed


def test_a_constraint_binds_the_revised_total_and_not_the_change():
    """In force, the oldest pay more than the band before. A falling price must take that away."""
    book, tariff = book_and_tariff(30_000, 0)
    revised = bareme.create("revision", start=tariff, monotone={"age": "decreasing"}, **WORDS).fit(book)
    prices = revised.quote(book.iloc[[0] * 62].assign(age=np.arange(18, 80)))
    assert (np.diff(prices) < 1e-6).all()
    assert prices[0] > 1.8 * prices[-1]


def test_a_study_revises_a_file_then_a_version_or_the_premium_charged(cli):
    book, tariff = book_and_tariff(60_000, 0)
    in_force = bareme.create("rate_book", lines=tariff["lines"], **WORDS).fit(book)
    book.assign(premium=2 * in_force.quote(book)).to_csv("book.csv", index=False)
    in_force.save("in_force")
    assert cli("export", "in_force", "--out", "rates.csv").code == 0

    def revise(*overrides):
        [decision] = cli("run", *STUDY, *overrides, "--json").json["decisions"]
        assert (decision["name"], decision["action"]) == ("motor-premium", "promoted"), decision["reason"]
        return moves(bareme.load("motor-premium").tables()["review"])

    first = revise("revise=rates.csv", "revision.max_move=0.1")
    assert first.to_dict() == pytest.approx({"region 3": 0.1, "van": -0.1, "<25": 0.1})
    assert cli("export", "motor-premium", "--out", "revised.xlsx").code == 0
    assert set(revise("revise=motor-premium/1", "revision.locked=[body]").index) <= {"region 3", "<25"}
    assert {"region 3", "van"} <= set(revise("revise=charged", "data.premium=premium").index)
    priced = pd.DataFrame(cli("score", "motor-premium", "book.csv", "--json").json["predictions"])
    assert priced.annual_premium.sum() == pytest.approx(book.cost.sum())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["revise=charged"], "Name its column with data.premium"),
        (["revise=rates.xlsx"], "There is no file rates.xlsx"),
        (["revise=motor-premium/1"], "motor-premium"),
        (["revision.max_move=0.1"], "need the tariff in force"),
    ],
)
def test_a_revision_with_nothing_to_start_from_is_refused(cli, overrides, message):
    book_and_tariff(500, 0)[0].to_csv("book.csv", index=False)
    assert message in cli("run", *STUDY, *overrides).refusal
