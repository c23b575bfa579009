"""What the columns of a table mean."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .._core.arrays import Array, dagger
from .._core.errors import DataWarning, InputError, warn
from . import names, numerals, units
from .entries import SIDE_BY_SIDE, joined
from .fields import Entry, Stated
from .layout import Table
from .names import Column, Vocabulary

_SKIP = Column("skip")
#: Quantities whose columns may have empty cells, since spectra differ in length.
_RAGGED = (*names.SPECTRA, *(f"{name} std" for name in names.SPECTRA))
#: Rows that are Hermitian to this fraction of their size are taken for matrices.
_ASYMMETRY = 0.03
_EXAMPLES = {
    "weights": "'eigenvalue, weight', 'eigenvalue, w11, w12, w22', 'eigenvalue, v1, v2', 'lambda_re, lambda_im, M_re, "
    f"M_im' or, for spectra with these left and right ends, {SIDE_BY_SIDE}",
    "diagonal_weights": "'eigenvalue, w1, w2'",
    "Q": "'x, Q', 'x, Q11, Q12, Q22' or 'x, p, w'",
    "mean": "'x, mean, std', 'x, mean11, mean12, mean22, std' or 'edge, x, mean, std'",
}


def _counts_rows(cells: list[str]) -> bool:
    """Whether a column has whole numbers that rise, most of them by one."""
    if not all(map(numerals.is_number, cells)):
        return False
    try:
        values = numerals.parse(cells, str)
    except InputError:
        return False
    steps = np.diff(values.real)
    return not (values.real % 1).any() and steps.min() == 1 == np.median(steps)


def _spread(quantity: str, count: int) -> list[Column]:
    """The columns of one quantity that fills `count` of them; a matrix runs row by row."""
    if quantity in ("vectors", "diagonal_weights"):
        return [Column(quantity, (str(i + 1),)) for i in range(count)]
    m = math.isqrt(count)
    if m * m != count or quantity not in ("weights", "Q", "mean", "M"):
        raise InputError(f"{count} columns are left for {quantity}, which cannot fill them: name each one in columns=")
    return [Column(quantity, (str(i + 1), str(j + 1))) for i, j in product(range(m), repeat=2)]


def _named(headings: list[str], meaning: Callable[[str], Column | None], place: str, expected: str) -> list[Column]:
    found = []
    for heading in headings:
        column = meaning(heading)
        if column is None or column.quantity in names.SETTINGS:
            reason = names.lookalike(heading) or (
                f"is not a known name: use names such as {_EXAMPLES[expected]}, or 'skip', in the file"
                + ", in names= or in columns=" * (expected != "mean")
                + ("" if heading.isascii() else "; if it is garbled, give encoding=")
            )
            raise InputError(f"{place}: the column {heading!r:.40} {reason}")
        found.append(column)
    return found


def _listed(columns: Any) -> list[str]:
    headings = columns.replace(",", " ").split() if isinstance(columns, str) else columns
    if not isinstance(headings, list | tuple) or not headings or not all(isinstance(name, str) for name in headings):
        raise InputError(f"columns must be a list of names, not {columns!r:.60}")
    return list(headings)


def _given(headings: list[str], width: int, words: Vocabulary) -> list[Column]:
    """The caller's names; the last may stand for all the columns that are left."""
    found = _named(headings, words.requested, "columns", words.expected)
    if len(found) < width and found[-1] == Column(found[-1].quantity):
        last = found.pop().quantity
        last = words.expected if (last, words.expected) == ("weights", "diagonal_weights") else last
        found += _spread(last, width - len(found))
    if len(found) != width:
        raise InputError(f"columns has {len(found)} names, but the table has {width} columns")
    return found


def _check_delimiter(table: Table, used: list[int], remedy: str) -> None:
    """Refuse a table that may have fewer columns, whose numbers have been cut apart."""
    rows = [[row[at] for at in used if row[at]] for row in table.rows]
    is_whole = table.delimiter == "," and all(cell.lstrip("-").isdigit() for row in rows for cell in row)
    may_be_one = all(numerals.is_number(table.delimiter.join(row)) for row in rows)
    if len(used) > 1 and not table.turned and (is_whole or may_be_one):
        signs = "commas" if table.delimiter == "," else "spaces"
        raise InputError(f"line {table.lines[0]}: the {signs} may part columns or mark decimals or thousands: {remedy}")


