"""Whether the champion still fits what arrives: swapped labels, large drift, and a fall in its score.

Each is looked for in what came since the last look, and in the latest patients together, since one night's export
may be too small to show anything. Looking every night calls for a strict level to raise a concern. A loose one
then keeps it, so that one near the limit does not come and go.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from afplatform.messages import counted, first_few
from afplatform.retraining import drift
from afplatform.retraining.concerns import Findings
from afplatform.retraining.evidence import Champion, ChampionEvidence
from afplatform.retraining.journal import Concern
from afplatform.retraining.promotion import find_swaps
from afplatform.retraining.situation import Situation, digest

_LATEST_PATIENTS = 200
_DRIFT_LEVEL = 1e-4
LOSS_LEVEL, _LOSS_LEVEL_TO_KEEP = 1e-3, 0.05
_FEWEST_OF_A_CLASS = 5
_DRAWS = 50_000
_DRIFTED = {
    "class": "the shares of the classes",
    "device": "the devices or sampling rates",
    "quality": "the share of records that cannot be analysed",
}


def examine(now: Situation, findings: Findings) -> None:
    """Nothing is computed unless a record, a label, a setting or the champion has changed."""
    progress, found = findings.progress, findings.found
    state = digest(now.inputs, now.snapshot.keys, now.version, now.config.attention.champion_loss)
    if state == progress.examined_digest:
        return
    if now.champion and (evidence := now.champion_evidence):
        records = evidence.records
        relabelled = (records["delivery"] != "") & ~records["delivery"].isin(progress.examined)
        fresh = now.ingested_since(progress.examined) | relabelled.to_numpy()
        swapped = _swapped(evidence)
        # Wrong or missing labels explain a change in the classes and in the score, and are reported themselves.
        drifted = _drifted(now, now.champion, fresh, findings, bool(swapped or found.get("new_label")))
        worse = None if swapped else _worse(now, evidence, fresh, "champion_worse" in findings.standing)
        found |= {"swapped": swapped, "drift": drifted, "champion_worse": worse}
    else:
        found |= dict.fromkeys(["swapped", "drift", "champion_worse"])
    progress.examined, progress.examined_digest = now.snapshot.keys, state


def _latest(records: pd.DataFrame, among: np.ndarray, order: list[str]) -> np.ndarray:
    ranked = records[among].sort_values([*order, "content_hash"], ascending=False)
    last = ranked.index[pd.factorize(ranked["group"])[0] < _LATEST_PATIENTS]
    return records.index.isin(last)


def _swapped(evidence: ChampionEvidence) -> Concern | None:
    swaps = find_swaps(evidence.records, evidence.probabilities, evidence.validation, evidence.validated)
    if not swaps:
        return None
    return Concern(
        notice=f"Labels look swapped, and no challenger is promoted until they are corrected: {swaps[0]}.",
        detail=f"First {swaps[0].remedy}.",
        marks=[digest(swap.classes) for swap in swaps],
    )


def _drifted(
    now: Situation, champion: Champion, fresh: np.ndarray, findings: Findings, without_classes: bool
) -> Concern | None:
    labels, rows = now.labels_at(champion.snapshot_keys), now.features(champion.model.recipe).table
    records, stands = (
        now.records.assign(batch=now.snapshot.batches(now.records)),
        findings.standing.get("drift"),
    )
    later = labels.isna().to_numpy()
    # A new champion that has had a few records of a new device is not yet at home with it.
    latest = _latest(records, later | bool(stands), ["batch"])
    windows = []
    for window in (fresh & later, latest):
        report = drift.drift_report(champion.model, rows, now.records, labels, window)
        report = report.reset_index(drop=True)
        report = report[(report["kind"] != "class") | (not without_classes)]
        kept = report["drifted"].astype(bool) & report["kind"].isin(stands.marks if stands else [])
        windows.append(pd.concat([drift.flagged(report, _DRIFT_LEVEL), report[kept]]))
    if (moved := pd.concat(windows).drop_duplicates(["kind", "name"])).empty:
        return None
    if windows[0].empty:
        findings.lingering.add("drift")
    kinds, features = set(moved["kind"]), moved["name"][moved["kind"] == "feature"].tolist()
    what = [text for kind, text in _DRIFTED.items() if kind in kinds]
    what += [f"{len(features)} of {counted(len(champion.model.features), 'feature')}"] * bool(features)
    return Concern(
        notice=f"Drift is large: new records differ from the champion's training data in {', and in '.join(what)}.",
        detail=f"The features: {first_few(features)}." if features else "",
        marks=sorted(kinds),
    )


def _worse(now: Situation, evidence: ChampionEvidence, fresh: np.ndarray, stands: bool) -> Concern | None:
    records, classes = evidence.records.assign(predicted=evidence.predicted), evidence.probabilities.columns
    newer = (records["label"] != records["earlier_label"]) & records["label"].isin(classes)
    newer = (newer & (records["predicted"] != "") & ~evidence.seen).to_numpy()
    for window in (fresh & newer, _latest(records, newer, ["delivery", "batch"])):
        before, after, p = loss_of_recall(evidence.validation, records[window], list(classes))
        if before - after >= now.config.attention.champion_loss and p <= (
            _LOSS_LEVEL_TO_KEEP if stands else LOSS_LEVEL
        ):
            return Concern(
                notice=f"The champion does worse on new labels: its balanced accuracy is {after:.2f} on "
                f"{counted(records['group'][window].nunique(), 'patient')}, and was {before:.2f} in its validation.",
                marks=[str(now.version)],
            )
    return None


def loss_of_recall(
    validation: pd.DataFrame, new: pd.DataFrame, classes: Sequence[str]
) -> tuple[float, float, float]:
    """The balanced accuracy of each table's ``predicted``, and the probability that it has not fallen.

    Unlike F1 it does not move with the classes' shares. It is over the classes that both have enough patients of,
    a patient counting once in each. The recalls are beta distributed, since a normal curve fits a few cases badly.
    """

    def tally(table: pd.DataFrame) -> pd.DataFrame:
        right = (table["label"] == table["predicted"]).groupby([table["label"], table["group"]]).mean()
        return right.groupby(level=0).agg(["sum", "size"]).reindex(classes, fill_value=0)

    tallies = tally(validation), tally(new)
    enough = np.minimum(*(table["size"] for table in tallies)) >= _FEWEST_OF_A_CLASS
    if not enough.any():
        return np.nan, np.nan, 1.0
    (old_right, old_n), (new_right, new_n) = (table[enough].to_numpy(float).T for table in tallies)
    rng, shape = np.random.default_rng(0), (_DRAWS, enough.sum())
    old = rng.beta(old_right + 0.5, old_n - old_right + 0.5, shape).mean(axis=1)
    fresh = rng.beta(new_right + 1, new_n - new_right + 0.5, shape).mean(axis=1)
    return (old_right / old_n).mean(), (new_right / new_n).mean(), (fresh >= old).mean()
