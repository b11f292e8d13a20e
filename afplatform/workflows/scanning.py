"""A model's probabilities along records of any length. A task reads and judges only its own stretch."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from afplatform.cluster.blocks import TASK_S, cut
from afplatform.cluster.extraction import cost_per_signal_second
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.errors import UnusableRecordError
from afplatform.features.recipe import Rows
from afplatform.features.windows import Window
from afplatform.leads import choose_lead
from afplatform.learning.classes import meaning
from afplatform.model import Model
from afplatform.recording import Signals
from afplatform.store.parts import Part
from afplatform.workflows.cells import CELL_S, Cells, cell_windows, window_length_s
from afplatform.workflows.staging import Located, PiecedRecord

_SURE = 0.95
_CELLS_PER_SPAN = 240


def af_class(model: Model) -> int | None:
    """The position of the model's AF class, if it has one."""
    return next((i for i, name in enumerate(model.classes) if meaning(name) == "af"), None)


def noise_classes(model: Model) -> np.ndarray:
    return np.array([meaning(name) == "noisy" for name in model.classes])


def is_noise(model: Model, probabilities: np.ndarray) -> np.ndarray:
    return probabilities[:, noise_classes(model)].sum(axis=1) > 0.5


def af_probability(model: Model, probabilities: np.ndarray) -> np.ndarray:
    """Given that the signal is not noise."""
    rhythms = probabilities[:, ~noise_classes(model)].sum(axis=1)
    return probabilities[:, af_class(model)] / np.maximum(rhythms, 1e-12)


@dataclass(frozen=True)
class Trace:
    """Class probabilities by cell: NaN where there is a problem.

    ``answer`` is the model's usual one, for a record no longer than its window.
    """

    probabilities: np.ndarray
    problems: np.ndarray
    cautions: Sequence[str] = ()
    answer: pd.DataFrame | None = None

    @classmethod
    def failed(cls, problem: str, n_cells: int, model: Model) -> "Trace":
        return cls(np.full((n_cells, len(model.classes)), np.nan), np.full(n_cells, problem, object))


@dataclass(frozen=True)
class _Span:
    number: int
    where: Located
    cells: range


class _Judge:
    """Judges cells when asked, and each window once."""

    def __init__(self, model: Model, signals: Signals, cells: range) -> None:
        self._model, self._signals = model, signals
        self._lead = choose_lead(model.recipe.signal.lead, signals.leads)
        self._windows = cell_windows(signals, self._lead, cells, model.recipe.signal)
        self._unknown = np.full(len(model.classes), np.nan)
        self._verdicts: dict[Window | str, tuple[np.ndarray, str]] = {
            why: (self._unknown, why) for why in self._windows.values() if isinstance(why, str)
        }

    def is_sound(self, cells: range) -> bool:
        return all(isinstance(self._windows[cell], Window) for cell in cells)

    def __call__(self, cells: Sequence[int]) -> list[tuple[np.ndarray, str]]:
        model, wanted = self._model, [self._windows[cell] for cell in cells]
        fresh = [w for w in dict.fromkeys(wanted) if isinstance(w, Window) and w not in self._verdicts]
        if fresh:
            widths = [len(model.recipe.names(feature_set)) for feature_set in model.recipe.sets]
            rows = Rows.join(model.recipe.extract_windows(self._signals, self._lead, fresh, widths))
            probabilities, usable = np.tile(self._unknown, (len(rows), 1)), rows.problem == ""
            if usable.any():
                probabilities[usable] = model.chain.probabilities(model.inputs(rows.take(usable)))
            self._verdicts.update(zip(fresh, zip(probabilities, rows.problem, strict=True), strict=True))
        return [self._verdicts[window] for window in wanted]


def _trace(model: Model, signals: Signals, cells: range) -> Trace:
    """Most of a Holter is steady. So windows are first laid end to end, and the cells between two of them
    get windows of their own only if those two disagree or are unsure.
    """
    total = len(Cells(signals.n_samples, signals.fs))
    stride = max(1, int(window_length_s(model.recipe.signal) / CELL_S))
    posts = range(
        cells.start // stride * stride, min(total, math.ceil(cells.stop / stride) * stride + 1), stride
    )
    judge = _Judge(model, signals, range(posts[0], max(posts[-1] + 1, cells.stop)))
    at_posts = np.array([probabilities for probabilities, _ in judge(posts)])
    p_af = np.where(is_noise(model, at_posts), np.nan, af_probability(model, at_posts))
    judged_by = {cell: cell for cell in cells}
    for i, post in enumerate(posts[:-1]):
        pair, between = p_af[i : i + 2], range(post, post + stride)
        if ((pair > _SURE).all() or (pair < 1 - _SURE).all()) and judge.is_sound(between):
            judged_by |= {cell: post + stride * (cell - post > stride / 2) for cell in between}
    probabilities, problems = zip(*judge([judged_by[cell] for cell in cells]), strict=True)
    short = signals.n_samples / signals.fs <= model.recipe.signal.window_s and cells.start == 0
    answer = model.judge([signals]) if short else None
    return Trace(np.array(probabilities), np.array(problems, object), model.cautions(signals), answer)


def _scan_spans(model: Model, spans: Sequence[_Span]) -> list[Trace]:
    open_part, traces = functools.lru_cache(maxsize=3)(Part), []
    for span in spans:
        signals = PiecedRecord(span.where, open_part)
        try:
            traces.append(_trace(model, signals, span.cells))
        except UnusableRecordError as error:
            traces.append(Trace.failed(str(error), len(span.cells), model))
    return traces


def _spans(records: Sequence[Located]) -> Iterable[_Span]:
    for number, where in enumerate(records):
        cells = range(len(Cells(where.n_samples, where.fs)))
        for start in cells[::_CELLS_PER_SPAN]:
            yield _Span(number, where, cells[start : start + _CELLS_PER_SPAN])


def scan(records: Sequence[Located], model: Model, cluster: Cluster) -> Iterator[tuple[int, Trace]]:
    """Each record's position and trace, as soon as it is complete."""
    spans = list(_spans(records))
    costs = np.array([2 * CELL_S * len(span.cells) for span in spans]) * cost_per_signal_second(model.recipe)
    done: dict[int, dict[int, Trace]] = defaultdict(dict)
    for task, traces in cluster.map(
        _scan_spans,
        model,
        [spans[start:stop] for start, stop in cut(costs, TASK_S)],
        label="episodes",
        cost_s=costs.sum(),
        size=len,
        split=lambda task: [[span] for span in task],
    ):
        if isinstance(traces, Crashed):
            traces = [Trace.failed(traces.reason, len(span.cells), model) for span in task]
        for span, trace in zip(task, traces, strict=True):
            done[span.number][span.cells.start] = trace
            if len(done[span.number]) * _CELLS_PER_SPAN >= len(Cells(span.where.n_samples, span.where.fs)):
                pieces = [piece for _, piece in sorted(done.pop(span.number).items())]
                probabilities = np.concatenate([piece.probabilities for piece in pieces])
                problems = np.concatenate([piece.problems for piece in pieces])
                yield span.number, Trace(probabilities, problems, pieces[0].cautions, pieces[0].answer)
