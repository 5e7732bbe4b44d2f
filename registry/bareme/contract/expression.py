"""Arithmetic on columns, such as `log(min(power, 200))`. It is parsed and walked, never passed to `eval`."""

from __future__ import annotations

import ast
import functools
import itertools
import keyword
import operator
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract.errors import InputError, column, suggest
from bareme.contract.inputs import MISSING, as_numbers, is_number, label
from bareme.contract.types import IntArray

MAX_LENGTH = 10_000
MAX_DEPTH = 50


def bands(values: Any, edges: Any) -> pd.Categorical:
    """Classes that start at each edge: `bands(age, [25, 60])` gives `<25`, `[25,60)` and `>=60`."""
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or not len(edges) or not (np.diff(edges) > 0).all():
        raise ValueError("the edges must be a rising list of numbers")
    return pd.Categorical.from_codes(band_codes(values, edges), dtype=_band_type(tuple(edges)), validate=False)


def band_names(edges: Any) -> list[str]:
    names = [label(edge) for edge in edges]
    if not names:
        return ["all"]
    return [f"<{names[0]}", *(f"[{low},{high})" for low, high in itertools.pairwise(names)), f">={names[-1]}"]


def band_codes(values: Any, edges: Any) -> IntArray:
    """How many edges each value reaches. A gap comes after the last band."""
    gaps = np.isnan(values)
    if np.size(values) < 2_000 or len(edges) > 60:
        return np.where(gaps, len(edges) + 1, np.searchsorted(edges, values, side="right"))
    # On a long column, a vectorised comparison for each edge beats a binary search for each row.
    codes = gaps.view(np.int8) * np.int8(len(edges) + 1)
    for edge in edges:
        codes += (values >= edge).view(np.int8)
    return codes


