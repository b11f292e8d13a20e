"""Erasing patients or records from a store, and naming what else has used them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from afplatform.cluster.pool import Cluster
from afplatform.errors import StoreError, UsageError
from afplatform.extraction.cache import FeatureCache
from afplatform.folder import Address
from afplatform.formats.labels.ids import id_list
from afplatform.messages import counted, first_few
from afplatform.retraining.forgetting import forget_in_retrainings, prediction_folders
from afplatform.store.collection import Snapshot
from afplatform.store.cubes import cubes_with
from afplatform.store.forgetting import Traces, erase, find_traces
from afplatform.store.pseudonyms import load_key
from afplatform.store.rewriting import rewriting
from afplatform.tracking.location import has_runs, without_credentials


@dataclass(frozen=True, repr=False)
class Erasure:
    """What `forget` removed, or would remove. Printing it shows all of this.

    Attributes
    ----------
    records : list of str
        The ids of the stored records.
    patients, label_rows, rejections : int
        Patients asked for and found; rows of label and annotation tables, with their history; rejected files.
    unknown, already : list of str
        Given ids of which the store knows nothing, and that it had forgotten before.
    models, champions : list of str
        Registered versions, as ``NAME/version``, that were trained on the records; and those that are champion.
    runs, cubes : list of str
        MLflow runs on a store that held the records, and cubes that hold them. These are not changed.
    notes : list of str
        What stays although it may be related, and what could not be checked.
    done : bool
        False if it was not confirmed.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.forget(store, records="simulated-af-00", confirm=lambda erasure: False).done
    False
    """

    records: list[str]
    patients: int
    label_rows: int
    rejections: int
    unknown: list[str]
    already: list[str]
    notes: list[str]
    models: list[str] = field(default_factory=list)
    champions: list[str] = field(default_factory=list)
    runs: list[str] = field(default_factory=list)
    cubes: list[str] = field(default_factory=list)
    done: bool = False

    def __repr__(self) -> str:
        models = [name + " (champion)" * (name in self.champions) for name in self.models]
        sections = {
            "records": self.records,
            "models trained on them, which stay; the next retraining replaces a champion": models,
            "MLflow runs that used them, which stay until you delete them": self.runs,
            "cubes that hold them, which stay until you delete them or write them again": self.cubes,
            "already forgotten": self.already,
            "not found in the store": self.unknown,
            "notes": self.notes,
        }
        lines = [
            f"{'removed' if self.done else 'to remove'}: {counted(len(self.records), 'record')}, "
            f"{counted(self.patients, 'patient')}, {counted(self.label_rows, 'label row')} and "
            f"{counted(self.rejections, 'rejected file')}"
        ]
        for title, items in sections.items():
            lines += [f"{title}:", *(f"  {item}" for item in items)] if items else []
        return "\n".join(lines)


def forget(
    store: Address,
    *,
    patients: str | Iterable[str] = (),
    records: str | Iterable[str] = (),
    confirm: Callable[[Erasure], bool] = lambda erasure: True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Erasure:
    """Erase patients or records from a store for good, and keep later ingests from bringing them back.

    Samples, labels and their history, annotations, cached features, rejections, and retraining's predictions and
    list of held-out patients lose them. If it is interrupted, repeat it.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    patients : str or iterable of str, default ()
        Patient ids as the hospital writes them, or their pseudonyms.
    records : str or iterable of str, default ()
        Record ids, or file names as a label table may spell them.
    confirm : callable, default agrees
        Called with what would be removed, before anything is. If it returns False, nothing will be.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    Erasure
        What was removed, and the models, runs and cubes that have used it.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.forget(store, records="simulated-af-00").records
    ['simulated-af-00']
    >>> afplatform.info(store)["records"]
    29
    """
    asked = id_list(patients), id_list(records)
    if not any(asked):
        raise UsageError("nothing to forget: give --patient or --record, or a list of either")
    snapshot, key = Snapshot.of(store), load_key()
    traces = find_traces(snapshot, key, *asked)
    erasure = _describe(snapshot, traces)
    if traces and not confirm(erasure):
        return erasure
    with (
        Cluster(workers, scheduler, progress) as cluster,
        rewriting(store, "forget", FeatureCache(snapshot.folder)) as rewrite,
    ):
        # Again, since until now others could write.
        if (final := find_traces(rewrite.snapshot, key, *asked)) != traces:
            raise StoreError(f"{snapshot.folder.address} has changed meanwhile: run the command again")
        if not (final or final.already):
            raise UsageError(
                f"{snapshot.folder.address} holds nothing of {first_few(final.unknown)}, so nothing was forgotten: "
                f"check the id and whether it is a patient's or a record's{''.join(f'; {n}' for n in final.notes)}"
            )
        if final:
            # First, since afterwards the store no longer knows these.
            erasure.notes.extend(forget_in_retrainings(rewrite.folder, final))
            erase(rewrite, key, final, cluster)
    return replace(erasure, done=True)


def _describe(snapshot: Snapshot, traces: Traces) -> Erasure:
    counts = traces.n_patients, traces.label_rows, len(traces.locations)
    erasure = Erasure(traces.stored, *counts, traces.unknown, traces.already, list(traces.notes))
    if not traces.copies.any():
        return erasure
    if places := prediction_folders(snapshot.folder):
        erasure.notes.append(f"their rows also go from retraining's predictions in {', '.join(places)}")
    cubes, unchecked = cubes_with(snapshot.folder, traces.records)
    erasure = replace(erasure, cubes=cubes)
    if has_runs():
        from afplatform.tracking.usage import find_usage  # MLflow takes seconds to import

        try:
            keys, identities = traces.part_keys(snapshot), traces.hashes | traces.patients
            used = find_usage(snapshot.folder.address, keys, traces.records, identities)
            erasure = replace(erasure, models=used.models, champions=used.champions, runs=used.runs)
            unchecked += used.unchecked
        except Exception as error:  # whatever keeps MLflow's files, its failure must not prevent an erasure
            erasure.notes.append(f"runs and models could not be checked: {without_credentials(str(error))}")
    if unchecked:
        erasure.notes.append(
            f"these could not be read, and may have used the records: {', '.join(unchecked)}"
        )
    return erasure
