"""The strips of a pipeline with several leads, which share their windows and their beats.

Neither depends on which leads the pipeline lists, so a lead's cached features serve every list.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from afplatform.ecg.consensus import clarity, consensus_peaks, lag
from afplatform.errors import UnusableRecordError
from afplatform.features.cutting import Cutter, find_beats
from afplatform.features.strip import Strip
from afplatform.features.windows import SignalSpec, unbroken_runs, window_at
from afplatform.leads import LIMB_LEADS
from afplatform.recording import Signals

VERSION = 2
"""Raise it whenever the windows or the beats of several leads change."""

_PREFERRED = ("II", "I")
_CLEAR_ENOUGH = 0.5  # of the clearest lead's clarity


def planning_lead(signals: Signals, spec: SignalSpec) -> str:
    """The lead by which the windows are planned: the pipeline's, or else the most complete."""
    if spec.lead:
        return spec.main_lead(signals.leads)
    present = {}
    for lead in signals.leads:
        present[lead] = sum(
            stop - start for start, stop in unbroken_runs(signals, lead, 0, signals.n_samples)
        )
        if present[lead] == signals.n_samples:
            break
    return max(present, key=present.__getitem__)


class LeadStrips:
    """One window in each lead. Its methods raise UnusableRecordError."""

    def __init__(self, cutter: Cutter) -> None:
        self._cutter, self._fs = cutter, cutter.spec.fs_hz
        self._strips: dict[str, Strip] = {}

    @cached_property
    def _found(self) -> dict[str, np.ndarray]:
        """The beats of each recorded lead that has a vote. I and II say all that the other limb leads could."""
        whole = self._cutter.whole_leads
        redundant = LIMB_LEADS[2:] if {"I", "II"} <= set(whole) else ()
        voters = [lead for lead in whole if lead not in redundant]
        return {lead: find_beats(self._cutter.prepared(lead)[1], self._fs) for lead in voters}

    @cached_property
    def _beats(self) -> np.ndarray:
        leads = [self._cutter.prepared(lead)[1] for lead in self._found]
        return consensus_peaks(leads, list(self._found.values()), self._fs)

    def of_beats(self) -> Strip:
        """For a feature set that reads nothing but the beats."""
        if not self._found:
            offered = self._cutter.spec.offered(self._cutter.signals.leads)
            cause = "no lead is whole and varies" if offered[1:] else f"lead {offered[0]} does not vary"
            raise UnusableRecordError(f"flat: {cause}")
        return self._cutter.strip(next(iter(self._found)), self._beats)

    @cached_property
    def main_lead(self) -> str:
        """Under ``leads: any`` the clearest lead, unless II or I will do, which show P waves well."""
        spec = self._cutter.spec
        if not spec.any_lead:
            return spec.main_lead(self._cutter.signals.leads)
        self.of_beats()
        clear = {
            lead: clarity(self._cutter.prepared(lead)[1], peaks, self._fs) if len(peaks) else 0.0
            for lead, peaks in self._found.items()
        }
        best = max(clear, key=clear.__getitem__)
        return next((lead for lead in _PREFERRED if clear.get(lead, -1) >= _CLEAR_ENOUGH * clear[best]), best)

    def reader(self, reads: str, lead: str = "") -> Callable[[], Strip]:
        """What gives the strip of a feature set that ``reads`` so, and is computed for ``lead`` if for one."""
        joint = {"leads": self.together, "beats": self.of_beats}
        return joint.get(reads, lambda: self.of_lead(lead or self.main_lead))

    def of_lead(self, lead: str) -> Strip:
        """The common beats, all moved alike so that they mark this lead's main deflection."""
        if lead not in self._strips:
            cutter, window = self._cutter, self._cutter.window
            window_at(cutter.signals, lead, window.start, window.stop, cutter.spec)  # refuses a gap
            context = cutter.prepared(lead)[1]
            own = self._found[lead] if lead in self._found else find_beats(context, self._fs)
            peaks = np.clip(self._beats + lag(own, self._beats, self._fs), 0, len(context) - 1)
            self._strips[lead] = cutter.strip(lead, peaks)
        return self._strips[lead]

    def together(self) -> Strip:
        """The first lead's strip, whose ``all_leads`` are those of the pipeline, in its order."""
        if self._cutter.spec.any_lead:
            return self.of_beats()
        strips = {lead: self.of_lead(lead) for lead in self._cutter.spec.listed}
        contexts = {lead: strip.context for lead, strip in strips.items()}
        return replace(next(iter(strips.values())), read_all_leads=lambda: contexts, _shared={})
