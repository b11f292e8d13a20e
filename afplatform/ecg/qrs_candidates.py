"""The front end of R-peak detection: every burst of slope that could be a QRS complex."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import signal as sps

from afplatform.ecg.cleaning import zero_phase

_WORKING_FS_HZ = 120.0
_SPIKE_S = 0.005
_BAND_HZ = (5.0, 26.0)
_INTEGRATION_S = 0.1
_SEPARATION_S = 0.1
_SHOULDER = 0.4  # of the summit beside it
_ROUNDING = 1e-6  # of the signal's range
_BLOCK = 1024  # samples that are worked on while they are in the processor's cache


class Candidates(NamedTuple):
    """Peaks of the slope envelope. Amplitudes are in units of the signal's range."""

    fs: float
    step: int  # recorded samples to each sample of the arrays below
    signal: np.ndarray
    band: np.ndarray
    envelope: np.ndarray
    sample: np.ndarray
    height: np.ndarray
    sharp: np.ndarray  # the same from curvature, which P and T waves lack


# Loops run over slices from index 0: an index that might be negative keeps numba from vectorising them.


@njit(inline="always")
def _despiked(earlier: float, before: float, here: float, after: float, later: float) -> float:
    median = max(min(before, after), min(max(before, after), here))
    return median if abs(here - median) > 2 * (abs(before - earlier) + abs(after - later)) else here


