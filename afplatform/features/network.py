"""The embedding of a user's ONNX network, as a feature set."""

import hashlib
import os
import shutil
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from afplatform.errors import UnusableRecordError, UsageError
from afplatform.features.base import FeatureSet
from afplatform.features.strip import Strip
from afplatform.home import home


class Onnx(FeatureSet):
    """The network takes one window as (1, lead, time), or with ``layout`` (1, time, lead), in mV times ``scale``.

    ``sha256`` is filled in from the file. It, and not the file's place, is in the cache key.
    """

    reads = "leads"

    file: str = Field(exclude=True)
    """The network with its weights in one file, relative to the pipeline file."""
    sha256: str = Field(default="", pattern="^([0-9a-f]{64})?$")
    """Filled in from the file."""
    output: str | None = None
    """The name of the output to take. By default, the first."""
    layout: Literal["lead_time", "time_lead"] = "lead_time"
    """The order of the input's axes."""
    scale: float = 1.0
    """A factor on the signal in mV."""
    normalise: bool = False
    """Give each lead zero mean and unit variance."""
    prefix: str = "embedding"
    """What the columns' names begin with."""
    n_leads: int = 1
    """Filled in from the pipeline."""

    @model_validator(mode="after")
    def _fill_in(self, info: ValidationInfo) -> Self:
        vars(self)["sha256"] = self.sha256 or _digest(_read(Path(self.file)))
        vars(self)["n_leads"] = (info.context or {}).get("n_leads", self.n_leads)
        return self

    def _run(self, leads: np.ndarray) -> np.ndarray:
        session = _session(self.file, self.sha256)
        if self.normalise:
            leads = (leads - leads.mean(axis=1, keepdims=True)) / leads.std(axis=1, keepdims=True).clip(1e-9)
        wanted, outputs = session.get_inputs()[0], [output.name for output in session.get_outputs()]
        if self.output not in (None, *outputs):
            raise UsageError(f"{self.file} has no output {self.output!r}; it has {', '.join(outputs)}")
        batch = (self.scale * (leads if self.layout == "lead_time" else leads.T))[None]
        kind = {"tensor(double)": np.float64, "tensor(float16)": np.float16}.get(wanted.type, np.float32)
        try:
            return np.ravel(session.run([self.output or outputs[0]], {wanted.name: batch.astype(kind)})[0])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise UnusableRecordError(
                f"the network takes {wanted.shape} and failed on {list(batch.shape)}: {' '.join(str(error).split())}"
            ) from None

    def names(self, fs: float, n_samples: int) -> list[str]:
        try:
            return [f"{self.prefix}_{i}" for i in range(len(self._run(np.zeros((self.n_leads, n_samples)))))]
        except UnusableRecordError as error:
            raise UsageError(
                f"{self.file}: {error}; match signal.leads, fs_hz, window_s and layout to it"
            ) from None

    def compute(self, strip: Strip) -> np.ndarray:
        leads = strip.all_leads.values() if self.n_leads > 1 else [strip.context]
        return self._run(np.array([lead[strip.window] for lead in leads]))


def save_networks(sets: Iterable[FeatureSet], folder: Path) -> None:
    """Into a model's folder, so that the model outlives the files."""
    for own in sets:
        if isinstance(own, Onnx):
            (folder / f"{own.sha256}.onnx").write_bytes(_read(_found(own.file, own.sha256)))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read the network {path}: {error.strerror}") from None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def keep_networks(folder: Path) -> None:
    """A model's networks go into the home folder, since the model's own may be a temporary download."""
    for path in folder.glob("*.onnx"):
        if not (kept := home() / "networks" / path.name).exists():
            kept.parent.mkdir(exist_ok=True)
            Path(shutil.copyfile(path, kept.with_suffix(f".{os.getpid()}"))).replace(kept)


def _found(file: str, sha256: str) -> Path:
    for path in (home() / "networks" / f"{sha256}.onnx", Path(file)):
        if path.is_file() and _digest(_read(path)) == sha256:
            return path
    raise UsageError(f"the network {file} is missing here, or is no longer the one with the sha256 {sha256}")


@lru_cache(maxsize=4)
def _session(file: str, sha256: str) -> Any:
    try:
        import onnxruntime
    except ImportError:
        raise UsageError(
            "the feature set onnx needs ONNX Runtime: install afplatform's extra `onnx`"
        ) from None
    data, options = _read(_found(file, sha256)), onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    onnxruntime.disable_telemetry_events()
    try:
        return onnxruntime.InferenceSession(data, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise UsageError(f"{file} is no ONNX network with its weights in one file: {error}") from None
