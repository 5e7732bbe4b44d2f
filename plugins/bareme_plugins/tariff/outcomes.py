"""What the tariff models share: which family goes with which role, and the outcomes that a family can fit."""

import numpy as np

from bareme.contract import InputError, Model, Sample
from bareme.contract.errors import locate
from bareme_plugins.numerics.glm.families import Law

LAW_OF_ROLE: dict[str, Law] = {
    "frequency": "poisson",
    "severity": "gamma",
    "premium": "tweedie",
    "occurrence": "binomial",
    "proxy": "binomial",
    "regression": "normal",
}
ROLE_OF_LAW = {law: role for role, law in reversed(LAW_OF_ROLE.items())} | {"negative_binomial": "frequency"}
ANNUAL_ROLES = ("frequency", "premium")
"""The roles whose estimate is for one year of exposure."""


def settle_role(model: Model, law: Law | None) -> Law:
    """Give the model the role that its family implies, if it has none. Gives the family, which a role implies."""
    model.role = model.role or ROLE_OF_LAW[law or "poisson"]
    Model.__post_init__(model)
    law = law or LAW_OF_ROLE[model.role]
    if model.role != "regression" and (law == "binomial") != (LAW_OF_ROLE[model.role] == "binomial"):
        usual = LAW_OF_ROLE[model.role]
        raise InputError(f"The {law} family does not suit the role '{model.role}'. Use family={usual}.")
    return law


def check_outcomes(sample: Sample, law: Law) -> None:
    """Refuse outcomes that the law cannot produce, or that leave nothing to learn."""
    observed = sample.observed
    low, high = observed.min(), observed.max()
    if law == "normal":
        return
    if low < 0 or (law == "gamma" and low == 0):
        faulty, wanted = (observed <= 0, "above zero") if law == "gamma" else (observed < 0, "of zero or more")
        raise InputError(
            f"The {law} family needs outcomes {wanted}, which fails on {locate(sample.rows, faulty)}. "
            "Remove those rows, or choose another family."
        )
    if law == "binomial" and high > 1:
        raise InputError(f"The binomial outcome is above 1 on {locate(sample.rows, observed > 1)}. Give a proportion.")
    if high == 0 or (law == "binomial" and low == 1):
        raise InputError(
            f"The outcome is {high:g} on all {np.size(observed):,} rows, so there is nothing to learn. "
            "Check its column, or use more rows."
        )
