"""The progress bar, and in a submitted job the file that stands for it."""

import contextlib
import itertools
import json
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_REPORT_EVERY_S = 0.5
_stages = itertools.count(1)


def _reporter(file: Path, label: str, total: int) -> Callable[[int], None]:
    number, done, due = next(_stages), 0, 0.0

    def advance(more: int) -> None:
        nonlocal done, due
        done += more
        if done >= total or time.monotonic() > due:
            due, draft = time.monotonic() + _REPORT_EVERY_S, file.with_suffix(".partial")
            with contextlib.suppress(OSError):
                draft.write_text(json.dumps({"number": number, "stage": label, "done": done, "total": total}))
                draft.replace(file)

    advance(0)
    return advance


@contextlib.contextmanager
def progress_bar(label: str, total: int, *, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function that advances a bar on stderr."""
    if job := os.environ.get("AFPLATFORM_JOB_FOLDER"):
        yield _reporter(Path(job, "progress"), label, total)
        return
    if not shown:
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=4) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)
