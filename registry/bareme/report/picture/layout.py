"""The page around the layers: title, legend, axes, exposure and colour key, each given the room that it needs."""

import textwrap
from dataclasses import dataclass

import numpy as np
from matplotlib.transforms import Bbox

from bareme.contract import Band, Bars, Figure, FloatArray, Grid, Line, Points, Rule
from bareme.report.picture.layers import BAND_ALPHA, Plot, line_style
from bareme.report.picture.scales import Colours, Scale, floats
from bareme.report.picture.sheet import FAINT, INK, LARGE, NORMAL, Sheet

WIDTH, HEIGHT, TALL = 960, 560, 760
MARGIN, GAP, LINE = 22, 8, 19
"""Pixels around the page, between a label and what it names, and from one line of small text to the next."""
LONGEST_LABEL = 190
SLANT = 40
MOST_LEGEND_ROWS = 5
EXPOSURE_HEIGHT = 0.45
EXPOSURE_GREY, AXIS_GREY = "#DDE1E5", "#AEB6BD"


@dataclass(frozen=True)
class Ticks:
    positions: FloatArray
    labels: list[str]

    def thinned(self, most: float) -> "Ticks":
        step = max(1, int(np.ceil(len(self.labels) / max(most, 1))))
        return Ticks(self.positions[::step], self.labels[::step])

    def shortened(self, sheet: Sheet) -> "Ticks":
        return Ticks(self.positions, [_short(sheet, each) for each in self.labels])

    def width(self, sheet: Sheet) -> float:
        return max(map(sheet.measure, sorted(self.labels, key=len)[-2:]), default=0)


def render(figure: Figure) -> bytes:
    plot = Plot(figure)
    framed = figure.frame in ("axes", "equal")
    sheet = Sheet(WIDTH, TALL if figure.frame != "axes" or len(plot.y.levels) > 20 else HEIGHT)
    top = _legend(sheet, plot, _title(sheet, figure.title)) - GAP
    left, right, bottom = MARGIN, WIDTH - MARGIN, MARGIN
    key = volume = None
    if plot.colours:
        key = _key_ticks(plot.colours).shortened(sheet)
        right -= int(key.width(sheet)) + 3 * LINE + 2 * GAP
    if figure.exposure:
        scale = Scale([floats(figure.exposure.y).clip(0), [0]])
        scale.pad(0, grounded=True)
        volume = scale, Ticks(*scale.ticks(4))
        right -= int(volume[1].width(sheet)) + LINE + 2 * GAP
    if framed:
        rows = Ticks(*plot.y.ticks(9)).thinned((top - 80) / LINE).shortened(sheet)
        left += int(rows.width(sheet)) + GAP + (LINE + GAP) * bool(figure.y)
        columns, slanted = _column_ticks(sheet, plot.x, right - left)
        reach = columns.width(sheet)
        if slanted:
            first = (right - left) / len(plot.x.levels) / 2
            left = max(left, int(GAP + reach * np.cos(np.radians(SLANT)) - first))
        elif not plot.x.levels:
            right = min(right, int(WIDTH - GAP - reach / 2))
        lines = max((each.count("\n") + 1 for each in columns.labels), default=1)
        bottom += int(reach * np.sin(np.radians(SLANT))) * slanted + lines * LINE + (LINE + GAP) * bool(figure.x)
    plot.box = Bbox.from_extents(left, bottom, right, top)
    if figure.frame in ("equal", "map"):
        aspect = (plot.y.high - plot.y.low) / (plot.x.high - plot.x.low)
        plot.box = plot.box.shrunk_to_aspect(aspect).anchored("C", plot.box)
        if framed:
            rows = Ticks(*plot.y.ticks(int(np.clip(plot.box.height / 60, 2, 7)))).thinned(plot.box.height / LINE)
            columns = _column_ticks(sheet, plot.x, plot.box.width)[0]
    edge = plot.box.x1
    if figure.exposure and volume:
        edge = _exposure(sheet, plot, figure.exposure, *volume)
    if framed:
        _axes(sheet, plot, rows.shortened(sheet), columns, slanted, bottom - MARGIN)
    plot.paint(sheet)
    if plot.colours and key:
        _key(sheet, plot.colours, key, figure.scale, edge + LINE, (top + bottom) / 2)
    return sheet.png()


