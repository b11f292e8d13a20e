"""One retraining: take in, look for news, train, compare, decide."""

import hashlib
import json
import logging
import time
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError
from afplatform.evaluation.annotated import record_ids
from afplatform.evaluation.baselines import study_recipe, training_columns
from afplatform.evaluation.cohort import check_labels, has_seen
from afplatform.evaluation.samples import assemble, study_features
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.study import Study
from afplatform.evaluation.training import train
from afplatform.extraction.features import StoreFeatures
from afplatform.features.recipe import Recipe
from afplatform.formats import Rejection
from afplatform.learning.resampling import group_classes
from afplatform.pipeline import Pipeline
from afplatform.released import keyed_settings
from afplatform.retraining import error_budget, state
from afplatform.retraining.config import Config
from afplatform.retraining.drift import COLUMNS, drift_report, rejection_drift
from afplatform.retraining.evidence import Champion, as_it_stood, comparison_table, earlier_labels, gather
from afplatform.retraining.held_out import Allocation, allocate
from afplatform.retraining.intake import take_in
from afplatform.retraining.promotion import Comparison, Evidence, PromotionTest, Rule, Verdict, decide
from afplatform.store.collection import Snapshot
from afplatform.store.columns import given_cells
from afplatform.store.forgotten import Forgotten
from afplatform.store.rejections import current_rejections
from afplatform.store.root import open_folder
from afplatform.tracking import champions, retrainings
from afplatform.tracking.registry import find_version
from afplatform.tracking.retrainings import Checkpoint
from afplatform.tracking.runs import Run, Tracker
from afplatform.tracking.studies import publish
from afplatform.tracking.usage import trained_on

logger = logging.getLogger(__name__)

_FORGOTTEN = "the champion was trained on records that have since been forgotten"


@dataclass(frozen=True, eq=False, repr=False)
class RetrainResult:
    """What one retraining did. Printing it shows the decision and its reasons.

    Attributes
    ----------
    model : str
        The name of the registered model.
    decision : {"promoted", "kept", "no_new_labels", "nothing_new"}
        "kept" means that the champion stays.
    reasons : list of str
        Why.
    rule : Rule
        What a challenger had to show.
    champion, previous_champion, challenger : int or None
        The champion's version afterwards and before, and the version that was trained.
    run_id : str or None
        The MLflow run, if there was anything to log.
    new_records, new_labels, features_computed : int
        Records that arrived, that got a new label, and that were not in the feature cache.
    held_out, earlier_labels : Comparison or None
        Both models on the held-out patients, and on the labels as they were when the champion was trained.
    test : PromotionTest or None
        The same on all patients that are new to the champion, with the ``p`` and the ``level`` that decide.
    drift : pandas.DataFrame
        How the new records differ from the champion's training set.
    rejected : list
        Files newly rejected, each with ``record``, ``location`` and ``reason``.
    waiting : list of str
        Files that are still being copied.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> spec = {
    ...     "name": "example-retrain-result",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ...     "evaluation": {"folds": 3},
    ... }
    >>> settings = {"pipeline": spec, "store": store}
    >>> afplatform.retrain(settings).to_dict()["new_labels"]
    30
    """

    model: str
    decision: Literal["promoted", "kept", "no_new_labels", "nothing_new"]
    reasons: list[str]
    rule: Rule
    champion: int | None
    previous_champion: int | None
    challenger: int | None = None
    run_id: str | None = None
    new_records: int = 0
    new_labels: int = 0
    features_computed: int = 0
    held_out: Comparison | None = None
    earlier_labels: Comparison | None = None
    test: PromotionTest | None = None
    drift: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))
    rejected: list[Rejection] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        champion, challenger = (f"{self.model}/{version}" for version in (self.champion, self.challenger))
        headline = {
            "promoted": f"promoted: {champion} is the champion",
            "kept": f"kept: {champion} stays the champion, and {challenger} is the challenger",
            "no_new_labels": "no new labels: no challenger was trained",
            "nothing_new": "nothing new: no challenger was trained",
        }[self.decision]
        return "\n  ".join([headline + (f"; MLflow run {self.run_id}" if self.run_id else ""), *self.reasons])

    def to_dict(self) -> dict[str, Any]:
        """Give what ``retrain --json`` prints.

        Returns
        -------
        dict
            Plain values, with None for an undefined number.
        """
        content = asdict(self) | {"rule": self.rule.model_dump(), "drift": self.drift.to_dict("records")}
        return json.loads(json.dumps(content), parse_constant=lambda _: None)


