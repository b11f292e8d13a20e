"""Beats, waves and AF episodes as WFDB annotation files, three for each record."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.ecg.waves.decoding import PEAK, QRS
from afplatform.errors import AfplatformError, UsageError
from afplatform.formats.wfdb.annotations import encode_annotations
from afplatform.inference.episodes import find_episodes, unanalysed_path
from afplatform.inference.fitted import FittedPipeline
from afplatform.inference.inputs import Inputs
from afplatform.measuring.findings import findings
from afplatform.measuring.sources import map_files, map_parts
from afplatform.measuring.stretches import joined_marks
from afplatform.messages import first_few, join_notes
from afplatform.recording import Signals
from afplatform.tables import write_whole

_WAVE_SYMBOLS = np.array([list("(p)"), list("(N)"), list("(t)")])


def annotate_inputs(inputs: Inputs, model: FittedPipeline, cluster: Cluster, out: Path) -> pd.DataFrame:
    """Write the files into ``out``. Returns a row for each record, with what was written."""
    ids = [source.record for source in inputs.found.sources]
    ids += [record for snapshot in inputs.snapshots for record in snapshot.records["record"]]
    if shared := [stem for stem, count in Counter(map(_stem, ids)).items() if count > 1]:
        raise UsageError(
            f"several records would write {first_few(shared)}: annotate them into separate folders"
        )
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".afplatform-", dir=out)
    except OSError as error:
        raise AfplatformError(f"cannot write to {out}: {error.strerror}") from error
    with scratch as folder:
        cluster.require_visible(out)
        path = Path(folder, "episodes.parquet")
        find_episodes(inputs, model, cluster, path)
        episodes, unanalysed = (
            dict(iter(pd.read_parquet(table).dropna(subset="onset_s").groupby("record")))
            for table in (path, unanalysed_path(path))
        )
    work = partial(_write_beats_and_waves, model, out.absolute())
    outcomes = [outcome for batch in map_files(work, inputs, cluster, "annotate") for outcome in batch]
    for snapshot in inputs.snapshots:
        parts = snapshot.records.groupby("part")["row"].agg(list).to_dict()
        outcomes += [
            one for _, batch in map_parts(work, snapshot, parts, cluster, "annotate") for one in batch
        ]
    rows = []
    for record, location, result, problem, warning, rejected in outcomes:
        row = {
            "record": record,
            "location": location,
            "rejected": rejected,
            "note": join_notes(problem, warning),
        }
        if result is not None:
            fs, n_samples, n_beats = result
            spans = {"(AFIB": episodes.get(record), "(NOISE": unanalysed.get(record)}
            _write(out, record, "episodes", _rhythm_changes(spans, fs, n_samples))
            row |= {
                "path": str(out / _stem(record)),
                "beats": n_beats,
                "episodes": len(episodes.get(record, ())),
            }
        rows.append(row)
    table = inputs.in_order(pd.DataFrame(rows))
    result_table = table.reindex(columns=["record", "path", "beats", "episodes", "note"])
    result_table = result_table.astype({"beats": "Int64", "episodes": "Int64"})
    result_table.attrs["rejected"] = table["record"][table["rejected"]].tolist()
    return result_table


def _stem(record: str) -> str:
    """An id's folders are kept, but it cannot lead out of the output folder."""
    steps = (re.sub(r'^\.*$|[\\:*?"<>|\x00-\x1f]', "_", step) for step in record.split("/"))
    return "/".join(steps)


def _write(out: Path, record: str, extension: str, data: bytes) -> None:
    write_whole(out / f"{_stem(record)}.{extension}", lambda draft: draft.write_bytes(data))


def _write_beats_and_waves(
    model: FittedPipeline, out: Path, record: str, pieces: Iterable[Signals]
) -> tuple[float, int, int]:
    """Returns the rate, the number of samples and that of the beats."""
    n_samples, parts, own_beats = 0, [], []
    for found, marks in findings(pieces, model):
        n_samples += found.n_samples
        parts.append(marks)
        own_beats.append(found.beats)
    marks, kinds = joined_marks(parts), np.concatenate([beats.kind for beats in own_beats])
    # A beat lies at the R peak of the first lead that has it.
    peaks = np.vstack([marks[:, :, QRS, PEAK], np.concatenate([beats.sample for beats in own_beats])])
    peaks = peaks[(peaks >= 0).argmax(axis=0), np.arange(len(kinds))]
    _write(out, record, "beats", encode_annotations(found.fs, peaks, kinds))

    at = np.flatnonzero(marks >= 0)
    lead, beat, wave, mark = np.unravel_index(at[np.argsort(marks.ravel()[at], kind="stable")], marks.shape)
    symbols = np.where((wave == QRS) & (mark == PEAK), kinds[beat], _WAVE_SYMBOLS[wave, mark])
    samples = marks[lead, beat, wave, mark]
    _write(out, record, "waves", encode_annotations(found.fs, samples, symbols, channels=lead, numbers=wave))
    return found.fs, n_samples, len(kinds)


def _rhythm_changes(spans: dict[str, pd.DataFrame | None], fs: float, n_samples: int) -> bytes:
    """As in the MIT-BIH AF database, N stands for every other rhythm."""
    tables = {name: table for name, table in spans.items() if table is not None}
    changes = {0: "(N"} | {round(at * fs): "(N" for table in tables.values() for at in table["offset_s"]}
    changes |= {round(at * fs): name for name, table in tables.items() for at in table["onset_s"]}
    samples = [sample for sample in sorted(changes) if sample < max(1, n_samples - 1)]
    notes = [changes[sample] for sample in samples]
    return encode_annotations(fs, np.array(samples), np.full(len(samples), "+"), notes=notes)