def _short(sheet: Sheet, text: str) -> str:
    return text if len(text) < 14 and text.isprintable() else sheet.shorten(text, LONGEST_LABEL)


def _title(sheet: Sheet, title: str) -> int:
    """Returns the height below it."""
    top = sheet.height - MARGIN
    for line in textwrap.wrap(title, 74, max_lines=2, placeholder="…"):
        shown = sheet.shorten(line, WIDTH - 2 * MARGIN, LARGE, "bold")
        sheet.text(MARGIN, top - 15, shown, LARGE, "bold", color=INK, ha="left", va="baseline")
        top -= 27
    return top - GAP


def _legend(sheet: Sheet, plot: Plot, top: int) -> int:
    """The labelled layers in rows under the title, clear of the data. Returns the height below them."""
    entries = {
        (type(layer), name): (layer, ink)
        for layer, ink in zip(plot.layers, plot.inks, strict=True)
        if (name := getattr(layer, "label", ""))
    }
    x, y, rows = float(MARGIN), top - LINE // 2, 1
    for number, ((_, name), (layer, ink)) in enumerate(entries.items()):
        name = sheet.shorten(name, 400)
        width = 32 + sheet.measure(name)
        if x + width > WIDTH - MARGIN - 100 * (rows == MOST_LEGEND_ROWS):
            if rows == MOST_LEGEND_ROWS:
                sheet.text(x, y, f"and {len(entries) - number} more", ha="left")
                break
            x, y, rows = MARGIN, y - LINE - 2, rows + 1
        match layer:
            case Line() | Rule():
                marked = getattr(layer, "style", "") == "marked"
                sheet.line([x, x + 12, x + 24], [y] * 3, markevery=[1], **line_style(layer, ink, marked=marked))
            case Points():
                sheet.dots([x + 16], [y], 5.5, color=ink)
            case _:
                sheet.boxes(x + 6, y - 6, x + 24, y + 6, ink, alpha=BAND_ALPHA if isinstance(layer, Band) else 0.85)
        sheet.text(x + 32, y - 5, name, color=INK, ha="left", va="baseline")
        x += width + 20
    return y - LINE if entries else top


def _column_ticks(sheet: Sheet, scale: Scale, room: float) -> tuple[Ticks, bool]:
    """The labels along the bottom, and whether they slant. Categories are wrapped, then slanted, then thinned."""
    ticks = Ticks(*scale.ticks(9))
    if not scale.levels:
        fitting = int(room / (ticks.width(sheet) + 3 * GAP))
        return (ticks if len(ticks.labels) <= fitting else Ticks(*scale.ticks(max(fitting, 2))).thinned(fitting)), False
    slot = room / len(ticks.labels) - GAP
    if (width := ticks.width(sheet)) <= max(slot, 36):
        return ticks.thinned(room / (width + GAP)), False
    if slot > 50:
        lines = [textwrap.wrap(each, int(slot / 8), break_long_words=False) for each in ticks.labels]
        wrapped = ["\n".join(each) for each in lines]
        if max(map(len, lines)) <= 3 and max(map(sheet.measure, wrapped)) <= slot:
            return Ticks(ticks.positions, wrapped), False
    return ticks.thinned(room / (LINE + 8)).shortened(sheet), True


