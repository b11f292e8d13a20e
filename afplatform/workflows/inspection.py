"""Looking at a store: what it holds, and whether it is sound."""

from typing import Any

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.folder import Address
from afplatform.store.collection import Snapshot
from afplatform.store.labels import labelled_records, orphan_labels
from afplatform.store.rejections import current_rejections
from afplatform.store.verification import Verification, verify_store


def _counts(values: pd.Series) -> dict[str, int]:
    return {str(name): int(count) for name, count in values[values != ""].value_counts().items()}


def info(store: Address) -> dict[str, Any]:
    """Describe a store in counts.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.

    Returns
    -------
    dict
        Ready for JSON: ``records``, ``patients``, ``hours``, ``duplicates`` and the like, the counts by
        ``labels``, ``rates_hz``, ``leads`` and ``formats``, the ``rejected`` files, and in ``audit`` when
        and how much was forgotten or undone.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.info(store)["labels"]
    {'af': 10, 'normal': 10, 'other': 10}
    """
    snapshot = Snapshot.of(store)
    records = labelled_records(snapshot)
    return {
        "records": len(records),
        "labels": _counts(records["label"]),
        "unlabelled": int((records["label"] == "").sum()),
        "labels_without_record": len(orphan_labels(snapshot, records)),
        "patients": records["patient"][records["patient"] != ""].nunique(),
        "duplicates": int(records["content_hash"].duplicated().sum()),
        "hours": round(float((records["n_samples"] / records["fs"]).sum()) / 3600, 3),
        "rates_hz": {f"{float(rate):g}": count for rate, count in _counts(records["fs"]).items()},
        "leads": _counts(records["leads"]),
        "formats": _counts(records["format"]),
        "rejected": current_rejections(snapshot.folder).to_dict("records"),
        "parts": len(snapshot.parts),
        "snapshot": snapshot.id,
        "format_version": snapshot.root.format_version,
        "record_pseudonyms": snapshot.root.record_pseudonyms,
        "audit": snapshot.root.audit,
    }


def verify(
    store: Address, *, workers: int | None = None, scheduler: str | None = None, progress: bool = False
) -> Verification:
    """Read every chunk of a store, and compare each record with the hash taken at its ingest.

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
    Verification
        Whether the store is sound, and what is wrong if not.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.verify(store).ok
    True
    """
    with Cluster(workers, scheduler, progress) as cluster:
        return verify_store(store, cluster)
