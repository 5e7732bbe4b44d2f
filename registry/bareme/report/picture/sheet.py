"""A blank picture, and the marks that can be made on it. Coordinates are pixels from the bottom left."""

import io
import threading
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform
from PIL import Image

from bareme.contract.figures import Values

DPI = 120
INK, MUTED, FAINT = "#1F2933", "#5F6B76", "#E6E9EC"
SMALL, NORMAL, LARGE = 8.5, 9.5, 12.0


class Sheet:
    """Each mark is drawn at once, over those before it."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.clip: Bbox | None = None
        self._renderer = _renderer(width, height, threading.get_ident())
        np.asarray(self._renderer.buffer_rgba()).fill(255)

    def png(self) -> bytes:
        picture = Image.fromarray(np.asarray(self._renderer.buffer_rgba())).convert("RGB")
        picture.save(content := io.BytesIO(), "png", compress_level=1)
        return content.getvalue()

    def measure(self, text: str, size: float = SMALL, weight: str = "normal") -> float:
        """The width of the text's longest line. Kerning is ignored, so it errs on the wide side."""
        return max(sum(_advance(letter, size, weight) for letter in line) for line in text.split("\n"))

    def shorten(self, text: str, room: float, size: float = SMALL, weight: str = "normal") -> str:
        """The text on one line, cut in the middle if need be, since long names often differ at their ends."""
        text = " ".join(text.split())
        shown, kept = text, len(text)
        while kept > 2 and (width := self.measure(shown, size, weight)) > room:
            kept = max(2, min(kept - 1, int(kept * room / width)))
            shown = f"{text[: kept - kept // 3]}…{text[len(text) - kept // 3 :]}"
        return shown

    def text(self, x: float, y: float, text: str, size: float = SMALL, weight: str = "normal", **style: Any) -> None:
        style = {"color": MUTED, "ha": "center", "va": "center", "rotation_mode": "anchor"} | style
        if style.get("bbox"):
            self._draw(_text(x, y, text, size, weight, style))
        elif text.strip() and np.isfinite(x + y):
            stamp, left, bottom = _stamp(text, size, weight, tuple(style.items()))
            context = self._renderer.new_gc()
            context.set_clip_rectangle(self.clip)
            self._renderer.draw_image(context, round(x) + left, round(y) + bottom, stamp)

    def line(self, x: Values, y: Values, **style: Any) -> None:
        self._draw(Line2D(x, y, **style))

    def dots(self, x: Values, y: Values, size: float, **style: Any) -> None:
        self.line(x, y, linestyle="", marker="o", markersize=size, markeredgewidth=0, **style)

    def strokes(self, x0: Values, y0: Values, x1: Values, y1: Values, **style: Any) -> None:
        ends = np.stack(np.broadcast_arrays(x0, y0, x1, y1), axis=-1).reshape(-1, 2, 2)
        self._draw(LineCollection(list(ends[np.isfinite(ends).all(axis=(1, 2))]), **style))

    def boxes(self, x0: Values, y0: Values, x1: Values, y1: Values, colour: Any, **style: Any) -> None:
        corners = np.stack(np.broadcast_arrays(x0, y0, x1, y0, x1, y1, x0, y1), axis=-1).reshape(-1, 4, 2)
        self.polygons(corners, colour, **style)

    def polygons(self, rings: Any, colour: Any, linewidths: float = 0, **style: Any) -> None:
        self._draw(PolyCollection(rings, facecolors=colour, linewidths=linewidths, **style))

    def _draw(self, artist: Artist) -> None:
        artist.set_figure(_blank(threading.get_ident()))
        artist.set_transform(IdentityTransform())
        artist.set_clip_box(self.clip)
        artist.draw(self._renderer)


def _text(x: float, y: float, text: str, size: float, weight: str, style: dict[str, Any]) -> Text:
    return Text(x, y, text, fontproperties=_font(size, weight), parse_math=False, usetex=False, **style)


@lru_cache(maxsize=4096)
def _stamp(text: str, size: float, weight: str, style: tuple[tuple[str, Any], ...]) -> tuple[np.ndarray, int, int]:
    """A text's pixels, and their offset from its anchor. Setting type is half of a figure's time, and most recurs."""
    artist = _text(0, 0, text, size, weight, dict(style))
    artist.set_figure(_blank(threading.get_ident()))
    artist.set_transform(IdentityTransform())
    box = artist.get_window_extent(_renderer(1, 1, threading.get_ident())).padded(3)
    left, bottom = int(np.floor(box.x0)), int(np.floor(box.y0))
    artist.set_position((-left, -bottom))
    artist.draw(renderer := RendererAgg(int(box.width) + 2, int(box.height) + 2, DPI))
    return np.asarray(renderer.buffer_rgba())[::-1].copy(), left, bottom


@lru_cache(maxsize=8)
def _blank(thread: int) -> Figure:
    return Figure(dpi=DPI)


@lru_cache(maxsize=8)
def _renderer(width: int, height: int, thread: int) -> RendererAgg:
    """Matplotlib remembers the size of each text by renderer, so a thread keeps its own from one sheet to the next."""
    return RendererAgg(width, height, DPI)


@lru_cache(maxsize=4096)
def _advance(letter: str, size: float, weight: str) -> float:
    renderer, font = _renderer(1, 1, threading.get_ident()), _font(size, weight)
    between, without = (renderer.get_text_width_height_descent(text, font, False)[0] for text in (f"|{letter}|", "||"))
    return between - without


def _font(size: float, weight: str) -> FontProperties:
    return FontProperties(family=["DejaVu Sans"], size=size, weight=weight)
