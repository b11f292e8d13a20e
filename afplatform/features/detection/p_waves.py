"""Whether something keeps step with the coming beat, as a P wave does and fibrillation does not."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from afplatform.features.detection.base import MeasuredSet, Measures, spread
from afplatform.features.detection.beat_table import BeatTable
from afplatform.features.detection.measures import mean, median, percentiles, share_over
from afplatform.features.summaries import row_medians

_SPAN_S = (-0.4, -0.05)
_WAVE_S = 0.12
_CLEAR_OF_T_S = 0.36


class PWaves(MeasuredSet):
    """Whether there are P waves: how well a stretch before the QRS complex repeats, at any PR interval."""

    prefix = "p_wave"

    def measure(self, table: BeatTable) -> Measures:
        # Slopes under 15 Hz are where a P wave stands out most from wander, T waves and muscle.
        slope = ndimage.gaussian_filter1d(table.signal, 0.01 * table.fs, order=1) * table.fs
        lags = np.arange(round(_SPAN_S[0] * table.fs), round(_SPAN_S[1] * table.fs))
        chosen = table.typical[1:]
        waves = slope.take(table.peaks[1:][chosen, None] + lags, mode="clip")
        since_s = table.rr_s[chosen, None] + lags / table.fs
        # The T wave of the beat before repeats too, and must not pass for a P wave.
        clear = since_s > np.minimum(_CLEAR_OF_T_S * np.sqrt(median(table.rr_s) / 0.8), 0.42)
        return _best_stretch(table, waves * clear, lags / table.fs, clear)


def _best_stretch(table: BeatTable, waves: np.ndarray, lag_s: np.ndarray, clear: np.ndarray) -> Measures:
    width = round(_WAVE_S * table.fs)
    windows = sliding_window_view(waves, width, axis=1)[:, ::2]
    usable = clear[:, width // 3 :: 2][:, : windows.shape[1]]
    size = np.sqrt((windows**2).sum(axis=2))
    units = np.where((usable & (size > 0))[..., None], windows / size[..., None], 0)
    count = usable.sum(axis=0)
    total = units.sum(axis=0)
    # The mean correlation of all pairs, from the length of their sum.
    coherence = np.where(count >= 3, ((total**2).sum(axis=1) - count) / (count * (count - 1)), np.nan)
    best = np.nan_to_num(coherence * np.sqrt(count), nan=-np.inf).argmax()
    beats = usable[:, best] & np.isfinite(coherence[best])
    own = units[beats, best]
    others = total[best] - own
    each = (own * others).sum(axis=1) / np.sqrt((others**2).sum(axis=1))
    wave = np.cumsum(row_medians(windows[beats, best].T)) / table.fs
    rr_s = table.rr_s[table.typical[1:]][beats]
    centre_s = lag_s[width // 2 :: 2][: len(coherence)]
    return {
        "coherence": coherence[best],
        "evidence": coherence[best] * np.sqrt(count[best] / len(waves)),
        "share_of_beats_with_room": mean(beats),
        "before_r_s": -centre_s[best] if beats.any() else np.nan,
        "earliest_coherent_s": -percentiles(centre_s[coherence > 0.7 * coherence[best]], (0,))[0],
        **{
            f"coherence_{ms}_ms_before": np.interp(-ms / 1000, centre_s, coherence)
            for ms in (120, 160, 200, 250, 300)
        },
        **spread("match", each, (0, 10, 25, 50, 75)),
        "share_matching": share_over(each, 0.8),
        "match_after_long_intervals": median(each[rr_s >= percentiles(rr_s, (70,))]),
        "match_after_short_intervals": median(each[rr_s <= percentiles(rr_s, (30,))]),
        "range_mv": np.ptp(wave),
        "range_share": np.ptp(wave) / table.qrs_mv,
        "slope_mv_per_s": median(size[beats, best]) / np.sqrt(width),
    }
