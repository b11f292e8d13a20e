"""One retraining: take in, look for news, examine the champion, train, decide."""

import contextlib
import logging
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError
from afplatform.evaluation.annotated import record_ids
from afplatform.pipeline import Pipeline
from afplatform.reports.titles import local_time
from afplatform.retraining import concerns, state, surveillance
from afplatform.retraining.challenge import FORGOTTEN, challenge
from afplatform.retraining.concerns import Findings
from afplatform.retraining.config import Config
from afplatform.retraining.drift import drift_report, rejection_drift
from afplatform.retraining.evidence import Champion, as_it_stood
from afplatform.retraining.intake import take_in
from afplatform.retraining.journal import Concern, note_prediction_folder
from afplatform.retraining.monitor import Monitor
from afplatform.retraining.result import RetrainResult
from afplatform.retraining.scoring import score_exports, unscored_ingests
from afplatform.retraining.situation import Situation, digest, inputs_digest
from afplatform.store.collection import Snapshot, origin_keys
from afplatform.store.rejections import current_rejections
from afplatform.store.root import is_store, open_folder
from afplatform.tracking import champions, retrainings
from afplatform.tracking.registry import load_registered
from afplatform.tracking.retrainings import Checkpoint
from afplatform.tracking.runs import Tracker

logger = logging.getLogger(__name__)


def retrain_once(config: Config, cluster: Cluster) -> tuple[RetrainResult, Exception | None]:
    """The result, and the error if it failed. Either way it is recorded, and people are told what they must know."""
    pipeline = config.load_pipeline()
    monitor = Monitor(pipeline.name, config, pipeline)
    findings = monitor.findings
    with contextlib.ExitStack() as held:  # the lock is kept until the journal has the outcome
        try:
            was_there = is_store(config.store_address)
            folder = open_folder(config.store_address, create=bool(config.exports))
            held.enter_context(state.exclusive(folder, pipeline.name))
            monitor.begin()
            concerns.check_store(findings, Snapshot.of(config.store_address).keys, was_there)
            findings.stage = "reaching MLflow"
            tracker = Tracker()
            with tracker.explained():
                retrainings.close_dead_runs(tracker, pipeline.name)
                monitor.record_failures(tracker)
                findings.stage = "joining the cluster"
                with cluster:
                    result = _Cycle(config, pipeline, tracker, cluster, findings).run()
                standing = champions.Standing.of(tracker, pipeline.name)
                findings.found |= concerns.registry_concerns(pipeline.name, standing)
        except state.BusyError:
            monitor.found_busy()
            raise
        except Exception as error:
            return monitor.failed(error), error
        return monitor.finished(result), None


def _rejections(snapshot: Snapshot) -> list[str]:
    return sorted(map(digest, current_rejections(snapshot.folder)["location"]))


