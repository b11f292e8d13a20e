"""Standard lead names, derived limb leads, and the choice of a lead for a pipeline."""

import re
from collections.abc import Iterable, Sequence
from itertools import combinations

from afplatform.errors import UnusableRecordError

LIMB_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF")
TWELVE_LEADS = (*LIMB_LEADS, "V1", "V2", "V3", "V4", "V5", "V6")
STANDARD_LEADS = (*TWELVE_LEADS, "V7", "V8", "V9", "V3R", "V4R", "V5R", "V6R", "X", "Y", "Z")

# Every limb lead is a weighted sum of I and II (Einthoven, Goldberger).
_FROM_I_AND_II = dict(
    zip(LIMB_LEADS, [(1, 0), (0, 1), (-1, 1), (-0.5, -0.5), (1, -0.5), (-0.5, 1)], strict=True)
)
_SPELLINGS = {name.upper(): name for name in STANDARD_LEADS} | {
    "MLI": "I",
    "MLII": "II",
    "MLIII": "III",
}


def standard_name(text: str) -> str | None:
    """The standard name of a lead spelled as ``Lead II``, ``ii`` or ``MLII``; None if it names no lead."""
    key = re.sub(r"MDC|ECG|EKG|LEAD|[\s_.:]", "", text.upper())
    return _SPELLINGS.get(key)


def unique_names(texts: Iterable[str]) -> tuple[str, ...]:
    """Standard, unique names for ECG channels.

    A channel that names no lead becomes ``ECG``, so that free text in a label goes no further.
    Repeats are numbered: ``ECG``, ``ECG_2``.
    """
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


def choose_lead(wanted: str, recorded: Sequence[str]) -> str:
    """The lead that stands for ``wanted``: itself, recorded or derived, or else an only or unnamed lead."""
    name = wanted if wanted in recorded else standard_name(wanted) or wanted
    if derivation(name, recorded) is not None:
        return name
    if len(recorded) == 1 or not any(lead in STANDARD_LEADS for lead in recorded):
        return recorded[0]
    raise UnusableRecordError(f"no lead {name}: the record has {', '.join(recorded)}; choose one of those")
