"""Figures as values. A plugin says what to show; the host draws it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Values = Any
"""A list, array or series. Text on the x axis makes it an axis of categories."""


@dataclass(frozen=True)
class Line:
    x: Values
    y: Values
    label: str = ""
    style: Literal["solid", "dashed", "steps", "marked"] = "solid"


@dataclass(frozen=True)
class Points:
    """Markers, with an interval from `low` to `high`, or coloured by `value` on the figure's scale."""

    x: Values
    y: Values
    label: str = ""
    low: Values = None
    high: Values = None
    value: Values = None


@dataclass(frozen=True)
class Bars:
    """Bars. Several sets on categories stand side by side."""

    x: Values
    y: Values
    label: str = ""


@dataclass(frozen=True)
class Band:
    """An interval, in the colour of the line that follows it."""

    x: Values
    low: Values
    high: Values
    label: str = ""


@dataclass(frozen=True)
class Rule:
    """A reference line, vertical at `x` or horizontal at `y`."""

    x: float | None = None
    y: float | None = None
    label: str = ""


@dataclass(frozen=True)
class Segments:
    """Strokes from (x0, y0) to (x1, y1): the branches of a tree or a dendrogram."""

    x0: Values
    y0: Values
    x1: Values
    y1: Values


@dataclass(frozen=True)
class Labels:
    x: Values
    y: Values
    text: Values
    boxed: bool = False


@dataclass(frozen=True)
class Grid:
    """A matrix of colours, with a row of `value` for each of `y` and a column for each of `x`."""

    x: Values
    y: Values
    value: Values


@dataclass(frozen=True)
class Shapes:
    """Polygons coloured by `value`: each is an array of (x, y) corners."""

    rings: Sequence[Values]
    value: Values


Layer = Line | Points | Bars | Band | Rule | Segments | Labels | Grid | Shapes


@dataclass(frozen=True)
class Figure:
    """A title, axes labelled with their units, and layers drawn in order."""

    title: str
    x: str
    y: str
    layers: Sequence[Layer] = field(default_factory=list)
    exposure: Bars | None = None
    """Volume, drawn behind the layers on an axis of its own, which its label names."""
    scale: str = ""
    """What the colours measure, where a layer has a `value`. Whole numbers get one colour each."""
    log: Literal["", "x", "y", "xy"] = ""
    frame: Literal["axes", "equal", "map", "diagram"] = "axes"
    """`equal` gives both axes one scale, `diagram` hides them, and `map` does both."""
