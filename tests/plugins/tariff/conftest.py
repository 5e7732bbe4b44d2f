import subprocess

import numpy as np
import pandas as pd
import pytest

from tests import needs


def in_r(book, script):
    book.to_csv("book.csv", index=False)
    command = [needs.program("Rscript"), "-e", f"b <- read.csv('book.csv'); options(digits=12); {script}"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def simulate(size, seed=0):
    """Young drivers claim twice as often, diesels 30% more, and claims in zone a cost double."""
    random = np.random.default_rng(seed)
    book = pd.DataFrame(
        {
            "years": random.uniform(0.1, 1, size),
            "fuel": random.choice(["diesel", "petrol"], size, p=[0.3, 0.7]),
            "zone": random.choice(["a", "b", "c"], size, p=[0.2, 0.5, 0.3]),
            "doors": random.choice([2, 4, 5], size),
            "age": random.integers(18, 80, size),
            "noise": random.normal(size=size),
        }
    )
    book["rate"] = 0.2 * np.where(book.age < 30, 2, 1) * np.where(book.fuel == "diesel", 1.3, 1)
    book["claims"] = random.poisson(book.rate * book.years)
    book["cost"] = np.where(book.zone == "a", 2000, 1000)
    book["amount"] = random.gamma(2 * book.claims, book.cost / 2)
    return book


@pytest.fixture
def book():
    return simulate(6_000)


@pytest.fixture
def large_book():
    return simulate(60_000)
