"""Everything a plugin needs: the four things it can register, and the values they exchange."""

from bareme.contract.analysis import Analysis, Findings
from bareme.contract.book import Book, Columns, Note, Sample
from bareme.contract.errors import BaremeError, BaremeWarning, InputError
from bareme.contract.expression import Expression
from bareme.contract.figures import Band, Bars, Figure, Grid, Labels, Line, Points, Rule, Segments, Shapes
from bareme.contract.formula import Formula
from bareme.contract.gate import Gate, Trial, Verdict
from bareme.contract.hooks import hookimpl
from bareme.contract.inputs import Factor, Input
from bareme.contract.model import Model
from bareme.contract.plugins import Recipe, build, catalogue, create
from bareme.contract.ratebook import Key, RateBook, RateTable
from bareme.contract.role import Partition, Role
from bareme.contract.state import fitted
from bareme.contract.types import BoolArray, Estimate, FloatArray, IntArray, Summary, Tables

__all__ = [
    "Analysis",
    "Band",
    "BaremeError",
    "BaremeWarning",
    "Bars",
    "Book",
    "BoolArray",
    "Columns",
    "Estimate",
    "Expression",
    "Factor",
    "Figure",
    "Findings",
    "FloatArray",
    "Formula",
    "Gate",
    "Grid",
    "Input",
    "InputError",
    "IntArray",
    "Key",
    "Labels",
    "Line",
    "Model",
    "Note",
    "Partition",
    "Points",
    "RateBook",
    "RateTable",
    "Recipe",
    "Role",
    "Rule",
    "Sample",
    "Segments",
    "Shapes",
    "Summary",
    "Tables",
    "Trial",
    "Verdict",
    "build",
    "catalogue",
    "create",
    "fitted",
    "hookimpl",
]
