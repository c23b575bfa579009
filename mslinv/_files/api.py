"""`load` and the savers: the choice of format, and errors that name the file."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array
from .._core.data import SpectralData
from .._core.errors import InputError
from .._core.problem import Problem
from .._core.result import Reconstruction
from . import disk, jsontext, limits, mat, npz, records, tables, text
from .fields import POTENTIAL, RESULT, Fields

Path = str | os.PathLike[str]

DATA_SUFFIXES = (".npz", ".json", ".csv", ".mat")
RESULT_SUFFIXES = (".npz", ".mat", ".csv")
_WRITERS = {".npz": npz.write, ".json": jsontext.write, ".csv": tables.write, ".mat": mat.write}
_GRID_POINTS = 513


@contextmanager
def about(path: Path) -> Iterator[str]:
    """The file's name, which is put before the message of any InputError."""
    name = disk.file_name(path)
    try:
        with np.errstate(all="ignore"):  # a damaged file holds any bits; what is not finite is refused
            yield name
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def _read(name: str, expected: str, columns: Any, encoding: Any) -> Fields:
    """The fields of a file. Its first bytes tell the format; its suffix only says what it should have been."""
    content, suffix = disk.read(name), disk.suffix(name)
    if not content:
        raise InputError("the file is empty")
    if content.startswith((b"PK\3\4", b"PK\5\6")):
        fields = npz.read(content)
    elif suffix == ".mat" or content[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or content.startswith(b"\x89HDF"):
        fields = mat.read(content)
    elif suffix == ".npz" and not content.startswith(b"\x93NUMPY"):
        fields = npz.read(content)
    else:
        characters = text.decode(content, encoding)
        if suffix != ".json" and not "".join(characters[:1000].split()).startswith(('{"', '[{"')):
            return tables.read(characters, expected, columns)
        fields = jsontext.read(characters)
    if columns is not None:
        raise InputError("columns= is for text tables, and this file is not one")
    return fields


def load(
    path: Path,
    *,
    interval: tuple[float, float] | None = None,
    T_left: ArrayLike | None = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
) -> SpectralData | Reconstruction:
    """Read spectral data, or a saved result, from a file.

    Parameters
    ----------
    path : str or path-like
        A .npz, .mat or .json file, or a text table. It was written by `SpectralData.save` or `Reconstruction.save`,
        or it holds `eigenvalues` and either `weights` or `vectors`. For m = 1, two columns are enough.
    interval : (float, float), optional
        The ends a < b, for data whose file does not state them. The default is (0, π).
    T_left : (m, m) array_like, optional
        The projector at the left end, for data whose file does not state it. The default is Y(a) = 0; the number 1
        stands for a Neumann or Robin end.
    columns : str or sequence of str, optional
        The names of a table's columns, in place of its header, such as ``"skip eigenvalue weight"``. The last name
        may stand for all the columns that are left, as in ``"eigenvalue vectors"``; a matrix then runs row by row.
    encoding : str, optional
        The encoding of a text file without a byte-order mark. The default is UTF-8, or else Windows-1252.

    Returns
    -------
    SpectralData or Reconstruction
        Whichever the file holds.

    Raises
    ------
    InputError
        If the file is damaged, foreign, ambiguous, too large or of a newer version, or contradicts an argument.
    OSError
        If the file cannot be read.

    Notes
    -----
    Nothing in a file is unpickled or evaluated.
    """
    with about(path) as name:
        fields = _read(name, "weights", columns, encoding)
        kind = records.kind(fields)
        if kind == RESULT:
            if interval is not None or T_left is not None:
                raise InputError("the file holds a result, to which interval= and T_left= do not apply")
            return records.to_result(fields)
        if kind == POTENTIAL or ("Q" in fields and "x" in fields and "eigenvalues" not in fields):
            raise InputError(
                "the file holds samples of Q, which are for 'mslinv forward' or Problem.from_samples; a result can "
                "be loaded only from .npz or .mat"
            )
        return records.to_data(fields, interval, T_left)


def load_star(
    path: Path, *, interval: Any = None, columns: Any = None, encoding: Any = None
) -> tuple[Array, Array, int | None, tuple[float, float]]:
    """Eigenvalues, diagonal weights (K, n), the number of edges if the file shows it, and the interval."""
    with about(path) as name:
        fields = _read(name, "diagonal_weights", columns, encoding)
        records.kind(fields)
        return records.to_star(fields, interval)


def load_problem(path: Path, *, columns: Any = None, encoding: Any = None, **given: Any) -> Problem:
    """The problem in a file of samples of Q, or in a saved result. Arguments of `Problem` replace the file's."""
    with about(path) as name:
        fields = _read(name, "Q", columns, encoding)
        records.kind(fields)
        return records.to_problem(fields, {key: value for key, value in given.items() if value is not None})


def check_suffix(name: str, suffixes: tuple[str, ...]) -> None:
    """Refuse a name that does not choose one of the formats."""
    if disk.suffix(name) not in suffixes:
        raise InputError(f"the name must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}, which chooses the format")


def _write(name: str, fields: dict[str, Any]) -> None:
    """Write a file, unless it would be too large to read back."""
    suffix = disk.suffix(name)
    arrays = [value for value in fields.values() if isinstance(value, np.ndarray)]
    size = sum(array.nbytes for array in arrays) + 2**13  # with room for the headers
    is_text = suffix in (".csv", ".json")
    if is_text:
        limits.check_count("numbers", size // 8, limits.TEXT_NUMBERS)
        limits.check_count("lines", max(map(len, arrays)) + 20, limits.TABLE_LINES)
    limits.check_bytes("the content", size, limits.BINARY_BYTES)
    content = _WRITERS[suffix](fields)
    limits.check_bytes("the file", len(content), limits.TEXT_BYTES if is_text else limits.BINARY_BYTES)
    if suffix == ".json":
        jsontext.check_size(content.decode())
    disk.write(name, content)


def save_data(data: SpectralData, path: Path) -> None:
    """Write spectral data as .npz, .json, .csv or .mat, by the suffix of `path`."""
    validate.instance("data", data, SpectralData)
    with about(path) as name:
        check_suffix(name, DATA_SUFFIXES)
        _write(name, records.data_fields(data))


def save_result(result: Reconstruction, path: Path, x: ArrayLike | None = None) -> None:
    """Write a result as .npz or .mat, or its Q as .csv. Each holds Q at the points x, by default 513 equal ones."""
    validate.instance("result", result, Reconstruction)
    interval = result.problem.interval
    grid = np.linspace(*interval, _GRID_POINTS) if x is None else validate.points("x", x, interval)
    if grid.ndim != 1 or not grid.size:
        raise InputError(f"x must be a non-empty list of points, but has shape {grid.shape}")
    with about(path) as name:
        check_suffix(name, RESULT_SUFFIXES)
        fields = records.potential_fields if disk.suffix(name) == ".csv" else records.result_fields
        _write(name, fields(result, grid))