@njit(cache=True, nogil=True, error_model="numpy")
def _condense(x: np.ndarray, step: int, reach: int, offset: float, span: float) -> np.ndarray:
    """Means of ``step`` samples, less spikes: up to ``reach`` wide and, unlike R, without flanks."""
    out, cleaned, last = np.empty(len(x) // step), np.empty(_BLOCK * step), len(x) - 1
    mirrored = np.empty(_BLOCK * step + 4 * reach)
    for first in range(0, len(out), _BLOCK):
        means = out[first : first + _BLOCK]
        start, stop = first * step - 2 * reach, (first + len(means)) * step + 2 * reach
        if start >= 0 and stop <= len(x):
            near = x[start:stop]
        else:
            near = mirrored
            for j in range(start, stop):
                near[j - start] = x[last - abs(last - abs(j))]
        before, here, after, later = near[reach:], near[2 * reach :], near[3 * reach :], near[4 * reach :]
        for j in range(len(means) * step):
            cleaned[j] = _despiked(near[j], before[j], here[j], after[j], later[j]) - offset
        if step > 1:
            for i in range(len(means)):
                total = 0.0
                for j in range(i * step, (i + 1) * step):
                    total += cleaned[np.uint64(j)]
                cleaned[i] = total
        for i in range(len(means)):
            means[i] = cleaned[i] / (span * step)
    return out


@njit(cache=True, nogil=True)
def _slope_envelope(band: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted root mean square of the slope around each sample."""
    half = len(weights) // 2
    out, power = np.empty(len(band), np.float32), np.empty(_BLOCK + 2 * half, np.float32)
    for first in range(0, len(band), _BLOCK):
        start, stop = max(1, first - half), min(len(band) - 1, first + _BLOCK + half)
        before, after, inside = band[start - 1 :], band[start + 1 :], power[start - first + half :]
        power[:] = 0
        for i in range(stop - start):
            inside[i] = (after[i] - before[i]) ** 2
        total = out[first : first + _BLOCK]
        total[:] = 0
        for k in range(0, len(weights) - 3, 4):
            a, b, c, d = power[k:], power[k + 1 :], power[k + 2 :], power[k + 3 :]
            wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for i in range(len(total)):
                total[i] = total[i] + wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
        for k in range(len(weights) // 4 * 4, len(weights)):
            shifted, weight = power[k:], weights[k]
            for i in range(len(total)):
                total[i] += weight * shifted[i]
        for i in range(len(total)):
            total[i] = np.sqrt(total[i])
    return out


@njit(inline="always")
def _curvature(band: np.ndarray, i: int, reach: int) -> float:
    total = 0.0
    for k in range(max(1, i - 2 * reach // 3), min(len(band) - 1, i + 2 * reach // 3 + 1)):
        total += (band[np.uint64(k - 1)] - 2 * band[np.uint64(k)] + band[np.uint64(k + 1)]) ** 2
    return np.sqrt(total)


@njit(cache=True, nogil=True)
def _summits(envelope: np.ndarray, band: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Samples that top all within ``reach``, and the root sum of squared curvature around each."""
    n = len(envelope)
    index, sharp = np.empty(n // reach + 1, np.int64), np.empty(n // reach + 1)
    count = i = 0
    while i < n:
        while i + 1 < n and envelope[np.uint64(i + 1)] > envelope[np.uint64(i)]:
            i += 1
        j, stop, height = i + 1, min(n, i + reach + 1), envelope[np.uint64(i)]
        while j < stop and envelope[np.uint64(j)] <= height:
            j += 1
        if j == stop:
            k = i - 1
            while k >= max(0, i - reach) and envelope[np.uint64(k)] <= height:
                k -= 1
            if k < max(0, i - reach) and height > _ROUNDING:
                index[count] = i
                count += 1
        i = j
    for k in range(count):
        sharp[k] = _curvature(band, index[k], reach)
    return index[:count], sharp[:count]


@njit(cache=True, nogil=True)
def _with_shoulders(
    envelope: np.ndarray, band: np.ndarray, summits: np.ndarray, sharp: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    room = 2 * len(summits)
    index, curvature, added = np.empty(room, np.int64), np.empty(room), np.zeros(room, np.bool_)
    count = 0
    for n, summit in enumerate(summits):
        for i in range(max(summits[n - 1] + reach if n else 1, summit - 2 * reach), summit - reach):
            if envelope[i] > envelope[i + 1] and envelope[i] > max(
                envelope[i - 1], _SHOULDER * envelope[summit]
            ):
                index[count], curvature[count], added[count] = i, _curvature(band, i, reach), True
                count += 1
                break
        index[count], curvature[count] = summit, sharp[n]
        count += 1
    return index[:count], curvature[:count], added[:count]


@lru_cache(maxsize=32)
def _design(fs: float) -> tuple[np.ndarray, np.ndarray]:
    sections = sps.butter(2, (_BAND_HZ[0], min(_BAND_HZ[1], 0.45 * fs)), "bandpass", fs=fs, output="sos")
    weights = sps.windows.hann(2 * round(_INTEGRATION_S * fs) + 1)[1:-1]
    return sections, (weights / weights.sum()).astype(np.float32)


def find_candidates(signal: np.ndarray, fs: float, extent: tuple[float, float] | None = None) -> Candidates:
    """Band-pass, differentiate, square and integrate a finite signal that is not constant.

    ``extent`` is its lowest and its highest value, for a caller that has them.
    """
    step = max(1, int(fs / _WORKING_FS_HZ))
    lowest, highest = extent or (signal.min(), signal.max())
    condensed = _condense(signal, step, round(_SPIKE_S * fs), lowest, highest - lowest)
    fs /= step
    sections, weights = _design(fs)
    band = zero_phase(sections, condensed, round(fs / 2), odd=True)
    envelope = _slope_envelope(band, weights)
    index, sharp = _summits(envelope, band, round(_SEPARATION_S * fs))
    return Candidates(fs, step, condensed, band, envelope, index, envelope[index].astype(np.float64), sharp)


def with_shoulders(found: Candidates) -> tuple[Candidates, np.ndarray]:
    """Add the lesser peaks that the rise to a candidate hides, as a T wave can its complex; and say which."""
    reach = round(_SEPARATION_S * found.fs)
    index, sharp, added = _with_shoulders(found.envelope, found.band, found.sample, found.sharp, reach)
    return found._replace(sample=index, height=found.envelope[index].astype(np.float64), sharp=sharp), added


def mean_frequency_hz(found: Candidates) -> np.ndarray:
    """About the frequency of a sine with each candidate's ratio of curvature to slope, whatever its height."""
    summed = 2 * (2 * round(_SEPARATION_S * found.fs) // 3) + 1
    return found.sharp / found.height * (found.fs / np.pi / summed**0.5)
