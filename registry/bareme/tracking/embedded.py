"""The default store: one SQLite file and a folder of artifacts, which can be copied or moved together."""

import contextlib
import shutil
import sqlite3
import uuid
from pathlib import Path

from alembic.util import CommandError
from filelock import FileLock
from mlflow.store.db.utils import _get_latest_schema_revision, _initialize_tables, _upgrade_db, create_sqlalchemy_engine

from bareme.contract import BaremeError
from bareme.tracking.location import SQLITE

ARTIFACTS = "artifacts"
HOME_TAG = "bareme.artifacts"
PATH_COLUMNS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("experiment_tags", "value"),
]


def lock(database: Path, purpose: str) -> FileLock:
    """A lock between the processes of one machine. The system frees it when its holder dies."""
    (folder := database.parent / ".locks").mkdir(parents=True, exist_ok=True)
    return FileLock(folder / purpose)


def artifact_root(database: Path) -> str:
    return (database.parent / ARTIFACTS).as_uri()


def prepare(database: Path) -> None:
    """Make the database ready, under a lock, since two processes would race on MLflow's migrations."""
    with lock(database, "prepare"):
        if not database.exists() or not database.stat().st_size:
            _migrate(database)
        _upgrade(database)
        _follow_move(database)


def _migrate(database: Path, former: Path | None = None) -> None:
    """Migrate a draft and then rename it, so that a kill leaves no half-made schema."""
    for stale in database.parent.glob(f".{database.name}.*"):
        stale.unlink()
    draft = database.with_name(f".{database.name}.{uuid.uuid4().hex}")
    if former:
        shutil.copy(former, draft)
    engine = create_sqlalchemy_engine(SQLITE + draft.as_posix())
    try:
        _upgrade_db(engine) if former else _initialize_tables(engine)
    except CommandError as error:
        raise BaremeError(f"{database} was made by a newer MLflow ({error}). Upgrade MLflow.") from None
    finally:
        engine.dispose()
    draft.replace(database)


def _upgrade(database: Path) -> None:
    """Bring an older MLflow's schema up to date, keeping a copy."""
    with contextlib.closing(sqlite3.connect(database, timeout=60)) as connection:
        if connection.execute("SELECT version_num FROM alembic_version").fetchone() == (_get_latest_schema_revision(),):
            return
        former = database.with_name(f"{database.name}.before-upgrade")
        with contextlib.closing(sqlite3.connect(former)) as copy:
            connection.backup(copy)
    _migrate(database, former)


def _follow_move(database: Path) -> None:
    """MLflow records absolute paths. If the folder has been moved or copied, point them at where it is now."""
    root = artifact_root(database)
    with contextlib.closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        former = connection.execute(
            "SELECT DISTINCT value FROM experiment_tags WHERE key = ? AND value != ?", (HOME_TAG, root)
        ).fetchall()
        if not (database.parent / ARTIFACTS).is_dir():
            return
        for (old,) in former:
            for table, column in PATH_COLUMNS:
                connection.execute(
                    f"UPDATE {table} SET {column} = :root || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                    {"root": root, "old": old},
                )
