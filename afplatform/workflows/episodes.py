"""AF episodes, burden and one answer for each record, from a single pass over its samples."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster, Crashed
from afplatform.ecg.episodes import in_af, runs
from afplatform.formats import Discovery, ReadOptions, Rejection
from afplatform.model import Model, join_notes
from afplatform.store.collection import Snapshot
from afplatform.tables import write_table
from afplatform.workflows.cells import CELL_S, Cells, window_length_s
from afplatform.workflows.scanning import Trace, af_class, af_probability, is_noise, noise_classes, scan
from afplatform.workflows.staging import Located, locate, staged

_OF_EPISODE = ["onset_s", "offset_s", "duration_s", "p_af"]
_OF_RECORD = ["episodes", "burden", "af_s", "judged_s", "unjudged_s"]
_OF_UNJUDGED = ["record", "onset_s", "offset_s", "reason"]
_Row = dict[str, Any]


@dataclass(frozen=True)
class _Findings:
    answer: _Row
    episodes: list[_Row] = field(default_factory=list)
    unjudged: list[_Row] = field(default_factory=list)


def unjudged_path(path: Path) -> Path:
    """The table of stretches that could not be judged, beside that of the episodes."""
    return path.with_name(f"{path.stem}-unjudged{path.suffix}")


def find_episodes(
    snapshots: Sequence[Snapshot],
    found: Discovery,
    model: Model,
    options: ReadOptions,
    cluster: Cluster,
    path: Path,
) -> pd.DataFrame:
    """Write the episodes to ``path``. Returns the answer for each record, with ``rejected``."""
    for snapshot in snapshots:
        cluster.require_visible(snapshot.folder.address)
    with staged(found.sources, options, cluster, path.absolute().parent) as copies:
        records = [where for snapshot in snapshots for where in locate(snapshot)]
        records += [copy for copy in copies if isinstance(copy, Located)]
        scanned = {i: _findings(records[i], trace, model) for i, trace in scan(records, model, cluster)}
    findings = [scanned[i] for i in range(len(records))] + [
        _Findings({"record": entry.record, "label": "", "note": entry.reason, "rejected": True})
        for entry in (*copies, *found.rejected)
        if isinstance(entry, Rejection)
    ]
    findings.sort(key=lambda one: one.answer["record"])

    def table(rows: list[_Row], columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(rows, columns=columns).astype({"episodes": "Int64"})

    episodes = [one.answer | episode for one in findings for episode in one.episodes or [{"p_af": np.nan}]]
    write_table(table(episodes, ["record", *_OF_EPISODE, *_OF_RECORD, "note"]), path)
    unjudged = [stretch for one in findings for stretch in one.unjudged]
    write_table(pd.DataFrame(unjudged, columns=_OF_UNJUDGED), unjudged_path(path))
    columns = ["record", "label", *(f"p_{name}" for name in model.classes), *_OF_RECORD, "note", "rejected"]
    return table([one.answer for one in findings], columns)


def _with_noise(trace: Trace, model: Model) -> np.ndarray:
    """A moment's artefact spoils every window that holds it, so only noise that outlasts a window is a problem."""
    problems, brief = trace.problems.copy(), window_length_s(model.recipe.signal) / CELL_S
    usable = np.pad(problems == "", 1)
    for start, stop in runs(is_noise(model, trace.probabilities)):
        if stop - start > brief or not (usable[start] and usable[stop + 1]):
            problems[start:stop] = "noisy: the model takes it for noise"
    return problems


def _findings(where: Located, trace: Trace, model: Model) -> _Findings:
    cells = Cells(where.n_samples, where.fs)
    edges_s = np.round([cells.edge(cell) / cells.fs for cell in range(len(cells) + 1)], 3)
    problems = _with_noise(trace, model)
    lengths_s, judged = np.diff(edges_s), problems == ""
    p_af = np.where(judged, af_probability(model, trace.probabilities), np.nan)
    af = in_af(p_af)
    episodes = [
        {"onset_s": edges_s[start], "offset_s": edges_s[stop], "p_af": p_af[start:stop].mean()}
        | {"duration_s": round(edges_s[stop] - edges_s[start], 3)}
        for start, stop in runs(af)
    ]
    unjudged, start = [], 0
    for problem, alike in itertools.groupby(problems):
        stop = start + len(list(alike))
        if problem:
            unjudged.append(
                dict(zip(_OF_UNJUDGED, (where.record, *edges_s[[start, stop]], problem), strict=True))
            )
        start = stop

    af_s, judged_s, unjudged_s = (round(lengths_s[mask].sum(), 3) for mask in (af, judged, ~judged))
    note = ""
    if unjudged:
        cause = pd.Series(lengths_s[~judged]).groupby(problems[~judged]).sum().idxmax()
        note = f"{unjudged_s:.0f} of {edges_s[-1]:.0f} s not judged (mostly {cause})" if judged_s else cause
    if trace.answer is None:
        answer = _long_answer(model, trace.probabilities, af, judged)
        note = join_notes(note, *trace.cautions)
    else:
        answer = trace.answer.iloc[0].to_dict()
        note = join_notes(note, answer["note"]) if answer["label"] or judged_s else answer["note"]
    answer |= {
        "record": where.record,
        "episodes": len(episodes) if judged_s else None,
        "burden": af_s / judged_s if judged_s else np.nan,
        "af_s": af_s if judged_s else np.nan,
        "judged_s": judged_s,
        "unjudged_s": unjudged_s,
        "note": join_notes(note, where.warning),
        "rejected": Crashed.reason in trace.problems,
    }
    return _Findings(answer, episodes, unjudged)


def _long_answer(model: Model, probabilities: np.ndarray, af: np.ndarray, judged: np.ndarray) -> _Row:
    """A mean over a whole day would hide an hour of AF. So any episode decides, with its own probabilities."""
    if not judged.any():
        return {"label": ""}
    means = probabilities[af if af.any() else judged].mean(axis=0)
    is_af = np.arange(len(means)) == af_class(model)
    label = np.where(is_af if af.any() else ~is_af & ~noise_classes(model), means, -1).argmax()
    return {"label": model.classes[label]} | {f"p_{n}": p for n, p in zip(model.classes, means, strict=True)}
