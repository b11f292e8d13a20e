"""The patient's id, age and sex and the time of the ECG, where the page gives each in one way only."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from afplatform.errors import FormatError
from afplatform.formats.labels.times import times
from afplatform.formats.labels.values import Column, plain, sexes
from afplatform.formats.pdf.drawing import Phrase

_ID_KEY = re.compile(
    r"(?:^(?:id|pid)|\bmrn|\bpat(?:ient|ienten)?[\W_]{0,3}(?:id|nr|no|number|nummer)"
    r"|\b(?:id|n[o°])\W{0,2}(?:du |del )?(?:patient|paciente|paziente))\b[ .:#]*",
    re.IGNORECASE,
)
_SEX_KEY = re.compile(r"\b(?:sex[eo]?|gender|geschlecht|sesso|geslacht)\b[ :]*", re.IGNORECASE)
_AGE_KEY = re.compile(r"\b(?:[aâ]ge|alter|edad|et[àa]|idade|leeftijd)\b[ :]*", re.IGNORECASE)
_YEARS = r"(?:y|yrs?|years?|j|jahre|ans|años|anos|anni|jaar)\b\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](?:\d\d?|[^\W\d]{3,9}\.?)[-/. ]\d{4}|[^\W\d]{3,9}\.? \d\d?, \d{4}"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm]\b)?"
_OTHER_EVENT = re.compile(
    r"print|druck|impr|stamp|confirm|bestat|edit|review|sign|compar|vergl|previous|export|generat|creat|order"
    r"|birth|born|dob|geb|naiss|nacim|nasci|edt|report"
)
_MAX_PHRASES = 500


def upright(page: list[Phrase]) -> list[Phrase]:
    return [phrase for phrase in page if abs(phrase.direction - 1) < 0.1][:_MAX_PHRASES]


def read_details(pages: list[list[Phrase]], duration_s: float) -> dict[str, Any]:
    """The fields of a Recording that the header gives."""
    pages = [upright(page) for page in pages]
    found: dict[str, list[set[Any]]] = {
        name: [set(read(page)) for page in pages]
        for name, read in (("patient_id", _ids), ("age_years", _ages), ("sex", _sexes), ("acquired", _times))
    }
    if len({value for values in found["patient_id"] if len(values) == 1 for value in values}) > 1:
        raise FormatError("its pages are of several patients; export one ECG to a file")
    moments = [moment for values in found["acquired"] if len(values) == 1 for moment in values]
    if moments and (max(moments) - min(moments)).total_seconds() > duration_s + 60:
        raise FormatError("its pages were recorded at different times; export one ECG to a file")
    everywhere = {name: set().union(*values) for name, values in found.items()}
    return {name: values.pop() for name, values in everywhere.items() if len(values) == 1}


def beside(phrase: Phrase, page: list[Phrase], side: int, reach_mm: float = 25) -> str:
    """The next phrase on the line, to the right (1) or to the left (-1)."""
    gaps = (
        ((other.start - phrase.end if side > 0 else phrase.start - other.end), other.text)
        for other in page
        if other is not phrase
    )
    near = [(gap.real, text) for gap, text in gaps if abs(gap.imag) < 1 and -1 < gap.real < reach_mm]
    return min(near, default=(0, ""))[1]


def _values(key: re.Pattern[str], page: list[Phrase]) -> Iterator[str]:
    for phrase in page:
        if match := key.search(phrase.text):
            yield phrase.text[match.end() :] or beside(phrase, page, 1)


def _ids(page: list[Phrase]) -> Iterator[str]:
    for value in _values(_ID_KEY, page):
        # An id in groups ("123 456") cannot be told from an id with another field after it.
        match = re.match(r"([\w./-]*\w)[,;]?(?:$| (?!\d))", value)
        if match and re.search("[1-9]", match[1]):
            yield match[1]


def _ages(page: list[Phrase]) -> Iterator[float]:
    keyed = [
        re.match(rf"(\d{{1,3}})(?: ?{_YEARS}|\)|,|$)", v, re.IGNORECASE) for v in _values(_AGE_KEY, page)
    ]
    bare = [re.search(rf"(?:^|\()(\d{{1,3}}) ?{_YEARS}(?:\)|$)", p.text, re.IGNORECASE) for p in page]
    return (float(match[1]) for match in keyed + bare if match and int(match[1]) <= 125)


def _sexes(page: list[Phrase]) -> Iterator[str]:
    words = [value.partition(" ")[0].strip(",;") for value in _values(_SEX_KEY, page)]
    # Only words that are nobody's name count without a key.
    words += [p.text for p in page if plain(p.text) in ("female", "male", "weiblich", "mannlich")]
    return iter(sexes(Column("", words, [0] * len(words)), []).values())


def _times(page: list[Phrase]) -> Iterator[datetime]:
    dated = [(phrase, match) for phrase in page if (match := re.search(_DATE, phrase.text))]
    clocks = [phrase.text for phrase in page if re.fullmatch(_CLOCK, phrase.text)]
    for phrase, date in dated:
        if _OTHER_EVENT.search(plain(phrase.text[: date.start()] or beside(phrase, page, -1))):
            continue
        if clock := re.match(rf"(?:,? | at | um |T)({_CLOCK})", phrase.text[date.end() :]):
            yield from _moment(f"{date[0]} {clock[1]}")
        elif len(dated) == len(clocks) == 1 and phrase.text == date[0]:
            under = (p for p in page if p.text == clocks[0] and abs(p.start - phrase.start) < 30)
            if next(under, None):
                yield from _moment(f"{date[0]} {clocks[0]}")


def _moment(text: str) -> list[datetime]:
    try:
        moments = [
            datetime.fromisoformat(t) for t in times(Column("", [text], [0]), None, set(), []).values()
        ]
    except FormatError:
        return []
    return [moment for moment in moments if moment.year >= 1980]
