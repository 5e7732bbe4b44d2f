"""The default store: one SQLite file and a folder of artifacts, which can be copied or moved together."""

import atexit
import contextlib
import os
import shutil
import sqlite3
import tempfile
import uuid
from pathlib import Path

from alembic.util import CommandError
from filelock import FileLock
from mlflow.store.db.utils import _get_latest_schema_revision, _initialize_tables, _upgrade_db, create_sqlalchemy_engine
from sqlalchemy.event import listen

from bareme.contract import BaremeError
from bareme.tracking.location import sqlite_uri

ARTIFACTS = "artifacts"
HOME_TAG = "bareme.artifacts"
UNSYNCED = "PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY"
PATH_COLUMNS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("model_version_tags", "value"),
    ("logged_models", "artifact_location"),
    ("experiment_tags", "value"),
]


def lock(database: Path, purpose: str) -> FileLock:
    """A lock between the processes of one machine. The system frees it when its holder dies."""
    (folder := database.parent / ".locks").mkdir(parents=True, exist_ok=True)
    return FileLock(folder / purpose)


def artifact_root(database: Path) -> str:
    return (database.parent / ARTIFACTS).as_uri()


def prepare(database: Path) -> Path:
    """Make the database ready, under a lock, since two processes would race on MLflow's migrations.

    Gives the file to open. Where a read-only store needs changes, that is a private copy, which is read-only too.
    """
    made = database.exists() and database.stat().st_size > 0
    root = artifact_root(database)
    if made and _revision(database) == _get_latest_schema_revision() and not _former_roots(database, root):
        return database
    if made and not (os.access(database, os.W_OK) and os.access(database.parent, os.W_OK)):
        atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
        _back_up(database, copy := Path(folder, database.name))
        _upgrade(copy)
        _follow_move(copy, root)
        copy.chmod(0o400)
        return copy
    with lock(database, "prepare"):
        if not database.exists() or not database.stat().st_size:
            _migrate(database)
        _upgrade(database)
        if (database.parent / ARTIFACTS).is_dir():
            _follow_move(database, root)
    return database


def repoint(database: Path, name: str, version: str, source: str) -> None:
    """Change where MLflow finds a version's model, for which it has no call."""
    with contextlib.closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        update = "UPDATE model_versions SET source = ?, storage_location = ? WHERE name = ? AND version = ?"
        connection.execute(update, (source, source, name, int(version)))


def _query(database: Path, query: str, *values: str) -> list[str]:
    with contextlib.closing(sqlite3.connect(database, timeout=60)) as connection:
        return [value for (value,) in connection.execute(query, values)]


def _revision(database: Path) -> str:
    return _query(database, "SELECT version_num FROM alembic_version")[0]


def _former_roots(database: Path, root: str) -> list[str]:
    return _query(database, "SELECT DISTINCT value FROM experiment_tags WHERE key = ? AND value != ?", HOME_TAG, root)


def _back_up(database: Path, target: Path) -> None:
    with (
        contextlib.closing(sqlite3.connect(database, timeout=60)) as connection,
        contextlib.closing(sqlite3.connect(target)) as copy,
    ):
        connection.backup(copy)


def _migrate(database: Path, *, upgrade: bool = False) -> None:
    """Migrate a draft and then rename it, so that a kill leaves no half-made schema."""
    for stale in database.parent.glob(f".{database.name}.*"):
        stale.unlink()
    draft = database.with_name(f".{database.name}.{uuid.uuid4().hex}")
    if upgrade:
        _back_up(database, draft)
    engine = create_sqlalchemy_engine(sqlite_uri(draft))
    # A draft that is cut short is thrown away, so it goes to the disk once, and not at each of its many commits.
    listen(engine, "connect", lambda connection, _: connection.executescript(UNSYNCED))
    try:
        _upgrade_db(engine) if upgrade else _initialize_tables(engine)
    except CommandError as error:
        raise BaremeError(f"{database} was made by a newer MLflow ({error}). Upgrade MLflow.") from None
    finally:
        engine.dispose()
    if upgrade:  # Only now, so that an MLflow too old to upgrade the store leaves the last backup alone.
        _back_up(database, database.with_name(f"{database.name}.before-upgrade"))
    with draft.open("rb+") as file:
        os.fsync(file)
    draft.replace(database)


def _upgrade(database: Path) -> None:
    """Bring an older MLflow's schema up to date, keeping a copy."""
    if _revision(database) != _get_latest_schema_revision():
        _migrate(database, upgrade=True)


def _follow_move(database: Path, root: str) -> None:
    """MLflow records absolute paths. If the folder has been moved or copied, point them at where it is now."""
    former = _former_roots(database, root)
    with contextlib.closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        for old in former:
            for table, column in PATH_COLUMNS:
                connection.execute(
                    f"UPDATE {table} SET {column} = :root || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                    {"root": root, "old": old},
                )
