"""What the columns of a table mean, and the arrays that they make up."""

import math
import re
from itertools import product
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array, dagger
from .._core.errors import InputError
from . import names, numerals
from .layout import Table
from .names import Column

_SKIP = Column("skip")
_QUANTITIES = ("eigenvalues", "weights", "vectors", "diagonal_weights", "x", "Q", "skip")
#: Rows that are Hermitian to this fraction of their size are taken for matrices.
_ASYMMETRY = 0.03
_EXAMPLES = {
    "weights": "'eigenvalue, weight', 'eigenvalue, w11, w12, w22' or 'eigenvalue, v1, v2'",
    "diagonal_weights": "'eigenvalue, w1, w2'",
    "Q": "'x, Q' or 'x, Q11, Q12, Q22'",
}


def _counts_rows(cells: list[str]) -> bool:
    """Whether a column is 0, 1, 2, … or 1, 2, 3, …"""
    if not all(map(numerals.is_number, cells)):
        return False
    try:
        values = numerals.parse(cells, str)
    except InputError:
        return False
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _spread(quantity: str, count: int) -> list[Column]:
    """The columns of one quantity that fills `count` of them; a matrix runs row by row."""
    if quantity in ("vectors", "diagonal_weights"):
        return [Column(quantity, (str(i + 1),)) for i in range(count)]
    m = math.isqrt(count)
    if m * m != count or quantity not in ("weights", "Q"):
        raise InputError(f"{count} columns are left for {quantity}, which cannot fill them: name each one in columns=")
    return [Column(quantity, (str(i + 1), str(j + 1))) for i, j in product(range(m), repeat=2)]


def _named(headings: list[str], place: str, expected: str) -> list[Column]:
    found = []
    for heading in headings:
        column = names.column(heading)
        if column is None or column.quantity not in _QUANTITIES:
            reason = names.lookalike(heading) or (
                f"is not a known name: use names such as {_EXAMPLES[expected]}, or 'skip', in the file or in columns="
                + ("" if heading.isascii() else "; if it is garbled, give encoding=")
            )
            raise InputError(f"{place}: the column {heading!r:.40} {reason}")
        found.append(column)
    return found


def _given(columns: Any, width: int, expected: str) -> list[Column]:
    """The caller's names; the last may stand for all the columns that are left."""
    headings = columns.replace(",", " ").split() if isinstance(columns, str) else columns
    if not isinstance(headings, list | tuple) or not headings or not all(isinstance(name, str) for name in headings):
        raise InputError(f"columns must be a list of names, not {columns!r:.60}")
    found = _named(list(headings), "columns", expected)
    if len(found) < width and found[-1] == Column(found[-1].quantity):
        last = found.pop().quantity
        found += _spread(expected if (last, expected) == ("weights", "diagonal_weights") else last, width - len(found))
    if len(found) != width:
        raise InputError(f"columns has {len(found)} names, but the table has {width} columns")
    return found


def _headed(table: Table, header: list[str], used: list[int], expected: str) -> list[Column]:
    """The header's names. A column without one must be the first, and number the rows."""
    place, width = f"line {table.header_line}", len(table.rows[0])
    headings = (header + [""] * width)[:width]
    for at in used:
        if not headings[at]:
            if at != used[0] or not _counts_rows([row[at] for row in table.rows]):
                hint = "; decimal commas need another delimiter, or quotes" if table.delimiter == "," else ""
                raise InputError(f"{place}: the header has no name for column {at + 1} of line {table.lines[0]}{hint}")
            headings[at] = "skip"
    # The classical norming constants are called α too.
    if re.search("alpha|α", " ".join(headings).casefold()):
        for title in table.titles:
            if "norming" in title.text.casefold():
                raise InputError(f"line {title.number} {names.lookalike('norming')}")
    return _named([headings[at] for at in used], place, expected)


def _bare(table: Table, used: list[int], expected: str, mark: str | None) -> list[Column]:
    """The columns of a table without a header, where only one reading is likely."""
    remedy = f"add a header such as {_EXAMPLES[expected]}, or give columns="
    place = f"line {table.lines[0]}"
    rows = [[row[at] for at in used] for row in table.rows]
    cells = [cell for row in rows for cell in row]
    values = numerals.parse(cells, lambda at: f"line {table.lines[at // len(used)]}", mark).reshape(len(rows), -1)
    if table.delimiter == "," and all(cell.lstrip("-").isdigit() for cell in cells):
        raise InputError(f"{place}: the commas may part columns or mark decimals: {remedy}")
    found = [Column("x" if expected == "Q" else "eigenvalues")]
    if expected != "Q":
        for title in table.titles:
            if reason := names.lookalike(title.text):
                raise InputError(f"line {title.number} {reason}; if the columns are right as they are, {remedy}")
            named = [names.variable(word) for word in re.findall(r"[^\W\d]{2,}|[λα]", title.text[:1000])]
            if "vectors" in named or ("eigenvalues" in named and "weights" in named[: named.index("eigenvalues")]):
                raise InputError(f"line {title.number} suggests other columns than eigenvalues, then weights: {remedy}")
        if rows[0] == [str(at) for at in range(len(used))]:
            raise InputError(f"{place} may be a row of data or the numbers of the columns: {remedy}")
        if len(rows) > 2 and _counts_rows([row[0] for row in rows]):
            found.insert(0, _SKIP)
    count = len(used) - len(found)
    m = math.isqrt(count)
    if not count:
        raise InputError(f"{place}: the first column numbers the rows, so one for the weights is missing")
    if expected == "diagonal_weights":
        return found + _spread(expected, count)
    if m * m == count and not values.imag.any():  # complex matrices may run by rows or by columns
        matrices = values[:, len(found) :].reshape(-1, m, m)
        defect = np.abs(matrices - dagger(matrices)).max(axis=(1, 2))
        if (defect <= _ASYMMETRY * np.abs(matrices).max(axis=(1, 2))).all():
            return found + _spread(expected, count)
    raise InputError(f"{place}: without a header, {len(used)} columns can be read in several ways: {remedy}")


