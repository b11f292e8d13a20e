"""Estimators, splits and metrics."""
