"""NumPy's .npz: a zip archive of .npy arrays.

The arrays are decoded here, since `numpy.load` evaluates a header and allocates whatever size it declares.
"""

import io
import math
import re
import struct
import zipfile
import zlib
from functools import partial
from typing import Any

import numpy as np

from .._core.errors import InputError
from .fields import Fields
from .limits import Budget

_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, OverflowError, RuntimeError, ValueError)
_HEADER = re.compile(
    r"\{\s*'descr':\s*'(?P<type>[<>|=]?[biufcSU][0-9]{1,4})',\s*'fortran_order':\s*(?P<fortran>True|False),"
    r"\s*'shape':\s*\((?P<shape>(?:[0-9]{1,18}L?(?:,\s*|(?=\)))){0,8})\),?\s*\}\s*"
)


def _array(name: str, content: bytes, budget: Budget) -> Any:
    """The array, or the string, in a .npy file."""
    if len(content) < 12 or content[:6] != b"\x93NUMPY" or content[6] not in (1, 2, 3):
        raise InputError(f"{name} is not a NumPy array")
    first = 10 if content[6] == 1 else 12
    start = first + int.from_bytes(content[8:first], "little")
    header = _HEADER.fullmatch(content[first : min(start, 2**16)].decode("latin-1"))
    if header is None:
        raise InputError(f"{name} is not a plain array of numbers; objects and pickles are never loaded")
    shape = tuple(int(length) for length in re.findall(r"[0-9]+", header["shape"]))
    try:
        dtype = np.dtype(header["type"])
    except TypeError:
        raise InputError(f"{name} has the unknown type {header['type']}") from None
    count = math.prod(shape)
    if count * dtype.itemsize != len(content) - start or not dtype.itemsize:
        raise InputError(f"{name} is damaged: its shape {shape} does not match its {len(content) - start} bytes")
    if dtype.kind in "SU":
        if count != 1:
            raise InputError(f"{name} holds text, not numbers")
        codec = "latin-1" if dtype.kind == "S" else "utf-32-be" if dtype.str[0] == ">" else "utf-32-le"
        return content[start:].decode(codec, "replace").rstrip("\0")
    budget.spend(count * max((16 if dtype.kind == "c" else 8) - dtype.itemsize, 0))
    if not count:
        return np.empty(0)
    return np.frombuffer(content, dtype, count, start).reshape(shape, order="F" if header["fortran"] == "True" else "C")


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, budget: Budget) -> Any:
    name = member.filename.removesuffix(".npy")
    # Only with these methods does zipfile stop expanding at the size that it is asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is compressed by a method that NumPy does not use: save it with numpy.savez")
    budget.spend(member.file_size)
    try:
        with archive.open(member) as file:
            content = file.read(member.file_size)
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged or cut short ({error})") from None
    return _array(name, content, budget)


def read(content: bytes) -> Fields:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGE:
        raise InputError("not a .npz archive, or one that is damaged or cut short") from None
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise InputError("this is a spreadsheet or an office document: save the table as CSV")
    budget = Budget()
    return Fields(
        (member.filename.removesuffix(".npy"), partial(_member, archive, member, budget))
        for member in archive.infolist()
    )


def write(fields: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **fields)
    return buffer.getvalue()
