"""The windows of some cells of a long record, with their features and beats."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import groupby

import numpy as np

from afplatform.ecg.peaks import detect_r_peaks
from afplatform.errors import UnusableRecordError
from afplatform.features.cutting import Cutter, with_enough_beats
from afplatform.features.multilead import LeadStrips
from afplatform.features.recipe import Recipe
from afplatform.features.strip import Strip
from afplatform.features.table import FeatureTable
from afplatform.features.windows import SignalSpec, Window, check_rate
from afplatform.inference.cells import Cells, around, cell_faults, cell_windows, windows_in_run
from afplatform.leads import LIMB_LEADS
from afplatform.recording import Signals, read_lead

_MOST_LEADS = 3
_FIRST_CHOICES = ("II", "V1", "V5", "I", "V2")
_CELLS_PER_STRETCH = 12


def ranked_leads(recorded: Sequence[str], spec: SignalSpec) -> list[str]:
    """The leads that a model may take along a long record, those that show atrial waves best first."""
    if not spec.any_lead:
        return [spec.main_lead(recorded)]
    rank = {lead: i - len(_FIRST_CHOICES) for i, lead in enumerate(_FIRST_CHOICES)}
    return sorted(spec.offered(recorded), key=lambda lead: rank.get(lead, lead in LIMB_LEADS))


class OneLeadCells:
    """For a model that names its leads: each window is cleaned and searched for beats on its own."""

    def __init__(self, recipe: Recipe, signals: Signals, cells: range) -> None:
        self._recipe, self._signals, self._lead = recipe, signals, recipe.signal.main_lead(signals.leads)
        self.windows = cell_windows(signals, self._lead, cells, recipe.signal)

    def features(self, windows: Sequence[Window]) -> FeatureTable:
        return FeatureTable.join(self._recipe.extract_windows(self._signals, self._lead, windows))

    def beats_s(self, cells: range) -> np.ndarray:
        signals, grid = self._signals, Cells(self._signals.n_samples, self._signals.fs)
        if not any(isinstance(self.windows[cell], Window) for cell in cells):
            return np.empty(0)
        start, stop, margin = grid.edge(cells.start), grid.edge(cells.stop), round(2 * signals.fs)
        first, last = max(0, start - margin), min(signals.n_samples, stop + margin)
        beats = first + detect_r_peaks(read_lead(signals, self._lead, first, last), signals.fs)
        return beats[(start <= beats) & (beats < stop)] / signals.fs


@dataclass(frozen=True, eq=False)
class _Loaded:
    """Some leads of a record, each read once between ``first`` and ``last``."""

    record: Signals
    leads: tuple[str, ...]
    first: int
    last: int
    rows: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def fs(self) -> float:
        return self.record.fs

    @property
    def n_samples(self) -> int:
        return self.record.n_samples

    def millivolts(self, index: int, start: int, stop: int) -> np.ndarray:
        lead = self.leads[index]
        if start < self.first or stop > self.last:
            return read_lead(self.record, lead, start, stop)
        if lead not in self.rows:
            self.rows[lead] = read_lead(self.record, lead, self.first, self.last)
        return self.rows[lead][start - self.first : stop - self.first].copy()


class _Stretch:
    """About a minute that is cleaned and searched for beats once, for all the windows in it."""

    def __init__(self, recipe: Recipe, signals: Signals, windows: list[Window]) -> None:
        self._span = Window(windows[0].start, windows[-1].stop, windows[0].first, windows[0].last)
        self._spec, self._fs = recipe.signal, signals.fs
        whole: dict[str, object] = {
            "window_s": (self._span.stop - self._span.start) / signals.fs + 1,
            "min_beats": 0,
        }
        whole |= {"shortest_s": self._spec.needed_s, "lead": ""}
        self._leads = LeadStrips(Cutter(signals, self._span, self._spec.model_copy(update=whole)))
        self._whole = [cache(self._leads.reader(piece.feature_set.reads)) for piece in recipe.pieces]

    def strips(self, window: Window) -> list[Callable[[], Strip]]:
        scale, part = self._spec.fs_hz / self._fs, cache(self._part)
        start = round((window.start - self._span.start) * scale)
        length = min(round((window.stop - window.start) * scale), self._spec.window_samples)
        return [partial(lambda whole: part(whole(), start, length), whole) for whole in self._whole]

    def _part(self, whole: Strip, start: int, length: int) -> Strip:
        start = whole.window.start + max(0, min(start, len(whole.raw) - length))
        margin, stop = round(self._spec.context_s * whole.fs), min(start + length, whole.window.stop)
        first, last, peaks = max(0, start - margin), stop + margin, whole.context_peaks
        strip = Strip(
            whole.fs,
            whole.context[first:last],
            peaks[(first <= peaks) & (peaks < last)] - first,
            slice(start - first, stop - first),
            whole.raw[start - whole.window.start : stop - whole.window.start],
            lambda: {lead: samples[first:last] for lead, samples in whole.all_leads.items()},
        )
        return with_enough_beats(strip, self._spec)

    def beats_s(self) -> np.ndarray:
        with contextlib.suppress(UnusableRecordError):
            return self._span.start / self._fs + self._leads.of_beats().peaks / self._spec.fs_hz
        return np.empty(0)


class AnyLeadCells:
    """For a model with ``leads: any``. A cell takes its best three usable leads, and a window keeps to cells
    with the same ones. Nothing about a cell depends on which others are asked for.
    """

    def __init__(self, recipe: Recipe, signals: Signals, cells: range) -> None:
        check_rate(signals.fs)
        spec, self._recipe, self._grid = recipe.signal, recipe, Cells(signals.n_samples, signals.fs)
        per = _CELLS_PER_STRETCH
        cells = range(cells.start // per * per, min(-(-cells.stop // per) * per, len(self._grid)))
        near, leads = around(cells, self._grid, spec), tuple(ranked_leads(signals.leads, spec))
        edges = self._grid.edge(near.start), self._grid.edge(near.stop)
        loaded = _Loaded(signals, leads, *edges)
        usable, faults = _usable_leads(loaded, near)
        self.windows: dict[int, Window | str] = {cell: faults[cell] for cell in cells}
        self._stretches: list[tuple[list[int], _Stretch]] = []
        self._stretch_of: dict[Window, _Stretch] = {}
        for own, alike in groupby(near, usable.__getitem__):
            run = list(alike)
            planned = windows_in_run(range(run[0], run[-1] + 1), cells, self._grid, spec) if own else {}
            self.windows |= planned
            windows = {cell: window for cell, window in planned.items() if isinstance(window, Window)}
            for _, group in groupby(windows, lambda cell: cell // per):
                numbers = list(group)
                inside = [windows[cell] for cell in numbers]
                stretch = _Stretch(recipe, replace(loaded, leads=own), inside)
                self._stretches.append((numbers, stretch))
                for window in inside:
                    self._stretch_of.setdefault(window, stretch)

    def features(self, windows: Sequence[Window]) -> FeatureTable:
        start_s = np.array([window.start / self._grid.fs for window in windows])
        strips = (self._stretch_of[window].strips(window) for window in windows)
        return FeatureTable.join(self._recipe.compute(start_s, strips))

    def beats_s(self, cells: range) -> np.ndarray:
        found = [np.empty(0)]
        for own, stretch in self._stretches:
            start, stop = max(own[0], cells.start), min(own[-1] + 1, cells.stop)
            if start < stop:
                beats_s = stretch.beats_s()
                at = beats_s * self._grid.fs
                found.append(beats_s[(self._grid.edge(start) <= at) & (at < self._grid.edge(stop))])
        return np.concatenate(found)


def _usable_leads(signals: Signals, cells: range) -> tuple[dict[int, tuple[str, ...]], dict[int, str]]:
    """Each cell's leads, and the fault of the first that it cannot use. A lead that is not needed is not read."""
    usable: dict[int, tuple[str, ...]] = dict.fromkeys(cells, ())
    faults = dict.fromkeys(cells, "")
    for lead in signals.leads:
        if all(len(own) == _MOST_LEADS for own in usable.values()):
            break
        for cell, fault in zip(cells, cell_faults(signals, lead, cells), strict=True):
            faults[cell] = faults[cell] or fault
            usable[cell] = (*usable[cell], lead)[:_MOST_LEADS] if not fault else usable[cell]
    return usable, faults
