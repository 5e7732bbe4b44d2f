"""How many cells a revision moves, from a tariff that is right but for three cells, and from one that is right."""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))

import bareme
from tests.study.tariffs_in_force import FACTORS, WRONG, book_and_tariff

SEEDS = range(100, 130)


def moved(size: int, seed: int, wrong: dict[str, float]) -> tuple[int, int]:
    """The wrong cells that move, and the right ones that do."""
    book, tariff = book_and_tariff(size, seed, wrong)
    words = {"role": "premium", "claims": "claims", "amount": "cost", "factors": FACTORS}
    review = bareme.create("revision", start=tariff, **words).fit(book).tables()["review"]
    levels = set(review.loc[review["change"] != 0, "level"])
    return len(levels & set(wrong)), len(levels - set(wrong))


if __name__ == "__main__":
    for size, wrong in ((20_000, WRONG), (100_000, WRONG), (100_000, {})):
        found, others = np.array([moved(size, seed, wrong) for seed in SEEDS]).T
        print(
            f"{size:,} policies, {len(wrong)} wrong cells of 39: {found.mean():.1f} of them move, and "
            f"{others.mean():.1f} others; no other in {np.mean(others == 0):.0%} of {len(SEEDS)} books"
        )
