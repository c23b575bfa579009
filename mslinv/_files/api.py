"""`load` and the savers: the choice of format, and errors that name the file."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array
from .._core.dataset import Dataset
from .._core.errors import InputError, collected, warn
from .._core.problem import Problem
from .._formats import disk, jsontext, limits, mat, npz, scale, tables, text, workbook
from .._formats.fields import Fields
from .._formats.names import Vocabulary
from .._kinds import KINDS, kind_of
from .._kinds.weights.file import to_star
from .._model.result import Reconstruction
from . import priors, results

Path = str | os.PathLike[str]
Source = Path | IO[bytes] | IO[str]
Loaded = list[Any] | Reconstruction

DATA_SUFFIXES = (".npz", ".json", ".csv", ".mat")
RESULT_SUFFIXES = (".npz", ".mat", ".csv")
_GRID_POINTS = 513


@contextmanager
def about(prefix: str) -> Iterator[None]:
    """Put a prefix, such as the name of a file, before the message of any InputError or warning."""
    try:
        with (
            collected() as caught,
            np.errstate(all="ignore"),
        ):  # a damaged file holds any bits; what is not finite is refused
            yield
    except InputError as error:
        raise type(error)(f"{prefix}{error}") from None
    for message, category in caught:
        warn(prefix + message, category)


def _container(head: bytes, suffix: str) -> str:
    """The first bytes of a file tell its format; its suffix only says what it should have been."""
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return "zip"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    return "mat" if mat.is_mat(head) else {".mat": "mat", ".npz": "zip", ".npy": "npy"}.get(suffix, "text")


def _read(
    source: Source, expected: str, names: Any = None, columns: Any = None, encoding: Any = None, sheet: Any = None
) -> list[Fields]:
    """The sets of fields in a file: one, but for several sheets or structures."""
    words, suffix = Vocabulary(expected, names), disk.suffix(disk.source_name(source))
    content = disk.read(
        source, lambda head: limits.TEXT_BYTES if _container(head, suffix) == "text" else limits.BINARY_BYTES
    )
    if not content:
        raise InputError("the file is empty")
    container = _container(content, suffix)
    if container == "zip" and workbook.is_workbook(archive := npz.opened(content)):
        parts, container = workbook.read(archive, words, columns, sheet), "workbook"
    elif container == "zip":
        parts = [npz.read(archive, words)]
    elif container == "npy":
        parts = [npz.read_array(content, words, columns)]
    elif container == "mat":
        parts = mat.read(content, words)
    else:
        characters = text.decode(content, encoding)
        if suffix == ".json" or "".join(characters[:1000].split()).startswith(('{"', '[{"')):
            parts, container = jsontext.read(characters, words), "json"
        else:
            parts = [tables.read(characters, words, columns)]
    if columns is not None and container in ("zip", "mat", "json"):
        raise InputError("columns= is for text tables, workbooks and single arrays: name variables in names=")
    if sheet is not None and container != "workbook":
        raise InputError("sheet= is for workbooks, and this file is not one")
    if words.unseen:
        raise InputError(f"names= has {min(words.unseen)!r:.40}, which was not found; {parts[0].contents()}")
    return parts


def _only(parts: list[Fields]) -> Fields:
    if len(parts) > 1:
        raise InputError(f"the file has {len(parts)} sheets or entries, where one is needed: sheet= chooses a sheet")
    return parts[0]


def _stated(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _speed(speed: Any) -> float:
    c = validate.numbers("speed", speed, real=True)
    if c.ndim or not c > 1 / validate.LARGEST:
        raise InputError(f"speed must be a positive number, not {speed!r:.60}")
    return float(c)


def _data(fields: Fields, given: dict[str, Any], speed: float | None) -> list[Any]:
    """The data in a set of fields."""
    declared = fields.format()
    kinds = [kind for kind in KINDS if (kind.file.format == declared if declared else kind.recognises(fields))]
    if declared and not kinds:
        raise InputError(f"unknown format {declared!r:.40}")
    kind = (kinds or KINDS)[-1]
    k = scale.settle(fields, given.get("interval"), speed)
    found = kind.read(fields, given)
    if not k:
        return found
    if not kind.from_frequencies:
        raise InputError(f"frequencies are for spectra without weights, but this is a {kind.file.name}: give it λ")
    return [kind.from_frequencies(data, k) for data in found]


def load_all(source: Source, reading: dict[str, Any], given: dict[str, Any], speed: Any = None) -> Loaded:
    """`load`, with data always as a list. T, which is found from weights, is ignored for them."""
    given, found, speed = _stated(given), [], None if speed is None else _speed(speed)
    with about(f"{disk.source_name(source)}: "):
        for fields in _read(source, "weights", **reading):
            with about(fields.place):
                if (declared := fields.format()) and speed:
                    raise InputError("the file was saved by mslinv and holds no frequencies: leave speed= out")
                if declared in (results.RESULT, results.GRAPH_RESULT):
                    if given:
                        raise InputError(f"the file holds a result, to which {next(iter(given))}= does not apply")
                    return results.to_result(fields)
                is_sampled = not declared and "Q" in fields and "x" in fields and "eigenvalues" not in fields
                if is_sampled or declared in (results.POTENTIAL, results.GRAPH_POTENTIAL):
                    raise InputError(
                        "the file holds samples of Q, which are for 'mslinv forward' or Problem.from_samples; a result "
                        "can be loaded only from .npz or .mat"
                    )
                found += _data(fields, given, speed)
    return found


def load(
    path: Source,
    *,
    names: Mapping[str, str | Sequence[str]] | None = None,
    columns: str | Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    interval: tuple[float, float] | None = None,
    T_left: ArrayLike | str | None = None,
    H_left: ArrayLike | str | None = None,
    T: ArrayLike | str | None = None,
    H: ArrayLike | str | None = None,
    speed: float | None = None,
) -> Any:
    """Read data of any kind, or a saved result, from a file.

    Parameters
    ----------
    path : str, path-like or file object
        A text table, or a .xlsx, .mat, .npz, .npy or .json file. It was written by a `save` method, or it holds
        `eigenvalues`: alone, with `weights` or `vectors`, or as the λ of samples `M`. Spectra side by side are named
        after their left and right ends, as in "dirichlet-dirichlet" and "neumann-dirichlet".
    names : dict, optional
        The file's own names for variables or columns, such as ``{"eigenvalues": "E", "norming_constants": "c"}``.
        The key "skip" takes a name, or a list of names, to ignore.
    columns : str or sequence of str, optional
        The names of a table's columns, in place of its header, such as ``"skip eigenvalue weight"``. The last name
        may stand for all the columns that are left, as in ``"eigenvalue vectors"``; a matrix then runs row by row.
    sheet : str, optional
        The one sheet of a workbook to read. The default is every visible sheet that holds numbers.
    encoding : str, optional
        The encoding of a text file without a byte-order mark. The default is UTF-8, or else Windows-1252.
    interval : (float, float), optional
        The ends a < b, for data whose file does not state them. The default is (0, π).
    T_left : (m, m) array_like or str, optional
        The left end, for data whose file does not state it: a projector, "dirichlet" (the default), "neumann" or
        "robin".
    H_left, T, H : optional
        The other end conditions of a `Spectrum` or a `Response`, likewise.
    speed : float, optional
        A wave speed c. It says that the file's spectra, and their `std`, are frequencies f: λ = (2π f / c)². They
        are in hertz, unless the file states another unit. Where the file's length has a unit, that is converted
        to metres, and c is in m/s.

    Returns
    -------
    SpectralData, Spectrum, Response, GraphData or Reconstruction
        Whichever the file holds; a list, ready for `reconstruct`, if it holds several sets of data.

    Raises
    ------
    InputError
        If the file is damaged, foreign, ambiguous, too large or of a newer version, or contradicts an argument; or if
        it is a workbook or MATLAB's v7.3, and the extra "files" is not installed.
    OSError
        If the file cannot be read.

    Notes
    -----
    Nothing in a file is unpickled or run.
    """
    reading = {"names": names, "columns": columns, "sheet": sheet, "encoding": encoding}
    found = load_all(path, reading, {"interval": interval, "T_left": T_left, "H_left": H_left, "T": T, "H": H}, speed)
    if isinstance(found, Reconstruction):
        return found
    if T is not None and not all(data._ends for data in found):
        raise InputError(f"{disk.source_name(path)}: the file holds weights, whose T= is given to reconstruct")
    return found if len(found) > 1 else found[0]


def load_star(
    path: Source, *, interval: Any = None, **reading: Any
) -> tuple[Array, Array, int | None, tuple[float, float]]:
    """Eigenvalues, diagonal weights (K, n), the number of edges if the file shows it, and the interval."""
    with about(f"{disk.source_name(path)}: "):
        fields = _only(_read(path, "diagonal_weights", **reading))
        if scale.settle(fields, interval):
            raise InputError("frequencies are for spectra without weights: give a star λ")
        return to_star(fields, interval)


def load_problem(path: Source, reading: dict[str, Any] | None = None, **given: Any) -> Problem:
    """The problem in a file of samples, or in a saved result. Arguments of `Problem` replace the file's."""
    with about(f"{disk.source_name(path)}: "):
        return results.to_problem(_only(_read(path, "Q", **reading or {})), _stated(given))