def retrain_once(config: Config, cluster: Cluster) -> RetrainResult:
    pipeline = config.load_pipeline()
    folder = open_folder(config.store_address, create=bool(config.exports))
    with state.exclusive(folder, pipeline.name):
        tracker = Tracker()
        with tracker.explained():
            retrainings.close_dead_runs(tracker, pipeline.name)
            return _Cycle(config, pipeline, tracker, cluster).run()


def _digest(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]


def _rejections(snapshot: Snapshot) -> list[str]:
    return sorted(map(_digest, current_rejections(snapshot.folder)["location"]))


def _settings(pipeline: Pipeline, config: Config) -> list[Any]:
    recipe = pipeline.recipe()
    settings = {k: v for k, v in keyed_settings(pipeline).items() if k not in ("description", "features")}
    return [settings, [recipe.fingerprint(*piece) for piece in recipe.pieces], keyed_settings(config.rule)]


def _inputs(records: pd.DataFrame, pipeline: Pipeline, config: Config) -> str:
    """Changes whenever the challenger or the decision on it may."""
    studied, named = records[records["reason"] == ""], pipeline.store_columns()
    further = given_cells(studied, named["covariates"] + named["evaluation.by"])
    columns = pd.concat([studied[["record", "content_hash", "label", "patient", "split"]], further], axis=1)
    return _digest(columns.to_numpy().tolist(), *_settings(pipeline, config))


def _without_rare_classes(records: pd.DataFrame, has_features: np.ndarray) -> pd.DataFrame:
    """The first patient of a new class must not make every run fail until a second one comes."""
    usable = records[has_features & (records["reason"] == "")]
    if usable.empty:
        return records
    codes, classes = pd.factorize(usable["label"], sort=True)
    patients = np.bincount(group_classes(codes, pd.factorize(usable["group"])[0]), minlength=len(classes))
    rare = classes[patients < 2]
    if len(classes) - len(rare) < 2:
        return records
    for name in rare:
        logger.warning("the class %r is left out until it has 2 patients to train on", name)
    left_out = records["label"].isin(rare) & (records["reason"] == "")
    return records.assign(reason=records["reason"].mask(left_out, "too few patients in its class"))


