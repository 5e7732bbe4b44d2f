"""A surety book with the reference book's counts: 54,681 policy-years and 111 claims, here over five years."""

import numpy as np
import yaml

from tests.needs import ROOT
from tests.plugins.occurrence.books import surety

REFERENCE = yaml.safe_load((ROOT / "configs/scr/surety.yaml").read_text())
COSTS = {
    "sum_insured": "guarantee",
    "dispute_cost": 4_000,
    "exposure_rate": {"law": "gamma", "shape": 1.5, "scale": 0.25},
    "size_bands": [[1e6, 0.2], [5e6, 0.1]],
}


def surety_book():
    random = np.random.default_rng(0)
    book = surety().sample(frac=1, random_state=0, ignore_index=True)
    size = len(book)
    book["year"] = 2020 + np.arange(size) % 5
    book["firm"] = (
        np.arange(size) // 5
        + (book.year - 2020) * 900
        + (random.random(size) < 0.004 * (book.year % 7)) * (size + book.index)
    )
    book["guarantee"] = random.lognormal(12.3, 1.3, size).round(-3).clip(10_000)
    book["premium"] = (0.003 * book.guarantee).round(2)
    small = np.minimum(random.gamma(1.5, 0.25, size), 1)
    rate = np.select([book.guarantee >= 5e6, book.guarantee >= 1e6], [0.1, 0.2], small)
    book["paid"] = book.claim * np.where(random.random(size) < 0.76, rate * book.guarantee, 4_000).round(2)
    return book
