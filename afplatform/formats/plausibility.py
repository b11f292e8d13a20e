"""The net under all readers: whether what was read can be an ECG, in this unit, at this rate and with these leads.

It runs on every record of an ingest, so it looks at short excerpts, and needs nothing but NumPy unless a
heart rate is in dispute.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from afplatform.errors import AfplatformError
from afplatform.formats.channels import BLOCK_SAMPLES, missing_value
from afplatform.formats.pulse import Excerpt, examine
from afplatform.leads import LIMB_LEADS, derivation
from afplatform.recording import Recording

Check = Callable[[Recording], str | None]

_SPANS_MV = (0.1, 25.0)
_HEART_RATES_BPM = (22.0, 260.0)
_USUAL_RATES_HZ = (500.0, 200.0, 1000.0)
_USUAL_HEART_RATES_BPM = (35.0, 170.0)
_SLOWEST_HZ = 40.0
_BLUNT, _SMOOTH = 0.33, 0.17  # sharpness under which waves may be, and must be, too slow for QRS complexes
_EXCERPT_S = 10.0
_LONGEST_STRIP_S = 65.0  # the heart rate of a longer record says little about an excerpt
_CLEAREST_LEADS = ("II", "V5", "V2", "I")
_DISAGREEMENT = 1.2
_LIMB_SAMPLES = 500
_LIMB_MISFIT = 0.3
_SPIKE_MV = 0.5  # no one sample counts for more, unless the unit makes that a few counts


def warnings_of(recording: Recording, earlier: Mapping[Check, str] | None = None) -> dict[Check, str]:
    """The warning of each check that fails. For a later piece of a record, only of those that failed ``earlier``."""
    checks = (_amplitude, _timing, _limb_leads) if earlier is None else earlier
    return {check: warning for check in checks if (warning := check(recording))}


def span_mv(recording: Recording) -> float:
    """From trough to peak in the largest lead. A lone spike or one dead lead says nothing of the scale."""
    counts = recording.counts[:, :: recording.n_samples // BLOCK_SAMPLES + 1]
    missing, largest_mv = missing_value(counts), 0.0
    extremes = counts.min(axis=1).tolist(), counts.max(axis=1).tolist(), np.abs(recording.gain).tolist()
    for row, low, high, gain in zip(counts, *extremes, strict=True):
        if high == missing:
            continue
        if low == missing:
            row = row[row != missing]
            low = int(row.min())
        if (own_mv := (high - low) / gain) > _SPANS_MV[1]:
            own_mv = max(np.ptp(np.percentile(row.astype(float), [1, 99])) / gain, _SPANS_MV[0])
        largest_mv = max(largest_mv, own_mv)
    return largest_mv


def _amplitude(recording: Recording) -> str | None:
    """A wrong unit is out by a factor of 1000."""
    if (found_mv := span_mv(recording)) == 0:
        return "its amplitude is implausible: every lead is flat or missing"
    if _SPANS_MV[0] <= found_mv <= _SPANS_MV[1]:
        return None
    return f"its amplitude, {found_mv:.3g} mV from trough to peak, is implausible for an ECG; check the unit"


def _stretches(recording: Recording, length: int) -> Iterator[tuple[int, np.ndarray]]:
    """Rows and counts of up to three, from different leads and times."""
    leads, length = recording.leads, min(length, BLOCK_SAMPLES)
    spare = max(recording.n_samples - length, 0)
    rows = list(dict.fromkeys([*(leads.index(n) for n in _CLEAREST_LEADS if n in leads), *range(len(leads))]))
    places = ((rows[i % len(rows)], int(spare * share)) for i, share in enumerate((0.5, 0.15, 0.85)))
    for row, start in dict.fromkeys(places):
        counts = recording.counts[row, start : start + length]
        if counts.min() == missing_value(counts):  # the longest part between gaps
            edges = np.flatnonzero(np.concatenate([[True], counts == missing_value(counts), [True]]))
            longest = np.diff(edges).argmax()
            counts = counts[edges[longest] : edges[longest + 1] - 1]
        yield row, counts


def _excerpts(recording: Recording, fs: float, duration_s: float = _EXCERPT_S) -> Iterator[Excerpt]:
    """With the samples taken to be at this rate."""
    return filter(None, (examine(counts, fs) for _, counts in _stretches(recording, int(fs * duration_s))))


def detected_rates_bpm(recording: Recording) -> list[float]:
    """By the R-peak detector, in up to three excerpts, sorted. It is slow to load, and so is asked last."""
    from afplatform.ecg.peaks import detect_r_peaks

    fs, rates = recording.fs, []
    for row, counts in _stretches(recording, int(fs * _LONGEST_STRIP_S)):
        with contextlib.suppress(AfplatformError):
            if len(peaks := detect_r_peaks(counts / recording.gain[row], fs)) > 2:
                rates.append(float(60 * fs / np.diff(peaks).mean()))
    return sorted(rates)


def _compared(recording: Recording) -> tuple[float | None, float]:
    """The heart rate that a strip's file gives, and how many seconds to look at: then, all of them."""
    if recording.heart_rate_bpm and recording.n_samples <= _LONGEST_STRIP_S * recording.fs:
        return recording.heart_rate_bpm, _LONGEST_STRIP_S
    return None, _EXCERPT_S


