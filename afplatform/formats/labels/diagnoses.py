"""One vocabulary for the diagnoses of all databases: the abbreviations of the CinC 2020 and 2021 challenges."""

import re
from collections.abc import Collection, Iterable, Mapping

# Each abbreviation, with the SCP-ECG statements of PTB-XL and the SNOMED CT codes of the challenges' sets for it.
# Stores keep their headers' codes and are translated as they are read, so a code must keep its abbreviation.
_SOURCE_CODES = {
    "AAR": "233892002",
    "AB": "251173003",
    "abQRS": "ABQRS 164951009",
    "AED": "251187003",
    "AF": "AFIB 164889003 426749004 314208002",
    "AFAFL": "195080001",
    "AFL": "AFLT 164890007",
    "AH": "195126007",
    "AIVR": "61277005",
    "AJR": "426664006",
    "ALR": "251139008",
    "AP": "251268003",
    "ARH": "106068003",
    "ATach": "713422000",
    "AVB": "233917008",
    "AVD": "50799005",
    "AVJR": "29320008",
    "AVNRT": "251166008 233896004",
    "AVRT": "233897008",
    "BBB": "6374002",
    "BPAC": "251170000",
    "Brady": "426627000",
    "BRU": "418818005",
    "BTS": "74615001",
    "CCR": "251199005",
    "CD": "698247007",
    "CHB": "3AVB 27885002",
    "CHD": "53741008",
    "CIAHB": "204384007",
    "CR": "251198002",
    "CRBBB": "CRBBB 59118001 713427006",  # Chapman-Shaoxing has one code for right bundle branch block
    "DIB": "82226007",
    "ERe": "428417006",
    "FB": "13640000",
    "FQRS": "164942001",
    "HF": "84114007",
    "HTV": "251259000",
    "HVD": "368009",
    "IAVB": "1AVB 270492004",
    "ICA": "251200008",
    "IIAVB": "2AVB 195042002 54016002 28189009 426183003",
    "ILBBB": "251120003",
    "IR": "49260003",
    "IRBBB": "713426002",
    "ISTD": "704997005",
    "JE": "426995002",
    "JPC": "251164006",
    "JTach": "426648003",
    "LAA": "253352002",
    "LAD": "39732003",
    "LAE": "LAO/LAE 67741000119109",
    "LAH": "446813000",
    "LAnFB": "LAFB 445118002",
    "LBBB": "CLBBB 164909002 733534002",
    "LPFB": "445211001",
    "LPR": "LPR 164947007",
    "LQRSV": "LVOLT 251146004",
    "LQT": "LNGQT 111975006",
    "LVH": "LVH 164873001",
    "LVHV": "VCLVH 55827005",
    "LVS": "370365005",
    "MI": "AMI ALMI ASMI ILMI IMI IPLMI IPMI LMI PMI 164865005 57054005 54329005 164867002",
    "MIs": "ISC_ ISCAL ISCAN ISCAS ISCIL ISCIN ISCLA 164861001 413444003 413844008 425419005 425623009 426434006",
    "NSIVCB": "IVCD 698252002",
    "NSR": "SR 426783006",
    "NSSTTA": "428750005",
    "PAC": "PAC 284470004 63593006",
    "PAF": "282825002",
    "PPW": "251205003",
    "PR": "PACE 10370003",
    "PRWP": "365413008",
    "PSVT": "67198005",
    "PVT": "425856008",
    "PWC": "164912004",
    "QAb": "QWAVE 164917005",
    "RAAb": "253339007",
    "RAb": "164921003",
    "RAD": "47665007",
    "RAH": "RAO/RAE 446358003",
    "RAHV": "67751000119106",
    "RVH": "RVH 89792004",
    "SA": "SARRH 427393009",
    "SAAWR": "17366009",
    "SAB": "65778007",
    "SARR": "5609005",
    "SB": "SBRAD 426177001",
    "SND": "60423000",
    "SPRI": "49578007",
    "SQT": "77867006",
    "STach": "STACH 427084000",
    "STC": "NST_ 55930002",
    "STD": "STD_ 429622005",
    "STE": "STE_ 164931005",
    "STIAb": "164930006",
    "SVB": "251168009",
    "SVT": "SVTAC 426761007",
    "TAb": "LOWT NDT NT_ TAB_ 164934002",
    "TIA": "266257000",
    "TInv": "INVT 59931005",
    "TPW": "251223006",
    "UAb": "164937009",
    "VBig": "11157007",
    "VEB": "PVC 17338001 164884008 427172004",
    "VEsB": "75532003",
    "VEsR": "81898007",
    "VF": "164896001",
    "VFL": "111288001",
    "VH": "266249003",
    "VPEx": "195060002",
    "VPP": "251266004",
    "VPVC": "251182009",
    "VTach": "164895002",
    "VTrig": "251180001",
    "WAP": "195101003",
    "WPW": "WPW 74390002",
}
ABBREVIATIONS: Mapping[str, str] = {
    code: abbreviation for abbreviation, codes in _SOURCE_CODES.items() for code in codes.split()
}
_AXES = {"LAD": ["LAD"], "ALAD": ["LAD"], "RAD": ["RAD"], "ARAD": ["RAD"]}
_DX = re.compile(r"^dx *:(.*)$", re.IGNORECASE | re.MULTILINE)
# The first release of CinC 2020 wrote names in place of codes.
_EARLY_NAMES = {
    "AF": "164889003",
    "I-AVB": "270492004",
    "LBBB": "164909002",
    "NORMAL": "426783006",
    "PAC": "284470004",
    "PVC": "164884008",
    "RBBB": "59118001",
    "STD": "429622005",
    "STE": "164931005",
}
_VERHOEFF_STEP = (1, 5, 7, 6, 2, 8, 3, 0, 9, 4)


