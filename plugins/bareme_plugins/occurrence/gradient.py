"""Gradient-boosted trees for an event, by XGBoost."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from bareme.contract import Figure, FloatArray, InputError, Tables, fitted
from bareme_plugins.numerics.importance import booster_gains, importance_figure, importance_table
from bareme_plugins.occurrence.classifier import Classifier
from bareme_plugins.occurrence.discriminants import pooled
from bareme_plugins.occurrence.features import Cases
from bareme_plugins.occurrence.resampling import stratified_split

LEAST_WATCHED_CLAIMS = 5
UNWATCHED_TREES = 20


class GradientBoosting(Classifier):
    """XGBoost's trees with a logistic loss. It is what `xgboost` fits in the occurrence and proxy roles."""

    name = "gradient_boosting"

    trees: int = 500
    """The most trees to grow."""
    depth: int | None = None
    """The depth of each tree. By default from 2 to 7, rising with the number of claims."""
    learning_rate: float = 0.1
    """The share of each tree's correction that is applied."""
    min_leaf_claims: float = 10.0
    """About how many real claims a leaf must expect."""
    l2: float = 30.0
    """The ridge penalty on a leaf, in claims: a leaf that expects this many gets half its correction."""
    row_share: float = 1.0
    """The share of the distinct profiles that each tree sees."""
    factor_share: float = 0.8
    """The share of the factors that each tree sees."""
    stopping_share: float = 0.1
    """The share of the policies that stop the growth early. With 0, all the trees are grown."""
    patience: int = 20
    """Growth stops after this many trees with no gain on those policies."""

    booster: bytes = fitted()
    start: float = fitted()

    def rules(self) -> dict[str, dict[str, bool]]:
        shares = ("learning_rate", "row_share", "factor_share")
        return super().rules() | {
            "1 or more": {"trees": self.trees >= 1, "patience": self.patience >= 1},
            "from 1 to 30": {"depth": self.depth is None or 1 <= self.depth <= 30},
            "0 or more": {"min_leaf_claims": self.min_leaf_claims >= 0, "l2": self.l2 >= 0},
            "above 0 and at most 1": {name: 0 < getattr(self, name) <= 1 for name in shares},
            "from 0 to 0.5": {"stopping_share": 0 <= self.stopping_share <= 0.5},
        }

    def train(self, cases: Cases) -> None:
        import xgboost

        if not len(self.features.levels):
            raise InputError("xgboost needs factors: factors=['fuel', 'power'], or data.factors=[...].")
        claims, rate = int(self.classes["before"].min()), float(np.average(cases.event, weights=cases.volume))
        # The curvature of all the rows is made the number of real claims, however many copies there are of each.
        unit, self.start = claims / (cases.volume.sum() * rate * (1 - rate)), float(logit(rate))

        def matrix(part: Cases, reference: Any = None) -> Any:
            profiles, volumes = pooled(part)
            volume, types = volumes.sum(axis=1), ["c" if each else "q" for each in self.features.levels]
            settings = {"weight": volume * unit, "base_margin": np.full(len(volume), self.start), "ref": reference}
            return xgboost.QuantileDMatrix(
                profiles, volumes[:, 1] / volume, feature_types=types, enable_categorical=True, **settings
            )

        watched = claims * self.stopping_share >= LEAST_WATCHED_CLAIMS
        kept, aside = stratified_split(cases, self.stopping_share, self.seed + 1) if watched else (cases, cases)
        watched = watched and aside.rarest > 0
        training, depth = matrix(kept), self.depth or int(np.clip(round(np.log2(claims / 250)), 2, 7))
        parameters = {"objective": "binary:logistic", "base_score": 0.5, "max_depth": depth, "eta": self.learning_rate}
        parameters |= {"min_child_weight": min(self.min_leaf_claims, claims / 20), "lambda": self.l2, "seed": self.seed}
        booster = xgboost.train(
            parameters | {"subsample": self.row_share, "colsample_bytree": self.factor_share},
            training,
            self.trees if watched or not self.stopping_share else min(self.trees, UNWATCHED_TREES),
            evals=[(matrix(aside, training), "aside")] if watched else [],
            early_stopping_rounds=self.patience if watched else None,
            verbose_eval=False,
        )
        booster = booster[: booster.best_iteration + 1] if watched else booster
        self.booster = bytes(booster.save_raw("ubj"))
        self.statistics |= {"trees": booster.num_boosted_rounds(), "depth": depth}
        vars(self).pop("_trees", None)

    def score(self, matrix: FloatArray) -> FloatArray:
        return self.start + self._trees.inplace_predict(matrix.astype(np.float32), predict_type="margin").astype(float)

    def tables(self) -> Tables:
        """`importance`: each factor's share of the gain of all splits."""
        return super().tables() | {"importance": importance_table(self.features.names, booster_gains(self._trees))}

    def figures(self) -> dict[str, Figure]:
        return {"importance": importance_figure(self.tables()["importance"])}

    @cached_property
    def _trees(self) -> Any:
        import xgboost

        return xgboost.Booster(model_file=bytearray(self.booster))
