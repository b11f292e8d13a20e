"""What a file of arrays says beside its signals, in variables and attributes of the usual names."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np

from afplatform.formats.arrays.variables import Contents

_NAMES = {
    "fs": "fs fshz sfreq srate sr samplerate samplingrate samplingratehz samplingfreq samplingfrequency "
    "samplefrequency",
    "interval": "isi",  # as BIOPAC writes it
    "interval unit": "isiunits",
    "unit": "unit units",
    "scale": "gain gains adcgain scale scalefactor scaling lsb resolution",
    "leads": "leads leadnames leadorder channels channelnames chnames signame signames columns labels",
    "id": "examid ecgid recordid recordids record records recordname recordnames studyid",
    "local id": "id ids",  # which each file may count from 1
    "patient": "patientid patientids subjectid mrn",
    "age": "age ages",
    "sex": "sex gender",
    "male": "ismale",
    "heart rate": "heartrate ventricularrate",
    "time": "t tm time times timestamp timestamps timems",
}
FACTS = {name: fact for fact, names in _NAMES.items() for name in names.split()}


def key_of(path: str) -> str:
    return re.sub(r"[\W_]", "", path.rpartition("/")[2].lower())


def text_of(value: Any) -> str:
    """MATLAB keeps whole numbers as floats."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float):
        value = "" if not math.isfinite(value) else int(value) if value.is_integer() else value
    return str(value).strip(" \0")


class Facts:
    """Those of an array are its attributes, or else the variables beside it, or else those further up."""

    def __init__(self, contents: Contents) -> None:
        self._variables = contents.variables
        self._paths: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._read: dict[str, list[Any]] = {}
        ranks = {name: rank for rank, name in enumerate(FACTS)}
        for path in sorted(
            (p for p in self._variables if key_of(p) in FACTS), key=lambda p: ranks[key_of(p)]
        ):
            self._paths[path.rpartition("/")[0], FACTS[key_of(path)]].append(path)

    def paths(self, path: str, fact: str) -> list[str]:
        words = path.split("/")
        scopes = ("/".join(words[:depth]) for depth in range(len(words), -1, -1))
        return [found for scope in scopes for found in self._paths.get((scope, fact), ())]

    def values(self, path: str, fact: str, *lengths: int) -> list[Any]:
        """The nearest that has one of these numbers of values; else none."""
        for found in self.paths(path, fact):
            if math.prod(self._variables[found].shape) in lengths:
                if found not in self._read:
                    self._read[found] = np.ravel(self._variables[found].values()).tolist()
                return self._read[found]
        return []

    def ids(self, path: str, count: int) -> tuple[list[str], bool]:
        """For so many records, and whether they hold beyond the file. One that could not name a file is empty."""
        lasting = self.values(path, "id", count)
        values = lasting or self.values(path, "local id", count)
        texts = (text_of(value).replace("\\", "/").strip("/") for value in values)
        return [text * (text.isprintable() and len(text) < 256 and ".." not in text) for text in texts], bool(
            lasting
        )
