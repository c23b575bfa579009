"""CSV and other text tables: settings in comments, a header, and one row for each eigenvalue or point."""

import csv
import io
import re
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.errors import DataWarning, InputError, warn
from . import columns, layout, limits, numerals, units
from .fields import Entry, Fields, Note, Stated
from .layout import Line
from .names import ADDED, CONSTANTS, Vocabulary
from .settings import ENDS

#: So many rows are searched for a decimal comma.
_SAMPLE = 100
#: The headings of the fields that do not go under their own names.
_HEADINGS = {"eigenvalues": "eigenvalue", "vectors": "vector", "weights": "weight", "lam": "lambda", "indices": "index"}


def _declared_mark(page: layout.Page) -> str | None:
    mark = None
    for name, line in page.settings:
        if name.lower() == "decimal":
            mark = {"comma": ",", "point": ".", ".": "."}.get(line.text.lower())
            if mark is None:
                raise InputError(f"line {line.number}: decimal must be 'comma' or 'point'")
    return mark


def _setting(name: str, quantity: str, line: Line, mark: str | None) -> Any:
    where = f"line {line.number} ({name})"
    if quantity in ADDED:
        return numerals.listed(line.text, where, lambda _: False, mark)
    if quantity in (*ENDS, "termination"):
        is_word = line.text.isidentifier() and numerals.with_pi(line.text) == line.text
        return line.text if is_word else numerals.matrix(line.text, where, mark)
    if quantity == "breakpoints":  # any count fits, so "1,5" is one number or two
        values = numerals.listed(line.text, where, lambda _: "." in line.text, mark)
        if mark is None and "." not in line.text and len(line.text.replace(",", " ").split()) != len(values):
            raise InputError(f"{where}: a comma may part numbers or mark decimals: use spaces and decimal points")
        return values
    if quantity not in ("interval", "version", *CONSTANTS):
        return line.text
    count = 2 if quantity == "interval" else 1
    values = numerals.listed(line.text, where, lambda found: found == count, mark)
    if len(values) != count:
        raise InputError(f"{where}: expected {'the two ends' if count == 2 else 'a number'}, not {line.text!r:.40}")
    return values


def _note(line: Line) -> Note:
    name, sign, value = line.text.replace(":", "=").partition("=")
    if not sign:
        name, _, value = layout.assignment(line) or ("", "", "")
        if len(name.split()) > 2 or re.search(r"[^\W\d] +[^\W\d]|[0-9] +[^\W\d]{3}", value):  # a sentence
            name = ""
    return Note(
        f"line {line.number}: ", name.strip(" \t,;\"'"), value.strip(" \t,;\"'") if name else line.text, line.text
    )


def read(text: str, words: Vocabulary, headings: Any = None) -> Fields:
    """`headings` are names for the columns, in place of the header."""
    page = layout.page(text, words)
    mark = _declared_mark(page)
    entries: list[Entry] = []
    stated = []
    for name, line in page.settings:
        quantity, (value, unit) = words.variable(name) or name.lower(), units.split(line.text)
        if unit and quantity in ("interval", "breakpoints", "edges", "std") and not value[-1].isalpha():
            stated.append(Stated(f"line {line.number}: {name}", quantity, unit))
            line = line._replace(text=value)
        entries.append((name, partial(_setting, name, quantity, line, mark)))
    if Fields(entries, words).format() and not page.ended:
        raise InputError("the last line, '# end', is missing, so the file may be cut short: add it if nothing is lost")
    table = layout.table(page, words, mark)
    arrays, lines, headed = columns.arrays(table, words, headings, mark)
    # Beside a column p, a line such as "# p = 1 + x" only describes it.
    described = {name for name, _ in arrays} & set(CONSTANTS)
    entries = [entry for entry in entries if words.variable(entry[0]) not in described]
    prose = sorted({*table.titles, *(line for line in page.lines if line.is_comment)})
    notes = [_note(line) for line in prose if line.number != table.header_line]
    notes = [note for note in notes if note.name not in words.own or not words.column(note.name)]
    fields = Fields(entries + arrays, words, notes=notes, lines=lines)
    fields.units, fields.mark, fields.empty_top = stated + headed, mark, table.empty_top
    fields.headings = [str(headings)] if headings else table.header or []
    if not mark and numerals.shown_mark(cell for row in table.rows[:_SAMPLE] for cell in row) == ",":
        for line in [line for _, line in page.settings] + prose:
            if word := numerals.doubtful(line.text):
                cause = (
                    "may mark thousands, since the table has decimal commas: add a line '# decimal = comma' if it does"
                )
                warn(f"line {line.number}: the point in {word!r} {cause}", DataWarning)
    fields.remarks = [(f"line {line.number}: ", line.text) for line in layout.remarks(page.lines)]
    return fields


