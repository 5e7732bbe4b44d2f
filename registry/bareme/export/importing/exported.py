"""The workbook that `bareme export` wrote, read back as lines. The figures read are those that its calculator uses."""

import itertools
import math
import re

from bareme.contract import MISSING, InputError
from bareme.export.importing.plain import listed_lines
from bareme.export.importing.sheets import Sheet
from bareme.export.table_sheet import ALIAS, BETWEEN_KEYS, CURVE, LOWEST, UNPRICED
from bareme.export.workbook import BASES, CALCULATOR, DEFINITION
from bareme.frames.workbooks import FIRST_ROW
from bareme.rating import RateClass, RateLine

HEADER = FIRST_ROW - 1
Listed = tuple[RateClass, int, str]
"""A class, the number of its level from 0, and the cell of that number."""


def exported_lines(sheets: list[Sheet]) -> tuple[list[RateLine], list[str]]:
    """The lines, and a remark on each class whose number and level no longer agree."""
    by_name = {each.name: each for each in sheets}
    for name in (BASES, DEFINITION):
        if name not in by_name:
            raise InputError(f"{sheets[0].file} has no sheet '{name}'. Export the rate book again, and edit that file.")
    lines = listed_lines(by_name[DEFINITION], HEADER)
    bases = by_name[BASES]
    parts = {bases.text(row, 1): row for row in _rows(bases, 1)}
    lines += [
        RateLine("base_rate", name, value=bases.number(row, 2), place=bases.place(row, 2))
        for name, row in parts.items()
    ]
    remarks: list[str] = []
    found = set()
    for sheet in sheets:
        owners = [name for name in parts if sheet.text(1, 1).startswith(f"{name}: ")]
        if owners and sheet.name not in (CALCULATOR, BASES, DEFINITION):
            lines += _table_lines(sheet, max(owners, key=len), remarks)
            found.add(sheet.text(1, 1))
        elif sheet.name not in (CALCULATOR, BASES, DEFINITION):
            remarks.append(f"The sheet '{sheet.name}' was not read: its cell A1 is no title such as 'frequency: age'.")
    for title in by_name[CALCULATOR].texts(HEADER):
        if title.startswith(tuple(f"{name}: " for name in parts)) and title not in found:
            raise InputError(
                f"{bases.file} has lost the sheet of the table '{title}'. To drop a table, set its relativities to 1."
            )
    return lines, remarks


def _rows(sheet: Sheet, *columns: int) -> list[int]:
    return [row for row in range(FIRST_ROW, len(sheet.cells) + 1) if any(sheet.text(row, at) for at in columns)]


def _table_lines(sheet: Sheet, part: str, remarks: list[str]) -> list[RateLine]:
    name = sheet.text(1, 1).removeprefix(f"{part}: ")
    curve = re.fullmatch("(.*)".join(map(re.escape, CURVE.split("{}"))), sheet.text(2, 1))
    factors = sheet.text(HEADER, 1).split(BETWEEN_KEYS) if sheet.text(HEADER, 1) else []
    header = [*sheet.texts(HEADER), ""]
    width = header.index("", 1) - 1
    across = width // 3 if curve else width
    keys = [_classes(sheet, factor, width + 3 + 4 * at, remarks) for at, factor in enumerate(factors)]
    sizes = [len(_rows(sheet, 1)), *_sizes_across(sheet, keys[1:], across)]
    for listed, size in zip(keys, sizes, strict=False):
        for _, level, place in listed:
            if level >= size:
                raise InputError(f"{place}: the table has no level number {level + 1}. It has {size}.")
    lines = []
    for cell in itertools.product(*keys):
        row = FIRST_ROW + (cell[0][1] if cell else 0)
        offset = 0
        for (_, level, _), size in zip(cell[1:], sizes[1:], strict=True):
            offset = offset * size + level
        column = 2 + offset
        line = RateLine(
            "relativity",
            part,
            name,
            sheet.number(row, column),
            curve[1] if curve else "",
            tuple(each for each, _, _ in cell),
            sheet.number(row, column + across) if curve else 0.0,
            sheet.number(row, column + 2 * across) if curve else 0.0,
            sheet.place(row, column),
            tuple(place for _, _, place in cell),
        )
        lines.append(line)
    return lines


def _sizes_across(sheet: Sheet, keys: list[list[Listed]], across: int) -> list[int]:
    """How many levels each key but the first has. Their product is the number of columns."""
    inner = [max(level for _, level, _ in each) + 1 for each in keys[1:]]
    if across % math.prod(inner):
        sheet.refuse(HEADER, 2, "the table's columns no longer match the levels of its keys.")
    return [across // math.prod(inner), *inner] if keys else []


def _classes(sheet: Sheet, factor: str, column: int, remarks: list[str]) -> list[Listed]:
    """The list beside a table: each value or lower edge, the number of its level, and that level as exported."""
    heading = sheet.text(HEADER, column)
    if heading not in (factor, f"{factor} from"):
        sheet.refuse(HEADER, column, f"the classes of '{factor}' should be listed here. Put the columns back.")
    rows = [row for row in _rows(sheet, column, column + 1) if sheet.text(row, column + 2) != ALIAS]
    classes = {row: RateClass(factor, sheet.text(row, column) or MISSING) for row in rows}
    if heading != factor:
        starts = {row: sheet.number(row, column) for row in rows if sheet.text(row, column) != MISSING}
        edges = [-math.inf if each <= LOWEST / 2 else each for each in starts.values()]
        for row, start, end in zip(starts, edges, [*edges[1:], math.inf], strict=True):
            if not start < end:
                sheet.refuse(row + 1, column, f"this band overlaps the one above: {end:g} is not over {start:g}.")
            classes[row] = RateClass(factor, None, start, end)
    listed = []
    for row, each in classes.items():
        if sheet.text(row, column + 1) == "#N/A" or (
            sheet.text(row, column + 2) == UNPRICED and not sheet.text(row, column + 1)
        ):
            continue
        if (number := sheet.number(row, column + 1)) % 1 or number < 1:
            sheet.refuse(row, column + 1, f"the number of a level is 1, 2, 3..., not {number:g}.")
        listed.append((each, int(number) - 1, sheet.place(row, column if each.level is None else column + 1)))
        is_first = factor == sheet.text(HEADER, 1).split(BETWEEN_KEYS)[0]
        level = sheet.text(HEADER + int(number), 1)
        if is_first and level and sheet.text(row, column + 2) not in (level, ""):
            remarks.append(
                f"{sheet.place(row, column + 1)}: {each} takes the level numbered {number:g}, which is '{level}', "
                f"though '{sheet.text(row, column + 2)}' stands beside it."
            )
    if not listed:
        sheet.refuse(FIRST_ROW, column, f"'{factor}' has no class with a price.")
    return listed
