from itertools import combinations

import pytest

from afplatform.errors import UnusableRecordError
from afplatform.leads import LIMB_LEADS, choose_lead, derivation, standard_name, unique_names

SPELLINGS = {
    "II": ["Lead II", "ii", "MLII", "ECG II", "ecg-ii", "MDC_ECG_LEAD_II", "DII", "Lead II (Einthoven)", "Ⅱ"],
    "I": ["Ableitung I", "Dérivation I", "EKG-Ableitung I", "第I誘導", "ECG (I)"],
    "aVR": ["AVR", "Lead aVR"],
    "V3R": ["V3r"],
    "X": ["vx"],
    "MCL1": ["mcl1"],
    None: ["", "ECG", "ECG1", "Lead 2", "I-II", "V2-V1", "-aVR", "ECG -aVR", "RESP", "IV"],
}


@pytest.mark.parametrize(("name", "spellings"), SPELLINGS.items())
def test_spellings(name, spellings):
    assert [standard_name(text) for text in spellings] == [name] * len(spellings)


def test_names_are_unique_and_hold_no_free_text():
    assert unique_names(["ii", "bed 4", "MLII", "ECG"]) == ("II", "ECG", "II_2", "ECG_2")


@pytest.mark.parametrize("pair", list(combinations(LIMB_LEADS, 2)))
def test_any_two_limb_leads_give_the_others(pair):
    right, left, foot = 0.3, -1.1, 2.9
    values = [left - right, foot - right, foot - left]
    values += [right - (left + foot) / 2, left - (right + foot) / 2, foot - (right + left) / 2]
    leads = dict(zip(LIMB_LEADS, values, strict=True))
    for lead, value in leads.items():
        weights = derivation(lead, pair)
        assert sum(weight * leads[name] for name, weight in weights.items()) == pytest.approx(value)
    assert derivation("V1", pair) is None


def test_choosing_a_lead():
    assert choose_lead("avf", ("I", "II")) == "aVF"
    assert choose_lead("II", ("V5",)) == "V5"
    assert choose_lead("II", ("MCL1", "ECG")) == "MCL1"
    with pytest.raises(UnusableRecordError, match="V1, V5"):
        choose_lead("II", ("V1", "V5"))
