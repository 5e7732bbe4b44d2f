"""What tells that the code which runs is that of an earlier study."""

import hashlib
import sys
import uuid
from functools import cache
from importlib.metadata import distributions
from pathlib import Path

from bareme.contract import catalogue
from bareme.frames.plain import digest
from bareme.runtime.catalogue import KINDS, STARTED

SOURCES = (".py", ".so", ".pyd", ".yaml", ".json", ".csv")


def code_version() -> str:
    """A digest of the code of the host and of every plugin, and of the versions of all that is installed.

    Where the running code cannot be known, as with a plugin in a notebook or one edited since, each study has its own.
    """
    classes = [each for kind in KINDS for each in catalogue().usable(kind).values()]
    names = {"bareme", *(parent.__module__ for each in classes for parent in each.__mro__[:-1])}
    packages = sorted({name.partition(".")[0] for name in names})
    return digest([_code_of(package) for package in packages], _installed())


def _code_of(package: str) -> str:
    module = sys.modules.get(package)
    folders = [Path(each) for each in getattr(module, "__path__", [])]
    files = [each for folder in folders for each in sorted(folder.rglob("*")) if each.suffix in SOURCES]
    if not folders and (file := getattr(module, "__file__", None)) and Path(file).is_file():
        files = [Path(file)]
    if not files or any(each.stat().st_mtime > STARTED for each in files):
        return uuid.uuid4().hex
    return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()


@cache
def _installed() -> list[str]:
    """The folders' names give each version, far sooner than the metadata inside them."""
    return [
        sys.version,
        *sorted(str(getattr(each, "_path", None) or each.version).rpartition("/")[2] for each in distributions()),
    ]
