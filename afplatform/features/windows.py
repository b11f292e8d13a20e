"""A pipeline's signal settings, and where they put a record's windows, around its gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from afplatform.errors import UnusableRecordError
from afplatform.leads import TWELVE_LEADS, choose_lead, lead_name
from afplatform.recording import Signals, read_lead
from afplatform.settings import Section

VERSION = 2
"""Raise it whenever strips change (cutting, cleaning, R peaks): caches and registered models depend on it."""

_BRIDGED_GAP_S = 0.02
_LOWEST_FS_HZ = 50.0


class SignalSpec(Section):
    """The ``signal`` section of a pipeline file."""

    lead: str = Field(default="", exclude_if=lambda lead: not lead)
    """The one lead to read, such as ``II``; give this or ``leads``. It is derived from the limb leads if need be. A
    record with one lead, or with unnamed leads, gives its first."""
    leads: tuple[str, ...] | Literal["any"] = Field(default=(), exclude_if=lambda leads: not leads)
    """A list of leads, or ``all`` for the standard twelve. ``any`` is whichever leads a record has, or ``lead`` alone
    if that is given too."""
    fs_hz: float = Field(ge=_LOWEST_FS_HZ, le=10_000)
    """The rate in Hz that records are resampled to."""
    window_s: PositiveFloat
    """The length in seconds of the windows that a record is cut into."""
    shortest_s: PositiveFloat | None = None
    """If given, all the signal is used, in equal windows of at most ``window_s``, and a stretch of so many seconds
    will do."""
    max_windows: PositiveInt | None = None
    """Use at most so many windows, spread over the record. By default, all."""
    context_s: float = Field(default=2.0, ge=0)
    """Seconds on each side of a window that filters, beat detection and QRST cancellation may use."""
    highpass_hz: float = Field(default=0.5, gt=0, le=20)
    """The cut-off in Hz of the zero-phase filter that removes baseline wander."""
    lowpass_hz: PositiveFloat | None = None
    """The cut-off in Hz of a zero-phase low-pass filter. By default there is none."""
    mains_hz: tuple[PositiveFloat, ...] = (50.0, 60.0)
    """The frequencies in Hz of the mains hum to remove. Those too high for the rate are left out."""
    min_beats: int = Field(default=3, ge=0)
    """A window with fewer beats is left out."""
    max_missing: float = Field(default=0.2, ge=0, le=1)
    """A record with a larger share of its samples missing is not analysed."""
    warn_below_hz: PositiveFloat = 100.0
    """Records that were sampled at a lower rate, in Hz, get a warning."""

    @field_validator("lead")
    @classmethod
    def _standard_lead(cls, lead: str) -> str:
        return lead_name(lead)

    @field_validator("leads", mode="before", json_schema_input_type=tuple[str, ...] | Literal["all", "any"])
    @classmethod
    def _standard_leads(cls, leads: Any) -> Any:
        if leads == "all":
            return TWELVE_LEADS
        if not isinstance(leads, list | tuple) and leads != "any":
            raise ValueError("write a list such as [II, V1], all for the standard twelve, or any")
        return leads if leads == "any" else tuple(dict.fromkeys(lead_name(str(lead)) for lead in leads))

    @model_validator(mode="after")
    def _check_leads(self) -> "SignalSpec":
        if bool(self.lead) == bool(self.leads) and not self.any_lead:
            raise ValueError("give either lead, as in `lead: II`, or leads, as in `leads: [II, V1]`")
        return self

    @model_validator(mode="after")
    def _check_lengths(self) -> "SignalSpec":
        if not 0.25 <= self.needed_s <= self.window_s:
            raise ValueError("windows last at least 0.25 s, and shortest_s cannot exceed window_s")
        return self

    @property
    def any_lead(self) -> bool:
        return self.leads == "any"

    @property
    def listed(self) -> tuple[str, ...]:
        """The leads that each get columns of their own."""
        return () if isinstance(self.leads, str) else self.leads

    @property
    def lead_title(self) -> str:
        named = self.listed or (self.lead,)
        return f"lead{'s' * (len(named) > 1)} {', '.join(named)}" if named[0] else "any leads"

    def main_lead(self, recorded: Sequence[str]) -> str:
        """The lead of a record that stands for ``lead``, or the first of ``leads``, for which no other may stand."""
        return choose_lead(self.lead, recorded) if self.lead else (self.listed or recorded)[0]

    def offered(self, recorded: Sequence[str]) -> Sequence[str]:
        """The leads of a record that may be looked at."""
        return (self.main_lead(recorded),) if self.lead and self.any_lead else recorded

    @property
    def needed_s(self) -> float:
        """The least that a window lasts."""
        return self.shortest_s or self.window_s

    @property
    def window_samples(self) -> int:
        return round(self.window_s * self.fs_hz)


@dataclass(frozen=True)
class Window:
    """Samples ``start:stop`` at the record's own rate, inside the unbroken run ``first:last``."""

    start: int
    stop: int
    first: int
    last: int


