"""Speed and scale, measured with ``python -m benchmarks``."""