def _is_label(cell: str) -> bool:
    """Whether a cell may be the label of a row, as pandas writes it."""
    return cell.isdigit() or not numerals.is_number(cell)


def _headed(table: Table, header: list[str], used: list[int], words: Vocabulary) -> list[Column]:
    """The header's names. A column without one must be the first, and label the rows."""
    place, width = f"line {table.header_line}", len(table.rows[0])
    headings = (header + [""] * width)[:width]
    for at in used:
        if not headings[at]:
            if at != used[0] or not all(_is_label(row[at]) for row in table.rows):
                hint = "; decimal commas need another delimiter, or quotes" * (table.delimiter == "," and at > used[0])
                raise InputError(f"{place}: the header has no name for column {at + 1} of line {table.lines[0]}{hint}")
            headings[at] = "skip"
    if table.delimiter == "," and "," not in table.titles[-1].text:
        _check_delimiter(table, used, "part the header as the rows are parted")
    # The classical norming constants are called α too.
    if re.search("alpha|α", " ".join(heading for heading in headings if heading not in words.own).casefold()):
        for title in table.titles:
            if "norming" in title.text.casefold():
                raise InputError(f"line {title.number} {names.lookalike('norming')}")
    return _named([headings[at] for at in used], words.heading, place, words.expected)


def _check_totals(table: Table, at: int) -> None:
    """In a first column that is not read, a word below numbers, or a word such as "total", marks a row of sums."""
    *above, last = (row[at] for row in table.rows)
    is_apart = above and last and not numerals.is_number(last) and all(map(str.isdigit, above))
    if is_apart or last.casefold().rstrip(":") in ("total", "sum", "mean", "average"):
        raise InputError(f"{table.place(len(above), at)}: {last!r:.40} seems to mark a row that is not data: delete it")


def _without_numbered_header(table: Table, used: list[int]) -> tuple[Table, int]:
    """pandas heads columns that have no names with 0, 1, … Also returns the number of columns that label the rows."""
    first, *rest = ([row[at] for at in used] for row in table.rows)
    if rest and not first[0] and all(map(str.isdigit, first[1:])) and all(row[0] and _is_label(row[0]) for row in rest):
        return replace(table, rows=table.rows[1:], lines=table.lines[1:]), 1
    from_0, from_1 = ([str(start + at) for at in range(len(used))] for start in (0, 1))
    cells = [cell for row in rest for cell in row]
    is_typed = table.delimiter == " " and cells and all(cell.lstrip("-").isdigit() for cell in cells)
    stands_out = cells and all("." in cell for cell in cells)
    if (first == from_0 and not is_typed) or (first == from_1 and stands_out):
        raise InputError(
            f"line {table.lines[0]} may be a row of data or the numbers of the columns, as pandas writes them: put "
            "the names of the columns above it if it is data, and in its place if it is not"
        )
    return table, 0


def _check_titles(table: Table, words: Vocabulary, remedy: str) -> None:
    """Refuse to take columns without names for eigenvalues and weights, if a title speaks against that."""
    for title in table.titles:
        has_unit = (unit := units.split(title.text)[1]) and unit.kind == "frequency"
        if not has_unit and (reason := names.lookalike(title.text)):
            raise InputError(f"line {title.number} {reason}; if the columns are right as they are, {remedy}")
        named = [words.variable(word) for word in re.findall(r"[^\W\d]{2,}|[λα]", title.text[:1000])]
        if "vectors" in named or ("eigenvalues" in named and "weights" in named[: named.index("eigenvalues")]):
            raise InputError(f"line {title.number} suggests other columns than eigenvalues, then weights: {remedy}")


