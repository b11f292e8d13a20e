"""Standard lead names, derived limb leads, and the choice of a lead for a pipeline."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from afplatform.errors import UnusableRecordError, UsageError

LIMB_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF")
TWELVE_LEADS = (*LIMB_LEADS, "V1", "V2", "V3", "V4", "V5", "V6")
STANDARD_LEADS = (*TWELVE_LEADS, "V7", "V8", "V9", "V3R", "V4R", "V5R", "V6R", "X", "Y", "Z")

# Every limb lead is a weighted sum of I and II (Einthoven, Goldberger).
_FROM_I_AND_II = dict(
    zip(LIMB_LEADS, [(1, 0), (0, 1), (-1, 1), (-0.5, -0.5), (1, -0.5), (-0.5, 1)], strict=True)
)
# Monitor and Holter leads keep their names, but stand in for no standard lead.
_OTHER_LEADS = (
    *("V", "V1R", "V2R", "V7R", "V8R", "V9R", "MCL", "CC5", "CS5", "CH5", "ES", "AS", "AI"),
    *(f"{family}{number}" for family in ("MCL", "CM", "MV") for number in range(1, 7)),
)
_SPELLINGS = (
    {name.upper(): name for name in (*STANDARD_LEADS, *_OTHER_LEADS)}
    | {prefix + name: name for prefix in ("ML", "D", "L") for name in ("I", "II", "III")}
    | {"D1": "I", "D2": "II", "D3": "III", "ML2": "II", "VX": "X", "VY": "Y", "VZ": "Z"}
)
# A hyphen is filler only after a word: -aVR and I-II are other signals than aVR and III.
_FILLER = re.compile(
    r"(MDC|ECG|EKG|LEAD|ELEC_POTL|ABLEITUNG|AFLEIDING|A[FV]LEDNING|D[EÉ]RIVATION|DERIVACI[OÓ]N|DERIVAZIONE"
    r"|DERIVAÇÃO|KYTKENTÄ|ODPROWADZENIE|SVOD|ОТВЕДЕНИЕ|誘導|第|导联|導程|유도)-?"
    r"|\((EINTHOVEN|GOLDBERGER|WILSON|FRANK)\)|-(?=ECG|EKG|LEAD)|[\s_.:'\"]"
)


def standard_name(text: str) -> str | None:
    """The standard name of a lead spelled as ``Lead II``, ``ii`` or ``MLII``; None if it names no lead."""
    key = _FILLER.sub("", unicodedata.normalize("NFKC", text).upper())
    return _SPELLINGS.get(key.strip("()[]"))


def unique_names(texts: Iterable[str], *, keep_numbers: bool = False) -> tuple[str, ...]:
    """Standard, unique names for ECG channels.

    A channel that names no lead becomes ``ECG``, so that free text in a label goes no further.
    Repeats are numbered: ``ECG``, ``ECG_2``. With ``keep_numbers``, names that are such already stay.
    """
    bases = [re.sub(r"_[0-9]+$", "", text) for text in texts] if keep_numbers else []
    if bases and all(base in ("ECG", standard_name(base)) for base in bases) and len({*texts}) == len(bases):
        return tuple(texts)
    names: list[str] = []
    seen: dict[str, int] = {}
    for text in texts:
        name = standard_name(text) or "ECG"
        seen[name] = seen.get(name, 0) + 1
        names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return tuple(names)


def derivation(lead: str, recorded: Sequence[str]) -> dict[str, float] | None:
    """Weights of the recorded leads whose sum is ``lead``; None if they do not determine it."""
    if lead in recorded:
        return {lead: 1.0}
    pair = next(combinations([name for name in LIMB_LEADS if name in recorded], 2), None)
    if lead not in LIMB_LEADS or pair is None:
        return None
    (a, b), (c, d), (x, y) = (_FROM_I_AND_II[name] for name in (*pair, lead))
    determinant = a * d - b * c
    return {pair[0]: (x * d - y * c) / determinant, pair[1]: (a * y - b * x) / determinant}


def available_leads(records: Iterable[Sequence[str]]) -> list[str]:
    """Every lead that records with these leads have or determine, in standard order."""
    found = [lead for recorded in records for lead in (*recorded, *LIMB_LEADS) if derivation(lead, recorded)]
    rank = {lead: i for i, lead in enumerate(STANDARD_LEADS)}
    return sorted(dict.fromkeys(found), key=lambda lead: rank.get(lead, len(rank)))


def with_limb_leads(leads: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """These leads and the limb leads that they determine, in standard order."""
    terms = {lead: derivation(lead, list(leads)) or {} for lead in available_leads([list(leads)])}
    return {
        lead: leads[lead] if lead in leads else np.sum([w * leads[name] for name, w in own.items()], axis=0)
        for lead, own in terms.items()
    }


def lead_list(leads: Any) -> list[str]:
    """One lead, a sequence, or several in one text, as the record table has them: ``I II`` is not III."""
    words = leads.split() if isinstance(leads, str) else []
    several = words[1:] and (all(map(standard_name, words)) or any("_" in word for word in words))
    return words if several else [*map(str, np.ravel(leads))]


def lead_name(text: str) -> str:
    """A lead that a user asks for, spelled as records name it."""
    base, number = re.fullmatch(r"(.*?)(_[0-9]+)?", text.strip(), re.DOTALL).groups("")  # type: ignore[union-attr]
    if name := standard_name(text) or ("ECG" if base.upper() == "ECG" else standard_name(base)):
        return name if standard_name(text) else name + number
    raise UsageError(
        f"{text!r} is not a lead: write one such as II or V1, or ECG_2 for a second unnamed channel"
    )


def choose_lead(wanted: str, recorded: Sequence[str]) -> str:
    """The lead that stands for ``wanted``: itself, recorded or derived, or else an only or unnamed lead."""
    name = lead_name(wanted)
    if derivation(name, recorded) is not None:
        return name
    unnamed = name in STANDARD_LEADS and not any(lead in STANDARD_LEADS for lead in recorded)
    if len(recorded) == 1 or unnamed:
        return recorded[0]
    raise UnusableRecordError(f"no lead {name}: the record has {', '.join(recorded)}; choose one of those")