def _indexed(quantity: str, entries: dict[tuple[str, ...], Array]) -> dict[tuple[int, ...], Array]:
    """The entries by their indices from 0. The digits of w12 are two indices, unless w1 is there too."""
    paired = quantity != "vectors" and all(len(key) == 2 or len("".join(key)) == 2 for key in entries)
    keys = [tuple(map(int, key[0] if paired and len(key) == 1 else key)) for key in entries]
    allowed = ({0}, {1}) if quantity == "vectors" else ({0},) if quantity in ("eigenvalues", "x") else ({0}, {1}, {2})
    if set(map(len, keys)) not in allowed or len(set(keys)) < len(keys):
        raise InputError(f"the columns of {quantity} are not numbered in a way that is known, or some come twice")
    base = min(1, *(min(key, default=1) for key in keys))
    return {tuple(i - base for i in key): values for key, values in zip(keys, entries.values(), strict=True)}


def _assembled(quantity: str, named: dict[tuple[str, ...], Array]) -> tuple[str, Array]:
    """One array from its columns. A triangle gives a Hermitian matrix, and a diagonal alone a diagonal Q."""
    entries = _indexed(quantity, named)
    if () in entries:
        return quantity, entries[()]
    m = validate.channels(quantity, 1 + max(map(max, entries)))
    if m == 1 and quantity != "diagonal_weights":
        return quantity, next(iter(entries.values()))
    diagonal = all(key[0] == key[-1] for key in entries)
    if diagonal:
        entries = {key[:1]: values for key, values in entries.items()}
    elif quantity == "diagonal_weights":
        raise InputError("diagonal_weights has a column that is not on the diagonal")
    else:
        entries = {key[::-1]: values.conj() for key, values in entries.items()} | entries
    keys = list(product(range(m), repeat=1 if diagonal else 2))
    for key in keys:
        if key not in entries:
            raise InputError(
                f"{quantity} has no column for entry {', '.join(str(i + 1) for i in key)} (counted from 1)"
            )
    array = np.stack([entries[key] for key in keys], axis=1)
    if not diagonal:
        return quantity, array.reshape(-1, m, m)
    if quantity == "Q":
        validate.memory("Q", 16.0 * array.size * m)
        return quantity, array[:, :, None] * np.eye(m)
    return "vectors" if quantity == "vectors" else "diagonal_weights", array


def arrays(table: Table, expected: str, columns: Any, mark: str | None) -> list[tuple[str, Array]]:
    """The arrays in a table. `expected` is what follows the first column if nothing names it."""
    header = table.header or []
    used = [at for at in range(len(table.rows[0])) if any(header[at : at + 1]) or any(row[at] for row in table.rows)]
    if columns is not None:
        meanings = _given(columns, len(used), expected)
    elif table.header:
        meanings = _headed(table, header, used, expected)
    else:
        meanings = _bare(table, used, expected, mark)
    kept = [(at, column) for at, column in zip(used, meanings, strict=True) if column.quantity != "skip"]
    values = numerals.parse(
        [row[at] for row in table.rows for at, _ in kept],
        lambda index: f"line {table.lines[index // len(kept)]}, column {kept[index % len(kept)][0] + 1}",
        mark,
    ).reshape(len(table.rows), len(kept))
    try:
        return _joined([column for _, column in kept], values)
    except InputError as error:
        place = f"line {table.header_line}: " if table.header and columns is None else ""
        raise InputError(f"{place}{error}") from None


def _joined(meanings: list[Column], values: Array) -> list[tuple[str, Array]]:
    """Join real and imaginary parts, and then the entries of each quantity."""
    parts: dict[tuple[str, tuple[str, ...]], dict[bool, Array]] = {}
    for (quantity, indices, part), column in zip(meanings, values.T, strict=True):
        pair = parts.setdefault((quantity, indices), {})
        if (part == "im") in pair:
            raise InputError(f"two columns hold {quantity} {' '.join(indices)}".rstrip())
        pair[part == "im"] = column
    for quantity, indices, part in meanings:
        digits = indices if len(indices) == 2 else tuple("".join(indices))
        on_diagonal = quantity != "vectors" and len(set(digits)) <= 1
        if part == "re" and not on_diagonal and True not in parts[quantity, indices]:
            raise InputError(
                f"{quantity} {' '.join(indices)} has a column for its real part, but none for the imaginary"
            )
    quantities: dict[str, dict[tuple[str, ...], Array]] = {}
    for (quantity, indices), pair in parts.items():
        column = pair.get(False)
        if True in pair:
            if column is None or column.imag.any() or pair[True].imag.any():
                raise InputError(f"an imaginary part of {quantity} needs a real part, and both must be real numbers")
            column = column.astype(complex)
            column.imag = pair[True].real
        quantities.setdefault(quantity, {})[indices] = pair[False] if column is None else column
    return [_assembled(quantity, entries) for quantity, entries in quantities.items()]
