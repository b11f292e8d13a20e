"""Upkeep that is killed outright at a chosen write or deletion. One process forks for each, to import only once."""

import contextlib
import json
import os
import signal
import subprocess
import sys

from tests.operations.services import ROOT, running

COMMITTED = 2
"""How often the root has been replaced once a rewrite counts."""


@contextlib.contextmanager
def killer():
    """Gives a function that runs a command until ``roots`` replacements of the root and ``steps`` further changes.

    It returns whether the command was killed, which it is not if it has fewer steps.
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running([sys.executable, "-m", "tests.store.killed_upkeep"], cwd=ROOT, **pipes) as process:

        def run(command, store, options, roots, steps):
            print(json.dumps([command, str(store), options, roots, steps]), file=process.stdin, flush=True)
            code = int(process.stdout.readline())
            assert code in (0, -signal.SIGKILL)
            return code != 0

        yield run


def _run(function, store, options, roots, steps):
    def before_change(path, is_commit):
        nonlocal roots, steps
        if roots:
            roots -= is_commit and path == f"{store}/zarr.json"
        elif (steps := steps - 1) < 0:
            os.kill(os.getpid(), signal.SIGKILL)

    def audit(event, arguments):
        writes = event == "open" and arguments[2] & os.O_WRONLY and str(arguments[0]).startswith(store)
        if writes or event in ("os.rename", "os.remove", "os.rmdir"):
            before_change(str(arguments[event == "os.rename"]), event == "os.rename")

    if store.startswith("s3://"):
        import s3fs

        call = s3fs.S3FileSystem._call_s3

        async def watched(self, method, *arguments, **request):
            if method.startswith(("put", "copy", "delete")):
                before_change(f"s3://{request['Bucket']}/{request['Key']}", method == "put_object")
            return await call(self, method, *arguments, **request)

        s3fs.S3FileSystem._call_s3 = watched
    else:
        sys.addaudithook(audit)
    function(store, workers=0, **options)


if __name__ == "__main__":
    import traceback

    import afplatform

    commands = {name: getattr(afplatform, name) for name in ("forget", "compact", "undo")}
    for line in sys.stdin:
        name, *job = json.loads(line)
        if not (pid := os.fork()):
            try:
                _run(commands[name], *job)
                os._exit(0)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
