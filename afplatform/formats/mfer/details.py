"""The patient, the device and the device's findings in an MFER file."""

import re
from typing import Any

from afplatform.formats import demographics, findings
from afplatform.formats.mfer.tags import Content, Tag, Value

_RATE = re.compile(r"([\d.]+) ?\^ ?(?:1?/min|bpm)", re.IGNORECASE)
_AFTER_POSITION, _AFTER_DURATION = (
    6,
    10,
)  # a note opens with a code of 2 bytes, then 4 bytes for each of these
_UNKNOWN_DAYS = 0xFFFF


def read_details(content: Content, is_resting: bool) -> dict[str, Any]:
    """The notes of a monitor or a Holter are alarms and other vital signs, so only a resting ECG's count."""
    time, age, sex, patient, maker = (
        content.settings.get(tag, Value()) for tag in (Tag.TIME, Tag.AGE, Tag.SEX, Tag.PATIENT_ID, Tag.MAKER)
    )
    acquired = demographics.moment(time.number(0, 2), *time.data[2:7]) if len(time.data) >= 4 else None
    born = demographics.moment(age.number(3, 5), *age.data[5:7]) if len(age.data) >= 7 else None
    years, days = age.number(0, 1), age.number(1, 3)
    notes = content.notes if is_resting else []
    rates = (_RATE.match(value.text(_AFTER_POSITION)) for tag, value in notes if tag == Tag.MEASUREMENT)
    return {
        "patient_id": demographics.patient_id(patient.text().partition("^")[0]),
        "age_years": demographics.stated_age(years)
        or demographics.age_at(born, acquired)
        or demographics.stated_age(days if not years and days != _UNKNOWN_DAYS else 0, "d"),
        "sex": {1: "male", 2: "female"}.get(sex.number(0, 1)),
        "acquired": acquired,
        "device": demographics.device(
            *maker.text().split("^")[:2]
        ),  # then come the version and serial number
        "heart_rate_bpm": findings.heart_rate(*(found[1] for found in rates if found)),
        "statement": findings.statement(_event_text(value) for tag, value in notes if tag == Tag.EVENT),
    }


def _event_text(event: Value) -> str:
    """Some carts leave out the duration, whose four bytes are never all letters."""
    duration = event.data[_AFTER_POSITION:_AFTER_DURATION]
    has_duration = min(duration, default=0) < 0x20 or duration == b"\xff" * 4
    return re.sub(r"[&^]", " ", event.text(_AFTER_DURATION if has_duration else _AFTER_POSITION))
