"""The form of a note about some rows."""

import pandas as pd

from bareme.contract import BoolArray, Note
from bareme.contract.errors import locate


def noted(check: str, rows: pd.DataFrame, concerned: BoolArray, finding: str, treatment: str) -> list[Note]:
    """A note that says what was found, where, and what was done. None if no row is concerned."""
    if not concerned.any():
        return []
    return [Note(check, int(concerned.sum()), f"{finding} on {locate(rows, concerned)}. {treatment}")]
