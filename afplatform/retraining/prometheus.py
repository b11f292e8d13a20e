"""The journal as a text file for the textfile collector of Prometheus' node exporter."""

from pathlib import Path
from typing import Any

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from afplatform.retraining.concerns import KINDS
from afplatform.retraining.journal import Journal
from afplatform.tables import write_whole

_PREFIX = "afplatform_retraining_"


def write_metrics(journal: Journal, path: Path) -> None:
    """A value that is not known yet is left out."""
    registry, last = CollectorRegistry(), journal.runs[-1]
    good = next((entry for entry in reversed(journal.runs) if entry.decision != "failed"), None)
    gauges: dict[str, tuple[str, Any]] = {
        "last_run_timestamp_seconds": ("When the last run ended", last.end_s),
        "last_success_timestamp_seconds": ("When the last run ended that did not fail", good and good.end_s),
        "last_export_timestamp_seconds": (
            "When a run last found new records",
            journal.progress.last_export_s,
        ),
        "last_run_success": ("0 if the last run failed, else 1", last is good),
        "last_run_duration_seconds": ("How long the last run took", last.end_s - last.start_s),
        "champion_version": ("The champion's version after the last run", journal.champion),
        "records": ("Records in the store", good and good.records),
        "labelled_records": ("Records that the pipeline studies", good and good.labelled),
        "new_records": ("Records that the last run found new", last.new_records),
        "rejected_files": ("Files that stand rejected", journal.progress.rejections),
        "undelivered_notices": ("Notices that have not reached every address", len(journal.outbox)),
    }
    for name, (meaning, value) in gauges.items():
        if value is not None:
            Gauge(_PREFIX + name, meaning, ["model"], registry=registry).labels(journal.model).set(value)
    meaning = "1 while a person should look for this reason, else 0"
    attention = Gauge(f"{_PREFIX}attention", meaning, ["model", "kind"], registry=registry)
    for kind in KINDS:
        concern = journal.concerns.get(kind)
        attention.labels(journal.model, kind).set(concern is not None and not concern.acknowledged)

    def write(draft: Path) -> None:
        draft.write_bytes(generate_latest(registry))
        draft.chmod(0o644)  # the exporter runs as another user, and nothing here is private

    write_whole(path, write)
