"""Registers the roles that belong to no one family of methods."""

from bareme.contract import Role, hookimpl
from bareme.evaluation.classifying import Occurrence, Proxy
from bareme.evaluation.pricing import Frequency, Premium, Regression, Severity
from bareme.evaluation.tails import Tail


@hookimpl
def register_roles() -> list[type[Role]]:
    return [Frequency, Severity, Premium, Regression, Tail, Occurrence, Proxy]
