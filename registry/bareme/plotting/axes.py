"""What surrounds the layers: the title, the ticks, the legend, the colour key and the exposure behind."""

import io
import math
import textwrap
import warnings
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import BoundaryNorm
from PIL import Image

from bareme.contract import Bars, Figure, Labels
from bareme.plotting.layers import GREY, LIGHT_GREY, Painter, Scale

DPI = 120
WIDE = (8, 4.67)
TALL = (8, 6.33)
MOST_TICKS = 30
NEARLY_WHITE = 252
MOST_LEGEND_ENTRIES = 12
LETTERS_ACROSS = 90
"""About how many letters of a tick label fit along the bottom."""
EXPOSURE_HEIGHT = 0.45


def draw(figure: Figure, ax: Axes | None = None) -> matplotlib.figure.Figure:
    """Draw a figure on some axes, or on a page of its own, and give the Matplotlib figure."""
    if ax is None:
        ax = matplotlib.figure.Figure(WIDE if figure.frame == "axes" else TALL, DPI, layout="constrained").subplots()
    ax.set_title(
        _plain(textwrap.fill(figure.title, 64, max_lines=2, placeholder="…")), loc="left", y=1, weight="bold", size=11.5
    )
    ax.set_xlabel(_short(figure.x, 80))
    ax.set_ylabel(_short(figure.y, 50))
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(LIGHT_GREY)
    ax.tick_params(which="both", labelsize=8.5, color=LIGHT_GREY, labelcolor=GREY)
    ax.grid(axis="y", color="#E6E9EC", linewidth=0.7)
    ax.set_axisbelow(True)
    if "x" in figure.log:
        ax.set_xscale("log", nonpositive="mask")
    if "y" in figure.log:
        ax.set_yscale("log")
    painter = Painter(figure, ax)
    # Matplotlib warns of a log axis with nothing on it, which is then simply left empty.
    with warnings.catch_warnings(action="ignore", category=UserWarning), np.errstate(all="ignore"):
        painter.paint()
        if figure.exposure:
            _exposure(painter, figure.exposure)
        labelled = any(isinstance(layer, Labels) for layer in figure.layers)
        ax.margins(*(0.1, 0.1) if labelled else (0.03, 0.04))
        ax.autoscale_view()
    _ticks(ax.xaxis, painter.x)
    _ticks(ax.yaxis, painter.y)
    if figure.frame in ("equal", "map"):
        ax.set_aspect("equal")
    if figure.frame in ("map", "diagram"):
        ax.set_axis_off()
    _legend(painter)
    _colour_key(painter, figure.scale)
    page = ax.get_figure(root=True)
    assert page is not None
    return page


def _exposure(painter: Painter, bars: Bars) -> None:
    """Grey bars in the lower part of the plot, behind the layers, with their axis on the right."""
    behind = painter.ax.twinx()
    painter.bars(behind, bars, LIGHT_GREY)
    top = behind.get_ylim()[1]
    behind.set_ylim(0, abs(top) / EXPOSURE_HEIGHT or 1)
    behind.set_yticks([each for each in ticker.MaxNLocator(4).tick_values(0, top) if 0 <= each <= top])
    behind.yaxis.set_major_formatter(_number)
    behind.set_ylabel(_short(bars.label or "Exposure", 30), color=GREY, loc="bottom")
    behind.tick_params(labelsize=8.5, color=LIGHT_GREY, labelcolor=GREY)
    behind.spines[:].set_visible(False)
    painter.ax.set_zorder(behind.get_zorder() + 1)
    painter.ax.patch.set_visible(False)


def _ticks(axis: Axis, scale: Scale) -> None:
    """Levels by name, from the top down or from left to right; years as they are; other numbers with thousands."""
    low, high = axis.get_data_interval()
    if scale.levels:
        step = math.ceil(len(scale.levels) / MOST_TICKS)
        names = [_short(each, 26) for each in list(scale.levels)[::step]]
        across = axis is axis.axes.xaxis
        crowded = across and (max(map(len, names)) + 1) * len(names) > LETTERS_ACROSS
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(range(0, len(scale.levels), step), names, **slant)
        if across:
            axis.axes.set_xlim(-0.5, len(scale.levels) - 0.5)
        else:
            axis.axes.set_ylim(len(scale.levels) - 0.5, -0.5)
    elif scale.dated:
        axis.set_major_locator(locator := dates.AutoDateLocator())
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif axis.get_scale() == "log":
        decades = np.log10(high / axis.get_minpos()) if high > 0 else 0
        if decades < 3:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if decades > 0.9 else ticker.MaxNLocator(7))
        axis.set_major_formatter(_number)
        axis.set_minor_locator(ticker.NullLocator())
    elif 1900 <= low <= high - 1 <= 2100:
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
        axis.set_major_formatter("{x:.0f}")
    else:
        axis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_number)


def _legend(painter: Painter) -> None:
    """Under the axes, clear of the data, on a page of its own; else wherever Matplotlib finds room."""
    entries = list(painter.legend.items())[:MOST_LEGEND_ENTRIES]
    if not entries:
        return
    names = [_short(name, 44) for (_, name), _ in entries]
    artists = [artist for _, artist in entries]
    page = painter.ax.figure
    if page.get_constrained_layout() and len(page.axes) == len(painter.ax.get_shared_x_axes().get_siblings(painter.ax)):
        columns = max(1, min(len(names), 110 // (max(map(len, names)) + 8)))
        page.legend(artists, names, loc="outside lower center", ncols=columns, frameon=False, fontsize=8.5)
    else:
        painter.ax.legend(artists, names, frameon=False, fontsize=8.5)


def _colour_key(painter: Painter, name: str) -> None:
    if painter.colours is None:
        return
    key = painter.ax.figure.colorbar(
        painter.colours, ax=painter.ax, shrink=0.6, label=_short(name, 45), format=ticker.FuncFormatter(_number)
    )
    key.ax.tick_params(labelsize=8.5, labelcolor=GREY)
    if isinstance(painter.colours.norm, BoundaryNorm):
        classes = np.asarray(painter.colours.get_array()).tolist()
        names = [_short(each, 26) for each in painter.value.levels] or [f"{each:.0f}" for each in classes]
        key.set_ticks(classes, labels=names)
        key.minorticks_off()


def _number(value: float, position: float | None = None) -> str:
    return f"{value:z,.10g}".replace("-", "−")


def _short(text: str, letters: int) -> str:
    """The text on one line, cut in the middle if need be, since long names often differ at their ends."""
    text = " ".join(text.split())
    if len(text) > letters:
        text = f"{text[: letters - letters // 3]}…{text[-(letters // 3) :]}"
    return _plain(text)


def _plain(text: str) -> str:
    """Matplotlib would read what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    """A figure as a PNG with a palette, which is a third of the size of `savefig`'s, and is laid out once less."""
    canvas = FigureCanvasAgg(draw(figure))
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture = picture.quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.array(picture.getpalette(), dtype=np.uint8).reshape(-1, 3)
    palette[palette.min(axis=1) >= NEARLY_WHITE] = 255  # Averaging with its neighbours greys the page.
    picture.putpalette(palette.tobytes())
    picture.save(content := io.BytesIO(), "png")
    return content.getvalue()
