"""Fitted steps as JSON and arrays, without pickle."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from afplatform.errors import AfplatformError
from afplatform.features.recipe import Choice
from afplatform.learning.registry import STEPS
from afplatform.learning.steps import build_step


def dump_step(choice: Choice, step: Any) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A description for JSON, and the step's arrays."""
    if choice.name not in STEPS:
        import skops.io

        data = skops.io.dumps(step)
        _load_foreign(choice, data)  # better to fail now than when the model is needed
        return {}, {"skops": np.frombuffer(data, np.uint8)}
    fitted = {k: v for k, v in vars(step).items() if k.endswith("_") and not k.startswith("_")}
    arrays = {
        k: v.astype(str) if v.dtype == object else v for k, v in fitted.items() if type(v) is np.ndarray
    }
    numbers = {k: v.item() if isinstance(v, np.generic) else v for k, v in fitted.items() if k not in arrays}
    # Parameters are kept in full, so that a later change of a default does not change this model.
    return {"parameters": step.get_params(), "fitted": numbers}, arrays


def load_step(choice: Choice, description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Any:
    if choice.name not in STEPS:
        return _load_foreign(choice, arrays["skops"].tobytes())
    step = build_step(Choice(name=choice.name, **description["parameters"]))
    vars(step).update(description["fitted"], **arrays)
    return step


def _load_foreign(choice: Choice, data: bytes) -> Any:
    """Besides what skops trusts: the step's own class, scikit-learn's types, and what the user vouches for."""
    import skops.io

    kind = type(build_step(choice))
    vouched = [
        f"{kind.__module__}.{kind.__name__}",
        *os.environ.get("AFPLATFORM_TRUSTED_TYPES", "").split(","),
    ]
    needed = skops.io.get_untrusted_types(data=data)
    if unknown := [name for name in needed if name not in vouched and not name.startswith("sklearn.")]:
        raise AfplatformError(
            f"the step {choice.name} holds objects that are not trusted; if you trust them, "
            f"set AFPLATFORM_TRUSTED_TYPES={','.join(unknown)}"
        )
    return skops.io.loads(data, trusted=needed)
