"""How a model, findings or a study shows itself in a notebook."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from bareme.contract.figures import Figure

MOST_ROWS = 40
MOST_FIGURES = 2


def as_html(
    title: str,
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, Figure],
    warnings: Iterable[str] = (),
) -> str:
    """A title, the warnings, the summary, each table in a fold with the first open, and the first figures."""
    parts = [f"<h4>{escape(title)}</h4>", *(f"<p><b>Note.</b> {escape(each)}</p>" for each in warnings)]
    facts = (f"{escape(name.replace('_', ' '))}: <b>{escape(_number(value))}</b>" for name, value in summary.items())
    parts.append(f"<p>{' &middot; '.join(facts)}</p>")
    for position, (name, table) in enumerate(tables.items()):
        rows = table.to_html(
            max_rows=MOST_ROWS, float_format=_number, na_rep="", index=any(table.index.names), border=0
        )
        parts.append(f"<details{'' if position else ' open'}><summary>{escape(name)}</summary>{rows}</details>")
    for figure in list(figures.values())[:MOST_FIGURES]:
        picture = base64.b64encode(figure.png()).decode()
        parts.append(f'<img width="480" alt="{escape(figure.title)}" src="data:image/png;base64,{picture}">')
    if others := list(figures)[MOST_FIGURES:]:
        parts.append(f"<p>Other figures: {escape(', '.join(others))}.</p>")
    return "".join(parts)


def _number(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.5g}"
