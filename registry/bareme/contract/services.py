"""What a plugin can ask of the host: other models by name, and the reading of a user's files.

The host depends on the contract, and never the reverse. So the contract states these services as a protocol, and
`import bareme` connects their one implementation.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from bareme.frames.errors import InputError
from bareme.frames.types import Summary, Tables

if TYPE_CHECKING:
    from bareme.contract.areas import MapSource
    from bareme.contract.figures import Figure
    from bareme.contract.model import Model
    from bareme.contract.triangle import Layout
    from bareme.runtime.catalogue import Catalogue

Recipe = str | dict[str, Any]
"""A model that is yet to be made: its name, or its `name` and options."""


class Host(Protocol):
    """The services behind `host()`."""

    def catalogue(self) -> Catalogue:
        """The installed plugins."""

    def save(self, model: Model, folder: Path) -> None:
        """Write a fitted model as data."""

    def draw(self, figure: Figure, ax: Any) -> Any:
        """Draw on Matplotlib axes, or on new ones, and give their Matplotlib figure."""

    def png(self, figure: Figure) -> bytes:
        """A figure as a PNG file's content."""

    def html(
        self, title: str, summary: Summary, tables: Tables, figures: Mapping[str, Figure], warnings: list[str]
    ) -> str:
        """How a notebook shows a model, or some findings."""

    def read_table(self, path: str, text: list[str]) -> pd.DataFrame:
        """A user's file as a frame, in which the columns named in `text` stay as they were written."""

    def read_map(self, adjacency: MapSource | None, areas: MapSource | None, codes: pd.Series | None) -> Tables:
        """A map's `areas`, `adjacency` and, from polygons, `outlines`. `codes` are the book's area codes."""

    def read_triangle(self, rows: pd.DataFrame, layout: Layout, weights: str | None) -> pd.DataFrame:
        """A triangle in any usual layout, as cells: `origin`, `development` and `cumulative`."""

    def read_origins(self, rows: pd.DataFrame, name: str, months: int = 12) -> np.ndarray:
        """A column of origins, named as `read_triangle` names those that last so many months."""


_host: Host


def connect(implementation: Host) -> None:
    """Name the host. `import bareme` does so, once."""
    global _host
    _host = implementation


def host() -> Host:
    """The host's services, such as `host().read_map(...)`."""
    return _host


def catalogue() -> Catalogue:
    """The installed plugins, built in or not. `catalogue().role("frequency")` gives a role."""
    return _host.catalogue()


def create(name: str, /, **options: Any) -> Model:
    """Make an unfitted model, by name.

    Parameters
    ----------
    name : str
        A model that `bareme plugins` lists, such as `glm`, `xgboost` or `gpd`.
    **options
        The model's own options, and the columns that it reads: `exposure`, `claims`, `amount`, `factors`...

    Returns
    -------
    Model
        Call `fit` on it.

    Raises
    ------
    InputError
        If the name or an option is unknown, with the nearest that is known.

    Examples
    --------
    >>> book = pd.DataFrame({"fuel": ["petrol", "diesel"], "years": [1000.0, 500.0], "claims": [80, 60]})
    >>> model = create("glm", formula="claims ~ fuel", exposure="years").fit(book)
    >>> model.predict(book)["frequency"].round(3).tolist()
    [0.08, 0.12]
    """
    return catalogue().model(name).configured(options)


def build(recipe: Recipe | Mapping[str, Any], /, **defaults: Any) -> Model:
    """Make an unfitted model from a recipe.

    Parameters
    ----------
    recipe : str or mapping
        A model's name, or a mapping of its `name` and options, as `Model.recipe` gives.
    **defaults
        Options that apply where the recipe has none of its own.

    Returns
    -------
    Model

    Examples
    --------
    >>> build({"name": "glm", "family": "gamma"}, role="severity").role
    'severity'
    """
    options = {"name": recipe} if isinstance(recipe, str) else dict(recipe)
    if "name" not in options:
        raise InputError(f"The model {options} has no name. Add one, such as name: glm.")
    return create(options.pop("name"), **defaults | options)
