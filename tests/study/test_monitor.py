import json

import numpy as np
import pytest

from tests.world import small_book

NEW = small_book(seed=2)


@pytest.fixture
def watch(cli):
    """The champion learns from a large book, so that it has no error of its own to be found."""
    small_book(100_000).to_csv("book.csv", index=False)
    cli.study("model=glm")

    def watch(book, *options):
        book.to_csv("new.csv", index=False)
        done = cli("monitor", "motor-frequency", "new.csv", *options, "--json")
        result = json.loads(done.out)
        assert done.code == (3 if result["alerts"] else 0)
        return result

    return watch


def test_periods_drawn_from_the_same_law_raise_no_alert(watch):
    for book in (NEW, small_book(seed=3), small_book(150, seed=4)):
        result = watch(book)
        assert result["alerts"] == []
        assert result["actual_expected_low"] < result["actual_expected"] < result["actual_expected_high"]


def test_a_shift_of_mix_is_found_with_no_claims_and_its_index_is_the_textbooks(watch):
    quotes = NEW[["fuel", "region", "years"]].assign(fuel=np.where(NEW.index % 10 < 8, "diesel", "petrol"))
    result = watch(quotes, "--drift-only")
    assert [each["alert"] for each in result["drift"]] == [True, False]
    assert result["drift"][0]["stability_index"] == pytest.approx(0.4 * np.log(2) + 0.4 * np.log(3), rel=0.06)


def test_a_segment_out_of_balance_and_a_loss_of_gini_are_named(watch):
    tilted = NEW.assign(years=NEW.years * NEW.region.map({"001": 0.7, "002": 1, "2A": 1.3}))
    segments = [each for each in watch(tilted)["balance"] if each["alert"]]
    assert [each["level"] for each in segments] == ["001", "2A"]
    assert [each["actual_expected"] for each in segments] == pytest.approx([1 / 0.7, 1 / 1.3], rel=0.1)
    shuffled = NEW.assign(fuel=NEW.fuel.sample(frac=1, random_state=0).to_numpy())
    assert any("Gini fell" in each for each in watch(shuffled)["alerts"])
