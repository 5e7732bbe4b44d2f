"""Writes a table as CSV or Parquet, whole or not at all."""

import csv
import io
import uuid
from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from bareme.contract.errors import InputError
from bareme.data.hashing import as_text
from bareme.data.reading import is_parquet


def write(frame: pd.DataFrame, path: str | Path) -> None:
    """Write the columns, without the row labels, in the format of the suffix. Floats read back exactly."""
    path = Path(path).expanduser()
    if not is_parquet(path) and path.suffix.lower() != ".csv":
        raise InputError(f"Cannot tell which format to write {path} in. End its name with .csv or .parquet.")
    frame = frame.rename(columns=str)
    frame.attrs = {}
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                if is_parquet(path):
                    frame.to_parquet(file, index=False)
                else:
                    _write_csv(frame, file)
            if target.is_file():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from None


def _write_csv(frame: pd.DataFrame, file: BinaryIO) -> None:
    csv.writer(header := io.StringIO(), lineterminator="\n").writerow(frame.columns)
    columns = [pa.array(values) if values.dtype.kind in "iuf" else as_text(values) for _, values in frame.items()]
    table = pa.table(columns, names=list(frame.columns))
    start = file.write(header.getvalue().encode())
    try:
        arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))
    except pa.ArrowInvalid:  # Some text holds a comma, a quote or a line break. Arrow quotes all text or none.
        file.truncate(file.seek(start))
        arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=False))
