"""NumPy's ``.npy`` and ``.npz``. Pickled objects are never loaded, since loading them runs code."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.lib import format as npy

from afplatform.formats import limits
from afplatform.formats.archives import open_archive
from afplatform.formats.arrays.variables import LOADED_BYTES, Contents, Index, Variable
from afplatform.formats.files import File, read_exactly

_PICKLED = "it holds pickled Python objects, which are never loaded; save plain arrays of numbers or text"


def open_npy(file: File) -> Contents:
    contents = Contents("numpy")
    _add(contents, "", file)
    return contents


def open_npz(file: File) -> Contents:
    contents = Contents("numpy")
    archive = open_archive(file.path, file.member)
    contents.left_out = next((reason for _, reason in archive.refused), "")
    for name in archive.members:
        if name.endswith(".npy"):
            _add(contents, name.removesuffix(".npy"), File(file.path, (*file.member, name)))
    return contents


def _add(contents: Contents, path: str, file: File) -> None:
    with file.open() as stream:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        )
        shape, fortran, dtype = read_header(stream)
        offset = stream.tell()
    if dtype.hasobject:
        contents.left_out = _PICKLED
        return
    size = math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or offset + size > file.size():
        raise ValueError

    @cache
    def loaded() -> np.ndarray:
        limits.check_bytes(size, LOADED_BYTES)
        with file.open() as stream:
            stream.seek(offset)
            return np.frombuffer(read_exactly(stream, size), dtype).reshape(
                shape, order="F" if fortran else "C"
            )

    def mapped() -> np.ndarray:
        return np.memmap(file.path, dtype, "r", offset, shape, "F" if fortran else "C")

    source: Callable[[], np.ndarray] = mapped if size and shape and not file.member else loaded

    def read(index: Index) -> np.ndarray:
        return np.array(source()[index])

    contents.add(path, Variable(shape, dtype, read))
