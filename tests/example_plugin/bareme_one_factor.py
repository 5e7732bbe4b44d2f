import numpy as np
import pandas as pd

from bareme.contract import Model, fitted, hookimpl


class OneFactor(Model):
    """The mean of each level of one factor, shrunk toward the book's."""

    name = "one_factor"
    roles = ("frequency", "severity")

    by: str
    """The factor."""
    shrink: float = 50.0
    """The volume at which a level's own experience counts for half."""

    levels: list[str] = fitted()
    rates: np.ndarray = fitted()

    def reads(self):
        return [self.by]

    def learn(self, sample):
        factor = sample.rows[self.by].cat
        volume = np.bincount(factor.codes, sample.volume)
        total = np.bincount(factor.codes, sample.volume * sample.rate)
        self.levels = list(factor.categories)
        self.rates = (total + self.shrink * total.sum() / volume.sum()) / (volume + self.shrink)

    def estimate(self, rows):
        return self.rates[rows[self.by].cat.codes]

    def tables(self):
        return {"rates": pd.DataFrame({"level": self.levels, "rate": self.rates})}


@hookimpl
def register_models():
    return [OneFactor]
