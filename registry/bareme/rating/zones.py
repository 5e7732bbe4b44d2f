"""The zone of each area, by which a rate book is keyed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

if TYPE_CHECKING:
    from bareme.contract.model import Model


@dataclass(frozen=True, eq=False)
class ZoneTable:
    """The zone of each area on a map."""

    areas: list[str]
    zones: list[int]
    base: int | None = None
    """The zone that an area off the map takes, on request."""


@runtime_checkable
class Zoned(Protocol):
    """A model in the `zoning` role, so that a rate book can be keyed by area."""

    def zone_table(self) -> ZoneTable:
        """The zone of each area."""


def zone_table_of(zoning: Model) -> ZoneTable:
    """The zones of a zoning model."""
    if isinstance(zoning, Zoned):
        return zoning.zone_table()
    areas = zoning.tables()["areas"]
    return ZoneTable(areas["area"].astype(str).tolist(), areas["zone"].tolist())
