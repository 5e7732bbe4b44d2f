"""Where to cut the largest values back, so that no single one decides an estimate."""

import numpy as np

from bareme.frames.types import FloatArray

FEWEST_CUT = 3


def influence_bound(values: FloatArray, weights: FloatArray) -> float:
    """The value that only a few of the others exceed: half the root of their number, and at least three.

    Their share falls as the sample grows, so an estimate from the values cut there is still consistent. Among under
    twelve values, a quarter are cut.

    Parameters
    ----------
    values : array
        Such as the costs of claims.
    weights : array
        How many each stands for.

    Examples
    --------
    >>> influence_bound(np.arange(100.0), np.ones(100))
    94.0
    """
    count = float(weights.sum())
    cut = min(max(np.sqrt(count) / 2, FEWEST_CUT), count / 4)
    order = np.argsort(-values)
    return float(values[order][np.searchsorted(weights[order].cumsum(), cut, "right")])
