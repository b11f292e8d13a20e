"""Commands that measure and annotate the waves."""

from typing import Annotated

from typer import Argument, Exit, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import say, show
from afplatform.messages import counted

_Paths = Annotated[
    list[str], Argument(metavar="PATH_OR_STORE...", help="ECG files, folders, zips or stores.")
]


def measure(
    paths: _Paths,
    out: Annotated[
        str | None, Option(metavar="TABLE", help="A .csv or .parquet file. Default: print it as CSV.")
    ] = None,
    fs: options.Rate = None,
    units: options.Units = None,
    channels: options.Channels = None,
    lead_names: options.LeadNames = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Measure PR, QRS, QT, axes, variability and quality.

    Each ECG gets a row. What cannot be measured is left empty, with the cause under `reasons`.

    \b
    Example:
      afplatform measure exports --out measurements.csv
    """
    from afplatform.tables import to_csv

    table = afplatform.measure(
        paths,
        out=out,
        fs=fs,
        units=units,
        channels=channels,
        lead_names=lead_names,
        **options.where(workers, scheduler),
    )
    unmeasured = table[table["beats"].isna()]
    for row in unmeasured.head(20).itertuples():
        say(f"not measured: {row.record}: {row.note}")
    if out is None:
        show(to_csv(table).replace("\r\n", "\n").rstrip("\n"))
    else:
        unacceptable = (table["quality"].drop(unmeasured.index) == "unacceptable").sum()
        show(
            f"wrote {counted(len(table), 'record')} to {out}; "
            f"{unacceptable} unacceptable, {len(unmeasured)} not measured"
        )
    if table.attrs["rejected"]:
        raise Exit(options.REJECTED_INPUTS)


def annotate(
    paths: _Paths,
    out: Annotated[str, Option(metavar="FOLDER", help="Where the .beats, .waves and .episodes files go.")],
    fs: options.Rate = None,
    units: options.Units = None,
    channels: options.Channels = None,
    lead_names: options.LeadNames = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Write beats, waves and AF episodes as WFDB annotations.

    \b
    Example:
      afplatform annotate holter.edf --out annotations
    """
    table = afplatform.annotate(
        paths,
        out,
        fs=fs,
        units=units,
        channels=channels,
        lead_names=lead_names,
        **options.where(workers, scheduler),
    )
    for row in table[table["path"].isna()].head(20).itertuples():
        say(f"not annotated: {row.record}: {row.note}")
    counts = f"{table['beats'].sum()} beats, {table['episodes'].sum()} AF episodes"
    show(f"annotated {table['path'].count()} of {len(table)} records in {out}: {counts}")
    if table.attrs["rejected"]:
        raise Exit(options.REJECTED_INPUTS)
