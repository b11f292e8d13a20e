"""The rhythm annotations that come with a record's own files. Only an ingest reads them."""

from afplatform.errors import FormatError
from afplatform.formats.discovery import Source
from afplatform.formats.edf_annotations import edf_rhythms
from afplatform.formats.files import File, explained_io
from afplatform.formats.wfdb.annotations import wfdb_rhythms
from afplatform.recording import Recording
from afplatform.rhythms import Rhythm, within_record

ANNOTATED_INSIDE = ("edf", "bdf")
"""The formats that hold annotations in the file of their samples."""


def read_rhythms(source: Source, recording: Recording, n_samples: int = 0) -> tuple[list[Rhythm], list[str]]:
    """The stretches of a record that has been read, and warnings. Damaged annotations give none at all.

    ``n_samples`` is the whole record's length, if ``recording`` is only a piece of it.
    """
    file, duration_s = File(source.path, source.member), (n_samples or recording.n_samples) / recording.fs
    warnings: list[str] = []
    try:
        with explained_io():
            if source.annotation_file:
                found = wfdb_rhythms(file, source.annotation_file, recording.fs, duration_s, warnings)
            elif recording.format in ANNOTATED_INSIDE and not source.recording:
                found = edf_rhythms(file, duration_s, warnings)
            else:
                return [], []
    except FormatError as error:
        place = ".atr file" if source.annotation_file else "annotation channel"
        return [], [f"no rhythm was read from its {place}: {error}"]
    rhythms, disputed = within_record(found, duration_s)
    if disputed:
        warnings.append("its annotations give some time two rhythms, and that time is left without one")
    return rhythms, warnings
