"""A response in a file."""

from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._formats.fields import Fields
from ..._formats.prose import REMEDY
from ..common.kind import File
from ..common.rows import STATED_ENDS, companions, read_ends, read_rows, written
from .data import Response

FILE = File("Response", "mslinv-response", ("lam", "M", "termination", "std"), STATED_ENDS)


def recognises(fields: Fields) -> bool:
    return "M" in fields and not companions(fields)


def write(data: Response) -> dict[str, Any]:
    return written(FILE, data) | {"version": 2 if data.termination is None else 3}


def _termination(fields: Fields, count: int) -> Any:
    """A word, one number or matrix, or a number or a matrix for each sample."""
    if (value := fields.get("termination")) is None:
        if fields.format() and fields.whole("version") > 2:
            raise fields.missing("termination")
        for note in fields.notes:
            if fields.words.variable(note.name) == "termination":
                raise InputError(f"{note.place}termination must be 'outgoing', a number or a matrix{REMEDY}")
        return None
    if isinstance(value, str):
        return value.strip().lower()
    values = fields.stack("termination", count, 2)
    return values.squeeze() if values.size == 1 or values.shape[1:] == (1, 1) else values


def read(fields: Fields, given: dict[str, Any]) -> list[Response]:
    arrays = {"M": 2} | ({"std": 2} if np.ndim(fields.get("std")) == 3 else {})
    rows = read_rows(fields, FILE, arrays, "lam")
    return [Response(**rows, **read_ends(fields, FILE, given), termination=_termination(fields, len(rows["lam"])))]
