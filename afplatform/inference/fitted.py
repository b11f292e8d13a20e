"""A trained model with its whole recipe, from raw ECG to one prediction per record, and its files."""

import json
import logging
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afplatform._version import __version__
from afplatform.ecg.quality import assess_signals
from afplatform.errors import AfplatformError, UnusableRecordError, UsageError
from afplatform.features import multilead, windows
from afplatform.features.network import keep_networks, save_networks
from afplatform.features.recipe import Recipe, stored_set_name
from afplatform.features.table import FeatureTable
from afplatform.leads import lead_name
from afplatform.learning.classes import meaning
from afplatform.learning.covariates import Covariates
from afplatform.learning.steps import Chain, pool
from afplatform.learning.storage import dump_step, load_step
from afplatform.messages import join_notes
from afplatform.pipeline import Pipeline
from afplatform.recording import Signals
from afplatform.released import check_format
from afplatform.store.columns import given_cells

logger = logging.getLogger(__name__)

FORMAT_VERSION = 3
"""Format 2 is format 1 with a pipeline of format 2, and the ``library`` of boosted trees. Format 3 adds
the ``log_weights`` of the operating point; without them the most probable class wins; covariates; ``float32``; and
a second model, for episodes, in a folder of that name."""

_EPISODES = "episodes"
_LONG_S = 300
_POOLED = "a mean over the record, which can hide paroxysms: use --episodes"


