"""The roles that predict the chance of an event."""

from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import Book, Factor, FloatArray, InputError, Model, Role, Sample
from bareme.contract.errors import column, listing, locate
from bareme.evaluation.metrics import auc, log_loss
from bareme.evaluation.samples import by_policy


class Occurrence(Role):
    """The chance that a policy has a claim during its exposure: of `target`, or else of any claim."""

    name = "occurrence"
    columns = ("probability", "label")
    score = "log_loss"

    def lacks(self, book: Book) -> list[str]:
        return [] if book.columns.target or book.columns.claims else ["target"]

    def sample(self, book: Book) -> Sample:
        if book.columns.target is None and book.columns.claims is not None:
            return by_policy(book, (book.values("claims") > 0).astype(float))
        events = book.values("target")
        if (outside := (events < 0) | (events > 1)).any():
            where = locate(book.policies, outside)
            raise InputError(f"The target '{book.columns.target}' must lie between 0 and 1, and does not on {where}.")
        return by_policy(book, events)

    def complete(self, model: Model, estimate: FloatArray, rows: pd.DataFrame) -> dict[str, Any]:
        return {"probability": estimate, "label": (estimate > 0.5).astype(int)}

    def assess(self, model: Model, book: Book) -> pd.DataFrame:
        sample = self.sample(book)
        predictions = model.predict(sample.rows, unseen="base")
        probability = predictions["probability"].to_numpy()
        columns = {
            "loss": sample.weights * log_loss(sample.observed, probability),
            "weight": sample.weights,
            "observed": sample.weights * sample.observed,
            "expected": sample.weights * probability,
            "predicted": probability,
            "label": predictions["label"].to_numpy(),
        }
        return pd.DataFrame(columns, index=sample.rows.index)

    def metrics(self, outcomes: pd.DataFrame) -> dict[str, float]:
        weights, predicted = outcomes["weight"].to_numpy(), outcomes["predicted"].to_numpy()
        observed = outcomes["observed"].to_numpy() / weights
        area = auc(observed, predicted, weights)
        return super().metrics(outcomes) | {
            "auc": area,
            "gini": 2 * area - 1,
            "brier": float(np.average((observed - predicted) ** 2, weights=weights)),
            "actual_expected": float(outcomes["observed"].sum() / outcomes["expected"].sum()),
        }

    def target(self, book: Book) -> dict[str, Any]:
        return {"target": book.columns.target or book.columns.claims}


class Proxy(Occurrence):
    """The chance that the protected column takes its first level, from the rating factors."""

    name = "proxy"
    outcome = "protected"
    gates = ("converged", "calibration", "reload")

    def lacks(self, book: Book) -> list[str]:
        return [] if book.columns.protected else ["protected"]

    def sample(self, book: Book) -> Sample:
        if (name := book.columns.protected) is None:
            raise InputError("Name the protected column: protected=... in Python, data.protected=... otherwise.")
        factor, codes = Factor.learn(name, column(book.policies, name))
        if len(factor.levels) < 2:
            raise InputError(f"The protected column '{name}' has one level only: {listing(factor.levels)}.")
        return by_policy(book.named(exposure=None), (codes == 0).astype(float))

    def target(self, book: Book) -> dict[str, Any]:
        return {"protected": book.columns.protected}
