"""The table of formats: how each is recognised from its first bytes, and what reads it."""

import re
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import NamedTuple

from afplatform.formats import limits
from afplatform.formats.delimited.layout import is_signal_table
from afplatform.formats.files import File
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

    def read(self, file: File, options: ReadOptions, piece_samples: int) -> Iterator[Recording]:
        module, function = self.reader.split(":")
        reader = getattr(import_module(f"afplatform.formats.{module}"), function)
        if self.in_pieces:
            yield from reader(file, options, piece_samples)
        else:
            yield reader(file.read(limits.DOCUMENT_BYTES)) if self.takes_bytes else reader(file, options)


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
    WFDB,
    DELIMITED,
)
# Where the content is not recognised, these readers can still say what is wrong with it.
BY_EXTENSION = {".hea": WFDB, ".csv": DELIMITED, ".tsv": DELIMITED}
BY_EXTENSION |= dict.fromkeys((".mwf", ".mfer"), MFER)


def identify(head: bytes) -> Format | None:
    return next((format for format in FORMATS if format.recognises(head)), None)
