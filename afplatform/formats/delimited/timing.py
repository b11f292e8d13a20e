"""A sampling rate and gaps from a column of times."""

from typing import NamedTuple

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits

_DAY_S = 86400
_RARE = 0.02
_DRIFT = 2e-4  # of a recorder's clock against its sampler
_PLAUSIBLE_HZ = (20, 50_000)
_SLOWEST_IN_MINUTES = 60 * 50  # samples a minute at 50 Hz
_EPOCH_S = (5.9e8, 5e9)  # the years 1988 to 2128; Polar counts from 2000, and its clock starts at 5.996e8
_UNITS_S = (1, 1e-3, 60, 1e-6, 1e-9, 3600)
_SMALLEST_PACKET = 4
_UNEVEN = "its times are unevenly spaced; resample it, or remove the time column and pass --fs"


class Timing(NamedTuple):
    fs: float | None  # None where the times say nothing of it, and the user does
    positions: np.ndarray | None = None  # each row's sample number, if there is a gap
    error: float = 0.0  # of the rate, as a share of it


def read_times(
    times: np.ndarray, unit_s: float | None, noted_fs: float | None, given_fs: float | None
) -> Timing:
    """``noted_fs`` is a rate that the file states, and ``given_fs`` the user's."""
    if noted_fs and any(_spans(times, noted_fs * size) for size in ([unit_s] if unit_s else _UNITS_S)):
        return Timing(noted_fs)
    positions, rate, error = place_samples(times)
    known = noted_fs or given_fs
    fitting = (size for size in _UNITS_S if known and abs(rate / size / known - 1) < max(error, 0.01))
    sizes = (size for size in (1, 1e-3, 1e-6, 1e-9) if rate / size >= 1)  # a sensor may count from its start
    epochs = (size for size in sizes if is_date(times[0] * size))
    unit_s = unit_s or next(fitting, None) or next(epochs, None) or (1 if _is_hertz(rate, error) else None)
    if unit_s is None:
        if not known:
            raise FormatError("the unit of its time column is unclear; name it, as in time_ms, or pass --fs")
        return Timing(noted_fs, positions)
    if rate / unit_s > 1.01 * _PLAUSIBLE_HZ[1]:
        raise FormatError(f"its times give {rate / unit_s:.0f} Hz, which cannot be right; check their unit")
    if known and abs(rate / unit_s / known - 1) <= error:
        return Timing(known, positions)
    return Timing(round_rate(rate / unit_s, error), positions, error)


def is_date(time_s: float) -> bool:
    return _EPOCH_S[0] < time_s < _EPOCH_S[1]


def _is_hertz(rate: float, error: float) -> bool:
    """Whether so many samples per unit of time can only be per second: 30,000 is also 500 Hz in minutes."""

    def is_multiple(of: float) -> bool:
        return abs(rate - of * round(rate / of)) <= (error + 1e-6) * rate

    if not _PLAUSIBLE_HZ[0] <= rate <= _PLAUSIBLE_HZ[1]:
        return False
    return rate < 0.99 * _SLOWEST_IN_MINUTES or (
        (is_multiple(1000) or is_multiple(1024)) and not is_multiple(60)
    )


