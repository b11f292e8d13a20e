"""From the channels of a file to a recording: which are ECG, their unit, one rate and one length."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.lead_order import SAMPLES_COMPARED, name_leads
from afplatform.formats.options import ReadOptions, step_mv
from afplatform.formats.units import millivolts_per
from afplatform.leads import standard_name, unique_names
from afplatform.recording import Recording, to_millivolts

BLOCK_SAMPLES = 1 << 20  # bounds the temporary arrays of a long recording
NO_SAMPLES = "it holds no ECG samples; export it again with its waveforms"
WRONG_CHECKSUM = "its samples do not match their checksum; the file may be damaged"
_UNLABELLED = "no channel is labelled as an ECG lead; those of unknown kind were taken as ECG"

_SAYS_ECG = re.compile(r"ecg|ekg|electrocardio|心[电電]|심전도|экг|^(?!.*(eeg|emg|eog)).*lead")
# Words that settle it even beside "ECG", as in "ECG heart rate".
_ABOUT_ECG = re.compile(
    r"\b(hr|hrv|rr|rri|bpm|st|qt|qrs|peaks?|beats?|off|marker|marks?|events?|flags?|id|no|num|number)\b"
    r"|rate\b|resp|quality|status|annot|imped|label|file|name|path|date|time"
    r"|class|diagnos"
)
_OTHER_SIGNAL = re.compile(
    r"eeg|eog|emg|pleth|ppg|spo2|sao2|co2|pulse|press|temp|flow|thora|abdo|snor|accel|gyro|sound|batter"
    r"|\b(rsp|skt|eda|gsr)(\d+[a-z]?)?\b"
    r"|\b(abp|art|bp|nibp|nbp|pap|cvp|icp|lap|rap|uap|pcg|scg|eda|gsr|bvp|acc|pos|position|chin|leg|light)\b"
)
_SCALP_SITE = re.compile(r"(fp|af|f|fc|ft|c|cp|t|tp|p|po|o)(\d\d?|z)\b")
_AMBIGUOUS = re.compile(r"[xyz]|d[123]")
_NUMBERED = re.compile(r"([a-z]{1,2})[ _]?(\d{1,3})")
_INVERTED_AVR = re.compile(r"(?<!\w)-\s*avr$", re.IGNORECASE)

Kind = Literal["ecg", "other", "unknown"]


@dataclass(frozen=True, eq=False)
class Channel:
    """``value in unit = (counts - baseline) / gain``; the lowest value of the type marks a missing sample.

    ``fs`` is None and ``unit`` is empty where the file does not give them.
    """

    label: str
    counts: np.ndarray
    fs: float | None
    gain: float
    unit: str
    baseline: float = 0.0


def missing_value(counts: np.ndarray) -> int:
    return -(1 << (8 * counts.itemsize - 1))


def as_counts(values: np.ndarray, missing: np.ndarray | None = None) -> np.ndarray:
    """Whole numbers in the narrowest type whose lowest value stays free to mark the ``missing`` ones."""
    present = values if missing is None else values[~missing]
    low, high = (present.min(), present.max()) if present.size else (0, 0)
    if not (low > -(2**31) and high < 2**31):
        raise FormatError("its samples do not fit in 32 bits, so it is probably damaged; export it again")
    dtype = np.int16 if low > -(2**15) and high < 2**15 else np.int32
    if missing is None:
        return values.astype(dtype, copy=False)
    counts = np.full(values.shape, np.iinfo(dtype).min, dtype)
    counts[~missing] = present
    return counts


def quantise(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Counts and gain for decimal numbers: the coarsest decimal step that loses nothing, or 9 digits."""
    starts = range(0, len(values), BLOCK_SAMPLES)
    blocks = [values[start : start + BLOCK_SAMPLES] for start in starts]
    largest = max((float(np.abs(block[np.isfinite(block)]).max(initial=0)) for block in blocks), default=0)
    if largest >= 2**31 - 1:
        raise FormatError("its samples are too large to be an ECG in any unit; check what was exported")
    gain = 1.0
    for block in blocks:
        finite = block[np.isfinite(block)]
        while gain < 1e15 and largest * gain * 10 < 2**31 - 1:
            if np.abs(np.rint(finite * gain) / gain - finite).max(initial=0) <= 1e-13 * largest:
                break
            gain *= 10
    counts = np.empty(len(values), np.int16 if largest * gain < 2**15 - 1 else np.int32)
    for start, block in zip(starts, blocks, strict=True):
        scaled = np.where(np.isfinite(block), np.rint(block * gain), missing_value(counts))
        counts[start : start + BLOCK_SAMPLES] = scaled
    return counts, gain


