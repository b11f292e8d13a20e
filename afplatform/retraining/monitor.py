"""Recording how a run went, and telling people: in the journal, in MLflow, by notice and in files."""

import contextlib
import logging
import os
import time
from dataclasses import replace
from pathlib import Path

from afplatform.errors import AfplatformError
from afplatform.folder import Folder
from afplatform.pipeline import Pipeline
from afplatform.processes import process_name
from afplatform.reports.titles import local_time
from afplatform.retraining import concerns, notices
from afplatform.retraining.concerns import Findings
from afplatform.retraining.config import Config, salvage_config
from afplatform.retraining.journal import (
    Concern,
    Entry,
    Journal,
    Notice,
    Running,
    editing,
    journal_of_file,
    read_journal,
    save_journal,
)
from afplatform.retraining.prometheus import write_metrics
from afplatform.retraining.result import RetrainResult
from afplatform.retraining.status import write_history
from afplatform.store.root import read_root
from afplatform.tracking import retrainings
from afplatform.tracking.location import without_credentials
from afplatform.tracking.runs import Tracker

logger = logging.getLogger(__name__)

_MOST_UNSENT = 100
_CUT_SHORT = "running; it was killed or stopped"


def _text_of(error: Exception) -> str:
    return without_credentials(str(error) if isinstance(error, AfplatformError) else repr(error))


