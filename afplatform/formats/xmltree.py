"""XML as a tree of lower-case names without prefixes, parsed with no entities and within limits."""

import base64
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.channels import BLOCK_SAMPLES, as_counts
from afplatform.formats.files import File
from afplatform.formats.text import decode
from afplatform.formats.units import number

# Carts copy control characters from typed notes into their XML, which forbids them.
_CONTROLS = bytes(code for code in range(1, 32) if code not in b"\t\n\r")


class _Builder:
    def __init__(self) -> None:
        self.tree = TreeBuilder()
        self._count = self._depth = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._count += 1 + len(attributes)
        self._depth += 1
        if self._count > limits.XML_NODES or self._depth > limits.XML_DEPTH:
            raise FormatError(
                f"its XML is past the limits of {limits.XML_NODES:,} elements and attributes "
                f"and {limits.XML_DEPTH} levels; export one ECG per file"
            )
        self.tree.start(_local(name), {_local(key): value for key, value in attributes.items()})

    def end(self, name: str) -> None:
        self._depth -= 1
        self.tree.end(_local(name))


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()


def _refuse_entity(*_: object) -> None:
    raise FormatError("it declares XML entities, which are never expanded; export it without them")


def parse_xml(file: File) -> Element:
    """The bytes decide the encoding, since a file that was saved again keeps its old declaration."""
    data = file.read(limits.DOCUMENT_BYTES)
    wide = b"\0" in data[:64]
    text = decode(data[: len(data) // 2 * 2] if wide else data.translate(None, _CONTROLS))
    builder = _Builder()
    parser = expat.ParserCreate()
    parser.buffer_text = parser.specified_attributes = True
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.tree.data
    parser.EntityDeclHandler = _refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise FormatError(
            f"its XML is truncated or damaged at line {error.lineno} ({expat.ErrorString(error.code)}); "
            "copy or export it again"
        ) from None
    return builder.tree.close()


def text_at(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def attribute_at(element: Element, path: str, name: str) -> str:
    """The attribute of the first element at ``path`` that has it."""
    found = element.find(f"{path}[@{name}]")
    return "" if found is None else found.attrib[name].strip()


def base64_bytes(text: str) -> bytes:
    try:
        return base64.b64decode("".join(text.split()), validate=True)
    except ValueError:
        raise FormatError("its samples are not valid Base64; copy or export it again") from None


def listed_numbers(text: str) -> np.ndarray:
    """Numbers separated by white space."""
    blocks, start = [np.empty(0)], 0
    while start < len(text):
        stop = start + BLOCK_SAMPLES
        while stop < len(text) and not text[stop].isspace():
            stop += 1
        try:
            blocks.append(np.fromiter(map(float, text[start:stop].split()), float))
        except ValueError:
            raise FormatError("its samples are not a list of numbers; copy or export it again") from None
        start = stop
    return np.concatenate(blocks)


def listed_counts(text: str, announced: str) -> np.ndarray:
    """Whole numbers separated by commas, no fewer than ``announced``. -32768 marks a missing sample."""
    values = listed_numbers(text.replace(",", " "))
    if len(values) < (number(announced, "sample count") or 0):
        raise FormatError("a lead holds fewer samples than it announces; copy or export it again")
    if (values != np.rint(values)).any():
        raise FormatError("its samples are not whole numbers, as this format requires; export it again")
    return as_counts(values, values == -32768)
