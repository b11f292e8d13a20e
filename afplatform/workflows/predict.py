"""Applying a model to files and stores."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from afplatform import bundled
from afplatform.cluster.blocks import TASK_S, Block, cut
from afplatform.cluster.extraction import cost_per_signal_second, seconds_used
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.errors import FormatError, UsageError
from afplatform.features.recipe import Rows
from afplatform.formats import Discovery, ReadOptions, Source, discover, read_source
from afplatform.model import Model, join_notes
from afplatform.recording import Signals
from afplatform.store.collection import Snapshot, is_store
from afplatform.store.files import Folder
from afplatform.store.labels import labelled_records
from afplatform.store.pseudonyms import Key, load_key
from afplatform.tables import check_output, write_table
from afplatform.workflows.course import write_course
from afplatform.workflows.episodes import find_episodes, unjudged_path
from afplatform.workflows.ingest import reading_cost_s
from afplatform.workflows.messages import Paths, as_paths, some
from afplatform.workflows.scanning import af_class

_LONG_S = 300
_BYTES_PER_SIGNAL_SECOND = 600  # one lead at 300 Hz; more leads only make the tasks shorter


def load_model(model: str | os.PathLike[str] | None) -> Model:
    """A registered model as ``NAME``, ``NAME@alias`` or ``NAME/version``, or a folder with a model's files.

    None and ``"bundled"`` give the model that ships with afplatform.
    """
    if model is None or model == bundled.NAME:
        return Model.load(bundled.FOLDER)
    if Path(model, "model.json").is_file():
        return Model.load(Path(model))
    from afplatform.tracking.registry import load_registered
    from afplatform.tracking.runs import Tracker

    return load_registered(Tracker(), os.fspath(model))


def predict(
    paths: Paths,
    model: str | os.PathLike[str] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    episodes: str | os.PathLike[str] | None = None,
    lead: str | None = None,
    fs: float | None = None,
    units: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """``record``, ``label``, ``p_<class>`` and ``note`` for every record in these files, folders and stores.

    A record that cannot be judged has an empty label and the reason in ``note``. ``attrs["rejected"]`` lists
    those that could not even be read. ``out`` names a CSV or Parquet file to write. If the model has an
    ``index`` and records have a patient and a time, its table and plot over the hours are written beside
    ``out``, and ``attrs["course"]`` names them. Without ``model``, the bundled one is used.

    ``episodes`` names a table of AF onsets and offsets to write. The answers then also have ``episodes``,
    ``burden``, ``af_s``, ``judged_s`` and ``unjudged_s``, and a long record with any episode is labelled AF.
    """
    inputs, options = as_paths(paths), ReadOptions(fs, units)
    path = None if out is None else check_output(out)
    episodes_path = None if episodes is None else check_output(episodes)
    stores = [address for address in inputs if "://" in address or is_store(address)]
    snapshots = [Snapshot.of(address) for address in stores]
    found = discover([address for address in inputs if address not in stores])
    if not (found.sources or found.rejected or any(snapshot.parts for snapshot in snapshots)):
        raise FormatError(f"found no ECG in {some(inputs) or 'nothing'}: name ECG files, folders or a store")
    _check_apart(path, episodes_path, found)

    loaded = load_model(model).with_lead(lead)
    if episodes_path is not None and af_class(loaded) is None:
        raise UsageError(
            f"episodes need a model with a class named af, AF or A, and {loaded.pipeline.name} has "
            f"{some(loaded.classes)}: name another model, or train it with relabel"
        )
    with Cluster(workers, scheduler, progress) as cluster:
        if episodes_path is not None:
            tables = [find_episodes(snapshots, found, loaded, options, cluster, episodes_path)]
        else:
            tables = [_with_times(judge_store(s, loaded, cluster), s, loaded) for s in snapshots if s.parts]
            tables += _judge_sources(found.sources, loaded, options, cluster)
            tables += [_unread(loaded, entry.record, entry.reason) for entry in found.rejected]
    table = pd.concat(tables).sort_values("record", kind="stable", ignore_index=True)
    if "location" in table:  # an id that occurs twice says where it is from
        location = table.pop("location").where(table["record"].duplicated(keep=False))
        table["note"] = list(map(join_notes, table["note"], ("from " + location.astype("str")).fillna("")))
    rejected = table["record"][table.pop("rejected")].tolist()
    answers, course = table, []
    table = table[
        ["record", *table.columns.drop(["record", "patient", "time", "note"], errors="ignore"), "note"]
    ]
    if path is not None:
        write_table(table, path)
        course = write_course(answers, loaded, path)
    table.attrs["course"] = course
    table.attrs["rejected"] = rejected
    return table


def _check_apart(out: Path | None, episodes: Path | None, found: Discovery) -> None:
    taken = {os.path.realpath(source.path): "one of the ECG files" for source in found.sources}
    others = set(found.ignored)
    for option, path in (
        ("--out", out),
        ("--episodes", episodes),
        ("--episodes", episodes and unjudged_path(episodes)),
    ):
        if path is not None:
            if os.path.abspath(path) in others and not _is_ours(path):
                raise UsageError(
                    f"{option} would replace {path}, which lies among the inputs: name another file"
                )
            if owner := taken.get(os.path.realpath(path)):
                raise UsageError(f"{option} would write {path}, which is {owner}: name another file")
            taken[os.path.realpath(path)] = f"written by {option}"


def _is_ours(path: Path) -> bool:
    """Whether an earlier ``predict`` wrote this table, which a label table must not be mistaken for."""
    if path.suffix.lower() == ".parquet":
        return True
    with path.open("rb") as file:
        header = file.readline(1000)
    return header.startswith((b"record,label,p_", b"record,onset_s,"))


def _judge(model: Model, records: Sequence[Signals]) -> pd.DataFrame:
    table = model.judge(records)
    if af_class(model) is not None:
        long = np.array([r.n_samples / r.fs > max(_LONG_S, model.recipe.signal.window_s) for r in records])
        long &= table["label"] != ""
        caution = "a mean over the record, which can hide paroxysms: use --episodes"
        table.loc[long, "note"] = [join_notes(note, caution) for note in table["note"][long]]
    return table


def _with_times(answers: pd.DataFrame, snapshot: Snapshot, model: Model) -> pd.DataFrame:
    return (
        answers.join(labelled_records(snapshot)[["patient", "time"]]) if model.chain.has_outputs else answers
    )


def _unread(model: Model, record: str, reason: str) -> pd.DataFrame:
    return model.answers(Rows.failed(reason, 0), 1).assign(record=record, rejected=True)


def _judge_block(shared: tuple[Folder, Model], block: Block) -> pd.DataFrame:
    folder, model = shared
    return _judge(model, block.read(folder))


def judge_store(snapshot: Snapshot, model: Model, cluster: Cluster) -> pd.DataFrame:
    """The model's answers with ``record``, ``rejected`` and ``location``, in the order of the record table."""
    cluster.require_visible(snapshot.folder.address)
    copies = snapshot.copies
    duration_s = (copies["n_samples"] / copies["fs"]).to_numpy()
    costs = seconds_used(duration_s, model.recipe.signal) * cost_per_signal_second(model.recipe)
    blocks = [
        Block(part, *span) for part, rows in snapshot.spans.items() for span in cut(costs[rows], TASK_S)
    ]
    tables = []
    for block, table in cluster.map(
        _judge_block,
        (snapshot.folder, model),
        blocks,
        label="predict",
        cost_s=costs.sum(),
        size=len,
        split=Block.singles,
    ):
        table = (
            _unread(model, "", table.reason) if isinstance(table, Crashed) else table.assign(rejected=False)
        )
        tables.append(table.assign(record="", part=block.part, row=range(block.start, block.stop)))
    known = snapshot.records[["record", "part", "row", "warning"]]
    answers = known.merge(pd.concat(tables).drop(columns="record"), on=["part", "row"], how="left")
    answers["note"] = list(map(join_notes, answers["note"], answers["warning"]))
    return answers.drop(columns=["part", "row", "warning"]).assign(location=snapshot.folder.address)


