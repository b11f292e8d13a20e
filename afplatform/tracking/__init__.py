"""Runs and the model registry: the only code that imports MLflow."""
