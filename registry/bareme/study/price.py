"""How a study explains its price: the level that it is at, how that is reached, and whether the capital agrees."""

import contextlib

from bareme.capital.runs.agreement import departure
from bareme.contract import Figure, InputError, Model, catalogue
from bareme.frames.errors import quietly
from bareme.rating import IMPORTED
from bareme.study.outcome import Outcome
from bareme.study.preparing import Job
from bareme.trending.exhibits import NOT_RESTATED, UNDATED, Pricing


def explain_price(outcome: Outcome, job: Job, champions: dict[str, Model | None]) -> dict[str, Figure]:
    """Set the outcome's `pricing`, and give its figures. `champions` are those of the roles that competed, in order."""
    measures = tuple(sorted({measure for role in champions for measure in catalogue().role(role).trended}))
    if not measures:
        return {}
    book = job.book
    settings = job.plan.settings
    premium = champions.get("premium")
    decided = [model for model in champions.values() if model and settings.promote]
    price = next((model for model in reversed(decided) if model.job.trended and model.name != IMPORTED), None)
    figures = {}
    with quietly(), contextlib.suppress(InputError):
        if price and (elsewhere := Pricing.elsewhere(price, book.assessment.level if book.assessment else None)):
            outcome.pricing = elsewhere
        elif book.assessment is None:
            outcome.pricing = Pricing(UNDATED if settings.restate else NOT_RESTATED)
        else:
            outcome.pricing = Pricing.of(book.assessment, measures)
            figures = outcome.pricing.figures(book.assessment, measures)
            if premium is not None:
                outcome.pricing.price_with(premium, book.assessment, book.observed, book.restated)
                figures |= outcome.pricing.bridge_figure()
        if premium is not None and outcome.capital:
            outcome.warnings += departure(premium, book.observed, outcome.capital)
    return figures
