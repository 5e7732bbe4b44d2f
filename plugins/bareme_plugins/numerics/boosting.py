"""What the boosted models share: XGBoost's options, its growth with early stopping, and its saved trees."""

import importlib
import importlib.metadata
import os
import sys
from functools import cached_property
from typing import Any

import numpy as np

from bareme.contract import BaremeError, FloatArray, Model, fitted
from bareme.stats.threads import thread_limit

LEAST_WATCHED_CLAIMS = 5
UNWATCHED_TREES = 20


class Boosted(Model):
    """A model made of XGBoost's trees. XGBoost is imported late, as it is slow to load."""

    trees: int = 500
    """The most trees to grow."""
    depth: int | None = None
    """The depth of each tree. By default it rises with the number of claims."""
    learning_rate: float = 0.15
    """The share of each tree's correction that is applied."""
    min_leaf_claims: float = 20.0
    """About how many claims a leaf must expect."""
    l2: float = 100.0
    """The ridge penalty on a leaf, in claims: a leaf that expects this many gets half its correction."""
    row_share: float = 1.0
    """The share of the rows that each tree sees."""
    factor_share: float = 0.8
    """The share of the factors that each tree sees."""
    stopping_share: float = 0.1
    """The share of the training policies set aside to stop early. With 0, all the trees are grown."""
    patience: int = 20
    """Growth stops after this many trees with no gain on the policies set aside."""

    booster: bytes = fitted()

    def tree_rules(self) -> dict[str, dict[str, bool]]:
        """The bounds on these options, for `check_options`."""
        shares = ("learning_rate", "row_share", "factor_share")
        return {
            "1 or more": {"trees": self.trees >= 1, "patience": self.patience >= 1},
            "from 1 to 30": {"depth": self.depth is None or 1 <= self.depth <= 30},
            "0 or more": {name: getattr(self, name) >= 0 for name in ("min_leaf_claims", "l2", "seed")},
            "above 0 and at most 1": {name: 0 < getattr(self, name) <= 1 for name in shares},
            "from 0 to 0.5": {"stopping_share": 0 <= self.stopping_share <= 0.5},
        }

    def grow(self, training: Any, watched: Any, **parameters: Any) -> tuple[Any, list[float]]:
        """The trees up to the best, and the loss after each on the rows `watched`, which may be `None`."""
        xgboost = load_xgboost()
        shared = {
            "eta": self.learning_rate,
            "min_child_weight": self.min_leaf_claims,
            "lambda": self.l2,
            "subsample": self.row_share,
            "colsample_bytree": self.factor_share,
            "nthread": thread_limit() or 0,
        }
        if watched is None:
            trees = min(self.trees, UNWATCHED_TREES) if self.stopping_share else self.trees
            return xgboost.train(shared | parameters, training, trees), []
        history: dict[str, Any] = {}
        booster = xgboost.train(
            shared | parameters,
            training,
            self.trees,
            evals=[(watched, "aside")],
            early_stopping_rounds=self.patience,
            evals_result=history,
            verbose_eval=False,
        )
        [losses] = history["aside"].values()
        return booster[: booster.best_iteration + 1], [float(each) for each in losses]

    def keep(self, booster: Any) -> None:
        """Hold the trees in XGBoost's own format."""
        self.booster = bytes(booster.save_raw("ubj"))
        vars(self).pop("_trees", None)

    def margins(self, features: np.ndarray) -> FloatArray:
        """What the trees add to each row's linear predictor."""
        return self._trees.inplace_predict(features.astype(np.float32, copy=False), predict_type="margin").astype(float)

    def gains(self) -> FloatArray:
        """The total gain of the splits on each column."""
        gains = self._trees.get_score(importance_type="total_gain")
        return np.array([gains.get(f"f{position}", 0.0) for position in range(self._trees.num_features())])

    @cached_property
    def _trees(self) -> Any:
        return load_xgboost().Booster({"nthread": thread_limit() or 0}, model_file=bytearray(self.booster))


def load_xgboost() -> Any:
    """The XGBoost module, or an error that says how to mend its installation."""
    # OpenMP's threads would otherwise spin as they wait, which on a busy machine takes the time of those at work.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    try:
        xgboost = importlib.import_module("xgboost")
    except (ImportError, OSError, ValueError, AttributeError) as error:
        raise BaremeError(_why_not_loaded(f"{type(error).__name__}: {error}")) from error
    # Removing one of its two packages takes the files of both, and can leave an empty folder that still imports.
    if not hasattr(xgboost, "Booster"):
        raise BaremeError(_why_not_loaded("its files are missing"))
    return xgboost


def _why_not_loaded(cause: str) -> str:
    on_macos = sys.platform == "darwin"
    if on_macos and "libomp" in cause:
        return "XGBoost cannot load without OpenMP, which macOS lacks. Install it with `brew install libomp`."
    wanted = "xgboost" if on_macos else "xgboost-cpu"
    remedy = f"Run `pip uninstall -y xgboost xgboost-cpu`, then `pip install {wanted}`."
    if all(any(importlib.metadata.distributions(name=name)) for name in ("xgboost", "xgboost-cpu")):
        remedy = f"The packages xgboost and xgboost-cpu are installed over each other. {remedy}"
    return f"XGBoost cannot load ({cause.splitlines()[0].strip()}). {remedy}"


def tree_matrix(features: np.ndarray, labels: FloatArray, is_factor: list[bool], **settings: Any) -> Any:
    """Rows as XGBoost takes them. A factor's column holds its codes."""
    types = ["c" if each else "q" for each in is_factor]
    return load_xgboost().QuantileDMatrix(
        features, labels, feature_types=types, enable_categorical=True, nthread=thread_limit(), **settings
    )
