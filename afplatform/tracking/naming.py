"""A study's settings as MLflow parameters, and the name that sets its run apart from the others."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from afplatform.messages import first_few
from afplatform.pipeline import Pipeline
from afplatform.tracking.runs import Tracker, as_logged

_SETTINGS = set(Pipeline.model_fields) - {"format_version", "name", "description"}
_LONGEST_VALUE = 40


def parameters(pipeline: Pipeline) -> dict[str, str]:
    return flatten(pipeline.model_dump(mode="json", exclude={"description"}))


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Dotted keys, as ``--set`` takes them."""
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, dict) and key not in ("relabel", "variants"):
            flat |= flatten(value, f"{prefix}{key}.")
        elif key in ("features", "steps"):
            flat[prefix + key] = ", ".join(choice["name"] for choice in value)
            for choice in value:
                own = {f"{prefix}{key}.{choice['name']}.{k}": v for k, v in choice.items() if k != "name"}
                flat |= {name: json.dumps(setting) for name, setting in own.items()}
        else:
            flat[prefix + key] = value if isinstance(value, str) else json.dumps(value)
    return flat


def run_name(tracker: Tracker, pipeline: Pipeline, store: str, overridden: Collection[str]) -> str:
    """The settings that were overridden or are not those of the pipeline's first study, and the store."""
    own = as_logged(parameters(pipeline))
    first, latest = (_earlier(tracker, pipeline.name, order) or own for order in ("ASC", "DESC"))
    changes = describe_changes(own, first, latest, overridden)
    place = store.rstrip("/").replace("\\", "/").rpartition("/")[2]
    return f"{changes or pipeline.name} on {place}"


def _earlier(tracker: Tracker, name: str, order: str) -> dict[str, str]:
    """The parameters of the first or the latest study in an experiment."""
    with tracker.explained():
        if (experiment := tracker.client.get_experiment_by_name(name)) is None:
            return {}
        runs = tracker.client.search_runs(
            [experiment.experiment_id],
            "tags.pipeline LIKE '%' and attributes.status = 'FINISHED'",
            max_results=1,
            order_by=[f"attributes.start_time {order}"],
        )
    return runs[0].data.params if runs else {}


def describe_changes(
    own: Mapping[str, str], first: Mapping[str, str], latest: Mapping[str, str], overridden: Collection[str]
) -> str:
    """A name has room for three, so those that also differ from the latest study come first."""
    keys = [
        key
        for key in {**own, **first}
        if key.partition(".")[0] in _SETTINGS
        and (own.get(key) != first.get(key) or (key in overridden and key in own))
        and (key in own or _still_applies(key, own))
    ]
    keys.sort(key=lambda key: own.get(key) == latest.get(key))
    endings = [key.rpartition(".")[2] for key in keys]
    changes = [
        _change(key if endings.count(ending) > 1 else ending, own.get(key), first.get(key))
        for key, ending in zip(keys, endings, strict=True)
    ]
    return first_few(changes, 3)


def _still_applies(key: str, own: Mapping[str, str]) -> bool:
    """A setting of a step or a feature set that is gone is not worth a mention of its own."""
    for group in ("features", "model.steps"):
        if key.startswith(f"{group}."):
            return key.removeprefix(f"{group}.").rpartition(".")[0] in own[group].split(", ")
    return True


def _change(name: str, value: str | None, before: str | None) -> str:
    if value is None:
        return f"{name} unset"
    if name in ("features", "steps"):
        now, then = value.split(", "), (before or "").split(", ")
        added, dropped = [f"+{x}" for x in now if x not in then], [f"-{x}" for x in then if x not in now]
        return " ".join(added + dropped) or f"{name}={'+'.join(now)}"
    value = " ".join(value.replace('"', "").split())
    value = value.removesuffix(".0") if value.replace(".", "", 1).isdigit() else value
    return f"{name}={value if len(value) <= _LONGEST_VALUE else value[: _LONGEST_VALUE - 3] + '...'}"
