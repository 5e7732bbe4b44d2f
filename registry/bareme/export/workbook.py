"""A rate book as a workbook: a calculator of live formulas, the base rates, and a sheet for each table."""

import ast
import io
import math
from typing import Any, ClassVar

import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from bareme.contract import MISSING, Input, InputError, as_numbers, find_column, label
from bareme.contract import column as column_of
from bareme.export.excel_limits import check_formula, sheet_name
from bareme.export.table_sheet import TableSheet
from bareme.export.translation import Language
from bareme.formula.deriving import derived
from bareme.frames.workbooks import ENTRY, FIRST_ROW, head_row, put
from bareme.rating import PURE, RateBook
from bareme.rating.rate_lines import definition_of

CALCULATOR = "Calculator"
BASES = "Base rates"
DEFINITION = "Formula"
MOST_QUOTES = 20_000
ROW = "\0"
"""Stands for the row's number in a formula of the calculator."""
LONGEST_STEP = 120
"""A longer piece of a formula gets a column of its own, so that forty bands of it still fit in one cell."""


class Excel(Language):
    name = "a workbook"
    forms: ClassVar[dict[str, str]] = {
        "if": "IF({0}, {1}, {2})",
        "nothing": "NA()",
        "or_else": "IFERROR({0}, {1})",
        "same": "EXACT({0}, {1})",
        "min": "MIN({0}, {1})",
        "max": "MAX({0}, {1})",
        "floor": "INT({0})",
        "ceil": "(0 - INT(0 - {0}))",
        "divide": "({0} / {1})",
        "power": "POWER({0}, {1})",
        "log": "LN({0})",
        "log10": "LOG10({0})",
        "exp": "EXP({0})",
        "sqrt": "SQRT({0})",
        "abs": "ABS({0})",
    }

    def __init__(self, book: RateBook) -> None:
        self.steps: dict[str, int] = {}
        """The pieces of long formulas, each with its column. They follow the inputs, the rate and its factors."""
        self.predicted = len(book.charges.outputs) if book.charges else 1 + len(book.perils)
        self.factors = sum(len(part.tables) + 1 for part in book.parts)
        self.factors += 1 + len(book.charges.steps) if book.charges else 0
        super().__init__(book)
        self.steps.clear()

    def number(self, value: float) -> str:
        return repr(float(value)).removesuffix(".0").upper()

    def text(self, value: str) -> str:
        return '"' + value.replace('"', '""') + '"'

    def column(self, name: str, *, as_number: bool) -> str:
        cell = self.cell(name)
        return f'IF({cell}="", NA(), {cell}+0)' if as_number else f'({cell}&"")'

    def cell(self, name: str) -> str:
        return f"${get_column_letter(list(self.inputs).index(name) + 1)}{ROW}"

    def _walk(self, node: ast.expr, names: dict[str, str], as_number: bool = True) -> str:
        formula = super()._walk(node, names, as_number)
        if len(formula) <= LONGEST_STEP:
            return formula
        column = self.steps.setdefault(formula, len(self.inputs) + self.predicted + self.factors + len(self.steps) + 1)
        return f"${get_column_letter(column)}{ROW}"


def workbook(book: RateBook, title: str, column: str, quotes: pd.DataFrame | None = None) -> bytes:
    """The calculator has a row for each quote, or one for a typical policy."""
    if quotes is not None and len(quotes) > MOST_QUOTES:
        raise InputError(
            f"The calculator takes {MOST_QUOTES:,} quotes, not {len(quotes):,}. Use `bareme score`, or SQL."
        )
    file = Workbook()
    excel = Excel(book)
    calculator = file.active
    bases = file.create_sheet(BASES)
    calculator.title = CALCULATOR
    for sheet, note in (
        (calculator, "Fill the shaded cells, and copy a row down for more. #N/A means no price."),
        (bases, f"{PURE if book.charges else column} = {book.formula()}"),
    ):
        put(sheet, 1, 1, excel.titled(title)).font = Font(bold=True, size=13)
        put(sheet, 2, 1, note)
    head_row(bases, 1, ["part", "base rate"])
    bases.column_dimensions["A"].width = bases.column_dimensions["B"].width = 20
    formulas = _formulas(file, book, column, excel)
    formulas += [(f"step {at}", formula) for at, formula in enumerate(excel.steps, 1)]
    first = len(excel.inputs) + 1
    last_row = str(FIRST_ROW + MOST_QUOTES)
    for name, formula in formulas:
        check_formula(name if formula not in excel.steps else "a long expression", f"={formula}".replace(ROW, last_row))
    head_row(calculator, 1, [*excel.inputs, *(name for name, _ in formulas)])
    quotes = quotes if quotes is None else derived(quotes, book.derivations, excel.supplied)
    entries = [_entries(each, book, quotes) for each in excel.inputs.values()]
    for index in range(1 if quotes is None else len(quotes)):
        row = FIRST_ROW + index
        for at, (each, values) in enumerate(zip(excel.inputs.values(), entries, strict=True), 1):
            cell = put(calculator, row, at, values[index])
            cell.fill = ENTRY
            cell.number_format = "General" if each.kind == "number" else "@"
        for at, (_, formula) in enumerate(formulas, first):
            calculator.cell(row, at, "=" + formula.replace(ROW, str(row))).number_format = "0.0000"
        calculator.cell(row, first).font = Font(bold=True)
    for at in range(1, first + len(formulas)):
        calculator.column_dimensions[get_column_letter(at)].width = 16
    file.save(content := io.BytesIO())
    return content.getvalue()


