"""The cells and headings that every workbook shares."""

from typing import Any

from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font, PatternFill

from bareme.frames.errors import InputError

HEADING = {"font": Font(bold=True, color="FFFFFF"), "fill": PatternFill("solid", fgColor="1F3A5F")}
ENTRY = PatternFill("solid", fgColor="FFF8DC")
"""The shade of a cell that is there to be changed."""
FIRST_ROW = 5


def put(sheet: Any, row: int, column: int, value: Any) -> Any:
    """Text stays text, whatever it starts with, even once its cell has been edited."""
    if isinstance(value, str) and ILLEGAL_CHARACTERS_RE.search(value):
        raise InputError(f"{value!r} holds a control character, which a workbook cannot. Correct it in the data.")
    cell = sheet.cell(row, column, value)
    if isinstance(value, str):
        cell.data_type = "s"
        cell.quotePrefix = value.startswith(tuple("=+-@"))
    return cell


def head_row(sheet: Any, first: int, names: list[str]) -> None:
    for at, name in enumerate(names, first):
        cell = put(sheet, FIRST_ROW - 1, at, name)
        cell.font = HEADING["font"]
        cell.fill = HEADING["fill"]
        cell.alignment = Alignment(wrap_text=True, vertical="top")
    sheet.freeze_panes = f"A{FIRST_ROW}"
