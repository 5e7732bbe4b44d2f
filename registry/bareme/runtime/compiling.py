"""Where Numba keeps compiled code, and what the user is told while it compiles."""

import atexit
import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path


def ensure_cache() -> None:
    """Numba stops if it can write neither beside the source nor in the home folder, as in many containers."""
    places = (Path(__file__).parent, os.environ.get("XDG_CACHE_HOME") or os.environ.get("HOME") or "")
    if "NUMBA_CACHE_DIR" in os.environ or any(os.access(each, os.W_OK) for each in places):
        return
    # The folder is new and private, since Numba runs what it finds there.
    os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="bareme-numba-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if numba := sys.modules.get("numba"):
        numba.config.reload_config()


def load_compiler() -> None:
    """Do ahead of time what the first kernel of a process would wait for."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()


@contextlib.contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Within this block, say so once if a kernel has to be compiled."""
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, compilation: event.Event) -> None:
            if not self.said:
                say("Compiling the numerical kernels for this machine. That happens once: later runs are quicker.")
            self.said = True

        def on_end(self, compilation: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
