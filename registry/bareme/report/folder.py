"""Findings as files that open anywhere: CSV tables, PNG figures, and an index in JSON."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bareme.contract import Findings
from bareme.data.files.spelling import clean
from bareme.data.writing import write
from bareme.report.drawing import draw
from bareme.report.plain import to_json

INDEX = "findings.json"


def write_findings(findings: Findings, folder: Path) -> None:
    taken: set[str] = set()

    def place(kind: str, name: str, suffix: str) -> str:
        stem = re.sub(r"[^\w\-]+", "_", name).strip("_")[:80] or kind
        while (path := f"{kind}/{stem}{suffix}").casefold() in taken:
            stem += "_"
        taken.add(path.casefold())
        (folder / kind).mkdir(parents=True, exist_ok=True)
        return path

    tables, figures, files = {}, {}, {}
    for name, table in findings.tables.items():
        table = table.reset_index() if any(table.index.names) else table
        write(table, folder / (path := place("tables", name, ".csv")))
        numbers = [str(each) for each, kind in table.dtypes.items() if pd.api.types.is_any_real_numeric_dtype(kind)]
        tables[name] = {"file": path, "rows": len(table), "numbers": numbers}
    for name, figure in findings.figures.items():
        (folder / (path := place("figures", name, ".png"))).write_bytes(draw(figure))
        figures[name] = {"file": path, "title": figure.title}
    for name, content in findings.files.items():
        (folder / (path := place("files", Path(name).stem, Path(name).suffix))).write_bytes(content)
        files[name] = {"file": path}
    index = {"summary": findings.summary, "warnings": findings.warnings}
    (folder / INDEX).write_text(to_json(index | {"tables": tables, "figures": figures, "files": files}), "utf-8")


@dataclass(frozen=True)
class Excerpt:
    """The first rows of a table."""

    rows: pd.DataFrame
    total: int
    file: str


@dataclass(frozen=True)
class Exhibits:
    """Findings as they were kept: figures are pictures by now."""

    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, Excerpt] = field(default_factory=dict)
    figures: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    """By name: the title, and the PNG."""
    files: list[str] = field(default_factory=list)


def read_findings(folder: Path, most_rows: int) -> Exhibits:
    if not (folder / INDEX).is_file():
        return Exhibits()
    index = json.loads((folder / INDEX).read_text("utf-8"))
    tables = {}
    for name, each in index["tables"].items():
        if each["rows"]:
            rows = pd.read_csv(folder / each["file"], dtype=str, na_filter=False, nrows=most_rows)
            rows = rows.rename(columns=clean).map(clean)
            numbers = {
                column: pd.to_numeric(rows[column], errors="coerce") for column in rows if column in each["numbers"]
            }
            tables[name] = Excerpt(rows.assign(**numbers), each["rows"], each["file"])
    figures = {name: (each["title"], (folder / each["file"]).read_bytes()) for name, each in index["figures"].items()}
    files = [each["file"] for each in index["files"].values()]
    return Exhibits(index["summary"], index["warnings"], tables, figures, files)
