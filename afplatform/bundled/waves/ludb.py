"""The Lobachevsky University database: 12 leads of 10 s, a record per patient, with each lead's waves."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from afplatform.errors import UsageError
from afplatform.formats.reading import read_recording
from afplatform.leads import TWELVE_LEADS
from afplatform.recording import read_lead

FS_HZ = 500.0


@dataclass(frozen=True, eq=False)
class Annotated:
    """``marks[lead][wave]`` has the onset, peak and offset of each P, QRS or T in samples; NaN if unmarked."""

    number: int
    signal: np.ndarray
    marks: list[list[np.ndarray]]

    def span(self, lead: int) -> tuple[float, float]:
        """The first and last beats are not annotated."""
        every = np.concatenate(self.marks[lead])
        return (np.nanmin(every), np.nanmax(every)) if len(every) else (np.nan, np.nan)


def is_held_out(number: int) -> bool:
    """These patients are for scoring: the network is neither trained nor tuned on them."""
    return number % 8 == 7


def read_ludb(folder: Path, *, held_out: bool) -> list[Annotated]:
    headers = {int(path.stem): path for path in folder.rglob("*.hea") if path.stem.isdigit()}
    numbers = sorted(number for number in headers if is_held_out(number) == held_out)
    if not numbers or not all(headers[number].with_suffix(".ii").is_file() for number in numbers):
        raise UsageError(f"{folder} is not LUDB, with files such as 1.hea, 1.dat and 1.ii: check the folder")
    return [_read(number, headers[number]) for number in numbers]


def _read(number: int, header: Path) -> Annotated:
    recording = read_recording(header)
    signal = np.array([read_lead(recording, lead) for lead in TWELVE_LEADS])
    return Annotated(number, signal, [_marks(header, lead) for lead in TWELVE_LEADS])


def _marks(header: Path, lead: str) -> list[np.ndarray]:
    annotations = wfdb.rdann(str(header.with_suffix("")), lead.lower())
    symbols, samples = np.array(["", *annotations.symbol, ""]), np.r_[0.0, annotations.sample, 0.0]
    onsets, offsets = (np.where(symbols == bracket, samples, np.nan) for bracket in "()")
    peaks = (np.flatnonzero(symbols == wave) for wave in "pNt")
    return [np.column_stack([onsets[at - 1], samples[at], offsets[at + 1]]) for at in peaks]