def _formulas(file: Workbook, book: RateBook, column: str, excel: Excel) -> list[tuple[str, str]]:
    """Write the base rates, the tables and the definition. Gives the calculator's columns, the predictions first."""
    formulas: list[tuple[str, str]] = []

    def keep(name: str, formula: str) -> str:
        formulas.append((name, formula))
        return f"{get_column_letter(len(excel.inputs) + excel.predicted + len(formulas))}{ROW}"

    rates = {}
    for row, (part, name) in enumerate(book.parts.items(), FIRST_ROW):
        put(file[BASES], row, 1, name)
        put(file[BASES], row, 2, part.base_rate).fill = ENTRY
        factors = [f"'{BASES}'!$B${row}"]
        for table in part.tables:
            short = sheet_name(f"{len(file.worksheets) - 1} {name[:4]} {table.name}")
            sheet = TableSheet(file.create_sheet(short), f"{name}: {table.name}", table, excel)
            factors.append(keep(f"{name}: {table.name}", sheet.formula()))
        is_term = book.charges is not None and part in book.charges.terms
        rates[part] = keep(name if is_term else f"{name} rate", excel.covered(part, " * ".join(factors)))
    _write_definition(file.create_sheet(DEFINITION), book)
    products = [
        " * ".join([f"{DEFINITION}!$D${row}", *(rates[part] for part in parts)])
        for row, (_, parts) in enumerate(book.products, FIRST_ROW)
    ]
    outputs = excel.outputs(book, column, rates, products, keep)
    return [*outputs.items(), *formulas]


def _write_definition(sheet: Any, book: RateBook) -> None:
    """How the parts are put together, in the CSV file's form, so that the workbook can be imported."""
    put(sheet, 1, 1, "How the parts are put together").font = Font(bold=True, size=13)
    put(sheet, 2, 1, "The rate is the sum of the products. The calculator follows only the shaded cells.")
    head_row(sheet, 1, ["kind", "part", "table", "value", "number"])
    for row, line in enumerate(definition_of(book), FIRST_ROW):
        for at, value in enumerate((line.kind, line.part, line.table, line.value, line.number), 1):
            cell = put(sheet, row, at, None if value == "" else value)
            if isinstance(value, float):
                cell.fill = ENTRY
    for letter, width in zip("ABCDE", (10, 40, 24, 14, 100), strict=True):
        sheet.column_dimensions[letter].width = width


def _entries(column: Input, book: RateBook, quotes: pd.DataFrame | None) -> list[Any]:
    if column.optional and (quotes is None or not find_column(quotes, column.name)):
        return [None] * (1 if quotes is None else len(quotes))
    if column.kind == "number":
        numbers = [float(f"{column.mean:.2g}")] if quotes is None else as_numbers(quotes, column.name).tolist()
        return [each if math.isfinite(each) else None for each in numbers]
    if quotes is not None:
        values = list(map(label, column_of(quotes, column.name)))
    elif column.factor:
        values = [column.factor.base]
    else:
        keys = (key for part in book.parts for table in part.tables for key in table.keys if key.name == column.name)
        values = [next((value for key in keys for value, level in key.classes if level == key.base), MISSING)]
    return [None if each == MISSING else each for each in values]
