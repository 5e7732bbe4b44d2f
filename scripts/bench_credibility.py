"""Times the credibility tariff beside mgcv's discretised bam, and against the rows and the levels of a book.

Exits with 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import timing
from compare_tariffs import FRENCH, deviance, french

import bareme

BAM_TARGET = 10
MOST_GROWTH = 12
MOST_SECONDS = 10
WORDS = {"claims": "claims", "exposure": "years"}
MAIN_EFFECTS = [
    *(f's({name}, bs="cr", k=12)' for name in ("VehPower", "VehAge", "DrivAge", "BonusMalus", "LogDensity")),
    *(f's({name}, bs="re")' for name in ("Area", "VehBrand", "VehGas", "Region")),
]
BAM = """
library(mgcv)
rows <- read.csv("rows.csv", stringsAsFactors=TRUE)
train <- rows[rows$learnt == 1, ]
fit <- function(threads) bam(claims ~ {terms} + offset(log(years)), poisson, train, discrete=TRUE, nthreads=threads,
                             drop.unused.levels=FALSE)
times <- sapply(1:2, function(threads) system.time(model <<- fit(threads))[3])
cat(min(times), predict(model, transform(rows[rows$learnt == 0, ], years=1), type="response"))
"""


def beside_bam(train: pd.DataFrame, test: pd.DataFrame, interactions: int, repeats: int) -> bool:
    """bam is given what the tariff had to find, as random effects. Its better time on 1 or 2 threads counts."""
    model = bareme.create("credibility_tariff", factors=FRENCH, interactions=interactions, **WORDS).fit(train)
    ours = timing.race({"ours": lambda: model.fit(train)}, repeats)["ours"]
    rows = pd.concat([train.assign(learnt=1), test.assign(learnt=0)], ignore_index=True)
    crossed = [each for each in model.relativities if len(each.variables) > 1]
    cells = {f"table{at}": np.char.add("c", each.codes(rows).astype(str)) for at, each in enumerate(crossed)}
    jagged = model.tables()["factors"].query("shapes.str.contains('line') and shapes.str.contains('levels')")
    cells |= {f"each{name}": "v" + rows[name].astype(str) for name in jagged["factor"]}
    terms = " + ".join([*MAIN_EFFECTS, *(f's({name}, bs="re")' for name in cells)])
    with tempfile.TemporaryDirectory() as folder:
        rows.assign(LogDensity=np.log(rows["Density"]), **cells).to_csv(Path(folder, "rows.csv"), index=False)
        command = ["Rscript", "-e", BAM.format(terms=terms)]
        printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    theirs, *frequency = map(float, printed.split())
    line = (
        f"With {len(crossed)} interactions, on {len(train):,} rows: {ours:.2f} s, bam {theirs:.1f} s, "
        f"{theirs / ours:.1f} times as fast; test deviance {deviance(test, model.quote(test)):.3f}, "
        f"bam {deviance(test, np.array(frequency)):.3f}"
    )
    return timing.report(line, theirs / ours >= BAM_TARGET)


def simulated(rows: int, levels: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    codes = {"trade": random.integers(levels, size=rows), "region": random.integers(90, size=rows)}
    book = pd.DataFrame({name: np.char.add("x", each.astype(str)) for name, each in codes.items()})
    book = book.assign(age=random.integers(18, 90, rows), value=random.lognormal(10, 1, rows).round(), years=1.0)
    effects = random.normal(0, 0.3, levels)[codes["trade"]] + random.normal(0, 0.2, 90)[codes["region"]]
    return book.assign(claims=random.poisson(0.1 * np.exp(effects + np.exp((18 - book["age"]) / 8))))


def growth(repeats: int) -> bool:
    sizes = {"small": (300_000, 300), "long": (3_000_000, 300), "wide": (300_000, 5_000)}
    model = bareme.create("credibility_tariff", factors=["trade", "region", "age", "value"], **WORDS)
    books = {name: simulated(*size) for name, size in sizes.items()}
    model.fit(books["small"])
    seconds = timing.race({name: lambda book=book: model.fit(book) for name, book in books.items()}, repeats)
    ratio = seconds["long"] / seconds["small"]
    linear = timing.report(
        f"Ten times {len(books['small']):,} rows take {ratio:.1f} times as long", ratio <= MOST_GROWTH
    )
    line = f"5,000 levels take {seconds['wide']:.2f} s, and 300 take {seconds['small']:.2f} s"
    return timing.report(line, seconds["wide"] <= MOST_SECONDS) and linear


def main() -> int:
    options = timing.parser(__doc__).parse_args()
    print(timing.hardware())
    train, test = french(options.data)
    met = [growth(options.repeats), *(beside_bam(train, test, each, options.repeats) for each in (0, 12))]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
