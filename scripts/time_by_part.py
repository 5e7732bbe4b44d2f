"""Runs `bareme run` with the arguments given, and prints as JSON the seconds that went on each part of the work."""

import contextlib
import json
import signal
import sys
import time
from collections import Counter
from types import FrameType

PARTS = {
    "imports": ("<frozen importlib._bootstrap>", "_find_and_load"),
    "pictures": ("bareme/plotting/axes.py", "png"),
    "fits": ("bareme/contract/model.py", "fit"),
    "store": ("bareme/tracking/", ""),
}
"""By part, the file and the function within which time counts for it. The first that applies takes it."""
seconds: Counter[str] = Counter()
last = time.perf_counter()


def sample(number: int, frame: FrameType | None) -> None:
    global last
    stack = []
    while frame is not None:
        stack.append((frame.f_code.co_filename, frame.f_code.co_name))
        frame = frame.f_back
    found = (part for part, (file, name) in PARTS.items() if any(file in at and name in ("", own) for at, own in stack))
    now = time.perf_counter()
    seconds[next(found, "the rest")] += now - last
    last = now


if __name__ == "__main__":
    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    from bareme.cli.main import main

    out = sys.stdout
    sys.argv[1:1] = ["run"]
    with contextlib.redirect_stdout(sys.stderr):
        code = main()
    signal.setitimer(signal.ITIMER_REAL, 0)
    print(json.dumps({part: seconds[part] for part in (*PARTS, "the rest")}), file=out)
    sys.exit(code)
