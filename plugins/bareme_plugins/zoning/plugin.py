"""Registers geographic zoning."""

from bareme.contract import Analysis, Gate, Model, Role, hookimpl
from bareme_plugins.zoning.analyses import BYMAreas, ZoneMap
from bareme_plugins.zoning.bym import BYM
from bareme_plugins.zoning.role import ZoningGain, ZoningRole
from bareme_plugins.zoning.zonier import Zonier


@hookimpl
def register_models() -> list[type[Model]]:
    return [BYM, Zonier]


@hookimpl
def register_analyses() -> list[type[Analysis]]:
    return [ZoneMap, BYMAreas]


@hookimpl
def register_roles() -> list[type[Role]]:
    return [ZoningRole]


@hookimpl
def register_gates() -> list[type[Gate]]:
    return [ZoningGain]