class Monitor:
    """For one run. Without its ``pipeline``, the settings are only what could be saved of a faulty file."""

    def __init__(self, name: str, config: Config, pipeline: Pipeline | None) -> None:
        self.name, self.config, self.pipeline = name, config, pipeline
        self.findings, self._start_s, self._began = Findings(), time.time(), False

    @classmethod
    def of_faulty_file(cls, file: str) -> "Monitor | None":
        """None if no run was ever made with it, and then whoever wrote it is there to read the error."""
        journal = journal_of_file(file := os.path.abspath(file))
        return cls(journal.model, salvage_config(file, journal.store), None) if journal else None

    def _editing(self) -> contextlib.AbstractContextManager[Journal]:
        return editing(self.name, self.config.store_address)

    def begin(self) -> None:
        """For the holder of the lock. A killed run is reported now, since the same may befall this one."""
        with self._editing() as journal:
            if killed := journal.running:
                journal.runs.append(
                    Entry(start_s=killed.start_s, end_s=self._start_s, decision="failed", stage=_CUT_SHORT)
                )
                journal.runs[-1].champion = journal.champion
                journal.runs[-1].raised = self._note(journal, {"failed": concerns.cut_short()})
            journal.running = Running(start_s=self._start_s, process=process_name(os.getpid()))
            journal.file = self.config.file
            journal.concerns.pop("overdue", None)
            if killed:
                self._tell(journal)
        self.findings.progress, self.findings.standing, self._began = journal.progress, journal.concerns, True

    def found_busy(self) -> None:
        """Meeting another run is no mishap, unless that one hangs."""
        running = read_journal(self.name, self.config.store_address).running
        if running and (concern := concerns.stuck(time.time() - running.start_s)):
            with self._editing() as journal:
                self._note(journal, {"failed": concern})
                self._tell(journal)

    def record_failures(self, tracker: Tracker) -> None:
        """Give MLflow the failed runs that it lacks, also those of nights when it was down."""

        def unrecorded(journal: Journal) -> list[Entry]:
            return [entry for entry in journal.runs if entry.decision == "failed" and not entry.run_id]

        if self.pipeline is None or not unrecorded(read_journal(self.name, self.config.store_address)):
            return
        with self._editing() as journal:
            for entry in unrecorded(journal):
                cause = f"failed while {entry.stage}"
                cause += f": {entry.error}" if entry.error and not self._hides_names() else ""
                title, during_s = f"retraining {local_time(entry.start_s)}", (entry.start_s, entry.end_s)
                entry.run_id = retrainings.record_failure(tracker, self.pipeline, title, during_s, cause)
                save_journal(journal)

    def _hides_names(self) -> bool:
        """An error can quote a file's name, which such a store keeps out of MLflow."""
        with contextlib.suppress(AfplatformError):
            if read_root(Folder(self.config.store_address)).record_pseudonyms:
                return True
        return self.config.pseudonymise_records

    def failed(self, error: Exception, stage: str | None = None) -> RetrainResult:
        stage = stage or self.findings.stage
        text = _text_of(error)
        self.findings.found["failed"] = concerns.failure(stage, text)
        champion = read_journal(self.name, self.config.store_address).champion
        result = RetrainResult(self.name, "failed", [text], self.config.rule, champion, champion)
        result = self._close(result, stage, text)
        with contextlib.suppress(Exception):  # MLflow may be what failed; a later run then makes up for it
            if self.pipeline and stage != "reaching MLflow":
                self.record_failures(Tracker())
        return result

    def finished(self, result: RetrainResult) -> RetrainResult:
        self.findings.found["failed"] = None
        return self._close(result)

    def _close(self, result: RetrainResult, stage: str = "", error: str = "") -> RetrainResult:
        findings, failed = self.findings, result.decision == "failed"
        with self._editing() as journal:
            if self._began:
                journal.running, journal.progress = None, findings.progress
            if result.previous_champion != journal.champion:  # a person has chosen another
                findings.found.setdefault("earlier_labels", None)
            journal.champion = result.champion
            entry = Entry.model_validate(
                {key: getattr(result, key) for key in Entry.model_fields if hasattr(result, key)}
                | {"start_s": self._start_s, "end_s": time.time(), "rejected": len(result.rejected)}
                | {"stage": stage, "error": error, **findings.sizes}
            )
            journal.runs.append(entry)
            entry.raised = self._note(journal, findings.found)
            if result.decision == "promoted" and "promoted" in self.config.notify_also:
                self._queue(
                    journal, "has a new champion", [f"{self.name}/{result.champion} is the champion."]
                )
            self._tell(journal)

            self._write_files(journal)
            if findings.unwritten or not failed:
                self._note(journal, {"output": self._unwritten()})
                if findings.unwritten:
                    self._tell(journal)
                with contextlib.suppress(AfplatformError):
                    self._write_metrics(journal)  # with that last concern
        found_now = {kind for kind, concern in findings.found.items() if concern} - findings.lingering
        listed = {*entry.raised, *found_now - {"baselines"}}
        return replace(
            result,
            attention=[
                concern.sentence
                for kind, concern in concerns.in_order(journal.concerns).items()
                if not concern.acknowledged and (kind in listed or kind not in concerns.PASSING)
            ],
        )

    def _note(self, journal: Journal, found: dict[str, Concern | None]) -> list[str]:
        raised, ended = journal.note(found, time.time())
        if "resolved" in self.config.notify_also and (told := [c.notice for c in ended if c.notified]):
            self._queue(journal, "has recovered", [f"No longer so: {notice}" for notice in told])
        return raised

    def _queue(self, journal: Journal, what: str, sentences: list[str]) -> None:
        if notices.destinations(self.config.notify):
            body = "\n\n".join(
                [*sentences, f"Found at {local_time(time.time())}. `afplatform status` says more."]
            )
            notice = Notice(title=f"afplatform: {self.name} {what}", body=body)
            journal.outbox = [*journal.outbox, notice][-_MOST_UNSENT:]

    def _tell(self, journal: Journal) -> None:
        """One notice for all that has changed. It is on disk before it is sent, so that a crash cannot lose it."""
        to = notices.destinations(self.config.notify)
        untold = [
            concern
            for kind, concern in concerns.in_order(journal.concerns).items()
            if not (concern.notified or concern.acknowledged or kind == "notices")
        ]
        if to and untold:
            self._queue(journal, "needs attention", [concern.notice for concern in untold])
            for concern in untold:
                concern.notified = True
        save_journal(journal)
        problems = notices.deliver(journal.outbox, to)
        if self.pipeline:  # of a faulty file, some addresses may not be known
            reached = {destination.fingerprint for destination in to}
            journal.outbox = [notice for notice in journal.outbox if not reached <= set(notice.delivered)]
        text = f"Notices cannot be delivered, and are tried again at each run: {'; '.join(problems)}."
        journal.note({"notices": Concern(notice=text) if problems else None}, time.time())
        if to:
            save_journal(journal)

    def _write_metrics(self, journal: Journal) -> None:
        if self.config.prometheus:
            write_metrics(journal, Path(self.config.path(self.config.prometheus)))

    def _write_history(self, journal: Journal) -> None:
        if self.config.history:
            write_history(journal, Path(self.config.path(self.config.history)))

    def _write_files(self, journal: Journal) -> None:
        """One that cannot be written is a concern, and no reason to call the run failed."""
        for setting, write in (("prometheus", self._write_metrics), ("history", self._write_history)):
            try:
                write(journal)
            except Exception as error:
                self.findings.unwritten[setting] = _text_of(error)

    def _unwritten(self) -> Concern | None:
        if not (unwritten := self.findings.unwritten):
            return None
        return Concern(
            notice=f"What the settings ask for under {' and '.join(unwritten)} could not be written.",
            detail=f"The error was: {'; '.join(unwritten.values())}",
            marks=list(unwritten),
        )
