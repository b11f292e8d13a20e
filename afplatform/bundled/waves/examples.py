"""Training examples: LUDB's beats, remade into what a hospital's archive holds and LUDB hardly does.

That is fast and irregular rhythms, wide, paced and ectopic complexes, long PR intervals, P waves that lie on
T waves, fibrillation, flutter, other rates and filters, and noise. Each change moves the marks with it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from afplatform.bundled.waves import ludb
from afplatform.bundled.waves.training import Batch
from afplatform.ecg.cleaning import clean, resample
from afplatform.ecg.waves.network import FS_HZ, network_input

_FS = ludb.FS_HZ
_LENGTH = 2560  # samples at LUDB's rate, which is twice the network's
_LEADS_PER_BATCH = 12
_P, _QRS, _T = range(3)
_TIME = np.arange(_LENGTH, dtype=float)


@dataclass(frozen=True, eq=False)
class Source:
    """A record that is zero where each QRS begins, with the waves that most of its leads agree on."""

    signal: np.ndarray
    ventricular: np.ndarray  # without the P waves
    bounds: list[list[np.ndarray]]  # onset and offset, by lead and wave
    known: np.ndarray  # where the marks can be trusted
    beats: np.ndarray  # QRS onset, QRS offset and T offset
    p_waves: np.ndarray

    @classmethod
    def of(cls, record: ludb.Annotated) -> "Source":
        signal, time = clean(record.signal, _FS, mains_hz=()), np.arange(record.signal.shape[1])
        bounds = [[m[np.isfinite(m).all(axis=1)][:, ::2] for m in lead] for lead in record.marks]
        known = np.zeros(signal.shape)
        for lead, marks in enumerate(record.marks):
            first, last = record.span(lead)
            known[lead] = (time >= first - 8) & (time <= last + 15)
            for peak in np.concatenate([m[np.isnan(m).any(axis=1), 1] for m in marks]):
                known[lead, np.abs(time - peak) < 50] = 0
        p_waves, qrs, t_waves = (_agreed([lead[wave] for lead in bounds], time) for wave in range(3))
        beats = []
        for (onset, offset), following in zip(qrs, [*qrs[1:, 0], np.inf], strict=True):
            ends = t_waves[(t_waves[:, 1] > offset + 20) & (t_waves[:, 1] < following), 1]
            beats.append((onset, offset, ends[0] if len(ends) else min(offset + 150, following - 10)))
        levels = ndimage.uniform_filter1d(signal, 10)[:, qrs[:, 0].astype(int) - 7]
        signal -= [np.interp(time, qrs[:, 0], level) for level in levels]
        ventricular, smooth = signal.copy(), ndimage.uniform_filter1d(signal, 5)
        for onset, offset in p_waves.astype(int):
            first, last = onset - 10, min(offset + 8, int(min(qrs[qrs[:, 0] > onset, 0], default=offset)) - 4)
            ventricular[:, first:last] = np.linspace(smooth[:, first], smooth[:, last], last - first).T
        return cls(signal, ventricular, bounds, known, np.array(beats), p_waves)


def _agreed(bounds: list[np.ndarray], time: np.ndarray) -> np.ndarray:
    votes = sum(_cover(own, time, 1) for own in bounds)
    edges = np.flatnonzero(np.diff(votes >= 4, prepend=False, append=False)).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] > 10].astype(float)


def _cover(bounds: np.ndarray, time: np.ndarray, step: float) -> np.ndarray:
    """The share of each sample that lies between an onset and its offset."""
    inside = np.minimum(time - bounds[:, :1], bounds[:, 1:] - time)
    return np.clip(inside.max(axis=0, initial=-np.inf) / step + 0.5, 0, 1)


@dataclass
class _Example:
    signal: np.ndarray
    bounds: list[list[np.ndarray]]
    known: np.ndarray


def _between(rng: np.random.Generator, low: float, high: float, size: int | tuple = ()) -> np.ndarray:
    """Evenly spread on a logarithmic scale."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _stretched(source: Source, leads: np.ndarray, rng: np.random.Generator) -> _Example:
    """The record as it is, a little faster or slower."""
    factor, (first, last) = _between(rng, 0.8, 1.2), source.beats[[0, -1], 0]
    start = rng.uniform(first - 300, max(first, last + 300 - _LENGTH / factor))
    at, time = start + _TIME / factor, np.arange(source.signal.shape[1])
    signal, known = (
        np.array([np.interp(at, time, x[lead]) for lead in leads]) for x in (source.signal, source.known)
    )
    return _Example(signal, [[(b - start) * factor for b in source.bounds[lead]] for lead in leads], known)


