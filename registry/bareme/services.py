"""The host's side of `bareme.contract.services`. What is slow to import is imported when it is asked for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import Figure, Layout, MapSource, Model, Summary, Tables
from bareme.data.maps import read_map
from bareme.data.reading import is_parquet, read
from bareme.data.triangles import origin_labels, triangle_of
from bareme.plotting.showing import as_html
from bareme.runtime.catalogue import Catalogue, installed_plugins
from bareme.runtime.saving import write_model


class Services:
    """Implements `bareme.contract.services.Host`."""

    def catalogue(self) -> Catalogue:
        return installed_plugins()

    def save(self, model: Model, folder: Path) -> None:
        write_model(model, folder)

    def draw(self, figure: Figure, ax: Any) -> Any:
        from bareme.plotting.axes import draw

        return draw(figure, ax)

    def png(self, figure: Figure) -> bytes:
        from bareme.plotting.axes import png

        return png(figure)

    def html(
        self, title: str, summary: Summary, tables: Tables, figures: Mapping[str, Figure], warnings: list[str]
    ) -> str:
        return as_html(title, summary, tables, figures, warnings)

    def read_table(self, path: str, text: list[str]) -> pd.DataFrame:
        return read(path, text=[] if is_parquet(Path(path)) else text)

    def read_map(self, adjacency: MapSource | None, areas: MapSource | None, codes: pd.Series | None) -> Tables:
        return read_map(adjacency, areas, codes)

    def read_triangle(self, rows: pd.DataFrame, layout: Layout, weights: str | None) -> pd.DataFrame:
        return triangle_of(rows, layout, weights)[0]

    def read_origins(self, rows: pd.DataFrame, name: str, months: int = 12) -> np.ndarray:
        return origin_labels(rows, name, months)
