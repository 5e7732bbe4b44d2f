"""Times the GLM beside glum on the French motor book, from the data frame. Exits with 1 if a target is missed."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import timing

import bareme
from bareme.contract import Model

GLM1 = ["Area", "VehPower", "VehAge", "DrivAge", "BonusMalus", "VehBrand", "VehGas", "Density", "Region"]
WIDE = ["AreaClass", "VehPower", "VehYears", "DrivYears", "BonusMalus", "VehBrand", "VehGas", "Density", "Region"]
FIT_TARGET, GROWTH_TARGET, MEMORY_TARGET = 10, 12, 3.0
AGREEMENT = 1e-7
"""How near the two deviances must be. glum keeps its default tolerance, which is looser than ours."""


def prepared(data: Path) -> pd.DataFrame:
    """The features of Noll, Salzmann and Wüthrich's GLM1, and finer ones, with factors as categoricals."""
    raw = pd.read_parquet(data / "fre_mtpl2" / "freq.parquet")
    factors = {
        "VehPower": raw.VehPower.clip(upper=9),
        "VehAge": np.digitize(raw.VehAge, [1, 11]),
        "DrivAge": np.digitize(raw.DrivAge, [21, 26, 31, 41, 51, 71]),
        "VehYears": raw.VehAge.clip(upper=20),
        "DrivYears": raw.DrivAge.clip(upper=85),
        "AreaClass": raw.Area,
        **{name: raw[name] for name in ("VehBrand", "VehGas", "Region")},
    }
    numbers = {
        "ClaimNb": raw.ClaimNb.clip(upper=4),
        "Exposure": raw.Exposure.clip(upper=1),
        "Area": pd.factorize(raw.Area, sort=True)[0] + 1,
        "BonusMalus": raw.BonusMalus.clip(upper=150),
        "Density": np.log(raw.Density),
    }
    return pd.DataFrame(factors).astype(str).astype("category").join(pd.DataFrame(numbers).astype(float))


def fit(book: pd.DataFrame, columns: list[str]) -> Model:
    return bareme.create("glm", formula=f"ClaimNb ~ {' + '.join(columns)}", exposure="Exposure").fit(book)


def growth(book: pd.DataFrame, repeats: int) -> bool:
    """Runs before glum is imported, so that the peak memory is ours."""
    tenfold = pd.concat([book] * 10, ignore_index=True)
    fit(book, GLM1)
    times = timing.race({"once": lambda: fit(book, GLM1), "tenfold": lambda: fit(tenfold, GLM1)}, repeats, least=2.5)
    ratio, memory = times["tenfold"] / times["once"], timing.peak_memory()
    line = f"GLM1 on {len(tenfold):,} rows: {times['tenfold']:.3f} s, {ratio:.1f} times as long, {memory:.2f} GB"
    return timing.report(line, ratio <= GROWTH_TARGET and memory < MEMORY_TARGET)


def beside_glum(name: str, book: pd.DataFrame, columns: list[str], repeats: int) -> bool:
    from glum import GeneralizedLinearRegressor

    text = [each for each in columns if book[each].dtype == "str"]
    counts, exposure = book.ClaimNb.to_numpy(), book.Exposure.to_numpy()

    def features(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[columns].astype(dict.fromkeys(text, "category")) if text else rows[columns]

    def fit_peer() -> GeneralizedLinearRegressor:
        peer = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
        return peer.fit(features(book), counts / exposure, sample_weight=exposure)

    ours, peer = fit(book, columns), fit_peer()
    deviance = peer.family_instance.deviance(counts / exposure, peer.predict(features(book)), exposure)
    gap = deviance / ours.summary()["deviance"] - 1
    times = timing.race({"ours": lambda: fit(book, columns), "glum": fit_peer}, repeats)
    ratio = times["glum"] / times["ours"]
    line = (
        f"{name}, {ours.summary()['coefficients']} coefficients: {times['ours']:.3f} s, glum {times['glum']:.3f} s, "
        f"{ratio:.1f} times as fast; glum's deviance differs by {gap:+.0e}"
    )
    return timing.report(line, ratio >= FIT_TARGET and abs(gap) <= AGREEMENT)


def main() -> int:
    arguments = timing.parser(__doc__).parse_args()
    book, repeats = prepared(arguments.data), arguments.repeats
    print(f"{len(book):,} rows; {timing.hardware()}")
    met = [growth(book, repeats)]
    as_text = book.astype(dict.fromkeys(book.select_dtypes("category"), "str"))
    cases = [("GLM1", book, GLM1), ("GLM1, factors as text", as_text, GLM1), ("Wide", book, WIDE)]
    met += [beside_glum(*case, repeats) for case in cases]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
