"""A surety book rebuilt from its counts, a simulated motor book, and the grid."""

import numpy as np
import pandas as pd
from scipy.special import expit

COUNTS = {
    "green": ((4351, 2), (16042, 12)),
    "orange": ((1259, 1), (3658, 9)),
    "red": ((371, 1), (868, 12)),
    "watch": ((89, 1), (186, 8)),
    "unrated": ((19568, 23), (8289, 42)),
}
"""Policy-years and claims by rating, for agents and for managers: 54,681 and 111 in all."""
SURETY = {"target": "claim", "factors": ["rating", "segment"]}
MOTOR = {"target": "claim", "exposure": "years", "factors": ["age", "power", "fuel"]}
RESAMPLERS = ("under", "over", "both", "smote", "rose")
LEARNERS = ("logit", "weighted_logit", "cart", "bagging", "forest", "adaboost")
OTHERS = ("probit", "three_learners", "xgboost", "least_squares", "neighbours", "lda", "qda", "disqual")


def settings(learner):
    """Few trees, for speed; and enough neighbours to hold some claims."""
    own = {"xgboost": {"role": "occurrence", "trees": 20}, "neighbours": {"neighbours": 100}}
    return {"trees": 20} if learner in ("bagging", "forest", "adaboost") else own.get(learner, {})


def surety():
    cells = [
        pd.DataFrame({"rating": rating, "segment": segment, "claim": (np.arange(rows) < claims).astype(int)})
        for rating, pair in COUNTS.items()
        for segment, (rows, claims) in zip(("agent", "manager"), pair, strict=True)
    ]
    return pd.concat(cells, ignore_index=True)


def motor(size=12_000, seed=0, intercept=-3.2):
    """The odds of a claim are in proportion to the exposure, and `truth` is its probability."""
    random = np.random.default_rng(seed)
    book = pd.DataFrame(
        {
            "age": random.integers(18, 80, size),
            "power": random.normal(0, 1, size).round(1),
            "fuel": random.choice(["petrol", "diesel", "electric"], size, p=[0.5, 0.35, 0.15]),
            "years": random.choice([0.25, 0.5, 1.0], size),
        }
    )
    predictor = intercept - 0.03 * (book.age - 45) + 0.6 * book.power + 0.7 * (book.fuel == "diesel")
    book["truth"] = expit(predictor + np.log(book.years))
    book["claim"] = (random.random(size) < book.truth).astype(int)
    return book