def _recombined(source: Source, leads: np.ndarray, rng: np.random.Generator) -> _Example:
    """The record's complexes and P waves, laid out in a new rhythm."""
    rhythm = rng.choice(["sinus", "fibrillation", "flutter", "none"], p=[0.58, 0.32, 0.06, 0.04])
    rr = _FS * float(_between(rng, 0.36, 1.25 if rhythm == "sinus" else 1.05))
    if rhythm == "sinus" and rng.random() < (230 - rr) / 70:  # a supraventricular tachycardia
        rhythm = "none"
    wide = rng.uniform(1.25, 1.9) if rng.random() < 0.25 else rng.uniform(0.85, 1.15)
    paced, ectopy = rng.random() < (0.3 if wide > 1.25 else 0.01), rng.choice([0, 0.25], p=[0.7, 0.3])
    usual_rr = np.median(np.diff(source.beats[:, 0]))
    repolarisation = (rr / usual_rr) ** 0.5 * rng.uniform(0.85, 1.15)
    pq = _FS * (rng.uniform(0.08, 0.25) if rng.random() < 0.25 else rng.uniform(0.01, 0.08))
    qt = np.median(np.diff(source.beats) @ [wide, repolarisation])
    pq = min(pq, max(rr - qt - 20, 12))  # the P wave may lie on the end of T, but not hide in it
    p_stretch, p_gain = rng.uniform(0.85, 1.25), _between(rng, 0.5, 1.8, len(leads))
    t_gain, spike = _between(rng, 0.5, 2.0, len(leads)), rng.normal(0, 1, len(leads))
    st_shift = rng.normal(0, 0.1, len(leads)) * (rng.random() < 0.3)
    arrhythmia, late_half = float(_between(rng, 0.01, 0.12)), rng.random() < 0.5
    others = rng.permutation(12)[: len(leads)]

    example = _Example(
        np.zeros((len(leads), _LENGTH)),
        [[np.empty((0, 2))] * 3 for _ in leads],
        np.ones((len(leads), _LENGTH)),
    )
    onset, kind = -rng.uniform(0.5, 1.5) * rr, "normal"
    while onset < _LENGTH + 200:
        early = rng.choice(["ventricular", "atrial"]) if rng.random() < ectopy else "normal"
        cycle = rr * {"fibrillation": 0.6 + rng.gamma(3, 0.14)}.get(rhythm, rng.normal(1, arrhythmia))
        cycle *= rng.uniform(0.6, 0.85) if early != "normal" else 1.3 if kind != "normal" else 1
        cycle, beat = max(cycle, 140), rng.integers(len(source.beats) - 1)
        (start, j_point, end), ectopic = source.beats[beat], kind == "ventricular"
        width = min((j_point - start) * (rng.uniform(1.4, 2) if ectopic else wide), 105)
        stt = max(min((end - j_point) * repolarisation, cycle - width - 8), 30)
        rest = min(60, source.beats[beat + 1, 0] - end - 4)
        # A right bundle branch block draws out only the end of the complex.
        middle = min(width, j_point - start if late_half else width) / 2
        old = np.array([start - 25, start, (start + j_point) / 2, j_point, end, end + rest])
        new = onset + np.array([-25, 0, middle, width, width + stt, width + stt + rest])
        j_at, end_at = new[3:5]
        size = float(_between(rng, 0.6, 2)) * rng.choice([-1, 1]) if ectopic else rng.normal(1, 0.04)
        for row, lead in enumerate(others if ectopic else leads):
            gains = size * np.array([0, 1, 1, t_gain[row], t_gain[row], 0])
            knots = np.array([new[0], onset - 8, j_at, j_at + stt / 3, end_at, new[-1]])
            _lay(example, row, source, lead, (_QRS, _T), old, new, (knots, gains))
            # After a wide complex, ST and T point the other way.
            area = source.ventricular[lead, int(start) : int(j_point)].mean() * size
            shift = st_shift[row] - area * (ectopic or wide > 1.25) * 0.7
            corners = [j_at - width / 4, j_at + 5, end_at - 0.35 * stt, end_at - 5]
            example.signal[row] += np.interp(_TIME, corners, [0, 0.6 * shift, shift, 0])
            if paced and not ectopic and 0 <= (at := round(onset) + rng.integers(2)) < _LENGTH - 2:
                example.signal[row, at : at + 2] += spike[row] * rng.uniform(0.3, 1, 2)
        if rhythm == "sinus" and not ectopic:
            first, last = source.p_waves[rng.integers(len(source.p_waves))]
            old = np.array([first - 10, last + 8])
            new = onset - pq + (old - last) * p_stretch
            for row, lead in enumerate(others if kind == "atrial" else leads):
                _lay(example, row, source, lead, (_P,), old, new, (new, p_gain[[row, row]]))
        onset, kind = onset + cycle, early
    if rhythm in ("fibrillation", "flutter"):
        example.signal += _atrial_waves(rng, len(leads), rhythm == "flutter", rr)
    return example


