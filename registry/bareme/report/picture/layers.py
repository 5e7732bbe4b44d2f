"""The layers of a figure: the room that they need, and the marks that they make."""

from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from bareme.contract import Band, Bars, Figure, FloatArray, Grid, Labels, Line, Points, Rule, Segments, Shapes
from bareme.contract.figures import Layer, Values
from bareme.report.picture.scales import PALETTE, Colours, Scale, floats, kind_of
from bareme.report.picture.sheet import INK, MUTED, Sheet

BAR_SHARE = 0.8
BAND_ALPHA = 0.18
MOST_MARKERS = 60
MOST_WRITTEN_CELLS = 64
DASHES = (0, (4, 2.5))


class Plot:
    """A figure's scales and colours, and then, once `box` is set, its layers on a sheet."""

    def __init__(self, figure: Figure) -> None:
        self.figure, self.layers = figure, list(figure.layers)
        self.box = Bbox.unit()
        shown = [*self.layers, *filter(None, [figure.exposure and Bars(figure.exposure.x, [])])]
        reaches = [_reach(layer) for layer in shown]
        self.x = Scale([each for across, _ in reaches for each in across], log="x" in figure.log)
        self.y = Scale([each for _, up in reaches for each in up], log="y" in figure.log)
        values = [value for layer in self.layers if (value := getattr(layer, "value", None)) is not None]
        self.colours = Colours(values) if values else None
        self.inks = _inks(self.layers)
        self.bars = [position for position, layer in enumerate(self.layers) if isinstance(layer, Bars)]
        for layer in shown:
            if isinstance(layer, Bars):
                centres, half = self.slots(layer.x)
                self.x.include([centres - half, centres + half])
            elif isinstance(layer, Grid):
                self.x.include(_edges(self.x.place(layer.x)))
                self.y.include(_edges(self.y.place(layer.y)))
        if self.bars and not self.y.log:
            self.y.include(0.0)
        filled = any(isinstance(layer, Grid) for layer in self.layers)
        room = 0.12 if figure.frame == "diagram" else 0.04
        self.x.pad(0 if filled else room / 1.5)
        self.y.pad(0 if filled else room, grounded=bool(self.bars))

    def across(self, positions: Any) -> Any:
        return self.box.x0 + self.box.width * (positions - self.x.low) / (self.x.high - self.x.low)

    def up(self, positions: Any) -> Any:
        """Categories read from the top down."""
        share = (positions - self.y.low) / (self.y.high - self.y.low)
        return self.box.y0 + self.box.height * (1 - share if self.y.levels else share)

    def pixels(self, x: Values, y: Values) -> tuple[FloatArray, FloatArray]:
        return self.across(self.x.place(x)), self.up(self.y.place(y))

    def slots(self, x: Values) -> tuple[FloatArray, FloatArray]:
        """The centre of each bar, and half its width: as wide as its nearer neighbour allows."""
        centres = self.x.place(x)
        distinct = np.unique(centres[np.isfinite(centres)])
        if self.x.levels or len(distinct) < 2:
            return centres, np.full(len(centres), BAR_SHARE / 2)
        gaps = np.diff(distinct)
        nearer = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
        widths = nearer if self.x.log else np.minimum(nearer, np.median(gaps))
        return centres, BAR_SHARE / 2 * np.interp(centres, distinct, widths)

    def paint(self, sheet: Sheet) -> None:
        for position, (layer, ink) in enumerate(zip(self.layers, self.inks, strict=True)):
            sheet.clip = None if isinstance(layer, Labels) else self.box.padded(4)
            match layer:
                case Line():
                    x, y = self.pixels(layer.x, layer.y)
                    marked = len(x) == 1 or (layer.style == "marked" and len(x) <= MOST_MARKERS)
                    sheet.line(x, y, **line_style(layer, ink, marked=marked))
                case Points():
                    self._points(sheet, layer, ink)
                case Bars():
                    self._bars(sheet, layer, ink, self.bars.index(position))
                case Band():
                    self._band(sheet, layer, ink)
                case Rule():
                    self._rule(sheet, layer, ink)
                case Segments():
                    ends = *self.pixels(layer.x0, layer.y0), *self.pixels(layer.x1, layer.y1)
                    sheet.strokes(*ends, colors=MUTED, linewidths=1, capstyle="round")
                case Labels():
                    self._labels(sheet, layer)
                case Grid():
                    self._grid(sheet, layer)
                case Shapes():
                    self._shapes(sheet, layer)
        sheet.clip = None

    def _shades(self, values: Values) -> Any:
        return self.colours.shades[self.colours.codes(values)] if self.colours else PALETTE[0]

    def _points(self, sheet: Sheet, layer: Points, ink: str) -> None:
        x, y = self.pixels(layer.x, layer.y)
        peers = [each for each in self.layers if isinstance(each, Points) and each.low is not None]
        if self.x.levels and layer.low is not None and len(peers) == len(self.layers) - _rules(self.layers):
            rank = next(rank for rank, each in enumerate(peers) if each is layer)
            x = x + (rank - (len(peers) - 1) / 2) * min(10, self.box.width / len(self.x.levels) / (len(peers) + 1))
        if layer.low is not None and layer.high is not None:
            if self.y.levels:
                low, high = (self.across(each) for each in _interval(self.x, layer.low, layer.high))
                sheet.strokes(low, y, high, y, colors=ink, linewidths=1.2, alpha=0.6)
            else:
                low, high = (self.up(each) for each in _interval(self.y, layer.low, layer.high))
                sheet.strokes(x, low, x, high, colors=ink, linewidths=1.2, alpha=0.6)
        if layer.value is None or self.colours is None:
            size = float(np.clip(60 / np.sqrt(len(x) + 1), 2.8, 5.5))
            sheet.dots(x, y, size, color=ink, alpha=1 if len(x) < 500 else 0.5)
            return
        # One stamp for each shade is many times faster than a colour for each point.
        size, codes = float(np.clip(330 / np.sqrt(len(x) + 1), 1.8, 8)), self.colours.codes(layer.value)
        for code in sorted(np.unique(codes), key=lambda code: -np.count_nonzero(codes == code)):
            sheet.dots(x[codes == code], y[codes == code], size, color=self.colours.shades[code])

    def _bars(self, sheet: Sheet, layer: Bars, ink: str, rank: int) -> None:
        centres, half = self.slots(layer.x)
        width = 2 * half / len(self.bars)
        left = centres - half + rank * width
        ground, tops = self.up(self.y.low if self.y.log else 0.0), self.up(self.y.place(layer.y))
        shown = np.isfinite(left + tops)
        edges = self.across(left[shown]), self.across((left + width)[shown])
        sheet.boxes(edges[0], ground, edges[1], tops[shown], ink, alpha=0.85, snap=len(left) < 100)

    def _band(self, sheet: Sheet, layer: Band, ink: str) -> None:
        x = self.across(self.x.place(layer.x))
        low, high = (self.up(each) for each in _interval(self.y, layer.low, layer.high))
        known = np.flatnonzero(np.isfinite(x + low + high))
        runs = [run for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(run)]
        rings = [np.c_[np.r_[x[run], x[run][::-1]], np.r_[low[run], high[run][::-1]]] for run in runs]
        sheet.polygons(rings, ink, alpha=BAND_ALPHA)

    def _rule(self, sheet: Sheet, layer: Rule, ink: str) -> None:
        if layer.x is not None:
            sheet.line(self.across(self.x.place([layer.x] * 2)), self.box.intervaly, **line_style(layer, ink))
        if layer.y is not None:
            sheet.line(self.box.intervalx, self.up(self.y.place([layer.y] * 2)), **line_style(layer, ink))

    def _labels(self, sheet: Sheet, layer: Labels) -> None:
        """A label that would cover a point of its own stands just above it."""
        frame = {"boxstyle": "round,pad=0.4", "facecolor": "#F3F7FA", "edgecolor": "#9FB3C1", "linewidth": 0.7}
        dotted = not layer.boxed and any(isinstance(each, Points | Bars) for each in self.layers)
        size = 8 if len(layer.text) <= 20 else 6.5
        for x, y, text in zip(*self.pixels(layer.x, layer.y), layer.text, strict=True):
            if np.isfinite(x + y):
                sheet.text(x, y + 13 * dotted, str(text), size, color=INK, bbox=frame if layer.boxed else None)

    def _grid(self, sheet: Sheet, layer: Grid) -> None:
        x, y = self.across(_edges(self.x.place(layer.x))), self.up(_edges(self.y.place(layer.y)))[:, None]
        values = np.ravel(layer.value)
        if not len(values):
            return
        shades = self._shades(values)
        sheet.boxes(x[:-1], y[:-1], x[1:], y[1:], shades, antialiaseds=False)
        if len(values) <= MOST_WRITTEN_CELLS and len(self.layers) == 1 and kind_of(values) == "number":
            centres = (each.ravel() for each in np.meshgrid(*self.pixels(layer.x, layer.y)))
            for across, up, value, shade in zip(*centres, floats(values), shades, strict=True):
                if np.isfinite(value):
                    text = (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}").replace("-", "−")
                    sheet.text(across, up, text, 8, color=INK if shade[:3] @ [0.3, 0.6, 0.1] > 0.5 else "white")

    def _shapes(self, sheet: Sheet, layer: Shapes) -> None:
        if not len(layer.rings):
            return
        corners = np.column_stack(self.pixels(*np.concatenate(layer.rings).T))
        rings = np.split(corners, np.cumsum([len(ring) for ring in layer.rings])[:-1])
        if len(rings) > 3_000:  # Borders would hide the areas, and smoothing would leave seams between them.
            sheet.polygons(rings, self._shades(layer.value), antialiaseds=False, snap=False)
        else:
            width = 0.5 if len(rings) < 300 else 0.15
            sheet.polygons(rings, self._shades(layer.value), edgecolors="white", linewidths=width, snap=False)


