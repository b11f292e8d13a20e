"""A model's probabilities along records of any length. A task reads and classifies only its own stretch."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.blocks import TASK_S, Block, cut
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.errors import UnusableRecordError
from afplatform.extraction.blocks import cost_per_signal_second
from afplatform.features.windows import Window
from afplatform.inference.cell_features import AnyLeadCells, OneLeadCells
from afplatform.inference.cells import CELL_S, Cells, window_length_s
from afplatform.inference.fitted import FittedPipeline
from afplatform.inference.staging import Located, PiecedRecord
from afplatform.learning.classes import meaning
from afplatform.recording import Signals
from afplatform.store.parts import Part

_SURE = 0.95
_CELLS_PER_SPAN = 240


def noise_classes(model: FittedPipeline) -> np.ndarray:
    return np.array([meaning(name) == "noisy" for name in model.classes])


def is_noise(model: FittedPipeline, probabilities: np.ndarray) -> np.ndarray:
    return probabilities[:, noise_classes(model)].sum(axis=1) > 0.5


def af_probability(model: FittedPipeline, probabilities: np.ndarray) -> np.ndarray:
    """Given that the signal is not noise."""
    rhythms = probabilities[:, ~noise_classes(model)].sum(axis=1)
    return probabilities[:, model.af_class] / np.maximum(rhythms, 1e-12)


@dataclass(frozen=True)
class Trace:
    """Class probabilities by cell: NaN where there is a problem.

    ``prediction`` is the model's usual one, for a record no longer than its window.
    """

    probabilities: np.ndarray
    problems: np.ndarray
    beats_s: np.ndarray
    cautions: Sequence[str] = ()
    prediction: pd.DataFrame | None = None

    @classmethod
    def failed(cls, problem: str, n_cells: int, model: FittedPipeline) -> "Trace":
        unknown = np.full((n_cells, len(model.classes)), np.nan)
        return cls(unknown, np.full(n_cells, problem, object), np.empty(0))


@dataclass(frozen=True)
class _Span:
    number: int
    where: Located
    cells: range


class _CellClassifier:
    """Classifies cells when asked, and each window once."""

    def __init__(self, model: FittedPipeline, signals: Signals, cells: range) -> None:
        kind = AnyLeadCells if model.recipe.signal.any_lead else OneLeadCells
        self._model, self.cells = model, kind(model.recipe, signals, cells)
        self._windows = self.cells.windows
        unknown = np.full(len(model.classes), np.nan)
        self._known: dict[Window | str, tuple[np.ndarray, str]] = {
            why: (unknown, why) for why in self._windows.values() if isinstance(why, str)
        }

    def is_usable(self, cells: range) -> bool:
        return all(isinstance(self._windows[cell], Window) for cell in cells)

    def __call__(self, cells: Sequence[int]) -> list[tuple[np.ndarray, str]]:
        model, wanted = self._model, [self._windows[cell] for cell in cells]
        fresh = [w for w in dict.fromkeys(wanted) if isinstance(w, Window) and w not in self._known]
        if fresh:
            features = self.cells.features(fresh)
            table = model.predictions(replace(features, record=np.arange(len(fresh))), len(fresh))
            found = zip(table[model.probability_columns].to_numpy(), features.problem, strict=True)
            self._known.update(zip(fresh, found, strict=True))
        return [self._known[window] for window in wanted]


def _trace(model: FittedPipeline, signals: Signals, cells: range) -> Trace:
    """Most of a Holter is steady. So windows are first laid end to end, and the cells between two of them
    get windows of their own only if those two disagree or are unsure.
    """
    total = len(Cells(signals.n_samples, signals.fs))
    stride = max(1, int(window_length_s(model.recipe.signal) / CELL_S))
    anchors = range(
        cells.start // stride * stride, min(total, math.ceil(cells.stop / stride) * stride + 1), stride
    )
    needed = range(anchors[0], max(anchors[-1] + 1, cells.stop))
    classifier = _CellClassifier(model.for_episodes, signals, needed)
    at_anchors = np.array([probabilities for probabilities, _ in classifier(anchors)])
    p_af = np.where(is_noise(model, at_anchors), np.nan, af_probability(model, at_anchors))
    stands_for = {cell: cell for cell in cells}
    for i, anchor in enumerate(anchors[:-1]):
        pair, between = p_af[i : i + 2], range(anchor, anchor + stride)
        if ((pair > _SURE).all() or (pair < 1 - _SURE).all()) and classifier.is_usable(between):
            stands_for |= {cell: anchor + stride * (cell - anchor > stride / 2) for cell in between}
    probabilities, problems = zip(*classifier([stands_for[cell] for cell in cells]), strict=True)
    short = signals.n_samples / signals.fs <= model.recipe.signal.window_s and cells.start == 0
    prediction = model.classify([signals]) if short else None
    by_cell = np.array(probabilities), np.array(problems, object)
    return Trace(*by_cell, classifier.cells.beats_s(cells), model.cautions(signals), prediction)


def _scan_spans(model: FittedPipeline, block: Block[_Span]) -> list[Trace]:
    open_part, traces = functools.lru_cache(maxsize=3)(Part), []
    for span in block.items:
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


def scan(records: Sequence[Located], model: FittedPipeline, cluster: Cluster) -> Iterator[tuple[int, Trace]]:
    """Each record's position and trace, as soon as it is complete."""
    spans = list(_spans(records))
    cell_cost_s = 2 * CELL_S * cost_per_signal_second(model.for_episodes.recipe)
    costs = np.array([cell_cost_s * len(span.cells) for span in spans])
    done: dict[int, dict[int, Trace]] = defaultdict(dict)
    blocks = cut(spans, costs, TASK_S)
    for block, traces in cluster.map(_scan_spans, model, blocks, label="episodes", cost_s=costs.sum()):
        if isinstance(traces, Crashed):
            traces = [Trace.failed(traces.reason, len(span.cells), model) for span in block.items]
        for span, trace in zip(block.items, traces, strict=True):
            done[span.number][span.cells.start] = trace
            if len(done[span.number]) * _CELLS_PER_SPAN >= len(Cells(span.where.n_samples, span.where.fs)):
                pieces = [piece for _, piece in sorted(done.pop(span.number).items())]
                joined: dict[str, Any] = {
                    name: np.concatenate([getattr(piece, name) for piece in pieces])
                    for name in ("probabilities", "problems", "beats_s")
                }
                yield span.number, replace(pieces[0], **joined)
