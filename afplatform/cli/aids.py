"""Commands that help to get started: files to practise on, and schemas for an editor."""

from typing import Annotated

from typer import Argument, Option

import afplatform
from afplatform.cli.output import show, show_json


def example_files(
    folder: Annotated[str, Argument(metavar="FOLDER", help="A new or empty folder.")],
    kind: Annotated[
        str, Option("--kind", metavar="KIND", help="single-lead, 12-lead or holter.")
    ] = "single-lead",
    patients: Annotated[
        int | None, Option(metavar="N", help="How many. Default: 60, 120 and 1 for the three kinds.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Another seed gives other patients.")] = 1,
) -> None:
    """Write simulated ECGs and labels to practise on.

    \b
    Example:
      afplatform example-files exports --kind 12-lead --patients 10
    """
    from afplatform.datasets.examples import KINDS

    table = afplatform.example_files(folder, kind, patients=patients, seed=seed)
    count = table["record"].nunique()
    show(f"wrote {count} simulated record{'s' * (count > 1)} and {KINDS[kind].table} to {folder}")


def schema(
    kind: Annotated[str, Argument(metavar="KIND", help="pipeline or retraining.")],
) -> None:
    """Print a JSON Schema, for an editor to check settings with.

    \b
    Example:
      afplatform schema pipeline > pipeline.schema.json
    """
    show_json(afplatform.schema(kind))
