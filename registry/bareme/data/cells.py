"""What a column of text cells means: whole numbers, decimals, dates, or text that must stay as it is."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bareme.contract.errors import BaremeWarning, InputError, locate

Kind = Literal["whole", "point", "comma", "date", "formatted", "text"]

GAPS = pa.array(["NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "."], pa.large_string())
"""Gaps among numbers and dates. Among text, they are levels."""
WHOLE = r"-?(?:0|[1-9]\d*)"
# A leading zero makes a code, and so does an exponent with neither sign nor decimals: 01400, 2E004.
DECIMAL = r"[-+]?(?:(?:(?:0|[1-9]\d*)MARK\d*|MARK\d+)(?:[eE][-+]?\d+)?|(?:0|[1-9]\d*)(?:[eE][-+]\d+)?|[iI]nf)"
PATTERNS: dict[Kind, str] = {
    "whole": WHOLE,
    "point": DECIMAL.replace("MARK", r"\."),
    "comma": DECIMAL.replace("MARK", ","),
    "date": r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?",
    "formatted": r"[-+]?[€$£]?\pZ?-?(?:0|[1-9]\d*)(?:[\pZ.,'’]\d{3})*(?:[.,]\d+)?\pZ?[€$£%]?",
}
GROUPED = r"-?(?:\d+|[1-9]\d{0,2}[.,]\d{3})"
"""Numbers whose mark could as well be for thousands as for decimals."""


@dataclass(frozen=True)
class Cells:
    """A column as its distinct cells, which are all that needs to be parsed."""

    distinct: pa.Array
    positions: pa.Array
    kind: Kind

    @classmethod
    def of(cls, values: pa.ChunkedArray, text: bool) -> "Cells":
        encoded = values.combine_chunks().dictionary_encode()
        distinct = pc.utf8_trim_whitespace(encoded.dictionary)
        distinct = pc.if_else(pc.equal(distinct, ""), None, distinct)
        known = pc.if_else(pc.is_in(distinct, GAPS), None, distinct)
        if not text and known.null_count < len(known):
            for kind, pattern in PATTERNS.items():
                if _all_match(known, pattern):
                    return cls(known, encoded.indices, kind)
        return cls(distinct, encoded.indices, "text")

    @property
    def doubtful(self) -> bool:
        return self.kind in ("point", "comma") and _all_match(self.distinct, GROUPED)

    def series(self) -> pd.Series:
        values = self.distinct
        try:
            if self.kind == "whole":
                values = values.cast(pa.int64())
                if values.null_count:  # Fails, and leaves text, where a float would lose digits.
                    values = values.cast(pa.float64())
            elif self.kind in ("point", "comma"):
                values = pc.replace_substring(values, ",", ".").cast(pa.float64())
            elif self.kind == "date":
                values = values.cast(pa.timestamp("us"))
        except pa.ArrowInvalid:
            values = self.distinct
        return values.take(self.positions).to_pandas()

    def example(self, rows: pd.DataFrame) -> str:
        """The first cell that is more than digits, and where it is."""
        marked = pc.match_substring_regex(self.distinct, r"[^-\d]").fill_null(False)
        faulty = marked.take(self.positions).to_numpy(zero_copy_only=False)
        return f"'{self.distinct.filter(marked)[0]}' on {locate(rows, faulty & (faulty.cumsum() == 1))}"


def interpret(cells: pa.Table, rows: pd.DataFrame, separator: str, text: Sequence[str]) -> pd.DataFrame:
    """The table in the types that its cells show. `rows` gives the labels, and the lines for messages."""
    names = cells.column_names
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        columns = dict(zip(names, pool.map(Cells.of, cells.columns, [name in text for name in names]), strict=True))
        _check_marks(columns, rows, separator)
        typed = dict(zip(names, pool.map(Cells.series, columns.values()), strict=True))
    return pd.DataFrame(typed, copy=False).set_axis(rows.index)


def _check_marks(columns: dict[str, Cells], rows: pd.DataFrame, separator: str) -> None:
    """`1,250` and `1.250` are decimals only where the rest of the file shows that mark to be the decimal one."""
    shown = {each.kind for each in columns.values() if each.kind in ("point", "comma") and not each.doubtful}
    marks = shown or ({"point"} if separator == "," else set())
    for name, each in columns.items():
        if each.doubtful and marks != {each.kind} and (separator, each.kind, "point" in marks) != (",", "point", True):
            raise InputError(
                f"The column '{name}' has {each.example(rows)}, where the mark may be for decimals or for thousands. "
                "Save the file with commas between fields, decimal points and no thousands separator."
            )
        if each.kind == "formatted":
            message = (
                f"The column '{name}' is read as text, as it has formatted numbers such as {each.example(rows)}. "
                "If it holds numbers, save them with one decimal mark, and no thousands separator or unit."
            )
            warnings.warn(message, BaremeWarning, stacklevel=5)


def _all_match(values: pa.Array, pattern: str) -> bool:
    """Most columns that fail do so in their first few cells."""
    return all(
        pc.all(pc.match_substring_regex(part, f"^(?:{pattern})$"), min_count=0).as_py()
        for part in (values[:32], values[32:])
    )
