"""Run as a script: ingests that are killed, or run side by side. They are forked, to import only once."""

import itertools
import json
import os
import signal
import sys
from pathlib import Path

import zarr  # noqa: F401

import afplatform
from afplatform.store import batches as module

module.PART_RECORDS = 3
module.PART_BYTES = 30_000


def start(exports, labels, store, before_operation):
    """An ingest in a child that calls ``before_operation`` with the number of each access to the store."""
    if pid := os.fork():
        return pid
    numbers = itertools.count()

    def audit(event, arguments):
        writes = event in ("os.mkdir", "os.rename") or (event == "open" and arguments[2] & os.O_WRONLY)
        if writes and str(arguments[0]).startswith(str(store)):
            before_operation(next(numbers), event)

    sys.addaudithook(audit)
    status = 1
    try:
        afplatform.ingest(exports, store, labels=labels, workers=0)
        status = 0
    finally:
        os._exit(status)


def exit_code(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def killed(exports, labels, folder):
    def note(number, event):
        with (folder / "events").open("a") as file:
            print(event, file=file)

    exit_code(start(exports, labels, folder / "whole", note))
    events = (folder / "events").read_text().split()
    commits = [i for i, event in enumerate(events) if event == "os.rename"]
    commits = commits[:1] + commits[-3:]  # the store's own marker, the two parts and the labels
    moments = {*commits, *(i + 1 for i in commits[:-1]), *range(0, len(events), len(events) // 6)}

    def kill_at(moment):
        return lambda number, event: number == moment and os.kill(os.getpid(), signal.SIGKILL)

    return {m: exit_code(start(exports, labels, folder / str(m), kill_at(m))) for m in sorted(moments)}


def together(exports, labels, folder):
    """Each waits at its first write until the other is there too. They share the middle third of the records."""
    headers = sorted(exports.glob("*.hea"))
    third, pipes = len(headers) // 3, [os.pipe(), os.pipe()]

    def meet(me):
        return lambda number, event: number or (os.write(pipes[me][1], b"!") and os.read(pipes[1 - me][0], 1))

    shares = headers[: 2 * third], headers[third:]
    children = [start(share, labels, folder / "store", meet(i)) for i, share in enumerate(shares)]
    return [exit_code(pid) for pid in children]


if __name__ == "__main__":
    print(json.dumps({"killed": killed, "together": together}[sys.argv[1]](*map(Path, sys.argv[2:]))))