def _lay(
    example: _Example,
    row: int,
    source: Source,
    lead: int,
    waves: tuple[int, ...],
    old: np.ndarray,
    new: np.ndarray,
    gains: tuple[np.ndarray, np.ndarray],
) -> None:
    """Add these waves of a lead, warped so that the times ``old`` fall on ``new``."""
    where = slice(max(0, int(new[0]) + 1), max(0, int(new[-1])))
    near = np.arange(int(old[0]), int(old[-1]) + 1)
    shape = source.ventricular[lead, near]
    shape = source.signal[lead, near] - shape if waves == (_P,) else shape
    at = np.interp(_TIME[where], new, old)
    example.signal[row, where] += np.interp(at, near, shape) * np.interp(_TIME[where], *gains)
    for wave in waves:
        bounds = source.bounds[lead][wave]
        own = bounds[(bounds[:, 1] > old[0] + 10) & (bounds[:, 0] < old[-1] - 10)]
        example.bounds[row][wave] = np.vstack([example.bounds[row][wave], np.interp(own, old, new)])
        if not len(own):
            example.known[row, where] = 0


def _smooth_noise(rng: np.random.Generator, rows: int, step: int) -> np.ndarray:
    knots = rng.standard_normal((rows, _LENGTH // step + 2))
    coarse = np.repeat(knots, step, axis=1)[:, :_LENGTH]
    return 1.3 * ndimage.uniform_filter1d(ndimage.uniform_filter1d(coarse, step), step)


def _atrial_waves(rng: np.random.Generator, n_leads: int, flutter: bool, rr: float) -> np.ndarray:
    """Three sources with harmonics, mixed anew for each lead. Flutter is steady, and often keeps step."""
    hz = _FS / rr * max(2, round(rng.uniform(4, 5.5) * rr / _FS)) if flutter else rng.uniform(4, 8.5)
    unsteady = 0.01 if flutter else rng.uniform(0.08, 0.35)
    phase = 2 * np.pi * np.cumsum(hz / _FS * (1 + unsteady * _smooth_noise(rng, 3, 60)), axis=1)
    waves = sum(np.sin(k * phase + rng.uniform(0, 7, (3, 1))) / k**1.5 for k in (1, 2, 3))
    waves *= 1 + 2 * unsteady * _smooth_noise(rng, 3, 120)
    waves += 3 * unsteady * (_smooth_noise(rng, 3, 16) - _smooth_noise(rng, 3, 40) / 2)
    size = _between(rng, 0.02, 0.09) if flutter else _between(rng, 0.004, 0.06)
    return size * rng.normal(0, 0.8, (n_leads, 3)) @ waves


def _recorded(signal: np.ndarray, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As another device would have recorded it on a worse day, cleaned and at the network's rate."""
    signal = signal * rng.choice([-1, 1], (len(signal), 1), p=[0.3, 0.7])
    level = _between(rng, 0.004, 0.12) * (rng.random() < 0.65)
    for lead in signal:
        own = level * _between(rng, 0.4, 2) if rng.random() > 0.04 or len(signal) < 3 else 0.5
        for start in rng.integers(noise.shape[1] - _LENGTH, size=2):
            lead += own * rng.normal(0, 0.7) * noise[rng.integers(len(noise)), start : start + _LENGTH]
        lead += _between(rng, 0.001, 0.006 + level / 2) * rng.standard_normal(_LENGTH)
    fs = rng.choice([_FS, 125.0], p=[0.85, 0.15])
    lowpass_hz = rng.choice([35.0, 45.0]) if rng.random() < 0.2 else None
    cleaned = clean(resample(signal, _FS, fs), fs, highpass_hz=rng.choice([0.5, 0.7]), lowpass_hz=lowpass_hz)
    return resample(cleaned, fs, FS_HZ)


def draw_batch(sources: list[Source], noise: np.ndarray, rng: np.random.Generator) -> Batch:
    """Records with the same number of leads. ``noise`` is (channel, time) at LUDB's rate, of unit spread."""
    n_leads, signals, targets, weights = rng.choice([1, 2, 3, 6], p=[0.25, 0.15, 0.3, 0.3]), [], [], []
    for _ in range(_LEADS_PER_BATCH // n_leads):
        source, leads = sources[rng.integers(len(sources))], rng.permutation(12)[:n_leads]
        remake = len(source.p_waves) >= len(source.beats) - 2 and rng.random() < 0.55
        example = (_recombined if remake else _stretched)(source, leads, rng)
        if rng.random() < 0.02:  # no ECG at all
            example = _Example(0 * example.signal, [[np.empty((0, 2))] * 3] * n_leads, example.known)
        signals.append(_recorded(example.signal, noise, rng))
        targets.append([[_cover(bounds, _TIME[::2], 2) for bounds in lead] for lead in example.bounds])
        weights.append(example.known[:, ::2])
    target = np.array(targets, np.float32).swapaxes(2, 3)
    return network_input(np.array(signals)), target, np.array(weights, np.float32)
