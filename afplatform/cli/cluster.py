"""Commands that leave a job on a cluster and look it up."""

import shlex
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import say, show, show_json, show_table

if TYPE_CHECKING:
    from afplatform.workflows.jobs import Job

Address = Annotated[str, Option("--scheduler", metavar="ADDRESS", help="The Dask scheduler.")]


def submit(
    context: Context,
    arguments: Annotated[
        list[str], Argument(metavar="COMMAND...", help="A command that computes, with its arguments.")
    ],
    scheduler: Address,
) -> None:
    """Leave a command running on a cluster, and print the job's id."""
    root: Any = context.find_root()
    if command := root.command.get_command(root, arguments[0]):
        command.make_context(arguments[0], arguments[1:], parent=root)  # a slip should show now, not later
    job = afplatform.submit(arguments, scheduler=scheduler)
    if job.state == "failed":
        raise afplatform.AfplatformError(f"the job {job.id} failed on {job.host}: {job.cause}")
    show(job.id)
    say(
        f"running on {job.host}; follow it with: afplatform jobs {job.id} --scheduler {shlex.quote(scheduler)}"
    )


def jobs(
    scheduler: Address,
    identifier: Annotated[
        str | None, Argument(metavar="[JOB]", help="Show this job alone, with its output.")
    ] = None,
    cancel: Annotated[bool, Option("--cancel", help="Stop the job.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show submitted jobs, with their state and MLflow run."""
    found = afplatform.jobs(identifier, scheduler=scheduler, cancel=cancel)
    if as_json:
        show_json({"jobs": [asdict(job) for job in found]})
    elif identifier is not None:
        _show_job(found[0])
    elif found:
        rows = [(j.id, j.state, j.started[:19] + "Z", j.run_id or "-", shlex.join(j.command)) for j in found]
        show_table([("job", "state", "started", "MLflow run", "command"), *rows])
        for job in found:
            if job.cause:
                show(f"{job.id} {job.state}: {job.cause}")
    else:
        say("no job has been submitted since the scheduler started")


def _show_job(job: "Job") -> None:
    facts = asdict(job) | {"command": shlex.join(job.command)}
    streams = {name: facts.pop(name) for name in ("messages", "output")}
    show_table([(name.replace("_", " "), value) for name, value in facts.items() if value is not None])
    for name, text in streams.items():
        if text:
            show(f"\n{name}:\n{text.rstrip()}")
