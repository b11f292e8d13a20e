"""How a model stands between runs: from the journal, and from the registry as it is now."""

import time
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from afplatform.errors import AfplatformError
from afplatform.processes import has_died
from afplatform.reports.history import History, history_page
from afplatform.reports.titles import local_time
from afplatform.retraining import concerns
from afplatform.retraining.config import Config
from afplatform.retraining.journal import Concern, Entry, Journal
from afplatform.tables import write_whole
from afplatform.tracking.champions import SWAPPED, Standing
from afplatform.tracking.location import has_runs
from afplatform.tracking.retrainings import PastRun, past_runs
from afplatform.tracking.runs import Tracker

_RUNS_SHOWN = 10


@dataclass(frozen=True)
class Registry:
    """What MLflow has of the model. If it cannot be asked, ``problem`` says why."""

    standing: Standing
    runs: list[PastRun] = field(default_factory=list)
    problem: str = ""

    @classmethod
    def of(cls, journal: Journal, *, with_runs: bool) -> "Registry":
        if not has_runs():
            return cls(Standing(None, []))
        try:
            tracker = Tracker()
            with tracker.explained():
                runs = past_runs(tracker, journal.model) if with_runs else []
                return cls(Standing.of(tracker, journal.model), runs)
        except AfplatformError as error:
            return cls(Standing(journal.champion, []), problem=str(error))


def _all_runs(journal: Journal, registry: Registry) -> list[Entry]:
    """Retrainings from before the journal are known from MLflow."""
    first_s = journal.runs[0].start_s if journal.runs else time.time()
    made = {version.run_id: version.number for version in registry.standing.versions}
    earlier = [
        Entry(
            start_s=run.start_s,
            end_s=run.start_s,
            decision=run.decision,
            challenger=made.get(run.id),
            run_id=run.id,
            new_records=int(run.metrics.get("retraining.new_records", 0)),
            new_labels=int(run.metrics.get("retraining.new_labels", 0)),
        )
        for run in registry.runs
        if run.decision and run.start_s < first_s
    ]
    return earlier + journal.runs


def _overdue(journal: Journal, config: Config, now_s: float) -> Concern | None:
    """No run can say that none has started."""
    if journal.running or not journal.runs:
        return None
    last_s, days = journal.runs[-1].end_s, config.attention.no_export_days
    if config.schedule:
        late = now_s > config.next_start(last_s).timestamp() + concerns.DAY_S
    else:
        late = days is not None and now_s > last_s + days * concerns.DAY_S
    notice = f"No retraining has run, and so no export has been taken in, since {local_time(last_s)}: "
    return Concern(notice=notice + "check the service or timer that starts it.") if late else None


def present_concerns(journal: Journal, registry: Registry, config: Config | None) -> dict[str, Concern]:
    """The journal's, less what a person has settled in the registry, plus what has happened since the last run."""
    now_s, found = time.time(), dict[str, Concern | None]()
    if not registry.problem:
        found |= concerns.registry_concerns(journal.model, registry.standing)
    elif "failed" not in journal.concerns:
        notice = "MLflow cannot be reached, so the next retraining will fail."
        found["failed"] = Concern(notice=notice, detail=f"The error was: {registry.problem}")
    if registry.standing.champion != journal.champion:
        found |= dict.fromkeys(concerns.OF_CHAMPION)
    if running := journal.running:
        ended = concerns.cut_short() if has_died(running.process) else concerns.stuck(now_s - running.start_s)
        found |= {"failed": ended} if ended else {}
    found["overdue"] = _overdue(journal, config, now_s) if config else None
    present = journal.model_copy(
        update={"concerns": {k: c.model_copy() for k, c in journal.concerns.items()}}
    )
    present.note(found, now_s)
    return concerns.in_order(present.concerns)


def _iso(moment_s: float) -> str:
    return datetime.fromtimestamp(moment_s, UTC).isoformat(timespec="seconds")


def describe(journal: Journal, config: Config) -> dict[str, Any]:
    """What ``status --json`` prints."""
    registry = Registry.of(journal, with_runs=len(journal.runs) < _RUNS_SHOWN)
    present, standing = present_concerns(journal, registry, config), registry.standing
    running = journal.running if journal.running and not has_died(journal.running.process) else None
    last_export_s = journal.progress.last_export_s if journal.progress.counted else None
    return {
        "model": journal.model,
        "champion": standing.champion,
        "awaiting_approval": standing.waiting and standing.waiting.number,
        "running_since": running and _iso(running.start_s),
        "next_run": _iso(config.next_start(time.time()).timestamp()) if config.schedule else None,
        "last_export": last_export_s and _iso(last_export_s),
        "last_runs": [
            {"time": _iso(entry.start_s), **entry.model_dump(exclude={"start_s", "end_s"})}
            for entry in reversed(_all_runs(journal, registry)[-_RUNS_SHOWN:])
        ],
        "attention": [concern.sentence for concern in present.values() if not concern.acknowledged],
        "concerns": [
            {"kind": kind, "since": _iso(c.since_s), "acknowledged": c.acknowledged, "sentence": c.sentence}
            for kind, c in present.items()
        ],
        "undelivered_notices": len(journal.outbox),
    }


def write_history(journal: Journal, path: Path, config: Config | None = None) -> None:
    """The page names no file and no record, so that it can be shown to whoever the notices go to."""
    registry = Registry.of(journal, with_runs=True)
    metrics, versions = {run.id: run.metrics for run in registry.runs}, []
    for version in registry.standing.versions:
        # That objection ends with the ids of some records.
        reasons = [r.partition("; check")[0] if r.startswith(SWAPPED) else r for r in version.reasons]
        versions.append(asdict(version) | {"reasons": reasons, "metrics": metrics.get(version.run_id, {})})
    present = present_concerns(journal, registry, config).values()
    notes = [concern.notice for concern in present if not concern.acknowledged]
    notes += ["MLflow could not be reached, so versions, scores and drift are missing."] * bool(
        registry.problem
    )
    runs = [
        entry.model_dump(exclude={"error"}) | {"metrics": metrics.get(entry.run_id or "", {})}
        for entry in _all_runs(journal, registry)
    ]
    page = history_page(
        History(journal.model, registry.standing.champion, notes, versions, runs, time.time())
    )
    write_whole(path, lambda draft: draft.write_text(page, encoding="utf-8"))
