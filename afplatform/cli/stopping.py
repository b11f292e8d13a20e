"""Ctrl-C, a service manager's stop and a closed terminal all end a command in the same orderly way."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from afplatform.cli.output import say

_CLEAN_UP_S = 10


class _Handler:
    def __init__(self) -> None:
        self.number: int | None = None
        self._raised_at: float | None = None

    def __call__(self, number: int, frame: object) -> None:
        self.number = self.number or number
        if self._raised_at is None:
            self._raised_at = time.monotonic()
            raise KeyboardInterrupt
        # Until then, an impatient second signal would only cut short the closing of runs and workers.
        if time.monotonic() > self._raised_at + _CLEAN_UP_S:
            os._exit(128 + number)

    def unraisable(self, report: Any) -> None:
        """An interrupt that lands in a finaliser or in a callback from C is dropped, so it is sent again."""
        if self.number and isinstance(report.exc_value, KeyboardInterrupt):
            self._raised_at = None
            threading.Timer(0.05, os.kill, [os.getpid(), self.number]).start()
        elif not self.number:
            sys.__unraisablehook__(report)


def _stop_with_supervisor() -> None:
    """A job that is listed as lost must not go on working."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


@contextlib.contextmanager
def orderly_stop() -> Iterator[None]:
    """Turns the signals into KeyboardInterrupt, and whatever comes of that into the shell's 128 + signal."""
    handler = _Handler()
    signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGTERM, handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, handler)
    sys.unraisablehook = handler.unraisable
    if os.environ.get("AFPLATFORM_JOB_FOLDER"):
        threading.Thread(target=_stop_with_supervisor, daemon=True).start()
    try:
        yield
    except BaseException as error:
        if handler.number is None or (isinstance(error, SystemExit) and not error.code):
            raise
        with contextlib.suppress(OSError):
            say("interrupted")
        sys.exit(128 + handler.number)
