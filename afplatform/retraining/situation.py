"""The store and the registry as one retraining finds them, once the exports are taken in."""

import hashlib
import json
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError, UsageError
from afplatform.evaluation.baselines import study_recipe, training_columns
from afplatform.evaluation.samples import study_features
from afplatform.evaluation.selection import study_records
from afplatform.extraction.features import StoreFeatures
from afplatform.features.recipe import Recipe
from afplatform.pipeline import Pipeline
from afplatform.released import keyed_settings
from afplatform.retraining.config import Config
from afplatform.retraining.evidence import Champion, ChampionEvidence, as_it_stood, earlier_labels
from afplatform.retraining.known_labels import hold_unknown
from afplatform.store.collection import Snapshot, origin_keys
from afplatform.store.columns import given_cells
from afplatform.store.forgotten import Forgotten
from afplatform.tracking import champions
from afplatform.tracking.registry import find_version
from afplatform.tracking.runs import Tracker
from afplatform.tracking.usage import trained_on


def digest(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]


def contest_settings(pipeline: Pipeline, config: Config) -> list[Any]:
    recipe = pipeline.recipe()
    settings = {k: v for k, v in keyed_settings(pipeline).items() if k not in ("description", "features")}
    return [settings, [recipe.fingerprint(*piece) for piece in recipe.pieces], keyed_settings(config.rule)]


def inputs_digest(records: pd.DataFrame, pipeline: Pipeline, config: Config) -> str:
    """Changes whenever the challenger or the decision on it may."""
    studied, named = records[records["reason"] == ""], pipeline.store_columns()
    further = given_cells(studied, named["covariates"] + named["evaluation.by"])
    columns = pd.concat([studied[["record", "content_hash", "label", "patient", "split"]], further], axis=1)
    return digest(columns.to_numpy().tolist(), *contest_settings(pipeline, config))


class Situation:
    """``version`` is the champion's. ``obstacle`` says why it cannot be loaded, if it cannot."""

    def __init__(self, config: Config, pipeline: Pipeline, tracker: Tracker, cluster: Cluster) -> None:
        self.config, self.pipeline, self.tracker, self.cluster = config, pipeline, tracker, cluster
        self.snapshot = Snapshot.of(config.store_address)
        self.version = champions.champion_of(tracker, pipeline.name)
        self.challenger = champions.challenger_of(tracker, pipeline.name)
        self.champion, self.obstacle = self._load(self.version)
        self.must_go = self._trained_on_forgotten()
        self._features: list[tuple[Recipe, StoreFeatures]] = []
        self._earlier: dict[str, pd.DataFrame] = {}

    def _load(self, version: int | None) -> tuple[Champion | None, str]:
        try:
            return None if version is None else Champion.load(self.tracker, self.pipeline.name, version), ""
        except AfplatformError as error:
            # Files that cannot be read may come back. A model that this release refuses never will.
            if error.__cause__ is not None:
                raise
            return None, str(error)

    def _trained_on_forgotten(self) -> bool:
        if self.version is None or not self.snapshot.root.forgotten_digests:
            return False
        version = find_version(self.tracker, f"{self.pipeline.name}/{self.version}")
        forgotten, (hashes, patients) = Forgotten.of(self.snapshot), trained_on(self.tracker, version)
        return forgotten.holds_any("samples", hashes) or forgotten.holds_any("patient", patients)

    @cached_property
    def _selection(self) -> tuple[pd.DataFrame, str]:
        try:
            return study_records(self.snapshot, self.pipeline), ""
        except UsageError as error:
            records = study_records(self.snapshot, self.pipeline, strict=False)
            if (records["reason"] == "").any():
                raise
            return records, str(error)

    @property
    def why_nobody(self) -> str:
        """If the pipeline selects no record. The records, or the column that it asks for, may yet come."""
        return self._selection[1]

    @cached_property
    def records(self) -> pd.DataFrame:
        """Until there is a champion, the challenger that waits for approval says which labels are known."""
        latest = self.champion if self.version else self._load(self.challenger)[0]
        return hold_unknown(
            self._selection[0], self.pipeline, self.config.accept_labels, latest, self.tracker, self.labels_at
        )

    @cached_property
    def inputs(self) -> str:
        return inputs_digest(self.records, self.pipeline, self.config)

    @cached_property
    def training_features(self) -> StoreFeatures:
        recipe, columns = study_recipe(self.pipeline), training_columns(self.pipeline)
        return study_features(
            self.pipeline, self.snapshot, self.records, recipe, self.cluster, columns=columns
        )

    def features(self, recipe: Recipe) -> StoreFeatures:
        for known, features in self._features:
            if known == recipe:
                return features
        features = study_features(self.pipeline, self.snapshot, self.records, recipe, self.cluster)
        self._features.append((recipe, features))
        return features

    @property
    def features_computed(self) -> int:
        """Records whose features for a trained model were not in the cache."""
        return max((features.computed for _, features in self._features), default=0)

    @cached_property
    def champion_evidence(self) -> ChampionEvidence | None:
        if (champion := self.champion) is None:
            return None
        earlier, features = self._as_it_stood(champion.snapshot_keys), self.features(champion.model.recipe)
        return ChampionEvidence.of(
            self.snapshot, self.records, earlier, champion, features.table, self.pipeline
        )

    def _as_it_stood(self, snapshot_keys: list[str]) -> pd.DataFrame:
        if (key := digest(snapshot_keys)) not in self._earlier:
            same = snapshot_keys == self.snapshot.keys
            self._earlier[key] = (
                self._selection[0] if same else as_it_stood(self.snapshot, snapshot_keys, self.pipeline)
            )
        return self._earlier[key]

    def labels_at(self, snapshot_keys: list[str]) -> pd.Series:
        """Each record's label in an earlier snapshot: empty if it had none, NaN if it was not there."""
        return earlier_labels(self._selection[0], self._as_it_stood(snapshot_keys))

    def ingested_since(self, snapshot_keys: Collection[str]) -> np.ndarray:
        """Which of ``records`` are in none of the parts of an earlier snapshot."""
        known = set(snapshot_keys)
        new = [part.by_row([key not in known for key in origin_keys(part)]) for part in self.snapshot.parts]
        return np.concatenate(new)[self.snapshot.positions(self.records)]
