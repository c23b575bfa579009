"""MATLAB's .mat: the choice between its two containers, and the search for the data among its variables."""

import io
from typing import Any

import numpy as np

from .._core.errors import InputError
from . import mat5, mat73
from .fields import Entry, Fields, of_records
from .names import SPECTRA, Vocabulary

_RESAVE = "save it again with save('data.mat', ..., '-v7')"
#: The version and the byte order, which end the header.
_ORDERS, _HDF5 = {b"\0\1IM": "<", b"\1\0MI": ">"}, b"\0\2IM"


def is_mat(head: bytes) -> bool:
    return head[124:128] in (*_ORDERS, _HDF5) or head.startswith(b"\x89HDF")


def _has_data(entries: list[Entry], words: Vocabulary) -> bool:
    return any(words.variable(name) in ("eigenvalues", "Q", "p", "w", "area", "mean", *SPECTRA) for name, _ in entries)


def read(content: bytes, words: Vocabulary) -> list[Fields]:
    """The data are variables, or else the fields of one structure or array of structures."""
    if content[124:128] == _HDF5:
        variables, structures = mat73.read(content)
    elif content[124:128] in _ORDERS:
        variables, structures = mat5.read(content, _ORDERS[content[124:128]])
    elif content.startswith(b"\x89HDF"):
        raise InputError(f"this is HDF5, but not MATLAB's v7.3, so the order of its axes is not known: {_RESAVE}")
    elif content.startswith(b"# Created by Octave"):
        raise InputError(f"this is Octave's text format, which cannot be read: {_RESAVE}")
    else:
        raise InputError(f"not a MATLAB file of version 5 to 7.3, or one that is cut short: {_RESAVE}")
    if not _has_data([entry for entry in variables if entry[0] not in structures], words):
        contents = {name: records for name, members in structures.items() if (records := members())}
        inside = [name for name, records in contents.items() if _has_data(records[0], words)]
        if len(inside) > 1:
            raise InputError(f"the structures {', '.join(inside):.80} all hold data: save only one of them")
        if inside:
            others = [entry for entry in variables if entry[0] != inside[0]]
            return of_records(contents[inside[0]], words, others, column_major=True)
        # So that the error lists the names that there are to choose from.
        variables += [(name, value) for records in contents.values() for name, value in records[0]]
    return [Fields.of_variables(variables, words, column_major=True)]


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
