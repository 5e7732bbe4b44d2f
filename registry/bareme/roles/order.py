"""Which roles build on which."""

import graphlib
from collections.abc import Iterable

from bareme.contract import InputError, catalogue


def predecessors(role: str) -> set[str]:
    """The roles whose champions a model in `role` may build on, directly or not."""
    roles = catalogue().usable("role")
    found: set[str] = set()
    pending = [role]
    while pending:
        name = pending.pop()
        direct = {*getattr(roles.get(name), "after", ()), *(each for each in roles if name in roles[each].before)}
        pending += direct - found
        found |= direct
    return found


def successors(role: str) -> set[str]:
    """The roles whose models may build on the champion of `role`."""
    return {other for other in catalogue().usable("role") if role in predecessors(other)}


def in_order(roles: Iterable[str]) -> list[str]:
    """The roles, each after those that it builds on."""
    graph = {role: sorted(predecessors(role)) for role in roles}
    try:
        return [role for role in graphlib.TopologicalSorter(graph).static_order() if role in graph]
    except graphlib.CycleError as error:
        raise InputError(f"These roles each wait for another: {', '.join(error.args[1])}.") from None


def after_capital() -> list[str]:
    """In order, the roles that wait for the SCR, and those that build on them."""
    waiting = [name for name, role in catalogue().usable("role").items() if role.after_capital]
    return in_order([*waiting, *(later for role in waiting for later in sorted(successors(role)))])
