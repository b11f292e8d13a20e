"""The table of formats: how each is recognised from its first bytes, and what reads it."""

import re
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, NamedTuple

from afplatform.formats import limits
from afplatform.formats.delimited.layout import is_signal_table
from afplatform.formats.files import File, Part
from afplatform.formats.options import ReadOptions
from afplatform.formats.wfdb.header import is_header
from afplatform.recording import Recording

HEAD_BYTES = 16384


class Format(NamedTuple):
    name: str
    recognises: Callable[[bytes], object]
    reader: str  # module:function under afplatform.formats, imported on first use
    takes_bytes: bool = False  # the reader takes the content alone, not (file, options)
    in_pieces: bool = False  # the reader also takes a number of samples, and yields pieces of about so many
    lister: str = ""  # gives the records of a file that may hold several, or none if it is one as a whole

    def read(self, file: File, options: ReadOptions, piece_samples: int) -> Iterator[Recording]:
        reader = _function(self.reader)
        if self.in_pieces:
            yield from reader(file, options, piece_samples)
        else:
            yield reader(file.read(limits.DOCUMENT_BYTES)) if self.takes_bytes else reader(file, options)

    def parts(self, file: File) -> list[Part]:
        return _function(self.lister)(file)


def _function(name: str) -> Any:
    module, function = name.split(":")
    return getattr(import_module(f"afplatform.formats.{module}"), function)


def _has_line(pattern: bytes) -> Callable[[bytes], object]:
    """A line of text that starts so, in any encoding, and whatever a spreadsheet has put before it."""
    line = re.compile(rb"(?:\A|[\r\n])[\xef\xbb\xbf\xfe\xff\"#\t ]{0,9}(?:%s)" % pattern, re.IGNORECASE)
    return lambda head: line.search(head[:4096].replace(b"\0", b""))


def _starts(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _xml(root: bytes) -> Callable[[bytes], object]:
    """Dropping the zero bytes makes UTF-16 look like UTF-8."""
    first_tag = re.compile(rb"[\xef\xbb\xbf\xfe\xff\s]*<")
    named = re.compile(rb"<(!DOCTYPE\s+|\w{1,32}:)?%s[\s>/\[]" % root, re.IGNORECASE)
    return lambda head: (
        first_tag.match(head[:256].replace(b"\0", b"")) and named.search(head.replace(b"\0", b""))
    )


# A DICOM file may lack its preamble; an SCP-ECG file may lack its name, but opens with section 0.
_DICOM = (
    rb".{128}DICM"
    rb"|[\x02\x08]\0[\0-\x20]\0(UL|OB|CS|UI|DA|[\0-\x40]\0\0\0.{0,64}[\x02\x08]\0.\0.{0,200}1\.2\.840)"
)
_SCP = rb".{16}SCPECG|.{8}\0\0..\0\0.{8}(\0\0..\0\0[\x06\x07]\0\0\0)?\x01\0..\0\0..\0\0[\x02\x03]\0"
# The oldest MATLAB files have no signature: a type, two sizes, a flag, and a name with its length.
_MATLAB = rb"MATLAB \d\.\d MAT-file|[\0\x01\x0a\x14\x1e\x28\x32\x33]\0{3}.{8}\0{4}[\x02-\x40]\0{3}[A-Za-z]\w{0,62}\0"
_WITHINGS = rb"(?=[^\r\n]{0,200}frequency)(?=[^\r\n]{0,200}signal)[^\r\n]{0,200}wearposition"
_ARRAY, _ARRAY_RECORDS = "arrays.reader:read_array", "arrays.reader:list_records"

NUMPY = Format("NumPy", _starts(rb"\x93NUMPY"), _ARRAY, lister=_ARRAY_RECORDS)
# MFER's preamble is optional; without it, a file opens with some short settings.
_MFER = (
    rb"@.MFR|(\x01\x01[\0\x01]|\x02\x03...|[\x04-\x06\x08\x0a](\x01.|\x02..|\x04....)"
    rb"|[\x0b\x0c](\x03\0|\x03\x01|\x04[\0\x01].|\x06[\0\x01]...)..){4}"
)

MFER = Format("MFER", _starts(_MFER), "mfer.reader:read_mfer")
WFDB = Format("WFDB", is_header, "wfdb.record:read_wfdb", in_pieces=True)
DELIMITED = Format("CSV", is_signal_table, "delimited.reader:read_delimited")
FORMATS = (
    Format("DICOM", _starts(_DICOM), "dicom:read_dicom"),
    Format("ISHNE", _starts(rb"ISHNE1\.0"), "ishne:read_ishne", in_pieces=True),
    Format(
        "EDF", _starts(rb"(0[ \0]{7}|\xffBIOSEMI).{160}[^\n]{84}[ \d\0]{4}"), "edf:read_edf", in_pieces=True
    ),
    Format("SCP-ECG", _starts(_SCP), "scp.rhythm:read_scp"),
    Format("HL7 aECG", _xml(b"AnnotatedECG"), "aecg:read_aecg"),
    Format("Philips Sierra XML", _xml(b"restingecgdata"), "sierra:read_sierra"),
    Format("GE MUSE XML", _xml(b"RestingECG"), "muse:read_muse"),
    Format("GE CardioSoft XML", _xml(b"CardiologyXML"), "cardiosoft:read_cardiosoft"),
    Format("Schiller SEMA XML", _xml(rb"([\w.]{1,80}\.)?SchillerEDI"), "schiller:read_schiller"),
    Format("AliveCor ATC", _starts(rb"ALIVE\0\0\0"), "atc:read_atc"),
    MFER,
    Format("PDF", _starts(rb".{0,1024}%PDF-"), "pdf:read_pdf", takes_bytes=True),
    Format("MATLAB", _starts(_MATLAB), _ARRAY, lister=_ARRAY_RECORDS),
    Format("HDF5", _starts(rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n"), _ARRAY, lister=_ARRAY_RECORDS),
    NUMPY,
    Format(
        "OpenSignals", _has_line(rb"OpenSignals\W+Text|EndOfHeader"), "delimited.opensignals:read_opensignals"
    ),
    Format(
        "LabChart",
        _has_line(rb"ChannelTitle="),
        "delimited.labchart:read_labchart",
        lister="delimited.labchart:list_blocks",
    ),
    Format("BIOPAC", _has_line(rb"[\d.,e-]{1,20}\W{0,3}\w{0,5}sec/sample"), "delimited.biopac:read_biopac"),
    Format(
        "GE MUSE text", _has_line(rb"(Rhythm|Median)\W+signal:\W*\d+\W+X"), "delimited.muse:read_muse_text"
    ),
    Format(
        "Withings",
        _has_line(_WITHINGS),
        "delimited.withings:read_withings",
        lister="delimited.withings:list_rows",
    ),
    WFDB,
    DELIMITED,
)
# Where the content is not recognised, these readers can still say what is wrong with it.
BY_EXTENSION = {".hea": WFDB, ".csv": DELIMITED, ".tsv": DELIMITED, ".txt": DELIMITED, ".npz": NUMPY}
BY_EXTENSION |= dict.fromkeys((".mwf", ".mfer"), MFER)


def identify(head: bytes) -> Format | None:
    return next((format for format in FORMATS if format.recognises(head)), None)


def of_several_records(head: bytes, extension: str) -> Format | None:
    """The file's format, if it is one that may hold several records."""
    if extension == ".npz":  # by its content, a zip like any other
        return NUMPY
    return next((format for format in FORMATS if format.lister and format.recognises(head)), None)
