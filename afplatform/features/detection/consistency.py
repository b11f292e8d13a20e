"""How closely P wave, QRS complex and T wave repeat from beat to beat."""

import numpy as np

from afplatform.features.detection.base import MeasuredSet, Measures, prefixed, spread
from afplatform.features.detection.beat_table import P_WAVE_S, T_WAVE_S, BeatTable, detrended
from afplatform.features.detection.measures import correlation, mean, median, rms


class Consistency(MeasuredSet):
    """How closely P wave, QRS complex and T wave repeat from beat to beat."""

    prefix = "consistency"

    def measure(self, table: BeatTable) -> Measures:
        rr_before_s = table.leading(table.rr_s)
        # After a short interval the P wave's place is taken by the T wave before it.
        unhurried = table.typical & (rr_before_s >= median(table.rr_s))
        size = table.qrs_size[table.typical]
        return {
            "share_typical": mean(table.typical),
            "share_trusted_intervals": mean(table.trusted),
            **spread("qrs_correlation", table.qrs_correlation, (0, 10, 25, 50, 90)),
            **spread("qrs_size", table.qrs_size, (0, 10, 90, 100)),
            "qrs_size_change": median(np.abs(np.diff(size))),
            "qrs_size_with_rr": correlation(size, rr_before_s[table.typical]),
            **prefixed("p", _wave(table, P_WAVE_S, table.typical)),
            **prefixed("p_unhurried", _wave(table, P_WAVE_S, unhurried)),
            **prefixed("p_late", _wave(table, (-0.2, -0.06), table.typical)),
            **prefixed("p_early", _wave(table, (-0.42, -0.2), unhurried)),
            **prefixed("t", _wave(table, T_WAVE_S, table.typical)),
        }


def _wave(table: BeatTable, span_s: tuple[float, float], chosen: np.ndarray) -> Measures:
    """Beats are compared in pairs: a template would flatter a short strip, being made of so few."""
    waves = detrended(table.beats[chosen, table.span(*span_s)][:256])
    products = waves @ waves.T / waves.shape[1]
    size_mv = np.sqrt(np.diag(products))
    pairs = products / np.outer(size_mv, size_mv)
    np.fill_diagonal(pairs, 0)
    upper = np.triu_indices(len(waves), 1)
    common_mv = np.sqrt(np.maximum(median(products[upper]), 0))
    return {
        **spread("pair_correlation", pairs[upper], (25, 50, 90)),
        **spread("beat_correlation", pairs.sum(axis=1) / (len(waves) - 1), (0, 10)),
        "successive_correlation": median(np.diag(pairs, 1)),
        "common_mv": common_mv,
        "common_share": common_mv / table.qrs_mv,
        "varying_mv": np.sqrt(np.maximum(median(size_mv) ** 2 - common_mv**2, 0)),
        "size_variation": rms(size_mv - mean(size_mv)) / mean(size_mv),
    }
