"""What the tail might be, given the error in its parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, ndtri

from bareme.contract import FloatArray, Model

SCENARIOS = 256
KEYS = ("threshold", "exceedances", "shape", "scale", "shape_se", "scale_se")


@dataclass(frozen=True)
class TailError:
    """A generalised Pareto tail, and evenly spread draws of its shape, its scale and its share of the claims."""

    threshold: float
    shape: float
    scale: float
    shapes: FloatArray
    scales: FloatArray
    log_shares: FloatArray

    @classmethod
    def of(cls, tail: Model) -> TailError | None:
        """From any tail model whose summary has `KEYS`, and perhaps `shape_scale_covariance`."""
        summary = tail.summary()
        try:
            threshold, count, shape, scale, shape_se, scale_se = values = [float(summary[key]) for key in KEYS]
        except (KeyError, ValueError):
            return None
        if not np.isfinite(values).all() or min(count, scale, shape_se, scale_se) <= 0:
            return None
        # Failing a covariance, the correlation of the maximum likelihood estimates in large samples.
        usual = -shape_se * scale_se / np.sqrt(2 * max(1 + shape, 0.5))
        link = np.clip(float(summary.get("shape_scale_covariance", usual)) / (shape_se * scale_se), -1, 1)
        rank = np.arange(SCENARIOS)
        first, second, third = (ndtri((rank * stride % SCENARIOS + 0.5) / SCENARIOS) for stride in (1, 99, 27))
        scales = scale * np.exp(scale_se / scale * (link * first + np.sqrt(1 - link**2) * second))
        return cls(threshold, shape, scale, (shape + shape_se * first).clip(-1, 3), scales, third / np.sqrt(count))

    def moved(self, costs: FloatArray) -> FloatArray:
        """In each scenario (rows), the cost that is as rare as each of `costs` is under the fitted law."""
        reduced, shape = np.maximum(costs - self.threshold, 0) / self.scale, self.shape or 1e-12
        rarities = np.log1p(np.maximum(shape * reduced, -1 + 1e-15)) / shape
        rarities = np.maximum(rarities + self.log_shares[:, None], 0)
        excesses = self.scales[:, None] * rarities * exprel(self.shapes[:, None] * rarities)
        return np.where(costs > self.threshold, self.threshold + excesses, costs)