def _timing(recording: Recording) -> str | None:
    """Any one excerpt that looks right clears the record, so that noise and odd beats raise no alarm."""
    fs, (given, duration_s) = recording.fs, _compared(recording)
    if fs < _SLOWEST_HZ:
        return f"its sampling rate, {fs:g} Hz, is implausible for an ECG; check the rate and the time column"
    rates, sharpnesses = [], []
    for sharpness, pulse in _excerpts(recording, fs, duration_s):
        sharpnesses.append(sharpness)
        if pulse and sharpness > _BLUNT:
            if pulse.allows(given, _DISAGREEMENT) if given else _is_possible(pulse.bpm):
                return None
            rates.append(pulse.bpm)
    rates = rates or _at_usual_rates(recording)
    if given and any(_agree(bpm, given) for bpm in rates):
        return None
    if rates and not any(map(_is_possible, rates)):
        return (
            f"at {fs:g} Hz its heart rate would be about {float(f'{rates[0]:.2g}'):g} bpm, which is implausible; "
            "check the sampling rate"
        )
    if (
        rates
        and given
        and (rates := detected_rates_bpm(recording))
        and not any(_agree(r, given) for r in rates)
    ):
        return (
            f"its beats come at about {rates[len(rates) // 2]:.0f} bpm, but the file gives {given:.0f} bpm; "
            "check the sampling rate"
        )
    if sharpnesses and max(sharpnesses) < _SMOOTH:
        return "its waves are too slow for QRS complexes; check that it is an ECG, and the sampling rate"
    return None


def _at_usual_rates(recording: Recording) -> list[float]:
    """Heart rates at the stated sampling rate, where that is so far out that beats have the wrong width."""
    slowest, fastest = _USUAL_HEART_RATES_BPM
    for usual_hz in _USUAL_RATES_HZ:
        if not 0.6 < (factor := recording.fs / usual_hz) < 1.6:
            pulses = (pulse for sharpness, pulse in _excerpts(recording, usual_hz) if sharpness > _BLUNT)
            if rates := [p.bpm * factor for p in pulses if p and slowest < p.bpm < fastest and p.alike]:
                return rates
    return []


def _agree(bpm: float, other_bpm: float) -> bool:
    return 1 / _DISAGREEMENT <= bpm / other_bpm <= _DISAGREEMENT


def _is_possible(bpm: float) -> bool:
    return _HEART_RATES_BPM[0] <= bpm <= _HEART_RATES_BPM[1]


@lru_cache(maxsize=64)
def _identities(leads: tuple[str, ...]) -> tuple[list[str], list[int], np.ndarray]:
    """The recorded limb leads, their rows, and the weights of the first two that give each of the others."""
    names = [name for name in LIMB_LEADS if name in leads]
    weights = [list((derivation(name, names[:2]) or {}).values()) for name in names[2:]]
    return names, [leads.index(name) for name in names], np.array(weights)


def _limb_misfits(recording: Recording) -> dict[str, float]:
    """How far each further limb lead is from what the first two give for it, as a share of the leads' size.

    Changes from one sample to a later one are compared, since offsets and drift may differ between leads.
    """
    names, rows, weights = _identities(recording.leads)
    if len(names) < 3:
        return {}
    step = max(round(recording.fs / 50), 1)
    start = max(recording.n_samples - step * _LIMB_SAMPLES, 0) // 2
    counts = recording.counts[rows, start : start + step * _LIMB_SAMPLES : step]
    values = np.where(counts == missing_value(counts), np.nan, counts / recording.gain[rows, None])
    changes = values[:, 1:] - values[:, :-1]
    errors = np.abs(weights @ changes[:2] - changes[2:])
    known = ~np.isnan(errors)  # the leads of a printed ECG are not all of the same seconds
    sizes = (np.abs(changes[0]) + np.abs(changes[1]) + np.abs(changes[2:])) / 3
    # Rounding to whole counts is no misfit.
    count_mv = 1 / np.abs(recording.gain[rows]).min()
    errors, most_mv = np.maximum(errors - 2 * count_mv, 0), max(_SPIKE_MV, 100 * count_mv)
    totals = (np.where(known, np.minimum(own, most_mv), 0).sum(axis=1).tolist() for own in (errors, sizes))
    shares = zip(names[2:], *totals, known.sum(axis=1).tolist(), strict=True)
    return {name: error / size for name, error, size, count in shares if size and count >= 50}


def limb_leads_agree(recording: Recording) -> bool | None:
    """None unless three of them were recorded at the same time."""
    return max(shares) <= _LIMB_MISFIT if (shares := _limb_misfits(recording).values()) else None


def _limb_leads(recording: Recording) -> str | None:
    if not (wrong := [name for name, share in _limb_misfits(recording).items() if share > _LIMB_MISFIT]):
        return None
    first, second = _identities(recording.leads)[0][:2]
    return (
        f"its limb leads break Einthoven's law: {', '.join(wrong)} cannot be had from {first} and {second}; "
        "check the leads' names, order and gains"
    )
