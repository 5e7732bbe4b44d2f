"""Premium-risk capital from the champions, beside the standard formula."""

from collections.abc import Mapping

import numpy as np

from bareme.capital.assumptions import Assumptions
from bareme.capital.claims import ClaimLaw, claim_law
from bareme.capital.exhibits import component_table, loss_histogram, quantile_table
from bareme.capital.measures import value_at_risk
from bareme.capital.portfolio import Portfolio, portfolio_of
from bareme.capital.simulation import simulate
from bareme.capital.standard_formula import SEGMENTS, premium_risk
from bareme.contract import Book, Findings, InputError, Model
from bareme.evaluation.costing import uncovered_from

ROLES = ("frequency", "severity", "tail")
"""The champions that an SCR needs."""
LEFT_OUT = (
    "Claims are independent and Poisson, at known parameters. With no common shock and no parameter uncertainty, "
    "the capital of a large book is understated.",
    "This is premium risk alone: gross, undiscounted and before expenses. Reserve, catastrophe, lapse, market, "
    "default and operational risk are left out.",
)


def run_scr(book: Book, champions: Mapping[str, Model], assumptions: Assumptions) -> Findings:
    """The 99.5% quantile of the cost of the book's year, less its mean. `champions` holds a model for each role."""
    frequency, severity, tail = (_champion(champions, role) for role in ROLES)
    limit = book.columns.limit or severity.limit
    portfolio = portfolio_of(book, frequency, severity)
    claims = float(portfolio.claims.sum())
    law = claim_law(portfolio.mean_severity, uncovered_from(severity, limit), tail, limit)
    # The exact mean, since that of the simulated years hardly settles under a heavy tail.
    mean = claims * (law.attritional_cost + law.large_cost)
    volume, volume_basis = _volume(portfolio, mean, assumptions)
    sigma = SEGMENTS[assumptions.segment].sigma(assumptions.non_proportional)

    years = simulate(claims, law, assumptions.years, assumptions.seed)
    losses = np.sort(years.total)
    quantile = value_at_risk(losses)
    return Findings(
        summary={
            "scr": quantile.value - mean,
            "scr_low": quantile.low - mean,
            "scr_high": quantile.high - mean,
            "mean_loss": mean,
            "simulated_mean": float(losses.mean()),
            "value_at_risk": quantile.value,
            "standard_formula": premium_risk(volume, sigma),
            "volume": volume,
            "volume_basis": volume_basis,
            "segment": assumptions.segment,
            "sigma": sigma,
            "exposure": float(portfolio.exposure.sum()),
            "expected_claims": claims,
            "large_claims_from": law.large.start,
            "years": assumptions.years,
            "seed": assumptions.seed,
        },
        tables={"components": component_table(claims, law, years), "quantiles": quantile_table(losses)},
        figures={"losses": loss_histogram(losses, mean)},
        warnings=[*portfolio.warnings, *_cautions(law, book, assumptions), *LEFT_OUT],
    )


def _champion(champions: Mapping[str, Model], role: str) -> Model:
    if (model := champions.get(role)) is None:
        raise InputError(f"An SCR needs a {role} champion, and there is none. `bareme run` on this book makes one.")
    if model.role != role:
        raise InputError(f"The {role} champion must be a model in the role '{role}', not '{model.role}'.")
    return model


def _volume(portfolio: Portfolio, mean: float, assumptions: Assumptions) -> tuple[float, str]:
    """The standard formula's volume, and where it comes from."""
    if assumptions.volume is not None:
        return assumptions.volume, "scr.volume"
    year = portfolio.book
    if year.columns.premium is None:
        return mean / assumptions.loss_ratio, f"mean loss at an S/P of {assumptions.loss_ratio:.0%}"
    if (earned := float(year.values("premium") @ year.values("weights"))) <= 0:
        raise InputError(f"The premium column '{year.columns.premium}' sums to {earned:,.2f}. Give scr.volume.")
    return earned, "earned premium"


def _cautions(law: ClaimLaw, book: Book, assumptions: Assumptions) -> list[str]:
    cautions = []
    if assumptions.volume is None and book.columns.premium is None:
        cautions.append(
            "The book names no premium, so the standard formula's volume is a stand-in: the mean loss at an S/P of "
            f"{assumptions.loss_ratio:.0%}. Give data.premium or scr.volume."
        )
    if law.large.index <= 2:
        cautions.append(
            f"Claims have no limit, and at a tail shape of {1 / law.large.index:.2f} their variance is infinite: the "
            "capital rests on claims far above any seen. Give data.limit if the cover has one."
        )
    if abs(law.shift - 1) > 0.2:
        cautions.append(
            f"The severity champion makes attritional claims {law.shift:.2f} times as costly as the tail champion "
            "does. The severity is followed; check that both describe this book."
        )
    return cautions
