"""The command that downloads public databases."""

from typing import Annotated

from typer import Argument, Option

import afplatform
from afplatform.cli.output import show


def fetch(
    database: Annotated[str, Argument(metavar="DATABASE", help="cinc2017, aftdb or mitdb.")],
    out: Annotated[
        str | None, Option(metavar="FOLDER", help="Default: a folder named after the database.")
    ] = None,
    base_url: Annotated[
        str | None, Option(metavar="URL", help="A mirror of https://physionet.org/files.")
    ] = None,
) -> None:
    """Download a public database from PhysioNet and write its label table."""
    result = afplatform.fetch(database, out, base_url=base_url, progress=True)
    show(f"{result.records} records in {result.folder}, all verified; {result.downloaded} files downloaded")
    show(f"wrote {result.labels}\n{result.credit}\n\nNext:")
    for command in result.commands:
        show(f"  {command}")