def unbroken_runs(signals: Signals, lead: str, first: int, last: int) -> list[tuple[int, int]]:
    """Stretches of a lead within ``first:last`` that have no gap longer than can be bridged."""
    runs: list[tuple[int, int]] = []
    bridged, step = _BRIDGED_GAP_S * signals.fs, 1 << 20
    for offset in range(first, last, step):
        present = np.isfinite(read_lead(signals, lead, offset, min(offset + step, last)))
        edges = np.flatnonzero(np.diff(present, prepend=False, append=False)) + offset
        for start, stop in edges.reshape(-1, 2).tolist():
            if runs and start - runs[-1][1] <= bridged:
                start = runs.pop()[0]
            runs.append((start, stop))
    return runs


def plan_windows(
    runs: Sequence[tuple[int, int]], fs: float, spec: SignalSpec, centres: Sequence[float] | None = None
) -> list[Window]:
    """Where windows lie in these runs of samples: end to end, or as near as fits to each of ``centres``.

    Features, cubes and episodes all get their windows here. A run that is too short has none. Many exports
    lack their last sample, so a run that is one short will do where there is no other.
    """
    length, needed = (max(1, round(seconds * fs)) for seconds in (spec.window_s, spec.needed_s))
    windows = []
    whole = [(first, last) for first, last in runs if last - first >= needed]
    for first, last in whole or [(first, last) for first, last in runs if 0 < last - first == needed - 1]:
        if centres is not None:
            size = min(length, last - first)
            starts = (min(max(math.floor(at - size / 2), first), last - size) for at in centres)
            spans = [(start, start + size) for start in starts]
        elif spec.shortest_s is None:
            spans = list(pairwise(range(first, last + 1, length))) or [(first, last)]
        else:
            count = math.ceil((last - first) / length)
            spans = list(pairwise(first + (last - first) * i // count for i in range(count + 1)))
        windows += [Window(*span, first, last) for span in spans]
    if centres is None and (most := spec.max_windows) and len(windows) > most:
        windows = [windows[(2 * i + 1) * len(windows) // (2 * most)] for i in range(most)]
    return windows


def check_rate(fs: float) -> None:
    if fs < _LOWEST_FS_HZ:
        raise UnusableRecordError(f"sampled at {fs:g} Hz, under the {_LOWEST_FS_HZ:g} Hz needed")


def record_windows(signals: Signals, lead: str, spec: SignalSpec) -> list[Window]:
    """The windows of a whole record, around its gaps. Raises UnusableRecordError if there is none."""
    check_rate(signals.fs)
    runs = unbroken_runs(signals, lead, 0, signals.n_samples)
    if not runs:
        raise UnusableRecordError(f"gappy: every sample of lead {lead} is missing")
    missing = 1 - sum(stop - start for start, stop in runs) / (runs[-1][1] - runs[0][0])
    if missing > spec.max_missing:
        raise UnusableRecordError(f"gappy: {missing:.0%} of lead {lead} is missing")
    if windows := plan_windows(runs, signals.fs, spec):
        return windows
    longest_s = max(stop - start for start, stop in runs) / signals.fs
    cause = "too short:" if len(runs) == 1 else "gappy: at most"
    raise UnusableRecordError(f"{cause} {longest_s:.2f} s of unbroken signal, {spec.needed_s:g} s needed")


def window_at(signals: Signals, lead: str, start: int, stop: int, spec: SignalSpec) -> Window:
    """The window at a given place. Raises UnusableRecordError if it holds a gap."""
    margin = round(spec.context_s * signals.fs)
    around = max(0, start - margin), min(signals.n_samples, stop + margin)
    for first, last in unbroken_runs(signals, lead, *around):
        if first <= start and stop <= last:
            return Window(start, stop, first, last)
    raise UnusableRecordError(f"gappy: samples of lead {lead} are missing")
