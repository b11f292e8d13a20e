"""The statements in the two tables were written and labelled by a model. A bar parts a statement's lines."""

from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from afplatform.formats.labels.diagnoses import scp_statements
from afplatform.formats.labels.statements import stated_rhythm


def examples(name):
    lines = Path(__file__).with_name(name).read_text(encoding="utf-8").splitlines()
    return [line.split("\t") for line in lines]


@pytest.mark.parametrize("spelled", [str, str.upper, str.lower])
def test_a_statement_gives_its_rhythm_in_any_case(spelled):
    pairs = examples("statements.tsv")
    assert [[stated_rhythm(spelled(text).split("|")), text] for _, text in pairs] == pairs


def test_held_out_statements_get_their_rhythm_or_none():
    pairs = [(stated_rhythm(text.split("|")), rhythm) for rhythm, text in examples("statements_held_out.tsv")]
    assert all(found in ("", rhythm) for found, rhythm in pairs)
    assert sum(found == rhythm for found, rhythm in pairs) >= 70


def test_ptbxl_reports_agree_with_their_codes(real_data):
    table = pd.read_csv(real_data / "exports" / "real" / "ptbxl_database.csv")
    table = table[table["patient_id"] % 2 == 1]  # the others guided the rules
    names = {"AFIB": "AF", "AFLT": "AFL", "PACE": "paced"} | dict.fromkeys(
        ["SR", "SBRAD", "STACH", "SARRH"], "sinus"
    )
    outcomes = Counter()
    for report, cell in zip(table["report"], table["scp_codes"], strict=True):
        coded = next((name for code, name in names.items() if code in scp_statements(cell)), "")
        found = stated_rhythm([report])
        outcomes["agree" if found == coded else "differ" if found else "empty"] += bool(coded)
    assert outcomes == {"agree": 238, "differ": 1, "empty": 5}