def _spans(times: np.ndarray, rate: float) -> bool:
    """Whether the times are those of rows at this rate with no gap, however few digits the last ones have."""
    if len(times) < 2 or not (np.abs(times) < 1e30).all():
        return False
    steps = np.diff(times[-max(len(times) // 10, 50) :])
    slack = np.median(steps[steps > 0]) * rate if (steps == 0).any() and (steps > 0).any() else 0.5
    return bool(np.abs((times - times[0]) * rate - np.arange(len(times))).max() <= slack)


def count_samples(counter: np.ndarray) -> np.ndarray | None:
    """Each row's sample number, from a counter that wraps. None if it skips nothing, or does not count rows."""
    if len(counter) < 2 or not ((counter >= 0) & (counter < 2**53)).all():
        return None
    steps = np.maximum(np.diff(counter) % (counter.max() + 1), 1).astype(np.int64)
    if not 0 < np.mean(steps > 1) < 0.1:
        return None
    limits.check_samples(steps.sum(dtype=float), len(counter))
    return np.concatenate([[0], np.cumsum(steps)])


def unwrap_midnight(times_s: np.ndarray) -> np.ndarray:
    for index in np.flatnonzero(np.diff(times_s) < -0.9 * _DAY_S)[:100]:
        times_s[index + 1 :] += _DAY_S
    return times_s


def place_samples(times: np.ndarray) -> tuple[np.ndarray | None, float, float]:
    """Each row's sample number (None if there is no gap), samples per unit of time, and their error.

    A long step is a gap, or else the rounding of times that are written with too few digits.
    """
    stamped = np.flatnonzero(~np.isnan(times))
    if 2 < len(stamped) <= len(times) / _SMALLEST_PACKET:  # only one row of each packet has a time
        times = np.repeat(times[stamped], np.diff(stamped[1:], prepend=0, append=len(times)))
    if len(times) < 2 or not (np.abs(times) < 1e30).all():
        raise FormatError("its time column has empty cells or a single row; complete it or remove it")
    steps = np.diff(times)
    if (steps < 0).any() or not times[-1] - times[0] > 1e-12:
        raise FormatError("its times do not rise from row to row; sort the rows, or keep one ECG per file")
    starts = np.flatnonzero(steps) + 1
    if len(starts) < len(times) / _SMALLEST_PACKET + 1 < len(times) - 1:
        return _place_packets(times, starts)
    thresholds = [1.5 * np.median(steps), 3 * np.median(steps[steps > 0])]
    if np.mean(steps > thresholds[0]) > _RARE:
        thresholds.reverse()
    for threshold in thresholds:
        gaps = steps > threshold
        step = steps[~gaps].mean() if not gaps.all() else 0
        if not step > 1e-15:
            continue
        strides = np.where(gaps, np.rint(steps / step), 1)
        limits.check_samples(strides.sum(), len(times))
        positions = np.concatenate([[0], np.cumsum(strides, dtype=np.int64)])
        rate = positions[-1] / (times[-1] - times[0])
        error = float(np.abs((times - times[0]) * rate - positions).max())
        if error <= 1.5 + threshold * rate / 3 + _DRIFT * positions[-1]:
            return positions if gaps.any() else None, float(rate), float((2 * error + 1e-6) / positions[-1])
    raise FormatError(_UNEVEN)


def _place_packets(times: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray | None, float, float]:
    """As ``place_samples``, where the rows of a packet share its time. The first and last may be partial.

    A packet may be late. Only a delay that is never made up for is a loss.
    """
    if len(starts) < 2:
        raise FormatError("its time column has too few different times; remove it and pass --fs")
    stamps, sizes = times[starts] - times[starts[0]], np.diff(starts)
    packet = float(np.median(sizes))
    delays = stamps / _rough_period(stamps, starts) - starts
    kept = np.minimum.accumulate(delays[::-1])[::-1]
    lasting = np.diff(kept)
    lost = np.rint(lasting / packet) * packet if np.ptp(sizes) == 0 else np.rint(lasting)
    jitter = np.quantile(delays - kept, 0.95)
    lost[lasting < max(packet / 2, 1.5 * jitter)] = 0
    limits.check_samples(len(times) + lost.sum(), len(times))
    strides = np.ones(len(times), np.int64)
    strides[starts[1:]] += lost.astype(np.int64)
    positions = np.cumsum(strides) - 1
    first = positions[starts] - starts[0]
    period, offset = np.polyfit(first, stamps, 1)
    misses = (stamps - offset) / period - first
    if np.quantile(np.abs(misses), 0.9) > 2 * packet + min(jitter, 20 * packet) + _DRIFT * positions[-1]:
        raise FormatError(_UNEVEN)
    # Four standard errors of the slope; and a few stamps, which any line fits, may be a sample off.
    error = max(4 * misses.std() / first.std() / len(first) ** 0.5, 1 / first[-1])
    return positions if lost.any() else None, float(1 / period), float(error)


def _rough_period(stamps: np.ndarray, starts: np.ndarray) -> float:
    """The time per sample: over the steps without a loss if those stand out, or else over long stretches."""
    steps, sizes = np.diff(stamps), np.diff(starts)
    usual = np.abs(steps / sizes / np.quantile(steps / sizes, 0.5, method="lower") - 1) < 0.2
    if usual.mean() > 0.7:
        return float(steps[usual].sum() / sizes[usual].sum())
    lag = len(stamps) // 10 + 1
    return float(np.median((stamps[lag:] - stamps[:-lag]) / (starts[lag:] - starts[:-lag])))


def round_rate(fs: float, relative_error: float) -> float:
    """The roundest rate that the times allow: 360 Hz for 359.9986."""
    for digits in range(6):
        if round(fs, digits) and abs(round(fs, digits) - fs) <= relative_error * fs:
            return round(fs, digits)
    return fs