class _Cycle:
    def __init__(
        self, config: Config, pipeline: Pipeline, tracker: Tracker, cluster: Cluster, findings: Findings
    ) -> None:
        self.findings, findings.stage = findings, "reading the exports"
        before, progress = Snapshot.of(config.store_address), findings.progress
        self.rejected_before = _rejections(before)
        if progress.counted is None:
            progress.counted, progress.scored = before.keys, before.keys
            progress.rejections = len(self.rejected_before)
        self.intake = take_in(config, cluster)

        findings.stage = "reading the champion and the labels"
        self.now = Situation(config, pipeline, tracker, cluster)
        self.rejected = _rejections(self.now.snapshot)

    def run(self) -> RetrainResult:
        now, findings = self.now, self.findings
        result = RetrainResult(
            now.pipeline.name,
            "nothing_new",
            ["no record, label or setting has changed since the last run"],
            now.config.rule,
            champion=now.version,
            previous_champion=now.version,
            rejected=self.intake.rejected,
            waiting=self.intake.waiting,
        )
        self._check_exports()
        if not now.snapshot.parts:
            return replace(result, reasons=["the store holds no record yet"])
        concerns.check_labels(findings, now, time.time())
        # Before training, so that it is done even if that fails, and by a model that has not seen them.
        predictions = self._score(None if now.must_go else now.version)
        result = self._retrain(result)
        if result.decision == "promoted":
            findings.found["champion_worse"] = None
        findings.found["forgotten"] = None
        if now.must_go and result.champion == now.version:
            logger.warning("%s, and is still in place", FORGOTTEN)
            findings.found["forgotten"] = Concern(notice=f"{FORGOTTEN.capitalize()}, and must be replaced.")
        return replace(result, predictions=predictions or self._score(result.champion))

    def _check_exports(self) -> None:
        snapshot, progress = self.now.snapshot, self.findings.progress
        counted = set(progress.counted or ())
        arrived = sum(
            origin.rows
            for part in snapshot.parts
            for origin, key in zip(part.origins, origin_keys(part), strict=True)
            if key not in counted
        )
        limits = self.now.config.attention
        concerns.check_exports(self.findings, self.intake, arrived, len(self.rejected), limits, time.time())
        progress.counted = snapshot.keys
        self.findings.sizes["records"] = len(snapshot.ids) if snapshot.parts else 0

    def _score(self, version: int | None) -> list[str]:
        now, findings = self.now, self.findings
        if now.config.predictions is None:
            findings.progress.scored = now.snapshot.keys
        if version is None or findings.unwritten or not unscored_ingests(now, findings.progress):
            return []
        findings.stage = "scoring the exports"
        try:
            model = load_registered(now.tracker, f"{now.pipeline.name}/{version}")
            folder = Path(now.config.path(now.config.predictions or ""))
            note_prediction_folder(now.pipeline.name, now.config.store_address, str(folder))
            return score_exports(now, model, version, folder, findings.progress)
        except AfplatformError as error:
            findings.unwritten["predictions"] = str(error)
            return []

    def _at_champion(self) -> Checkpoint:
        """Before the first retraining, what is new is what a champion from ``run`` has not had."""
        now = self.now
        if now.champion is None:
            return Checkpoint("", [], self.rejected_before)
        keys, pipeline = now.champion.snapshot_keys, now.champion.model.pipeline
        inputs = inputs_digest(as_it_stood(now.snapshot, keys, pipeline), pipeline, now.config)
        return Checkpoint(inputs, keys, self.rejected_before)

    def _retrain(self, result: RetrainResult) -> RetrainResult:
        now, findings, name = self.now, self.findings, self.now.pipeline.name
        last = retrainings.last_checkpoint(now.tracker, name) or self._at_champion()
        labels, labelled = now.labels_at(last.snapshot_keys), now.records["reason"] == ""
        arrived, relabelled = labels.isna(), labelled & (now.records["label"] != labels)
        ids = record_ids(now.records)
        result = replace(result, new_records=ids[arrived].nunique(), new_labels=ids[relabelled].nunique())
        unfit = now.version is None or (now.must_go and "swapped" not in findings.standing)
        vacant = unfit and (now.config.auto_promote or not (now.version or now.challenger))
        trains = labelled.any() and (now.inputs != last.inputs or vacant)
        if not trains and arrived.any():
            reasons = [f"{result.new_records} new records have no label to train on"]
            result = replace(result, decision="no_new_labels", reasons=reasons)
        if now.why_nobody:
            result = replace(result, reasons=[*result.reasons, f"nobody is selected yet: {now.why_nobody}"])

        findings.stage = "computing features"
        # First, since the champion's feature sets are usually among these.
        computed = now.training_features.computed if trains else 0
        surveillance.examine(now, findings)
        if not trains and not (arrived.any() and now.champion):
            return result

        findings.stage = "training and registering the challenger" if trains else "reporting drift"
        title = f"{'retraining' if trains else 'drift'} {local_time(time.time())}"
        with (
            champions.undone_on_failure(now.tracker, name) as own_runs,
            retrainings.start_retraining(now.tracker, now.pipeline, title) as run,
        ):
            own_runs.append(run.id)
            result, tables, awaits_approval = replace(result, run_id=run.id), {}, False
            if now.champion:
                tables["drift"] = self._drift(now.champion, last, arrived, relabelled)
                result = replace(result, drift=tables["drift"])
            if trains:
                outcome = challenge(now, run, result)
                result, tables, awaits_approval = (
                    outcome.result,
                    tables | outcome.tables,
                    outcome.awaits_approval,
                )
            result = replace(result, features_computed=max(computed, now.features_computed))
            checkpoint = Checkpoint(now.inputs, now.snapshot.keys, self.rejected)
            retrainings.log_retraining(run, result.to_dict(), checkpoint, tables)
            if result.challenger is not None:
                decision = result.decision, result.reasons, awaits_approval
                champions.settle(now.tracker, name, result.challenger, *decision)
        if trains:
            findings.found["earlier_labels"] = self._earlier_labels(result)
        return result

    def _earlier_labels(self, result: RetrainResult) -> Concern | None:
        """This objection keeps every challenger out, as a swap does, which is the more telling of the two."""
        worse = [reason for reason in result.reasons if reason.startswith(champions.WORSE_THAN_BEFORE)]
        if not worse or any(reason.startswith(champions.SWAPPED) for reason in result.reasons):
            return None
        return Concern(notice=f"Newer labels may be wrong: {worse[0]}.")

    def _drift(
        self, champion: Champion, last: Checkpoint, arrived: pd.Series, relabelled: pd.Series
    ) -> pd.DataFrame:
        now, new = self.now, (arrived | relabelled).to_numpy()
        labels, features = now.labels_at(champion.snapshot_keys), now.features(champion.model.recipe)
        rejected = len(last.rejected), len(set(self.rejected) - set(last.rejected))
        ids = record_ids(now.records)
        reports = [
            drift_report(champion.model, features.table, now.records, labels, new),
            rejection_drift(rejected, (ids[~arrived].nunique(), ids[arrived].nunique())),
        ]
        return pd.concat(reports, ignore_index=True)
