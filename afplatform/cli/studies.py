"""Commands for looking at records, pipelines and scores."""

import textwrap
from typing import Annotated, Any

from typer import Argument, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import show, show_json, show_table
from afplatform.errors import UsageError


def pipelines(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Print this pipeline's file.")] = None,
    out: Annotated[str | None, Option(metavar="FILE.yaml", help="Copy it to a new file instead.")] = None,
) -> None:
    """List the built-in studies, or copy one to edit.

    A pipeline is a short file that describes a study: its leads, features, model and evaluation.

    \b
    Examples:
      afplatform pipelines
      afplatform pipelines af-detection --out study.yaml
    """
    if name is not None:
        text = afplatform.copy_pipeline(name, out)
        show(
            text.rstrip() if out is None else f"wrote {out}; run it with `afplatform run {out} --store STORE`"
        )
    elif out is not None:
        raise UsageError("--out needs the name of the pipeline to copy")
    else:
        for title, description in afplatform.list_pipelines().items():
            show(title + "\n" + textwrap.indent(textwrap.fill(description, 96), "    "))


def plot(
    path: Annotated[str, Argument(metavar="FILE_OR_STORE", help="An ECG file, or a store with --record.")],
    out: Annotated[str, Option(metavar="FIGURE", help="A .png, .svg or .pdf file.")],
    record: Annotated[str | None, Option(metavar="ID", help="A record of the store or the file.")] = None,
    lead: Annotated[
        str | None,
        Option(
            "--lead", metavar="LEAD", help="Draw only this. Default: all 12, or else II, or else the first."
        ),
    ] = None,
    start: Annotated[
        float | None, Option(metavar="SECONDS", help="Where to begin. Default: where the signal does.")
    ] = None,
    duration: Annotated[float, Option(metavar="SECONDS", help="How much to draw; at most 60.")] = 10.0,
    transform: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Add a time-frequency map, such as stft or stockwell. Repeatable."),
    ] = None,
    fmax: Annotated[float, Option(metavar="HZ", help="Highest frequency of the transforms.")] = 40.0,
    fs: options.Rate = None,
    units: options.Units = None,
    channels: options.Channels = None,
    lead_names: options.LeadNames = None,
) -> None:
    """Draw an ECG on ECG paper, with its waves marked.

    A 12-lead ECG gets the standard page. Otherwise one lead is drawn, with any transforms beneath it.

    \b
    Examples:
      afplatform plot ecg.xml --out ecg.pdf
      afplatform plot ecg.zarr --record 2024/A00001 --lead V1 --out strip.png
    """
    afplatform.plot(
        path,
        out=out,
        record=record,
        lead=lead,
        start_s=start,
        duration_s=duration,
        transforms=transform or (),
        fmax_hz=fmax,
        fs=fs,
        units=units,
        channels=channels,
        lead_names=lead_names,
    )
    show(f"wrote {out}")


def compare(
    names: Annotated[
        list[str],
        Argument(
            metavar="PIPELINE...",
            help="Built-in names or YAML files. All get the first one's cohort and splits.",
        ),
    ],
    store: options.StoreOption,
    out: Annotated[
        str | None, Option(metavar="TABLE", help="Write every metric to a .csv or .parquet.")
    ] = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Train and test several pipelines on the same patients.

    Each is compared with the first, with a 95% interval for the difference. No model is kept.

    \b
    Example:
      afplatform compare af-detection study.yaml --store ecg.zarr
    """
    from afplatform.evaluation.intervals import Estimate
    from afplatform.messages import without_nan

    overrides = options.assignments(settings)
    table = afplatform.compare(
        names, store, out=out, overrides=overrides, **options.where(workers, scheduler)
    )
    if as_json:
        show_json(without_nan(table.attrs | {"scores": table.to_dict("records")}))
        return
    first = table["pipeline"][0]
    show(
        f"{table.attrs['records']} records, {table.attrs['design']}; out-of-sample scores with 95% intervals"
    )
    rows = [("", "metric", "score", f"minus {first}")]
    for metric in (table.attrs["metric"], "auc"):
        for row in table[table["metric"] == metric].itertuples():
            difference = Estimate(row.difference, row.difference_low, row.difference_high)
            score = f"{Estimate(row.value, row.low, row.high):.3f}"
            rows.append((row.pipeline, metric, score, "" if row.pipeline == first else f"{difference:+.3f}"))
    show_table(rows)


def _share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise UsageError(f"--prevalence {text}: write a share, as in 0.02 or 2%") from None


def evaluate(
    store: options.StoreOption,
    model: options.Model = None,
    mapping: Annotated[
        list[str] | None,
        Option(
            "--map",
            metavar="LABEL=CLASS[+CLASS]",
            help="Which of the model's classes count as right for a label of yours; LABEL= leaves it out. "
            "Repeatable.",
        ),
    ] = None,
    where: Annotated[
        str | None, Option(metavar="CONDITION", help='Score only these records, as in "age >= 50".')
    ] = None,
    lead: options.Lead = None,
    prevalence: Annotated[
        str | None,
        Option(metavar="SHARE", help="Also give PPV and NPV at this prevalence, such as 0.02 or 2%."),
    ] = None,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Test a trained model against a store's labels.

    It gives the scores overall and by sex, age, site and device, and writes a report. Nothing is trained.

    \b
    Example:
      afplatform evaluate --store ecg.zarr --map AFIB=af --map SR=normal+other
    """
    classes: dict[str, Any] = {}
    for text in mapping or ():
        label, equals, wanted = text.rpartition("=")
        if not equals:
            raise UsageError(f"--map {text}: write LABEL=CLASS, as in AFIB=af")
        classes[label] = wanted.split("+") if wanted else None
    result = afplatform.evaluate(
        store,
        model,
        mapping=classes,
        where=where,
        lead=lead,
        prevalence=None if prevalence is None else _share(prevalence),
        **options.where(workers, scheduler),
    )
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)
