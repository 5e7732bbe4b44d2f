"""A tariff of 39 cells, and a book whose costs follow it in all but three."""

import numpy as np
import pandas as pd

from bareme.contract import RateClass, RateLine, lines_to_json

LEVELS = {
    "region": [f"region {number}" for number in range(20)],
    "use": ["private", "commuting", "business", "farm"],
    "fuel": ["diesel", "petrol"],
    "body": ["saloon", "estate", "van", "coupe", "hatch", "suv", "pickup", "minibus"],
}
FACTORS = [*LEVELS, "age"]
WRONG = {"region 3": 1.4, "van": 0.7, "<25": 1.4}
"""The true cost of each wrong cell, over its price."""
EDGES = [25, 35, 50, 65]
BY_AGE = [1.8, 1.2, 1.0, 0.9, 1.1]


def book_and_tariff(size, seed, wrong=WRONG):
    """The policies with their claims, and the recipe of the tariff in force."""
    random = np.random.default_rng([seed, 4])
    book = pd.DataFrame({name: random.choice(levels, size) for name, levels in LEVELS.items()})
    book = book.assign(id=np.arange(size), age=random.integers(18, 80, size))
    frequency = 0.1 * np.take(BY_AGE, np.searchsorted(EDGES, book.age, "right"))
    frequency *= np.where(book.age < 25, wrong.get("<25", 1), 1)
    lines = [RateLine("base_rate", "premium", value=150.0)]
    for name, levels in LEVELS.items():
        relativities = dict(zip(levels, np.exp(random.normal(0, 0.25, len(levels))).tolist(), strict=True))
        frequency *= book[name].map({level: each * wrong.get(level, 1) for level, each in relativities.items()})
        lines += [
            RateLine("relativity", "premium", name, each, classes=(RateClass(name, level),))
            for level, each in relativities.items()
        ]
    for each, start, end in zip(BY_AGE, [-np.inf, *EDGES], [*EDGES, np.inf], strict=True):
        lines.append(RateLine("relativity", "premium", "age", each, classes=(RateClass("age", None, start, end),)))
    book["claims"] = random.poisson(frequency)
    book["cost"] = random.gamma(2 * book.claims, 750).round(2)
    return book, {"name": "rate_book", "lines": lines_to_json(lines)}
