"""Keeping a store in order: compacting it, and listing and undoing its ingests."""

from collections.abc import Callable

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.extraction.cache import FeatureCache
from afplatform.folder import Address, Folder
from afplatform.store.collection import Snapshot
from afplatform.store.compaction import Compaction, compact_store
from afplatform.store.history import Undoing, list_ingests, undo_ingest


def compact(
    store: Address, *, workers: int | None = None, scheduler: str | None = None, progress: bool = False
) -> Compaction:
    """Merge a store's small parts and label tables, and delete samples that were replaced.

    Records, labels with their history, the list of ingests and cached features stay as they are.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    Compaction
        The counts.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> _ = afplatform.ingest({"new": afplatform.simulate("af", fs=300, duration_s=10, seed=1)}, store)
    >>> afplatform.compact(store).parts
    1
    """
    with Cluster(workers, scheduler, progress) as cluster:
        return compact_store(store, FeatureCache(Folder(store)), cluster)


def ingests(store: Address) -> pd.DataFrame:
    """List the ingests that changed a store.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.

    Returns
    -------
    pandas.DataFrame
        Oldest first: the id in ``ingest``, ``time`` in UTC, and how many of its ``records``, ``label_rows`` and
        ``rejected`` files the store still holds. Those of 0.2.0 and earlier have no time, and their records
        and labels have separate rows.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.ingests(afplatform.example_store())["records"].tolist()
    [30]
    """
    return list_ingests(Snapshot.of(store))


def undo(
    store: Address,
    ingest: str,
    *,
    labels_only: bool = False,
    confirm: Callable[[Undoing], bool] = lambda undoing: True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Undoing:
    """Take back an ingest, so that the samples and labels from before it count again.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    ingest : str
        Its id, as `ingests` lists it.
    labels_only : bool, default False
        Take back its label and annotation tables, and leave its records.
    confirm : callable, default agrees
        Called with what would change, before anything does. If it returns False, nothing will.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    Undoing
        What changed.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> _ = afplatform.ingest([], store, labels={"simulated-af-00": "other"})
    >>> _ = afplatform.undo(store, afplatform.ingests(store)["ingest"].iloc[-1])
    >>> afplatform.records(store)["label"][0]
    'af'
    """
    with Cluster(workers, scheduler, progress) as cluster:
        return undo_ingest(store, ingest, labels_only, confirm, FeatureCache(Folder(store)), cluster)
