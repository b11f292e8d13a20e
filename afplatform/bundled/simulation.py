"""Simulated rhythms made of real patients' beats.

Few recorded patients have AF with a wide complex, ventricular ectopy or a nearly steady rate, or an irregular
rhythm that is not AF. So the median beat of a sinus ECG is parted into its P wave and its QRST complex, and
these are laid out again in such rhythms. Both classes are made alike, so that only the rhythm tells them apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from afplatform.bundled.augmentation import Noise, altered, log_uniform
from afplatform.bundled.corpus import Example, draw
from afplatform.features.cutting import Cutter
from afplatform.features.evidence.complexes import limits
from afplatform.features.multilead import LeadStrips
from afplatform.features.windows import SignalSpec, Window
from afplatform.recording import ArraySignals

_SPEC = SignalSpec(leads="any", fs_hz=200, window_s=20, shortest_s=5, lowpass_hz=40, min_beats=0)
FS_HZ = _SPEC.fs_hz
_P_WAVE, _QRST = 52, 104  # samples before and after the onset of the complex
_SINUS = {"NSR", "SB"}


@dataclass(frozen=True)
class Beat:
    """(lead, time), each starting and ending at zero."""

    p_wave: np.ndarray
    qrst: np.ndarray
    is_wide: bool


def _anchored(wave: np.ndarray) -> np.ndarray:
    return wave - np.linspace(wave[:, 0], wave[:, -1], wave.shape[1], axis=1)


def sinus_beat(example: Example) -> Beat | None:
    """None unless the rhythm is sinus, steady, and slow enough to part the T wave from the P wave."""
    if example.label not in ("normal", "other") or _SINUS.isdisjoint(example.diagnoses.split(";")):
        return None
    signals = example.signals
    whole = Window(0, signals.n_samples, 0, signals.n_samples)
    strip = LeadStrips(Cutter(signals, whole, _SPEC)).together()
    if len(strip.all_leads) < 12 or len(strip.rr_s) < 5 or strip.rr_s.min() < 0.78:
        return None
    leads, beats = np.array(list(strip.all_leads.values())), strip.peaks[1:-1]
    slopes = ndimage.gaussian_filter1d(leads, 0.01 * FS_HZ, order=1)
    size = np.sqrt((slopes[:, beats[:, None] + np.arange(-16, 17)] ** 2).mean(axis=(1, 2)))
    before, after = limits(slopes, beats, FS_HZ / 100, size)
    beat = np.median(leads[:, beats[:, None] - 2 * before + np.arange(-_P_WAVE, _QRST)], axis=1)
    return Beat(_anchored(beat[:, :_P_WAVE]), _anchored(beat[:, _P_WAVE:]), before + after >= 14)


def _stretched(wave: np.ndarray, factor: float, kept: int = 0) -> np.ndarray:
    """Longer by a factor, after its first ``kept`` samples."""
    at = np.append(np.arange(kept), np.arange(kept, wave.shape[1] - 1, 1 / factor))
    return np.array([np.interp(at, np.arange(wave.shape[1]), lead) for lead in wave])


def _add(signal: np.ndarray, wave: np.ndarray, start: int) -> None:
    first, last = max(start, 0), min(start + wave.shape[1], signal.shape[1])
    if first < last:
        signal[:, first:last] += wave[:, first - start : last - start]


def _turned(wave: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As from another focus."""
    return wave[rng.permutation(len(wave))] * rng.uniform(-1, 1, (len(wave), 1))