def line_style(layer: Line | Rule, ink: str, *, marked: bool = False) -> dict[str, Any]:
    if isinstance(layer, Rule):
        return {"color": ink, "linewidth": 1.1, "linestyle": (0, (2, 2))}
    return {
        "color": ink,
        "linewidth": 1.3 if layer.style == "dashed" else 1.8,
        "linestyle": DASHES if layer.style == "dashed" else "-",
        "drawstyle": "steps-post" if layer.style == "steps" else "default",
        "marker": "o" if marked else "",
        "markersize": 4,
    }


def _reach(layer: Layer) -> tuple[list[Values], list[Values]]:
    """The values that a layer puts on each axis."""
    match layer:
        case Rule():
            return [[layer.x]] * (layer.x is not None), [[layer.y]] * (layer.y is not None)
        case Segments():
            return [layer.x0, layer.x1], [layer.y0, layer.y1]
        case Shapes():
            corners = np.concatenate([np.empty((0, 2)), *layer.rings])
            return [corners[:, 0]], [corners[:, 1]]
        case Band():
            return [layer.x], [layer.low, layer.high]
        case Points() if layer.low is not None and layer.high is not None:
            if kind_of(layer.y) == "text":
                return [layer.x, layer.low, layer.high], [layer.y]
            return [layer.x], [layer.y, layer.low, layer.high]
    return [layer.x], [layer.y]


