"""Spectra in a file: one alone, or several side by side, which are named after their ends."""

import math
import re
from typing import Any

import numpy as np

from ..._checks.rounding import last_place
from ..._core.boundary import END_WORDS
from ..._core.errors import DataWarning, InputError, warn
from ..._formats import names, numbering, settings
from ..._formats.fields import Fields
from ..._formats.functions import function_fields, to_piecewise
from ..common.kind import File
from ..common.rows import (
    STATED_ENDS,
    companions,
    positions,
    read_ends,
    read_rows,
    read_settings,
    require_robin_constants,
    warn_of_gaps,
    written,
)
from .data import Spectrum

FILE = File("Spectrum", "mslinv-spectrum", ("indices", "eigenvalues", "std"), STATED_ENDS)


def write(data: Spectrum) -> dict[str, Any]:
    fields = {"format": FILE.format, "version": 2} | function_fields("_added", data._term)
    return fields | written(FILE, data) | {"version": 2 if data._added is None else 3}


def _named(fields: Fields) -> list[str]:
    return [str(name) for name in dict.fromkeys(map(fields.words.variable, fields.names)) if name in names.SPECTRA]


def has_several(fields: Fields) -> bool:
    return bool(_named(fields) and (fields.lines or "eigenvalues" not in fields))


def _side_by_side(fields: Fields, name: str, ends: dict[str, Any]) -> Spectrum:
    """The spectrum that is named after its ends. NaN stands for an empty cell; H and H_left are for Robin ends."""
    values = np.asarray(fields[name])
    present = np.ones(values.size, bool) if values.dtype.kind != "f" else ~np.isnan(values.reshape(-1))
    if values.size != max(values.shape, default=1):
        raise InputError(f"{name} must be one row or one column of numbers, but has shape {values.shape}")

    def own(field: str, value: Any) -> Any:
        if value is None or (np.size(value) == 1 and field != "indices"):
            return value
        if np.size(value) != len(present):
            raise InputError(f"{field} has {np.size(value)} entries, but {name} has {len(present)}")
        return np.ravel(value)[present]

    if not present.any():
        raise InputError(f"{name} is empty")
    indices = own("indices", positions(fields, values, False))
    if indices is None and not present[: present.sum()].all():
        place = f"line {fields.lines[present.argmin()]}: " if fields.lines else ""
        raise InputError(f"{place}{name} has a gap: add a column 'index' with each row's position, from 0")
    sides = dict(zip(("_left", ""), name.split("-"), strict=True))
    ends = settings.merged(ends, {"T" + side: END_WORDS[word] for side, word in sides.items()})
    require_robin_constants(["H" + side for side, word in sides.items() if word == "robin"], ends)
    ends |= {"H" + side: None for side, word in sides.items() if word != "robin"}
    std = next((fields[field] for field in (f"{name} std", "std") if field in fields), None)
    return Spectrum(values.reshape(-1)[present], indices=indices, std=own("std", std), **ends)


def _warn_of_added(fields: Fields) -> None:
    """Only a saved spectrum holds an added term. A note that has a year in it is taken for the date of an entry."""
    notes = [note.text for note in fields.notes if note.name.lower() == "added"]
    if any(not re.search(r"(19|20)[0-9]{2}", text) for text in notes or [""] * ("added" in fields)):
        warn("'added' is not read from a file of your own: give the term as added=", DataWarning)


def read(fields: Fields, given: dict[str, Any]) -> list[Spectrum]:
    found = _named(fields)
    if found and fields.lines and ("eigenvalues" in fields or "M" in fields or companions(fields)):
        raise InputError(f"a table with the column {found[0]!r} may hold only spectra that are named after their ends")
    if not numbering.settle(fields, False):
        warn_of_gaps(fields)
    _warn_of_added(fields)
    if has_several(fields):
        ends = read_settings(fields, FILE, given)
        for name, side in (("H_left", 0), ("H", 1)):
            if name in ends and all(spectrum.split("-")[side] != "robin" for spectrum in found):
                raise InputError(f"{name} is stated, but no spectrum is named 'robin' at that end")
        return [_side_by_side(fields, name, ends) for name in found]
    rows, ends = read_rows(fields, FILE, {}), read_ends(fields, FILE, given)
    # Weights under a name that is not known must not leave a bare spectrum behind.
    if "T" not in ends and fields.unknown_arrays():
        raise InputError(f"{fields.missing('weights or vectors')}. For eigenvalues alone, state both ends, or give T=")
    data = Spectrum(**rows, **ends)
    if fields.format() and fields.whole("version") > 2:
        data = Spectrum(**rows, **ends, added=to_piecewise(fields, "_added", data.interval, data.m))
    return [data]


def from_frequencies(data: Spectrum, k: float) -> Spectrum:
    """With λ = (k f)² for each f. Without a `std`, frequencies with few digits are uncertain in their last place."""
    f = data.eigenvalues
    if f[0] < 0:
        raise InputError(f"with speed=, the numbers are frequencies, but one is negative: {f[0]:g}")
    std = last_place(f) / math.sqrt(12) if data.std is None else data.std
    return Spectrum(
        (k * f) ** 2, data.T, data.H, T_left=data.T_left, H_left=data.H_left, interval=data.interval,
        added=data._added, indices=data._indices,
        std=k**2 * (2 * f + std) * std if std.all() or data.std is not None else None,
    )  # fmt: skip
