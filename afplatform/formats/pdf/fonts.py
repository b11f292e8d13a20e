"""The characters and widths of a font's codes."""

import io
import re
import unicodedata
from contextlib import suppress
from typing import Any

from fontTools import agl
from fontTools.ttLib import TTFont

_HEX = re.compile(rb"<([0-9a-fA-F\s]*)>")
_RANGE = re.compile(rb"<(\w{1,4})>\s*<(\w{1,4})>\s*(\[[^\[\]]*\]|<\w*>)")
_CODECS = {"RKSJ": "cp932", "GBK": "gbk", "GB-EUC": "gbk", "B5": "big5", "KSC": "cp949"}
_MAX_CODES = 70_000
# In most TrueType fonts the space is glyph 3, and the rest of ASCII follows it.
_ASCII_AFTER_GLYPH = 29


def entry(dictionary: Any, key: str, default: Any = None) -> Any:
    """A value of a PDF dictionary, with references followed."""
    if not isinstance(dictionary, dict) or key not in dictionary:
        return default
    value = dictionary[key]
    return default if value is None or type(value).__name__ == "NullObject" else value


class Font:
    """A damaged part of a font is skipped: its text is then unreadable, and the traces still count."""

    def __init__(self, font: Any) -> None:
        self._wide = entry(font, "/Subtype") == "/Type0"
        self._encoding = entry(font, "/Encoding", "")
        self._characters: dict[int, str] = {}
        self._widths: dict[int, float] = {}
        self._usual_width: float | None = 0.6 if "Courier" in str(entry(font, "/BaseFont")) else None
        for read in (self._read_encoding, self._read_unicode, self._read_widths):
            with suppress(Exception):
                read(font)

    def glyphs(self, data: bytes) -> list[tuple[str, float, bool]]:
        """For each glyph: its text, its width in ems, and whether word spacing applies to it."""
        if not self._wide:
            return [(*self._glyph(code), code == 32) for code in data]
        if codec := next((c for name, c in _CODECS.items() if name in str(self._encoding)), None):
            return [(c, 0.5 if c.isascii() else 1.0, c == " ") for c in data.decode(codec, "replace")]
        return [(*self._glyph(int.from_bytes(data[i : i + 2])), False) for i in range(0, len(data), 2)]

    def _glyph(self, code: int) -> tuple[str, float]:
        text = unicodedata.normalize("NFKC", self._characters.get(code) or self._unmapped(code))
        return text, self._widths.get(code, self._usual_width or _typical_width(text))

    def _unmapped(self, code: int) -> str:
        if not self._wide:
            codec = "mac_roman" if "MacRoman" in str(self._encoding) else "cp1252"
            return bytes([code]).decode(codec, "replace")
        if str(self._encoding).startswith("/Uni"):
            return code.to_bytes(2).decode("utf-16-be", "replace")
        return chr(code + _ASCII_AFTER_GLYPH) if not self._characters and 3 <= code <= 97 else "\ufffd"

    def _read_encoding(self, font: Any) -> None:
        code = 0
        for item in entry(self._encoding, "/Differences", []):
            if isinstance(item, str):
                self._characters[code] = agl.toUnicode(item[1:])
                code += 1
            else:
                code = int(item)
        if self._wide and "/ToUnicode" not in font and "Identity" in str(self._encoding):
            self._read_program(font["/DescendantFonts"][0].get_object())

    def _read_program(self, font: Any) -> None:
        program = TTFont(io.BytesIO(font["/FontDescriptor"]["/FontFile2"].get_data()), lazy=True)
        codes = sorted(program.getBestCmap().items(), reverse=True)
        glyphs = {program.getGlyphID(name): chr(code) for code, name in codes}
        mapping = entry(font, "/CIDToGIDMap", "/Identity")
        if mapping != "/Identity":
            table = mapping.get_data()[: 1 << 17]
            numbers = (int.from_bytes(table[i : i + 2]) for i in range(0, len(table), 2))
            glyphs = {code: glyphs[number] for code, number in enumerate(numbers) if number in glyphs}
        self._characters = glyphs

    def _read_unicode(self, font: Any) -> None:
        left = _MAX_CODES
        for section in font["/ToUnicode"].get_data()[: 1 << 21].split(b"beginbf")[1:]:
            body = section.partition(b"endbf")[0]
            if body.startswith(b"char"):
                items = _HEX.findall(body)
                self._characters |= {
                    int(a, 16): _utf16(b) for a, b in zip(items[::2], items[1::2], strict=False)
                }
                continue
            for low, high, target in _RANGE.findall(body):
                codes = range(int(low, 16), int(high, 16) + 1)[:left]
                left -= len(codes)
                texts = [_utf16(item) for item in _HEX.findall(target)]
                if target.startswith(b"<") and texts[0]:
                    texts = [texts[0][:-1] + chr(ord(texts[0][-1]) + i) for i in range(len(codes))]
                self._characters.update(zip(codes, texts, strict=False))

    def _read_widths(self, font: Any) -> None:
        if not self._wide:
            em = abs(float(entry(font, "/FontMatrix", [0.001])[0]))
            widths = enumerate(font["/Widths"], int(font["/FirstChar"]))
            self._widths = {code: float(width.get_object()) * em for code, width in widths}
            return
        descendant = font["/DescendantFonts"][0].get_object()
        self._usual_width = float(entry(descendant, "/DW", 1000)) / 1000
        items, left = (item.get_object() for item in descendant["/W"]), _MAX_CODES
        for first in items:
            then = next(items)
            run = then if isinstance(then, list) else [next(items)] * min(int(then) - int(first) + 1, left)
            self._widths |= {code: float(width) / 1000 for code, width in enumerate(run, int(first))}
            if (left := left - len(run)) <= 0:
                break


def _utf16(digits: bytes) -> str:
    data = bytes.fromhex(digits.decode())
    return data.decode("latin-1" if len(data) == 1 else "utf-16-be", "replace")


def _typical_width(text: str) -> float:
    """The standard fonts need not state their widths; these are near enough to tell words apart."""
    if text in " Iijlft.,:;/-()r":
        return 0.3
    return 0.85 if text in "mwMW" else 0.7 if text.isupper() else 0.54