class _Cycle:
    """The store and the registry as one retraining finds them, once the exports are taken in."""

    def __init__(self, config: Config, pipeline: Pipeline, tracker: Tracker, cluster: Cluster) -> None:
        self.config, self.pipeline, self.tracker, self.cluster = config, pipeline, tracker, cluster
        rejected_before = _rejections(Snapshot.of(config.store_address))
        self.intake = take_in(config, cluster)
        self.snapshot = Snapshot.of(config.store_address)
        self.version = champions.champion_of(tracker, pipeline.name)
        self.champion: Champion | None = None
        self.obstacle = ""
        self._known_features: list[tuple[Recipe, StoreFeatures]] = []
        if self.version is not None:
            try:
                self.champion = Champion.load(tracker, pipeline.name, self.version)
            except AfplatformError as error:
                # Files that cannot be read may come back. A model that this release refuses never will.
                if error.__cause__ is not None:
                    raise
                self.obstacle = f"the models cannot be compared: {error}"
        self.must_go = self._trained_on_forgotten()
        self.last = retrainings.last_checkpoint(tracker, pipeline.name) or self._at_champion(rejected_before)

    def _trained_on_forgotten(self) -> bool:
        if self.version is None or not self.snapshot.root.forgotten_digests:
            return False
        version = find_version(self.tracker, f"{self.pipeline.name}/{self.version}")
        forgotten, (hashes, patients) = Forgotten.of(self.snapshot), trained_on(self.tracker, version)
        return forgotten.holds_any("samples", hashes) or forgotten.holds_any("patient", patients)

    def _at_champion(self, rejected: list[str]) -> Checkpoint:
        """Before the first retraining, what is new is what a champion from ``run`` has not had."""
        if self.champion is None or not self.snapshot.parts:
            return Checkpoint("", [], rejected)
        keys, pipeline = self.champion.snapshot_keys, self.champion.model.pipeline
        inputs = _inputs(as_it_stood(self.snapshot, keys, pipeline), pipeline, self.config)
        return Checkpoint(inputs, keys, rejected)

    @cached_property
    def records(self) -> pd.DataFrame:
        return study_records(self.snapshot, self.pipeline)

    @cached_property
    def checkpoint(self) -> Checkpoint:
        inputs = _inputs(self.records, self.pipeline, self.config)
        return Checkpoint(inputs, self.snapshot.keys, _rejections(self.snapshot))

    @cached_property
    def _training_features(self) -> StoreFeatures:
        recipe, columns = study_recipe(self.pipeline), training_columns(self.pipeline)
        return study_features(
            self.pipeline, self.snapshot, self.records, recipe, self.cluster, columns=columns
        )

    def _features(self, recipe: Recipe) -> StoreFeatures:
        for known, features in self._known_features:
            if known == recipe:
                return features
        features = study_features(self.pipeline, self.snapshot, self.records, recipe, self.cluster)
        self._known_features.append((recipe, features))
        return features

    def _labels_at(self, snapshot_keys: list[str]) -> pd.Series:
        return earlier_labels(self.records, as_it_stood(self.snapshot, snapshot_keys, self.pipeline))

    def run(self) -> RetrainResult:
        result = RetrainResult(
            self.pipeline.name,
            "nothing_new",
            ["no record, label or setting has changed since the last run"],
            self.config.rule,
            champion=self.version,
            previous_champion=self.version,
            rejected=self.intake.rejected,
            waiting=self.intake.waiting,
        )
        if not self.snapshot.parts:
            return replace(result, reasons=["the store holds no record yet"])
        labels, labelled = self._labels_at(self.last.snapshot_keys), self.records["reason"] == ""
        arrived, relabelled = labels.isna(), labelled & (self.records["label"] != labels)
        ids = record_ids(self.records)
        result = replace(result, new_records=ids[arrived].nunique(), new_labels=ids[relabelled].nunique())
        vacant = self.version is None or (self.must_go and self.config.auto_promote)
        trains = labelled.any() and (self.checkpoint.inputs != self.last.inputs or vacant)
        if self.must_go and not trains:
            logger.warning("%s, and is still in place", _FORGOTTEN)
        if not trains and arrived.any():
            reason = f"{result.new_records} new records have no label to train on"
            result = replace(result, decision="no_new_labels", reasons=[reason])
        if not trains and not (arrived.any() and self.champion):
            return result

        title = f"{'retraining' if trains else 'drift'} {time.strftime('%Y-%m-%d %H:%M')}"
        with (
            champions.undone_on_failure(self.tracker, self.pipeline.name) as own_runs,
            retrainings.start_retraining(self.tracker, self.pipeline, title) as run,
        ):
            own_runs.append(run.id)
            result, tables = replace(result, run_id=run.id), {}
            # First, since the champion's feature sets are usually among these.
            computed = [self._training_features.computed] if trains else []
            if self.champion:
                features = self._features(self.champion.model.recipe)
                tables["drift"] = self._drift(self.champion, features, arrived, relabelled)
                result = replace(result, drift=tables["drift"])
            if trains:
                result = self._challenge(run, result, tables)
            computed += [features.computed for _, features in self._known_features]
            result = replace(result, features_computed=max(computed))
            retrainings.log_retraining(run, result.to_dict(), self.checkpoint, tables)
            if result.challenger is not None:
                champions.settle(
                    self.tracker, result.model, result.challenger, result.decision, result.reasons
                )
        return result

    def _drift(
        self, champion: Champion, features: StoreFeatures, arrived: pd.Series, relabelled: pd.Series
    ) -> pd.DataFrame:
        labels, new = self._labels_at(champion.snapshot_keys), (arrived | relabelled).to_numpy()
        rejected = len(self.last.rejected), len(set(self.checkpoint.rejected) - set(self.last.rejected))
        ids = record_ids(self.records)
        reports = [
            drift_report(champion.model, features.table, self.records, labels, new),
            rejection_drift(rejected, (ids[~arrived].nunique(), ids[arrived].nunique())),
        ]
        return pd.concat(reports, ignore_index=True)

    def _challenge(self, run: Run, result: RetrainResult, tables: dict[str, pd.DataFrame]) -> RetrainResult:
        """Train, compare and register. The comparison's records are added to ``tables``."""
        allocation = self._allocate()
        study = self._train(allocation, self._training_features)
        if self.champion:
            old, new = (self._features(model.recipe).table for model in (self.champion.model, study.model))
            evidence = gather(
                self.snapshot, self.records, allocation.untouched, self.champion, old, study, new
            )
            verdict = self._decide(run, evidence)
            tables["comparison"] = comparison_table(evidence, verdict.compared)
        else:
            verdict = Verdict(False, [self.obstacle] if self.obstacle else [])

        version, first = publish(run, study, "afplatform retrain CONFIG --once")
        standing = champions.champion_of(self.tracker, result.model)
        promoted, reasons = verdict.passed, verdict.reasons
        if self.must_go:
            promoted, reasons = (
                True,
                [f"{_FORGOTTEN}, so it has to go whatever the comparison says", *reasons],
            )
        if first:
            promoted, reasons = True, ["there was no champion, so the challenger is the first"]
        elif standing != self.version:
            promoted, reasons = False, [f"version {standing} became the champion during this run", *reasons]
        elif promoted and not self.config.auto_promote:
            cause = "the challenger should replace it" if self.must_go else "the rule passed"
            promoted, reasons = False, [*reasons, f"{cause}, but auto_promote is off"]
        return replace(
            result,
            decision="promoted" if promoted else "kept",
            reasons=reasons,
            champion=version if promoted else standing,
            challenger=version,
            held_out=verdict.held_out,
            earlier_labels=verdict.earlier_labels,
            test=verdict.test,
        )

    def _decide(self, run: Run, evidence: Evidence) -> Verdict:
        """The test is noted on its run, where those of the coming year find it."""
        now, contest = time.time(), _digest(self.version, _settings(self.pipeline, self.config))
        noted = retrainings.tests_since(self.tracker, self.pipeline.name, now - error_budget.YEAR_S)
        level = partial(error_budget.level, [error_budget.Test(**test) for test in noted], now, contest)
        verdict = decide(evidence, self.config.rule, self.pipeline.seed, level)
        if test := verdict.test:
            retrainings.note_test(run, asdict(error_budget.Test(now, contest, test.patients, test.level)))
        return verdict

    def _allocate(self) -> Allocation:
        """Written before anything is trained, so that no failure can give a patient a second draw."""
        folder, name = self.snapshot.folder, self.pipeline.name
        trained = np.zeros(len(self.records), bool)
        if self.champion:
            trained = has_seen(self.champion.model, self.snapshot, self.records)
        ledger = state.read_ledger(folder, name)
        allocation = allocate(self.records, ledger, self.config.held_out_share, trained)
        if allocation.ledger != ledger:
            state.write_ledger(folder, name, allocation.ledger)
        return allocation

    def _train(self, allocation: Allocation, features: StoreFeatures) -> Study:
        held_out = allocation.held_out & (self.records["reason"] == "")
        records = self.records.assign(reason=self.records["reason"].mask(held_out, "held out"))
        # Now, since labels that are no classes would pass for rare ones.
        check_labels(records["label"][records["reason"] == ""], self.pipeline)
        records = _without_rare_classes(records, features.table.usable_records(len(records))[0])
        try:
            return train(
                assemble(self.pipeline, self.snapshot, records, self.cluster, features.table), self.cluster
            )
        except AfplatformError as error:
            raise type(error)(f"training without the {held_out.sum()} held-out records: {error}") from error
