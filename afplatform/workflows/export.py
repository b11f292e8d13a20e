"""Giving records to a colleague, and finding records by the names that the hospital knows."""

import logging
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from afplatform.conditions import parse_condition
from afplatform.errors import UsageError
from afplatform.folder import Address
from afplatform.formats import Rejection, Source, discover
from afplatform.formats.labels.ids import id_list
from afplatform.formats.writing import WRITERS
from afplatform.messages import first_few
from afplatform.store.collection import Snapshot
from afplatform.store.columns import record_table, require_columns, text_column
from afplatform.store.exporting import export_records
from afplatform.store.forgotten import Forgotten
from afplatform.store.naming import find_records, naming_of
from afplatform.store.pseudonyms import load_key
from afplatform.store.rejections import current_rejections

logger = logging.getLogger(__name__)


def export(
    store: Address,
    out: Address,
    *,
    format: str = "wfdb",
    records: str | Iterable[str] | pd.DataFrame | None = None,
    patients: str | Iterable[str] | None = None,
    where: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Write records as WFDB or EDF files without identity, with a table of their labels.

    Files and patients get running numbers. No id, pseudonym, time, device or covariate is written.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    out : str or path
        A new or empty folder.
    format : {"wfdb", "edf"}, default "wfdb"
        WFDB is exact. EDF has 16 bits and no gaps, and ``note`` says where that changed a record.
    records : str, iterable of str or pandas.DataFrame, default None
        Record ids, or some rows of `records`. With neither these nor ``patients``, all records.
    patients : str or iterable of str, default None
        Patients whose records are wanted too, by the hospital's ids or their pseudonyms.
    where : str, default None
        A condition that the records must also meet, as in a pipeline.
    progress : bool, default False
        Show a progress bar on stderr.

    Returns
    -------
    pandas.DataFrame
        Each ``record`` with its new name in ``file``, and ``note``. The folder does not hold this link.

    Examples
    --------
    >>> import afplatform
    >>> len(afplatform.export(afplatform.example_store(), "for-anna", where="label == 'af'"))
    10
    """
    if format.lower() not in WRITERS:
        raise UsageError(f"cannot export as {format!r}: choose {' or '.join(WRITERS)}")
    if "://" in os.fspath(out):
        raise UsageError(f"cannot export to {out}: name a folder on a disk")
    snapshot = Snapshot.filled(store)
    table = record_table(snapshot)
    chosen = pd.Series(records is None and patients is None, table.index)
    if records is not None:
        names = id_list(records.reset_index()["record"] if isinstance(records, pd.DataFrame) else records)
        found = find_records(naming_of(snapshot), names, set(table["record"].tolist()))
        _require(snapshot, "record", [name for name in names if name not in found])
        chosen |= table["record"].isin(list(found.values()))
    if patients is not None:
        rows = _patients_rows(snapshot, table, id_list(patients))
        _require(snapshot, "patient", [name for name, own in rows.items() if not own])
        chosen |= table.index.isin([row for own in rows.values() for row in own])
    if where is not None:
        condition = parse_condition(where)
        require_columns(table, condition.columns(), "where")
        chosen &= condition.holds(partial(text_column, table)).fillna(False).astype(bool)
    if not chosen.any():
        raise UsageError(
            "no record is chosen, so there is nothing to export: check the ids and the condition"
        )
    folder = Path(out).expanduser().resolve()
    links = export_records(snapshot.folder, table[chosen], folder, format.lower(), progress)
    if changed := links["file"][links["note"] != ""].tolist():
        logger.warning(
            "EDF cannot hold %s exactly: see `note` in labels.csv, or export as WFDB", first_few(changed)
        )
    return links


def _require(snapshot: Snapshot, kind: str, absent: list[str]) -> None:
    if absent:
        raise UsageError(f"{snapshot.folder.address} has no {kind} {first_few(absent)}: check the ids")


def _patients_rows(snapshot: Snapshot, table: pd.DataFrame, ids: list[str]) -> dict[str, list[int]]:
    if not ids:
        return {}
    snapshot.check_key(key := load_key())
    pseudonyms = {name: key.pseudonym(name) for name in ids}
    own = table["patient"][table["patient"].isin([*ids, *pseudonyms.values()])]
    rows = {patient: list(index) for patient, index in own.groupby(own).groups.items()}
    return {name: rows.get(name) or rows.get(pseudonym, []) for name, pseudonym in pseudonyms.items()}


def lookup(
    store: Address,
    *,
    records: str | Iterable[str] = (),
    patients: str | Iterable[str] = (),
    exports: Address | None = None,
) -> pd.DataFrame:
    """Find records by the hospital's file names or patient ids. For pseudonyms this needs the store's key.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    records : str or iterable of str, default ()
        File names, spelled as a label table may.
    patients : str or iterable of str, default ()
        Patient ids.
    exports : str or path, default None
        A folder or zip that was ingested. All its files are listed, which gives the file behind a pseudonym.

    Returns
    -------
    pandas.DataFrame
        The ``name`` that was asked for or the file's path, the ``record`` id, and a ``status``: stored,
        forgotten, absent, or rejected with the cause.

    Examples
    --------
    >>> import afplatform
    >>> ecg = afplatform.simulate("af", fs=300, duration_s=10, seed=1)
    >>> _ = afplatform.ingest({"MRN-4711": ecg}, "private.zarr", pseudonymise_records=True)
    >>> afplatform.lookup("private.zarr", records="mrn-4711.hea")["status"].tolist()
    ['stored']
    """
    names, ids, snapshot = id_list(records), id_list(patients), Snapshot.of(store)
    if not (names or ids or exports):
        raise UsageError("nothing to look up: give --record, --patient or --exports")
    table, forgotten = record_table(snapshot), Forgotten.of(snapshot)
    rejections, naming = current_rejections(snapshot.folder), forgotten.naming
    status = dict(zip(rejections["record"], "rejected: " + rejections["reason"], strict=True))
    status |= dict.fromkeys(table["record"].tolist(), "stored")
    found, rows = find_records(naming, names, status.keys()), []
    for name in names:
        gone = "forgotten" if forgotten.may_be_named(name) else "absent"
        rows.append((name, found[name], status[found[name]]) if name in found else (name, "", gone))
    for name, own in _patients_rows(snapshot, table, ids).items():
        gone = "forgotten" if forgotten.has_patient(name) else "absent"
        rows += [(name, record, "stored") for record in table["record"][own]] or [(name, "", gone)]
    if exports:
        files, reasons = (
            discover([os.fspath(exports)]),
            dict(zip(rejections["location"], rejections["reason"], strict=True)),
        )
        items: list[Source | Rejection] = [*files.sources, *files.rejected]
        for item in sorted(items, key=lambda item: item.location):
            record, reason = naming.id(item.record), reasons.get(naming.location(item.location))
            gone = "forgotten" if forgotten.holds("record", record) else "absent"
            rows.append(
                (item.location, record, f"rejected: {reason}" if reason else status.get(record, gone))
            )
    return pd.DataFrame(rows, columns=["name", "record", "status"], dtype="str")
