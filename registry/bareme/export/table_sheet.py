"""One table of a rate book as a sheet, and the formula that looks a row up in it."""

import math
from typing import Any

import numpy as np
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter, quote_sheetname

from bareme.contract import MISSING, likeness
from bareme.export.excel_limits import check_size
from bareme.export.translation import TRUTHS, Language
from bareme.frames.workbooks import ENTRY, FIRST_ROW, head_row, put
from bareme.rating import NO_PRICE, Key, RateTable

CURVE = "relativity × exp(slope × ({} − origin))"
BETWEEN_KEYS = " \\ "
LOWEST = -1e300
"""Where the first band starts."""
UNPRICED = "no price"
ALIAS = "(another spelling)"


class TableSheet:
    """The relativities, with the first key down the side and the others across, and beside them each key's classes."""

    def __init__(self, sheet: Any, title: str, table: RateTable, excel: Language) -> None:
        self.sheet = sheet
        self.table = table
        self.excel = excel
        put(sheet, 1, 1, title).font = Font(bold=True, size=13)
        if table.number:
            put(sheet, 2, 1, CURVE.format(table.number))
        down, *across = [key.levels for key in table.keys] or [["all"]]
        cells_across = math.prod(map(len, across)) * (3 if table.number else 1)
        longest = max([1, *(2 * len(key.classes) for key in table.keys)])
        check_size(table.name, FIRST_ROW + longest, 1 + cells_across + 4 * len(table.keys))
        heads = [
            ", ".join(each[at] for each, at in zip(across, cell, strict=True)) for cell in np.ndindex(*map(len, across))
        ]
        head_row(sheet, 1, [BETWEEN_KEYS.join(key.name for key in table.keys)])
        for row, level in enumerate(down, FIRST_ROW):
            put(sheet, row, 1, level)
        self.ranges = []
        self.width = 1
        for name, values in list(zip(("relativity", "slope", "origin"), table.cell(()), strict=True))[
            : 3 if table.number else 1
        ]:
            head_row(sheet, self.width + 1, [f"{name} {head}" if table.number else head or name for head in heads])
            for (row, at), value in np.ndenumerate(np.reshape(values, (len(down), -1))):
                cell = put(sheet, FIRST_ROW + row, self.width + 1 + at, float(value))
                cell.number_format = "0.0000"
                cell.fill = ENTRY
            self.ranges.append(self._range(self.width + 1, len(down), len(heads)))
            self.width += len(heads)
        self.levels = [self._classes(key) for key in table.keys]
        for at in range(1, self.width + 1):
            sheet.column_dimensions[get_column_letter(at)].width = 30 if at == 1 else 16

    def formula(self) -> str:
        row, *others = self.levels or ["1"]
        across = others[0] if others else "1"
        for key, level in zip(self.table.keys[2:], others[1:], strict=True):
            across = f"({across} - 1) * {len(key.levels)} + {level}"
        relativity, *curve = (f"INDEX({each}, {row}, {across})" for each in self.ranges)
        if not self.table.number:
            return relativity
        away = f"{self.excel.translate(self.table.number, as_number=True)} - {curve[1]}"
        return f"{relativity} * IF({curve[0]} = 0, 1, EXP({curve[0]} * ({away})))"

    def _range(self, first: int, height: int, width: int = 1) -> str:
        ends = (
            f"${get_column_letter(first)}${FIRST_ROW}:${get_column_letter(first + width - 1)}${FIRST_ROW + height - 1}"
        )
        return f"{quote_sheetname(self.sheet.title)}!{ends}"

    def _classes(self, key: Key) -> str:
        """Lists the classes with the number of their level, and gives the formula that finds a row's."""
        excel = self.excel
        banded = key.edges is not None
        subject = excel.translate(key.expression, as_number=banded)
        as_text = not banded and excel.is_text(key.expression)
        classes: list[tuple[Any, int]] = list(
            excel.spellings(key) if as_text else key.classes if banded else excel.numbers(key)
        )
        gap = next((level for value, level in classes if value is None), NO_PRICE)
        if banded:
            classes = [(max(band[0], LOWEST), level) for band, level in classes[:-1]]
        classes = [
            (value, level)
            for value, level in classes
            if isinstance(value, str) or (value is not None and math.isfinite(value))
        ]
        first = self.width + 2
        self.width = self.width + 4
        head_row(self.sheet, first, [f"{key.name} from" if banded else key.name, "number", "level"])
        self._list(key, [*classes, *([] if as_text or gap == NO_PRICE else [(MISSING, gap)])], first, as_text=as_text)
        values, numbers = (self._range(at, len(classes)) for at in (first, first + 1))
        if as_text:  # MATCH would ignore case, and read * and ? as wildcards.
            places = f"SUMPRODUCT(EXACT({values}, {subject}) * (ROW({values}) - {FIRST_ROW - 1}))"
            return f"IF({places} = 0, NA(), INDEX({numbers}, {places}))"
        found = f"INDEX({numbers}, MATCH({subject}, {values}, {int(banded)}))"
        missing = f"{quote_sheetname(self.sheet.title)}!${get_column_letter(first + 1)}${FIRST_ROW + len(classes)}"
        return found if gap == NO_PRICE else f"IF(ISNA({subject}), {missing}, {found})"

    def _list(self, key: Key, classes: list[tuple[Any, int]], first: int, *, as_text: bool) -> None:
        """A class moves when its number is changed. Another spelling of a value, as 1400 of 01400, moves with it."""
        own = {"" if value == MISSING else value for value, _ in key.classes}
        rows: dict[float | str, int] = {}
        for row, (value, level) in enumerate(classes, FIRST_ROW):
            put(self.sheet, row, first, value)
            meaning = likeness(TRUTHS.get(value.capitalize(), value)) if as_text else value
            if as_text and value not in own:
                self.sheet.cell(row, first + 1, f"={get_column_letter(first + 1)}{rows[meaning]}")
                put(self.sheet, row, first + 2, ALIAS)
                continue
            rows[meaning] = row
            self.sheet.cell(row, first + 1, "=NA()" if level == NO_PRICE else level + 1).fill = ENTRY
            put(self.sheet, row, first + 2, UNPRICED if level == NO_PRICE else key.levels[level])
