"""A long record as cells of five seconds, each classified by the window around it."""

from dataclasses import dataclass
from itertools import pairwise, repeat

import numpy as np

from afplatform.ecg.episodes import runs
from afplatform.errors import UnusableRecordError
from afplatform.features.cutting import FLAT_MV
from afplatform.features.windows import SignalSpec, Window, check_rate, plan_windows, unbroken_runs
from afplatform.recording import Signals, read_lead

CELL_S = 5.0
_WINDOW_S = 15.0


@dataclass(frozen=True)
class Cells:
    """The last cell takes up the remainder of the record."""

    n_samples: int
    fs: float

    def __len__(self) -> int:
        return max(1, round(self.n_samples / self.fs / CELL_S))

    def edge(self, cell: int) -> int:
        """The first sample of a cell."""
        return self.n_samples if cell >= len(self) else round(cell * CELL_S * self.fs)


def window_length_s(spec: SignalSpec) -> float:
    """As near to the wanted length as the model allows."""
    return min(max(_WINDOW_S, spec.needed_s), spec.window_s)


def around(wanted: range, cells: Cells, spec: SignalSpec) -> range:
    """The cells that the windows of these can reach."""
    reach = int((window_length_s(spec) + spec.context_s) / CELL_S) + 2
    return range(max(0, wanted.start - reach), min(len(cells), wanted.stop + reach))


def windows_in_run(run: range, wanted: range, cells: Cells, spec: SignalSpec) -> dict[int, Window | str]:
    """For each wanted cell of a run of usable ones, its window, or why it has none."""
    inside = range(max(run.start, wanted.start), min(run.stop, wanted.stop))
    centres = [(cells.edge(cell) + cells.edge(cell + 1)) / 2 for cell in inside]
    own = spec.model_copy(update={"window_s": window_length_s(spec)})
    windows = plan_windows([(cells.edge(run.start), cells.edge(run.stop))], cells.fs, own, centres)
    too_short = f"too short: under {spec.needed_s:g} s of unbroken signal"
    return dict(zip(inside, windows or repeat(too_short), strict=False))


def cell_windows(signals: Signals, lead: str, wanted: range, spec: SignalSpec) -> dict[int, Window | str]:
    """For each cell its window, or why it has none. A window keeps out of cells that are gappy or flat.

    The window of a cell does not depend on which others are asked for.
    """
    try:
        check_rate(signals.fs)
    except UnusableRecordError as error:
        return dict.fromkeys(wanted, str(error))
    cells = Cells(signals.n_samples, signals.fs)
    near = around(wanted, cells, spec)
    faults = dict(zip(near, cell_faults(signals, lead, near), strict=True))
    planned: dict[int, Window | str] = {cell: faults[cell] for cell in wanted}
    for start, stop in runs(np.array([not fault for fault in faults.values()])):
        planned |= windows_in_run(near[start:stop], wanted, cells, spec)
    return planned


def cell_faults(signals: Signals, lead: str, wanted: range) -> list[str]:
    """Why each cell of a lead cannot be used; empty if it can."""
    cells = Cells(signals.n_samples, signals.fs)
    edges = np.array([cells.edge(cell) for cell in range(wanted.start, wanted.stop + 1)])
    values, starts = read_lead(signals, lead, edges[0], edges[-1]), edges[:-1] - edges[0]
    plain = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts) >= FLAT_MV
    return [
        "" if fine else _fault(signals, lead, *span)
        for fine, span in zip(plain, pairwise(edges), strict=True)
    ]


def _fault(signals: Signals, lead: str, start: int, stop: int) -> str:
    # The margin lets a gap that is short enough to be bridged lie across the cell's edge.
    margin = round(0.1 * signals.fs)
    found = unbroken_runs(signals, lead, max(0, start - margin), min(signals.n_samples, stop + margin))
    start_slack, stop_slack = margin * (start == 0), margin * (stop == signals.n_samples)
    if not any(first <= start + start_slack and stop - stop_slack <= last for first, last in found):
        return f"gappy: samples of lead {lead} are missing"
    values = read_lead(signals, lead, start, stop)
    values = values[np.isfinite(values)]
    return "" if len(values) and np.ptp(values) >= FLAT_MV else f"flat: lead {lead} does not vary"
