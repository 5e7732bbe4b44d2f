"""Gradient-boosted trees, by XGBoost."""

from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from bareme.contract import (
    Bars,
    Estimate,
    Figure,
    FloatArray,
    InputError,
    Line,
    Model,
    Rule,
    Sample,
    Summary,
    Tables,
    create,
    fitted,
)
from bareme.contract.options import options_of
from bareme.evaluation.metrics import tweedie_deviance
from bareme_plugins.numerics.glm.families import Family
from bareme_plugins.tariff.outcomes import LAW_OF_ROLE, check_outcomes, settle_role

OBJECTIVES = {"poisson": "count:poisson", "gamma": "reg:gamma", "tweedie": "reg:tweedie"}
LEAST_WATCHED_CLAIMS = 5
UNWATCHED_TREES = 20
EVENT_ROLES = ("occurrence", "proxy")


class XGBoost(Model):
    """Boosted trees with a log link, stopped early inside the training rows and rebalanced to their total."""

    name = "xgboost"
    roles: ClassVar[tuple[str, ...]] = ("frequency", "severity", "premium", *EVENT_ROLES)

    family: Literal["poisson", "gamma", "tweedie"] | None = None
    """The law of the outcome. By default, the usual one for the role."""
    power: float = 1.5
    """The Tweedie family's variance power, between 1 and 2."""
    trees: int = 500
    """The most trees to grow."""
    depth: int | None = None
    """The depth of each tree. By default from 2 to 7, rising with the number of claims."""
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
    validation_share: float = 0.1
    """The share of the training policies set aside to stop early. With 0, all the trees are grown."""
    patience: int = 20
    """Growth stops after this many trees with no gain on the policies set aside."""
    balance: bool = True
    """Whether to scale the estimates so that their total on the training rows is the observed one."""
    seed: int = 0
    """Fixes the rows set aside and each tree's draws."""
    resampler: str = "none"
    """For an event: how the training rows are resampled, as for `gradient_boosting`, which then does the fit."""
    calibration: Literal["auto", "prior", "none"] = "auto"
    """For an event: `prior` undoes the resampling; `auto` also recalibrates; `none` gives the raw score."""

    classifier: Model | None = fitted(lambda: None)
    booster: bytes = fitted()
    level: float = fitted()
    """What multiplies the trees' relativity: the mean rate, times the balance correction."""
    statistics: Summary = fitted()
    learning_curve: list[float] = fitted(list)

    def __post_init__(self) -> None:
        self.role = self.role or "occurrence" * (self.resampler != "none")
        Family.of(settle_role(self, self.family), power=self.power)
        rules = {
            "1 or more": {"trees": self.trees >= 1, "patience": self.patience >= 1},
            "from 1 to 30": {"depth": self.depth is None or 1 <= self.depth <= 30},
            "0 or more": {name: getattr(self, name) >= 0 for name in ("min_leaf_claims", "l2", "seed")},
            "above 0 and at most 1": {
                name: 0 < getattr(self, name) <= 1 for name in ("learning_rate", "row_share", "factor_share")
            },
            "from 0 to 0.5": {"validation_share": 0 <= self.validation_share <= 0.5},
        }
        for rule, options in rules.items():
            for name in (name for name, kept in options.items() if not kept):
                raise InputError(f"The option '{name}' of xgboost is {rule}, not {getattr(self, name)}.")
        if self.role in EVENT_ROLES:
            self._unfitted_classifier()

    def learn(self, sample: Sample) -> None:
        import xgboost

        if not self.factors:
            raise InputError("xgboost needs factors: factors=['fuel', 'power'], or data.factors=[...].")
        if self.role in EVENT_ROLES:
            self.classifier = self._unfitted_classifier().fit(sample.book)
            self.warnings += self.classifier.warnings
            return
        if self.resampler != "none":
            self.warn(f"Only an event can be resampled, so this {self.role} model learns from the rows as they are.")
        check_outcomes(sample, self._family.law)
        rate, volume = sample.rate, sample.volume
        mean, claims = float(np.average(rate, weights=volume)), int(np.count_nonzero(rate))
        # Rates weighted by exposure are the same fit as a log offset. In units of the mean rate, and with weights
        # that add up to the claims, a leaf's curvature is near its claims whatever the family or the currency.
        features, labels, weights = self._features(sample.rows), rate / mean, volume * (claims / volume.sum())

        def matrix(rows: np.ndarray, reference: Any = None) -> Any:
            return xgboost.QuantileDMatrix(
                features[rows],
                labels[rows],
                weight=weights[rows],
                feature_types=self._feature_types,
                enable_categorical=True,
                ref=reference,
            )

        aside, history = self._set_aside(sample), dict[str, Any]()
        training, watched = matrix(~aside), aside.any()
        booster = xgboost.train(
            parameters := self._parameters(claims),
            training,
            self.trees if watched or not self.validation_share else min(self.trees, UNWATCHED_TREES),
            evals=[(matrix(aside, training), "aside")] if watched else [],
            early_stopping_rounds=self.patience if watched else None,
            evals_result=history,
            verbose_eval=False,
        )
        if watched:
            booster = booster[: booster.best_iteration + 1]
            self.learning_curve = [float(each) for each in next(iter(history["aside"].values()))]
        self.booster = bytes(booster.save_raw("ubj"))
        relativity = self._relativity(features)
        correction = float(1 / np.average(relativity, weights=volume)) if self.balance else 1.0
        self.level = mean * correction
        deviance = volume * tweedie_deviance(rate, self.level * relativity, self._family.parameter)
        self.statistics = {
            "family": self._family.law,
            "rows": len(rate),
            "trees": booster.num_boosted_rounds(),
            "depth": parameters["max_depth"],
            "deviance": float(deviance.sum()),
            "balance_correction": correction,
        }

    def estimate(self, rows: pd.DataFrame) -> Estimate:
        if self.classifier:
            return {str(name): values.to_numpy() for name, values in self.classifier.predict(rows).items()}
        return self.level * self._relativity(self._features(rows)) if len(rows) else np.empty(0)

    def summary(self) -> Summary:
        self._fitted_schema()
        return self.classifier.summary() if self.classifier else dict(self.statistics)

    def tables(self) -> Tables:
        """`importance`: each factor's share of the gain of all splits."""
        if self.classifier:
            return self.classifier.tables()
        names = [each.name for each in self._fitted_schema()]
        gains = self._trees.get_score(importance_type="total_gain")
        gain = np.array([gains.get(f"f{position}", 0.0) for position in range(len(names))])
        table = pd.DataFrame({"factor": names, "importance": gain / (gain.sum() or 1)})
        return {"importance": table.sort_values("importance", ascending=False, ignore_index=True)}

    def figures(self) -> dict[str, Figure]:
        table = self.tables()["importance"]
        bars = Bars(table["factor"], table["importance"])
        figures = {"importance": Figure("Importance of each factor", "Factor", "Share of the gain", [bars])}
        if curve := self.learning_curve:
            line, kept = Line(np.arange(len(curve)) + 1, curve), Rule(x=float(self.statistics["trees"]), label="Kept")
            figures["learning_curve"] = Figure("Early stopping", "Trees", "Loss on the rows set aside", [line, kept])
        return figures

    @cached_property
    def _family(self) -> Family:
        return Family.of(self.family or LAW_OF_ROLE[self.role], power=self.power)

    @cached_property
    def _trees(self) -> Any:
        import xgboost

        return xgboost.Booster(model_file=bytearray(self.booster))

    @property
    def _feature_types(self) -> list[str]:
        return ["c" if each.factor else "q" for each in self._fitted_schema()]

    def _unfitted_classifier(self) -> Model:
        """The classifier takes the options that were changed here, and keeps its own defaults for the rest."""
        known = options_of(type(self))
        given = {name: value for name, value in self.options().items() if known[name].differs(value)}
        if "validation_share" in given:
            given["stopping_share"] = given.pop("validation_share")
        return create("gradient_boosting", **given)

    def _features(self, rows: pd.DataFrame) -> np.ndarray:
        """Numbers as they are, and factors as the host's codes, which do not depend on the scored rows."""
        schema = self._fitted_schema()
        features = np.empty((len(rows), len(schema)), dtype=np.float32)
        for position, each in enumerate(schema):
            features[:, position] = rows[each.name].array.codes if each.factor else rows[each.name].to_numpy()
        return features

    def _relativity(self, features: np.ndarray) -> FloatArray:
        return np.exp(self._trees.inplace_predict(features, predict_type="margin").astype(float))

    def _set_aside(self, sample: Sample) -> np.ndarray:
        """The rows that stop the growth: whole policies, or none if either side would have too few claims."""
        keys = sample.rows[self.id] if self.id is not None and self.id in sample.rows else sample.rows.index
        policy, distinct = pd.factorize(keys, sort=True, use_na_sentinel=False)
        aside = (np.random.default_rng(self.seed).random(len(distinct)) < self.validation_share)[policy]
        if min(np.count_nonzero(sample.observed[side]) for side in (aside, ~aside)) >= LEAST_WATCHED_CLAIMS:
            return aside
        if self.validation_share:
            self.warn(f"There are too few claims to stop early, so xgboost grows at most {UNWATCHED_TREES} trees.")
        return np.zeros(len(policy), dtype=bool)

    def _parameters(self, claims: int) -> dict[str, Any]:
        law = self._family.law
        # Amounts are far noisier than counts, so as many claims support less detail.
        depth = np.log2(claims / 250 if law == "poisson" else claims / 2_500)
        own: dict[str, dict[str, Any]] = {
            "poisson": {"max_delta_step": 0.7},
            "gamma": {"max_delta_step": 1.0},
            "tweedie": {"max_delta_step": 1.0, "tweedie_variance_power": self.power},
        }
        return own[law] | {
            "objective": OBJECTIVES[law],
            "base_score": 1.0,
            "tree_method": "hist",
            "max_depth": self.depth or int(np.clip(round(depth), 2, 7)),
            "eta": self.learning_rate,
            "min_child_weight": self.min_leaf_claims,
            "lambda": self.l2,
            "subsample": self.row_share,
            "colsample_bytree": self.factor_share,
            "seed": self.seed,
        }
