"""Commands that train, apply and browse models."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import say, show, show_json, show_table


def demo(
    folder: Annotated[
        str | None, Option(metavar="PATH", help="Where its files go. Default: demo in AFPLATFORM_HOME.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Go from files to a prediction on simulated ECGs."""
    result = afplatform.demo(folder, **options.where(workers, scheduler))
    show(result)
    show("\nThe data is simulated: these scores say nothing about real ECGs. Try next:")
    show_table(
        [
            ("  afplatform ui", "# browse the run and the model"),
            (f"  afplatform info {shlex.quote(str(result.folder / 'store.zarr'))}", ""),
            ("  afplatform ingest EXPORTS --labels labels.csv --store ecg.zarr", "# your own ECGs"),
            ("  afplatform run af-fourier-bessel --store ecg.zarr", ""),
        ]
    )


def features(
    pipeline: options.PipelineArgument,
    store: options.StoreOption,
    out: Annotated[str, Option(metavar="TABLE", help="A .parquet or .csv file.")],
    settings: options.Settings = None,
    block_size: Annotated[
        int | None, Option(metavar="N", min=1, help="Records per task. Default: about a second's work.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Write a pipeline's features for every record of a store."""
    table = afplatform.compute_features(
        pipeline,
        store,
        out=out,
        overrides=options.assignments(settings),
        block_size=block_size,
        **options.where(workers, scheduler),
    )
    show(f"wrote {len(table)} rows for {table['record'].nunique()} records to {out}")
    if table.attrs["crashed"]:
        raise Exit(options.REJECTED_INPUTS)


def run(
    pipeline: options.PipelineArgument,
    store: options.StoreOption,
    settings: options.Settings = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only show the cohort, the splits and a rough cost.")
    ] = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Evaluate a pipeline on a store, log it to MLflow and register its model."""
    overrides = options.assignments(settings)
    result = (
        afplatform.dry_run(pipeline, store, overrides=overrides)
        if dry_run
        else afplatform.run(pipeline, store, overrides=overrides, **options.where(workers, scheduler))
    )
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)


def predict(
    paths: Annotated[
        list[str], Argument(metavar="PATH_OR_STORE...", help="ECG files, folders, zips or stores.")
    ],
    model: options.Model = None,
    out: Annotated[str | None, Option(metavar="TABLE.csv", help="Default: CSV on stdout.")] = None,
    episodes: Annotated[
        str | None, Option(metavar="TABLE.csv", help="Also write AF onsets, offsets and burden.")
    ] = None,
    report: Annotated[
        str | None, Option(metavar="FOLDER", help="Also find episodes, and write a Holter report per record.")
    ] = None,
    covariates: Annotated[
        str | None, Option(metavar="TABLE", help="The model's covariates, by record or patient.")
    ] = None,
    lead: options.Lead = None,
    fs: options.Rate = None,
    units: options.Units = None,
    channels: options.Channels = None,
    lead_names: options.LeadNames = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Label raw ECGs with a model."""
    from afplatform.tables import to_csv

    table = afplatform.predict(
        paths,
        model,
        out=out,
        episodes=episodes,
        report=report,
        covariates=covariates,
        lead=lead,
        fs=fs,
        units=units,
        channels=channels,
        lead_names=lead_names,
        **options.where(workers, scheduler),
    )
    unclassified = table[table["label"] == ""]
    for row in unclassified.head(20).itertuples():
        say(f"not classified: {row.record}: {row.note}")
    if out is None:
        show(to_csv(table).replace("\r\n", "\n").rstrip("\n"))
    else:
        show(f"wrote {len(table)} records to {out}; {len(unclassified)} could not be classified")
    if "episodes" in table:
        analysed_h, unanalysed_h = table[["judged_s", "unjudged_s"]].sum() / 3600
        tell = say if out is None else show
        tell(
            f"wrote {table['episodes'].sum()} AF episodes to {episodes or Path(report or '', 'episodes.csv')}"
        )
        tell(f"{analysed_h:.2f} h of signal were analysed, and {unanalysed_h:.2f} h could not be")
        if report is not None:
            tell(f"wrote a report for each record that could be read to {report}")
    if table.attrs["course"]:
        show(f"wrote the index per patient over the hours to {' and '.join(table.attrs['course'])}")
    if table.attrs["rejected"]:
        raise Exit(options.REJECTED_INPUTS)


def ui(
    port: Annotated[int, Option(help="The port to listen on.")] = 5000,
    host: Annotated[str, Option(help="The address to listen on. The UI has no login.")] = "127.0.0.1",
    url: Annotated[
        list[str] | None,
        Option(metavar="ADDRESS", help="A DNS name or a proxy's URL that people reach it by. Repeatable."),
    ] = None,
) -> None:
    """Browse runs and models in the MLflow UI.

    Example, behind a proxy: afplatform ui --url https://mlflow.example.org
    """
    afplatform.ui(port=port, host=host, url=url)
