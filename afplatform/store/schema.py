"""Every variable of the store, with its dimension, type and meaning.

A variable can be added without a new format: in older parts it reads as missing.
"""

from functools import partial

from afplatform import rhythms
from afplatform.store.groups import Variable

FORMAT = "afplatform-store"
FORMAT_VERSION = 2
"""A store has format 1 until it is first rewritten or takes pseudonyms for its records."""

FILE_CODES, FILE_RHYTHM = "file_codes", "file_rhythm"
"""Users see these as covariates, which a label table can correct."""
NO_RHYTHM = "unknown"

_required = partial(Variable, required=True)

RECORD_VARIABLES = {
    "record": _required("record", "string", "id: the path under the ingested folder, without extension"),
    "revision": _required("record", "int32", "of several copies of an id, the highest revision counts"),
    "content_hash": _required("record", "string", "equal for records with the same samples and rate"),
    "offset": _required("record", "int64", "index in counts of the first sample; leads follow one another"),
    "n_samples": _required("record", "int64", "samples in each lead"),
    "fs": _required("record", "float64", "sampling rate", "Hz"),
    "leads": _required("record", "string", "names of the recorded leads, separated by spaces"),
    "first_channel": _required("record", "int64", "index in gain and baseline of the first lead"),
    "patient": Variable("record", "string", "keyed pseudonym of the file's patient id, or empty"),
    "age": Variable("record", "float64", "age in years at acquisition, or NaN"),
    "sex": Variable("record", "string", "female, male or empty"),
    "time": Variable("record", "string", "acquisition time by the device's clock, ISO 8601, or empty"),
    "device": Variable("record", "string", "maker and model, or empty"),
    "format": Variable("record", "string", "file format of the source"),
    "warning": Variable("record", "string", "what the reader warned of, or empty"),
    rhythms.COLUMN: Variable(
        "record", "string", "onset and offset in s and rhythm of each stretch, or empty"
    ),
    FILE_CODES: Variable("record", "string", "SNOMED CT codes in the file's header, separated by ;"),
    FILE_RHYTHM: Variable(
        "record",
        "string",
        f"machine-made: the device's rhythm, {NO_RHYTHM}, or empty if it was not asked for",
    ),
    "source_stamp": Variable("record", "string", "lets a repeated ingest skip an unchanged source"),
}

OF_RECORDING = ["rate", "leads", "duration", "device", "format", "warning"]
"""The columns of ``afplatform.records`` that no label table can change."""

CHANNEL_VARIABLES = {
    "gain": Variable("channel", "float64", "mV = (counts - baseline) / gain", "1/mV"),
    "baseline": Variable("channel", "float64", "the count that stands for 0 mV"),
}

REJECTION_VARIABLES = {
    "location": _required("row", "string", "the file that was rejected"),
    "record": _required("row", "string", "the id that it would have had"),
    "reason": _required("row", "string", "the cause; empty once the file has been accepted"),
    "time": Variable("row", "string", "when this was found, ISO 8601"),
}

REPLACED_VARIABLES = {
    "record": _required("row", "string", "an id whose earlier samples were dropped by compact"),
    "content_hash": _required("row", "string", "of those samples"),
    "patient": _required("row", "string", "the pseudonym in their file, or empty"),
}

FORGOTTEN_VARIABLES = {"key": _required("row", "string", "keyed digest of something that must not come back")}

SECTIONS = ("parts", "labels", "rejections", "replaced", "forgotten")
"""The folders that hold groups. The last two come with format 2."""


def counts_variable(dtype: str) -> Variable:
    description = "samples of all records end to end; the type's lowest value marks a missing sample"
    return Variable("sample", dtype, description, delta_coded=True)
