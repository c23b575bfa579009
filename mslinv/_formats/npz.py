"""NumPy's .npy, and .npz, which is a zip archive of them.

NumPy reads each header, but not the array: `numpy.load` would allocate whatever size the header declares.
"""

import io
import math
import struct
import zipfile
import zlib
from functools import partial
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .._core.errors import InputError
from . import tables
from .fields import Fields
from .limits import Budget
from .names import Vocabulary

_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, OverflowError, RuntimeError, ValueError)


def opened(content: bytes) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGE:
        raise InputError("not a .npz archive or a workbook, or one that is damaged or cut short") from None


def expanded(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """The content of a member, which is never more than the size that it declares."""
    # Only with these methods does zipfile stop expanding at the size that it is asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{member.filename!r:.60} is compressed by a method that NumPy and spreadsheets do not use")
    try:
        with archive.open(member) as file:
            return file.read(member.file_size)
    except _DAMAGE as error:
        raise InputError(f"{member.filename!r:.60} is damaged or cut short ({error})") from None


def _array(name: str, content: bytes, budget: Budget) -> np.ndarray:
    file = io.BytesIO(content)
    try:
        major = npy.read_magic(file)[0]
        shape, fortran, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    except Exception:  # the header is a Python literal, and a damaged one fails in the parser's many ways
        raise InputError(f"{name} is not a NumPy array, or is damaged") from None
    if dtype.hasobject:
        raise InputError(f"{name} is not a plain array of numbers; objects and pickles are never loaded")
    count, size = math.prod(shape), len(content) - file.tell()
    if count * dtype.itemsize != size or not dtype.itemsize or dtype.shape or min(shape, default=0) < 0 or shape[8:]:
        raise InputError(f"{name} is damaged: its shape {shape} does not match its {size} bytes")
    if major > 2 and dtype.names:  # version 3 differs from 2 only in having its names in UTF-8
        dtype.names = tuple(field.encode("latin-1").decode(errors="replace") for field in dtype.names)
    budget.spend(count * max((16 if dtype.kind == "c" else 8) - dtype.itemsize, 0))
    if not count:
        return np.empty(0)
    return np.frombuffer(content, dtype, count, file.tell()).reshape(shape, order="F" if fortran else "C")


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, budget: Budget) -> Any:
    """The array, or the string, in one member."""
    name = member.filename.removesuffix(".npy")
    budget.spend(member.file_size)
    array = _array(name, expanded(archive, member), budget)
    if array.dtype.kind not in "SU":
        return array
    if array.size != 1:
        raise InputError(f"{name} holds text, not numbers")
    codec = "latin-1" if array.dtype.kind == "S" else "utf-32-be" if array.dtype.str[0] == ">" else "utf-32-le"
    return array.tobytes().decode(codec, "replace").rstrip("\0")


def read(archive: zipfile.ZipFile, words: Vocabulary) -> Fields:
    budget = Budget()
    members = archive.infolist()
    entries = [(member.filename.removesuffix(".npy"), partial(_member, archive, member, budget)) for member in members]
    return Fields.of_variables(entries, words)


def read_array(content: bytes, words: Vocabulary, columns: Any) -> Fields:
    """A single array is a table without a header, unless it is structured: then its fields are variables."""
    budget = Budget()
    array = _array("the file", content, budget)
    if array.dtype.names and columns is None:
        budget.spend(sum(8 * array[name].size for name in array.dtype.names))
        return Fields.of_variables([(name, array[name].view) for name in array.dtype.names], words)
    if array.dtype.kind not in "iufc" or array.ndim not in (1, 2):
        raise InputError(
            f"a single array must be a table of numbers, not of shape {array.shape} and type {array.dtype!s:.40}: "
            "save the arrays by name, with numpy.savez"
        )
    rows = array.reshape(len(array), 1 if array.ndim == 1 else -1)
    numbers = (row.astype(complex if array.dtype.kind == "c" else float).tolist() for row in rows)
    tables.check_shape(*rows.shape)
    return tables.read(tables.from_cells(numbers), words, columns)


def write(fields: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **fields)
    return buffer.getvalue()
