"""The bundled model's training table, and its fit to some of the rows."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from afplatform.bundled import corpus
from afplatform.bundled.augmentation import Noise, altered_copies, noise_alone
from afplatform.bundled.corpus import Example
from afplatform.bundled.simulation import simulated_copies
from afplatform.cluster.blocks import Block, cut
from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError
from afplatform.features.recipe import Recipe
from afplatform.features.table import FeatureTable
from afplatform.inference.fitted import FittedPipeline
from afplatform.learning.steps import Chain, build_step
from afplatform.pipeline import Pipeline
from afplatform.recording import ArraySignals

PIPELINE = "af-any-lead"
CLASSES = ("af", "noisy", "normal", "other")
_PER_TASK = 25


@dataclass(frozen=True, eq=False)
class Table:
    """``rows`` has the fields of each ``Example`` but its samples, and ``values`` its features."""

    rows: pd.DataFrame
    values: np.ndarray


def _excerpts(example: Example, pipeline: Pipeline) -> list[Example]:
    """The middle of a share of the long records, as the pipeline's ``excerpts`` asks."""
    signals, spec = example.signals, pipeline.excerpts
    if (
        spec is None
        or signals.n_samples < 2 * spec.window_s * signals.fs
        or corpus.draw(example.record) >= spec.share
    ):
        return []
    length = round(spec.window_s * signals.fs)
    middle = replace(signals, values=signals.values[:, (signals.n_samples - length) // 2 :][:, :length])
    return [replace(example, record=f"{example.record}-excerpt", signals=middle, kind="excerpt")]


def features_of(recipe: Recipe, signals: ArraySignals) -> np.ndarray:
    return FeatureTable.join(
        recipe.extract([replace(signals, values=signals.values.astype(np.float64))])
    ).values[0]


def _tabulate(shared: tuple[Pipeline, Noise], block: Block[Example]) -> Table:
    (pipeline, noise), examples = shared, list(block.items)
    for example in block.items:
        examples += [
            *_excerpts(example, pipeline),
            *altered_copies(example, noise),
            *simulated_copies(example, noise),
        ]
    recipe = pipeline.recipe()
    rows = pd.DataFrame(map(vars, examples)).drop(columns="signals")
    return Table(rows, np.array([features_of(recipe, example.signals) for example in examples]))


def training_table(data: Path, pipeline: Pipeline, cluster: Cluster) -> Table:
    if missing := [name for name in corpus.FOLDERS if not (data / name).is_dir()]:
        raise AfplatformError(
            f"{data} lacks {', '.join(missing)}: see docs/model-card.md for what it must hold"
        )
    noise = Noise(data / "noise")
    examples = [*corpus.examples(data), *noise_alone(noise)]
    blocks = cut(examples, np.ones(len(examples)), _PER_TASK)
    done = cluster.map_all(
        _tabulate, (pipeline, noise), blocks, label="features", cost_s=0.05 * len(examples)
    )
    tables = [table for _, table in sorted(done, key=lambda pair: pair[0].start)]
    rows, values = (
        pd.concat([t.rows for t in tables], ignore_index=True),
        np.vstack([t.values for t in tables]),
    )
    usable = ~np.isnan(values).all(axis=1)
    return Table(rows[usable].reset_index(drop=True), values[usable])


def is_second_only(rows: pd.DataFrame) -> pd.Series:
    """The rows of which a patient has many."""
    return rows["kind"].isin(["altered", "simulated"]) | rows["source"].isin(corpus.HOLTERS)


def fit(table: Table, pipeline: Pipeline, chosen: np.ndarray | bool = True) -> FittedPipeline:
    """The pipeline's model of the chosen rows. Flutter is left out: it is neither AF nor safely its opposite."""
    chosen = chosen & table.rows["label"].isin(CLASSES).to_numpy()
    rows, X, names = table.rows[chosen], table.values[chosen], np.array(pipeline.recipe().columns)
    codes, groups = pd.Index(CLASSES).get_indexer(rows["label"]), pd.factorize(rows["patient"])[0]
    second_only = is_second_only(rows)
    step = build_step(pipeline.model.steps[0], pipeline.seed).fit(
        X, codes, groups, names, second_only.to_numpy()
    )
    hashes = np.setdiff1d(rows["origin"].to_numpy(str), [""])
    model = FittedPipeline(
        pipeline, CLASSES, tuple(names.tolist()), Chain((step,)), hashes, np.array([], str)
    )
    variant = pipeline.variant(pipeline.episodes or "")
    own = variant.select(names.tolist())
    chain = Chain.fit(
        variant.steps, X[:, own], codes, groups=groups, feature_names=names[own], seed=pipeline.seed
    )
    return model.with_episodes(tuple(names[own].tolist()), chain)
