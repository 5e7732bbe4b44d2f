"""How a process of Barème's own, and never a user's, manages its memory."""

import gc

YOUNG_OBJECTS = 100_000


def collect_seldom() -> None:
    """Look for cycles less often. By default, Python goes over the libraries' million objects again and again."""
    gc.set_threshold(YOUNG_OBJECTS)
