"""A rate book as lines, one for each cell, and back. They are the CSV file, and what an imported model keeps."""

from __future__ import annotations

import itertools
import json
import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from bareme.formula import Expression
from bareme.frames.columns import MISSING
from bareme.frames.errors import InputError, suggest
from bareme.rating.charges import Charges
from bareme.rating.cover import Cover
from bareme.rating.rate_tables import NO_PRICE, Key, RateTable
from bareme.rating.ratebook import Part, RateBook
from bareme.stats.bands import band_names

if TYPE_CHECKING:
    from bareme.contract.model import Model

IMPORTED = "rate_book"
"""The name of the model that prices by lines that were read from a file."""
KINDS = ("product", "derived", "cover", "step", "output", "base_rate", "relativity")
MOST_UNGROUPED = 30
"""A key with more values than this, such as an area, has those with the same relativities grouped again."""


@lru_cache(maxsize=1_024)
def _shown(expression: str) -> str:
    try:
        return str(Expression(expression))
    except InputError:
        return expression


class RateClass(NamedTuple):
    """One class of a table's key: a level or, with none, the band from `start` to below `end`."""

    factor: str
    level: str | None = None
    start: float = -math.inf
    end: float = math.inf

    @property
    def name(self) -> str:
        """The factor as a file shows it: a column's name has no backticks."""
        return _shown(self.factor)

    def __str__(self) -> str:
        name = self.name
        if self.level is not None:
            return f"{name} {self.level}"
        ends = (f"{word} {end:.10g}" for word, end in (("from", self.start), ("below", self.end)) if math.isfinite(end))
        return " ".join([name, *ends])


@dataclass(frozen=True)
class RateLine:
    """One line of a rate book. The manual's page on rate books says what each `kind` holds."""

    kind: str
    part: str = ""
    table: str = ""
    value: float | None = None
    number: str = ""
    classes: tuple[RateClass, ...] = ()
    slope: float = 0.0
    origin: float = 0.0
    place: str = field(default="", compare=False)
    """Where its value was read, such as `rates.xlsx, sheet 'fuel', cell B6`."""
    class_places: tuple[str, ...] = field(default=(), compare=False)

    def refuse(self, message: str, key: int | None = None) -> NoReturn:
        """Raise an error that starts with the cell at fault.

        Parameters
        ----------
        message : str
            The fault and its remedy.
        key : int, optional
            The position of the class at fault, where it is not the value.
        """
        place = self.class_places[key] if key is not None and self.class_places else self.place
        raise InputError(f"{place}: {message}" if place else message)


def lines_of(book: RateBook) -> list[RateLine]:
    """A line for each product, derived column, cover, step, base rate, and combination of a table's classes.

    Parameters
    ----------
    book : RateBook
        A model's rate book.
    """
    lines = definition_of(book)
    for part, name in book.parts.items():
        lines.append(RateLine("base_rate", name, value=part.base_rate))
        for table in part.tables:
            priced = ([(_class_of(key, each), at) for each, at in key.classes if at != NO_PRICE] for key in table.keys)
            for cell in itertools.product(*priced):
                value, slope, origin = map(float, table.cell(tuple(at for _, at in cell)))
                classes = tuple(each for each, _ in cell)
                lines.append(
                    RateLine("relativity", name, table.name, value, table.number or "", classes, slope, origin)
                )
    return lines


def definition_of(book: RateBook) -> list[RateLine]:
    """The lines that say how the parts are put together."""
    lines = [
        RateLine("product", " * ".join(book.parts[each] for each in parts), value=float(coefficient))
        for coefficient, parts in book.products
    ]
    lines += [RateLine("derived", table=name, number=text) for name, text in book.derivations.items()]
    for part, name in book.parts.items():
        if part.cover:
            lines.append(RateLine("cover", name, part.cover.peril, number=part.cover.condition or ""))
    if book.charges:
        lines += [RateLine("step", table=name, number=text) for name, text in book.charges.steps.items()]
        lines += [RateLine("output", table=name, number=step) for name, step in book.charges.outputs.items()]
    return lines


def lines_to_json(lines: list[RateLine]) -> str:
    """The lines as text, less their places in a file.

    Parameters
    ----------
    lines : list
        As `lines_of` gives them.
    """
    return json.dumps(
        [
            (each.kind, each.part, each.table, each.value, each.number, each.classes, each.slope, each.origin)
            for each in lines
        ]
    )


def lines_from_json(text: str) -> list[RateLine]:
    """The lines that `lines_to_json` wrote.

    Parameters
    ----------
    text : str
        What it gave.
    """
    return [
        RateLine(kind, part, table, value, number, tuple(RateClass(*each) for each in classes), slope, origin)
        for kind, part, table, value, number, classes, slope, origin in json.loads(text)
    ]


def _class_of(key: Key, value: Any) -> RateClass:
    if isinstance(value, tuple):
        return RateClass(key.expression, None, *map(float, value))
    return RateClass(key.expression, MISSING if value is None else value)


