"""Links into the MLflow UI, and the columns that its table of runs opens with."""

import json
from collections.abc import Collection
from urllib.parse import quote

from mlflow import MlflowClient

from afplatform.evaluation.metrics import main_metric

_TRAINING = "workflowType=machine_learning"
"""Without it the UI shows its pages for language models."""
_VIEW = "afplatform-headline"
VIEW_TAG = f"mlflow.sharedViewState.{_VIEW}"


def runs_page(server: str, experiment: str | None, *, view: bool = False) -> str:
    """An experiment's runs, or else the list of experiments. ``view`` says that it has the saved view."""
    page = "experiments" if experiment is None else f"experiments/{experiment}/runs"
    return f"{server.rstrip('/')}/#/{page}?{_TRAINING}" + f"&viewStateShareKey={_VIEW}" * view


def file_page(server: str, experiment: str, run_id: str, artifact: str) -> str:
    page = f"experiments/{experiment}/runs/{run_id}/artifacts/{quote(artifact)}"
    return f"{server.rstrip('/')}/#/{page}?{_TRAINING}"


def headline_metrics(logged: Collection[str]) -> list[str]:
    """The few of a run's metrics that say how it went."""
    main = main_metric(logged)
    baselines = sorted(key for key in logged if key.startswith("baseline.") and key.endswith(f".{main}"))
    wanted = [main, f"{main}_low", f"{main}_high", "auc", "sensitivity", "specificity", *baselines, "records"]
    return [key for key in wanted if key in logged] if main in logged else []


def save_view(client: MlflowClient, experiment: str, metrics: Collection[str]) -> None:
    """Save a view of the runs with these metrics as columns, as the UI's own "Save view" does."""
    columns = [f"metrics.`{key}`" for key in metrics]
    state = {
        "selectedColumns": columns,
        "columnOrder": ["attributes.`Run Name`", *columns],
        "columnWidths": {"attributes.`Run Name`": 420}
        | {name: max(130, 8 * len(name) - 40) for name in columns},
    }
    view = {"name": "Headline scores", "createdAt": 0, "state": json.dumps(state)}
    client.set_experiment_tag(experiment, VIEW_TAG, json.dumps(view))
