"""Altered copies of training strips: fewer leads, other gains and rates, recorded noise, and a lead that fails."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from afplatform.bundled.corpus import STRIP_S, Example, draw, in_memory, recordings
from afplatform.ecg.cleaning import resample
from afplatform.recording import ArraySignals

_LEAD_COUNTS = (1, 1, 1, 2, 2, 2, 3, 6, 12)
_NOISE_SHARES = (0.01, 0.12)  # of a lead's range, as RMS
_LOW_RATE_HZ = 128.0
_NOISE_STRIPS = 150


class Noise:
    """Wander, electrode motion and muscle noise. The last third of each recording is kept for stress tests."""

    def __init__(self, folder: Path, *, held_out: bool = False) -> None:
        found = [in_memory(recording) for _, recording in recordings(folder)]
        self._fs, rows = found[0].fs, np.vstack([signals.values for signals in found])
        edge = 2 * rows.shape[1] // 3
        self._rows = rows[:, edge:] if held_out else rows[:, :edge]

    def draw(self, n_samples: int, fs: float, rng: np.random.Generator) -> np.ndarray:
        """With an RMS of 1."""
        length = int(n_samples * self._fs / fs) + 10
        start = rng.integers(self._rows.shape[1] - length)
        noise = resample(rng.choice(self._rows[:, start : start + length]), self._fs, fs)[:n_samples]
        return (noise - noise.mean()) / noise.std()


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def altered(signals: ArraySignals, noise: Noise, rng: np.random.Generator) -> ArraySignals:
    kept = np.sort(rng.permutation(len(signals.leads))[: rng.choice(_LEAD_COUNTS)])
    values, fs = signals.values[kept].astype(np.float64), signals.fs
    if rng.random() < 0.3:
        values, fs = resample(values, fs, _LOW_RATE_HZ), _LOW_RATE_HZ
    noisy = rng.random() < 0.6
    for lead in values:
        lead *= rng.choice([1, 1, -1]) * log_uniform(rng, 0.6, 1.7)
        if noisy:
            size = np.ptp(np.nanquantile(lead, [0.005, 0.995])) * log_uniform(rng, *_NOISE_SHARES)
            lead += size * noise.draw(len(lead), fs, rng)
    if len(values) > 1 and rng.random() < 0.2:
        values[rng.integers(len(values))] += log_uniform(rng, 0.3, 2) * noise.draw(values.shape[1], fs, rng)
    return ArraySignals(np.round(values, 3), fs, tuple(signals.leads[lead] for lead in kept))


def _copies(example: Example) -> int:
    """Hand-held records are noisy enough as they are, and Holters have few patients in AF."""
    if example.source in ("cinc2017", "noise") or example.label == "flutter":
        return 0
    if len(example.signals.leads) == 12:
        return 5 if example.label == "af" else 3 if example.label == "other" else 1
    return 3 if example.label == "af" else 1


def altered_copies(example: Example, noise: Noise) -> Iterator[Example]:
    rng = np.random.default_rng(int(2**32 * draw(example.record)))
    for copy in range(_copies(example)):
        signals = altered(example.signals, noise, rng)
        yield replace(example, record=f"{example.record}-altered-{copy}", signals=signals, kind="altered")


def noise_alone(noise: Noise) -> Iterator[Example]:
    """CinC 2017 shows what noise is in one lead, and these show it in several."""
    rng, fs = np.random.default_rng(0), 200.0
    for number in range(_NOISE_STRIPS):
        leads = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")[: rng.choice([2, 2, 3, 8])]
        values = [log_uniform(rng, 0.02, 1) * noise.draw(round(STRIP_S * fs), fs, rng) for _ in leads]
        signals, name = ArraySignals(np.round(values, 3), fs, leads), f"noise/{number}"
        yield Example(name, "noise", name, "noisy", signals, "")
