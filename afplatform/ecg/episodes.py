"""From the probability of AF in consecutive cells of a record to the cells and beats that are in AF."""

import numpy as np
from scipy.special import logit

_NEUTRAL = 0.3
"""Under a half, since models learn from data in which AF is rare, and AF with ectopy splits their vote."""
_SUREST = 0.99
"""No window is trusted beyond this, so that one confident mistake cannot outweigh its neighbours."""
_CHANGE_COST = 3.0
"""In log odds. An episode pays twice, so it takes two cells at the least."""
_SURROUNDINGS_S, _REACH_S, _DOUBT_S = 30.0, 10.0, 3.0
_STEADY = 0.04  # the standard deviation of log intervals in a steady rhythm


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """(start, stop) of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def in_af(p_af: np.ndarray, neutral: float = _NEUTRAL, change_cost: float = _CHANGE_COST) -> np.ndarray:
    """The likeliest sequence of two states when each change has a cost (Viterbi).

    A cell of NaN is evidence for neither state and is never in AF, but the rhythm is presumed to last across it.
    """
    evidence = np.nan_to_num(np.clip(logit(p_af) - logit(neutral), -logit(_SUREST), logit(_SUREST)))
    # With two states, one number per cell is enough: by how much the best sequence that ends in AF leads.
    leads, lead = [], 0.0
    for value in evidence.tolist():
        lead = min(max(lead, -change_cost), change_cost) + value
        leads.append(lead)
    states, state = np.empty(len(leads), bool), lead > 0
    for cell in reversed(range(len(leads))):
        if abs(leads[cell]) > change_cost:
            state = leads[cell] > 0
        states[cell] = state
    return states & ~np.isnan(p_af)


def change_at_beat(
    beats_s: np.ndarray, edge_s: float, earliest_s: float, latest_s: float, *, onset: bool
) -> float:
    """The beat near ``edge_s`` at which the intervals change into those of AF, or out of them.

    In AF an interval is drawn afresh around the episode's mean. Outside it, most resemble their neighbour or
    another interval there. The rhythm on each side lasts until ``earliest_s`` or ``latest_s``.
    """
    low, high = max(earliest_s, edge_s - _SURROUNDINGS_S), min(latest_s, edge_s + _SURROUNDINGS_S)
    near = beats_s[np.searchsorted(beats_s, low) : np.searchsorted(beats_s, high)]
    # Run time so that AF comes second. Each change keeps to its half of the way to the next.
    sign, limits = 1 if onset else -1, ((earliest_s + edge_s) / 2, (edge_s + latest_s) / 2)
    near = near[::sign]
    after_s, x = sign * (near - edge_s), np.log(np.abs(np.diff(near)))
    allowed = (np.abs(after_s) <= _REACH_S) & (limits[0] < near) & (near < limits[1])
    before, within = after_s[1:] < 0, after_s[:-1] >= 0
    if not allowed.any() or min(before.sum(), within.sum()) < 3:
        return edge_s
    previous, usual = np.append(x[0], x[:-1]), np.median(x[before])
    recurring = _normal(x[:, None], x[before], _STEADY)
    recurring[before, np.arange(before.sum())] = 0  # an interval is no evidence for itself
    outside = (
        0.2 * _normal(x, previous, _STEADY) + 0.65 * recurring.mean(axis=1) + 0.15 * _normal(x, usual, 0.35)
    )
    inside = 0.95 * _normal(x, x[within].mean(), max(x[within].std(), 0.1)) + 0.05 * _normal(x, usual, 0.35)
    score = (
        np.append(0, np.cumsum(np.log((outside + 1e-9) / (inside + 1e-9)))) - (after_s / _DOUBT_S) ** 2 / 2
    )
    return float(near[np.where(allowed, score, -np.inf).argmax()])


def _normal(x: np.ndarray, centre: np.ndarray | float, spread: float) -> np.ndarray:
    return np.exp(-0.5 * ((x - centre) / spread) ** 2) / spread