def _axes(sheet: Sheet, plot: Plot, rows: Ticks, columns: Ticks, slanted: bool, depth: float) -> None:
    box, figure = plot.box, plot.figure
    heights, places = plot.up(rows.positions), plot.across(columns.positions)
    if not any(isinstance(layer, Grid) for layer in plot.layers):
        sheet.strokes(box.x0, heights, box.x1, heights, colors=FAINT, linewidths=0.7)
        sheet.line(box.intervalx, [box.y0] * 2, color=AXIS_GREY, linewidth=0.8)
    sheet.strokes(places, box.y0, places, box.y0 - 4, colors=AXIS_GREY, linewidths=0.8)
    for height, text in zip(heights, rows.labels, strict=True):
        sheet.text(box.x0 - GAP, height - 5, text, ha="right", va="baseline")
    for place, text in zip(places, columns.labels, strict=True):
        if slanted:
            sheet.text(place, box.y0 - GAP - 2, text, ha="right", rotation=SLANT)
        else:
            sheet.text(place, box.y0 - GAP, text, va="top")
    name = sheet.shorten(figure.x, max(box.width, 500), NORMAL)
    sheet.text((box.x0 + box.x1) / 2, box.y0 - depth, name, NORMAL, color=INK, va="baseline")
    _upright(sheet, box.x0 - rows.width(sheet) - 2 * GAP - LINE / 2, (box.y0 + box.y1) / 2, figure.y, color=INK)


def _upright(sheet: Sheet, x: float, y: float, text: str, **style: str) -> None:
    room = 2 * (min(y, sheet.height - y) - GAP)
    sheet.text(x, y, sheet.shorten(text, room, NORMAL), NORMAL, rotation=90, **style)


def _exposure(sheet: Sheet, plot: Plot, bars: Bars, scale: Scale, ticks: Ticks) -> float:
    """Grey bars in the lower part of the plot, with their axis on the right. Returns that axis's right edge."""
    box = plot.box
    unit = box.height * EXPOSURE_HEIGHT / (scale.high or 1)
    centres, half = plot.slots(bars.x)
    left, right, tops = plot.across(centres - half), plot.across(centres + half), box.y0 + unit * floats(bars.y).clip(0)
    shown = np.isfinite(left + tops)
    sheet.boxes(left[shown], box.y0, right[shown], tops[shown], EXPOSURE_GREY, snap=len(left) < 100)
    heights = box.y0 + unit * ticks.positions
    sheet.strokes(box.x1, heights, box.x1 + 4, heights, colors=AXIS_GREY, linewidths=0.8)
    for height, text in zip(heights, ticks.labels, strict=True):
        sheet.text(box.x1 + GAP, height - 5, text, ha="left", va="baseline")
    edge = box.x1 + ticks.width(sheet) + 2 * GAP + LINE
    _upright(sheet, edge - LINE / 2, box.y0 + box.height * EXPOSURE_HEIGHT / 2, bars.label or "Exposure")
    return edge


def _key_ticks(colours: Colours) -> Ticks:
    """The labels of the colour key, at shares of its height."""
    if colours.names:
        return Ticks((np.arange(len(colours.names)) + 0.5) / len(colours.names), colours.names).thinned(20)
    positions, labels = colours.scale.ticks(6)
    return Ticks((positions - colours.scale.low) / (colours.scale.high - colours.scale.low), labels)


def _key(sheet: Sheet, colours: Colours, ticks: Ticks, name: str, x: float, middle: float) -> None:
    shades = colours.shades[:-1]
    height = min(340, 34 * len(shades))
    edges = middle + height * np.linspace(-0.5, 0.5, len(shades) + 1)
    sheet.boxes(x, edges[:-1], x + 16, edges[1:], shades, antialiaseds=False)
    for share, text in zip(ticks.positions, ticks.labels, strict=True):
        sheet.text(x + 16 + GAP, edges[0] + share * height - 5, text, ha="left", va="baseline")
    _upright(sheet, x + 16 + ticks.width(sheet) + 2 * GAP + LINE / 2, middle, name, color=INK)
