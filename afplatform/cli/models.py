"""Commands that train, apply and browse models."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import say, show, show_json, show_table
from afplatform.messages import counted


def demo(
    folder: Annotated[
        str | None,
        Option(metavar="PATH", help="Where its files go. Default: demo in AFPLATFORM_HOME (~/.afplatform)."),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Go from files to a prediction on simulated ECGs.

    \b
    Example:
      afplatform demo
    """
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
        int | None,
        Option(metavar="N", min=1, help="Records that a worker takes at a time. Default: a second's work."),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Write what a pipeline measures in each ECG, as a table.

    \b
    Example:
      afplatform features af-detection --store ecg.zarr --out features.csv
    """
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
        bool, Option("--dry-run", help="Train nothing: only show the cohort, its splits and the time needed.")
    ] = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Train and test a model, and write its report.

    The model is tested on patients that it was not trained on. It is kept in MLflow, as the next version
    under the pipeline's name.

    \b
    Examples:
      afplatform run af-detection --store ecg.zarr
      afplatform run study.yaml --store ecg.zarr --set evaluation.folds=5
    """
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
    out: Annotated[
        str | None, Option(metavar="TABLE.csv", help="Write the table here. Default: print it.")
    ] = None,
    episodes: Annotated[
        str | None, Option(metavar="TABLE.csv", help="Also write AF onsets, offsets and burden.")
    ] = None,
    report: Annotated[
        str | None, Option(metavar="FOLDER", help="Also find episodes, and write a Holter report per record.")
    ] = None,
    covariates: Annotated[
        str | None,
        Option(
            metavar="TABLE", help="What the model needs beside the ECG, such as age, by record or patient."
        ),
    ] = None,
    lead: options.Lead = None,
    fs: options.Rate = None,
    units: options.Units = None,
    channels: options.Channels = None,
    lead_names: options.LeadNames = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Classify ECGs, and find AF episodes in Holters.

    The bundled model says normal, af, other or noisy, from 1 to 12 leads. An ECG that cannot be analysed
    gets an empty label, and the reason under `note`.

    \b
    Examples:
      afplatform predict exports --out predictions.csv
      afplatform predict holter.edf --report pages
    """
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
        show(f"wrote {counted(len(table), 'record')} to {out}; {len(unclassified)} could not be classified")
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
    port: Annotated[int, Option(metavar="N", help="The port to listen on.")] = 5000,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="The address to listen on. The UI has no login.")
    ] = "127.0.0.1",
    url: Annotated[
        list[str] | None,
        Option(metavar="ADDRESS", help="A DNS name or a proxy's URL that people reach it by. Repeatable."),
    ] = None,
) -> None:
    """Browse runs and models in MLflow's web pages.

    \b
    Examples:
      afplatform ui
      afplatform ui --url https://mlflow.example.org   # behind a proxy
    """
    afplatform.ui(port=port, host=host, url=url)