def _interval(scale: Scale, low: Values, high: Values) -> tuple[FloatArray, FloatArray]:
    """An end that is infinite, or off a log axis, runs to the edge."""
    lows, highs = floats(low), floats(high)
    endless = (lows <= 0) if scale.log else np.isneginf(lows)
    return np.where(endless, scale.low, scale.place(lows)), np.where(np.isposinf(highs), scale.high, scale.place(highs))


def _edges(centres: FloatArray) -> FloatArray:
    if len(centres) < 2:
        return np.r_[centres - 0.5, centres + 0.5]
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _rules(layers: list[Layer]) -> int:
    return sum(isinstance(layer, Rule) for layer in layers)


def _inks(layers: list[Layer]) -> list[str]:
    """A colour for each label. A band takes that of the next line, and a lone reference is grey."""
    taken: dict[object, str] = {}
    inks = []
    named_rules = sum(isinstance(layer, Rule) and bool(layer.label) for layer in layers)
    for position, layer in enumerate(layers):
        if isinstance(layer, Band):
            layer = next((each for each in layers[position:] if isinstance(each, Line)), layer)
        name = getattr(layer, "label", "")
        reference = isinstance(layer, Rule) and (not name or named_rules == 1)
        if reference or not hasattr(layer, "label") or (getattr(layer, "style", "") == "dashed" and not name):
            inks.append(MUTED)
        else:
            series = name or (position if isinstance(layer, Bars) else type(layer))
            inks.append(taken.setdefault(series, PALETTE[len(taken) % len(PALETTE)]))
    return inks