@functools.lru_cache(maxsize=256)
def _band_type(edges: tuple[float, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype([*band_names(edges), MISSING])


def _unary(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """NumPy would take a second argument for the place to write its result."""
    return lambda values: function(values)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _unary(getattr(np, name)) for name in ("log", "log10", "log1p", "exp", "sqrt", "abs", "floor", "ceil")},
    "min": lambda first, *others: functools.reduce(np.minimum, others, first),
    "max": lambda first, *others: functools.reduce(np.maximum, others, first),
    "clip": lambda values, low, high: np.clip(values, low, high),
    "where": lambda condition, then, otherwise: np.where(condition, then, otherwise),
    "bands": bands,
    "I": lambda values: values,
}
ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda values, among: pd.Series(values).isin(among).to_numpy(),
    ast.NotIn: lambda values, among: ~pd.Series(values).isin(among).to_numpy(),
}
TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|\d[\w.]*|[^\W\d][\w.]*(?:\s*=(?!=)|\s*\()?|\^""")
RESERVED = {"and", "or", "not", "in", "True", "False"}


def quote(name: str) -> str:
    """A column's name as an expression spells it: in backticks, unless it is a plain word."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) and name not in RESERVED else f"`{name}`"


@dataclass(frozen=True)
class Expression:
    """Columns, numbers, quoted text, `+ - * / ^`, comparisons, `and`, `or`, `not`, `in`, and `FUNCTIONS`.

    Any other call parses too, so that a model can give it a meaning: see `function`, `arguments`, `keywords`.
    """

    text: str

    def __post_init__(self) -> None:
        self._parsed  # noqa: B018 - a bad expression is refused when it is written, not when it is used

    def __str__(self) -> str:
        return self.column or self.text

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self._parsed[1].values()))

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is nothing more."""
        tree, names = self._parsed
        return names.get(tree.id) if isinstance(tree, ast.Name) else None

    @property
    def function(self) -> str | None:
        """The outermost function, if the expression is a call."""
        tree = self._parsed[0]
        return ast.unparse(tree.func) if isinstance(tree, ast.Call) else None

    @cached_property
    def arguments(self) -> list[Expression]:
        """The positional arguments of the outermost call."""
        names = self._parsed[1]
        texts = (ast.unparse(each) for each in getattr(self._parsed[0], "args", []))
        spell = functools.partial(TOKEN.sub, lambda found: quote(names[found[0]]) if found[0] in names else found[0])
        return [Expression(spell(text)) for text in texts]

    @cached_property
    def keywords(self) -> dict[str, Any]:
        """The keywords of the outermost call, which are plain values."""
        try:
            return {each.arg: ast.literal_eval(each.value) for each in getattr(self._parsed[0], "keywords", [])}
        except (ValueError, TypeError):
            raise InputError(f"In '{self.text}', a keyword takes a number, a list or text in quotes.") from None

    def evaluate(self, rows: pd.DataFrame) -> Any:
        """One value for each row: floats, booleans, text or a categorical."""
        try:
            with np.errstate(all="ignore"):
                values = self._walk(self._parsed[0], rows)
            if np.ndim(values) == 0:
                return np.full(len(rows), values)
            if isinstance(values, list) or values.shape != (len(rows),):
                raise ValueError("it does not give one value for each row")
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError, AttributeError) as error:
            raise InputError(f"Cannot compute '{self.text}': {error}.") from None
        return values

    @cached_property
    def _parsed(self) -> tuple[ast.expr, dict[str, str]]:
        """The tree, and the column behind each of its names. Columns are renamed so that any name will do."""
        names: dict[str, str] = {}

        def rename(found: re.Match[str]) -> str:
            token = found[0]
            if token == "^":
                return "**"
            if token[0] in "'\"" or token[0].isdigit() or token in RESERVED:
                return token
            if token[-1] in "(=":
                return token if keyword.iskeyword(token[:-1].strip()) else token.removeprefix("np.")
            names[placeholder := f"_{len(names)}_"] = token.strip("`")
            return f" {placeholder} "

        if len(self.text) > MAX_LENGTH:
            raise InputError(f"An expression may have {MAX_LENGTH:,} characters; this one has {len(self.text):,}.")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(f"({TOKEN.sub(rename, self.text)})", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            hint = "Check its brackets and operators, and put a column name with spaces or signs in `backticks`."
            raise InputError(f"Cannot read the expression '{self.text[:200]}'. {hint}") from None
        level: list[ast.AST] = [tree]
        for _ in range(MAX_DEPTH):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise InputError(f"The expression '{self.text[:60]}...' is nested more than {MAX_DEPTH} deep.")
        return tree, names

    def _walk(self, node: ast.expr, rows: pd.DataFrame) -> Any:
        def walk(child: ast.expr) -> Any:
            return self._walk(child, rows)

        def number(child: ast.expr) -> Any:
            if isinstance(child, ast.Name) and child.id in self._parsed[1]:
                return as_numbers(rows, self._parsed[1][child.id])
            return np.asarray(walk(child), dtype=float)

        match node:
            case ast.Name(id=placeholder) if placeholder in self._parsed[1]:
                values = column(rows, name := self._parsed[1][placeholder])
                return as_numbers(rows, name) if is_number(values) else values.array
            case ast.Constant(value=bool() | str() as value):
                return value
            case ast.Constant(value=int() | float() as value):
                return float(value)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [walk(item) for item in items]
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -number(operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return np.logical_not(number(operand))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in ARITHMETIC:
                return ARITHMETIC[type(sign)](number(left), number(right))
            case ast.BoolOp(op=word, values=parts):
                combine = np.logical_and if isinstance(word, ast.And) else np.logical_or
                return functools.reduce(combine, map(number, parts))
            case ast.Compare(left=left, ops=signs, comparators=others) if set(map(type, signs)) <= set(COMPARISONS):
                sides = itertools.pairwise(map(walk, [left, *others]))
                results = (_compare(type(sign), *pair) for sign, pair in zip(signs, sides, strict=True))
                return functools.reduce(np.logical_and, results)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise InputError(f"In '{self.text}', there is no function '{name}'. {suggest(name, FUNCTIONS)}")
                return FUNCTIONS[name](*map(walk if name in ("where", "I") else number, arguments))
        raise InputError(f"The expression '{self.text}' uses something other than columns, operators and functions.")


def _compare(sign: type, left: Any, right: Any) -> Any:
    """Text never equals a number, so a comparison that mixes them is refused rather than always false."""
    left, right = (np.asarray(side) if hasattr(side, "dtype") else side for side in (left, right))
    kinds = {pd.api.types.infer_dtype(np.atleast_1d(side)[:100]) for side in (left, right)}
    if "string" in kinds and kinds & {"floating", "integer", "boolean"}:
        raise ValueError("it compares text with a number; put a level in quotes, and a number without")
    result = COMPARISONS[sign](left, right)
    return np.asarray(result, dtype=bool)
