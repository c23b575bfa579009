"""The container of MATLAB's -v6 and -v7, which MathWorks calls level 5.

`scipy.io.loadmat` trusts the types and sizes that a file declares, and can crash on false ones. So the file is read
here, one variable at a time.
"""

import math
import struct
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import InputError
from . import limits
from .fields import Entry

# Types of data elements.
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CODECS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
# Classes of arrays, and the flag of a complex one.
_CELL, _STRUCT, _CHAR, _SPARSE, _DOUBLE, _OBJECT = 1, 2, 4, 5, 6, 17
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
#: The flags, shape and name of an array lie within this many bytes of its start.
_HEAD_BYTES = 1024
#: The memory that one field of one structure takes while the file is read.
ENTRY_BYTES = 1024

#: For each array of structures, a function that gives the fields of each of them.
Structures = dict[str, Callable[[], list[list[Entry]]]]


def damaged() -> InputError:
    return InputError("the MATLAB file is damaged or cut short")


def unusable(name: str, kind: str) -> InputError:
    """The error for a variable of the class "cell", "sparse", "char" or any other."""
    causes = {
        "cell": f"is a cell array: join it into one array, as cat(3, {name}{{:}}) does",
        "sparse": f"is sparse: save full({name})",
        "char": "holds text, not numbers",
    }
    return InputError(f"{name} " + causes.get(kind, "is a structure, a table or another object: save a numeric array"))


def _label(data: memoryview) -> str:
    return bytes(data[:256]).partition(b"\0")[0].decode("latin-1")


class _Head(NamedTuple):
    kind: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str
    end: int  #: where the array says that it ends


