"""The fields that several kinds of data have in a file."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import DataWarning, InputError, warn
from ..._formats import names, numerals, settings
from ..._formats.fields import Fields
from ..._formats.prose import REMEDY
from .kind import File

STATED_ENDS = ("interval", "T", "H", "H_left", "T_left")


def companions(fields: Fields) -> list[str]:
    """The weights, vectors or the like that a file has. One under its own name displaces those under aliases."""
    if names.NORMS in fields:
        return [names.NORMS]
    present = [name for name in ("weights", "vectors") if name in fields]
    present = [name for name in present if fields.spelled_out(name)] or present
    return present or [name for name in ("diagonal_weights",) if name in fields]


def positions(fields: Fields, lam: Array, has_weights: bool) -> Array | None:
    """The positions in the spectrum.

    An "index" may only number the rows. Beside weights it is taken if it begins at 0, and rises with the eigenvalues.
    """
    if "indices" in fields or "index" not in fields:
        return fields.vector("indices") if "indices" in fields else None
    if fields.format():
        return fields.vector("index")
    remedy = "rename it 'indices' if it holds positions in the spectrum, from 0, and 'n' if it only numbers the rows"
    if not has_weights:
        if (index := fields.vector("index")).min(initial=2) == 1:
            raise InputError(f"index begins at 1, which would mean that the lowest eigenvalue is missing: {remedy}")
        return index
    with suppress(InputError):
        index = fields.vector("index")
        steps = np.diff(index[np.lexsort((index, lam))]) if index.shape == lam.shape else np.zeros(1)
        if (steps >= 1).all() and (steps > 1).any() and not (index % 1).any():
            if index.min() == 0:
                return index
            warn(f"the index has gaps, but does not begin at 0, and was ignored: {remedy}", DataWarning)
    return None


def warn_of_gaps(fields: Fields) -> None:
    """A table whose rows are not numbered may show a gap by an empty row, unless it has one after every row."""
    steps = np.diff(fields.lines)
    if fields.empty_top and steps.min(initial=1) == 1:
        place = f"in line {fields.empty_top}"
    elif len(set(steps)) > 1:
        place = f"after line {fields.lines[steps.argmax()]}"
    else:
        return
    warn(
        f"an eigenvalue may be missing {place}, but the rows were read as the lowest, without a gap: for "
        "a gap, add a column 'indices' with each row's position, from 0",
        DataWarning,
    )


def read_rows(fields: Fields, file: File, arrays: dict[str, int], first: str = "eigenvalues") -> dict[str, Any]:
    """The arguments that have an entry for each datum: λ as `first`, `arrays` with so many axes, and deviations."""
    if "eigenvalues" not in fields:
        raise fields.missing("eigenvalues")
    lam = fields.vector(first, real=first == "eigenvalues")
    found: dict[str, Any] = {first: lam} | {name: fields.stack(name, len(lam), axes) for name, axes in arrays.items()}
    for name in ("std", "weight_std"):
        if name in fields and name not in file.rows:
            raise InputError(f"the file has {name}, but no weights")
        if name in fields and name not in found:
            found[name] = fields.stack(name, len(lam), 0)
    return found | ({"indices": positions(fields, lam, "weights" in file.rows)} if "indices" in file.rows else {})


def read_settings(fields: Fields, file: File, given: dict[str, Any], others: Iterable[str] = ()) -> dict[str, Any]:
    """The ends and the interval, from the file and from the caller. The kind reads the `others` itself."""
    for name in given.keys() - set(file.settings):
        raise InputError(f"the file holds a {file.name}, to which {name}= does not apply")
    if "termination" in fields and "termination" not in file.rows:
        raise InputError(f"the file has a termination, which is for samples of M, but it holds a {file.name}{REMEDY}")
    for name in file.settings if fields.format() else ():
        if name not in fields:
            raise fields.missing(name)
    optional = [name for name in ("indices", "std", "weight_std", "termination") if name in file.rows]
    settings.refuse_lookalikes(fields, [*file.settings, *optional, *others], given)
    given = {name: settings.end(name, value) for name, value in given.items()}
    return settings.merged(settings.stated(fields, file.settings), given)


def require_robin_constants(needed: list[str], ends: dict[str, Any]) -> None:
    for name in needed:
        if name not in ends:
            raise InputError(
                f"a Robin end needs its constant: add a line '# {name} = 0.5', or '# {name} = h' if it is unknown, or "
                f"give {name}="
            )


def read_ends(fields: Fields, file: File, given: dict[str, Any]) -> dict[str, Any]:
    """The settings of data that state both ends."""
    ends = read_settings(fields, file, given)
    if not ends.keys() & {"T", "T_left"}:
        settings.refuse_titles(fields)
    require_robin_constants(settings.robin_sides(fields, given), ends)
    return ends


def written(file: File, data: Any, **chosen: Any) -> dict[str, Any]:
    """The fields of some data: their attributes of the same names, unless others are `chosen`."""
    fields: dict[str, Any] = {"format": file.format, "version": 2}
    for name in file.rows + file.settings:
        value = chosen[name] if name in chosen else getattr(data, name)
        if isinstance(value, str) and numerals.with_pi(settings.end(name, value)) != value:
            raise InputError(f"{name} = {value!r} would be read back as a number: give the unknown another name")
        if value is not None and not (name == "indices" and value[-1] < len(value)):
            fields[name] = value if isinstance(value, str) else np.asarray(value)
    return fields
