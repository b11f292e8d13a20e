"""An MFER file is a list of tagged values. Each holds until it is given again, and waveforms use those in force."""

import re
from collections.abc import Iterator
from enum import IntEnum
from typing import Literal, NamedTuple

from afplatform.errors import FormatError
from afplatform.formats import limits

_MOST_VALUES = 4_000_000
_DEEPEST = 8
_LONGEST_SETTING = 4096
_PADDING = re.compile(rb"\0*")
_INDEFINITE = 0x80
_CODECS = {
    "utf-?16-?be": "utf-16-be",
    "utf-?16": "utf-16-le",
    "utf-?8|unicode": "utf-8",
    "8859": "latin-1",
    "2022|1468|0208": "iso2022_jp",
    "euc": "euc_jp",
}


class Tag(IntEnum):
    BYTE_ORDER = 0x01
    CHARACTER_SET = 0x03
    BLOCK_LENGTH = 0x04
    CHANNELS = 0x05
    SEQUENCES = 0x06
    POINTER = 0x07
    WAVEFORM_TYPE = 0x08
    LEAD = 0x09
    DATA_TYPE = 0x0A
    INTERVAL = 0x0B
    RESOLUTION = 0x0C
    OFFSET = 0x0D
    COMPRESSION = 0x0E
    NULL_VALUE = 0x12
    MAKER = 0x17
    WAVEFORM = 0x1E
    CHANNEL = 0x3F
    EVENT = 0x41
    MEASUREMENT = 0x42
    GROUP = 0x67
    END = 0x80
    PATIENT_ID = 0x82
    AGE = 0x83
    SEX = 0x84
    TIME = 0x85


_SETTINGS = frozenset(Tag)


class Value(NamedTuple):
    """The bytes of a tag, with the byte order and character set that were in force for it."""

    data: bytes = b""
    order: Literal["big", "little"] = "big"
    codec: str | None = None

    def number(self, start: int = 0, stop: int = 4, signed: bool = False) -> int:
        return int.from_bytes(self.data[start:stop], self.order, signed=signed)

    def quantity(self) -> tuple[int, float]:
        """The code of a unit, and an amount of it."""
        if not 3 <= len(self.data) <= 6:
            raise damaged("a rate or a scale cannot be read")
        return self.data[0], float(f"{self.number(2, 6)}e{self.number(1, 2, signed=True)}")

    def text(self, start: int = 0) -> str:
        """Japanese devices that announce no character set, or ASCII, write Shift JIS."""
        data = self.data[start:]
        # A file that announces UTF-16 may keep some values in ASCII, which then has no zero between letters.
        is_ascii = re.fullmatch(rb"[ -~]*\0*", data) and (self.codec or "").startswith("utf-16")
        for codec in (None if is_ascii else self.codec, "utf-8", "cp932"):
            try:
                if codec:
                    return data.decode(codec).strip("\0\ufeff ")
            except UnicodeDecodeError:
                continue
        return data.decode("latin-1").strip("\0 ")


Settings = dict[int, Value]


class Frame(NamedTuple):
    """One waveform: sequence after sequence, each with a block of samples from every channel."""

    data: memoryview
    order: Literal["big", "little"]
    common: Settings
    channels: list[Settings]


class Content(NamedTuple):
    frames: list[Frame]
    settings: Settings  # as the file leaves them
    notes: list[tuple[int, Value]]  # events and measurements, of which there may be many


def damaged(what: str) -> FormatError:
    return FormatError(f"it is a truncated or damaged MFER file ({what}); copy or export it again")