class _Cursor:
    """A position among data elements, whose byte order is "<" or ">"."""

    def __init__(self, data: memoryview, order: str, budget: limits.Budget, at: int = 0) -> None:
        self.data, self.order, self.budget, self.at = data, order, budget, at

    def moved(self, at: int) -> "_Cursor":
        return _Cursor(self.data, self.order, self.budget, at)

    def tag(self) -> tuple[int, int]:
        if self.at + 8 > len(self.data):
            raise damaged()
        return struct.unpack_from(self.order + "II", self.data, self.at)

    def take(self, *types: int) -> tuple[int, memoryview]:
        """The type and the bytes of the next element."""
        (kind, size), start = self.tag(), self.at + 8
        if kind >> 16:  # up to four bytes, packed into the tag
            kind, size, start, self.at = kind & 0xFFFF, kind >> 16, start - 4, start
        else:
            self.at = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind not in types or start + size > min(len(self.data), self.at):
            raise damaged()
        return kind, self.data[start : start + size]

    def _integers(self) -> tuple[int, ...]:
        data = self.take(_INT32, _UINT32)[1]
        if len(data) % 4 or not 4 <= len(data) <= 128:
            raise damaged()
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def head(self) -> _Head:
        """Enter the next array."""
        kind, size = self.tag()
        self.at += 8
        end = self.at + size
        if kind != _MATRIX:
            raise damaged()
        if not size:  # an empty field of a structure
            return _Head(0, False, (0, 0), "", end)
        flags = self._integers()[0]
        shape = () if flags & 0xFF == _OBJECT else self._integers()
        return _Head(flags & 0xFF, bool(flags & _COMPLEX), shape, _label(self.take(*_CODECS)[1]), end)

    def _labels(self) -> list[str]:
        step, labels = self._integers()[0], self.take(_INT8)[1]
        self.budget.spend(ENTRY_BYTES * (len(labels) // max(step, 1)))
        return [_label(labels[at : at + step]) for at in range(0, len(labels), step)] if step else []

    def skip(self) -> None:
        """Pass an array by its parts. Octave overstates the size of short text, and so of all that contains it."""
        pending = 1
        while pending:
            head, pending = self.head(), pending - 1
            if head.kind in (_CELL, _STRUCT):
                pending += math.prod(head.shape) * (len(self._labels()) if head.kind == _STRUCT else 1)
            elif head.kind == _CHAR and self.at < head.end:
                self.take(*_CODECS)
            elif (end := head.end) < self.at or end > len(self.data):
                raise damaged()
            else:
                self.at = end

    def records(self) -> list[list[Entry]]:
        """The fields of each structure in the next array."""
        count, labels = math.prod(self.head().shape), self._labels()
        self.budget.spend(ENTRY_BYTES * count * len(labels))
        found: list[list[Entry]] = []
        for _ in range(count if labels else 0):
            found.append([])
            for name in labels:
                found[-1].append((name, partial(_value, name, partial(self.moved, self.at))))
                self.skip()
        return found

    def numbers(self, shape: tuple[int, ...]) -> np.ndarray:
        kind, data = self.take(*_NUMBERS)
        dtype, count = np.dtype(self.order + _NUMBERS[kind]), math.prod(shape)
        if len(data) != count * dtype.itemsize:
            raise damaged()
        self.budget.spend(8 * count - len(data))
        return np.frombuffer(data, dtype).reshape(shape, order="F")

    def text(self) -> str:
        kind, data = self.take(*_CODECS)
        order = ("-le" if self.order == "<" else "-be") * (_CODECS[kind] in ("utf-16", "utf-32"))
        return bytes(data).decode(_CODECS[kind] + order, "replace")


def _value(name: str, start: Callable[[], _Cursor]) -> Any:
    """The numbers, or the string, in an array."""
    cursor = start()
    head = cursor.head()
    if head.kind not in (0, _CHAR, *_NUMERIC):
        raise unusable(name, {_CELL: "cell", _SPARSE: "sparse"}.get(head.kind, ""))
    if not math.prod(head.shape):
        return "" if head.kind == _CHAR else np.empty(0)
    if head.kind == _CHAR:
        if math.prod(head.shape) != head.shape[-1]:
            raise unusable(name, "char")
        return cursor.text()
    array = cursor.numbers(head.shape)
    if head.is_complex:
        array = array.astype(complex)
        array.imag = cursor.numbers(head.shape)
    return array


def _inflated(file: _Cursor, packed: memoryview, *, whole: bool) -> _Cursor:
    """A compressed array: all of it, or at least its head."""
    try:
        head = zlib.decompressobj().decompress(packed[: 64 * _HEAD_BYTES], _HEAD_BYTES)
        cursor = _Cursor(memoryview(head), file.order, file.budget)
        if whole:
            size = 8 + cursor.tag()[1]
            file.budget.spend(size)
            stream = zlib.decompressobj()
            cursor.data = memoryview(stream.decompress(packed, size + 8))
            # Some writers leave out the end mark. The size must then vouch for the content, as the checksum cannot.
            if not stream.eof and len(cursor.data) != size:
                raise damaged()
    except zlib.error:
        raise damaged() from None
    return cursor


def _records(start: Callable[[], _Cursor]) -> list[list[Entry]]:
    return start().records()


def read(content: bytes, order: str) -> tuple[list[Entry], Structures]:
    file = _Cursor(memoryview(content), order, limits.Budget(), 128)
    variables: list[Entry] = []
    structures: Structures = {}
    while file.at < len(content):
        file.budget.spend(ENTRY_BYTES)
        start: Callable[[], _Cursor]
        if file.tag()[0] == _COMPRESSED:
            packed = file.take(_COMPRESSED)[1]
            head, start = _inflated(file, packed, whole=False).head(), partial(_inflated, file, packed, whole=True)
        else:
            head, start = file.moved(file.at).head(), partial(file.moved, file.at)
            file.skip()
        if head.name:
            variables.append((head.name, partial(_value, head.name, start)))
        if head.name and head.kind == _STRUCT:
            structures[head.name] = partial(_records, start)
    return variables, structures
