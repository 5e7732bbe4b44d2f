"""What a plugin implements or receives: interfaces, protocols, result values and errors.

A plugin imports from this package, `bareme.rating`, `bareme.formula` and `bareme.stats`, and from no other
part of Barème.
"""

from bareme.contract.analysis import Analysis, Findings
from bareme.contract.areas import DEGREES, MapSource, area_codes, area_keys, coordinates, find_areas
from bareme.contract.book import Book, Columns, Note, Sample
from bareme.contract.calibration import CalibrationGate
from bareme.contract.commercial_terms import CommercialTerms, Term
from bareme.contract.constraints import Constraints, Direction
from bareme.contract.costing import paid_share, uncovered_from
from bareme.contract.dates import as_days, calendar_dates, dates_of, latest_rows, years_of
from bareme.contract.excess import Excess, survival
from bareme.contract.figures import Band, Bars, Figure, Grid, Labels, Layer, Line, Points, Rule, Segments, Shapes
from bareme.contract.gate import Gate, Trial, Verdict
from bareme.contract.hooks import hookimpl
from bareme.contract.mean_role import MeanRole
from bareme.contract.model import Model, with_parts
from bareme.contract.options import Configurable, check_options, options_of
from bareme.contract.policies import policy_hashes
from bareme.contract.price_level import Development, Measure, PriceLevel, Trend
from bareme.contract.protocols import (
    ParetoFit,
    ParetoTail,
    Reserving,
    RunOff,
    SimulatedReserving,
    pareto_fit_of,
    run_off_of,
)
from bareme.contract.role import Partition, Role
from bareme.contract.samples import by_claim, by_policy, policy_costs
from bareme.contract.services import Recipe, build, catalogue, create, host
from bareme.contract.state import fitted
from bareme.contract.triangle import Layout, TriangleGrid, development_pattern, in_months
from bareme.contract.zones import zone_column
from bareme.formula import Expression, Formula
from bareme.frames.columns import (
    MISSING,
    as_numbers,
    column,
    find_column,
    fold,
    is_number,
    label,
    measure,
    refuse_totals,
)
from bareme.frames.errors import BaremeError, BaremeWarning, InputError, listing, locate, suggest
from bareme.frames.inputs import Input
from bareme.frames.lending import borrow
from bareme.frames.levels import LONG, MOST_LEVELS, Factor, likeness, look_up, report_unseen, tally, tolerating_unseen
from bareme.frames.records import saved_as
from bareme.frames.types import BoolArray, Estimate, FloatArray, IntArray, Summary, Tables, Unseen

# These have their home in `bareme.rating`. Programs written against a release find them here too.
from bareme.rating import (
    BY_PERIL,
    IMPORTED,
    NO_PRICE,
    PURE,
    Charges,
    Cover,
    Key,
    Part,
    RateBook,
    RateClass,
    RateLine,
    RateTable,
    Zoned,
    ZoneTable,
    book_of,
    lines_from_json,
    lines_of,
    lines_to_json,
    where_covered,
)

__all__ = [
    "BY_PERIL",
    "DEGREES",
    "IMPORTED",
    "LONG",
    "MISSING",
    "MOST_LEVELS",
    "NO_PRICE",
    "PURE",
    "Analysis",
    "Band",
    "BaremeError",
    "BaremeWarning",
    "Bars",
    "Book",
    "BoolArray",
    "CalibrationGate",
    "Charges",
    "Columns",
    "CommercialTerms",
    "Configurable",
    "Constraints",
    "Cover",
    "Development",
    "Direction",
    "Estimate",
    "Excess",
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
    "Layer",
    "Layout",
    "Line",
    "MapSource",
    "MeanRole",
    "Measure",
    "Model",
    "Note",
    "ParetoFit",
    "ParetoTail",
    "Part",
    "Partition",
    "Points",
    "PriceLevel",
    "RateBook",
    "RateClass",
    "RateLine",
    "RateTable",
    "Recipe",
    "Reserving",
    "Role",
    "Rule",
    "RunOff",
    "Sample",
    "Segments",
    "Shapes",
    "SimulatedReserving",
    "Summary",
    "Tables",
    "Term",
    "Trend",
    "Trial",
    "TriangleGrid",
    "Unseen",
    "Verdict",
    "ZoneTable",
    "Zoned",
    "area_codes",
    "area_keys",
    "as_days",
    "as_numbers",
    "book_of",
    "borrow",
    "build",
    "by_claim",
    "by_policy",
    "calendar_dates",
    "catalogue",
    "check_options",
    "column",
    "coordinates",
    "create",
    "dates_of",
    "development_pattern",
    "find_areas",
    "find_column",
    "fitted",
    "fold",
    "hookimpl",
    "host",
    "in_months",
    "is_number",
    "label",
    "latest_rows",
    "likeness",
    "lines_from_json",
    "lines_of",
    "lines_to_json",
    "listing",
    "locate",
    "look_up",
    "measure",
    "options_of",
    "paid_share",
    "pareto_fit_of",
    "policy_costs",
    "policy_hashes",
    "refuse_totals",
    "report_unseen",
    "run_off_of",
    "saved_as",
    "suggest",
    "survival",
    "tally",
    "tolerating_unseen",
    "uncovered_from",
    "where_covered",
    "with_parts",
    "years_of",
    "zone_column",
]
