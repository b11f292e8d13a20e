"""Telling a column of diagnosis codes, one or several to a cell, from names, identifiers and numbers."""

import re
from collections import Counter

from afplatform.formats.labels.diagnoses import ABBREVIATIONS, is_snomed
from afplatform.formats.labels.values import Column

_SEPARATOR = re.compile(r"\s*[;,|]\s*")
# Matched against the whole of a header's words.
_HEADER = re.compile(
    r"((all|main|primary|secondary|other|ecg|discharge) )?"
    r"(diagnos[a-z]*|diag|dx|icd ?\d*( ?(cm|gm))?|snomed( ?ct)?|scp( ecg)?|comorbidities)"
    r"( (codes?|ids?|list|statements|\d))?"
)
_ICD_10 = re.compile(r"[A-Z]\d[\dAB](\.[\dA-Z-]{1,4}|\d[\dA-Z]{0,3})?[+*!†]?")
_SHORT_NUMBER = re.compile(r"(?!(19|20)\d\d$)[EV]?\d{1,4}(\.\d\d?)?")  # ICD-9, and the AHA's statements
_ABBREVIATION = re.compile(r"(?!.*\d{3})(?=.*[A-Za-z])\w[\w()/+-]{0,9}", re.ASCII)
# SCP-ECG's statements, the abbreviations of the CinC 2020 and Chapman sets, and common comorbidities.
_KNOWN_TEXT = """
    1avb 2avb 3avb abqrs af afafl afib afl ah aivr ajr almi als ami amis aneur anmi anmis apb aqw ars asmi at
    avb avd avjr avnrt avrt bbb bigu bpac brady bts cad caf ccr chb chd chf ckd clbbb copd cr crbbb cva dig dm el
    ere erv fb fqrs hf htn hvolt iavb ica iiavb iiavbii iis ilbbb ilmi imi injal injas injil injin injla invt
    iplmi ipmi irbbb isc_ iscal iscan iscas iscil iscin iscla ivb ivcd ivr je jeb jpc jpt jtach laa lad lae
    lafb lah lanfb lao/lae lbbb lbbbb lfbbb lis lmi lngqt lowt lpfb lpr lqrsv lqt lvh lvhv lvolt lvs mi mis
    moi ndt norm nsivcb nsr nsstta nst_ nt_ oldmi osa pac pace pad paf pmi pr prc(s) prie prwp psvt pvc pvt pwc
    qab qtie qwave raab rab rad raf rah rao/rae rbbb rvh sa saawr sab sarrh sb sbrad sehyp snd spri sqt sr st
    stach stc std std_ stdd ste ste_ stiab sttc sttu svarr svb svpb svt tab tab_ tia tinv tpw trigu twc two uab
    uw vb vbig vclvh veb vesb vesr vet vf vfl vfw vh vpb vpe vpex vpp vpvc vt vtach vtrig wap wavn wpw
    aflt svtac normal other paced sinus tachy
"""
_KNOWN = frozenset((*_KNOWN_TEXT.split(), *map(str.lower, ABBREVIATIONS.values())))


def is_code_header(words: str) -> bool:
    return bool(_HEADER.fullmatch(words))


def has_lists(column: Column) -> bool:
    return any(_SEPARATOR.search(cell) for cell in column.present)


def holds_codes(column: Column, header_says_so: bool) -> bool:
    """Whether every item has the shape of a code, and those that could be names are too few to be.

    Unless the header says that they are codes, most items must also be recognised.
    """
    lists = {cell: [item for item in _SEPARATOR.split(cell) if item] for cell in column.present}
    counts = Counter[str]()
    for cell, items in lists.items():
        counts.update(dict.fromkeys(items, column.counts[cell]))
    listed = has_lists(column)
    icd = {item for item in counts if _ICD_10.fullmatch(item)}
    # Without its point, such a code looks like the number of a patient or a bed, but those share their letter.
    if not (header_says_so or (listed and len({item[0] for item in icd}) > 2)):
        icd = {item for item in icd if "." in item}
    known = icd | {item for item in counts if item.lower() in _KNOWN or is_snomed(item)}
    unknown = counts.keys() - known
    icd_9 = any(re.fullmatch(r"\d{3}\.\d\d?", item) for item in unknown)
    for item in unknown:
        is_number = header_says_so and (listed or icd_9) and _SHORT_NUMBER.fullmatch(item)
        if not (is_number or _ABBREVIATION.fullmatch(item) or _ICD_10.fullmatch(item)):
            return False
    mostly_known = 2 * sum(counts[item] for item in known) > counts.total()
    words = {item for item in unknown if _could_be_name(item)}
    if any(len(word) > 3 + word.isupper() for word in words) or 4 * len(words) > len(counts):
        return False
    for items in lists.values():
        together = words.intersection(items)
        if len(together) > 1 and (max(map(len, together)) > 3 or not mostly_known):
            return False
    return mostly_known or (header_says_so and bool(counts))


def _could_be_name(item: str) -> bool:
    plain_case = item.isupper() or item.islower() or item.istitle()
    return plain_case and bool(re.fullmatch(r"(?=.*[aeiouy])[a-z-]{2,}", item.lower()))
