"""The four hooks. A package joins in through the `bareme` entry-point group."""

from collections.abc import Sequence

import pluggy

from bareme.contract.analysis import Analysis
from bareme.contract.gate import Gate
from bareme.contract.model import Model
from bareme.contract.role import Role

hookspec = pluggy.HookspecMarker("bareme")
hookimpl = pluggy.HookimplMarker("bareme")


@hookspec
def register_models() -> Sequence[type[Model]]:
    """Models: fitted, compared and promoted."""
    return ()


@hookspec
def register_analyses() -> Sequence[type[Analysis]]:
    """Analyses: tracked and never promoted."""
    return ()


@hookspec
def register_roles() -> Sequence[type[Role]]:
    """Roles: the jobs that models compete for."""
    return ()


@hookspec
def register_gates() -> Sequence[type[Gate]]:
    """Gates: what a model must pass to become champion."""
    return ()
