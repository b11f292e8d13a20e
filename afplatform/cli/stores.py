"""Commands that fetch records, and fill, describe, check and transform a store."""

from typing import Annotated

from typer import Argument, Exit, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import say, show, show_json, show_table
from afplatform.messages import counted, first_few

_REJECTIONS_SHOWN = 50


def fetch(
    database: Annotated[
        str, Argument(metavar="DATABASE", help="cinc2017, aftdb, mitdb, ptbxl, chapman, cpsc2021 or afdb.")
    ],
    out: Annotated[
        str | None,
        Option(metavar="FOLDER", help="Where to put it. Default: a folder of the database's name."),
    ] = None,
    base_url: Annotated[
        str | None, Option(metavar="URL", help="A mirror of https://physionet.org/files.")
    ] = None,
) -> None:
    """Download a public database, with its labels.

    The files come from PhysioNet. If the download is interrupted, run it again to resume.

    \b
    Example:
      afplatform fetch cinc2017
    """
    result = afplatform.fetch(database, out, base_url=base_url, progress=True)
    show(f"{result.records} records in {result.folder}, all verified; {result.downloaded} files downloaded")
    tables = " and ".join(str(path) for path in (result.labels, result.annotations) if path)
    show(f"wrote {tables}\n{result.credit}\n\nNext:")
    for command in result.commands:
        show(f"  {command}")