@dataclass(frozen=True)
class _Files:
    start: int
    sources: Sequence[Source]

    def __len__(self) -> int:
        return len(self.sources)

    def singles(self) -> list["_Files"]:
        return [_Files(i, [source]) for i, source in enumerate(self.sources, self.start)]


def _judge_files(shared: tuple[Model, ReadOptions, Key | None], files: _Files) -> pd.DataFrame:
    (model, options, key), recordings, read, tables = shared, [], [], []
    for source in files.sources:
        try:
            recordings.append(read_source(source, options))
            read.append(source)
        except FormatError as error:
            tables.append(_unread(model, source.record, str(error)).assign(location=source.location))
    if recordings:
        table = _judge(model, recordings).assign(
            record=[s.record for s in read], location=[s.location for s in read], rejected=False
        )
        table["note"] = [
            join_notes(note, *r.warnings) for note, r in zip(table["note"], recordings, strict=True)
        ]
        if key is not None:
            table["patient"] = [key.pseudonym(r.patient_id) if r.patient_id else "" for r in recordings]
            table["time"] = [r.acquired.isoformat() if r.acquired else "" for r in recordings]
        tables.append(table)
    return pd.concat(tables)


def _judge_sources(
    sources: Sequence[Source], model: Model, options: ReadOptions, cluster: Cluster
) -> list[pd.DataFrame]:
    if not sources:
        return []
    cluster.require_visible(sources[0].path)
    duration_s = np.array([source.size for source in sources]) / _BYTES_PER_SIGNAL_SECOND
    costs = reading_cost_s(sources)
    costs += seconds_used(duration_s, model.recipe.signal) * cost_per_signal_second(model.recipe)
    tasks = [_Files(start, sources[start:stop]) for start, stop in cut(costs, TASK_S)]
    tables = {}
    for files, table in cluster.map(
        _judge_files,
        (model, options, load_key() if model.chain.has_outputs else None),
        tasks,
        label="predict",
        cost_s=costs.sum(),
        size=len,
        split=_Files.singles,
    ):
        crashed = isinstance(table, Crashed)
        tables[files.start] = _unread(model, files.sources[0].record, Crashed.reason) if crashed else table
    return [tables[start] for start in sorted(tables)]
