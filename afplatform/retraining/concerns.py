"""The reasons for a person to look at the exports, the labels and the registry. `surveillance` has the champion's."""

from dataclasses import dataclass, field

import pandas as pd

from afplatform.evaluation.annotated import record_ids
from afplatform.learning.classes import meaning
from afplatform.messages import counted, first_few
from afplatform.retraining.config import AttentionSettings
from afplatform.retraining.intake import Intake
from afplatform.retraining.journal import Concern, Progress
from afplatform.retraining.known_labels import UNKNOWN
from afplatform.retraining.situation import Situation, digest
from afplatform.tracking.champions import UNBEATEN, Standing

KINDS = (
    *("failed", "overdue", "store", "exports_vanished", "no_exports", "rejected", "no_labels", "new_label"),
    *("swapped", "earlier_labels", "drift", "champion_worse", "forgotten", "approval", "baselines"),
    *("output", "notices"),
)
PASSING = ("rejected", "drift", "baselines")
"""About one export or one training. A run lists them only if it found them itself; `status` until they end."""
OF_CHAMPION = ("swapped", "earlier_labels", "drift", "champion_worse", "forgotten")
"""These no longer hold once a person has chosen another champion."""

DAY_S = 86400
_FEWEST_REJECTED = 3


@dataclass
class Findings:
    """What a run has found so far, which counts even if it then fails.

    ``found`` has a concern or None for each kind that was checked, and ``standing`` those from before.
    ``lingering`` kinds still stand, but not for anything that this run took in.
    """

    stage: str = "opening the store"
    progress: Progress = field(default_factory=Progress)
    standing: dict[str, Concern] = field(default_factory=dict)
    found: dict[str, Concern | None] = field(default_factory=dict)
    lingering: set[str] = field(default_factory=set)
    sizes: dict[str, int] = field(default_factory=dict)
    unwritten: dict[str, str] = field(default_factory=dict)  # the error of each output, by its setting


def failure(stage: str, error: str) -> Concern:
    detail = f"The error was: {error}" if error else ""
    return Concern(notice=f"The last retraining failed while {stage}.", detail=detail, marks=[stage])


def cut_short() -> Concern:
    return Concern(
        notice="A retraining failed: it was killed or stopped before it finished, "
        "as by a lack of memory, a time limit or a restart.",
        marks=["cut short"],
    )


def stuck(running_s: float) -> Concern | None:
    if running_s < DAY_S:
        return None
    notice = (
        f"A retraining has been running for {running_s / 3600:.0f} hours, and keeps others from starting."
    )
    return Concern(notice=notice, marks=["stuck"])


def check_store(findings: Findings, snapshot_keys: list[str], was_there: bool) -> None:
    """A store on a share that is not mounted is created anew in the mount point, and all seems well."""
    if not was_there and findings.progress.counted:
        findings.found["store"] = Concern(
            notice="The store had vanished, and a new one was created in its place: check that its disk is mounted.",
            marks=findings.progress.counted[:1],
        )
    elif (known := findings.standing.get("store")) and not set(known.marks).isdisjoint(snapshot_keys):
        findings.found["store"] = None


