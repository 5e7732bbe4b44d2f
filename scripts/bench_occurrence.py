"""The grid of five resamplers by six learners, against imbalanced-learn and scikit-learn pipelines.

Each side fits 30 models on three quarters of a book and scores the rest, on every core. The peer is given the same
trees, leaf size and depth, the exposure as a column, and the prior correction, without which its log loss is many
times worse. Barème's time includes the cross-validated pruning, recalibration and cut-off that the peer goes without.
"""

import itertools
import sys
import time
import warnings

import numpy as np
import pandas as pd
from imblearn.over_sampling import SMOTENC, RandomOverSampler
from imblearn.pipeline import Pipeline
from imblearn.under_sampling import RandomUnderSampler
from scipy.special import expit, logit
from sklearn.compose import make_column_transformer
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier
from timing import hardware, parser, report

import bareme

RESAMPLERS = ("under", "over", "both", "smote", "rose")
LEARNERS = ("logit", "weighted_logit", "cart", "bagging", "forest", "adaboost")
TREES = {"bagging": 80, "forest": 800, "adaboost": 50}
BOOKS = {
    "aus_datacar": ("numclaims > 0", "exposure", ["veh_value", "veh_age", "agecat"], ["veh_body", "area"]),
    "be_mtpl97": ("amount > 10000", "expo", ["ageph", "bm", "power", "agec"], ["coverage", "fuel", "use"]),
}


class Race:
    def __init__(self, book: pd.DataFrame, name: str, scale: float) -> None:
        self.target, self.exposure, self.numbers, self.levels = BOOKS[name]
        self.trees = {learner: max(round(count * scale), 1) for learner, count in TREES.items()}
        book = book.assign(event=book.eval(self.target).astype(int), log_exposure=np.log(book[self.exposure]))
        held = np.random.default_rng(0).random(len(book)) < 0.25
        self.train, self.test = book[~held], book[held]

    def ours(self, learner: str, resampler: str) -> np.ndarray:
        words = {"target": self.target, "exposure": self.exposure, "factors": self.numbers + self.levels}
        trees = {"trees": self.trees[learner]} if learner in TREES else {}
        model = bareme.create(learner, resampler=resampler, **words, **trees).fit(self.train)
        return model.predict(self.test)["probability"].to_numpy()

    def theirs(self, learner: str, resampler: str) -> np.ndarray:
        rate, size, factors = self.train["event"].mean(), len(self.train), list(range(len(self.levels)))
        numbers = [*self.numbers, "log_exposure"]
        steps = [make_column_transformer((OrdinalEncoder(), self.levels), (StandardScaler(), numbers))]
        dummies = make_column_transformer(
            (OneHotEncoder(drop="first", sparse_output=False, handle_unknown="ignore"), factors),
            remainder="passthrough",
        )
        half = RandomUnderSampler(sampling_strategy={0: size // 2}, random_state=0)
        steps += {
            "under": [RandomUnderSampler(random_state=0), dummies],
            "over": [RandomOverSampler(random_state=0), dummies],
            "both": [half, RandomOverSampler(random_state=0), dummies],
            "smote": [SMOTENC(factors, random_state=0), dummies],
            # The nearest thing to ROSE, which takes numbers only. The other class is halved to keep the size.
            "rose": [half, dummies, RandomOverSampler(shrinkage=1, random_state=0)],
        }[resampler]
        leaf, trees = min(0.02, self.train["event"].sum() ** -0.5), self.trees.get(learner, 1)
        tree = DecisionTreeClassifier(min_samples_leaf=leaf, random_state=0)
        last = {
            "logit": LogisticRegression(C=np.inf, max_iter=500),
            "weighted_logit": LogisticRegression(C=np.inf, max_iter=500, class_weight={0: 1 - rate, 1: rate}),
            "cart": tree,
            "bagging": BaggingClassifier(tree, trees, n_jobs=-1, random_state=0),
            "forest": RandomForestClassifier(trees, min_samples_leaf=leaf, n_jobs=-1, random_state=0),
            "adaboost": AdaBoostClassifier(DecisionTreeClassifier(max_depth=3), n_estimators=trees, random_state=0),
        }[learner]
        pipeline = Pipeline([(str(number), step) for number, step in enumerate([*steps, last])])
        score = pipeline.fit(self.train, self.train["event"]).predict_proba(self.test)[:, 1]
        return score if learner == "weighted_logit" else expit(logit(np.clip(score, 1e-3, 1 - 1e-3)) + logit(rate))


def main() -> bool:
    arguments = parser(__doc__)
    arguments.add_argument("--book", choices=BOOKS, default="aus_datacar")
    arguments.add_argument("--scale", type=float, default=1.0, help="the share of the trees to grow, on both sides")
    options = arguments.parse_args()
    warnings.simplefilter("ignore")
    race = Race(pd.read_parquet(options.data / options.book / "policies.parquet"), options.book, options.scale)
    sides, rows = {"bareme": race.ours, "peer": race.theirs}, []
    for fit, learner in itertools.product(sides.values(), ("logit", "bagging")):
        fit(learner, "under")  # Imports, compilation and worker processes are left out.
    for learner, resampler, (side, fit) in itertools.product(LEARNERS, RESAMPLERS, sides.items()):
        start = time.perf_counter()
        probability = fit(learner, resampler)
        seconds, loss = time.perf_counter() - start, log_loss(race.test["event"], probability)
        rows.append({"learner": learner, "resampler": resampler, "side": side, "seconds": seconds, "log_loss": loss})
    table = pd.DataFrame(rows)
    print(f"{options.book}, {race.trees}; {hardware()}")
    print(
        table.pivot_table(
            index="learner",
            columns="side",
            aggfunc={"seconds": "sum", "log_loss": "mean"},
            values=["seconds", "log_loss"],
            sort=False,
        )
    )
    seconds = table.groupby("side")["seconds"].sum()
    losses = table.pivot(index=["learner", "resampler"], columns="side", values="log_loss")
    ratio, mean, best = seconds["peer"] / seconds["bareme"], losses.mean(), losses.min()
    print(f"The best log loss is {best['bareme']:.5f} against {best['peer']:.5f}.")
    print(f"Barème's is no worse on {(losses['bareme'] <= losses['peer']).sum()} of {len(losses)} pairs.")
    fast = report(
        f"{seconds['bareme']:.1f} s against {seconds['peer']:.1f} s: {ratio:.1f} times as fast (3)", ratio >= 3
    )
    return (
        report(f"mean log loss {mean['bareme']:.5f} against {mean['peer']:.5f}", mean["bareme"] <= mean["peer"])
        and fast
    )


if __name__ == "__main__":
    sys.exit(not main())
