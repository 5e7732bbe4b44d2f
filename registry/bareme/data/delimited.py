"""Delimited text, from bytes to a table of cells: the encoding, the separator, the header and the lines."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from bareme.contract.errors import InputError, listing
from bareme.contract.types import IntArray
from bareme.data.cells import interpret

SEPARATORS = "\t;,|"
BLOCK = 1 << 22
HEADER = re.compile(rb'((?:[ \t]*(?:\r\n|\r|\n))*)((?:"[^"]*"|[^\r\n])*)(?:\r\n|\r|\n)?')
LINE_END = re.compile(rb"\r\n|\r|\n")


def read_delimited(path: Path, text: Sequence[str]) -> pd.DataFrame:
    """The file's rows, each labelled with its distance in lines from the first."""
    content = _as_utf8(path.read_bytes(), path)
    found = HEADER.match(content)
    start = found.end() if found else 0
    if not found or start == len(content):
        return pd.DataFrame()
    separator, names = _header(found[2].decode(), path)
    first_line = _line_at(content, start)
    cells = _cells(content, start, separator, len(names), path)
    labels = _labels(cells) if content.find(b'"', start) >= 0 else np.arange(cells.num_rows)
    rows = pd.DataFrame(index=pd.RangeIndex(len(labels)) if labels[-1] == len(labels) - 1 else labels)
    rows.attrs = {"source": str(path), "first_line": first_line}
    frame = interpret(cells.rename_columns(names), rows, separator, text)
    blank = np.ones(len(frame), dtype=bool)
    for name in names:
        if not (blank := blank & frame[name].isna().to_numpy()).any():
            break
    else:  # Read again without the blank rows, which would turn whole numbers into floats.
        frame = interpret(cells.rename_columns(names).filter(~blank), rows[~blank], separator, text)
    frame.attrs = rows.attrs
    return frame


def _line_at(content: bytes, position: int) -> int:
    return len(LINE_END.findall(content, 0, position)) + 1


def _as_utf8(content: bytes, path: Path) -> bytes:
    try:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            content = content.decode("utf-16").encode()
        if b"\0" in content:
            raise InputError(f"{path} is not a text file in UTF-8. Save it as CSV (UTF-8), or as .parquet.")
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError as error:
        raise InputError(f"Line {_line_at(content, error.start)} of {path} is not UTF-8. Save it as UTF-8.") from None
    return content.removeprefix(codecs.BOM_UTF8)


def _header(line: str, path: Path) -> tuple[str, list[str]]:
    """The separator that the header uses most, and the names. A column with no name is called by its number."""
    bare = re.sub(r'"[^"]*"', "", line)
    separator = max(SEPARATORS, key=bare.count) if set(bare) & set(SEPARATORS) else ","
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [""])
    except csv.Error as error:
        raise InputError(f"The header of {path} cannot be read: {error}. Check its first line.") from None
    names = [name.strip() or f"column_{number}" for number, name in enumerate(fields, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Several columns of {path} are called {listing(map(repr, repeated))}. "
            "Its first line must give each column a name of its own."
        )
    return separator, names


def _cells(content: bytes, start: int, separator: str, width: int, path: Path) -> pa.Table:
    """Every cell as text. Blank lines are kept, so that rows can be traced to lines."""
    names = [str(position) for position in range(width)]
    quoted = content.find(b'"', start) >= 0
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            arrow_csv.ReadOptions(column_names=names, block_size=BLOCK),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=quoted),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid as error:
        _refuse_malformed(content, start, separator, width, path)
        raise InputError(f"{path} cannot be read as CSV ({error}). Export it again.") from None
    if quoted and content.count(b'"', start) % 2:  # Arrow lets an open quote swallow the rest of the file.
        _refuse_malformed(content, start, separator, width, path)
    return cells


def _refuse_malformed(content: bytes, start: int, separator: str, width: int, path: Path) -> None:
    """Go through the file slowly, to name the first line at fault."""
    lines = (line.decode() for line in content[start:].splitlines(keepends=True))
    reader = csv.reader(lines, delimiter=separator, strict=True)
    line = first_line = _line_at(content, start)
    try:
        for fields in reader:
            if fields and len(fields) != width:
                hint = " A decimal comma needs quotes, or semicolons between the fields." * (
                    separator == "," and len(fields) > width
                )
                raise InputError(
                    f"Line {line} of {path} has {len(fields)} fields, and the header has {width}. "
                    f"Correct the line, or remove any title above the header.{hint}"
                )
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"A quote on line {line} of {path} is not properly closed. Correct the line.") from None


def _labels(cells: pa.Table) -> IntArray:
    """Each row's line, from 0, where quoted cells may span several."""
    breaks = np.zeros(cells.num_rows, dtype=np.int64)
    for values in cells.columns:
        if any(b"\n" in bytes(chunk.buffers()[2] or b"") for chunk in values.chunks):
            breaks += pc.count_substring(values, "\n").to_numpy()
    return np.arange(cells.num_rows) + breaks.cumsum() - breaks
