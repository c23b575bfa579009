"""CSV and other text tables: settings in comments, a header, and one row for each eigenvalue or point."""

import csv
import io
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.errors import InputError
from . import columns, layout, numerals, records
from .fields import Entry, Fields
from .layout import Line

#: The fields that are written as columns, and the stem of their headings. All others are settings.
_HEADINGS = {"eigenvalues": "eigenvalue", "vectors": "vector", "weights": "weight", "x": "x", "Q": "Q"}


def _declared_mark(page: layout.Page) -> str | None:
    mark = None
    for name, line in page.settings:
        if name == "decimal":
            mark = {"comma": ",", "point": ".", ".": "."}.get(line.text.lower())
            if mark is None:
                raise InputError(f"line {line.number}: decimal must be 'comma' or 'point'")
    return mark


def _setting(name: str, line: Line, mark: str | None) -> Any:
    where = f"line {line.number} ({name})"
    if name == "format" or line.text.lower() in records.END_WORDS:
        return line.text
    if name.lower() in ("t", "h", "t_left", "h_left"):
        return numerals.matrix(line.text, where, mark)
    if name == "breakpoints":  # any count fits, so "1,5" is one number or two
        values = numerals.listed(line.text, where, lambda _: "." in line.text, mark)
        if mark is None and "." not in line.text and len(line.text.replace(",", " ").split()) != len(values):
            raise InputError(f"{where}: a comma may part numbers or mark decimals: use spaces and decimal points")
        return values
    count = 2 if name == "interval" else 1
    values = numerals.listed(line.text, where, lambda found: found == count, mark)
    if len(values) != count:
        raise InputError(f"{where}: expected {'the two ends' if count == 2 else 'a number'}, not {line.text!r:.40}")
    return values


def read(text: str, expected: str, names: Any = None) -> Fields:
    """`expected` and `names` are those of `columns.arrays`."""
    page = layout.page(text)
    mark = _declared_mark(page)
    entries: list[Entry] = [(name, partial(_setting, name, line, mark)) for name, line in page.settings]
    if records.kind(Fields(entries)) and not page.ended:
        raise InputError("the last line, '# end', is missing, so the file may be cut short: add it if nothing is lost")
    table = layout.table(page.lines)
    entries += [(name, array.view) for name, array in columns.arrays(table, expected, names, mark)]
    return Fields(entries, lines=table.lines)


def _spelled(value: Any) -> str:
    """The value of a setting. It has no commas, so that a spreadsheet keeps it in one cell."""
    if not isinstance(value, np.ndarray):
        return " ".join(str(value).split())
    if value.ndim == 2 and np.array_equal(value, value[0, 0] * np.eye(len(value))):
        value = value[0, :1]
    return " ".join(map(numerals.spelled, value.reshape(-1).tolist()))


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


def write(fields: dict[str, Any]) -> bytes:
    text = io.StringIO()
    table: dict[str, Array] = {}
    for name, value in fields.items():
        if name in _HEADINGS:
            table |= _columns(_HEADINGS[name], value)
        elif np.size(value):
            text.write(f"# {name} = {_spelled(value)}\n")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(np.stack(list(table.values()), axis=1).tolist())
    return (text.getvalue() + "# end\n").encode()
