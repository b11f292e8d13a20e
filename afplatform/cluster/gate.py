"""What a worker runs first. It travels as source text, which any Python can run, with or without afplatform.

Bytecode would crash another minor version of Python. So this file imports nothing of ours at its top.
"""

import sys
from typing import Any


def gate(python: str, release: str, *arguments: Any) -> tuple[str, Any]:
    """Runs a task, if there is one, where Python and afplatform are the driver's. Else ``unfit`` and why."""
    if (own := f"{sys.version_info[0]}.{sys.version_info[1]}") != python:
        return "unfit", _named(f"has Python {own}: use Python {python} on every worker", arguments)
    try:
        found = getattr(__import__("afplatform"), "__version__", None)
    except ImportError:
        found = None
    if found != release:
        fault = f"has afplatform {found}" if found else "lacks afplatform"
        return "unfit", _named(f"{fault}: install {release} on every worker", arguments)
    if not arguments:
        return "done", None
    from afplatform.cluster.tasks import run

    return run(*arguments)


def _named(fault: str, task: tuple[Any, ...]) -> str:
    """Outside a task, the driver knows which worker it has asked."""
    return f"the worker {__import__('distributed').get_worker().address} {fault}" if task else fault
