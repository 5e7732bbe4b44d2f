"""The built-in gates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bareme.contract import Gate, Model, Trial, Verdict, hookimpl
from bareme.contract.saving import read_model

MOST_ROWS = 20_000
MOST_LEVELS = 25


def with_parts(model: Model) -> Iterator[Model]:
    yield model
    for part in model.parts():
        yield from with_parts(part)


def _probe(trial: Trial) -> pd.DataFrame:
    """Hold-out rows to score, spread over the book."""
    rows = trial.model.job.sample(trial.holdout).rows
    return rows.iloc[:: len(rows) // MOST_ROWS + 1]


class Converged(Gate):
    """The fit converged, and so did every model that it is built on."""

    name = "converged"

    def judge(self, trial: Trial) -> Verdict:
        for model in with_parts(trial.model):
            if not model.converged:
                return Verdict(False, " ".join([f"The {model.name} fit did not converge.", *model.warnings[-1:]]))
        return Verdict(True, "The fit converged.")


class Calibration(Gate):
    """Actual over expected is near 1, out of fold and on the hold-out.

    Out of fold, it must be within the tolerance, or within sampling noise where that is wider. The hold-out is a
    second look, for drift and for stale parts, and a fifth of a book strays by chance: it fails a model only when
    the ratio is surely beyond the tolerance.
    """

    name = "calibration"

    tolerance: float = 0.05
    """How far from 1 the ratio may be, whatever the size of the book."""
    errors: float = 3.0
    """How many standard errors count as sampling noise."""

    def judge(self, trial: Trial) -> Verdict | None:
        if not all({"observed", "expected"} <= set(each) for each in trial.outcomes.values()):
            return None
        # All rows are pooled, since a hold-out that happens to have no large claim understates its own noise.
        spread = dispersion(*trial.outcomes.values())
        passed, phrases = True, []
        figures = {"dispersion": spread}
        for rows, outcomes in trial.outcomes.items():
            actual, expected = float(outcomes["observed"].sum()), float(outcomes["expected"].sum())
            if expected <= 0:
                return Verdict(False, f"The model expects {expected:.4g} in all, against {actual:.4g} observed.")
            ratio, error = actual / expected, float(np.sqrt(spread / expected))
            noise = self.errors * error
            margin = max(self.tolerance, noise) if rows == "cv" else self.tolerance + noise
            passed &= abs(ratio - 1) <= margin
            phrases.append(f"{ratio:.3f} {'out of fold' if rows == 'cv' else 'on the hold-out'} (1 ± {margin:.3f})")
            figures |= {f"{rows}_actual_expected": ratio, f"{rows}_standard_error": error}
        return Verdict(passed, f"Actual over expected is {' and '.join(phrases)}.", figures)


def dispersion(*outcomes: pd.DataFrame) -> float:
    """Variance for each unit of outcome, about the rebalanced model so that its bias earns it no margin.

    A policy's years err together, so they count as one draw.
    """
    totals = pd.concat(each.groupby("policy", sort=False)[["observed", "expected"]].sum() for each in outcomes)
    actual, expected = totals["observed"].to_numpy(), totals["expected"].to_numpy()
    if actual.sum() <= 0 or expected.sum() <= 0:
        return 1.0
    return float(np.sum((actual - expected * actual.sum() / expected.sum()) ** 2) / actual.sum())


class Reload(Gate):
    """The saved model loads, and predicts exactly what the fitted one does."""

    name = "reload"

    def judge(self, trial: Trial) -> Verdict:
        rows = _probe(trial)
        before = trial.model.predict(rows, unseen="base")
        after = read_model(trial.folder).predict(rows, unseen="base")
        if moved := int((before != after).any(axis=1).sum()):
            detail = f"Once saved and loaded, the model predicts otherwise on {moved:,} of {len(rows):,} rows."
            return Verdict(False, detail, {"rows_moved": moved})
        return Verdict(True, f"The saved model predicts the same on {len(rows):,} rows.", {"rows_moved": 0})


class Protected(Gate):
    """Changing the protected column alone changes no price."""

    name = "protected"

    def judge(self, trial: Trial) -> Verdict | None:
        if (name := trial.holdout.columns.protected) is None:
            return None
        rows = _probe(trial)
        before = trial.model.predict(rows, unseen="base")[list(trial.model.job.columns)].select_dtypes("number")
        moved, largest = np.zeros(len(rows), dtype=bool), 0.0
        for level in trial.holdout.policies[name].value_counts().index[:MOST_LEVELS]:
            after = trial.model.predict(rows.assign(**{name: level}), unseen="base")[before.columns]
            moved |= (before != after).any(axis=1).to_numpy()
            largest = max(largest, float(((after - before) / before.where(before != 0)).abs().max(axis=None)))
        figures = {"rows_moved": float(moved.sum()), "largest_change": largest}
        if moved.any():
            extent = f"{moved.sum():,} of {len(rows):,} prices, by up to {largest:.1%}"
            return Verdict(False, f"Changing '{name}' alone moves {extent}.", figures)
        return Verdict(True, f"Changing '{name}' alone moves none of {len(rows):,} prices.", figures)


@hookimpl
def register_gates() -> list[type[Gate]]:
    return [Converged, Calibration, Reload, Protected]
