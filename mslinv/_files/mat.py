"""MATLAB's .mat, level 5: what `save` writes with -v6 or -v7.

`scipy.io.loadmat` trusts the types and sizes that a file declares, and can crash on false ones. So the file is taken
apart here, and SciPy is handed one array at a time, rebuilt from parts that were checked.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import InputError
from . import names
from .fields import Entry, Fields
from .limits import Budget

# Types of data elements.
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_TEXT_TYPES = (1, 2, 4, 16, 17, 18)
# Classes of arrays, and the flag of a complex one.
_CELL, _STRUCT, _CHAR, _SPARSE, _DOUBLE, _OBJECT = 1, 2, 4, 5, 6, 17
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
#: The flags, shape and name of an array lie within this many bytes of its start.
_HEAD_BYTES = 1024
_LONGEST_TEXT = 1000
_RESAVE = "save it again with save('data.mat', ..., '-v7')"


class _Element(NamedTuple):
    type: int
    data: memoryview


class _Array(NamedTuple):
    """The head of an array, and the elements that follow it."""

    kind: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str
    rest: Iterator[_Element]


def _damaged() -> InputError:
    return InputError("the MATLAB file is damaged or cut short")


def _text(data: memoryview) -> str:
    return bytes(data[:256]).partition(b"\0")[0].decode("latin-1")


def _take(elements: Iterator[_Element], *types: int) -> _Element:
    element = next(elements, None)
    if element is None or element.type not in types:
        raise _damaged()
    return element


class _Reader:
    """The parts of one file, whose byte order is "<" or ">"."""

    def __init__(self, header: bytes, order: str) -> None:
        self._header = header
        self._order = order
        self._budget = Budget()

    def elements(self, data: memoryview) -> Iterator[_Element]:
        at = 0
        while at < len(data):
            if at + 8 > len(data):
                raise _damaged()
            kind, size = struct.unpack_from(self._order + "II", data, at)
            if kind >> 16:  # up to four bytes, packed into the tag
                kind, size, start, after = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, after = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(len(data), after):
                raise _damaged()
            yield _Element(kind, data[start : start + size])
            at = after

    def _body(self, element: _Element, *, whole: bool) -> memoryview:
        """The inside of an array: all of it, or at least its head."""
        if element.type == _MATRIX:
            return element.data
        if element.type != _COMPRESSED:
            raise _damaged()
        try:
            head = zlib.decompressobj().decompress(element.data[: 64 * _HEAD_BYTES], _HEAD_BYTES)
            kind, size = struct.unpack_from(self._order + "II", head)
            if kind != _MATRIX:
                raise _damaged()
            if not whole:
                return memoryview(head)[8:]
            self._budget.spend(size)
            stream = zlib.decompressobj()
            body = stream.decompress(element.data, size + 16)
        except (zlib.error, struct.error):
            raise _damaged() from None
        if not stream.eof or len(body) < size + 8:
            raise _damaged()
        return memoryview(body)[8 : size + 8]

    def array(self, element: _Element, *, whole: bool) -> _Array:
        body = self._body(element, whole=whole)
        parts = self.elements(body)
        if not body:  # an empty field of a structure
            return _Array(_DOUBLE, False, (0, 0), "", parts)
        flags = _take(parts, _UINT32).data
        if len(flags) != 8:
            raise _damaged()
        word = struct.unpack_from(self._order + "I", flags)[0]
        shape: tuple[int, ...] = ()
        if word & 0xFF != _OBJECT:
            lengths = _take(parts, _INT32, _UINT32).data
            if len(lengths) % 4 or not 4 <= len(lengths) <= 128:
                raise _damaged()
            shape = struct.unpack(f"{self._order}{len(lengths) // 4}I", lengths)
        return _Array(word & 0xFF, bool(word & _COMPLEX), shape, _text(_take(parts, *_TEXT_TYPES).data), parts)

    def _packed(self, kind: int, data: bytes | memoryview) -> bytes:
        return b"".join((struct.pack(self._order + "II", kind, len(data)), data, bytes(-len(data) % 8)))

    def value(self, name: str, element: _Element) -> Any:
        """The numbers, or the string, in an array."""
        from scipy.io import loadmat  # slow to import

        array = self.array(element, whole=True)
        if array.kind == _CELL:
            raise InputError(f"{name} is a cell array: join it into one array, as cat(3, {name}{{:}}) does")
        if array.kind == _SPARSE:
            raise InputError(f"{name} is sparse: save full({name})")
        if array.kind != _CHAR and array.kind not in _NUMERIC:
            raise InputError(f"{name} is a structure, a table or another object: save it as a numeric array")
        count = math.prod(array.shape)
        if not count:
            return "" if array.kind == _CHAR else np.empty(0)
        if array.kind == _CHAR:
            if count > _LONGEST_TEXT or count != array.shape[-1]:
                raise InputError(f"{name} holds text, not numbers")
            flags, parts = _CHAR, [_take(array.rest, *_TEXT_TYPES)]
            if not count <= len(parts[0].data) <= 4 * count:
                raise _damaged()
        else:
            flags = _DOUBLE | _COMPLEX * array.is_complex
            parts = [_take(array.rest, *_NUMBER_BYTES) for _ in range(1 + array.is_complex)]
            if any(len(part.data) != count * _NUMBER_BYTES[part.type] for part in parts):
                raise _damaged()
            counted = element.type == _COMPRESSED
            self._budget.spend(sum(8 * count - counted * len(part.data) for part in parts))
        body = (
            self._packed(_UINT32, struct.pack(self._order + "II", flags, 0)),
            self._packed(_INT32, struct.pack(f"{self._order}{len(array.shape)}I", *array.shape)),
            self._packed(_INT8, b"value"),
            *(self._packed(*part) for part in parts),
        )
        try:
            value = loadmat(io.BytesIO(self._header + self._packed(_MATRIX, b"".join(body))))["value"]
        except (TypeError, ValueError):  # text that does not decode to its declared length
            raise _damaged() from None
        return str(value.flat[0]) if array.kind == _CHAR else value

    def members(self, element: _Element) -> list[Entry]:
        """The fields of a 1 × 1 structure."""
        parts = self.array(element, whole=True).rest
        width, labels = _take(parts, _INT32).data, _take(parts, _INT8).data
        if len(width) != 4 or not (step := struct.unpack(self._order + "I", width)[0]):
            raise _damaged()
        found = (_text(labels[at : at + step]) for at in range(0, len(labels), step))
        return [(name, partial(self.value, name, _take(parts, _MATRIX))) for name in found]


def _has_content(entries: list[Entry]) -> bool:
    return any(names.variable(name) in ("eigenvalues", "Q") for name, _ in entries)


def read(content: bytes) -> Fields:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"this is a MATLAB v7.3 (HDF5) file, which cannot be read: {_RESAVE}")
    if content.startswith(b"# Created by Octave"):
        raise InputError(f"this is Octave's text format, which cannot be read: {_RESAVE}")
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(content[124:128])
    if order is None:
        raise InputError(f"not a MATLAB file of version 5 to 7, or one that is cut short: {_RESAVE}")
    reader = _Reader(b"MATLAB 5.0".ljust(116) + bytes(8) + content[124:128], order)
    entries: list[Entry] = []
    structures = {}
    for element in reader.elements(memoryview(content)[128:]):
        head = reader.array(element, whole=False)
        if head.name:
            entries.append((head.name, partial(reader.value, head.name, element)))
        if head.kind == _STRUCT and head.shape == (1, 1):
            structures[head.name] = element
    if not _has_content(entries):
        inside = {name: found for name, element in structures.items() if _has_content(found := reader.members(element))}
        if len(inside) > 1:
            raise InputError(f"the structures {', '.join(inside):.80} all hold data: save only one of them")
        for name, found in inside.items():
            entries = found + [entry for entry in entries if entry[0] != name]
    return Fields(entries, column_major=True)


def write(fields: dict[str, Any]) -> bytes:
    from scipy.io import savemat  # slow to import

    buffer = io.BytesIO()
    # MATLAB does not mix integers with doubles freely. Compression gives each variable a checksum.
    doubles = {name: value if isinstance(value, str) else np.asarray(value) for name, value in fields.items()}
    doubles |= {
        name: np.asarray(value, float) for name, value in doubles.items() if np.asarray(value).dtype.kind == "i"
    }
    savemat(buffer, doubles, oned_as="column", do_compression=True)
    return buffer.getvalue()
