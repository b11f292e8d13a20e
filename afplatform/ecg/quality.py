"""Whether a record is fit to be read: the faults of each lead, and a verdict on the whole.

``artefacts`` measures; the limits, and the rules that lead from them to a verdict, are here.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from afplatform.ecg.artefacts import Artefacts, measure_artefacts
from afplatform.ecg.electrodes import likely_swap
from afplatform.errors import UsageError
from afplatform.leads import LIMB_LEADS
from afplatform.messages import join_notes
from afplatform.recording import ArraySignals, Signals

VERSION = 2
"""Raise it whenever a verdict or a note may change: caches depend on it."""

UNACCEPTABLE = "unacceptable quality"
FAULTS = ("missing", "flat", "clipped", "no beats", "electrode motion", "muscle noise", "mains", "wandering")

_STRETCH_S = 10.0
SHORTEST_S = 2.0
_LOWEST_FS_HZ = 50.0

# From these sizes on, a fault is named.
_FLAT_MV = 0.025
_WANDER_MV = 1.0
_MAINS_MV = 0.05
_MUSCLE_MV = 0.05
_MOTION_MV = 0.1
_LEAK = 0.025  # what a clean wave adds to each measure of noise, as a share of its size
# Noise above this share of the QRS complex hides the other waves, and a second cannot be read.
_NOISE_PER_QRS = 0.1
# A second is swamped if such noise is large in itself, or the trace leaves the paper.
_SWAMPING_MV = 0.3
_OFF_THE_PAPER_MV = 2.5
_LARGEST_SWING_MV = 12.0
_BEATLESS_MV = 1.0
# Shares of a stretch.
_LOST = 0.8
_MUCH = 0.3


@dataclass(frozen=True)
class LeadQuality:
    """One lead. Sizes are NaN if it has no samples; those of a long record are means over its stretches."""

    faults: tuple[str, ...]  # of FAULTS, in that order
    usable: bool
    unreadable_share: float  # of the time for which it has samples, as are the next two
    flat_share: float
    clipped_share: float
    missing_share: float
    qrs_mv: float  # from trough to peak, as is the next
    wander_mv: float
    mains_mv: float  # amplitude, in the third-worst second of ten, as are the next two
    muscle_mv: float  # RMS
    motion_mv: float  # RMS


@dataclass(frozen=True)
class Quality:
    """The verdict on a record, or on a stretch of one."""

    reason: str
    """Why it is unacceptable; empty if it is not."""
    by_lead: Mapping[str, LeadQuality] = field(default_factory=dict)
    swap: str = ""
    """The limb electrodes that look swapped. Dextrocardia looks the same, so this does not bear on the verdict."""
    acceptable_share: float = 0.0
    """Of the stretches."""

    @property
    def acceptable(self) -> bool:
        return not self.reason

    @property
    def verdict(self) -> str:
        return "acceptable" if self.acceptable else "unacceptable"

    @property
    def problem(self) -> str:
        """How a study or a prediction says that the record is unacceptable; empty if it is not."""
        return "" if self.acceptable else f"{UNACCEPTABLE}: {self.note}"

    @property
    def note(self) -> str:
        """The reason, and then all that was found, which an acceptable record may have too."""
        spoilt = 1 - self.acceptable_share
        partly = (
            f"{max(spoilt, 0.01):.0%} of its length is unacceptable" if self.acceptable and spoilt else ""
        )
        leads = {
            fault: [name for name, own in self.by_lead.items() if fault in own.faults] for fault in FAULTS
        }
        gappy = [name for name in leads["missing"] if self.by_lead[name].missing_share < 1]
        leads["missing"] = [name for name in leads["missing"] if name not in gappy]
        leads = {"partly missing": gappy} | leads
        faults = [f"{fault} in {_listed(names, self.by_lead)}" for fault, names in leads.items() if names]
        return join_notes(
            self.reason,
            partly,
            *faults,
            self.swap and f"limb electrodes look swapped (most likely {self.swap})",
        )


def _listed(names: Sequence[str], among: Mapping[str, object]) -> str:
    return "all leads" if len(names) == len(among) > 2 else ", ".join(names)


@dataclass(frozen=True, eq=False)
class _Seconds:
    """For each second of a lead: whether it has samples, and then whether it is bad, or worse."""

    present: np.ndarray
    unreadable: np.ndarray
    swamped: np.ndarray  # or without any signal

    def share(self, seconds: np.ndarray) -> float:
        return float(own.sum()) / len(own) if len(own := seconds[self.present]) else 1.0


def _grade_lead(name: str, found: Artefacts) -> tuple[LeadQuality, _Seconds]:
    present, missing_share = found.missing <= 0.5, float(found.missing.mean())
    if not present.any() or missing_share > 0.85:  # a printed page has a quarter of each lead
        none = np.zeros_like(present)
        lead = LeadQuality(("missing",), False, 1.0, 0.0, 0.0, missing_share, *[np.nan] * 5)
        return lead, _Seconds(none, none, none)
    clipped, flat = found.clipped > 0.1, found.held > 0.5
    if np.mean((quiet := flat | (found.swing_mv < _FLAT_MV))[present]) >= _LOST:  # less may be a pause
        flat = quiet
    flat &= ~clipped
    limit_mv, beatless = _NOISE_PER_QRS * found.qrs_mv, len(found.beats) < max(1, present.sum() // 3)
    # Broad noise and steep edges have something at the frequency of mains too.
    hum_mv = found.mains_mv * (found.mains_mv > np.maximum(found.muscle_mv, _LEAK * found.swing_mv))
    noise_mv = {
        "electrode motion": (found.motion_mv, _MOTION_MV, limit_mv),
        "muscle noise": (found.muscle_mv, _MUSCLE_MV, limit_mv),
        "mains": (hum_mv, _MAINS_MV, 5 * limit_mv),  # which the eye, or a filter, sees through
    }
    hiding = {fault: (mv > limit) & ~flat & (not beatless) for fault, (mv, _, limit) in noise_mv.items()}
    jumps, adrift = found.swing_mv > _LARGEST_SWING_MV, found.drift_mv > _OFF_THE_PAPER_MV
    swamping = {fault: hiding[fault] & (noise_mv[fault][0] > _SWAMPING_MV) for fault in hiding}
    # Away from the chest, a lead at right angles to the heart's axis may have beats too small to find.
    empty = beatless & (found.swing_mv > (0 if name.startswith("V") else _BEATLESS_MV))
    swamped = np.any([flat, clipped, jumps, adrift, empty, *swamping.values()], axis=0)
    seconds = _Seconds(present, np.any([swamped, *hiding.values()], axis=0) | beatless, swamped)

    # The size that is reached for much of the time, so that a lone ectopic beat does not count.
    rank = int(np.ceil(_MUCH * present.sum() - 1e-9))
    typical = {fault: float(np.sort(mv[present])[-rank]) for fault, (mv, _, _) in noise_mv.items()}
    has: dict[str, bool | np.bool_] = {
        fault: typical[fault] > max(named_mv, _LEAK * found.qrs_mv) or seconds.share(hiding[fault]) >= _MUCH
        for fault, (_, named_mv, _) in noise_mv.items()
    }
    has["electrode motion"] |= jumps[present].any()
    has |= {
        "missing": missing_share > 0.05,
        "flat": flat[present].any(),
        "clipped": found.clipped.any(),
        "no beats": beatless and seconds.share(flat) < _LOST,
        "wandering": found.wander_mv > _WANDER_MV,
    }
    lead = LeadQuality(
        faults=tuple(fault for fault in FAULTS if has[fault]),
        usable=seconds.share(seconds.unreadable) < _MUCH,
        unreadable_share=seconds.share(seconds.unreadable),
        flat_share=seconds.share(flat),
        clipped_share=seconds.share(found.clipped),
        missing_share=missing_share,
        qrs_mv=found.qrs_mv,
        wander_mv=found.wander_mv,
        mains_mv=typical["mains"],
        muscle_mv=typical["muscle noise"],
        motion_mv=typical["electrode motion"],
    )
    return lead, seconds


def _reason(leads: Mapping[str, _Seconds]) -> str:
    if {"I", "II"} <= leads.keys():  # the augmented leads would count a limb electrode's fault again
        leads = {name: own for name, own in leads.items() if name not in LIMB_LEADS[3:]}
    swamped = {name: own.share(own.swamped) for name, own in leads.items()}
    if lost := [name for name, share in swamped.items() if share >= _LOST]:
        return f"no ECG can be read in {_listed(lost, leads)}"
    if len(spoilt := [name for name, share in swamped.items() if share >= _MUCH]) > 1:
        return f"the ECG is lost for much of the time in {_listed(spoilt, leads)}"
    present = np.sum([own.present for own in leads.values()], axis=0)
    unreadable = np.sum([own.unreadable & own.present for own in leads.values()], axis=0)
    if (share := np.mean((2 * unreadable > present) | (present == 0))) > _MUCH:
        which = "the lead" if len(leads) == 1 else "most leads"
        return f"{which} cannot be read for {share:.0%} of the time"
    return ""


def assess_stretch(signals: Signals, start: int, stop: int) -> Quality:
    """The quality of samples ``start:stop``, which are read at once and should last about ten seconds."""
    if signals.fs < _LOWEST_FS_HZ:
        return Quality(f"sampled at {signals.fs:g} Hz, under the {_LOWEST_FS_HZ:g} Hz needed")
    if (duration_s := (stop - start) / signals.fs) < SHORTEST_S:
        return Quality(f"too short to assess: {duration_s:.2f} s, {SHORTEST_S:g} s needed")
    raw = {name: signals.millivolts(i, start, stop) for i, name in enumerate(signals.leads)}
    found = measure_artefacts(raw, signals.fs)
    graded = {name: _grade_lead(name, own) for name, own in found.items()}
    reason = _reason({name: seconds for name, (_, seconds) in graded.items()})
    by_lead = {name: lead for name, (lead, _) in graded.items()}
    sound = {
        name: found[name] for name, lead in by_lead.items() if lead.usable and "missing" not in lead.faults
    }
    swap = likely_swap(sound, signals.fs) if 2 * len(sound) >= len(found) else ""
    return Quality(reason, by_lead, swap, float(not reason))


def quality_by_stretch(
    signals: Signals, start: int = 0, stop: int | None = None
) -> Iterator[tuple[int, int, Quality]]:
    """The first sample, the end and the quality of equal stretches of about ten seconds, read one at a time."""
    length = (signals.n_samples if stop is None else stop) - start
    count = max(1, round(length / signals.fs / _STRETCH_S))
    for first, last in pairwise(start + length * i // count for i in range(count + 1)):
        yield first, last, assess_stretch(signals, first, last)


def _sizes(lead: LeadQuality) -> np.ndarray:
    return np.array([value for name, value in vars(lead).items() if name not in ("faults", "usable")])


def combine_stretches(stretches: Iterable[Quality]) -> Quality:
    """A record is acceptable if half its stretches are. It keeps the faults that a quarter of them have."""
    count, spoilt = 0, 0
    tally: Counter[tuple[str, str]] = Counter()
    swaps: Counter[str] = Counter()
    totals: dict[str, np.ndarray] = {}
    for stretch in stretches:
        count, spoilt = count + 1, spoilt + (not stretch.acceptable)
        swaps[stretch.swap] += 1
        for name, lead in stretch.by_lead.items():
            tally.update((name, fact) for fact in (*lead.faults, *["usable"] * lead.usable))
            sizes = _sizes(lead)
            totals[name] = totals.get(name, 0) + np.array([np.nan_to_num(sizes), np.isfinite(sizes)])
    if count == 1 or not totals:
        return stretch
    by_lead = {
        name: LeadQuality(
            tuple(fault for fault in FAULTS if 4 * tally[name, fault] >= count),
            2 * tally[name, "usable"] >= count,
            *(total / np.where(known, known, np.nan)).tolist(),
        )
        for name, (total, known) in totals.items()
    }
    reason = f"{spoilt / count:.0%} of its length is unacceptable" if 2 * spoilt > count else ""
    return Quality(reason, by_lead, swaps.most_common(1)[0][0], 1 - spoilt / count)


def assess_signals(signals: Signals, start: int = 0, stop: int | None = None) -> Quality:
    """The quality of a record of any length, or of its samples ``start:stop``, in flat memory."""
    return combine_stretches(quality for _, _, quality in quality_by_stretch(signals, start, stop))


def assess_quality(leads: Mapping[str, np.ndarray], fs: float) -> Quality:
    """The quality of raw leads in mV, by their standard names, with NaN for a missing sample."""
    if not 0 < fs < np.inf:
        raise UsageError(f"fs must be the sampling rate in Hz, not {fs!r}")
    shapes = {np.shape(lead) for lead in leads.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise UsageError("leads must hold one lead or more, each a flat array of the same length")
    return assess_signals(ArraySignals(np.array([*leads.values()], np.float64), float(fs), tuple(leads)))