@dataclass(frozen=True, eq=False)
class FittedPipeline:
    """``columns`` are the features, and then the covariates, that the chain takes.

    The hashes and pseudonyms are those it trained on.
    """

    pipeline: Pipeline
    classes: tuple[str, ...]
    columns: tuple[str, ...]
    chain: Chain
    trained_hashes: np.ndarray
    trained_patients: np.ndarray
    covariates: Covariates = field(default_factory=Covariates)
    episodes: "FittedPipeline | None" = None

    def with_episodes(self, columns: tuple[str, ...], chain: Chain) -> "FittedPipeline":
        """With the fitted variant that the pipeline names under ``episodes``."""
        own = {"model": self.pipeline.variant(self.pipeline.episodes or ""), "episodes": None, "search": None}
        pipeline, nobody = self.pipeline.model_copy(update=own), np.array([], str)
        variant = FittedPipeline(pipeline, self.classes, columns, chain, nobody, nobody, self.covariates)
        return replace(self, episodes=variant)

    @property
    def for_episodes(self) -> "FittedPipeline":
        return self.episodes or self

    @cached_property
    def recipe(self) -> Recipe:
        """Only the feature sets that the model uses."""
        whole, used = self.pipeline.recipe(), set(self.columns)
        return whole.only([piece for piece in whole.pieces if not used.isdisjoint(whole.names(*piece))])

    @cached_property
    def _positions(self) -> np.ndarray:
        return pd.Index(self.recipe.columns).get_indexer(list(self.features))

    @property
    def features(self) -> tuple[str, ...]:
        return self.columns[: len(self.columns) - len(self.covariates.columns)]

    def covariates_in(self, records: pd.DataFrame) -> pd.DataFrame:
        """What a record table has of the model's covariates, as ``predictions`` takes them."""
        return given_cells(records, self.covariates.levels)

    def with_lead(self, lead: str | None) -> "FittedPipeline":
        """The same model, reading another lead."""
        if not lead:
            return self
        if self.pipeline.signal.listed:
            raise UsageError(
                f"{self.pipeline.name} reads the {self.pipeline.signal.lead_title}: leave --lead out"
            )
        signal = self.pipeline.signal.model_copy(update={"lead": lead_name(lead)})
        pipeline = self.pipeline.model_copy(update={"signal": signal})
        return replace(self, pipeline=pipeline, episodes=self.episodes and self.episodes.with_lead(lead))

    def has_seen(self, records: pd.DataFrame) -> np.ndarray:
        """Which rows of a record table were trained on, by their samples or by their patient."""
        seen = records["content_hash"].isin(self.trained_hashes)
        seen |= records["patient"].isin(self.trained_patients)
        return seen.to_numpy()

    @cached_property
    def af_class(self) -> int | None:
        """The position of the AF class, if there is one."""
        return next((i for i, name in enumerate(self.classes) if meaning(name) == "af"), None)

    @property
    def probability_columns(self) -> list[str]:
        return [f"p_{name}" for name in self.classes]

    def inputs(self, features: FeatureTable) -> np.ndarray:
        """The model's features of the recipe's table."""
        return features.values[:, self._positions]

    def predictions(
        self, features: FeatureTable, n_records: int, covariates: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """``label``, ``p_<class>``, any further outputs and ``note``. Every prediction is made here."""
        classified, notes = features.usable_records(n_records)
        given = pd.DataFrame(index=range(n_records)) if covariates is None else covariates
        encoded, lacking, imputed = self.covariates.encode(given)
        classified &= lacking == ""
        notes = np.array([*map(join_notes, notes, lacking, np.where(classified, imputed, ""))], object)
        usable = features.take((features.problem == "") & classified[features.record])
        table = pd.DataFrame(np.nan, range(n_records), self.probability_columns)
        table.insert(0, "label", "")
        if classified.any():
            X = np.hstack([self.inputs(usable), encoded[usable.record]])
            probabilities = pool(self.chain.probabilities(X), usable.record)
            table.iloc[classified, 1:] = probabilities
            table.loc[classified, "label"] = np.array(self.classes)[self.chain.decide(probabilities)]
            for name, values in self.chain.outputs(X).items():
                table.loc[classified, name] = pool(values, usable.record)
        return table.assign(note=notes.astype(str))

    def classify(self, records: Sequence[Signals], covariates: pd.DataFrame | None = None) -> pd.DataFrame:
        """The prediction for each record, from its samples, with all that its reader should know in ``note``."""
        features = FeatureTable.join(self.recipe.extract(records))
        table, notes = self.predictions(features, len(records), covariates), []
        for record, label, note in zip(records, table["label"], table["note"], strict=True):
            long = record.n_samples / record.fs > max(_LONG_S, self.recipe.signal.window_s)
            pooled = _POOLED if long and label and self.af_class is not None else ""
            poor = assess_signals(record).problem if self.pipeline.needs_acceptable else ""
            poor = poor and f"{poor}; the model was trained on acceptable records only"
            cautions = poor, *self.cautions(record), pooled
            notes.append(join_notes(note, *cautions, *getattr(record, "warnings", ())))
        return table.assign(note=notes)

    def cautions(self, signals: Signals) -> list[str]:
        """What a reader of the prediction should know about this record."""
        spec, cautions = self.pipeline.signal, []
        if signals.fs < spec.warn_below_hz:
            cautions.append(
                f"sampled at {signals.fs:.0f} Hz, under the {spec.warn_below_hz:g} Hz that the model is meant for"
            )
        try:
            lead = spec.main_lead(signals.leads)
        except UnusableRecordError:
            return cautions
        if spec.lead and lead != spec.lead and not lead.startswith("ECG"):
            cautions.append(f"classified on lead {lead}, since the record has no {spec.lead}")
        return cautions

    def _feature_versions(self) -> dict[str, int]:
        several = {"leads": multilead.VERSION} if self.pipeline.signal.leads else {}
        return (
            {"windows": windows.VERSION} | several | {stored_set_name(s): s.version for s in self.recipe.sets}
        )

    def _plugin_sources(self) -> dict[str, str]:
        return {stored_set_name(s): s.source_digest for s in self.recipe.sets if s.source_digest}

    def save(self, folder: Path) -> None:
        """Write ``model.json`` and ``arrays.npz``."""
        arrays: dict[str, Any] = {
            "columns": np.array(self.columns, dtype=str),
            "trained_hashes": self.trained_hashes.astype(str),
            "trained_patients": self.trained_patients.astype(str),
        }
        arrays |= {
            name: own for name in ("log_weights", "imputed") if (own := getattr(self.chain, name)) is not None
        }
        steps = []
        for i, (component, step) in enumerate(zip(self.pipeline.model.steps, self.chain.steps, strict=True)):
            description, own = dump_step(component, step)
            steps.append(description)
            arrays |= {f"step{i}.{name}": array for name, array in own.items()}
        # Parameters are kept in full, so that a later change of a default does not change this model.
        pipeline = self.pipeline.model_dump(mode="json")
        for component, feature_set in zip(pipeline["features"], self.pipeline.recipe().sets, strict=True):
            component.update(feature_set.model_dump(mode="json"))
        content = {
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "classes": self.classes,
            "covariates": self.covariates.levels,
            "float32": self.chain.float32,
            "feature_versions": self._feature_versions(),
            "plugin_sources": self._plugin_sources(),
            "pipeline": pipeline,
            "steps": steps,
        }
        folder.mkdir(parents=True, exist_ok=True)
        save_networks(self.pipeline.recipe().sets, folder)
        (folder / "model.json").write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
        np.savez_compressed(folder / "arrays.npz", allow_pickle=False, **arrays)
        if self.episodes:
            self.episodes.save(folder / _EPISODES)

    @classmethod
    def load(cls, folder: Path) -> "FittedPipeline":
        try:
            content = json.loads((folder / "model.json").read_text(encoding="utf-8"))
            check_format("the model has", content["format_version"], FORMAT_VERSION)
            with (folder / "arrays.npz").open("rb") as file:
                arrays = dict(np.load(file, allow_pickle=False))
            keep_networks(folder)
            pipeline = Pipeline.model_validate(content["pipeline"])
            steps = []
            for i, (component, description) in enumerate(
                zip(pipeline.model.steps, content["steps"], strict=True)
            ):
                own = {k.partition(".")[2]: v for k, v in arrays.items() if k.startswith(f"step{i}.")}
                steps.append(load_step(component, description, own))
            classes, columns = tuple(content["classes"]), tuple(arrays["columns"].tolist())
            trained = arrays["trained_hashes"], arrays["trained_patients"]
            chain = Chain(
                tuple(steps),
                arrays.get("log_weights"),
                arrays.get("imputed"),
                float32=content.get("float32", False),
            )
            covariates = Covariates(content.get("covariates", {}))
            episodes = cls.load(folder / _EPISODES) if pipeline.episodes else None
            model = cls(pipeline, classes, columns, chain, *trained, covariates, episodes)
        except AfplatformError:
            raise
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise AfplatformError(
                f"the model's files in {folder} are missing or damaged ({error}): copy the folder again"
            ) from error
        if model._feature_versions() != content["feature_versions"] or (model._positions < 0).any():
            raise AfplatformError(
                f"the model {pipeline.name} was trained on features that are now computed differently "
                f"(then {content['feature_versions']}, now {model._feature_versions()}): train it again"
            )
        if model._plugin_sources() != content.get("plugin_sources", {}):
            logger.warning(
                "the code of %s has been edited since the model %s was trained: if its numbers changed, "
                "the predictions are wrong and the model must be trained again",
                ", ".join(model._plugin_sources()),
                pipeline.name,
            )
        return model
