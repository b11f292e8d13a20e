"""A model as MLflow keeps it: its own files, a signature and a simulated input example."""

import math
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema
from mlflow.types.schema import AnyType

from afplatform._version import __version__
from afplatform.ecg.simulator import simulate
from afplatform.inference.fitted import FittedPipeline

MODEL_FILES = "afplatform"
_EXAMPLE_S = 10


def save_for_mlflow(model: FittedPipeline, folder: Path) -> Path:
    """Returns the MLflow model's folder, which is inside ``folder``."""
    model.save(folder / MODEL_FILES)
    mlflow.pyfunc.save_model(
        str(folder / "model"),
        loader_module="afplatform.tracking.pyfunc",
        data_path=str(folder / MODEL_FILES),
        signature=_signature(model),
        input_example=_example(model),
        pip_requirements=[f"afplatform>={__version__}"],
    )
    return folder / "model"


def _signature(model: FittedPipeline) -> ModelSignature:
    """MLflow's server casts a request to these types, so what may come in several shapes is of any type."""
    inputs = {"signal": True, "fs": False, "leads": False, "units": False, "record": False}
    inputs |= {name: False for name in model.covariates.levels if name not in inputs}
    further = model.chain.outputs(np.zeros((1, len(model.columns))))
    numbers = [ColSpec("double", name, required=False) for name in (*model.probability_columns, *further)]
    return ModelSignature(
        Schema([ColSpec(AnyType(), name, required) for name, required in inputs.items()]),
        Schema(
            [ColSpec("string", "record"), ColSpec("string", "label"), *numbers, ColSpec("string", "note")]
        ),
        ParamSchema(
            [
                ParamSpec("fs", "double", 0.0),
                ParamSpec("lead", "string", ""),
                ParamSpec("units", "string", ""),
            ]
        ),
    )


def _example(model: FittedPipeline) -> list[dict[str, Any]]:
    """Simulated sinus rhythm that the model can classify. Nothing in it comes from a patient."""
    spec = model.pipeline.signal
    duration_s = math.ceil(max(spec.shortest_s or spec.window_s, _EXAMPLE_S))
    leads, fs = list(spec.listed or [spec.lead or "II"]), max(spec.fs_hz, spec.warn_below_hz)
    lead_mv = simulate("sinus", fs=fs, duration_s=duration_s, seed=0).signal
    signal = np.outer(np.linspace(1, 0.5, len(leads)), lead_mv).round(3)
    row: dict[str, Any] = {
        name: levels[0] if levels else None for name, levels in model.covariates.levels.items()
    }
    row |= {"age": 60} if "age" in row else {}
    row |= {"record": "simulated-sinus-rhythm", "fs": fs, "leads": leads, "signal": signal.tolist()}
    return [row]