def gain_of(step: float) -> float:
    """Counts per unit, from units per count."""
    if not 1e-30 < abs(step) < 1e30:
        raise FormatError("its amplitude scale is zero or not a number; export it again")
    return 1 / step


@lru_cache(maxsize=1024)
def kind_of(label: str) -> Kind:
    """Whether a label names an ECG lead, names something else, or tells nothing."""
    words = re.sub(r"[\W_]+", " ", label[:200].lower()).strip()
    if standard_name(_INVERTED_AVR.sub("aVR", label)):
        return "ecg"
    if _ABOUT_ECG.search(words):
        return "other"
    if _SAYS_ECG.search(words):
        return "ecg"
    return "other" if _OTHER_SIGNAL.search(words) or _SCALP_SITE.match(words) else "unknown"


def _without_numbering(labels: Sequence[str]) -> list[str]:
    """CH5 and V1 are leads, but not among ``ch1`` to ``ch8``, or R's ``V1`` to ``V12``: those become empty."""
    found = [_NUMBERED.fullmatch(label.strip().lower()) for label in labels]
    leads = [own for own, label in zip(found, labels, strict=True) if standard_name(label)]
    if not (leads and all(leads)):
        return list(labels)
    stems = {own[1] for own in leads if own}
    series = [own for own in found if own and own[1] in stems]
    if all(standard_name(own[0]) for own in series):
        return list(labels)
    return ["" if own in series else label for own, label in zip(found, labels, strict=True)]


def kinds_of(labels: Sequence[str], units: Sequence[str]) -> list[Kind]:
    """As ``kind_of``, for the channels of one file."""
    limits.check_channels(len(labels))
    labels = _without_numbering(labels)
    kinds: list[Kind] = [
        "other" if unit and millivolts_per(unit) is None else kind_of(label)
        for label, unit in zip(labels, units, strict=True)
    ]
    if "other" in kinds:  # beside other sensors, X is as likely an accelerometer as a Frank lead
        bare = [_AMBIGUOUS.fullmatch(label.strip().lower()) for label in labels]
        kinds = ["unknown" if b and kind == "ecg" else kind for b, kind in zip(bare, kinds, strict=True)]
    return kinds


def select_ecg(labels: Sequence[str], units: Sequence[str]) -> tuple[list[int], list[str]]:
    """Indices of the ECG channels, and warnings. Unknown labels count only where none says ECG."""
    kinds = kinds_of(labels, units)
    ecg = [index for index, kind in enumerate(kinds) if kind == "ecg"]
    unknown = [index for index, kind in enumerate(kinds) if kind == "unknown"]
    if ecg:
        return ecg, [f"{len(unknown)} channel(s) whose labels name no ECG lead were left out"] * bool(unknown)
    if unknown:
        return unknown, [_UNLABELLED]
    if any(kind_of(label) == "ecg" for label in labels):
        raise FormatError(
            "its ECG channels are in a unit other than V, mV, uV or nV; export them as voltages"
        )
    raise FormatError("it has no ECG channel; export the ECG leads")


def assemble(
    channels: Sequence[Channel],
    options: ReadOptions,
    *,
    warnings: Sequence[str] = (),
    usual_leads: Sequence[str] = (),
    **fields: Any,
) -> Recording:
    """One recording from ECG channels; ``fields`` are the recording's format and demographics.

    ``usual_leads`` is the order in which a format that names no leads has them.
    """
    limits.check_channels(len(channels))
    notes = list(warnings)
    channels = [channel for channel in channels if channel.counts.size]
    if not channels:
        raise FormatError(NO_SAMPLES)
    fields["file_units"] = tuple({channel.unit or options.units or "" for channel in channels})
    labels = _without_numbering([channel.label for channel in channels])
    channels = [
        _in_millivolts(c if c.label == label else replace(c, label=label), options)
        for c, label in zip(channels, labels, strict=True)
    ]
    if (options.names or len(channels) > 1) and not any(standard_name(c.label) for c in channels):
        names, remarks = name_leads(_excerpt(channels), options.names, usual_leads)
        named = [replace(c, label=name, unit="mV") for c, name in zip(channels, names, strict=False)]
        channels = [_in_millivolts(channel, options) for channel in named] or channels  # for -aVR
        notes = [note for note in notes if not (named and note == _UNLABELLED)] + remarks
    rates = [rate_of(channel, options) for channel in channels]
    fs = max(Counter(rates).items(), key=lambda item: item[::-1])[0]
    lengths = [len(channel.counts) * (fs / rate) for channel, rate in zip(channels, rates, strict=True)]
    limits.check_samples(max(lengths) * len(channels), sum(len(channel.counts) for channel in channels))
    if len(set(rates)) > 1:
        notes.append(f"its leads differ in rate; those not at {fs:g} Hz were resampled to it")
    rows = [_resample(channel.counts, rate / fs) for channel, rate in zip(channels, rates, strict=True)]
    return Recording(
        counts=_stack(rows),
        gain=np.array([channel.gain for channel in channels], float),
        baseline=np.array([channel.baseline for channel in channels], float),
        leads=unique_names(channel.label for channel in channels),
        fs=fs,
        warnings=tuple(dict.fromkeys(notes)),
        **fields,
    )


