"""Simulated files to follow the tutorials with."""

import numbers
from pathlib import Path

import pandas as pd

from afplatform.datasets.examples import KINDS, write_examples
from afplatform.errors import AfplatformError, UsageError
from afplatform.folder import Address


def example_files(
    folder: Address, kind: str = "single-lead", *, patients: int | None = None, seed: int = 1
) -> pd.DataFrame:
    """Write a folder of simulated ECG files to try things on, with a table of what they hold.

    Scores on them say nothing about real ECGs.

    Parameters
    ----------
    folder : str or path
        A new or empty folder.
    kind : {"single-lead", "12-lead", "holter"}, default "single-lead"
        "single-lead" is 10 s of lead II as WFDB, labelled ``normal``, ``af`` or ``other`` in ``labels.csv``.
        "12-lead" is 10 s as WFDB, labelled ``normal`` or ``af``, with a site and an outcome ``af_later`` that
        goes with higher age and a longer P wave. "holter" is two hours of II and V1 as EDF, with two episodes
        of AF that ``annotations.csv`` lists.
    patients : int, default None
        How many, with one record each. None is 60, 120 and 1 for the three kinds.
    seed : int, default 1
        0 or more. Another seed gives other patients, under other names.

    Returns
    -------
    pandas.DataFrame
        The table that was written.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.example_files("exports", patients=3)["label"].tolist()
    ['normal', 'af', 'other']
    """
    if kind not in KINDS:
        raise UsageError(f"there are no example files of the kind {kind!r}: choose from {', '.join(KINDS)}")
    patients = KINDS[kind].patients if patients is None else patients
    for name, value, least in (("patients", patients, 1), ("seed", seed, 0)):
        if not isinstance(value, numbers.Integral) or value < least:
            raise UsageError(f"{name} must be a whole number, {least} or more, not {value!r}")
    if "://" in str(folder):
        raise UsageError(f"example files are written to a disk: give a folder in place of {folder}")
    path = Path(folder).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise AfplatformError(
                f"{folder} is not empty: give the simulated files a new folder of their own"
            )
        return write_examples(path, KINDS[kind], patients, seed)
    except OSError as error:
        raise AfplatformError(f"cannot write to {folder}: {error.strerror}") from error
