"""The one reader behind every command: a file in, a frame that knows its lines out."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from bareme.contract.errors import InputError, listing
from bareme.data.delimited import read_delimited
from bareme.data.hashing import as_text

PARQUET_SUFFIXES = (".parquet", ".pq")
FOREIGN_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods", ".sas7bdat", ".rds", ".rda", ".rdata", ".json", ".gz", ".zip")


def read(source: str | Path, *, text: Sequence[str] = ()) -> pd.DataFrame:
    """A CSV or Parquet file as a frame. Those of the columns in `text` that it has are read as text.

    Codes such as `01400` stay text, and `NA` is a level unless the rest of its column is numbers. Rows are
    labelled so that a message can name their lines.
    """
    path = Path(source).expanduser()
    text = [text] if isinstance(text, str) else text
    if path.suffix.lower() in FOREIGN_SUFFIXES:
        raise InputError(f"{path} is neither CSV nor Parquet. Save it as one of them.")
    try:
        frame = _read_parquet(path, text) if is_parquet(path) else read_delimited(path, text)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name, and the folder that you are in.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. Name a CSV or Parquet file.") from None
    if frame.empty:
        raise InputError(f"{path} is empty: it has no rows. Export it again.")
    frame.attrs["source"] = str(path)
    return frame


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() in PARQUET_SUFFIXES


def _read_parquet(path: Path, text: Sequence[str]) -> pd.DataFrame:
    import pyarrow.parquet as pq

    if not path.stat().st_size:
        return pd.DataFrame()
    try:
        with path.open("rb") as file:
            table = pq.ParquetFile(file).read()
    except pa.ArrowException as error:
        raise InputError(f"{path} is damaged, or is not Parquet ({error}). Export it again.") from None
    if repeated := {name for name in table.column_names if table.column_names.count(name) > 1}:
        raise InputError(f"Several columns of {path} are called {listing(map(repr, repeated))}. Rename all but one.")
    for position, field in enumerate(table.schema):
        if pa.types.is_decimal(field.type):  # Arrow's direct cast misses the nearest float.
            table = table.set_column(position, field.name, table[position].cast(pa.string()).cast(pa.float64()))
    frame = table.to_pandas(date_as_object=False)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True).rename(columns=str)
    for name in frame.columns.intersection(list(text)):
        if not isinstance(frame[name].dtype, pd.StringDtype):
            frame[name] = as_text(frame[name]).to_pandas()
    frame.attrs = {}
    return frame
