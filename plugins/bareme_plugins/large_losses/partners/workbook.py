"""The revaluation as a workbook that recalculates."""

import io
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from bareme.contract import Summary, Tables
from bareme.frames.workbooks import ENTRY, FIRST_ROW, head_row, put
from bareme_plugins.large_losses.panel import SIZES

SHEETS = {
    "partners": ("By partner", "A premium change above 0 is a rise. Mind it where attritional credibility is low."),
    "products": ("By partner and product", "The charged cost is the expected cost of large claims, or its quantile."),
    "book": ("Whole book", "Cost and claims q95 are the 95% quantiles of a year's large claims."),
    "routes": (
        "Gap by route",
        "Modelled less observed S/P, by each route to the large-loss cost. It does not follow the Basis.",
    ),
}
SIGNED = "[Red]+0.0%;[Blue]-0.0%;0.0%"
INPUTS = ("target_loss_ratio", "known", "large_loss_loading")
"""The first items of the sheet Basis, which the formulas read."""
TARGET, KNOWN, LOADING = (f"Basis!$B${FIRST_ROW + at}" for at in range(len(INPUTS)))
BASIS = "Change the shaded cells. Modelled S/P = (attritional cost / known + charged cost × (1 + loading)) / premium."


def workbook(summary: Summary, tables: Tables, cautions: list[str], *, pooled: bool, own_target: bool) -> bytes:
    """The ratios and the premium changes are live formulas.

    `pooled` says that small partners share their group's ratio. Without `own_target`, the target is the book's S/P.
    """
    file = Workbook()
    file.remove(file.active)
    for name, (title, remark) in SHEETS.items():
        table = tables[name]
        sheet = _sheet(file, title, f"{title}, {summary['year']}", remark)
        head_row(sheet, 1, list(map(_heading, table.columns)))
        for at, (column, values) in enumerate(table.items(), 1):
            form = SIGNED if name == "routes" and at > 2 else _format(str(column))
            for row, value in enumerate(values.tolist(), FIRST_ROW):
                put(sheet, row, at, None if pd.isna(value) else value).number_format = form
            sheet.column_dimensions[get_column_letter(at)].width = 24 if column == "partner" else 14
        for position in range(len(table) if name != "routes" else 0):
            for column, formula in _formulas(table, position, pooled=pooled).items():
                sheet[_cell(table, column, position)] = formula
        sheet.auto_filter.ref = f"A{FIRST_ROW - 1}:{get_column_letter(table.shape[1])}{FIRST_ROW - 1 + len(table)}"
        sheet.freeze_panes = f"B{FIRST_ROW}"
    whole = f"='{SHEETS['book'][0]}'!{_cell(tables['book'], 'modelled_loss_ratio', 0)}"
    live = {"modelled_loss_ratio": whole} | ({} if own_target else {"target_loss_ratio": whole})
    _write_basis(_sheet(file, "Basis", "Basis", BASIS), summary, cautions, live)
    file.save(content := io.BytesIO())
    return content.getvalue()


def _write_basis(sheet: Any, summary: Summary, cautions: list[str], live: dict[str, str]) -> None:
    head_row(sheet, 1, ["Item", "Value"])
    items = dict.fromkeys(INPUTS, 0.0) | summary
    for row, (item, value) in enumerate([*items.items(), *(("warning", each) for each in cautions)], FIRST_ROW):
        put(sheet, row, 1, _heading(item))
        cell = sheet.cell(row, 2, live[item]) if item in live else put(sheet, row, 2, value)
        cell.number_format = _format(item)
        if item in INPUTS:
            cell.fill = ENTRY
    sheet.column_dimensions["A"].width = 20
    sheet.column_dimensions["B"].width = 30


def _cell(table: pd.DataFrame, column: str, position: int) -> str:
    return f"{get_column_letter(list(table).index(column) + 1)}{FIRST_ROW + position}"


def _formulas(table: pd.DataFrame, position: int, *, pooled: bool) -> dict[str, str]:
    """One row's formulas, by column. They are blank where the row has no premium."""
    shared = pooled and "size" in table and table["size"].iloc[position] == SIZES[0]

    def own(column: str) -> str:
        return _cell(table, column, position)

    def whole(column: str) -> str:
        return f"{_cell(table, column, 0)}:{_cell(table, column, len(table) - 1)}"

    def total(column: str) -> str:
        group = "".join(f"EXACT({whole(key)}, {own(key)}) * " for key in ("size", "product") if key in table)
        return f"SUMPRODUCT({group}{whole(column)})" if shared else own(column)

    cost = f"{total('attritional_cost')} / {KNOWN} + {total('charged_cost')} * (1 + {LOADING})"
    formulas = {
        "observed_loss_ratio": f"({own('attritional_cost')} + {own('large_cost')}) / {own('premium')}",
        "modelled_loss_ratio": f"({cost}) / {total('premium')}",
        "gap": f"{own('modelled_loss_ratio')} - {own('observed_loss_ratio')}",
        "gap_suggests": f'CHOOSE(SIGN(ROUND({own("gap")}, 12)) + 2, "increase", "no change", "reduction")',
        "premium_change": f"{own('modelled_loss_ratio')} / {TARGET} - 1",
    }
    return {column: f'=IF({own("premium")} > 0, {formula}, "")' for column, formula in formulas.items()}


def _sheet(file: Workbook, name: str, title: str, remark: str) -> Any:
    sheet = file.create_sheet(name)
    put(sheet, 1, 1, title).font = Font(bold=True, size=13)
    put(sheet, 2, 1, remark).font = Font(italic=True)
    return sheet


def _heading(name: str) -> str:
    return name.replace("_5", ".5").replace("_", " ").capitalize().replace(" loss ratio", " S/P")


def _format(name: str) -> str:
    if name in ("gap", "premium_change"):
        return SIGNED
    if name.endswith(("_loss_ratio", "credibility", "known", "loading")):
        return "0.0%"
    if name in ("expected_claims", "shape"):
        return "0.00"
    return "#,##0" if any(word in name for word in ("cost", "claims", "premium", "threshold")) else "General"
