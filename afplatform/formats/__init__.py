"""Readers for ECG files and label tables."""
