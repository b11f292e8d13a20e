"""Labels of the resting 12-lead databases, PTB-XL and Chapman-Shaoxing."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from afplatform.datasets.headers import duration_s, read_header
from afplatform.errors import FormatError
from afplatform.formats.labels.diagnoses import (
    abbreviated,
    header_codes,
    label_of,
    ptbxl_diagnoses,
    scp_statements,
)
from afplatform.formats.labels.published import PTBXL_OLDEST, PTBXL_PATIENT, PTBXL_SEXES, PTBXL_TEST_FOLD
from afplatform.messages import first_few

PTBXL_TABLE = "ptbxl_database.csv"
_PTBXL_COLUMNS = (
    *("filename_hr", "patient_id", "age", "sex"),
    *("recording_date", "scp_codes", "heart_axis", "strat_fold"),
)
_RHYTHMS = {"AF": "AFIB", "AFL": "AFL", "other": "other"}  # not N, which would claim sinus rhythm


def ptbxl_labels(folder: Path, records: Sequence[str]) -> pd.DataFrame:
    """A row for each record, from the database's own table."""
    table = _ptbxl_table(folder / PTBXL_TABLE, records)
    statements = table["scp_codes"].fillna("").map(scp_statements)
    return pd.DataFrame(
        {
            "record": table.index,
            "label": statements.map(abbreviated).map(label_of),
            "patient": table["patient_id"].map((PTBXL_PATIENT + "{:.0f}").format, na_action="ignore"),
            "age": table["age"].clip(upper=PTBXL_OLDEST),
            "sex": table["sex"].map(PTBXL_SEXES),
            "time": table["recording_date"],
            "site": "ptbxl",
            "diagnoses": list(map(";".join, map(ptbxl_diagnoses, statements, table["heart_axis"]))),
            "scp_codes": statements.str.join(";"),
            "split": table["strat_fold"].map(lambda fold: "test" if fold == PTBXL_TEST_FOLD else "train"),
            "fold": table["strat_fold"],
        }
    ).reset_index(drop=True)


def _ptbxl_table(path: Path, records: Sequence[str]) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, usecols=list(_PTBXL_COLUMNS), encoding_errors="replace")
    except ValueError as error:
        raise FormatError(f"{path} is not PTB-XL's table ({error}): check --base-url") from error
    table.index = pd.Index([name.rpartition("/")[2] for name in table["filename_hr"]])
    if missing := sorted(set(records) - set(table.index)):
        raise FormatError(f"{path} has no row for {first_few(missing)}: check --base-url")
    return table.loc[list(records)]


def chapman_labels(folder: Path, records: Sequence[str]) -> pd.DataFrame:
    """A row for each record, from the comments in its header."""
    rows = []
    for record in records:
        header = read_header(folder, record)
        codes, _ = header_codes(header.comments)
        diagnoses, person = abbreviated(codes), header.demographics()
        rows.append(
            {
                "record": record,
                "label": label_of(diagnoses),
                "patient": f"chapman-{record}",
                "age": person.get("age_years"),
                "sex": person.get("sex"),
                "site": "chapman",
                "diagnoses": ";".join(diagnoses),
                "snomed_codes": ";".join(codes),
            }
        )
    return pd.DataFrame(rows)


def annotation_table(folder: Path, labels: pd.DataFrame) -> pd.DataFrame:
    """Each label as a rhythm that lasts for the whole record, so that one study can take these and Holters."""
    rows = [
        (record, 0.0, duration_s(read_header(folder, record)), _RHYTHMS[label])
        for record, label in zip(labels["record"], labels["label"], strict=True)
        if label
    ]
    return pd.DataFrame(rows, columns=["record", "onset_s", "offset_s", "rhythm"])
