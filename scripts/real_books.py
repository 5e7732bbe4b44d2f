"""The public portfolios, each with the columns `id`, `years` and `claims`, and its rating factors."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

Portfolio = tuple[pd.DataFrame, list[str]]


def australian(data: Path) -> Portfolio:
    book = pd.read_parquet(data / "aus_datacar/policies.parquet")
    book = book.assign(id=book.index, years=book.exposure, claims=book.numclaims, amount=book.claimcst0)
    return book, ["veh_value", "veh_body", "veh_age", "area", "agecat"]


def belgian(data: Path) -> Portfolio:
    book = pd.read_parquet(data / "be_mtpl97/policies.parquet")
    book = book.assign(years=book.expo, claims=book.nclaims, postcode=book.postcode.astype(str))
    return book, ["coverage", "ageph", "bm", "power", "agec", "fuel", "use", "fleet", "postcode"]


def spanish(data: Path) -> Portfolio:
    book = pd.read_parquet(data / "es_motor/policy_years.parquet")
    year = pd.to_datetime(book.Date_last_renewal).dt.year
    book = book.assign(id=book.ID, years=1.0, claims=book.N_claims_year, amount=book.Cost_claims_year)
    book = book.assign(year=year.astype(str), age=year - pd.to_datetime(book.Date_birth).dt.year)
    book = book.assign(vehicle_age=year - book.Year_matriculation, Type_risk=book.Type_risk.astype(str))
    factors = ["year", "age", "vehicle_age", "Type_risk", "Area", "Second_driver", "Payment", "Seniority"]
    return book, [*factors, "Distribution_channel", "Power", "Value_vehicle", "Type_fuel"]


def french_liability(data: Path) -> Portfolio:
    book = pd.read_parquet(data / "fre_mtpl2/freq.parquet")
    book = book.assign(id=book.IDpol, claims=book.ClaimNb.clip(upper=4), years=book.Exposure.clip(upper=1))
    # Its counts disagree with its claims file, so it is used for the frequency alone.
    return book, ["Area", "VehPower", "VehAge", "DrivAge", "BonusMalus", "VehBrand", "VehGas", "Density", "Region"]


def french_game(data: Path) -> Portfolio:
    book = pd.read_parquet(data / "fre_pg17/policies.parquet")
    paid = pd.read_parquet(data / "fre_pg17/claims.parquet").query("claim_amount > 0").groupby("id_policy").claim_amount
    book = book.assign(
        id=book.id_client, years=1.0, department=book.pol_insee_code.str[:2], vh_age=book.vh_age.fillna(10)
    )
    book = book.assign(
        claims=book.id_policy.map(paid.size()).fillna(0), amount=book.id_policy.map(paid.sum()).fillna(0)
    )
    factors = ["pol_bonus", "pol_coverage", "pol_duration", "pol_usage", "drv_drv2", "drv_age1", "department"]
    return book, [*factors, "vh_age", "vh_din", "vh_fuel", "vh_value", "vh_make", "vh_model"]


def french_guarantees(data: Path) -> Portfolio:
    key = ["IDpol", "Year"]
    book = pd.read_parquet(data / "fre_motor_premium/premiums.parquet").drop_duplicates(key)
    counts = pd.read_parquet(data / "fre_motor_premium/claim_counts.parquet").drop_duplicates(key).set_index(key)
    book = book.join(counts.sum(axis=1).rename("claims"), on=key, how="inner").assign(id=book.IDpol, years=1.0)
    factors = ["DrivAge", "BonusMalus", "PayFreq", "VehAge", "VehClass", "VehPower", "VehGas", "VehUsage"]
    return book, [*factors, "Garage", "Area", "Region", "Channel", "Marketing"]


BOOKS: dict[str, Callable[[Path], Portfolio]] = {
    "aus_datacar": australian,
    "be_mtpl97": belgian,
    "es_motor": spanish,
    "fre_motor_premium": french_guarantees,
    "fre_mtpl2": french_liability,
    "fre_pg17": french_game,
}


def split(book: pd.DataFrame, share: float = 0.3, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The training rows, and a random share of the policies to test on."""
    policy, distinct = pd.factorize(book["id"], sort=True)
    tested = (np.random.default_rng(seed).random(len(distinct)) < share)[policy]
    return book[~tested], book[tested]
