"""Argument parsing and printing. Commands import their work when they run, so that ``--help`` is quick."""

import logging
import os
import signal
import sys
from typing import Annotated

import typer

from afplatform._version import __version__
from afplatform.cli import models, stores
from afplatform.cli.output import MessageFormatter, say
from afplatform.errors import AfplatformError, UsageError

app = typer.Typer(
    help="From an ECG archive to validated atrial fibrillation models. Research software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS = (
    models.demo,
    stores.ingest,
    stores.info,
    stores.verify,
    stores.transform,
    models.features,
    models.run,
    models.predict,
    models.ui,
)
for _command in _COMMANDS:
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"afplatform {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Work is spread over processes, so the libraries' own threads would only compete with them.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    handler = logging.StreamHandler()
    handler.setFormatter(MessageFormatter())
    logger = logging.getLogger("afplatform")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
    # A service manager's stop then cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="afplatform")
    except AfplatformError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
