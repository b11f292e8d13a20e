"""Commands that list, export, erase and tidy what a store holds."""

import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import say, show, show_json, show_table
from afplatform.errors import AfplatformError, UsageError
from afplatform.messages import counted

Patients = Annotated[
    list[str] | None,
    Option("--patient", metavar="ID", help="A patient's id, as the hospital writes it. Repeatable."),
]
Records = Annotated[
    list[str] | None, Option("--record", metavar="ID", help="A record's id or file name. Repeatable.")
]
PatientList = Annotated[str | None, Option(metavar="FILE", help="Patient ids, one to a line or in a table.")]
RecordList = Annotated[str | None, Option(metavar="FILE", help="Record ids, one to a line or in a table.")]
Table = Annotated[
    str | None, Option(metavar="TABLE", help="Write a .csv or .parquet file, and print nothing.")
]
Yes = Annotated[bool, Option("--yes", "-y", help="Do not ask for confirmation.")]


def _ids(given: list[str] | None, path: str | None, role: str) -> list[str]:
    from afplatform.formats.labels.lists import read_ids

    return [*(given or ()), *(read_ids(path, role) if path else ())]


def _give(table: Any, out: str | None) -> None:
    from afplatform.tables import check_output, to_csv, write_table

    if out:
        write_table(table, check_output(out))
    else:
        show(to_csv(table).replace("\r\n", "\n").removesuffix("\n"))


def _asking(yes: bool, tell: Callable[[object], None]) -> Callable[[object], bool]:
    def confirm(plan: object) -> bool:
        tell(plan)
        sys.stdout.flush()
        if not yes:
            print("This cannot be taken back. Go on? [y/N] ", end="", file=sys.stderr, flush=True)
            if not (answer := sys.stdin.readline() if sys.stdin else ""):
                say("")
            if answer.strip().lower() not in ("y", "yes"):
                raise AfplatformError("nothing was changed: answer y, or give --yes")
        return True

    return confirm


def forget(
    store: options.StoreArgument,
    patient: Patients = None,
    record: Records = None,
    patients_from: PatientList = None,
    records_from: RecordList = None,
    yes: Yes = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Erase patients or records from a store for good.

    It first shows what it will remove, and asks. Later ingests leave them out.

    \b
    Example:
      afplatform forget ecg.zarr --patient 0004711
    """
    result = afplatform.forget(
        store,
        patients=_ids(patient, patients_from, "patient"),
        records=_ids(record, records_from, "record"),
        confirm=_asking(yes, say if as_json else show),
        **options.where(workers, scheduler),
    )
    if as_json:
        show_json(asdict(result))
    elif result.records or result.patients or result.label_rows or result.rejections:
        show(repr(result).partition("\n")[0])  # the rest came with the question
    else:
        show(result)
    if result.unknown:
        say(
            f"the store holds nothing of {', '.join(result.unknown)}, and will not keep them out: check these ids"
        )
        raise Exit(options.REJECTED_INPUTS)


def compact(
    store: options.StoreArgument,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Tidy a store, so that it is smaller and opens faster.

    It merges what many small ingests have written, and deletes the ECGs that --replace superseded, which
    undo can then no longer bring back. Cached features are kept.

    \b
    Example:
      afplatform compact ecg.zarr
    """
    result = afplatform.compact(store, **options.where(workers, scheduler))
    if as_json:
        show_json(asdict(result))
    else:
        show(result)


def undo(
    store: options.StoreArgument,
    ingest: Annotated[str, Argument(metavar="INGEST", help="Its id, from `afplatform ingests`.")],
    labels_only: Annotated[
        bool, Option("--labels-only", help="Take back its tables, and leave its records.")
    ] = False,
    yes: Yes = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Take back an ingest, or only its label table.

    It first shows what will change, and asks.

    \b
    Example:
      afplatform undo ecg.zarr 20240131-140500-123456 --labels-only
    """
    where = options.where(workers, scheduler)
    show(afplatform.undo(store, ingest, labels_only=labels_only, confirm=_asking(yes, show), **where))


def ingests(store: options.StoreArgument, as_json: options.Json = False) -> None:
    """List a store's ingests, with the ids that undo takes.

    \b
    Example:
      afplatform ingests ecg.zarr
    """
    table = afplatform.ingests(store)
    if as_json:
        show_json({"ingests": table.to_dict("records")})
    else:
        show_table([[name.replace("_", " ") for name in table], *table.to_numpy().tolist()])


def records(
    store: options.StoreArgument,
    duplicates: Annotated[
        bool, Option("--duplicates", help="Only records whose signal is the same as another's.")
    ] = False,
    out: Table = None,
) -> None:
    """List a store's records with their labels, as CSV.

    \b
    Example:
      afplatform records ecg.zarr --out records.csv
    """
    _give(afplatform.records(store, duplicates=duplicates), out)


def lookup(
    store: options.StoreArgument,
    record: Records = None,
    patient: Patients = None,
    exports: Annotated[
        str | None, Option(metavar="FOLDER", help="List every file of an ingested folder with its record.")
    ] = None,
    out: Table = None,
) -> None:
    """Find records by the hospital's file names or patient ids.

    \b
    Example:
      afplatform lookup ecg.zarr --patient 0004711
    """
    _give(afplatform.lookup(store, records=record or (), patients=patient or (), exports=exports), out)


def export(
    store: options.StoreArgument,
    out: Annotated[str, Option(metavar="FOLDER", help="A new folder for the files.")],
    format: Annotated[
        str, Option("--format", metavar="wfdb|edf", help="WFDB keeps the signal exactly; EDF may round it.")
    ] = "wfdb",
    record: Records = None,
    patient: Patients = None,
    records_from: RecordList = None,
    patients_from: PatientList = None,
    where: Annotated[
        str | None, Option(metavar="CONDITION", help="Only records that meet it: \"label == 'AF'\".")
    ] = None,
    links: Annotated[
        str | None, Option(metavar="TABLE", help="Write which record became which file, for you to keep.")
    ] = None,
) -> None:
    """Write records as WFDB or EDF files, for a colleague.

    The files get running numbers, and hold no patient id, date or device.

    \b
    Example:
      afplatform export ecg.zarr --where "label == 'AF'" --out for-review
    """
    from afplatform.tables import check_output

    if links and Path(links).resolve().is_relative_to(Path(out).resolve()):
        raise UsageError(
            f"--links {links} would give the records' ids away with the export: put it outside {out}"
        )
    if links:
        check_output(links)
    table = afplatform.export(
        store,
        out,
        format=format,
        records=_ids(record, records_from, "record") or None,
        patients=_ids(patient, patients_from, "patient") or None,
        where=where,
        progress=True,
    )
    if links:
        _give(table, links)
    show(f"wrote {counted(len(table), 'record')} and labels.csv to {out}")
