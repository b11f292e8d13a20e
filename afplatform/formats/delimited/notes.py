"""The lines above the samples, as an Apple Watch export has them in its owner's language.

They are known by their values where that is safe, since the names of the lines change with the language.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from afplatform.formats import demographics, findings
from afplatform.formats.delimited.cells import plain_letters
from afplatform.formats.units import millivolts_per
from afplatform.leads import standard_name

_NOTE = re.compile(r"[#%/\s\"']*([^,;:=\t]*)[,;:=\t]*(.*)")
_WATCH = re.compile(r"Watch\d{1,2},\d{1,2}")
_RATE = re.compile(
    r"(\d{1,6}(?:[.,]\d+)?)[,;\s]*(k?hz|her[tc]\w*|herz|гц|герц\w*|ヘルツ|赫\w*|헤르츠)?", re.IGNORECASE
)
_RATE_NAME = re.compile(
    r"sampl\w*[ _]?(rate|freq)|^(fs|sfreq|srate|rate)\b|messrate|abtast|chantillonnage|muestreo"
)
_FILTER_NAME = re.compile(r"filt|notch|mains|pass|band|line|heart|pulse")
_PULSE_NAME = re.compile(r"((average|avg\.?|mean) )?(heart|ventricular)[ _]?rate( ?[(\[]bpm[)\]])?")
_PULSE = re.compile(r"([1-9]\d{1,2})([.,]\d+)? ?(bpm)?", re.IGNORECASE)
_PATIENT_NAME = re.compile(r"(patient|subject)[ _]?id|mrn")
_BIRTH_NAME = re.compile(r"birth|dob|geburt|naissance|nacimiento|nascita|nascimento|geboorte|f[öø]d|生|рожд")
_CLASSIFICATION_NAME = re.compile(r"[ck]lass?ifi\w+|分[類类]")
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_BIRTH_DATES = (
    r"(?P<year>\d{4})[-/年] ?(?P<month>\d\d?)[-/月] ?(?P<day>\d\d?)",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    r"(?P<day>\d\d?)\.? (?P<month>[A-Za-z]{3})\w*\.? (?P<year>\d{4})",
    r"(?P<month>[A-Za-z]{3})\w*\.? (?P<day>\d\d?), (?P<year>\d{4})",
)


def split_note(line: str) -> tuple[str, str]:
    found = _NOTE.match(plain_letters(line[:200]))
    name, value = found.groups() if found else ("", "")
    return name.strip("\"' ").lower(), value.strip("\"',;\t \xa0")


class Notes:
    def __init__(self, lines: Sequence[str]) -> None:
        self._notes = [note for note in map(split_note, lines) if note[0]]
        self._values = [value for _, value in self._notes]
        self._watch = next((found[0] for found in map(_WATCH.match, self._values) if found), None)

    @property
    def unit(self) -> str:
        firsts = (re.split(r"[,;\t]", value)[0] for value in self._values)
        return next(filter(millivolts_per, firsts), "")

    @property
    def lead(self) -> str:
        """For a file of one column. A watch measures between the arms."""
        named = (value for name, value in self._notes if standard_name(f"{name} I") == "I")
        return "I" if self._watch else next(filter(standard_name, named), "")

    @property
    def fs(self) -> float | None:
        previous = ""
        for name, value in self._notes:
            found = _RATE.match(value)
            if found and not _FILTER_NAME.search(name):
                named = _RATE_NAME.search(name) and (found[2] or found.end() == len(value))
                hertz_beside_lead = found[2] and self.unit and any(map(standard_name, self._values))
                if named or hertz_beside_lead or (self._watch and (found[2] or previous == self._watch)):
                    kilo = (found[2] or "").lower() == "khz" or "khz" in name
                    return float(found[1].replace(",", ".")) * (1000 if kilo else 1)
            previous = value
        return None

    def demographics(self) -> dict[str, Any]:
        births = [value for name, value in self._notes if _BIRTH_NAME.search(name)]
        times = (value for value in self._values if _TIMESTAMP.match(value) and value not in births)
        acquired = demographics.iso_moment(next(times, None))
        patients = (value for name, value in self._notes if _PATIENT_NAME.fullmatch(name))
        notes = dict(self._notes)
        pulses = (_PULSE.fullmatch(value) for name, value in self._notes if _PULSE_NAME.fullmatch(name))
        return {
            "patient_id": demographics.patient_id(next(patients, None)),
            "age_years": demographics.stated_age(notes.get("age"))
            or demographics.age_at(_birth_date(births[0]) if births else None, acquired),
            "sex": demographics.sex(notes.get("sex") or notes.get("gender")),
            "acquired": acquired,
            "heart_rate_bpm": next((float(found[1]) for found in pulses if found), None),
            "device": self._watch and f"Apple {self._watch}",
            "statement": findings.statement(
                value for name, value in self._notes if self._watch and _CLASSIFICATION_NAME.fullmatch(name)
            ),
        }


def _birth_date(text: str) -> datetime | None:
    """None for 01/02/1960, which could be either of two days."""
    found = next(filter(None, (re.match(pattern, text) for pattern in _BIRTH_DATES)), None)
    return demographics.moment(*found.group("year", "month", "day")) if found else None
