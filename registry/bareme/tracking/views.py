"""A saved view for MLflow's interface, whose own first page shows no run and no metric."""

import json
import time

from bareme.tracking.store import Store

VIEW = "leaderboard"
METRICS = ("cv_score", "holdout_gini", "holdout_auc", "holdout_loss_ratio", "holdout_actual_expected", "scr")
COLUMNS = ["tags.`role`", "tags.`gates`", *(f"metrics.`{each}`" for each in METRICS)]


def first_page(store: Store) -> str:
    """The path of the view of the book that was studied last. The book is given that view if it has none."""
    state = json.dumps({"searchFilter": "tags.kind != 'history'", "selectedColumns": COLUMNS})
    view = json.dumps({"name": VIEW.capitalize(), "createdAt": int(time.time() * 1000), "state": state})
    if (latest := next(store.runs(None, {"kind": "study"}), None)) is None:
        return ""
    book = store.client.get_experiment(store.experiment(latest.tags["book"]))
    if (tag := f"mlflow.sharedViewState.{VIEW}") not in book.tags:
        store.client.set_experiment_tag(book.experiment_id, tag, view)
    return f"/#/experiments/{book.experiment_id}/runs?workflowType=machine_learning&viewStateShareKey={VIEW}"