def load_priors(path: Source, encoding: str | None = None) -> dict[int | None, priors.Table]:
    """The prior in a table, or that of each edge."""
    with about(f"{disk.source_name(path)}: "):
        return priors.to_priors(_only(_read(path, "mean", encoding=encoding)))


def check_suffix(name: str, suffixes: tuple[str, ...]) -> None:
    """Refuse a name that does not choose one of the formats."""
    if disk.suffix(name) not in suffixes:
        raise InputError(f"the name must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}, which chooses the format")


def _write(name: str, fields: dict[str, Any], rows: tuple[str, ...]) -> None:
    """Write a file, unless it would be too large to read back."""
    suffix = disk.suffix(name)
    arrays = [value for value in fields.values() if isinstance(value, np.ndarray)]
    size = sum(array.nbytes for array in arrays) + 2**13  # with room for the headers
    is_text = suffix in (".csv", ".json")
    if is_text:
        limits.check_count("numbers", size // 8, limits.TEXT_NUMBERS)
        limits.check_count("lines", max(map(len, arrays)) + 20, limits.TABLE_LINES)
    limits.check_bytes("the content", size, limits.BINARY_BYTES)
    writers = {".npz": npz.write, ".json": jsontext.write, ".mat": mat.write}
    content = tables.write(fields, rows) if suffix == ".csv" else writers[suffix](fields)
    limits.check_bytes("the file", len(content), limits.TEXT_BYTES if is_text else limits.BINARY_BYTES)
    if suffix == ".json":
        jsontext.check_size(content.decode())
    disk.write(name, content)


def save_data(data: Dataset, path: Path) -> None:
    """Write data as .npz, .json, .csv or .mat, by the suffix of `path`."""
    kind, name = kind_of(data), disk.file_name(path)
    with about(f"{name}: "):
        check_suffix(name, DATA_SUFFIXES)
        _write(name, kind.write(data), kind.file.rows)


def span(result: Reconstruction) -> tuple[float, float]:
    """Where the points lie at which a result is tabulated. On a graph they are fractions of each edge's length."""
    return (0.0, 1.0) if result._is_graph else result.problem.interval


def save_result(result: Reconstruction, path: Path, x: ArrayLike | None = None, *, std: bool = False) -> None:
    """Write a result as .npz or .mat, or its samples as .csv. Each has samples at the points x."""
    validate.instance("result", result, Reconstruction)
    grid = np.linspace(*span(result), _GRID_POINTS) if x is None else validate.points("x", x, span(result))
    if grid.ndim != 1 or not grid.size:
        raise InputError(f"x must be a non-empty list of points, but has shape {grid.shape}")
    name = disk.file_name(path)
    with about(f"{name}: "):
        check_suffix(name, RESULT_SUFFIXES)
        is_table = disk.suffix(name) == ".csv"
        fields = results.sample_fields(result, grid, std=std) if is_table else results.result_fields(result, grid)
        _write(name, fields, results.ROWS)