def read_content(data: bytes) -> Content:
    content = Content([], {}, [])
    common, own = content.settings, dict[int, Settings]()
    style, is_used, n_blocks = Value(), False, 0
    for tag, channel, body in _Parser(data).values(len(data)):
        value = style._replace(data=bytes(body[:_LONGEST_SETTING]))
        if tag == Tag.BYTE_ORDER:
            if value.number() > 1:
                raise damaged("its byte order is unknown")
            style = style._replace(order="little" if value.number() else "big")
        elif tag == Tag.CHARACTER_SET:
            name = value.data.replace(b"\0", b"").decode("latin-1").lower()
            style = style._replace(codec=next((c for k, c in _CODECS.items() if re.search(k, name)), None))
        elif tag == Tag.COMPRESSION and value.number(0, 2):
            raise FormatError("it is compressed MFER, which is not read; export it without compression")
        elif tag == Tag.WAVEFORM and len(body):
            content.frames.append(_frame(body, style, common, own))
            common.pop(Tag.POINTER, None)
            is_used, n_blocks = True, n_blocks + len(content.frames[-1].channels)
            if n_blocks > limits.MFER_BLOCKS:
                raise FormatError("it is made of too many short waveforms; export it in shorter parts")
        elif tag in (Tag.EVENT, Tag.MEASUREMENT):
            content.notes.extend([(tag, value)] * (channel is None and len(content.notes) < 10_000))
        elif tag == Tag.CHANNEL:
            own.pop(channel or 0, None)
        elif tag in _SETTINGS:
            if tag == Tag.CHANNELS and is_used:  # a new list of channels
                own.clear()
            target = common if channel is None else own.setdefault(channel, {})
            is_used = is_used and channel is None
            target[tag] = value
            if not value.data:  # back to the default
                del target[tag]
    return content


def _frame(body: memoryview, style: Value, common: Settings, own: dict[int, Settings]) -> Frame:
    count = common[Tag.CHANNELS].number() if Tag.CHANNELS in common else 1
    limits.check_channels(count)
    if not 0 < count <= len(body):
        raise damaged("its waveform does not fit its number of channels")
    # A lead that is named outside the channels is that of the first.
    unnamed = {tag: value for tag, value in common.items() if tag != Tag.LEAD}
    channels = [(unnamed if index else common) | own.get(index, {}) for index in range(count)]
    return Frame(body, style.order, dict(common), channels)


class _Parser:
    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._count = memoryview(data), 0, 0

    def values(
        self, end: int, channel: int | None = None, depth: int = 0, until_zeros: bool = False
    ) -> Iterator[tuple[int, int | None, memoryview]]:
        """Each tag with the channel that it is for and its content. Groups and channels are opened."""
        while self._at < end:
            self._count += 1
            if self._count > _MOST_VALUES or depth > _DEEPEST:
                raise damaged("it has too many tags")
            tag = self._take(1, end)[0]
            if tag == 0 and until_zeros:
                self._take(1, end)
                return
            if tag == 0:
                self._at = _PADDING.match(self._data, self._at, end).end()  # type: ignore[union-attr]
                continue
            if tag == Tag.END:
                self._at = end
                return
            target = self._channel(end) if tag == Tag.CHANNEL else channel
            length = self._length(end)
            if tag in (Tag.CHANNEL, Tag.GROUP) and length != 0:
                if length is not None and self._at + length > end:
                    raise damaged("a value is cut short")
                stop = end if length is None else self._at + length
                yield from self.values(stop, target, depth + 1, length is None)
            elif length is None:
                raise damaged("a value has no length")
            else:
                yield tag, target, self._take(length, end)
        if until_zeros:
            raise damaged("a channel's description has no end")

    def _take(self, size: int, end: int) -> memoryview:
        self._at += size
        if self._at > end:
            raise damaged("a value is cut short")
        return self._data[self._at - size : self._at]

    def _channel(self, end: int) -> int:
        """Seven bits to a byte; the eighth says that more follow."""
        first = self._take(1, end)[0]
        return first if first < 0x80 else (first & 0x7F) << 7 | self._take(1, end)[0]

    def _length(self, end: int) -> int | None:
        """Always with its high byte first, whatever the order of the values."""
        first = self._take(1, end)[0]
        if first == _INDEFINITE:
            return None
        return first if first < _INDEFINITE else int.from_bytes(self._take(first - _INDEFINITE, end))
