"""The built-in methods. They know no MLflow and no Hydra."""