def check_exports(
    findings: Findings, intake: Intake, arrived: int, rejections: int, limits: AttentionSettings, now_s: float
) -> None:
    """``arrived`` counts the records stored since the last check, and ``rejections`` all files that stand rejected."""
    progress, found = findings.progress, findings.found
    filled = {digest(entry) for entry, files in intake.files.items() if files}
    empty = [
        entry
        for entry, files in intake.files.items()
        if not files and (digest(entry) in progress.filled_exports or not filled)
    ]
    progress.filled_exports = sorted(filled.union(progress.filled_exports))
    found["exports_vanished"] = None
    if empty and limits.empty_exports:
        found["exports_vanished"] = Concern(
            notice=f"The exports have vanished: no ECG is in {len(empty)} of "
            f"{counted(len(intake.files), 'export folder')}. Check that the share is mounted.",
            detail=f"Empty: {first_few(empty)}.",
            marks=list(map(digest, empty)),
        )

    if arrived or progress.last_export_s is None:
        progress.last_export_s = now_s
    days = (now_s - progress.last_export_s) / DAY_S
    if limits.no_export_days is None or days < limits.no_export_days:
        found["no_exports"] = None
    elif not found["exports_vanished"]:
        found["no_exports"] = Concern(notice=f"No new export has come for {days:.3g} days.")

    new, stands = max(len(intake.rejected), rejections - progress.rejections), "rejected" in findings.standing
    # An export may be a single file, so runs that could read nothing count together.
    progress.rejected_in_a_row = 0 if arrived else progress.rejected_in_a_row + new
    rejected = new and max(new, progress.rejected_in_a_row)
    many = rejected >= limits.rejected_share * (rejected + arrived)
    if rejected >= (1 if stands else _FEWEST_REJECTED) and many:
        progress.rejections_before = progress.rejections_before if stands else progress.rejections
        found["rejected"] = Concern(
            notice=f"Many files were rejected: {rejected:,} of the {rejected + arrived:,} new ones. "
            "`afplatform info STORE --rejected` lists them with their causes."
        )
    elif arrived or rejections <= progress.rejections_before:
        found["rejected"] = None
    progress.rejections = rejections


def check_labels(findings: Findings, now: Situation, now_s: float) -> None:
    records, progress = now.records, findings.progress
    labelled = records["reason"] == ""
    findings.sizes["labelled"] = record_ids(records)[labelled].nunique()
    findings.found["new_label"] = _new_labels(
        records[records["reason"] == UNKNOWN], records["label"][labelled]
    )

    # At the start it is usual for labels to come some days after their records.
    progress.unlabelled_since_s = None if labelled.any() else progress.unlabelled_since_s or now_s
    days, limit = (
        (now_s - (progress.unlabelled_since_s or now_s)) / DAY_S,
        now.config.attention.no_export_days,
    )
    findings.found["no_labels"] = None
    if not labelled.any() and (now.version or (limit is not None and days >= limit)):
        findings.found["no_labels"] = Concern(
            notice="There is nothing to train on: the pipeline selects no labelled record of the store.",
            detail=f"The cause: {now.why_nobody}." if now.why_nobody else "",
        )


def _new_labels(held: pd.DataFrame, known: pd.Series) -> Concern | None:
    """A label's text is no part of the notice, since a column that has slipped can put a name there."""
    if held.empty:
        return None
    counts, spellings = held["label"].value_counts(), {meaning(name): name for name in known.unique()}
    names = [
        repr(label) + (f" (perhaps {spellings[meaning(label)]!r})" if meaning(label) in spellings else "")
        for label in counts.index
    ]
    return Concern(
        notice=f"{counted(len(counts), 'new label')}, unknown to the model, on "
        f"{counted(record_ids(held).nunique(), 'record')}: these wait outside training. "
        "In the retraining file, map a label with `relabel` under `overrides`, "
        "or make it a class with `accept_labels`.",
        detail=f"New: {first_few(names)}.",
        marks=[digest(label)[:8] for label in counts.index],
    )


def registry_concerns(name: str, standing: Standing) -> dict[str, Concern | None]:
    """Read from the registry each time, so that they end as soon as a person acts."""
    found: dict[str, Concern | None] = {"approval": None, "baselines": None}
    if waiting := standing.waiting:
        instead = f"in place of version {standing.champion}" if standing.champion else "as the first champion"
        found["approval"] = Concern(
            notice=f"The challenger {name}/{waiting.number} waits for approval {instead}: read its report, "
            f"and then `afplatform promote {name}/{waiting.number}`.",
            detail=f"The report: {standing.report}" if standing.report else "",
            marks=[str(standing.champion)],
        )
    first = next((v for v in standing.versions if v.number == standing.champion), waiting)
    if first and not first.by_hand and (weak := [r for r in first.reasons if r.startswith(UNBEATEN)]):
        found["baselines"] = Concern(
            notice=f"The first model, {name}/{first.number}, may be no better than its baselines: {weak[0]}."
        )
    return found


def in_order(concerns: dict[str, Concern]) -> dict[str, Concern]:
    """Causes before their effects."""
    return {kind: concerns[kind] for kind in KINDS if kind in concerns}
