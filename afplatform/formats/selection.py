"""Which columns of a table or an array are the ECG: those that say so, or those that the user chooses."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from afplatform.errors import FormatError
from afplatform.formats.channels import kind_of, kinds_of, select_ecg
from afplatform.formats.options import ReadOptions
from afplatform.leads import standard_name
from afplatform.messages import first_few

_MOST_LISTED = 24
# What accompanies a signal without being another one.
_BOOKKEEPING = re.compile(r"hr|rri?|(heart ?)?rate|bpm|(mark|event|flag|label|annot|class|quality|status).*")
# A reason is kept in the store, so it repeats only abbreviations and these words: any other could be a name.
_WORD = re.compile(r"[^\W\d_]{4,}|\d{4,}")
_TECHNICAL = re.compile(
    r"(chan|channel|kanal|canal|col|column|input|analog|digital|port|sensor|signal|data|value|sample|count"
    r"|trace|tracing|wave|waveform|array|series|custom|filtered|clean|noise|volt|voltage|amplitude|lead|left"
    r"|right|heart|pulse|rate|blood|arterial|venous|pressure|resp|respiration|respiratory|breath|breathing|belt"
    r"|flow|airflow|volume|force|grip|tension|trigger|sync|stim|stimulus|marker|event|label|time|temp"
    r"|temperature|pleth|finger|skin|conductance|accel|acceleration|gyro|angle|position|sound|audio|light"
    r"|oxygen|chest|thorax|abdomen|first|second|unknown|unnamed|test|train|(ecg|emg|eeg|eda|acc)bit(rev)?)s?",
    re.IGNORECASE,
)


class Offer(NamedTuple):
    """A channel of a file. ``number`` counts the file's columns from 1; ``port`` is a second name, as CH1."""

    number: int
    label: str
    unit: str = ""
    port: str = ""


def choose_ecg(
    offers: Sequence[Offer], options: ReadOptions, *, must_be_named: bool = False
) -> tuple[list[int], list[str]]:
    """Indices of the ECG channels, and warnings.

    Without a label or a choice, only a lone signal or a bare matrix is taken, and neither if ``must_be_named``.
    """
    labels, units = [offer.label for offer in offers], [offer.unit for offer in offers]
    kinds = kinds_of(labels, units)
    if options.chosen:
        # A number means another column in each layout, so it does not overrule what a file says of its ECG.
        free = [
            o
            for o, kind in zip(offers, kinds, strict=True)
            if "ecg" not in kinds or (kind == "ecg" and not standard_name(o.label))
        ]
        found = [_find(offers, wanted, {str(offer.number) for offer in free}) for wanted in options.chosen]
        if all(found):
            return list(dict.fromkeys(index for indices in found for index in indices)), []
        if "ecg" not in kinds:
            raise FormatError(f"it lacks a channel that --channels gives; choose among {listing(offers)}")
        chosen, warnings = select_ecg(labels, units)
        return chosen, [*warnings, "it names its ECG channels itself, so --channels does not apply to it"]
    unknown = [index for index, kind in enumerate(kinds) if kind == "unknown"]
    if not offers:
        raise FormatError("it has no ECG channel; export the ECG leads")
    if "ecg" in kinds or (not unknown and "ecg" in map(kind_of, labels)):
        return select_ecg(labels, units)
    if len(unknown) == len(options.names) and (len(unknown) > 1 or len(offers) == 1) and unknown:
        return unknown, []
    signals = [label for label in labels if not _BOOKKEEPING.fullmatch(_plain(label))]
    bare = all(re.fullmatch(r"\d*", label) for label in signals) and not any(o.port for o in offers)
    if unknown and not must_be_named and (bare or len(signals) == 1):
        return select_ecg(labels, units)
    raise FormatError(f"nothing in it names the ECG; choose with --channels among {listing(offers)}")


def listing(offers: Sequence[Offer]) -> str:
    """As ``2 (Resp), 3 (CH2 EDA)``."""
    names = (" ".join(dict.fromkeys(filter(None, (offer.port, offer.label)))) for offer in offers)
    entries = [
        f"{o.number} ({_shown(name)})" if name else str(o.number)
        for o, name in zip(offers, names, strict=True)
    ]
    return first_few(entries, _MOST_LISTED)


def _shown(name: str) -> str:
    masked = _WORD.sub(lambda word: word[0] if _TECHNICAL.fullmatch(word[0]) else "...", name[:60])
    return "".join(filter(str.isprintable, masked))


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold()


def _find(offers: Sequence[Offer], wanted: str, numbers: set[str]) -> list[int]:
    if wanted.isdecimal():
        return [
            index for index, offer in enumerate(offers) if str(offer.number) == wanted and wanted in numbers
        ]
    names = [(offer.label, offer.port, f"{offer.label} ({offer.unit})") for offer in offers]
    return [index for index, own in enumerate(names) if _plain(wanted) in map(_plain, own)]
