"""Commands that leave a job on a cluster, look it up, and check the installation."""

import shlex
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import say, show, show_json, show_table

if TYPE_CHECKING:
    from afplatform.workflows.jobs import Job


def submit(
    context: Context,
    arguments: Annotated[
        list[str], Argument(metavar="COMMAND...", help="Such as ingest, run or predict, with its arguments.")
    ],
    scheduler: Annotated[str, Option(metavar="ADDRESS", help="The address of the cluster's Dask scheduler.")],
    wait: Annotated[
        bool, Option("--wait", help="Follow the job, and end with its output and exit code.")
    ] = False,
) -> None:
    """Leave a command running on a cluster, and print the job's id.

    \b
    Example:
      afplatform submit run af-detection --store /shared/ecg.zarr --scheduler tcp://127.0.0.1:8786
    """
    root: Any = context.find_root()
    if command := root.command.get_command(root, arguments[0]):
        command.make_context(arguments[0], arguments[1:], parent=root)  # a slip should show now, not later
    job = afplatform.submit(arguments, scheduler=scheduler)
    again = f"afplatform jobs {job.id} --follow --scheduler {shlex.quote(scheduler)}"
    if wait:
        say(f"job {job.id} is on {job.host}; Ctrl-C leaves it running, to be followed with: {again}")
        [job] = afplatform.jobs(job.id, scheduler=scheduler, wait=True, progress=True)
        _end_as(job, as_json=False)
    if job.state == "failed":
        raise afplatform.AfplatformError(f"the job {job.id} failed on {job.host}: {job.cause}")
    show(job.id)
    say(f"{job.state} on {job.host}; follow it with: {again}")


def jobs(
    identifier: Annotated[
        str | None, Argument(metavar="[JOB]", help="Show this job alone, with its output.")
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Ask this Dask scheduler. Default: show what was last known."),
    ] = None,
    follow: Annotated[
        bool, Option("--follow", help="Follow the job, or the newest, and end with its output and exit code.")
    ] = False,
    cancel: Annotated[bool, Option("--cancel", help="Stop the job.")] = False,
    as_json: options.Json = False,
) -> None:
    """List, follow or cancel the jobs that were submitted.

    \b
    Example:
      afplatform jobs --follow --scheduler tcp://127.0.0.1:8786
    """
    found = afplatform.jobs(identifier, scheduler=scheduler, cancel=cancel, wait=follow, progress=True)
    if as_json:
        show_json({"jobs": [asdict(job) for job in found]})
    if follow and found:
        _end_as(found[0], as_json)
    if not found:
        say("no job has been submitted" + (" to this scheduler" if scheduler else " with this home folder"))
    elif identifier is not None and not as_json:
        _show_job(found[0])
    elif not as_json:
        _show_list(found)


def _end_as(job: "Job", as_json: bool) -> None:
    if job.output and not as_json:
        show(job.output.removesuffix("\n"))
    told = job.cause is None or job.cause in job.messages
    say(f"job {job.id} {job.state}" + ("" if told else f": {job.cause}"))
    code = 1 if job.exit_code is None else job.exit_code
    raise Exit(128 - code if code < 0 else code)


def _progress(job: "Job") -> str | None:
    if job.progress is None or job.state == "finished":
        return None
    return ("{stage} {done}/{total}" if job.progress["total"] else "{stage}").format_map(job.progress)


def _show_list(found: list["Job"]) -> None:
    rows = [
        (j.id, j.state, _progress(j) or "-", j.started[:19] + "Z", j.run_id or "-", shlex.join(j.command))
        for j in found
    ]
    show_table([("job", "state", "progress", "started", "MLflow run", "command"), *rows])
    for job in found:
        if job.cause:
            show(f"{job.id} {job.state}: {job.cause}")


def _show_job(job: "Job") -> None:
    facts = asdict(job) | {"command": shlex.join(job.command), "progress": _progress(job)}
    streams = {name: facts.pop(name) for name in ("messages", "output")}
    show_table([(name.replace("_", " "), value) for name, value in facts.items() if value is not None])
    for name, text in streams.items():
        if text:
            show(f"\n{name}:\n{text.rstrip()}")


def doctor(
    store: Annotated[str | None, Option("--store", metavar="STORE", help="Check this store too.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Check this Dask scheduler and its workers too.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Check the installation, and say what to put right.

    It looks at the pseudonym key and MLflow, and at a store and a cluster if you name them. It changes
    nothing itself, and exits with 1 if there is a problem.

    \b
    Example:
      afplatform doctor --store /shared/ecg.zarr --scheduler tcp://127.0.0.1:8786
    """
    found = afplatform.doctor(store, scheduler=scheduler)
    if as_json:
        show_json(found)
    else:
        show_table([(check["status"], check["subject"], check["message"]) for check in found["checks"]])
    if not found["ok"]:
        raise Exit(1)
