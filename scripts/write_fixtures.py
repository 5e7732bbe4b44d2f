"""Adds to tests/compatibility what it lacks: public names, a saved model of each kind, and a store.

Nothing that is there is replaced, since it stands for what an earlier release wrote. All data is synthetic.
"""

import contextlib
import io
import os
import shutil
import sqlite3
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))

import json

import bareme
from bareme.cli.main import main
from bareme.contract import Book, build, catalogue, lines_of, lines_to_json
from bareme.data.demo import demo_book
from bareme.frames.plain import plain
from bareme.runtime.saving import FORMAT
from tests.compatibility.interface import PINNED, interface
from tests.world import SMALL_STUDY, WORDS, small_book

SAVED = PINNED.with_name("saved")
FEW = {"trees": 3}
OPTIONS: dict[str, dict] = {
    **dict.fromkeys(["adaboost", "bagging", "forest", "gradient_boosting", "xgboost"], FEW),
    "bym": {"observed": "claims", "expected": "expected"},
    "commercial": {
        "pure": {"name": "glm"},
        "commission": {"fuel": {"others": 0.1}},
        "discounts": {"old": "where(driver_age > 60, 0.05, 0)"},
        "expiring": "premium",
        "max_increase": 0.2,
        "tax": 0.18,
    },
    "revision": {"start": {"name": "glm", "factors": ["fuel"]}, "max_move": 0.2},
    "neighbours": {"factors": ["fuel", "coverage"]},
    "glm_severity": {"name": "glm", "role": "severity", "formula": "amount ~ fuel * log(power)"},
    "glm_derived": {"name": "glm", "derive": {"young": "driver_age < 30"}, "formula": "claims ~ young + fuel"},
    "xgboost_occurrence": {"name": "xgboost", "role": "occurrence", **FEW},
    "unisex_blend": {"name": "unisex", "method": "blend", "weighting": "age"},
    "unisex_proxy_cart": {"name": "unisex", "method": "proxy_cart"},
    "unisex_discrimination_free": {"name": "unisex", "method": "discrimination_free"},
}


def save_model(label: str, book: Book) -> None:
    model = build(OPTIONS.get(label, {}) | {"name": OPTIONS.get(label, {}).get("name", label)})
    if label == "bym":
        areas = book.policies.groupby("area", as_index=False)[["claims", "exposure"]].sum()
        areas["expected"] = areas.pop("exposure") * areas["claims"].sum() / book.values("exposure").sum()
        book = Book(areas, tables=book.tables).named(area="area")
    if label in ("by_peril", "rate_book"):
        pure = build({"name": "glm", "role": "premium"}).fit(book)
        given = {"premiums": {"glass": pure, "injury": pure}, "covers": {"glass": "power > 60"}}
        model = build(
            {"name": label} | (given if label == "by_peril" else {"lines": lines_to_json(lines_of(pure.rate_book()))})
        )
    rows = model.fit(book).sample(book).rows.head(20).reset_index(drop=True)
    model.save("model")
    rows.to_parquet("rows.parquet")
    model.predict(rows).to_parquet("predictions.parquet")


def save_store() -> None:
    """Two versions of a frequency, a premium and an SCR, with no trace of where they were made."""
    os.environ["MLFLOW_TRACKING_USERNAME"] = "actuary"
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    small_book(2_000).to_csv("book.csv", index=False)
    flat = "candidates.flat={name:glm,factors:[]}"
    for arguments in (
        ["run", *WORDS, *SMALL_STUDY, flat],
        ["promote", "motor-frequency", "flat", "--reason", "To have two versions."],
        ["score", "motor-premium", "book.csv", "--out", "priced.parquet"],
    ):
        with contextlib.redirect_stdout(io.StringIO()):
            assert main(arguments) == 0
    pd.read_parquet("priced.parquet")[["annual_premium"]].to_parquet("priced.parquet")
    store, here = Path("mlruns"), str(Path.cwd())
    for each in [*store.rglob("report.html"), *store.rglob("*.png")]:
        each.write_bytes(b"")  # Pictures are most of a store's size, and nothing reads them.
    for folder in ("reports", ".locks"):
        shutil.rmtree(store / folder)
    with contextlib.closing(sqlite3.connect(store / "mlflow.db")) as database:
        script = "\n".join(database.iterdump()).replace(here, "/elsewhere")
    for each in store.glob("mlflow.db*"):
        each.unlink()
    with contextlib.closing(sqlite3.connect(store / "mlflow.db")) as database:
        database.executescript(script)
    for each in (store / "artifacts").rglob("*"):
        if each.is_file() and here.encode() in (content := each.read_bytes()):
            each.write_bytes(content.replace(here.encode(), b"/elsewhere"))


def add(name: str, write: Callable[..., None], *arguments: object) -> None:
    if not (SAVED / f"{name}.zip").exists():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            write(*arguments)
            shutil.make_archive(str(SAVED / name), "zip")
        print(name)


def add_summaries() -> None:
    """Keep what each new fixture says of itself, beside what the earlier ones said."""
    path = SAVED.with_name("summaries.json")
    said = json.loads(path.read_text("utf-8"))
    for archive in sorted(SAVED.glob("*.zip")):
        if archive.stem not in said and not archive.stem.startswith("store-"):
            with tempfile.TemporaryDirectory() as folder:
                shutil.unpack_archive(archive, folder)
                model = bareme.load(Path(folder, "model"))
            said[archive.stem] = {
                "summary": plain(model.summary()),
                "rows": {key: len(each) for key, each in model.tables().items()},
            }
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(said.items()))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    pinned = PINNED.read_text("utf-8").splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*pinned, *interface()})) + "\n", "utf-8")
    whole = demo_book().named(factors=["driver_age", "power", "fuel", "coverage"])
    book = whole.take(whole.policies["policy"].str.endswith("1").to_numpy())
    models = {name: each for name, each in catalogue().usable("model").items() if each.saves}
    for label in sorted({*models, *OPTIONS}):
        version = models[OPTIONS.get(label, {}).get("name", label)].state_version
        add(f"{label}-{FORMAT}.{version}", save_model, label, book)
    add(f"store-{FORMAT}", save_store)
    add_summaries()
