"""Times the GAM beside mgcv, and selection and scoring beside glum. Exits with 1 if a target is missed."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import timing
from bench_glm import GLM1, fit, prepared
from compare_tariffs import deviance, french

import bareme

GAM_TARGET, SELECTION_TARGET, BOOK_TARGET, ROW_TARGET = 3, 5, 5, 20
SMOOTHED, FACTORS = ["DrivAge", "VehAge", "BonusMalus", "LogDensity"], ["Area", "VehBrand", "VehGas", "Region"]
BAM = """
library(mgcv)
train <- read.csv("train.csv", stringsAsFactors=TRUE)
fit <- function(threads) bam({formula} + offset(log(years)), poisson, train, discrete=TRUE, nthreads=threads)
times <- sapply(1:2, function(threads) median(replicate({repeats}, system.time(model <<- fit(threads))[3])))
cat(min(times), predict(model, transform(read.csv("test.csv"), years=1), type="response"))
"""


def gam(data: Path, repeats: int) -> bool:
    """mgcv runs on one thread and on two, and its better time counts."""
    columns = ["claims", "years", *SMOOTHED, *FACTORS]
    train, test = (
        rows.assign(LogDensity=np.log(rows.Density))[columns].astype(dict.fromkeys(FACTORS, "category"))
        for rows in french(data)
    )
    formula = "claims ~ " + " + ".join([*(f"s({name})" for name in SMOOTHED), *FACTORS])
    model = bareme.create("gam", formula=formula, exposure="years").fit(train)
    ours = timing.race({"ours": lambda: model.fit(train)}, repeats)["ours"]
    with tempfile.TemporaryDirectory() as folder:
        train.to_csv(Path(folder, "train.csv"), index=False)
        test.to_csv(Path(folder, "test.csv"), index=False)
        command = ["Rscript", "-e", BAM.format(formula=formula, repeats=repeats)]
        printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    theirs, *frequency = map(float, printed.split())
    scores = deviance(test, model.quote(test)), deviance(test, np.array(frequency))
    line = (
        f"GAM on {len(train):,} rows: {ours:.3f} s, bam {theirs:.3f} s, {theirs / ours:.1f} times as fast; "
        f"test deviance {scores[0]:.3f}, bam {scores[1]:.3f}"
    )
    return timing.report(line, theirs / ours >= GAM_TARGET and scores[0] <= scores[1])


def beside_glum(book: pd.DataFrame, repeats: int) -> bool:
    from glum import GeneralizedLinearRegressor

    features, exposure = book[GLM1], book.Exposure.to_numpy()
    peer = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
    selecting = bareme.create("glm", formula=f"ClaimNb ~ {' + '.join(GLM1)}", exposure="Exposure", selection="backward")
    model, row, one = fit(book, GLM1), book.head(1), features.head(1)
    races = {
        "Backward selection, beside one fit": (
            lambda: selecting.fit(book),
            lambda: peer.fit(features, book.ClaimNb.to_numpy() / exposure, sample_weight=exposure),
            1 / SELECTION_TARGET,
        ),
        f"Scoring {len(book):,} rows": (lambda: model.predict(book), lambda: peer.predict(features), BOOK_TARGET),
        "Scoring one row": (lambda: model.predict(row), lambda: peer.predict(one), ROW_TARGET),
    }
    met = True
    for name, (ours, theirs, target) in races.items():
        ours(), theirs()
        times = timing.race({"ours": ours, "glum": theirs}, repeats)
        ratio = times["glum"] / times["ours"]
        line = f"{name}: {1e3 * times['ours']:.2f} ms, glum {1e3 * times['glum']:.2f} ms, {ratio:.1f} times as fast"
        met &= timing.report(line, ratio >= target)
    return met


def main() -> int:
    arguments = timing.parser(__doc__).parse_args()
    print(timing.hardware())
    met = [gam(arguments.data, arguments.repeats), beside_glum(prepared(arguments.data), arguments.repeats)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
