"""Gradient-boosted trees, by XGBoost."""

from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from bareme.contract import (
    Estimate,
    Figure,
    FloatArray,
    InputError,
    Line,
    Model,
    Recipe,
    Rule,
    Sample,
    Summary,
    Tables,
    build,
    create,
    fitted,
)
from bareme.contract.errors import suggest
from bareme.contract.options import check_options, options_of
from bareme.evaluation.metrics import tweedie_deviance
from bareme_plugins.numerics.aside import set_aside
from bareme_plugins.numerics.glm.families import Family
from bareme_plugins.numerics.importance import booster_gains, importance_figure, importance_table
from bareme_plugins.tariff.dependence import dependence_figures, partial_dependence
from bareme_plugins.tariff.outcomes import LAW_OF_ROLE, check_outcomes, settle_role, volume_label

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
    """The depth of each tree. By default it rises with the number of claims, and a large book tries two."""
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
    balance: bool = True
    """Whether to scale the estimates so that their total on the training rows is the observed one."""
    seed: int = 0
    """Fixes the rows set aside and each tree's draws."""
    monotone: dict[str, Literal["increasing", "decreasing"]] | None = None
    """Numbers along which the trees may only raise, or only lower, the estimate: {bonus: increasing}."""
    start: Recipe | Model | None = None
    """A model, such as `glm`, whose prediction the trees correct. If unfitted, it is fitted on the same rows."""
    resampler: str = "none"
    """For an event: how the training rows are resampled, as for `gradient_boosting`, which then does the fit."""
    calibration: Literal["auto", "prior", "none"] = "auto"
    """For an event: `prior` undoes the resampling; `auto` also recalibrates; `none` gives the raw score."""

    classifier: Model | None = fitted(lambda: None)
    start_model: Model | None = fitted(lambda: None)
    booster: bytes = fitted()
    level: float = fitted()
    """What multiplies the trees' relativity: the mean rate, times the balance correction."""
    statistics: Summary = fitted()
    dependence: pd.DataFrame = fitted()
    learning_curve: list[float] = fitted(list)

    def __post_init__(self) -> None:
        self.role = self.role or "occurrence" * (self.resampler != "none")
        settle_role(self, self.family)
        Family.of(self.family or LAW_OF_ROLE[self.role], power=self.power)
        rules = {
            "1 or more": {"trees": self.trees >= 1, "patience": self.patience >= 1},
            "from 1 to 30": {"depth": self.depth is None or 1 <= self.depth <= 30},
            "0 or more": {name: getattr(self, name) >= 0 for name in ("min_leaf_claims", "l2", "seed")},
            "above 0 and at most 1": {
                name: 0 < getattr(self, name) <= 1 for name in ("learning_rate", "row_share", "factor_share")
            },
            "from 0 to 0.5": {"stopping_share": 0 <= self.stopping_share <= 0.5},
        }
        check_options(self, rules)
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
        margin = np.zeros(len(rate))
        if self.start is not None:
            self.start_model = self._started(sample)
            margin = np.log(self.start_model.quote(sample.rows) / mean)

        def matrix(rows: np.ndarray, reference: Any = None) -> Any:
            return xgboost.QuantileDMatrix(
                features[rows],
                labels[rows],
                weight=weights[rows],
                base_margin=margin[rows] if self.start_model else None,
                feature_types=self._feature_types,
                enable_categorical=True,
                ref=reference,
            )

        aside = self._set_aside(sample)
        training = matrix(~aside)
        watched = matrix(aside, training) if aside.any() else None
        grown = {depth: self._grow(training, watched, depth) for depth in self._depths(claims, watched is not None)}
        depth = min(grown, key=lambda each: min(grown[each][1], default=0))
        booster, self.learning_curve = grown[depth]
        self.booster = bytes(booster.save_raw("ubj"))
        relativity = self._relativity(features) * np.exp(margin)
        correction = float(1 / np.average(relativity, weights=volume)) if self.balance else 1.0
        self.level = correction * (1.0 if self.start_model else mean)
        self.dependence = partial_dependence(sample, self.fitted_schema(), self._rates, self.seed)
        deviance = volume * tweedie_deviance(rate, mean * correction * relativity, self._family.parameter)
        self.statistics = {
            "family": self._family.law,
            "rows": len(rate),
            "trees": booster.num_boosted_rounds(),
            "depth": depth,
            "deviance": float(deviance.sum()),
            "balance_correction": correction,
        }

    def estimate(self, rows: pd.DataFrame) -> Estimate:
        if self.classifier:
            return {str(name): values.to_numpy() for name, values in self.classifier.predict(rows).items()}
        return self._rates(rows) if len(rows) else np.empty(0)

    def summary(self) -> Summary:
        self.fitted_schema()
        return self.classifier.summary() if self.classifier else dict(self.statistics)

    def tables(self) -> Tables:
        """`importance`: each factor's share of the gain of all splits. `partial_dependence`: its mean effect."""
        if self.classifier:
            return self.classifier.tables()
        table = importance_table([each.name for each in self.fitted_schema()], booster_gains(self._trees))
        return {"importance": table, "partial_dependence": self.dependence.copy()}

    def figures(self) -> dict[str, Figure]:
        figures = {"importance": importance_figure(self.tables()["importance"])}
        if curve := self.learning_curve:
            line, kept = Line(np.arange(len(curve)) + 1, curve), Rule(x=float(self.statistics["trees"]), label="Kept")
            figures["learning_curve"] = Figure("Early stopping", "Trees", "Loss on the rows set aside", [line, kept])
        return figures | ({} if self.classifier else dependence_figures(self.dependence, self.job, volume_label(self)))

    def _rates(self, rows: pd.DataFrame) -> FloatArray:
        rates = self.level * self._relativity(self._features(rows))
        return rates * self.start_model.quote(rows) if self.start_model else rates

    def _started(self, sample: Sample) -> Model:
        start = self.start if isinstance(self.start, Model) else build(self.start or "glm", role=self.role)
        if start.role != self.role:
            raise InputError(f"xgboost starts from a model in its own role, '{self.role}', not '{start.role}'.")
        return start if start.schema is not None else build(start.recipe()).fit(sample.book)

    def _constraints(self) -> dict[str, Any]:
        kinds, signs = {each.name: each.kind for each in self.fitted_schema()}, {"increasing": 1, "decreasing": -1}
        for name in (name for name in self.monotone or {} if kinds.get(name) != "number"):
            hint = suggest(name, [each for each, kind in kinds.items() if kind == "number"])
            raise InputError(f"'{name}' cannot be monotone, as it is not a number among the factors. {hint}")
        if not self.monotone:
            return {}
        return {"monotone_constraints": tuple(signs.get(self.monotone.get(name, ""), 0) for name in kinds)}

    @cached_property
    def _family(self) -> Family:
        return Family.of(self.family or LAW_OF_ROLE[self.role], power=self.power)

    @cached_property
    def _trees(self) -> Any:
        import xgboost

        return xgboost.Booster(model_file=bytearray(self.booster))

    @property
    def _feature_types(self) -> list[str]:
        return ["c" if each.factor else "q" for each in self.fitted_schema()]

    def _unfitted_classifier(self) -> Model:
        """The classifier takes the options that were changed here, and keeps its own defaults for the rest."""
        known = options_of(type(self))
        given = {name: value for name, value in self.options().items() if known[name].differs(value)}
        return create("gradient_boosting", **given)

    def _features(self, rows: pd.DataFrame) -> np.ndarray:
        """Numbers as they are, and factors as the host's codes, which do not depend on the scored rows."""
        schema = self.fitted_schema()
        features = np.empty((len(rows), len(schema)), dtype=np.float32)
        for position, each in enumerate(schema):
            features[:, position] = rows[each.name].array.codes if each.factor else rows[each.name].to_numpy()
        return features

    def _relativity(self, features: np.ndarray) -> FloatArray:
        return np.exp(self._trees.inplace_predict(features, predict_type="margin").astype(float))

    def _set_aside(self, sample: Sample) -> np.ndarray:
        """The rows that stop the growth: whole policies, or none if either side would have too few claims."""
        aside = set_aside(self, sample, self.stopping_share, self.seed)
        if min(np.count_nonzero(sample.observed[side]) for side in (aside, ~aside)) >= LEAST_WATCHED_CLAIMS:
            return aside
        if self.stopping_share:
            self.warn(f"There are too few claims to stop early, so xgboost grows at most {UNWATCHED_TREES} trees.")
        return np.zeros_like(aside)

    def _depths(self, claims: int, watched: bool) -> list[int]:
        """Amounts are far noisier than counts, so as many claims support less detail."""
        if self.depth:
            return [self.depth]
        depth = int(np.clip(round(np.log2(claims / (250 if self._family.law == "poisson" else 2_500))), 2, 7))
        # A large book may be nearly additive or far from it, and sets aside enough claims to tell which.
        return [depth - 2, depth + 2] if watched and depth >= 6 else [depth]

    def _grow(self, training: Any, watched: Any, depth: int) -> tuple[Any, list[float]]:
        """The trees up to the best, and the loss on the rows set aside after each."""
        import xgboost

        if watched is None:
            trees = min(self.trees, UNWATCHED_TREES) if self.stopping_share else self.trees
            return xgboost.train(self._parameters(depth), training, trees), []
        history: dict[str, Any] = {}
        booster = xgboost.train(
            self._parameters(depth),
            training,
            self.trees,
            evals=[(watched, "aside")],
            early_stopping_rounds=self.patience,
            evals_result=history,
            verbose_eval=False,
        )
        return booster[: booster.best_iteration + 1], [float(each) for each in next(iter(history["aside"].values()))]

    def _parameters(self, depth: int) -> dict[str, Any]:
        law = self._family.law
        own: dict[str, dict[str, Any]] = {
            "poisson": {"max_delta_step": 0.7},
            "gamma": {"max_delta_step": 1.0},
            "tweedie": {"max_delta_step": 1.0, "tweedie_variance_power": self.power},
        }
        return (
            own[law]
            | self._constraints()
            | {
                "objective": OBJECTIVES[law],
                "base_score": 1.0,
                "tree_method": "hist",
                "max_depth": depth,
                "eta": self.learning_rate,
                "min_child_weight": self.min_leaf_claims,
                "lambda": self.l2,
                "subsample": self.row_share,
                "colsample_bytree": self.factor_share,
                "seed": self.seed,
            }
        )