def _f_waves(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Three wandering sources, seen most in V1 and the inferior leads."""

    def wander(size: float, seconds: float) -> np.ndarray:
        slow = ndimage.gaussian_filter1d(rng.normal(size=(3, n_samples)), seconds * FS_HZ)
        return size * slow / slow.std()

    phase = 2 * np.pi * np.cumsum(rng.uniform(4.5, 8.5) + wander(rng.uniform(0.5, 2), 0.1), axis=1) / FS_HZ
    sources = np.exp(wander(0.35, 0.15)) * (np.sin(phase) + rng.uniform(0, 0.4) * np.sin(2 * phase + 1))
    seen = np.array([0.4, 0.8, 0.8, 0.5, 0.5, 0.8, 1.3, 0.9, 0.7, 0.5, 0.4, 0.3])[:, None]
    return log_uniform(rng, 0.004, 0.04) * seen * rng.normal(size=(12, 3)) @ sources


def _af_beats(rng: np.random.Generator) -> Iterator[tuple[float, str]]:
    """Intervals in s, each with the kind of the beat that ends it."""
    usual, spread = log_uniform(rng, 0.38, 1.3), log_uniform(rng, 0.07, 0.35)
    ventricular = rng.choice([0, rng.uniform(0.05, 0.4)])
    while True:
        if rng.random() < ventricular:
            yield min(usual, 0.5) * rng.normal(1, 0.04), "ventricular"
            yield usual * rng.lognormal(0.25, spread), "conducted"
        else:
            yield max(0.28, usual * (0.5 + 0.5 * rng.lognormal(0, 1.7 * spread))), "conducted"


def _sinus_beats(rng: np.random.Generator) -> Iterator[tuple[float, str]]:
    """With sinus arrhythmia, pauses, and premature beats that come singly or in runs."""
    usual, swing, phase = log_uniform(rng, 0.55, 1.25), log_uniform(rng, 0.01, 0.15), rng.uniform(0, 7)
    atrial, ventricular, paused = rng.uniform(0.1, [0.7, 0.5, 0.2]) * (rng.random(3) < [0.75, 0.3, 0.15])
    in_runs, jitter, scatter = (
        rng.choice([0, 0.3, 0.55]),
        log_uniform(rng, 0.02, 0.18),
        log_uniform(rng, 0.005, 0.1),
    )
    coupling, delay = rng.uniform(0.55, 0.8), 1.0
    while True:
        phase += 2 * np.pi * usual / 4.5
        pause = rng.uniform(1.4, 2) if rng.random() < paused else 1
        yield usual * delay * pause * (1 + swing * np.sin(phase)) * rng.lognormal(0, scatter), "sinus"
        delay, early = 1.0, rng.random() < atrial
        if not early and rng.random() < ventricular:
            delay = 2 - coupling
            yield usual * coupling * rng.normal(1, 0.04), "ventricular"
        while early:
            delay, early = rng.uniform(1, 1.35), rng.random() < in_runs
            yield max(0.32, usual * coupling * rng.lognormal(0, jitter)), "atrial"


def simulated_rhythms(
    beat: Beat, stretches: Sequence[tuple[bool, float]], noise: Noise, rng: np.random.Generator
) -> tuple[np.ndarray, list[float]]:
    """Twelve leads at ``FS_HZ``, in AF or not until each time in s, and the beats that end those stretches."""
    n_samples = round(stretches[-1][1] * FS_HZ)
    signal, f_waves = np.zeros((12, n_samples)), _f_waves(n_samples, rng)
    p_wave, delay = beat.p_wave * log_uniform(rng, 0.4, 1.2), rng.choice([0, 0, 0, int(rng.integers(20))])
    foci = [1.5 * _turned(p_wave, rng) for _ in range(rng.integers(1, 4))]
    ectopic = 1.5 * _turned(_stretched(beat.qrst, 1.7)[:, :_QRST] * np.hanning(2 * _QRST)[_QRST:], rng)
    time_s, recent_s, breath, ends_s = -2.0, 0.8, rng.uniform(0, 0.08, (12, 1)), []
    for af, until_s in stretches:
        start, beats = max(0, round(time_s * FS_HZ)), _af_beats(rng) if af else _sinus_beats(rng)
        while time_s < until_s + 0.3:
            rr_s, kind = next(beats)
            time_s, recent_s = time_s + rr_s, 0.75 * recent_s + 0.25 * rr_s
            onset, shape = round(time_s * FS_HZ), ectopic if kind == "ventricular" else beat.qrst
            size = 1 + breath * np.sin(1.5 * time_s) + rng.normal(0, 0.02, (12, 1))
            _add(signal, size * _stretched(shape, min(recent_s / 0.9, 1.1) ** 0.6, 24), onset)
            if kind in ("sinus", "atrial"):
                own = p_wave if kind == "sinus" else foci[rng.integers(len(foci))]
                _add(signal, own, onset - _P_WAVE - delay + rng.integers(-1, 2))
        _add(signal, af * f_waves[:, start : round(time_s * FS_HZ)], start)
        ends_s.append(time_s)
    signal += log_uniform(rng, 0.003, 0.025) * rng.normal(size=signal.shape)
    recorded = np.array([noise.draw(n_samples, FS_HZ, rng) for _ in signal])
    return np.round(signal + log_uniform(rng, 0.005, 0.06) * recorded, 3), ends_s


def simulated_copies(example: Example, noise: Noise) -> Iterator[Example]:
    """Each counts as the patient whose beats it has. Wide complexes are rare, and are used more."""
    if not (beat := sinus_beat(example)):
        return
    rng = np.random.default_rng(int(2**32 * draw(f"simulated {example.record}")))
    for number, af in enumerate([True, False, False] * (4 if beat.is_wide else 2)):
        values, _ = simulated_rhythms(beat, [(af, rng.choice([10, 15]))], noise, rng)
        signals = ArraySignals(values, FS_HZ, example.signals.leads)
        signals = signals if rng.random() < 0.25 else altered(signals, noise, rng)
        record, label = f"{example.record}-simulated-{number}", "af" if af else "other"
        yield replace(example, record=record, label=label, signals=signals, kind="simulated")
