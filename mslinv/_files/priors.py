"""A prior from a table of x, mean and std; for a graph, with the number of the edge in each row."""

from typing import NamedTuple

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.errors import InputError
from .._core.tabulated import Tabulated
from .._formats import scale, settings
from .._formats.fields import Fields
from .._model.prior import Prior

_NAMES = ("x", "mean", "std", "correlation_length")


class Table(NamedTuple):
    """A prior, with the points between which it is stated."""

    prior: Prior
    span: tuple[float, float]


def _column(fields: Fields, name: str, count: int, axes: int = 0) -> Array:
    """A number or a matrix for each row, where one number may stand for all."""
    values = fields.stack(name, count, axes)
    if values.size == 1:
        values = np.full((count, *[1] * axes), values.item())
    if values.shape != (count, *values.shape[-1:] * axes):
        raise InputError(f"{name} must have a number{' or a matrix' * bool(axes)} for each of the {count} values of x")
    return values if axes else validate.numbers(name, values, real=True)


def _refuse(fields: Fields, rows: Array, cause: str) -> None:
    """Name the first of these rows, if there are any."""
    if len(rows):
        raise InputError((f"line {fields.lines[rows[0]]}" if fields.lines else f"entry {rows[0]}") + f": {cause}")


def _table(fields: Fields, columns: dict[str, Array], rows: Array) -> Table:
    x, mean, std, length = (columns[name][rows] if name in columns else None for name in _NAMES)
    assert x is not None
    _refuse(fields, rows[1:][np.diff(x) < 0], "x must ascend")
    _refuse(fields, rows[2:][x[2:] == x[:-2]], "x is the same for the third time; a jump takes two rows")
    _refuse(fields, rows[: int(x[0] == x[-1])], "a prior needs a row for each end of its interval or edge")
    if std is not None:
        _refuse(fields, rows[std < 0], "std must not be negative")
    if length is not None:
        _refuse(fields, rows[(length <= 0) | (length != length[0])], "correlation_length must be one positive number")
    prior = Prior(
        None if mean is None else Tabulated.through(x, validate.hermitian("mean", mean), smooth=True),
        std=None if std is None else Tabulated.through(x, std[:, None, None], smooth=False),
        length=None if length is None else length[0],
    )
    return Table(prior, (float(x[0]), float(x[-1])))


def to_priors(fields: Fields) -> dict[int | None, Table]:
    """By the number of the edge; for an interval, the only key is None."""
    if declared := fields.format():
        raise InputError(f"the file is of the format {declared!r:.40}, but a prior is a table of x, mean and std")
    if not len(x := fields.vector("x")):
        raise InputError("x is empty")
    if "mean" not in fields and "std" not in fields:
        raise fields.missing("mean")
    if unknown := fields.unknown_arrays():
        raise InputError(
            f"{unknown[0]!r:.40} is not a known name: a prior has x, mean, std, correlation_length and edge"
        )
    settings.refuse_lookalikes(fields, ("std", "correlation_length"), ())
    for note in fields.notes:
        if note.name.lower() in ("mean", "length", "correlation", "correlation length"):
            raise InputError(
                f"{note.place}give mean as a column, and a correlation length as '# correlation_length = 0.5'"
            )
    if scale.settle(fields):
        raise InputError("the file speaks of frequencies, but a prior is in the unit of the unknown function")
    columns = {name: _column(fields, name, len(x), 2 * (name == "mean")) for name in _NAMES if name in fields}
    if "edge" not in fields:
        return {None: _table(fields, columns, np.arange(len(x)))}
    edge = _column(fields, "edge", len(x))
    _refuse(fields, np.flatnonzero((edge < 0) | (edge % 1 > 0)), "edge must be a whole number, counted from 0")
    return {int(j): _table(fields, columns, np.flatnonzero(edge == j)) for j in np.unique(edge)}
