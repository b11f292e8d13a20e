"""The heart rate and the interpretation that are printed on a page."""

import re
from collections.abc import Iterator
from typing import Any

from afplatform.formats import findings
from afplatform.formats.labels.values import plain
from afplatform.formats.pdf.details import beside, upright
from afplatform.formats.pdf.drawing import Phrase

_PER_MINUTE = r"(?:bpm|/ ?min|1/min|lpm|spm|s/min|min-1)"
_RATE_KEY = re.compile(
    r"(?:^|[,;] ?)(?:av(?:era)?ge?\.? |mean )?(?:vent\w*\.? ?(?:rate|freq\w*)|heart ?rate|hr|hf|fc|herzfrequenz"
    r"|fre[qc]uen\w+ (?:cardia|ventri)\w+)\b[ .:]*"
)
_OTHER_RATE = re.compile(r"atri|vorhof|max|\bmin\b(?<!/min)|target|resp|pulse|over|under|above|below|[<>]")
_RHYTHM = re.compile(
    r"sinus|fibril|flutter|flimmern|flattern|\bafib\b|paced|pacing|ta[cq]\w{1,2}[ck]ard|brad[yi][ck]ard"
    r"|(?:junctional|atrial|ventricular|undetermined|pacemaker|ectopic) (?:\w+ )?(?:rhythm|pacemaker)"
)
_FINDING_KEY = re.compile(
    r"(?:\w+ ){0,2}(?:interpretation|determination|analysis|finding|result|classification|befund)s?(?: by \w+)? ?:"
)
# Fields in which people, not devices, write of rhythms.
_OTHER_KEY = re.compile(
    r"indi[ck]a|test ind|reason|histor|anamn|medi[ck]a|remark|anmerkung|bemerkung|comment|\bnotes?\b|symptom"
    r"|\bdx\b|clinical|referr|physician|doctor|cardiologist"
)
_LONGEST_LINE = 120


def read_findings(pages: list[list[Phrase]]) -> dict[str, Any]:
    """From the first two pages. A rate that changes from row to row or page to page is not the recording's."""
    pages = [upright(page) for page in pages[:2]]
    rates = {rate for page in pages for rate in _keyed_rates(page)}
    rates = rates or {rate for page in pages for rate in _bare_rates(page)}
    return {
        "heart_rate_bpm": findings.heart_rate(*rates) if len(rates) == 1 else None,
        "statement": findings.statement(next(filter(None, map(_statement, pages)), [])),
    }


def _keyed_rates(page: list[Phrase]) -> Iterator[str]:
    for phrase in page:
        if key := _RATE_KEY.search(text := plain(phrase.text)):
            value = text[key.end() :] or plain(beside(phrase, page, 1, reach_mm=45))
            if found := re.match(rf"(\d{{2,3}})(?: ?{_PER_MINUTE}|$|[,;] )", value):
                yield found[1]


def _bare_rates(page: list[Phrase]) -> Iterator[str]:
    for phrase in page:
        found = re.search(rf"(?<![\d.,-])(\d{{2,3}}) ?{_PER_MINUTE}", text := plain(phrase.text))
        if found and not _OTHER_RATE.search(
            f"{plain(beside(phrase, page, -1))} {text[: found.start()][-12:]}"
        ):
            yield found[1]


def _statement(page: list[Phrase]) -> list[str]:
    """What follows a key such as "Interpretation:", or else the topmost block of lines that names a rhythm."""
    page = sorted(page, key=lambda phrase: -phrase.start.imag)
    for phrase in page:
        if _FINDING_KEY.match(text := plain(phrase.text)) and not _OTHER_KEY.search(text.partition(":")[0]):
            if value := phrase.text.partition(":")[2].strip():
                return [value, *(line.text for line in _lines_from(phrase, page, -1) if ":" not in line.text)]
            value = beside(phrase, page, 1)
            right = (p for p in page if p.text == value and abs((p.start - phrase.start).imag) < 1)
            first = next(right, None)
            if lines := ([first] if first else []) + _lines_from(first or phrase, page, -1):
                return [line.text for line in lines]
    for phrase in page:
        if len(phrase.text) <= _LONGEST_LINE and _RHYTHM.search(plain(phrase.text)):
            lines = [*_lines_from(phrase, page, 1)[::-1], phrase]
            keys = [text for line in lines for text in (line.text, beside(line, page, -1))]
            if not any(_OTHER_KEY.search(plain(text)) for text in keys):
                return [line.text for line in lines + _lines_from(phrase, page, -1)]
    return []


def _lines_from(phrase: Phrase, page: list[Phrase], way: int) -> list[Phrase]:
    """The lines of its size that follow on upwards (1) or downwards (-1), up to a blank one or another field."""
    lines = [phrase]
    for other in page[::-way]:
        gap = other.start - lines[-1].start
        if (
            abs(gap.real) < 1
            and 0.5 < way * gap.imag / phrase.size < 1.8
            and abs(other.size - phrase.size) < 0.2
        ):
            if way < 0 and _OTHER_KEY.search(plain(other.text)) and ":" in other.text:
                break
            lines.append(other)
    return lines[1:]
