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
    """List the built-in studies, or copy one out to edit."""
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
        Option("--lead", metavar="LEAD", help="Default: the 12-lead page, or else II, or else the first."),
    ] = None,
    start: Annotated[float | None, Option(metavar="SECONDS", help="Default: where the lead begins.")] = None,
    duration: Annotated[float, Option(metavar="SECONDS", help="At most 60.")] = 10.0,
    transform: Annotated[
        list[str] | None, Option(metavar="NAME", help="Draw this beneath; repeatable.")
    ] = None,
    fmax: Annotated[float, Option(metavar="HZ", help="Highest frequency of the transforms.")] = 40.0,
    fs: options.Rate = None,
    units: options.Units = None,
    channels: options.Channels = None,
    lead_names: options.LeadNames = None,
) -> None:
    """Draw a record on ECG paper with its waves: the 12-lead page, or one lead and its transforms."""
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
    names: Annotated[list[str], Argument(metavar="PIPELINE...", help="The first sets the splits.")],
    store: options.StoreOption,
    out: Annotated[
        str | None, Option(metavar="TABLE", help="Write every metric to a .csv or .parquet.")
    ] = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Score several pipelines on the same splits, with paired intervals."""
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


def evaluate(
    store: options.StoreOption,
    model: options.Model = None,
    mapping: Annotated[
        list[str] | None,
        Option(
            "--map",
            metavar="LABEL=CLASS[+CLASS]",
            help="What counts as right for a label; LABEL= leaves it out.",
        ),
    ] = None,
    where: Annotated[
        str | None, Option(metavar="CONDITION", help='Score only these records, as in "age >= 50".')
    ] = None,
    lead: options.Lead = None,
    prevalence: Annotated[
        float | None, Option(metavar="SHARE", help="Also give PPV and NPV at this prevalence, such as 0.02.")
    ] = None,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Score a trained model on a labelled store, overall and by sex, age, site and device."""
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
        prevalence=prevalence,
        **options.where(workers, scheduler),
    )
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)
