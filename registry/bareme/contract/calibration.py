"""The gate that tests actual over expected, for any role to use or extend."""

import numpy as np
import pandas as pd

from bareme.contract.gate import Gate, Trial, Verdict


class CalibrationGate(Gate):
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
        """Compare actual and expected totals. There is no verdict where the outcomes have none.

        Parameters
        ----------
        trial : Trial
            The candidate, with its outcomes.
        """
        if not all({"observed", "expected"} <= set(each) for each in trial.outcomes.values()):
            return None
        # All rows are pooled, since a hold-out that happens to have no large claim understates its own noise.
        spread = dispersion(*trial.outcomes.values())
        passed = True
        phrases = []
        figures = {"dispersion": spread}
        for rows, outcomes in trial.outcomes.items():
            actual = float(outcomes["observed"].sum())
            expected = float(outcomes["expected"].sum())
            if expected <= 0:
                return Verdict(False, f"The model expects {expected:.4g} in all, against {actual:.4g} observed.")
            ratio = actual / expected
            error = float(np.sqrt(spread / expected))
            noise = self.errors * error
            # A total strays further above its mean than below it. Its square root is about normal.
            noise += noise**2 / 4 if ratio > 1 else 0.0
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
    actual = totals["observed"].to_numpy()
    expected = totals["expected"].to_numpy()
    if actual.sum() <= 0 or expected.sum() <= 0:
        return 1.0
    return float(np.sum((actual - expected * actual.sum() / expected.sum()) ** 2) / actual.sum())