def _keep_step(first: Array, second: Array) -> bool:
    """Whether two columns rise side by side, as two spectra do. Weights are more like a multiple of the eigenvalues."""
    if len(first) < 4 or (np.diff([first, second]) <= 0).any():
        return False
    rows = np.arange(len(first))
    ahead = np.interp(second, first, rows, np.nan, np.nan) - rows
    ahead = ahead[~np.isnan(ahead)]
    return bool(len(ahead) > 2 and np.abs(ahead).max() < 1.5 and np.ptp(ahead[len(ahead) // 2 - 1 :]) < 0.2)


def _bare(table: Table, used: list[int], words: Vocabulary, mark: str | None) -> list[Column]:
    """The columns of a table without a header, where only one reading is likely."""
    expected, place = words.expected, f"line {table.lines[0]}"
    remedy = f"add a header such as {_EXAMPLES[expected]}" + ", or give columns=" * (expected != "mean")
    rows = [[row[at] for at in used] for row in table.rows]
    values = _values(table, used, [False] * len(used), mark)
    _check_delimiter(table, used, remedy)
    found = [Column("x" if words.has_points else "eigenvalues")]
    if not words.has_points:
        _check_titles(table, words, remedy)
        if len(rows) > 2 and _counts_rows([row[0] for row in rows]):
            if len(used) <= 2 or values[0, 0] not in (0, 1) or values[-1, 0] - values[0, 0] != len(rows) - 1:
                raise InputError(f"{place}: the first column numbers the rows, or holds the eigenvalues: {remedy}")
            found.insert(0, _SKIP)
    count = len(used) - len(found)
    m = math.isqrt(count)
    if not count:
        return found
    if expected == "diagonal_weights":
        return found + _spread(expected, count)
    if expected == "weights" and count == 1 and _keep_step(*values.real.T[-2:]):
        warn(
            f"{place}: two columns without names were read as eigenvalues and weights, but look like two spectra: add "
            f"a header such as 'eigenvalue, weight' or {SIDE_BY_SIDE}, or give columns=",
            DataWarning,
        )
    if m * m == count and not values.imag.any():  # complex matrices may run by rows or by columns
        matrices = values[:, len(found) :].reshape(-1, m, m)
        defect = np.abs(matrices - dagger(matrices)).max(axis=(1, 2))
        if (defect <= _ASYMMETRY * np.abs(matrices).max(axis=(1, 2))).all():
            return found + _spread(expected, count)
    if len(rows) < len(used) - 1:
        remedy += "; if each line is one quantity, columns= may name the lines"
    raise InputError(f"{place}: without a header, {len(used)} columns can be read in several ways: {remedy}")


def _runs_along_lines(table: Table, used: list[int], words: Vocabulary, headings: Any, mark: str | None) -> bool:
    """Whether each line is a quantity, in a table whose columns cannot be.

    The caller may have one name for each line. And one or two eigenvalues, with more columns than that, would be less
    than a level.
    """
    count = len(table.rows)
    if len(used) <= count + 1 or (headings and len(headings) != count):
        return False
    _check_delimiter(table, used, "part the numbers by spaces")
    if headings:
        return True
    first = _values(table, used, [False] * len(used), mark)[0]
    ascends = not first.imag.any() and bool((np.diff(first.real) >= 0).all())
    return count <= 2 and words.expected == "weights" and ascends


def _unheaded(
    table: Table, used: list[int], words: Vocabulary, columns: Any, mark: str | None
) -> tuple[Table, dict[int, Column]]:
    """The table as it is to be read, and the meaning of its columns, where no header names them."""
    labels = 0
    if not table.header:
        table, labels = _without_numbered_header(table, used)
    headings = None if columns is None else _listed(columns)
    used = used[labels:] if headings is None or len(headings) < len(used) else used

    def meanings(table: Table, used: list[int]) -> tuple[Table, dict[int, Column]]:
        found = _bare(table, used, words, mark) if headings is None else _given(headings, len(used), words)
        return table, dict(zip(used, found, strict=True))

    try:
        return meanings(table, used)
    except InputError:
        if table.header or not _runs_along_lines(table, used, words, headings, mark):
            raise
    turned = [[row[at] for row in table.rows] for at in used]
    return meanings(replace(table, rows=turned, turned=True), list(range(len(table.rows))))


def _values(table: Table, used: list[int], ragged: list[bool], mark: str | None) -> Array:
    """The numbers in some columns, which share their decimal mark. An empty cell of a ragged column is NaN."""
    cells = [row[at] for row in table.rows for at in used]
    filled = np.flatnonzero(np.fromiter(map(bool, cells), bool) | ~np.tile(np.array(ragged, bool), len(table.rows)))

    def place(index: int) -> str:
        return table.place(filled[index] // len(used), used[filled[index] % len(used)])

    found = numerals.parse(cells if len(filled) == len(cells) else [cells[at] for at in filled], place, mark)
    values = np.full(len(cells), np.nan, found.dtype)
    values[filled] = found
    return values.reshape(len(table.rows), len(used))


def _check_points(table: Table, kept: dict[int, Column], values: Array) -> None:
    """In a table that shows no decimal mark beyond doubt, the point of 1.698 may part thousands."""
    cells = ((row, at, numerals.doubtful(cells[at])) for row, cells in enumerate(table.rows) for at in kept)
    if (found := next((cell for cell in cells if cell[2]), None)) is None:
        return
    message = (
        f"{table.place(*found[:2])}: the point in {found[2]!r} may mark decimals or thousands: add a line "
        "'# decimal = point' or '# decimal = comma'"
    )
    thousands = _values(table, list(kept), [True] * len(kept), ",")
    for column, *readings in zip(kept.values(), values.T, thousands.T, strict=True):
        one, other = (set(np.sign(np.diff(reading[~np.isnan(reading)].real))) - {0} for reading in readings)
        if column.quantity in ("eigenvalues", "x", *names.SPECTRA) and len(other) == 1 and one != other:
            raise InputError(message)  # only as thousands are the numbers in this order
    if table.delimiter == ";":  # the delimiter of those who write decimal commas
        warn(f"{message}. It was read as a decimal point", DataWarning)


def _units(table: Table, kept: dict[int, Column], words: Vocabulary, is_replaced: bool) -> Iterator[Stated]:
    """The units in the header and below it. Who names a column vouches for it, unless it holds frequencies."""
    for at, column in kept.items() if table.header else ():
        heading, below = ("".join(row[at : at + 1]) for row in (table.header or [], table.units))
        place, (name, unit) = f"line {table.header_line}: the column {heading!r:.40}", units.split(heading)
        below = units.plain(below).removeprefix("[").removesuffix("]")
        below = below[1:-1] if below[:1] + below[-1:] == "()" else below
        is_named = is_replaced or heading in words.own
        for found in filter(None, (unit, None if re.fullmatch(units.NONE, below) else units.parse(below))):
            if not is_named or found.kind == "frequency" or found.power == -2:
                yield Stated(place, column.quantity, found)
        if not is_named and names.FREQUENCY.fullmatch(name):
            yield Stated(place, column.quantity, units.Unit("", "frequency"))


def _counted(table: Table, at: int) -> Array:
    """The number in each label of a row, such as "3", "3rd" or "mode 3"."""
    found = [re.fullmatch(r"\D*([0-9]{1,9})(?:[.,]0*)?\D*", row[at]) for row in table.rows]
    return np.array([int(label[1]) for label in found if label])


def arrays(
    table: Table, words: Vocabulary, columns: Any, mark: str | None
) -> tuple[list[Entry], list[int], list[Stated]]:
    """The arrays in a table, the line of each of their rows, and their units. `columns` replace the header's names."""
    header = table.header or []
    used = [at for at in range(len(table.rows[0])) if any(header[at : at + 1]) or any(row[at] for row in table.rows)]
    if header and columns is None:
        meanings = dict(zip(used, _headed(table, header, used, words), strict=True))
        labels = {at: "".join(header[at : at + 1]) or "unnamed" for at in used}
    else:
        table, meanings = _unheaded(table, used, words, columns, mark)
        labels = dict(zip(meanings, [] if columns is None else _listed(columns), strict=False))
    if not table.turned and meanings.get(used[0], _SKIP).quantity in ("skip", "index"):
        _check_totals(table, used[0])
    # Beside weights, an index may be any label. So it is read only if it is asked for, as are other labels.
    entries: list[Entry] = []
    for at, column in meanings.items():
        if column.quantity == "index":
            entries.append(("index", partial(_values, table, [at], [False], mark)))
        elif column.quantity == "skip" and at in labels and labels[at] not in words.own:
            entries.append((re.sub(r"[\W\d]", "", units.split(labels[at])[0]) or "no", partial(_counted, table, at)))
    kept = {at: column for at, column in meanings.items() if column.quantity not in ("skip", "index")}
    values = _values(table, list(kept), [column.quantity in _RAGGED for column in kept.values()], mark)
    if not mark and not numerals.shown_mark(row[at] for row in table.rows for at in kept):
        _check_points(table, kept, values)
    try:
        entries += [(name, array.view) for name, array in joined(list(kept.values()), values)]
    except InputError as error:
        raise InputError(f"line {table.header_line}: " * bool(header and columns is None) + str(error)) from None
    return entries, [] if table.turned else table.lines, list(_units(table, kept, words, columns is not None))
