"""A response in a file."""

from typing import Any

import numpy as np

from ..._formats.fields import Fields
from ..common.kind import File
from ..common.rows import STATED_ENDS, companions, read_ends, read_rows
from .data import Response

FILE = File("Response", "mslinv-response", ("lam", "M", "std"), STATED_ENDS)


def recognises(fields: Fields) -> bool:
    return "M" in fields and not companions(fields)


def read(fields: Fields, given: dict[str, Any]) -> list[Response]:
    arrays = {"M": 2} | ({"std": 2} if np.ndim(fields.get("std")) == 3 else {})
    return [Response(**read_rows(fields, FILE, arrays, "lam"), **read_ends(fields, FILE, given))]
