"""The container of MATLAB's -v7.3, which is HDF5, through h5py. Arrays are stored with their axes reversed.

The HDF5 library can crash or hang on a damaged file, so it runs in a process of its own.
"""

import io
import math
import os
import pickle
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._core.errors import InputError
from . import extra, limits
from .fields import Entry
from .mat5 import ENTRY_BYTES, Structures, damaged, unusable

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
#: HDF5's numbers for its filters, in the order in which writers apply them.
_SHUFFLE, _DEFLATE, _CHECKSUM = 2, 1, 3
#: The time allowed, and one more second for each MiB: many times what a sound file takes.
_SECONDS = 60
#: The answer of the other process follows this mark. What comes before it was printed while Python started.
_ANSWER = b"\0mslinv answers\0"


@contextmanager
def _guarded() -> Iterator[None]:
    """h5py reports a faulty file by several of Python's own exceptions."""
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, AttributeError, zlib.error):
        raise damaged() from None


def _class(node: Any) -> str:
    """MATLAB's class of a dataset or a group; "" for the references that make up an array of structures."""
    if "MATLAB_class" not in node.attrs or node.attrs.get_id("MATLAB_class").dtype.kind != "S":
        return ""
    return "sparse" if "MATLAB_sparse" in node.attrs else bytes(node.attrs["MATLAB_class"]).decode("latin-1")


def _chunks(stored: Any) -> list[Any]:
    """Where the chunks of a dataset lie. h5py has the quicker `chunk_iter` only if its HDF5 is recent."""
    if not hasattr(stored, "chunk_iter"):
        return [stored.get_chunk_info(at) for at in range(stored.get_num_chunks())]
    found: list[Any] = []
    stored.chunk_iter(found.append)
    return found


class _Reader:
    def __init__(self, content: bytes, limit: int) -> None:
        self._h5py = extra.require("h5py", "a MATLAB v7.3 file")
        self._budget = limits.Budget(limit)
        self.file = self._h5py.File(io.BytesIO(content), "r")

    def members(self, group: Any) -> dict[str, Any]:
        """What a group holds itself. A link may lead to another file, and is not followed."""
        self._budget.spend(ENTRY_BYTES * len(group))
        links = {name: group.get(name, getlink=True) for name in group if not name.startswith("#")}
        return {name: group[name] for name, link in links.items() if isinstance(link, self._h5py.HardLink)}

    def _array(self, name: str, dataset: Any) -> np.ndarray:
        """The content of a dataset, once it is known to lie in this file and to expand to no more than it declares."""
        layout = dataset.id.get_create_plist()
        filters = [layout.get_filter(at)[0] for at in range(layout.get_nfilters())]
        usual = [code for code in (_SHUFFLE, _DEFLATE, _CHECKSUM) if code in filters]
        if dataset.is_virtual or dataset.external or filters != usual:
            raise InputError(f"{name} is stored in a way that MATLAB does not use")
        chunk = math.prod(dataset.chunks or (0,)) * dataset.dtype.itemsize
        self._budget.spend(
            max(math.prod(dataset.shape) * max(dataset.dtype.itemsize, 8 + 8 * bool(dataset.dtype.names)), chunk)
        )
        if _DEFLATE in filters:
            # HDF5 would expand a chunk to any size.
            for found in _chunks(dataset.id):
                skipped, packed = dataset.id.read_direct_chunk(found.chunk_offset)
                if (
                    not skipped >> filters.index(_DEFLATE) & 1
                    and len(zlib.decompressobj().decompress(packed, chunk + 1)) != chunk
                ):
                    raise damaged()
        return np.asarray(dataset[()]).T

    def value(self, name: str, node: Any) -> Any:
        """The numbers, or the string, in a variable."""
        with _guarded():
            node = self.file[node] if isinstance(node, self._h5py.Reference) else node
            kind = _class(node)
            if kind not in (*_NUMERIC, "char", "canonical empty"):
                raise unusable(name, kind)
            if "MATLAB_empty" in node.attrs:
                return "" if kind == "char" else np.empty(0)
            if node.dtype.kind not in "iufc" and node.dtype.names != ("real", "imag"):
                raise damaged()
            array = self._array(name, node)
            if kind == "char":
                if array.size != array.shape[-1]:
                    raise unusable(name, kind)
                return array.astype("<u2").tobytes().decode("utf-16-le", "replace")
            if not array.dtype.names:
                return array
            joined = array["real"].astype(complex)
            joined.imag = array["imag"]
            return joined

    def records(self, group: Any) -> list[list[Entry]]:
        """The fields of each structure. In an array of them, each field is an array of references."""
        with _guarded():
            members = self.members(group)
            if not members or any(map(_class, members.values())):
                return [[(name, partial(self.value, name, node)) for name, node in members.items()]]
            self._budget.spend(ENTRY_BYTES * sum(node.size for node in members.values()))
            if not all(self._h5py.check_ref_dtype(node.dtype) for node in members.values()):
                raise damaged()
            columns = [self._array(name, node).ravel("F") for name, node in members.items()]
            return [
                [(name, partial(self.value, name, node)) for name, node in zip(members, row, strict=True)]
                for row in zip(*columns, strict=True)
            ]


def _decoded(value: Callable[[], Any]) -> Any:
    """A value, or the error to raise if it is ever asked for."""
    try:
        return value()
    except InputError as error:
        return error


def _delivered(value: Any) -> Any:
    if isinstance(value, InputError):
        raise value
    return value


def _entries(values: Iterable[Entry]) -> list[Entry]:
    return [(name, partial(_delivered, _decoded(value))) for name, value in values]


def _contents(content: bytes, limit: int) -> tuple[list[Entry], Structures]:
    """All of a file. The smallest variables come first, so that a large one that is unrelated costs only itself."""
    with _guarded():
        reader = _Reader(content, limit)
        members = sorted(reader.members(reader.file).items(), key=lambda member: getattr(member[1], "size", 0))
        groups = {name: node for name, node in members if _class(node) == "struct" and hasattr(node, "keys")}

    def records(group: Any) -> list[list[Entry]]:
        return [_entries(record) for record in reader.records(group)]

    structures = dict(_entries((name, partial(records, group)) for name, group in groups.items()))
    return _entries((name, partial(reader.value, name, node)) for name, node in members), structures


def serve(limit: int) -> None:
    """The work of the other process."""
    with open(os.dup(1), "wb") as answer, np.errstate(all="ignore"):
        os.dup2(2, 1)  # whatever is printed from now on goes to standard error
        answer.write(_ANSWER)
        pickle.dump(_decoded(partial(_contents, sys.stdin.buffer.read(), limit)), answer)
    os._exit(0)  # HDF5 may also crash while it closes a damaged file


def read(content: bytes) -> tuple[list[Entry], Structures]:
    extra.require("h5py", "a MATLAB v7.3 file")
    program = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.serve({limits.BINARY_BYTES})"
    command, seconds = [sys.executable, "-c", program, *map(str, sys.path)], _SECONDS + len(content) / 2**20
    try:
        done = subprocess.run(command, input=content, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        raise InputError(f"the MATLAB file was not read within {seconds:.0f} s, and is probably damaged") from None
    answer = done.stdout.partition(_ANSWER)[2]
    if done.returncode or not answer:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or f"exit status {done.returncode}"
        raise InputError(f"the MATLAB file is probably damaged: the process that read it failed ({cause:.200})")
    found: tuple[list[Entry], Structures] = _delivered(pickle.loads(answer))  # of our own making, not the file's
    return found
