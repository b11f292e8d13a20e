"""A long record as cells of five seconds, each judged by the window around it."""

from dataclasses import dataclass

import numpy as np

from afplatform.ecg.episodes import runs
from afplatform.features.windows import SignalSpec, Window, unbroken_runs
from afplatform.recording import Signals, read_lead

CELL_S = 5.0
_WINDOW_S = 15.0
_FLAT_MV = 1e-3
_LOWEST_FS_HZ = 50.0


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
    return min(max(_WINDOW_S, spec.shortest_s or spec.window_s), spec.window_s)


def cell_windows(signals: Signals, lead: str, wanted: range, spec: SignalSpec) -> dict[int, Window | str]:
    """For each cell its window, or why it has none. A window keeps out of cells that are gappy or flat.

    The answer for a cell does not depend on which others are asked for.
    """
    if signals.fs < _LOWEST_FS_HZ:
        return dict.fromkeys(wanted, f"sampled at {signals.fs:g} Hz, under the {_LOWEST_FS_HZ:g} Hz needed")
    cells, length_s = Cells(signals.n_samples, signals.fs), window_length_s(spec)
    reach = int((length_s + spec.context_s) / CELL_S) + 2
    around = range(max(0, wanted.start - reach), min(len(cells), wanted.stop + reach))
    faults = {cell: _fault(signals, lead, cells.edge(cell), cells.edge(cell + 1)) for cell in around}
    planned: dict[int, Window | str] = {cell: faults[cell] for cell in wanted}
    needed_s = spec.shortest_s or spec.window_s
    for start, stop in runs(np.array([not fault for fault in faults.values()])):
        sound = around[start:stop]
        first, last = cells.edge(sound.start), cells.edge(sound.stop)
        length = min(round(length_s * signals.fs), last - first)
        for cell in range(max(sound.start, wanted.start), min(sound.stop, wanted.stop)):
            centred = (cells.edge(cell) + cells.edge(cell + 1) - length) // 2
            begin = min(max(centred, first), last - length)
            planned[cell] = (
                Window(begin, begin + length, first, last)
                if length >= int(needed_s * signals.fs)
                else f"too short: under {needed_s:g} s of unbroken signal"
            )
    return planned


def _fault(signals: Signals, lead: str, start: int, stop: int) -> str:
    # The margin lets a gap that is short enough to be bridged lie across the cell's edge.
    margin = round(0.1 * signals.fs)
    found = unbroken_runs(signals, lead, max(0, start - margin), min(signals.n_samples, stop + margin))
    start_slack, stop_slack = margin * (start == 0), margin * (stop == signals.n_samples)
    if not any(first <= start + start_slack and stop - stop_slack <= last for first, last in found):
        return f"gappy: samples of lead {lead} are missing"
    values = read_lead(signals, lead, start, stop)
    values = values[np.isfinite(values)]
    return "" if len(values) and np.ptp(values) >= _FLAT_MV else f"flat: lead {lead} does not vary"
