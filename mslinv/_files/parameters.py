"""The parameters of a result in a file: their names, and the numbers of all of them in one row."""

from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from .._core import validate
from .._core.arrays import Array, real_if_exact
from .._core.errors import InputError
from .._formats.fields import Fields
from .._model.result import Reconstruction


def to_fields(result: Reconstruction) -> dict[str, Any]:
    """With their `version`, if they need the third. A standard deviation that is not known is NaN."""
    values = result.parameters
    if not values:
        return {}
    names = " ".join(name if name.isidentifier() else quote(name, safe="") for name in values)
    if not result.parameter_std:  # Robin constants, which all have one shape
        return {"parameters": names, "parameter_values": np.array(list(values.values()))}
    stds = [result.parameter_std.get(name, np.full(np.shape(value), np.nan)) for name, value in values.items()]
    return {
        "version": 3,
        "parameters": names,
        "parameter_sizes": np.array([np.size(value) for value in values.values()]),
        "parameter_values": np.concatenate([np.ravel(value) for value in values.values()]),
        "parameter_std": np.concatenate([np.ravel(std) for std in stds]),
    }


def _split(field: str, row: Array, names: list[str], sizes: Array, m: int) -> dict[str, Any]:
    if row.size != sizes.sum():
        raise InputError(f"{field} must hold a number or a matrix for each of {len(names)} parameters")
    parts = map(real_if_exact, np.split(row.ravel(), sizes.cumsum()[:-1].astype(int)))
    return {name: part.reshape(m, m) if part.size > 1 else part.item() for name, part in zip(names, parts, strict=True)}


def from_fields(fields: Fields, m: int) -> dict[str, Any]:
    """The arguments `parameters` and `parameter_std` of a result with m channels."""
    if "parameters" not in fields:
        return {}
    names, has_std = list(map(unquote, fields.text("parameters").split())), fields.whole("version") > 2
    sizes = fields.vector("parameter_sizes") if has_std else np.full(len(names), m * m)
    if not names or len(sizes) != len(names) or not np.isin(sizes, (1, m * m)).all():
        raise InputError(f"parameter_sizes must be 1 or m² = {m * m} for each of the {len(names)} parameters")
    values = validate.numbers("parameter_values", fields["parameter_values"])
    found = {"parameters": _split("parameter_values", values, names, sizes, m)}
    if has_std:
        row = np.asarray(fields["parameter_std"])
        if row.dtype.kind != "f" or (row < 0).any():
            raise InputError("parameter_std must hold real numbers that are not negative")
        stds = _split("parameter_std", row, names, sizes, m)
        found["parameter_std"] = {name: std for name, std in stds.items() if not np.isnan(std).all()}
    return found
