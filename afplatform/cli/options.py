"""Arguments that several commands share."""

from typing import Annotated, Any

from typer import Argument, Option

from afplatform.errors import UsageError

REJECTED_INPUTS = 3
"""The exit code for a job that was done although some inputs could not be read."""

StoreArgument = Annotated[
    str, Argument(metavar="STORE", help="The folder or URL where ingest keeps the ECGs.")
]
StoreOption = Annotated[
    str, Option("--store", metavar="STORE", help="The folder or URL where ingest keeps the ECGs.")
]
PipelineArgument = Annotated[
    str, Argument(metavar="PIPELINE", help="A built-in pipeline's name, or a YAML file.")
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a pipeline setting, as in evaluation.folds=5. Repeatable."
    ),
]
Workers = Annotated[
    int | None,
    Option(
        metavar="N",
        help="Processes to share the work; 0 for none. Default: one per core, none for a small job.",
    ),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, for scripts.")]
Rate = Annotated[
    float | None, Option("--fs", metavar="HZ", help="Sampling rate of files that do not give it.")
]
Lead = Annotated[str | None, Option("--lead", metavar="LEAD", help="Use this lead alone, such as II or V1.")]
Model = Annotated[
    str | None,
    Option(
        metavar="NAME[/VERSION]",
        help="One of `afplatform models`, as NAME (its champion), NAME/2 or NAME@challenger, or a saved model's "
        "folder. Default: the bundled AF model; bundled-0.2.0 is its predecessor.",
    ),
]
Units = Annotated[
    str | None,
    Option(metavar="UNIT", help="mV, uV, V or a step such as 4.88uV, for files that give no unit."),
]
Channels = Annotated[
    str | None,
    Option(metavar="NAME,...", help="The columns of a text or array file that hold the ECG: CH2, or 3,4."),
]
LeadNames = Annotated[
    str | None,
    Option(metavar="LEAD,...", help="Names for leads that have none: I,II,V1 in order, standard or cabrera."),
]


def where(workers: int | None, scheduler: str | None) -> dict[str, Any]:
    """The keywords of a function that computes, as a command calls it."""
    return {"workers": workers, "scheduler": scheduler, "progress": True}


def assignments(texts: list[str] | None) -> dict[str, Any]:
    from afplatform.settings import parse_assignment

    return dict(map(parse_assignment, texts or ()))


def column_roles(texts: list[str] | None) -> dict[str, str]:
    for text in texts or ():
        if "=" not in text:
            raise UsageError(f"--column {text}: write role=name, as in label=Diagnosis")
    return dict(text.split("=", 1) for text in texts or ())
