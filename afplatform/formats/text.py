"""Bytes to text, in one place for every reader of text files."""

import codecs
import re

from afplatform.errors import FormatError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FALLBACK = "cp1252"
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0e-\x19\x1b]")


def decode(data: bytes, encoding: str | None = None) -> str:
    """The text of a file, with ``\\n`` line ends and without a byte-order mark.

    A byte-order mark decides; then ``encoding``; then UTF-16 or UTF-32 told by their zero bytes; then UTF-8.
    Anything else is read as Windows-1252. That gets digits and ASCII letters right in every legacy code
    page, so a caller that keeps other letters must ask `is_guess` first.
    """
    chosen = _marked(data) or encoding or _unmarked(data)
    try:
        text = data.decode(chosen) if chosen else data.decode(_FALLBACK, errors="replace")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        remedy = "save it again as UTF-8" if _marked(data) else "give its encoding with --encoding"
        raise FormatError(f"line {line} is not valid {chosen} text; {remedy}") from None
    except (LookupError, ValueError):
        raise FormatError(
            f"--encoding {chosen} is not a text encoding; usual ones are utf-8, cp1252, cp1251 and gbk"
        ) from None
    # Appending exports leaves marks inside a file; DOS tools end one with Ctrl-Z or with zeros.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if _UNPRINTABLE.search(text):
        raise FormatError("it holds binary data, not text; export it again as text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_guess(data: bytes, encoding: str | None = None) -> bool:
    """Whether `decode` can only guess at the characters outside ASCII."""
    return not (_marked(data) or encoding or _unmarked(data))


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def _unmarked(data: bytes) -> str | None:
    head = data[:4096].rstrip(b"\0")
    zeros = [head[i::4].count(0) / max(len(head[i::4]), 1) for i in range(4)]
    if min(zeros[2:]) > 0.9 > zeros[0]:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 > zeros[3]:
        return "utf-32-be"
    # Separators, digits and line ends have a zero byte in UTF-16, whatever the script around them.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(head) / 20):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.isascii() or data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"