def check_shape(rows: int, width: int) -> None:
    limits.check_count("lines", rows, limits.TABLE_LINES)
    limits.check_count("numbers", rows * width, limits.TEXT_NUMBERS)


def _cell(value: Any) -> str:
    if isinstance(value, float | complex):  # 1.234 could be taken for thousands, but 1.2340 cannot
        return re.sub(r"(?<=\.[0-9]{3})(?![0-9e])", "0", numerals.spelled(value))
    return "" if value is None else " ".join(str(value).split())


def from_cells(rows: Iterable[Iterable[Any]]) -> str:
    """The text of a table whose cells are numbers, strings or None."""
    lines, count, size = [], 0, 0
    for row in rows:
        lines.append("\t".join(map(_cell, row)))
        count, size = count + lines[-1].count("\t") + 1, size + len(lines[-1])
        limits.check_count("lines", len(lines), limits.TABLE_LINES)
        limits.check_count("cells", count, limits.TEXT_NUMBERS)
        limits.check_bytes("the text of the table", size, limits.TEXT_BYTES)
    return "\n".join(lines)


def _spelled(value: Any, m: int) -> str:
    """The value of a setting. No text can leave its cell in a spreadsheet, or begin a formula there.

    `m` is the number of channels that the columns show. A multiple of the identity of that order is one number.
    """
    if isinstance(value, str):
        return re.sub(r"[^\w .%+-]|(?<![^ ])[+-](?![0-9.e+-]+(?![^ ]))", lambda found: _escaped(found[0]), value)
    if not isinstance(value, np.ndarray):
        return str(value)
    if value.shape == (m, m) and np.array_equal(value, value[0, 0] * np.eye(m)):
        value = value[0, :1]
    return " ".join(map(numerals.spelled, value.reshape(-1).tolist()))


def _escaped(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode(errors="replace"))


def _columns(stem: str, array: Array) -> dict[str, Array]:
    found: dict[str, Array] = {}
    for index in np.ndindex(array.shape[1:]):
        heading = stem + "".join(f"_{i + 1}" for i in index if array.shape[-1] > 1)
        values = array[(slice(None), *index)]
        if np.iscomplexobj(values):
            found |= {f"{heading}_re": values.real, f"{heading}_im": values.imag}
        else:
            found[heading] = values
    return found


def write(fields: dict[str, Any], rows: Iterable[str]) -> bytes:
    """The fields named in `rows` become columns, and all others settings."""
    text = io.StringIO()
    table: dict[str, Array] = {}
    m = max((fields[name].shape[-1] for name in rows if np.ndim(fields.get(name, 0)) > 1), default=1)
    for name, value in fields.items():
        if name in rows and not isinstance(value, str):
            table |= _columns(_HEADINGS.get(name, name), value)
        elif np.size(value):
            text.write(line := f"# {name} = {_spelled(value, m)}\n")
            if len(line) > limits.LINE_CHARACTERS:
                raise InputError(f"{name} has too many numbers for a line of a table: save as .npz, .mat or .json")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*(column.tolist() for column in table.values()), strict=True))
    return (text.getvalue() + "# end\n").encode()
