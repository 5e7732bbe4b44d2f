"""Models with known laws, as a stranger might write them. None is fitted from data."""

import numpy as np
import pandas as pd

from bareme.contract import Model


class Flat(Model):
    """One value, times the `risk` column where that is a factor."""

    name = "flat"
    roles = ("frequency", "severity")
    value: float = 1.0

    def learn(self, sample):
        pass

    def estimate(self, rows):
        return self.value * (rows["risk"].to_numpy() if self.factors else np.ones(len(rows)))


class Known(Model):
    """A SciPy law, through 1 - F with the loss of digits that brings."""

    name = "known"
    roles = ("tail",)
    law: object = None

    def reads(self):
        return [self.amount]

    def learn(self, sample):
        pass

    def estimate(self, rows):
        return 1 - self.law.cdf(rows[self.amount].to_numpy())


ONE_CLAIM = pd.DataFrame({"claims": [1], "amount": [1.0], "risk": [1.0]})


def flat(role, value, **words):
    return Flat(role=role, value=value, claims="claims", amount="amount", **words).fit(ONE_CLAIM)


def known(law):
    return Known(law=law, amount="amount").fit(ONE_CLAIM)