def abbreviated(codes: Iterable[str]) -> list[str]:
    """Sorted and without repeats. A code that has no abbreviation stays as it is."""
    return sorted({ABBREVIATIONS.get(code, code) for code in codes})


def label_of(diagnoses: Collection[str]) -> str:
    """AF goes before flutter. An ECG without any diagnosis was not read, and has no label."""
    return next((name for name in ("AF", "AFL") if name in diagnoses), "other" if diagnoses else "")


def scp_statements(cell: str) -> list[str]:
    """Of PTB-XL's ``{'NORM': 100.0, 'SR': 0.0}``. All count: a likelihood of 0 means that none was given."""
    return re.findall(r"""([A-Z\d][A-Z\d_/()]{1,7})['"] *:""", cell)


def ptbxl_diagnoses(statements: Iterable[str], heart_axis: str) -> list[str]:
    return abbreviated([*statements, *_AXES.get(heart_axis, [])])


def header_codes(comments: str) -> tuple[list[str], bool]:
    """The SNOMED CT codes in the ``Dx`` lines of a WFDB header, and whether those hold nothing else."""
    items = [_EARLY_NAMES.get(item.upper(), item) for item in _dx_items(comments)]
    codes = [item for item in items if (item.isdigit() and item in ABBREVIATIONS) or is_snomed(item)]
    return list(dict.fromkeys(codes)), len(codes) == len(items)


def _dx_items(comments: str) -> list[str]:
    """Names are parted only by commas and the like, so that "no AF" stays one item."""
    line = re.sub(r"(?<=\d)[\s+]+(?=\d)", ",", ",".join(_DX.findall(comments)))
    return [text for item in re.split("[,;|]", line) if (text := item.strip(" \t\"'"))]


def is_snomed(item: str) -> bool:
    """A concept's id ends in 00 or 10 and Verhoeff's check digit, as one in 500 other numbers does."""
    if not re.fullmatch(r"[1-9][0-9]{2,14}[01]0[0-9]", item):
        return False
    check = 0
    for place, digit in enumerate(map(int, reversed(item))):
        for _ in range(place % 8):
            digit = _VERHOEFF_STEP[digit]
        # The product in the dihedral group of order 10, whose elements from 5 up are reflections.
        check = (check + (digit if check < 5 else -digit)) % 5 + 5 * ((check < 5) != (digit < 5))
    return check == 0
