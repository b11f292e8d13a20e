"""Turning scores into probabilities."""

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logsumexp


def fit_sharpness(scores: np.ndarray, codes: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The factor s for which softmax(s * scores) best fits held-out classes (temperature scaling).

    The targets are softened as Platt does, so that a few well separated rows do not give certainty.
    """
    n_rows, n_classes = scores.shape
    doubt = 1 / (np.bincount(codes, minlength=n_classes)[codes] + 2)
    targets = np.repeat(doubt[:, None] / (n_classes - 1), n_classes, axis=1)
    targets[np.arange(n_rows), codes] = 1 - doubt
    expected = (targets * scores).sum(axis=1)

    def loss(log_factor: float) -> float:
        factor = np.exp(log_factor)
        return float(np.average(logsumexp(factor * scores, axis=1) - factor * expected, weights=weights))

    return float(np.exp(minimize_scalar(loss, bounds=(-3, 3), method="bounded", options={"xatol": 0.01}).x))


def fit_with_offsets(scores: np.ndarray, codes: np.ndarray) -> tuple[float, np.ndarray]:
    """The factor s and the offsets b for which softmax(s * scores + b) fits best, both shrunk a little."""
    counts, own = np.bincount(codes, minlength=scores.shape[1]), scores[np.arange(len(codes)), codes].sum()

    def loss(values: np.ndarray) -> float:
        factor, offsets = np.exp(values[0]), values[1:]
        total = logsumexp(factor * scores + offsets, axis=1).sum()
        return float(total - factor * own - counts @ offsets + 2 * values @ values)

    best = minimize(loss, np.zeros(1 + len(counts))).x
    return float(np.exp(best[0])), best[1:]
