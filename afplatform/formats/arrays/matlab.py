"""MATLAB files before version 7.3, which SciPy reads."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.io import loadmat

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.archives import EXPANDS_TOO_FAR, expansion_limit
from afplatform.formats.arrays.variables import DEEPEST, LOADED_BYTES, Contents, Variable, join
from afplatform.formats.files import File

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))
_CELL, _STRUCT, _CHAR, _FIRST_NUMERIC, _LAST_NUMERIC = 1, 2, 4, 6, 15
_COMPLEX = 0x800
_OBJECTS = "it holds MATLAB objects, such as tables, which cannot be read; save plain arrays or structs"


def open_matlab(file: File) -> Contents:
    data, contents = file.read(LOADED_BYTES), Contents("matlab")
    if data.startswith(b"MATLAB"):
        data = _checked(data, contents)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loaded = loadmat(io.BytesIO(data))
    for name, value in loaded.items():
        if not name.startswith("__") and isinstance(value, np.ndarray):
            _add(contents, name, value)
    return contents


def _add(contents: Contents, path: str, value: np.ndarray) -> None:
    """The elements of a cell or struct array are numbered from 1, as in MATLAB."""
    if value.dtype.kind not in "OV":
        contents.add(path, Variable.of(value))
        return
    items = value.ravel(order="F")
    if value.dtype.kind == "O" and all(getattr(item, "dtype", value.dtype).kind == "U" for item in items):
        contents.add(path, Variable.of(["".join(item.ravel()) for item in items]))
        return
    for number, item in enumerate(items, 1):
        own = join(path, number) if len(items) > 1 else path
        members = {join(own, name): item[name] for name in value.dtype.names or ()} or {own: item}
        for name, member in members.items():
            if isinstance(member, np.ndarray):
                _add(contents, name, member)


def _checked(data: bytes, contents: Contents) -> bytes:
    """The file with its variables expanded, and without objects.

    SciPy trusts each element's type and size, so that a damaged one would end the process.
    """
    order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    kept: list[bytes | memoryview] = [data[:_HEADER_BYTES]]
    room = min(expansion_limit(len(data)), LOADED_BYTES)
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            expanded = stream.decompress(body, room + 1)
            if (room := room - len(expanded)) < 0:
                limits.check_bytes(len(expanded), LOADED_BYTES)
                raise FormatError(EXPANDS_TOO_FAR.replace("unpack it first", "save it with -v6"))
            ((kind, body),) = _elements(memoryview(expanded), order)
        if kind != _MATRIX:
            raise ValueError
        kept += _matrix(body, order, 0, contents)
    return b"".join(kept)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes lie in the tag itself
            kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
        if start + size > min(at, len(data)):
            raise ValueError
        yield kind, data[start : start + size]


def _element(kind: int, pieces: Sequence[bytes | memoryview], order: str) -> list[bytes | memoryview]:
    size = sum(map(len, pieces))
    return [struct.pack(f"{order}II", kind, size), *pieces, bytes(-size % 8)]


def _matrix(body: memoryview, order: str, depth: int, contents: Contents) -> list[bytes | memoryview]:
    """An array's element once more. One of a kind that is not read becomes empty, or nothing at the top."""
    elements = list(_elements(body, order))
    (flags,) = struct.unpack_from(f"{order}I", elements[0][1]) if elements else (0,)
    kind = flags & 0xFF
    if not (kind in (_CELL, _STRUCT, _CHAR) or _FIRST_NUMERIC <= kind <= _LAST_NUMERIC) or flags & _COMPLEX:
        contents.left_out = _OBJECTS if elements else contents.left_out
        return _element(_MATRIX, [], order) if depth else []
    shape = np.frombuffer(elements[1][1], f"{order}i4").tolist()
    # Its flags, shape and name; then its values, or a struct's field names; then its members.
    n_plain, n_members = {_CELL: (3, math.prod(shape)), _STRUCT: (5, math.prod(shape))}.get(kind, (4, 0))
    if kind == _STRUCT:
        n_members *= len(elements[4][1]) // struct.unpack(f"{order}i", elements[3][1])[0]
    kinds = [own for own, _ in elements]
    sound = set(kinds[:n_plain]) <= _PLAIN_TYPES and len(kinds) == n_plain + n_members
    sized = len(shape) > 1 and min(shape) >= 0 and math.prod(shape) <= len(body) and len(elements[0][1]) == 8
    if not (sound and sized) or set(kinds[n_plain:]) - {_MATRIX} or depth > DEEPEST:
        raise ValueError
    pieces = [piece for own, data in elements[:n_plain] for piece in _element(own, [data], order)]
    pieces += [piece for _, data in elements[n_plain:] for piece in _matrix(data, order, depth + 1, contents)]
    return _element(_MATRIX, pieces, order)