def book_of(lines: list[RateLine], model: Model) -> RateBook:
    """The rate book that some lines describe. A gap, an overlap or a missing cell is an error that says where.

    Parameters
    ----------
    lines : list
        As `lines_of` gives them. With no `product` line, the rate is the product of all the parts.
    model : Model
        Whose inputs say how rows are read.
    """
    by_kind = {kind: [each for each in lines if each.kind == kind] for kind in KINDS}
    parts = _parts(by_kind, model)
    products = []
    for line in by_kind["product"]:
        names = line.part.split(" * ") if line.part else []
        for name in set(names) - set(parts):
            line.refuse(f"the part '{name}' has no base rate. {suggest(name, parts)}")
        products.append((float(line.value or 0), tuple(parts[name] for name in names)))
    products = products or [(1.0, tuple(parts.values()))]
    multiplied = {part.name for _, each in products for part in each}
    for line in (*by_kind["base_rate"], *by_kind["relativity"]):
        if line.part in multiplied and not (line.value or 0) > 0:
            line.refuse(f"a rate or a relativity is above 0, and this one is {line.value:g}.")
        if line.part not in multiplied and not by_kind["step"]:
            line.refuse(f"the part '{line.part}' is in no product, so it would change no price.")
    if not by_kind["step"]:
        return RateBook(products)
    steps = {each.table: each.number for each in by_kind["step"]}
    outputs = {each.table: each.number for each in by_kind["output"]}
    terms = tuple(part for name, part in parts.items() if name not in multiplied)
    return RateBook(products, Charges(terms, steps, outputs, model))


def _parts(by_kind: dict[str, list[RateLine]], model: Model) -> dict[str, Part]:
    perils = {each.table: Cover(each.table, each.number or None, model) for each in by_kind["cover"]}
    covers = {each.part: perils[each.table] for each in by_kind["cover"]}
    for line in by_kind["cover"]:
        if line.number != (perils[line.table].condition or ""):
            line.refuse(f"the peril '{line.table}' has two conditions. Give all its parts the same.")
    parts: dict[str, Part] = {}
    for line in by_kind["base_rate"]:
        if line.part in parts:
            line.refuse(f"'{line.part}' has a second base rate. Keep one.")
        parts[line.part] = Part(line.part, float(line.value or 0), [], model, covers.get(line.part))
    tables: dict[tuple[str, str], list[RateLine]] = defaultdict(list)
    for line in by_kind["relativity"]:
        if line.part not in parts:
            line.refuse(f"the part '{line.part}' has no base rate. {suggest(line.part, parts)}")
        tables[line.part, line.table].append(line)
    for (part, _), own in tables.items():
        parts[part].tables.append(_table(own))
    return parts


def _table(lines: list[RateLine]) -> RateTable:
    first = lines[0]
    factors = [each.factor for each in first.classes]
    for line in lines:
        if [each.factor for each in line.classes] != factors or line.number != first.number:
            line.refuse(f"each line of the table '{first.table}' has the factors of its first: {', '.join(factors)}.")
    found = [_key(lines, at) for at in range(len(factors))]
    cells = np.full((*(len(positions) for _, positions in found), 3), np.nan)
    for line in lines:
        position = tuple(positions[each] for (_, positions), each in zip(found, line.classes, strict=True))
        if not np.isnan(cells[position][0]):
            where = ", ".join(map(str, line.classes)) or first.table
            line.refuse(f"{where} is given twice. Keep one.", 0 if factors else None)
        cells[position] = line.value, line.slope, line.origin
    for lacking in np.argwhere(np.isnan(cells[..., 0]))[:1]:
        where = ", ".join(str(list(positions)[at]) for (_, positions), at in zip(found, lacking, strict=True))
        first.refuse(f"the table '{first.table}' that starts here has no relativity for {where}. Add it.")
    keys = []
    for axis, (key, _) in enumerate(found):
        key, cells = _regrouped(key, cells, axis)
        # Models put their base level at 1.
        distances = np.abs(np.moveaxis(cells[..., 0], axis, 0).reshape(len(key.levels), -1) - 1).min(axis=1)
        keys.append(replace(key, base=int(distances.argmin())))
    return RateTable(first.table, keys, cells[..., 0], first.number or None, cells[..., 1], cells[..., 2])


def _key(lines: list[RateLine], at: int) -> tuple[Key, dict[RateClass, int]]:
    """One key of a table, and the level of each of its classes."""
    where: dict[RateClass, RateLine] = {}
    for line in lines:
        where.setdefault(line.classes[at], line)
    factor = lines[0].classes[at].factor
    bands = sorted((each for each in where if each.level is None), key=lambda each: (each.start, each.end))
    named = [each for each in where if each.level is not None]
    if not bands:
        return Key(factor, [str(each.level) for each in named]), {each: at for at, each in enumerate(named)}
    for each in named:
        if each.level != MISSING:
            where[each].refuse(f"'{each.level}' stands among bands. Give it a band too.", at)
    for each in bands:
        if not each.start < each.end:
            where[each].refuse(f"the band {each} is empty, or overlaps the next. Its edges must rise.", at)
    for lower, upper in itertools.pairwise(bands):
        if upper.start != lower.end:
            fault = "overlaps" if upper.start < lower.end else "leaves a gap after"
            where[upper].refuse(f"the band {upper} {fault} {lower}. Start each band where the one before it ends.", at)
    edges = [each for each in (bands[0].start, *(band.end for band in bands)) if math.isfinite(each)]
    under = [NO_PRICE] if math.isfinite(bands[0].start) else []
    over = [NO_PRICE] if math.isfinite(bands[-1].end) else []
    levels = band_names(edges)[len(under) : len(under) + len(bands)] + [MISSING for _ in named]
    groups = [*under, *range(len(bands)), *over, len(bands) if named else NO_PRICE]
    return Key(factor, levels, edges=edges, groups=groups), {each: at for at, each in enumerate([*bands, *named])}


def _regrouped(key: Key, cells: np.ndarray, axis: int) -> tuple[Key, np.ndarray]:
    """Lines hold no zones. The areas that share their relativities make one again."""
    if key.edges is not None or len(key.levels) <= MOST_UNGROUPED:
        return key, cells
    distinct, groups = np.unique(cells, axis=axis, return_inverse=True)
    if 2 * distinct.shape[axis] > len(key.levels):
        return key, cells
    levels = [str(at + 1) for at in range(distinct.shape[axis])]
    return Key(key.expression, levels, key.levels, groups=groups.ravel().tolist()), distinct