def with_gaps(counts: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
    """Each sample at its position, if there are positions, and missing ones between."""
    if positions is None:
        return counts
    placed = np.full(positions[-1] + 1, missing_value(counts), counts.dtype)
    placed[positions] = counts
    return placed


def unused_rate(fs: float | None, options: ReadOptions) -> list[str]:
    if fs and options.fs and abs(fs / options.fs - 1) > 0.01:
        return [f"it gives its own rate, {fs:g} Hz, so --fs does not apply to it"]
    return []


def _excerpt(channels: Sequence[Channel]) -> np.ndarray:
    length = min(len(channel.counts) for channel in channels)
    span = slice(0, length, length // SAMPLES_COMPARED + 1)
    return np.array([to_millivolts(c.counts[span], c.gain, c.baseline) for c in channels])


def require_scale(fs: float | None, units: Sequence[str], options: ReadOptions) -> None:
    """Ask for both at once, where ``assemble`` would ask for one after the other."""
    if not (fs or options.fs or options.units or all(units)):
        raise FormatError(
            "it gives neither its sampling rate nor its unit; pass --fs and --units (V, mV or uV)"
        )


def _in_millivolts(channel: Channel, options: ReadOptions) -> Channel:
    unit = channel.unit or options.units
    if not unit:
        raise FormatError("it does not give the unit of its samples; pass --units (V, mV or uV)")
    size = millivolts_per(unit) if channel.unit else step_mv(unit)
    if size is None:
        raise FormatError("its samples are in a unit other than V, mV, uV or nV; export them as voltages")
    if not (1e-30 < abs(channel.gain) < 1e30 and abs(channel.baseline) < 1e30):
        raise FormatError("its amplitude scale is zero or not a number; export it again")
    label, inverted = _INVERTED_AVR.subn("aVR", channel.label)
    if size == 1 and not inverted:
        return channel
    return replace(channel, label=label, gain=channel.gain / (-size if inverted else size), unit="mV")


def rate_of(channel: Channel, options: ReadOptions) -> float:
    fs = options.fs if channel.fs is None else channel.fs
    if fs is None:
        raise FormatError("it does not give its sampling rate; pass --fs")
    if not 1e-3 <= fs <= 1e6:
        raise FormatError(f"its sampling rate, {fs:g} Hz, cannot be right; export it again")
    return float(f"{fs:.12g}")  # 1 / 0.002 is to equal 500


def _resample(counts: np.ndarray, step: float) -> np.ndarray:
    """Every ``step``-th sample: the mean over a whole step, as WFDB does it, or else interpolated."""
    if step == 1:
        return counts
    result = np.empty(int(len(counts) / step), counts.dtype)
    missing = missing_value(counts)
    for start in range(0, len(result), BLOCK_SAMPLES):
        stop = min(start + BLOCK_SAMPLES, len(result))
        first = int(start * step)
        block = counts[first : int(stop * step) + 2]
        values = np.where(block == missing, np.nan, block)
        if step.is_integer():
            values = values[: (stop - start) * int(step)].reshape(stop - start, -1).mean(axis=1)
        else:
            values = np.interp(np.arange(start, stop) * step - first, np.arange(len(values)), values)
        result[start:stop] = np.where(np.isnan(values), missing, np.rint(values))
    return result


def _stack(rows: Sequence[np.ndarray]) -> np.ndarray:
    if len(rows) == 1:
        return np.require(rows[0], requirements=["C", "W", "A"])[np.newaxis]
    dtype = np.int32 if any(row.itemsize == 4 for row in rows) else np.int16
    counts = np.empty((len(rows), max(map(len, rows))), dtype)
    for target, row in zip(counts, rows, strict=True):
        target[: len(row)] = row
        target[len(row) :] = missing_value(counts)
        if row.itemsize != counts.itemsize:
            target[: len(row)][row == missing_value(row)] = missing_value(counts)
    return counts
