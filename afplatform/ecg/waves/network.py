"""A small U-Net that gives every sample of every lead its log-odds of lying in a P wave, a QRS and a T wave.

Leads share the weights, and at four depths each lead also sees the mean of all, so any number of leads will
do, in any order. ``afplatform.bundled.waves`` trains it.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numba import njit

from afplatform.ecg.cleaning import antialias_taps, resample, resampling_ratio

FS_HZ = 250.0
WEIGHTS = Path(__file__).with_name("weights.npz")
Weights = Mapping[str, np.ndarray]


class Layer(NamedTuple):
    """A convolution that halves the rate, doubles it, keeps it, or takes in the other leads."""

    kind: Literal["down", "up", "same", "share", "out"]
    channels: int
    taps: int


LAYERS = (
    Layer("down", 16, 5),
    *(Layer("down", 16, 3), Layer("same", 16, 3)),
    *(Layer("down", 32, 3), Layer("same", 32, 3)),
    *(Layer("down", 32, 3), Layer("share", 32, 1), Layer("same", 32, 3)),
    *(Layer("down", 48, 3), Layer("share", 48, 1), Layer("same", 48, 5)),
    *(Layer("down", 48, 3), Layer("same", 48, 5), Layer("same", 48, 5)),
    *(Layer("up", 48, 1), Layer("same", 48, 3)),
    *(Layer("up", 32, 1), Layer("same", 32, 5)),
    *(Layer("up", 32, 1), Layer("share", 32, 1), Layer("same", 32, 3)),
    *(Layer("up", 16, 1), Layer("share", 16, 3), Layer("same", 16, 3)),
    *(Layer("up", 16, 1), Layer("same", 16, 3)),
    Layer("out", 3, 1),
)
INPUT_CHANNELS = 2
STRIDE = 2 ** sum(layer.kind == "down" for layer in LAYERS)
_SCALE_SAMPLES = 375  # long enough to hold a beat


@cache
def bundled_weights() -> Weights:
    with np.load(WEIGHTS, allow_pickle=False) as file:
        return {name: file[name].astype(np.float32) for name in file.files}


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _decimate(padded: np.ndarray, taps: np.ndarray, step: int) -> np.ndarray:
    y = np.empty((len(padded), (padded.shape[1] - len(taps)) // step + 1))
    for lead, t in np.ndindex(y.shape):
        taken, total = padded[lead, t * step : t * step + len(taps)], 0.0
        for i in range(len(taps)):
            total += taken[i] * taps[i]
        y[lead, t] = total
    return y


def at_its_rate(leads: np.ndarray, fs: float) -> np.ndarray:
    """``resample`` to FS_HZ. From 500 or 1,000 Hz it is several times faster, and differs only by rounding."""
    up, down = resampling_ratio(fs, FS_HZ)
    if up > 1 or down == 1:
        return resample(leads, fs, FS_HZ)
    taps = antialias_taps(down)
    head, tail = (end.repeat(len(taps) // 2, axis=1) for end in (leads[:, :1], leads[:, -1:]))
    return _decimate(np.hstack([head, leads, tail]), taps, down)


def network_input(leads: np.ndarray) -> np.ndarray:
    """(..., time, channel): the cleaned leads and their slopes, each lead over the usual height of its beats.

    So the gain does not matter. Large values are compressed, to give a P wave a say beside a QRS complex.
    """
    count = max(1, leads.shape[-1] // _SCALE_SAMPLES)
    pieces = leads[..., : leads.shape[-1] // count * count].reshape(*leads.shape[:-1], count, -1)
    spans = np.sort(np.ptp(pieces, axis=-1), axis=-1)
    idle = (spans < 0.01 * spans[..., -1:]).sum(axis=-1, keepdims=True)  # gaps, or an electrode that is off
    height = np.take_along_axis(spans, (count + idle) // 2, axis=-1) + 1e-9
    scaled = (leads / height).astype(np.float32)
    slope = np.diff(scaled, prepend=scaled[..., :1])
    return np.arcsinh(np.stack([10 * scaled, 50 * slope], axis=-1))


@njit(cache=True, nogil=True)
def fill_taps(x: np.ndarray, rows: np.ndarray) -> None:
    """Give each moment of (time, channel) a row that holds its neighbours too, and zeros beyond the ends."""
    flat, channels, width = x.ravel(), x.shape[1], rows.shape[1]
    for t in range(len(x)):
        start = (t - width // channels // 2) * channels
        row = rows[t]
        if start >= 0 and start + width <= len(flat):
            taken = flat[start : start + width]
            for i in range(width):
                row[i] = taken[i]
        else:
            for i in range(width):
                row[i] = flat[start + i] if 0 <= start + i < len(flat) else 0


@njit(cache=True, nogil=True)
def convolve(x: np.ndarray, w: np.ndarray, bias: np.ndarray, floor: float) -> np.ndarray:
    """Of (lead, time, channel), a lead at a time so that the rows stay in the processor's cache."""
    y = np.empty((len(x), x.shape[1], w.shape[1]), x.dtype)
    rows, least = np.empty((x.shape[1], len(w)), x.dtype), np.float32(floor)
    for lead in range(len(x)):
        if len(w) == x.shape[2]:
            np.dot(x[lead], w, y[lead])
        else:
            fill_taps(x[lead], rows)
            np.dot(rows, w, y[lead])
        for t in range(x.shape[1]):
            row = y[lead, t]
            for i in range(len(bias)):
                row[i] = max(row[i] + bias[i], least)
    return y


def forward(x: np.ndarray, weights: Weights, tape: list | None = None) -> np.ndarray:
    """Log-odds as (record, lead, time, wave), for a multiple of STRIDE samples. ``tape`` is for training."""
    outer, skipped = x.shape[:2], []
    for number, (kind, channels, _) in enumerate(LAYERS):
        taken = x
        if kind == "down":
            skipped.append(x)
            taken = x.reshape(*outer, -1, 2 * x.shape[-1])
        elif kind == "share":
            taken = x.mean(axis=1, keepdims=True)
        leads, floor = taken.reshape(-1, *taken.shape[2:]), -np.inf if kind == "out" else 0.0
        y = convolve(leads, weights[f"w{number}"], weights[f"b{number}"], floor)
        y = y.reshape(*taken.shape[:2], -1, channels)
        if tape is not None:
            tape.append((leads, y > floor))
        if kind == "share":
            y = y + x
        elif kind in ("up", "same"):
            y += skipped.pop() if kind == "up" else x
        x = y
    return x


def log_odds(leads: np.ndarray, weights: Weights | None = None) -> np.ndarray:
    """(lead, wave, time) for cleaned leads at FS_HZ. The waves are P, QRS and T, and may overlap."""
    n_leads, length = leads.shape
    x = np.zeros((1, n_leads, length + -length % STRIDE, INPUT_CHANNELS), np.float32)
    x[0, :, :length] = network_input(leads)
    return np.ascontiguousarray(forward(x, weights or bundled_weights())[0, :, :length].swapaxes(1, 2))