def ingest(
    store: options.StoreOption,
    paths: Annotated[
        list[str] | None, Argument(metavar="[PATH...]", help="ECG files, folders or zips.")
    ] = None,
    labels: Annotated[
        str | None,
        Option(metavar="TABLE", help="A CSV, TSV or xlsx table with the columns record and label."),
    ] = None,
    annotations: Annotated[
        str | None,
        Option(metavar="TABLE", help="A table of rhythms over time: record, onset, offset, rhythm."),
    ] = None,
    fs: options.Rate = None,
    units: options.Units = None,
    channels: options.Channels = None,
    lead_names: options.LeadNames = None,
    replace: Annotated[
        bool, Option("--replace", help="If a file has changed since it was stored, take the new one.")
    ] = False,
    clear_empty: Annotated[
        bool, Option("--clear-empty", help="Let the table's empty cells remove earlier values.")
    ] = False,
    pseudonymise_records: Annotated[
        bool, Option("--pseudonymise-records", help="Keep file and folder names out of a new store.")
    ] = False,
    machine_rhythm: Annotated[
        bool, Option("--machine-rhythm", help="Take the rhythm from the machine's printed interpretation.")
    ] = False,
    column: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=NAME",
            help="Which column is the record, label, patient, time, split, age or sex, as in label=Diagnosis. "
            "Repeatable.",
        ),
    ] = None,
    keep_column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Keep a column although it looks like text or an id. Repeatable."),
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The table's encoding if not UTF-8, such as cp1250.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of an xlsx table.")] = None,
    date_order: Annotated[str | None, Option(metavar="dmy|mdy", help="How to read 01/02/2024.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Read ECG files and their labels into a store.

    A store is the folder in which afplatform keeps signals and labels, and is created if need be. Your
    files are not changed, and those that are already in the store are not added again.

    \b
    Examples:
      afplatform ingest exports --labels labels.csv --store ecg.zarr
      afplatform ingest --labels ward.xlsx --column label=Rhythm --store ecg.zarr
    """
    label_options = afplatform.LabelOptions(
        options.column_roles(column), encoding, sheet, date_order, tuple(keep_column or ())
    )
    result = afplatform.ingest(
        paths or [],
        store,
        labels=labels,
        annotations=annotations,
        fs=fs,
        units=units,
        channels=channels,
        lead_names=lead_names,
        replace=replace,
        clear_empty=clear_empty,
        pseudonymise_records=pseudonymise_records,
        machine_rhythm=machine_rhythm,
        label_options=label_options,
        **options.where(workers, scheduler),
    )
    for rejection in result.rejected[:_REJECTIONS_SHOWN]:
        say(f"rejected {rejection.location}: {rejection.reason}")
    if len(result.rejected) > _REJECTIONS_SHOWN:
        say(
            f"{len(result.rejected) - _REJECTIONS_SHOWN} more were rejected; `afplatform info --rejected` has all"
        )
    if result.ignored:
        files = counted(len(result.ignored), "file that is not an ECG", "files that are not ECGs")
        say(f"passed over {files}: {first_few(result.ignored, 2)}")
    if result.forgotten:
        say(
            f"left out {counted(len(result.forgotten), 'file')} whose patient, name or samples had been forgotten"
        )
    if result.annotated:
        say(f"{_records_have(result.annotated)} rhythm annotations")
    if result.diagnosed:
        say(f"{_records_have(result.diagnosed)} `diagnoses` from their headers, for a pipeline's target")
    if counts := ", ".join(f"{name} {count}" for name, count in result.machine_rhythms.items()):
        say(f"`machine_rhythm` is the devices' reading, which nobody has checked: {counts}")
    if result.unlabelled:
        say(f"{_records_have(len(result.unlabelled))} no label: {first_few(result.unlabelled)}")
    if result.labels_without_record:
        labels_have = counted(len(result.labels_without_record), "label has", "labels have")
        say(f"{labels_have} no record: {first_few(result.labels_without_record)}")
    show(result)
    if result.rejected:
        raise Exit(options.REJECTED_INPUTS)


def _records_have(count: int) -> str:
    return counted(count, "record has", "records have")


def info(
    store: options.StoreArgument,
    as_json: options.Json = False,
    rejected: Annotated[
        bool, Option("--rejected", help="List the rejected files with their causes.")
    ] = False,
) -> None:
    """Count a store's records, patients, labels and leads.

    \b
    Examples:
      afplatform info ecg.zarr
      afplatform info ecg.zarr --rejected
    """
    facts = afplatform.info(store)
    if as_json:
        show_json(facts)
    elif rejected:
        for entry in facts["rejected"]:
            show(f"{entry['location']}: {entry['reason']}")
    else:
        facts["rejected"], audit = len(facts["rejected"]), facts.pop("audit")
        for name, value in facts.items():
            if isinstance(value, dict):
                facts[name] = ", ".join(f"{key}: {count}" for key, count in value.items()) or "none"
        show_table([(name.replace("_", " "), value) for name, value in facts.items()])
        for entry in audit:
            show(", ".join(f"{name.replace('_', ' ')} {value}" for name, value in entry.items()))


def verify(
    store: options.StoreArgument, workers: options.Workers = None, scheduler: options.Scheduler = None
) -> None:
    """Check that nothing in a store is damaged or missing.

    \b
    Example:
      afplatform verify ecg.zarr
    """
    result = afplatform.verify(store, **options.where(workers, scheduler))
    for key in result.unfinished:
        say(
            f"{key} is from a running or interrupted command and does not count; `afplatform compact` deletes it"
        )
    for problem in result.problems:
        say(f"error: {problem}")
    show(f"ok: {result.records} records verified" if result.ok else f"{len(result.problems)} problems found")
    if not result.ok:
        raise Exit(1)


def transform(
    store: options.StoreArgument,
    name: Annotated[
        str,
        Option("--transform", metavar="NAME", help="stft, wigner, choi_williams, stockwell, gft or gabor."),
    ],
    out: Annotated[str, Option(metavar="CUBES.zarr", help="Where to write the cubes.")],
    lead: Annotated[str, Option("--lead", metavar="LEAD", help="The lead to transform.")] = "II",
    fs: Annotated[
        float | None, Option(metavar="HZ", help="Resample to this rate. Default: the commonest rate.")
    ] = None,
    window: Annotated[float | None, Option(metavar="SECONDS", help="Length of a window. Default: 5.")] = None,
    max_windows: Annotated[
        int | None, Option(metavar="N", help="At most so many per record, spread over it.")
    ] = None,
    fmin: Annotated[float, Option(metavar="HZ", help="Lowest frequency to keep.")] = 0.0,
    fmax: Annotated[float | None, Option(metavar="HZ", help="Highest frequency to keep.")] = None,
    step: Annotated[int, Option(metavar="N", help="Keep every N-th point in time.")] = 1,
    dtype: Annotated[
        str, Option(metavar="float32|float64", help="float64 is more exact, and twice the size.")
    ] = "float32",
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="A parameter of the transform, as in sigma=0.5. Repeatable."
        ),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace cubes that are there.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compute time-frequency maps of a store's ECGs.

    Each record is cut into windows. Their maps are written as one array, a cube, which xarray opens.

    \b
    Example:
      afplatform transform ecg.zarr --transform stft --fmax 40 --out cubes.zarr
    """
    cubes = afplatform.transform(
        store,
        name,
        out=out,
        lead=lead,
        fs=fs,
        window_s=window,
        max_windows=max_windows,
        fmin_hz=fmin,
        fmax_hz=fmax,
        step=step,
        dtype=dtype,
        parameters=options.assignments(settings),
        overwrite=overwrite,
        **options.where(workers, scheduler),
    )
    show(f"wrote {cubes.sizes['window']} windows to {out}")
