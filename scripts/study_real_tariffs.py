"""Scores the credibility tariff beside the other readable models and mgcv, on each public portfolio.

A random 30% of the policies is kept for the test. Each model learns from the rest, and from 15,000 rows of it. A lead
is in standard errors of the paired difference, by policy. Exits with 1 if the tariff trails by over two.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import timing
from real_books import BOOKS, split

import bareme
from bareme.stats.metrics import tweedie_deviance

OURS = "credibility_tariff"
SAMPLE = 15_000
CAP_QUANTILE = 0.98
MGCV = """
library(mgcv)
rows <- read.csv("rows.csv", stringsAsFactors=TRUE)
fit <- bam({formula}, {family}, rows[rows$learnt == 1, ], weights=weight, discrete=TRUE, drop.unused.levels=FALSE)
cat(predict(fit, transform(rows[rows$learnt == 0, ], years=1), type="response"))
"""


def mgcv_terms(rows: pd.DataFrame, factors: list[str]) -> list[str]:
    """A random effect for each factor, and a spline for each number, on the log scale where it is skewed."""
    terms = []
    for name in factors:
        values = rows[name].nunique()
        if not pd.api.types.is_numeric_dtype(rows[name]):
            terms.append(f's({name}, bs="re")')
        elif values < 4:
            terms.append(name)
        else:
            skewed = rows[name].min() >= 0 and rows[name].max() > 8 * rows[name].median() and values > 128
            terms.append(f's({f"log1p({name})" if skewed else name}, bs="cr", k={min(values - 1, 10)})')
    return terms


def by_mgcv(train: pd.DataFrame, test: pd.DataFrame, factors: list[str], role: str) -> np.ndarray:
    rows = pd.concat([train.assign(learnt=1), test.assign(learnt=0)])
    texts = [name for name in factors if not pd.api.types.is_numeric_dtype(rows[name])]
    rows[texts] = "_" + rows[texts].astype(str).fillna("")
    terms = " + ".join(mgcv_terms(train, factors))
    formula, family = f"claims ~ {terms} + offset(log(years))", "quasipoisson"
    if role == "severity":
        formula, family = f"cost ~ {terms}", 'Gamma(link="log")'
    rows = rows.assign(weight=rows["claims"] if role == "severity" else 1)
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder, "rows.csv"), index=False)
        command = ["Rscript", "-e", MGCV.format(formula=formula, family=family)]
        printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    return np.array(printed.split(), dtype=float)


def compare(
    title: str, train: pd.DataFrame, test: pd.DataFrame, factors: list[str], role: str, peers: list[str]
) -> bool:
    words = {"id": "id", "claims": "claims", "exposure": "years", "factors": factors, "role": role}
    if role == "severity":
        train, test = (rows[(rows["claims"] > 0) & (rows["amount"] > 0)] for rows in (train, test))
        cap = float((train["amount"] / train["claims"]).quantile(CAP_QUANTILE))
        train, test = (rows.assign(cost=(rows["amount"] / rows["claims"]).clip(upper=cap)) for rows in (train, test))
        words |= {"amount": "amount", "cap": cap}
    losses = {}
    for name in (OURS, *peers):
        if name == "mgcv":
            rates = by_mgcv(train, test, factors, role)
        else:
            rates = bareme.create(name, **words).fit(train).predict(test, unseen="base")[role].to_numpy()
        if role == "severity":
            losses[name] = test["claims"] * tweedie_deviance(test["cost"].to_numpy(), rates, 2)
        else:
            losses[name] = tweedie_deviance(test["claims"].to_numpy(float), rates * test["years"].to_numpy(), 1)
    totals = pd.DataFrame(losses, index=test.index).groupby(test["id"]).sum()
    scores = 100 * totals.sum() / len(test)
    leads = {name: (totals[name] - totals[OURS]).mean() / (totals[name] - totals[OURS]).sem() for name in peers}
    others = ", ".join(f"{name} {scores[name]:.3f} ({leads[name]:+.1f})" for name in peers)
    return timing.report(f"{title}, {role}: {scores[OURS]:.3f}; {others}", min(leads.values()) > -2)


def main() -> int:
    parser = timing.parser(__doc__)
    parser.add_argument("--books", nargs="+", default=list(BOOKS))
    parser.add_argument("--peers", nargs="+", default=["glm", "table_tariff", "gam", "mgcv"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    met = True
    for name in options.books:
        book, factors = BOOKS[name](options.data)
        whole, test = split(book)
        for title, train in ((name, whole), (f"{name}, {SAMPLE:,} rows", split(whole, 1 - SAMPLE / len(whole), 7)[0])):
            for role in ("frequency", "severity")[: 1 + ("amount" in book)]:
                met &= compare(title, train, test, factors, role, options.peers)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
