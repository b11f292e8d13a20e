"""Which runs and registered models have used certain records."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from mlflow.entities import ViewType

from afplatform.errors import AfplatformError
from afplatform.tracking.champions import pages
from afplatform.tracking.location import without_credentials
from afplatform.tracking.registry import CHAMPION, model_files
from afplatform.tracking.retrainings import downloaded, snapshot_keys_of
from afplatform.tracking.runs import Tracker


@dataclass
class Usage:
    """Models are ``NAME/version``. ``unchecked`` are the runs and models whose files could not be read."""

    models: list[str] = field(default_factory=list)
    champions: list[str] = field(default_factory=list)
    runs: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)


def trained_on(tracker: Tracker, version: Any) -> tuple[list[str], list[str]]:
    """The content hashes and the pseudonyms that a version was fitted to, also if it cannot be loaded."""
    with model_files(tracker, version, "arrays.npz") as path:
        try:
            with path.open("rb") as file:
                arrays = np.load(file, allow_pickle=False)
                return arrays["trained_hashes"].tolist(), arrays["trained_patients"].tolist()
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            raise AfplatformError(
                f"cannot read the files of {version.name}/{version.version}: {error}"
            ) from error


def find_usage(
    store: str, part_keys: Collection[str], ids: Collection[str], identities: Collection[str]
) -> Usage:
    """Models fitted to any of these hashes or pseudonyms, and runs, deleted ones too, on a store with the records."""
    tracker, usage, trained_in = Tracker(), Usage(), set()
    with tracker.explained():
        aliases = {model.name: model.aliases for model in pages(tracker.client.search_registered_models)}
        versions = pages(tracker.client.search_model_versions)
        for version in sorted(versions, key=lambda version: (version.name, int(version.version))):
            name = f"{version.name}/{version.version}"
            try:
                if not all(map(set(identities).isdisjoint, trained_on(tracker, version))):
                    usage.models.append(name)
                    usage.champions += [name] * (
                        str(aliases[version.name].get(CHAMPION)) == str(version.version)
                    )
                    trained_in.add(version.run_id)
            except AfplatformError:
                usage.unchecked.append(name)
        for run in _runs_on_stores(tracker):
            own_store = run.data.params["store"] == without_credentials(store)
            try:
                with tracker.explained():
                    if run.info.run_id in trained_in or _held(
                        tracker, run.info.run_id, own_store, part_keys, ids
                    ):
                        usage.runs.append(run.info.run_id)
            except AfplatformError:
                usage.unchecked.append(run.info.run_id)
    return usage


def _runs_on_stores(tracker: Tracker) -> list[Any]:
    experiments = pages(tracker.client.search_experiments, view_type=ViewType.ALL)
    runs = pages(
        tracker.client.search_runs,
        experiment_ids=[experiment.experiment_id for experiment in experiments],
        filter_string="params.store LIKE '%'",
        run_view_type=ViewType.ALL,
    )
    return sorted(runs, key=lambda run: run.info.start_time)


def _held(
    tracker: Tracker, run_id: str, own_store: bool, part_keys: Collection[str], ids: Collection[str]
) -> bool:
    """A study lists its parts, which also tells a store that has moved. An evaluation lists only its records."""
    files = {file.path for file in tracker.client.list_artifacts(run_id)}
    if "snapshot.json" in files and not set(part_keys).isdisjoint(snapshot_keys_of(tracker, run_id)):
        return True
    tables = {file.path for file in tracker.client.list_artifacts(run_id, "tables")} if own_store else set()
    for name in tables & {"tables/predictions.csv", "tables/excluded.csv"}:
        with downloaded(tracker, run_id, name) as path:
            cells = pd.read_csv(path, dtype="str", keep_default_na=False, usecols=["record"])["record"]
        if cells.isin(ids).any() or cells.str.removeprefix("'").isin(ids).any():
            return True
    return False
