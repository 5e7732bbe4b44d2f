"""Single quotes that arrive together are priced together, since one row costs a model nearly as much as fifty."""

import asyncio
from collections import defaultdict

from bareme.contract import InputError
from bareme.contract.types import Unseen
from bareme.serving.desk import Desk, Row

Waiting = tuple[Row, "asyncio.Future[Row]"]


class Queue:
    """No quote waits for company: the queue is emptied as soon as the event loop has read what has arrived."""

    def __init__(self) -> None:
        self.waiting: dict[tuple[Desk, Unseen], list[Waiting]] = defaultdict(list)

    def price(self, desk: Desk, row: Row, unseen: Unseen) -> "asyncio.Future[Row]":
        loop = asyncio.get_running_loop()
        if not self.waiting:
            loop.call_soon(self._empty)
        self.waiting[desk, unseen].append((row, answer := loop.create_future()))
        return answer

    def _empty(self) -> None:
        groups, self.waiting = self.waiting, defaultdict(list)
        for (desk, unseen), waiting in groups.items():
            _settle(desk, unseen, [each for each in waiting if not each[1].cancelled()])


def _settle(desk: Desk, unseen: Unseen, waiting: list[Waiting]) -> None:
    """A group that fails is halved until the row at fault stands alone."""
    if not waiting:
        return
    try:
        prices = desk.price([row for row, _ in waiting], unseen)
    except Exception as error:
        if len(waiting) > 1:
            _settle(desk, unseen, waiting[: len(waiting) // 2])
            _settle(desk, unseen, waiting[len(waiting) // 2 :])
        else:
            waiting[0][1].set_exception(
                desk.refusal([waiting[0][0]], unseen, error, many=False) if isinstance(error, InputError) else error
            )
        return
    for (_, answer), price in zip(waiting, prices, strict=True):
        answer.set_result(price)
