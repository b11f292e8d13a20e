"""Where each database lies on PhysioNet, which of its files are wanted, and how it is labelled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from afplatform.datasets import aftdb, holters, resting
from afplatform.formats.labels.reader import read_labels

PHYSIONET_CREDIT = "PhysioNet: Goldberger et al., Circulation 101(23):e215-e220, 2000"
_ABOUT_HOLTERS = (
    "Train on the rhythm annotations, in which N is any rhythm without a code of its own. "
    "Only a record that is AF, AFL or other throughout has a label."
)
# The later numbers are from Ningbo, which codes no record as AF. The header of JS01052 is malformed.
_SHAOXING = r"(?!JS01052)JS(0\d{4}|10[0-5]\d\d|106[0-3]\d|1064[0-6])"


@dataclass(frozen=True)
class Database:
    """``files`` is a pattern of paths below ``path``. If ``archive`` is listed, the records come from it.

    ``annotation_table`` is given the folder and the label table.
    """

    path: str
    files: str
    label_table: Callable[[Path, Sequence[str]], pd.DataFrame]
    credit: str
    about_labels: str
    pipeline: str | None
    archive: str | None = None
    extras: tuple[str, ...] = ()
    annotation_table: Callable[[Path, pd.DataFrame], pd.DataFrame] | None = None


def _cinc2017_labels(folder: Path, records: Sequence[str]) -> pd.DataFrame:
    rows = read_labels(folder / "REFERENCE-v3.csv").rows
    rows = rows.assign(record=rows["record"].str.rpartition("/")[2])
    return rows.loc[rows["record"].isin(records), ["record", "label"]]


def _mitdb_labels(folder: Path, records: Sequence[str]) -> pd.DataFrame:
    import wfdb

    rows = []
    for record in records:
        rhythms = {note.rstrip("\0") for note in wfdb.rdann(str(folder / record), "atr").aux_note}
        patient = "201" if record == "202" else record
        rows.append((record, "af" if "(AFIB" in rhythms else "no-af", f"mitdb-{patient}"))
    return pd.DataFrame(rows, columns=["record", "label", "patient"])


DATABASES = {
    "cinc2017": Database(
        path="challenge-2017/1.0.0",
        files=r"(training/A\d\d|training2017)/A\d{5}\.(hea|mat)",
        archive="training2017.zip",
        extras=("REFERENCE-v3.csv",),
        label_table=_cinc2017_labels,
        credit="PhysioNet/CinC Challenge 2017: Clifford et al., Computing in Cardiology 44, 2017",
        about_labels="N is normal, A is AF, O is another rhythm and ~ is noisy. No patient ids are published.",
        pipeline="af-detection",
    ),
    "aftdb": Database(
        path="aftdb/1.0.0",
        files=r"(learning-set/[nst]|test-set-a/a|test-set-b/b)\d\d\.(hea|dat|qrs)",
        label_table=aftdb.label_table,
        credit="AF Termination Challenge Database: Moody, Computers in Cardiology 31:101-104, 2004",
        about_labels="The labels are a proxy for the clinical subtype: persistent AF went on for an hour or "
        "more, paroxysmal AF ended within a minute. Patients are model-inferred, from gains and beat shape.",
        pipeline="af-subtype",
    ),
    "mitdb": Database(
        path="mitdb/1.0.0",
        files=r"\d{3}\.(hea|dat|atr)",
        label_table=_mitdb_labels,
        credit="MIT-BIH Arrhythmia Database: Moody and Mark, IEEE EMB Magazine 20(3), 2001",
        about_labels="A record is af if its rhythm annotations mark atrial fibrillation anywhere in it.",
        pipeline=None,
    ),
    "ptbxl": Database(
        path="ptb-xl/1.0.3",
        files=r"records500/\d{5}/\d{5}_hr\.(hea|dat)",
        extras=(resting.PTBXL_TABLE,),
        label_table=resting.ptbxl_labels,
        annotation_table=resting.annotation_table,
        credit="PTB-XL: Wagner et al., Scientific Data 7:154, 2020",
        about_labels="The labels are AF, AFL (flutter) and other. The authors' fold 10 is the test set. Age 90 "
        "stands for over 89. Dates are shifted for each patient, so they order only that patient's records.",
        pipeline="af-any-lead",
    ),
    "chapman": Database(
        path="ecg-arrhythmia/1.0.0",
        files=rf"WFDBRecords/\d\d/\d{{3}}/{_SHAOXING}\.(hea|mat)",
        label_table=resting.chapman_labels,
        annotation_table=resting.annotation_table,
        credit="Chapman-Shaoxing: Zheng et al., Scientific Data 7:48, 2020",
        about_labels="The labels are AF, AFL (flutter) and other. Left out are JS01052, whose header is "
        "malformed, and the records from Ningbo, which codes none of them as AF.",
        pipeline="af-any-lead",
    ),
    "cpsc2021": Database(
        path="cpsc2021/1.0.0",
        files=r"Training_set_II?/data_\d+_\d+\.(hea|dat|atr)",
        label_table=holters.cpsc2021_labels,
        annotation_table=partial(holters.annotation_table, holters.cpsc2021_rhythms),
        credit="The 4th China Physiological Signal Challenge 2021: Wang et al., PhysioNet, 2021",
        about_labels=_ABOUT_HOLTERS,
        pipeline=None,
    ),
    "afdb": Database(
        path="afdb/1.0.0",
        files=r"(?!00735|03665)\d{5}\.(hea|dat|atr)|notes\.txt",
        label_table=holters.afdb_labels,
        annotation_table=partial(holters.annotation_table, holters.afdb_rhythms),
        credit="MIT-BIH Atrial Fibrillation Database: Moody and Mark, Computers in Cardiology 10:227-230, 1983",
        about_labels=f"{_ABOUT_HOLTERS} Left out are 00735 and 03665, which have no signals.",
        pipeline=None,
    ),
}
