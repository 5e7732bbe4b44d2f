"""What a forked command finds already imported."""

import matplotlib.figure  # noqa: F401
import mlflow.store.model_registry.sqlalchemy_store
import mlflow.store.tracking.sqlalchemy_store  # noqa: F401

import bareme.cli.main
import bareme.study.study
from tests import world  # noqa: F401

bareme.contract.catalogue()
