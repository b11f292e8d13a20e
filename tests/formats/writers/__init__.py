"""Write a simulated ECG in each format, with an identity planted wherever the format has room for one.

``WRITERS[name](folder / "stem", ecg, identity)`` adds the extension and returns the file to read.
"""

from tests.formats.writers.binary import write_dicom, write_edf, write_ishne, write_wfdb
from tests.formats.writers.scp import write_scp
from tests.formats.writers.simulated import Ecg, Identity, simulated_ecg
from tests.formats.writers.text import write_aecg, write_apple_watch, write_csv, write_muse, write_sierra
from tests.formats.writers.vendors import write_cardiosoft, write_mfer, write_schiller

WRITERS = {
    "wfdb": write_wfdb,
    "muse": write_muse,
    "sierra": write_sierra,
    "cardiosoft": write_cardiosoft,
    "schiller": write_schiller,
    "mfer": write_mfer,
    "aecg": write_aecg,
    "dicom": write_dicom,
    "scp": write_scp,
    "edf": write_edf,
    "ishne": write_ishne,
    "csv": write_csv,
    "apple_watch": write_apple_watch,
}

__all__ = ["WRITERS", "Ecg", "Identity", "simulated_ecg"]
