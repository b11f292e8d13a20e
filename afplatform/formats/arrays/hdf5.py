"""HDF5, and MATLAB 7.3, which is HDF5. Nothing outside the file is ever opened."""

import faulthandler
import io
import math
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import h5py
import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.arrays.variables import DEEPEST, Contents, Index, Variable, join
from afplatform.formats.files import File

_SLAB_BYTES = 128 * limits.MIB
_SMALL_BYTES = 256
_TEXT_CPU_S, _WAITING_S = 5.0, 120
_ELSEWHERE = "it refers to data in other files, which are never opened; name those files themselves"


class _Untried(Exception):
    """The walk has come to text of variable length."""


def open_hdf5(file: File) -> Contents:
    try:
        return _Walk(file, before_text=_stop).run()
    except _Untried:
        _try_apart(file)
        return _Walk(file, before_text=lambda: None).run()


def _stop() -> None:
    raise _Untried


def _try_apart(file: File) -> None:
    """On damaged text of variable length, the HDF5 library may crash or never return. So a child goes first."""
    if sys.platform != "linux":  # elsewhere a fork is unsafe or lacking
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of locks that other threads hold; see the alarm
        child = os.fork()
    if not child:
        try:
            faulthandler.disable()
            for number in (signal.SIGPROF, signal.SIGALRM):
                signal.signal(number, signal.SIG_DFL)
            signal.alarm(_WAITING_S)
            _Walk(file, before_text=_allow_time).run()
        finally:
            os._exit(0)
    if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) not in (0, -signal.SIGALRM):
        raise ValueError


def _allow_time() -> None:
    signal.setitimer(signal.ITIMER_PROF, _TEXT_CPU_S)
    signal.alarm(_WAITING_S)


class _Walk:
    """The file is opened anew for each read, so that it is never held open."""

    def __init__(self, file: File, before_text: Callable[[], None]) -> None:
        self._file, self._matlab, self._before_text = file, file.head(6) == b"MATLAB", before_text
        if file.member and file.size() > limits.DOCUMENT_BYTES:  # a packed member is slow to seek in
            raise FormatError("it is a large HDF5 file inside a zip; unpack it first")
        self._unpacked = file.read(limits.DOCUMENT_BYTES) if file.member else None
        self._seen: set[int] = set()
        self._slab: tuple[object, np.ndarray] = None, np.empty(0)
        self.contents = Contents("matlab" if self._matlab else "hdf5")

    @contextmanager
    def opened(self) -> Iterator[h5py.File]:
        stream = self._file.open() if self._unpacked is None else io.BytesIO(self._unpacked)
        with stream, h5py.File(stream, "r") as root:
            yield root

    def run(self) -> Contents:
        with self.opened() as root:
            self.visit(root, "", 0)
        return self.contents

    def visit(self, node: Any, path: str, depth: int) -> None:
        if depth > DEEPEST:
            raise FormatError(f"its groups are nested more than {DEEPEST} deep; save it with fewer")
        if isinstance(node, h5py.Dataset):
            self._visit_dataset(node, path, depth)
        elif isinstance(node, h5py.Group) and self._is_new(node):
            for name in node:
                link = node.get(name, getlink=True)
                if isinstance(link, h5py.ExternalLink):
                    self.contents.left_out = _ELSEWHERE
                # A soft link is a second name of something here, or else leads through an external one.
                elif isinstance(link, h5py.HardLink) and not (self._matlab and name.startswith("#")):
                    self.visit(node[name], join(path, name), depth + 1)
        for name in () if self._matlab else node.attrs:
            if join(path, name) not in self.contents.variables:
                self.contents.add(join(path, name), Variable.of(self._attribute(node, name)))

    def _attribute(self, node: Any, name: str) -> Any:
        if name not in node.attrs:
            return b""
        if node.attrs.get_id(name).dtype.hasobject:
            self._before_text()
        return node.attrs[name]

    def _is_new(self, node: Any) -> bool:
        """Links and references may run in a circle."""
        before = len(self._seen)
        self._seen.add(h5py.h5o.get_info(node.id).addr)
        return len(self._seen) > before

    def _visit_dataset(self, dataset: h5py.Dataset, path: str, depth: int) -> None:
        kind = self._attribute(dataset, "MATLAB_class") if self._matlab else b""
        if dataset.is_virtual or dataset.external:
            self.contents.left_out = _ELSEWHERE
        elif dataset.shape is None or (self._matlab and "MATLAB_empty" in dataset.attrs):
            return
        elif h5py.check_ref_dtype(dataset.dtype) or kind in (b"char", "char"):
            limits.check_bytes(dataset.nbytes, limits.DOCUMENT_BYTES)
            if dataset.dtype.kind == "u":
                self.contents.add(path, Variable.of(["".join(map(chr, row)) for row in dataset[()].T]))
            elif self._matlab and self._is_new(dataset):
                self._visit_elements(dataset, path, depth, is_field=not kind)
        elif dataset.dtype.hasobject:
            limits.check_bytes(dataset.nbytes, limits.DOCUMENT_BYTES)
            self._before_text()
            self.contents.add(path, Variable.of(dataset[()]))
        elif dataset.nbytes <= _SMALL_BYTES:
            self.contents.add(path, Variable.of(np.transpose(dataset[()]) if self._matlab else dataset[()]))
        else:
            self.contents.add(path, self._variable(dataset))

    def _visit_elements(self, references: h5py.Dataset, path: str, depth: int, is_field: bool) -> None:
        """A cell array, or one field of a struct array, under the names that older MATLAB files give."""
        parent, _, name = path.rpartition("/")
        variables, paths = self.contents.variables, []
        for number, reference in enumerate(references[()].ravel(), 1):
            paths.append(join(join(parent, number), name) if is_field else join(path, number))
            self.visit(references.file[reference], paths[-1] if references.size > 1 else path, depth + 1)
        if (
            not is_field
            and paths
            and all(own in variables and variables[own].dtype.kind == "U" for own in paths)
        ):
            self.contents.add(path, Variable.of(["".join(variables.pop(own).values()) for own in paths]))

    def _variable(self, dataset: h5py.Dataset) -> Variable:
        name, shape, dtype, chunks = dataset.name, dataset.shape, dataset.dtype, dataset.chunks
        step = -1 if self._matlab else 1  # MATLAB lists the axes in reverse

        def read(index: Index) -> np.ndarray:
            index = (*index, *[slice(None)] * (len(shape) - len(index)))[::step]
            axis = next((axis for axis, at in enumerate(index) if isinstance(at, int)), None)
            if axis is None or not chunks or chunks[axis] == 1:
                with self.opened() as root:
                    values = root[name][index]
            else:  # a chunk holds a bit of many records, so these are unpacked together and kept for the next
                record_bytes = math.prod(shape) // shape[axis] * dtype.itemsize
                height = max(min(chunks[axis], _SLAB_BYTES // record_bytes), 1)
                slab, row = divmod(cast(int, index[axis]), height)
                key, block = self._slab
                if key != (name, axis, slab):
                    span = (*[slice(None)] * axis, slice(slab * height, (slab + 1) * height))
                    with self.opened() as root:
                        block = root[name][span]
                    self._slab = (name, axis, slab), block
                values = block[(*index[:axis], row, *index[axis + 1 :])]
            return np.transpose(values) if self._matlab else values

        return Variable(shape[::step], dtype, read)
