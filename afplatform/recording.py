"""The one shape that every reader gives and the store keeps."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from afplatform.errors import FormatError, UnusableRecordError
from afplatform.leads import derivation
from afplatform.rhythms import Rhythm


class Signals(Protocol):
    """Leads that can be read a stretch at a time, from memory or from a store."""

    @property
    def fs(self) -> float: ...

    @property
    def leads(self) -> tuple[str, ...]: ...

    @property
    def n_samples(self) -> int: ...

    def millivolts(self, index: int, start: int, stop: int) -> np.ndarray:
        """Samples ``start:stop`` of recorded lead number ``index``, NaN where missing."""
        ...


def to_millivolts(counts: np.ndarray, gain: float, baseline: float) -> np.ndarray:
    """Scale integer samples; the lowest value of their type marks a missing sample."""
    values = (counts.astype(np.float64) - baseline) / gain
    values[counts == np.iinfo(counts.dtype).min] = np.nan
    return values


def read_lead(signals: Signals, lead: str, start: int = 0, stop: int | None = None) -> np.ndarray:
    """A recorded or derived lead in mV."""
    weights = derivation(lead, signals.leads)
    if weights is None:
        raise UnusableRecordError(f"no lead {lead}: the record has {', '.join(signals.leads)}")
    stop = signals.n_samples if stop is None else stop
    if lead in weights:
        return signals.millivolts(signals.leads.index(lead), start, stop)
    terms = [w * signals.millivolts(signals.leads.index(name), start, stop) for name, w in weights.items()]
    return terms[0] + terms[1]


@dataclass(frozen=True, eq=False)
class Recording:
    """The recorded ECG leads of one file: ``mV = (counts - baseline) / gain``.

    ``counts`` is (lead, time), int16 or int32; the lowest value of its type marks a missing sample.
    ``patient_id`` is the id as the file gives it, and must become a pseudonym before it is kept or shown.
    ``statement`` is free text that may name people, and is never kept or shown.
    """

    counts: np.ndarray
    gain: np.ndarray
    baseline: np.ndarray
    leads: tuple[str, ...]
    fs: float
    format: str
    patient_id: str | None = field(default=None, repr=False)
    age_years: float | None = None
    sex: str | None = None  # "female" or "male"
    acquired: datetime | None = None  # the device's clock, without a zone
    device: str | None = None  # maker and model
    warnings: tuple[str, ...] = ()
    rhythms: tuple[Rhythm, ...] = ()  # its files' annotations, which only an ingest reads
    heart_rate_bpm: float | None = None  # as the file gives it
    statement: tuple[str, ...] = field(default=(), repr=False)  # the device's interpretation, line by line
    snomed_codes: tuple[str, ...] = ()  # the diagnoses in its header
    machine_rhythm: str = ""  # the statement's rhythm as a store keeps it, which only an ingest works out
    file_units: tuple[
        str, ...
    ] = ()  # of the samples before they became mV, as the file or the user spells them

    def __post_init__(self) -> None:
        if self.counts.dtype not in (np.int16, np.int32) or self.counts.ndim != 2:
            raise TypeError("counts must be a (lead, time) array of int16 or int32")
        if not len(self.counts) == len(self.gain) == len(self.baseline) == len(set(self.leads)):
            raise TypeError("each lead needs one row, one gain, one baseline and a name of its own")
        if self.counts.size == 0:
            raise FormatError("it holds no ECG samples")
        if not (np.isfinite(self.fs) and self.fs > 0):
            raise FormatError(f"its sampling rate, {self.fs:g} Hz, is not a positive number")
        if not (np.isfinite(self.gain).all() and self.gain.all() and np.isfinite(self.baseline).all()):
            raise FormatError("its amplitude scale is zero or not a number")

    @classmethod
    def from_millivolts(cls, signal: np.ndarray, **fields: Any) -> "Recording":
        """Keep (lead, time) mV at the coarsest decimal step that loses nothing, 1 nV at the finest."""
        present = np.isfinite(signal)
        values = np.where(present, signal, 0.0)
        largest = float(np.abs(values).max(initial=0.0))
        if largest >= 2**31 - 1:
            raise FormatError(f"it has samples of {largest:.3g} mV, which cannot be an ECG; check the unit")
        gain = 1.0
        while gain < 1e6 and largest * gain * 10 < 2**31 - 1:
            scaled = (part * gain for part in (values[:, ::64], values))  # a few samples rule out most steps
            if all(np.abs(x - np.rint(x)).max(initial=0.0) < 1e-7 * gain for x in scaled):
                break
            gain *= 10
        dtype = np.int16 if largest * gain < 2**15 - 1 else np.int32
        counts = np.where(present, np.rint(values * gain), np.iinfo(dtype).min).astype(dtype)
        return cls(counts, np.full(len(signal), gain), np.zeros(len(signal)), **fields)

    def details(self) -> dict[str, Any]:
        """What is known besides the samples and the patient id, under the record table's names."""
        time = self.acquired and self.acquired.isoformat(timespec="seconds")
        known = {"format": self.format, "age": self.age_years, "sex": self.sex, "time": time}
        return known | {"device": self.device, "warning": "; ".join(self.warnings)}

    @property
    def n_samples(self) -> int:
        return self.counts.shape[1]

    def millivolts(self, index: int, start: int, stop: int) -> np.ndarray:
        return to_millivolts(self.counts[index, start:stop], self.gain[index], self.baseline[index])


@dataclass(frozen=True, eq=False)
class ArraySignals:
    """A (lead, time) array of mV, taken as it is."""

    values: np.ndarray
    fs: float
    leads: tuple[str, ...]

    @property
    def n_samples(self) -> int:
        return self.values.shape[1]

    def millivolts(self, index: int, start: int, stop: int) -> np.ndarray:
        values = self.values[index, start:stop]
        return np.where(np.isfinite(values), values, np.nan)


def content_hash(signals: Signals) -> str:
    """Identifies the samples, to the nanovolt, and their rate; not the format, names or integer coding."""
    digest = hashlib.sha256(f"{signals.fs:.6f} {len(signals.leads)} {signals.n_samples}".encode())
    step = 1 << 20
    for index in range(len(signals.leads)):
        for start in range(0, signals.n_samples, step):
            nanovolts = np.rint(signals.millivolts(index, start, min(start + step, signals.n_samples)) * 1e6)
            nanovolts[~(np.abs(nanovolts) < 2.0**62)] = -(2.0**62)
            digest.update(nanovolts.astype("<i8").data)
    return digest.hexdigest()[:32]
