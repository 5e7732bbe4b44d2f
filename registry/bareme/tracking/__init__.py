"""Runs, the model flavor, promotion and history: the only code that imports MLflow."""
