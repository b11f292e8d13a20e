"""Argument parsing and printing. Commands import their work when they run, so that ``--help`` is quick."""

import errno
import gc
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from afplatform._version import __version__
from afplatform.cli import aids, cluster, files, models, retraining, stores, studies, upkeep, waves
from afplatform.cli.help import Command, Overview
from afplatform.cli.output import MessageFormatter, say
from afplatform.cli.stopping import orderly_stop
from afplatform.errors import AfplatformError, UsageError

app = typer.Typer(
    help="From an ECG archive to validated atrial fibrillation models. Research software, not a medical device.",
    epilog="New here? Try `afplatform demo`. `afplatform COMMAND --help` explains a command, with an example.",
    cls=Overview,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Try it out": [models.demo, aids.example_files, stores.fetch],
    "Read ECGs": [files.inspect, studies.plot, models.predict, waves.measure, waves.annotate],
    "Build a store of ECGs and labels": [
        stores.ingest,
        stores.info,
        upkeep.records,
        upkeep.lookup,
        upkeep.export,
    ],
    "Look after a store": [upkeep.ingests, upkeep.undo, upkeep.forget, stores.verify, upkeep.compact],
    "Run a study": [
        studies.pipelines,
        models.run,
        studies.evaluate,
        studies.compare,
        models.features,
        stores.transform,
        aids.schema,
    ],
    "Keep models current": [
        retraining.models,
        retraining.promote,
        retraining.rollback,
        retraining.retrain,
        retraining.status,
        models.ui,
    ],
    "Run it on a server or cluster": [cluster.doctor, cluster.submit, cluster.jobs],
}
for _heading, _commands in _COMMANDS.items():
    for _command in _commands:
        _settings = {"ignore_unknown_options": _command is cluster.submit}  # it passes them on
        app.command(cls=Command, rich_help_panel=_heading, context_settings=_settings)(_command)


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
    # Arrow's own allocator keeps tens of MB that NumPy and Python could have used again.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # A killed worker leaves a lock of numba's, which Python's helper process removes, but not quietly.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    handler = logging.StreamHandler()
    handler.setFormatter(MessageFormatter())
    logger = logging.getLogger("afplatform")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
    # Importing the libraries makes many lasting objects, which the collector would search over and over.
    gc.set_threshold(100_000)
    try:
        with orderly_stop():
            app(prog_name="afplatform")
    except AfplatformError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        say(f"error: the disk{f' of {error.filename}' if error.filename else ''} is full: free some space")
        sys.exit(1)
    finally:
        gc.freeze()  # and once more at exit
