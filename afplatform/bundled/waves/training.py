"""Gradient descent for the network of ``ecg.waves.network``, in NumPy."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from afplatform.ecg.waves.network import INPUT_CHANNELS, LAYERS, Weights, convolve, fill_taps, forward

Batch = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The network's input, the share of each sample that lies in each wave, and the weight of each sample."""

_RATE, _BIAS_RATE, _DECAY, _MOMENTUM = 0.012, 0.003, 0.03, 0.9


def initial_weights(rng: np.random.Generator) -> dict[str, np.ndarray]:
    weights, before = {}, INPUT_CHANNELS
    for number, (kind, channels, taps) in enumerate(LAYERS):
        n_in = taps * before * (2 if kind == "down" else 1)
        n_out = channels * (2 if kind in ("up", "out") else 1)
        spread = (1.4 if kind == "down" else 0.4) / np.sqrt(n_in)
        weights[f"w{number}"] = rng.normal(0, spread, (n_in, n_out)).astype(np.float32)
        weights[f"b{number}"], before = np.zeros(n_out, np.float32), channels
    return weights


def gradients(weights: Weights, batch: Batch) -> dict[str, np.ndarray]:
    """Of the weighted cross-entropy, summed over the waves."""
    (x, target, weight), tape = batch, list[tuple[np.ndarray, np.ndarray]]()
    upstream = (expit(forward(x, weights, tape)) - target) * (weight / weight.sum())[..., None]
    found, skipped = {}, list[np.ndarray]()
    for number, (kind, _, taps) in reversed(list(enumerate(LAYERS))):
        (taken, active), w = tape.pop(), weights[f"w{number}"]
        own = upstream.sum(axis=1, keepdims=True) if kind == "share" else upstream
        own = (own * active).reshape(len(taken), -1, w.shape[1])
        found[f"w{number}"], found[f"b{number}"] = np.zeros_like(w), np.einsum("ltc->c", own)
        rows = np.empty((taken.shape[1], len(w)), w.dtype)
        for lead, change in zip(taken, own, strict=True):
            fill_taps(lead, rows)
            found[f"w{number}"] += rows.T @ change
        if number == 0:
            break
        mirrored = w.reshape(taps, -1, w.shape[1])[::-1].swapaxes(1, 2).reshape(taps * w.shape[1], -1).copy()
        back = convolve(own, mirrored, np.zeros_like(mirrored[0]), -np.inf)
        back = back.reshape(len(x), -1, *taken.shape[1:])
        if kind == "down":
            back = back.reshape(skipped[-1].shape) + skipped.pop()
        elif kind == "up":
            skipped.append(upstream)
        elif kind == "share":
            back = upstream + back / x.shape[1]
        elif kind == "same":
            back += upstream
        upstream = back
    return found


def _orthogonal(matrix: np.ndarray) -> np.ndarray:
    """With its singular values brought near 1 by Newton-Schulz steps, as in the optimiser Muon."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = (matrix.T if tall else matrix) / (np.linalg.norm(matrix) + np.float32(1e-12))
    for _ in range(5):
        gram = x @ x.T
        x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
    return x.T if tall else x


def train(draw: Callable[[np.random.Generator], Batch], steps: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Orthogonalised steps reach in minutes what plain ones would need several times as long for."""
    rng = np.random.default_rng(seed)
    # Once it has freed a large block, glibc keeps the steps' memory, which saves a third of the time.
    np.empty(30_000_000, np.uint8)
    weights = initial_weights(rng)
    velocity = {name: np.zeros_like(value) for name, value in weights.items()}
    for step in range(steps):
        pace = min((step + 1) / 50, 1.0, 1.3 * (1 - step / steps))
        for name, gradient in gradients(weights, draw(rng)).items():
            velocity[name] = _MOMENTUM * velocity[name] + gradient
            ahead = gradient + _MOMENTUM * velocity[name]
            if gradient.ndim == 2:
                weights[name] -= pace * _RATE * (_orthogonal(ahead) + _DECAY * weights[name])
            else:
                weights[name] -= pace * _BIAS_RATE * ahead / (np.sqrt(np.mean(ahead**2)) + 1e-12)
    return weights
