"""Sending notices through Apprise. An address holds a password or a token, so none is ever logged or stored."""

import contextlib
import hashlib
import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from afplatform.retraining.journal import Notice

VARIABLE = "AFPLATFORM_NOTIFY"
_REFERENCE = re.compile(r"\$\{(\w+)\}")
_TIMEOUT_S = 60
_TALKATIVE = ("apprise", "urllib3.connection", "urllib3.connectionpool")
"""These loggers quote addresses."""


@dataclass(frozen=True)
class Destination:
    """``name`` is how messages speak of it. ``written`` may refer to variables, as ``${NAME}``."""

    name: str
    written: str = field(repr=False)

    @property
    def fingerprint(self) -> str:
        """Too short to test guesses of a password against."""
        return hashlib.sha256(self.written.encode(errors="replace")).hexdigest()[:5]

    def send(self, notice: Notice | None) -> str:
        """Empty if it arrived, else why not. Without a notice the address is only checked."""
        if unset := [name for name in _REFERENCE.findall(self.written) if not os.environ.get(name)]:
            return f"{self.name} needs the environment variable {unset[0]}, which is not set"
        import apprise  # slow, and most commands need none

        with _silenced():
            url = _REFERENCE.sub(lambda match: os.environ[match[1]].strip(), self.written)
            sender = apprise.Apprise()
            if not (service := apprise.Apprise.instantiate(url)) or not sender.add(service):
                return f"{self.name} is no address that Apprise can use"
            if notice is None or sender.notify(
                notice.body, notice.title, "warning", body_format="text", timeout=_TIMEOUT_S
            ):
                return ""
        return f"{self.name} ({service.service_name}) refused the notice or could not be reached"


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    before = {logger: logger.disabled for logger in map(logging.getLogger, _TALKATIVE)}
    try:
        for logger in before:
            logger.disabled = True
        yield
    finally:
        for logger, disabled in before.items():
            logger.disabled = disabled


def destinations(notify: Sequence[str]) -> list[Destination]:
    """Those of the settings, and those of the environment."""
    listed = {"notify": notify, VARIABLE: os.environ.get(VARIABLE, "").split()}
    found = {
        url: Destination(f"address {number} of {source}", url)
        for source, urls in listed.items()
        for number, url in enumerate(urls, 1)
    }
    return list(found.values())


def deliver(outbox: Sequence[Notice], to: Sequence[Destination]) -> list[str]:
    """Send each what it has not had, in order, and mark that on the notices. Returns what went wrong."""
    problems = []
    for destination in to:
        pending = [notice for notice in outbox if destination.fingerprint not in notice.delivered]
        problem = "" if pending else destination.send(None)
        for notice in pending:
            if problem := destination.send(notice):
                break
            notice.delivered = [*notice.delivered, destination.fingerprint]
        problems += [problem] if problem else []
    return problems
