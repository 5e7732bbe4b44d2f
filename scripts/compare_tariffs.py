"""Scores the tariff models, with their default settings, on test rows that none of them has learnt from.

Exits with 1 if a target is missed.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import timing

import bareme
from bareme.stats.metrics import tweedie_deviance

FRENCH = ["Area", "VehPower", "VehAge", "DrivAge", "BonusMalus", "VehBrand", "VehGas", "Density", "Region"]
BELGIAN = ["coverage", "ageph", "bm", "power", "agec", "fuel", "use", "fleet"]
TARGETS = {"credibility_tariff": 31.298, "table_tariff": 31.45, "xgboost": 31.05}
BUDGET = 400


def french(data: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The training and test rows of Noll, Salzmann and Wüthrich (2020), with their caps."""
    book = pd.read_parquet(data / "fre_mtpl2" / "freq.parquet")
    book = book.assign(claims=book.ClaimNb.clip(upper=4), years=book.Exposure.clip(upper=1))
    tested = book.IDpol.isin(pd.read_parquet(data / "fre_mtpl2" / "published_test_ids.parquet").IDpol)
    return book[~tested], book[tested]


def belgian(data: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """No split is published, so a random fifth is kept for the test."""
    book = pd.read_parquet(data / "be_mtpl97" / "policies.parquet")
    book, tested = book.assign(claims=book.nclaims, years=book.expo), np.random.default_rng(0).random(len(book)) < 0.2
    return book[~tested], book[tested]


def deviance(rows: pd.DataFrame, frequency: np.ndarray) -> float:
    """The mean Poisson deviance of a policy, times 100."""
    return 100 * float(tweedie_deviance(rows.claims.to_numpy(float), frequency * rows.years.to_numpy(), 1).mean())


def compare(train: pd.DataFrame, test: pd.DataFrame, factors: list[str], targets: dict[str, float]) -> bool:
    print(f"     flat: {deviance(test, train.claims.sum() / train.years.sum()):.3f}")
    met = True
    for name in ("credibility_tariff", "glm", "table_tariff", "xgboost"):
        start = time.perf_counter()
        model = bareme.create(name, claims="claims", exposure="years", factors=factors).fit(train)
        seconds, score = time.perf_counter() - start, deviance(test, model.quote(test))
        size, unit = (
            (int(model.summary()["trees"]), "trees")
            if name == "xgboost"
            else (len(model.tables()["relativities"]), "relativities")
        )
        within = score <= targets.get(name, np.inf) and (name != "table_tariff" or size <= BUDGET)
        met &= timing.report(f"{name}: {score:.3f}, {size} {unit}, {seconds:.1f} s", within)
    return met


def main() -> int:
    data = timing.parser(__doc__).parse_args().data
    print("freMTPL2")
    met = compare(*french(data), FRENCH, TARGETS)
    print("beMTPL97")
    return int(not (compare(*belgian(data), BELGIAN, {}) and met))


if __name__ == "__main__":
    sys.exit(main())
