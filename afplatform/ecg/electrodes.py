"""Whether the limb electrodes look swapped.

Exchanging electrodes among the arms and the left leg only turns or mirrors the frontal plane. So each exchange
is undone in turn, and a small linear model says which of the six results looks most like an ECG.
"""

from collections.abc import Mapping

import numpy as np

from afplatform.ecg.artefacts import Artefacts
from afplatform.leads import derivation

SWAPS = {
    "": (0, 1, 2),
    "left arm and right arm": (1, 0, 2),
    "right arm and left leg": (2, 1, 0),
    "left arm and left leg": (0, 2, 1),
    "all three, clockwise": (1, 2, 0),
    "all three, anticlockwise": (2, 0, 1),
}
"""The limb on which the electrodes for the right arm (0), the left arm (1) and the left leg (2) lie."""

CHEST_LEADS = ("V1", "V2", "V5", "V6")
# fmt: off
_WITH_CHEST = np.array([
    0.65, 1.75, 0.87, -2.62, -0.85, 0.72, 1.09, 1.37, 0.82, 1.68, 0.72, -1.77, -0.98, 1.5,
    -0.32, 1.25, 1.1, 0.38, -1.53, -0.02, 2.06, 0.54, 0.49, 1.09, 1.51, -1.04, 1.18,
])
# fmt: on
_LIMBS_ALONE = np.array([1.2, 3.15, 2.52, -1.57, -0.13, 1.76, 0.68, 1.9, 1.68, -0.03, 0.67])
"""The weights of ``undone_swaps``, which ``python -m benchmarks.quality DATA --fit`` prints."""

_LEAST_LOG_ODDS = 4.0
_BETWEEN_THE_LEGS = {
    "II": "right arm and right leg",
    "III": "left arm and right leg",
    "I": "both arms and both legs",
}
_TIMES_S = np.arange(-0.26, 0.4, 0.01)
_P, _QRS, _T = slice(0, 19), slice(20, 33), slice(38, None)


def swapped(i: np.ndarray, ii: np.ndarray, limbs: tuple[int, ...]) -> np.ndarray:
    """Leads I and II as they are recorded with the electrodes on these limbs."""
    right_arm, left_arm, left_leg = ((0 * i, i, ii)[limb] for limb in limbs)
    return np.array([left_arm - right_arm, left_leg - right_arm])


def median_beats(leads: Mapping[str, Artefacts], fs: float) -> np.ndarray | None:
    """Of I and II, and then of ``CHEST_LEADS`` if all are there. None without two limb leads and three beats."""
    sums = [derivation(name, list(leads)) for name in ("I", "II")]
    if sums[0] is None or sums[1] is None:
        return None
    sums += [{name: 1.0} for name in CHEST_LEADS if leads.keys() >= {*CHEST_LEADS}]
    clearest = max((leads[name] for name in sums[0] | sums[1]), key=lambda lead: lead.qrs_mv)
    at = clearest.beats[:, None] + np.rint(_TIMES_S * fs).astype(int)
    at = at[(at[:, 0] >= 0) & (at[:, -1] < len(clearest.signal))]
    if len(at) < 3:
        return None
    beats = np.array([sum(w * leads[name].signal[at] for name, w in own.items()) for own in sums if own])
    return np.median(beats - np.median(beats, axis=2, keepdims=True), axis=1)


def undone_swaps(beats: np.ndarray) -> np.ndarray:
    """The model's inputs for these ``median_beats``: a row for each of ``SWAPS``, had that one been made.

    They say where P, QRS and T point in the frontal plane, and where the chest leads seem to look from.
    """
    i, ii = np.stack([swapped(beats[0], beats[1], tuple(np.argsort(limbs))) for limbs in SWAPS.values()], 1)
    frontal = i + 1j * (2 * ii - i) / np.sqrt(3)
    p, qrs, t = frontal[:, _P], frontal[:, _QRS], frontal[:, _T]
    p = p - np.linspace(p[:, :2].mean(axis=1), p[:, -2:].mean(axis=1), p.shape[1], axis=1)
    # Each with the size, in its unit, under which its direction means little.
    vectors = [
        (np.mean(wave * abs(wave), axis=1) / (np.mean(abs(wave), axis=1) + 1e-9), mv)
        for wave, mv in ((p, 0.03), (qrs, 0.1), (t, 0.1))
    ]
    for lead in beats[2:]:
        for part in _QRS, _T:
            size = np.linalg.norm(frontal[:, part], axis=1) * np.linalg.norm(lead[part]) + 1e-9
            vectors.append((frontal[:, part] @ lead[part] / size, 0.3))
    units = np.column_stack([vector / (abs(vector) + small) for vector, small in vectors])
    terms = np.hstack([units, units[:, :2] ** 2])
    turning = np.sum(qrs[:, :-1].conj() * qrs[:, 1:], axis=1).imag / (np.sum(abs(qrs) ** 2, axis=1) + 1e-9)
    return np.column_stack([terms.real, terms.imag, turning])


def likely_swap(leads: Mapping[str, Artefacts], fs: float) -> str:
    """The electrodes that look swapped, or empty text. ``leads`` are those that can be read."""
    if (beats := median_beats(leads, fs)) is None:
        return ""
    # Both legs are at nearly one potential, so a lead that is taken between them shows next to nothing.
    sizes = dict(zip(("I", "II", "III"), np.ptp([*beats[:2], beats[1] - beats[0]], axis=1), strict=True))
    least, middle, _ = sorted(sizes, key=sizes.__getitem__)
    if sizes[least] < min(0.05, 0.1 * sizes[middle]):
        return _BETWEEN_THE_LEGS[least]
    scores = undone_swaps(beats) @ (_WITH_CHEST if len(beats) > 2 else _LIMBS_ALONE)
    return list(SWAPS)[scores.argmax()] if scores.max() - scores[0] > _LEAST_LOG_ODDS else ""
