"""AF episodes, burden and one prediction for each record, from a single pass over its samples."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster, Crashed
from afplatform.ecg.episodes import change_at_beat, in_af, runs
from afplatform.inference.cells import CELL_S, Cells, window_length_s
from afplatform.inference.fitted import FittedPipeline
from afplatform.inference.inputs import Inputs, unread_row
from afplatform.inference.scanning import Trace, af_probability, is_noise, noise_classes, scan
from afplatform.inference.staging import Located, PiecedRecord, staged
from afplatform.messages import join_notes
from afplatform.recording import Signals
from afplatform.store.parts import Part
from afplatform.tables import write_table

_OF_EPISODE = ["onset_s", "offset_s", "duration_s", "p_af"]
_OF_RECORD = ["episodes", "burden", "af_s", "judged_s", "unjudged_s"]
_OF_UNANALYSED = ["record", "onset_s", "offset_s", "reason"]
_OF_ANY_LEAD = {"neutral": 0.4, "change_cost": 4.0}
"""Stricter than for a model of one lead, whose episodes stay as they were released."""
_Row = dict[str, Any]


@dataclass(frozen=True)
class Findings:
    """One record's rows of the three tables."""

    prediction: _Row
    episodes: list[_Row] = field(default_factory=list)
    unanalysed: list[_Row] = field(default_factory=list)


Reporter = Callable[[Findings, Signals, np.ndarray], None]
"""Is shown each record that was read: its findings, its samples, and the times of its beats in s."""


def unanalysed_path(path: Path) -> Path:
    """The table of stretches that could not be analysed, beside that of the episodes."""
    return path.with_name(f"{path.stem}-unjudged{path.suffix}")


def find_episodes(
    inputs: Inputs, model: FittedPipeline, cluster: Cluster, path: Path, reporter: Reporter | None = None
) -> pd.DataFrame:
    """Write the episodes to ``path``. Returns the prediction for each record, with ``location`` and ``rejected``."""
    rejected, findings = list(inputs.found.rejected), []
    with staged(inputs, cluster, path.absolute().parent, rejected) as records:
        for i, trace in scan(records, model, cluster):
            findings.append(_findings(records[i], trace, model))
            if reporter:
                reporter(findings[-1], PiecedRecord(records[i], lru_cache(maxsize=2)(Part)), trace.beats_s)
    findings += [Findings(unread_row(entry)) for entry in rejected]
    findings.sort(key=lambda one: [one.prediction[key] for key in ("record", "rejected", "location")])

    def table(rows: list[_Row], columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(rows, columns=columns).astype({"episodes": "Int64"})

    episodes = [one.prediction | row for one in findings for row in one.episodes or [{"p_af": np.nan}]]
    write_table(table(episodes, ["record", *_OF_EPISODE, *_OF_RECORD, "note"]), path)
    unanalysed = [stretch for one in findings for stretch in one.unanalysed]
    write_table(pd.DataFrame(unanalysed, columns=_OF_UNANALYSED), unanalysed_path(path))
    columns = ["record", "location", "label", *model.probability_columns, *_OF_RECORD, "note", "rejected"]
    return table([one.prediction for one in findings], columns)


def _with_noise(trace: Trace, model: FittedPipeline) -> np.ndarray:
    """A moment's artefact spoils every window that holds it, so only noise that outlasts a window is a problem."""
    problems, brief = trace.problems.copy(), window_length_s(model.recipe.signal) / CELL_S
    usable = np.pad(problems == "", 1)
    for start, stop in runs(is_noise(model, trace.probabilities)):
        if stop - start > brief or not (usable[start] and usable[stop + 1]):
            problems[start:stop] = "noisy: the model takes it for noise"
    return problems


def _at_beats(edges_s: np.ndarray, af: np.ndarray, analysed: np.ndarray, beats_s: np.ndarray) -> np.ndarray:
    """The cells' edges, with each one between AF and another rhythm moved to the beat at which it changes."""
    moved, changes = edges_s.copy(), np.flatnonzero(np.diff(1 * af + analysed, prepend=-1, append=-1))
    for before, edge, after in zip(changes, changes[1:], changes[2:], strict=False):
        if analysed[edge - 1] and analysed[edge]:
            at_s = change_at_beat(beats_s, edges_s[edge], edges_s[before], edges_s[after], onset=af[edge])
            moved[edge] = round(at_s, 3)
    return moved


def _findings(where: Located, trace: Trace, model: FittedPipeline) -> Findings:
    cells = Cells(where.n_samples, where.fs)
    edges_s = np.round([cells.edge(cell) / cells.fs for cell in range(len(cells) + 1)], 3)
    problems = _with_noise(trace, model)
    lengths_s, analysed = np.diff(edges_s), problems == ""
    p_af = np.where(analysed, af_probability(model, trace.probabilities), np.nan)
    any_lead = model.pipeline.signal.any_lead
    af = in_af(p_af, **_OF_ANY_LEAD) if any_lead else in_af(p_af)
    at_s = _at_beats(edges_s, af, analysed, trace.beats_s) if any_lead else edges_s
    episodes = [
        {"onset_s": at_s[start], "offset_s": at_s[stop], "p_af": p_af[start:stop].mean()}
        | {"duration_s": round(at_s[stop] - at_s[start], 3)}
        for start, stop in runs(af)
    ]
    unanalysed, start = [], 0
    for problem, alike in itertools.groupby(problems):
        stop = start + len(list(alike))
        if problem:
            unanalysed.append(
                dict(zip(_OF_UNANALYSED, (where.record, *edges_s[[start, stop]], problem), strict=True))
            )
        start = stop

    af_s = round(np.diff(at_s)[af].sum(), 3)
    analysed_s, unanalysed_s = (round(lengths_s[mask].sum(), 3) for mask in (analysed, ~analysed))
    note = ""
    if unanalysed:
        cause = pd.Series(lengths_s[~analysed]).groupby(problems[~analysed]).sum().idxmax()
        partly = f"{unanalysed_s:.0f} of {edges_s[-1]:.0f} s not analysed (mostly {cause})"
        note = partly if analysed_s else cause
    if trace.prediction is None:
        prediction = _long_prediction(model, trace.probabilities, af, analysed)
        note = join_notes(note, *trace.cautions)
    else:
        prediction = trace.prediction.iloc[0].to_dict()
        note = join_notes(note if prediction["label"] or analysed_s else "", prediction["note"])
    prediction |= {
        "record": where.record,
        "location": where.location,
        "episodes": len(episodes) if analysed_s else None,
        "burden": af_s / analysed_s if analysed_s else np.nan,
        "af_s": af_s if analysed_s else np.nan,
        "judged_s": analysed_s,
        "unjudged_s": unanalysed_s,
        "note": join_notes(note, where.warning),
        "rejected": Crashed.reason in trace.problems,
    }
    return Findings(prediction, episodes, unanalysed)


def _long_prediction(
    model: FittedPipeline, probabilities: np.ndarray, af: np.ndarray, analysed: np.ndarray
) -> _Row:
    """A mean over a whole day would hide an hour of AF. So any episode decides, with its own probabilities."""
    if not analysed.any():
        return {"label": ""}
    means = probabilities[af if af.any() else analysed].mean(axis=0)
    is_af = np.arange(len(means)) == model.af_class
    label = np.where(is_af if af.any() else ~is_af & ~noise_classes(model), means, -1).argmax()
    return {"label": model.classes[label]} | dict(zip(model.probability_columns, means, strict=True))
