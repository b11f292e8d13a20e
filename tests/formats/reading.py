"""What the tests of every reader ask of a recording."""

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import ReadOptions, discover, read_source
from afplatform.formats.files import File
from afplatform.formats.reading import read_file


def read(path, **options):
    """Without the net that turns a reader's own bugs into FormatError."""
    (recording,) = read_file(File(str(path)), ReadOptions(**options))
    return recording


def millivolts(recording):
    return np.array([recording.millivolts(i, 0, recording.n_samples) for i in range(len(recording.leads))])


def assert_holds(recording, ecg, expected_mv=None):
    assert (recording.leads, recording.fs) == (ecg.leads, ecg.fs)
    expected_mv = ecg.millivolts if expected_mv is None else expected_mv
    np.testing.assert_allclose(millivolts(recording), expected_mv, rtol=0, atol=1e-9)


def edit(path, old, new):
    data = path.read_bytes()
    assert old in data
    path.write_bytes(data.replace(old, new))
    return path


def records(*paths):
    return [source.record for source in discover(paths).sources]


def reasons(*paths):
    """Why each record is refused, whether on finding it or on reading it."""
    found = discover(paths)
    causes = {rejection.record: rejection.reason for rejection in found.rejected}
    for source in found.sources:
        try:
            read_source(source)
        except FormatError as error:
            causes[source.record] = str(error)
    return causes
