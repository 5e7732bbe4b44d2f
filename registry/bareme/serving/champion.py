"""The model in service: it follows the alias, and outlives the store."""

import logging
import threading
from dataclasses import dataclass

from bareme.contract import Model
from bareme.contract.errors import redact
from bareme.serving.desk import Desk
from bareme.tracking.registry import Registry, Version

log = logging.getLogger("bareme.serve")


@dataclass(eq=False)
class Follower:
    """`desk` is replaced in one assignment, once its model has loaded. A request keeps the desk that it began with."""

    registry: Registry
    reference: str
    desk: Desk
    trouble: str | None = None
    """Why the last look at the store failed, if it did."""

    @classmethod
    def start(cls, registry: Registry, reference: str) -> "Follower":
        version = registry.resolve(reference)
        return cls(registry, reference, _open_desk(registry.load(version), version))

    def refresh(self) -> None:
        try:
            if (version := self.registry.resolve(self.reference)) != self.desk.version:
                self.desk = _open_desk(self.registry.load(version), version)
                log.info("Now serving %s.", version)
            self.trouble = None
        except Exception as error:
            trouble = redact(f"{type(error).__name__}: {error}")
            if self.trouble is None:
                log.warning("Still serving %s. %s", self.desk.version, trouble)
            self.trouble = trouble

    def follow(self, seconds: float, stop: threading.Event) -> None:
        while not stop.wait(seconds):
            self.refresh()


def _open_desk(model: Model, version: Version) -> Desk:
    desk = Desk(model, version)
    desk.warm_up()
    return desk
