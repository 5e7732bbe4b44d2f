"""Levels that the policies have and the claims do not, which a severity model therefore never saw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bareme.contract import Model
from bareme.contract.inputs import label


@dataclass(frozen=True)
class Claimless:
    """Levels of one column that had policies and no claim. They take the severity of `base`."""

    column: str
    levels: list[str]
    base: str

    def replace(self, rows: pd.DataFrame) -> pd.DataFrame:
        if self.column not in rows:
            return rows
        codes, distinct = pd.factorize(rows[self.column], use_na_sentinel=False)
        found = np.isin([label(each) for each in distinct], self.levels)[codes]
        return rows.assign(**{self.column: rows[self.column].astype(object).mask(found, self.base)})


def find_claimless(severity: Model, policies: pd.DataFrame) -> list[Claimless]:
    """Try each value of the policies that the model cannot price, one column at a time, on a policy that it can."""
    unseen = severity.predict(policies, unseen="base")["unseen"].to_numpy()
    if not unseen.any() or unseen.all():
        return []
    known, found = policies[~unseen], []
    for each in severity.inputs():
        values = policies.loc[unseen, each.name].drop_duplicates()
        trials = known.iloc[[0] * len(values)].assign(**{each.name: values.array})
        refused = values[severity.predict(trials, unseen="base")["unseen"].to_numpy()]
        if len(refused):
            base = each.factor.base if each.factor else label(known[each.name].mode().iloc[0])
            found.append(Claimless(each.name, [label(value) for value in refused], base))
    return found
