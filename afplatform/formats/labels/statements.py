"""The rhythm that an ECG's written interpretation asserts, as a code. The text itself goes no further."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Literal

from afplatform.formats.labels import wording

COLUMN = "machine_rhythm"
RHYTHMS = ("AF", "AFL", "paced", "sinus")
"""Where two may be stated together, the earlier counts."""

Status = Literal["present", "absent", "doubtful"]

_LONGEST = 4000
_LETTERS = str.maketrans({"ø": "o", "æ": "a", "ł": "l", "\u2019": "'", "。": ".", "、": ","})
# In lower case, and before most words, these are Danish, Dutch and Italian words.
_ABBREVIATION = re.compile(
    r"(\bA\.?F\b|\bFA\b|^\s*[Aa]f\b)"
    r"(?=\s*($|[^\w\s]|(?i:with|w|and|or|vs|has|is|not?|cannot|now|to|detected|present|con|mit|avec)\b))",
    re.MULTILINE,
)
_SIGNATURE = re.compile(
    r"\b((re)?confirmed|signed|reviewed|edited|(over)?read|referred) by\b.*", re.IGNORECASE
)
_DOTTED = re.compile(r"\b(?:[vz]\. ?[an]|st\. ?p|vs|prob|poss|susp|evtl?|prev|hist|a(?=\. ?f))\.")
_SENTENCE_END = re.compile(r"\.(?!\d)|[;!\n]|(?<=\w\?) ")


def stated_rhythm(lines: Sequence[str]) -> str:
    """AF, AFL, paced or sinus; empty for any other rhythm, and wherever there is doubt.

    AF or flutter under a paced rhythm goes before the pacing, and pacing before sinus rhythm.
    """
    return _rhythm_of("\n".join(filter(None, lines)))


@lru_cache(maxsize=1 << 14)
def _rhythm_of(text: str) -> str:
    if len(text) > _LONGEST:
        return ""
    own, compared = set[tuple[str, Status]](), set[tuple[str, Status]]()
    found = own
    for sentence in _sentences(text):
        comparison = wording.COMPARISON.search(sentence)
        for start, rhythm, status in _mentions(sentence):
            if not comparison or start < comparison.start():
                found.add((rhythm, status))
            elif wording.CHANGE.search(sentence):
                compared.add((rhythm, status))
        found = compared if comparison else found
    # What follows "compared with" may be about either ECG, so it counts only where nothing else does.
    return _settled(own or compared)


def _settled(found: set[tuple[str, Status]]) -> str:
    present = {rhythm for rhythm, status in found if status == "present"}
    doubtful = {rhythm for rhythm, status in found if status == "doubtful"} - present
    denied = {rhythm for rhythm, status in found if status == "absent"}
    atrial = present - {"paced"}
    if len(atrial) > 1 or present & denied or doubtful - {"paced", *["sinus"] * (not atrial)}:
        return ""
    return next((rhythm for rhythm in RHYTHMS if rhythm in present), "")


def _sentences(text: str) -> list[str]:
    """Carts give a sentence in parts, as in "Sinus rhythm", "has replaced", "Atrial fibrillation"."""
    text = _SIGNATURE.sub(lambda found: found[0].lower(), text)  # where A.F. are someone's initials
    text = unicodedata.normalize("NFKD", _ABBREVIATION.sub("afib", text).casefold().translate(_LETTERS))
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    text = _DOTTED.sub(lambda found: re.sub("[. ]", "", found[0]) + " ", text)
    sentences: list[str] = []
    for part in filter(None, (" ".join(part.split()) for part in _SENTENCE_END.split(text))):
        if sentences and (wording.CONTINUES.match(part) or wording.UNFINISHED.search(sentences[-1])):
            sentences[-1] += " " + part
        else:
            sentences.append(part)
    return sentences


@lru_cache(maxsize=1 << 14)
def _mentions(sentence: str) -> list[tuple[int, str, Status]]:
    return list(_read_mentions(sentence))


def _read_mentions(sentence: str) -> Iterator[tuple[int, str, Status]]:
    status: Status = "present"
    end = 0
    for mention in wording.RHYTHMS.finditer(sentence):
        before, after = sentence[end : mention.start()], sentence[mention.end() :]
        if not (end and status == "absent" and wording.LISTED.fullmatch(before)):
            status = _status(wording.CLAUSE_START.split(before)[-1], after)
        end = mention.end()
        if mention.lastgroup in RHYTHMS:
            yield mention.start(), mention.lastgroup, status
        elif mention.lastgroup == "either" and status != "absent":
            yield from ((mention.start(), rhythm, "doubtful") for rhythm in ("AF", "AFL"))


def _status(before: str, after: str) -> Status:
    """From the words of its clause that precede a rhythm's name, and all that follow it."""
    if wording.DOUBT_BEFORE.search(before) or wording.DOUBT_AFTER.match(after):
        return "doubtful"
    if wording.ABSENT_BEFORE.search(before) or wording.ABSENT_AFTER.match(after):
        return "absent"
    if wording.UNCLEAR_BEFORE.search(before) or wording.UNCLEAR_AFTER.match(after):
        return "doubtful"
    return "present"
