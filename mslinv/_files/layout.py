"""The layout of a text table: its settings, its header, its delimiter and its rows."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

from .._core.errors import InputError
from . import limits, names
from .numerals import is_number

#: In the order in which they are tried: "1,5 2,5" is two numbers, not three.
_DELIMITERS = ("\t", ";", "|", " ", ",")
#: The table must begin within this many lines that are neither empty nor comments.
_PREAMBLE = 200
# A spreadsheet's error values begin with #, and must not pass for comments.
_COMMENT = re.compile(r"""(?!"?#(?:N/A|[A-Z/0]+[!?]|NV\b|#+"?[,;\t]+"?[-+.0-9]))"?(?:#+|%+|//+|!+)""")
_SETTING = re.compile(r"""([^\W\d]\w*(?: left| end)?)"?\s*([=:,;\t]|(?=[\s(\[]))(.*)""", re.IGNORECASE)
_SETTINGS = ("interval", "T_left", "H_left", "T", "H", "breakpoints", "format", "version", "decimal")
_PADDING = " \t,;|\"'"


class Line(NamedTuple):
    number: int
    text: str
    is_comment: bool = False


@dataclass
class Table:
    """Rows of cells, all as long as the first, with the line of each; `titles` is the other text above them."""

    header: list[str] | None
    header_line: int
    rows: list[list[str]]
    lines: list[int]
    titles: list[Line]
    delimiter: str


@dataclass
class Page:
    """The lines of a file apart from its settings, which are by name; `ended` says that one reads "# end"."""

    lines: list[Line]
    settings: list[tuple[str, Line]]
    ended: bool


def _setting(line: Line) -> tuple[str, Line] | None:
    """The name and the value in a line such as "# interval = 0 1"."""
    found = _SETTING.match(line.text.lstrip(_PADDING))
    if found is None or (name := names.variable(found[1]) or found[1].lower()) not in _SETTINGS:
        return None
    value = found[3].strip(_PADDING + "=:")
    if name == "format" and not value.lower().startswith("mslinv"):
        return None
    # Without = or :, the line may be a sentence or a header that happens to begin with the name.
    if found[2] not in ("=", ":") and not re.match(
        r"[(\[ ]*[-+.]*([0-9π]|pi\b|dirichlet|neumann|robin)", value.lower()
    ):
        return None
    return found[1] if name in ("T", "H") else name, line._replace(text=value)  # h may be a step


def page(text: str) -> Page:
    """Sort the lines into comments, settings and the rest, and drop the empty ones."""
    limits.check_count("lines", text.count("\n"), limits.TABLE_LINES)
    result = Page([], [], False)
    for number, raw in enumerate(text.split("\n"), 1):
        if len(raw) > limits.LINE_CHARACTERS:
            raise InputError(f"line {number} is longer than the limit of {limits.LINE_CHARACTERS} characters")
        if not raw.strip(_PADDING) or raw.startswith("```"):
            continue
        mark = _COMMENT.match(start := raw.lstrip(" \t,;"))
        line = Line(number, start[mark.end() :], True) if mark else Line(number, raw)
        if mark and line.text.strip(_PADDING).lower() == "end":
            result.ended = True
        elif setting := _setting(line):
            result.settings.append(setting)
        else:
            result.lines.append(line)
    return result


def _cells(line: Line, delimiter: str) -> list[str]:
    """The cells of a line, without a comment after them or empty cells at the end."""
    text = line.text
    if not line.is_comment:
        text = re.split(r"""(?<=[0-9.ij)"])[ \t]{1,80}(?:[#%!]|//)(?![A-Z/0]+[!?]|N/A|#|\s*$|\s*[,;])""", text)[0]
    if delimiter == " ":  # MATLAB displays a complex number as 1 + 2i
        text = re.sub(r"(?<=[0-9.]) ([+-]) (?=[0-9.])", r"\1", " ".join(text.split()))
    try:
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:  # one very long cell, which is what a wide row is under the wrong delimiter
        return [text]
    cells = [cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _headings(line: Line, delimiter: str) -> list[str]:
    """The cells of a line of names, in which Q(1,2) is one name even without quotes."""
    joined = re.sub(r"([(\[{]\s?[0-9]+)\s?,\s?([0-9]+\s?[)\]}])", r"\1_\2", line.text)
    return _cells(line._replace(text=joined), delimiter)


def _known(headings: list[str]) -> int:
    """How many of the headings name a quantity, ours or a lookalike."""
    meanings = ((names.column(heading), heading) for heading in headings)
    return sum(found.quantity != "skip" if found else bool(names.lookalike(heading)) for found, heading in meanings)


def _first_row(lines: list[Line]) -> tuple[int, str]:
    """The position of the first line of numbers, and its delimiter."""
    plain = [at for at, line in enumerate(lines) if not line.is_comment][:_PREAMBLE]
    for at, before in zip(plain, [None, *plain], strict=False):
        for delimiter in _DELIMITERS:
            cells = _cells(lines[at], delimiter)
            count = sum(map(is_number, cells))
            if count < 2:
                continue
            if count == sum(map(bool, cells)):
                return at, delimiter
            if before is not None and _known(_headings(lines[before], delimiter)) >= 2:  # a row with a note in it
                return at, delimiter
    for line in (lines[at] for at in plain):
        if re.match(r"[-+.]*[0-9]", line.text.lstrip(_PADDING)):
            raise InputError(f"line {line.number}: expected two or more numbers, but found {line.text.strip()!r:.60}")
    raise InputError("found no rows of numbers: this is not a table, nor a .json, .npz or .mat file")


def _splits(line: Line, delimiter: str) -> list[list[str]]:
    """The ways to read a line as names, the table's own first: a header may be typed unlike its rows."""
    return [*(_headings(line, other) for other in (delimiter, *_DELIMITERS)), re.split(r"\s{2,}", line.text.strip())]


def _header(above: list[Line], delimiter: str, width: int) -> tuple[int, list[str]] | None:
    """The position and the names of the header, among the lines above the first row of numbers.

    The nearest line of known names wins. Next is one that fits the columns, although its other names will be
    refused. Comments come after all other lines.
    """
    for is_comment in (False, True):
        nearest = [at for at, line in enumerate(above) if line.is_comment == is_comment][::-1][:_PREAMBLE]
        for at in nearest:
            for headings in _splits(above[at], delimiter):
                if _known(headings) >= 2 and all(names.column(heading) for heading in headings if heading):
                    return at, headings
        for at in nearest:
            for way, headings in enumerate(_splits(above[at], delimiter)):
                if any(map(is_number, headings)):
                    continue
                if len(headings) == width and (_known(headings) or (at, way, is_comment) == (nearest[0], 0, False)):
                    return at, headings
                if len(headings) > width and not way and delimiter != " " and _known(headings):
                    return at, headings
    return None


def _is_broken_row(line: Line, delimiter: str, width: int) -> bool:
    """Whether a line above a table without a header is more like a faulty row than like a title."""
    cells = _cells(line, delimiter)
    if len(cells) == width and any(map(is_number, cells)):
        return True
    return bool(re.match(r"[-+.]*[0-9]", line.text.lstrip(_PADDING))) and not re.search(r"[^\W\d]{3}", line.text)


def table(lines: list[Line]) -> Table:
    """Find the table. Every line below its header must be a row or a comment, so that no row is lost unnoticed."""
    start, delimiter = _first_row(lines)
    width = len(_cells(lines[start], delimiter))
    if found := _header(lines[:start], delimiter, width):
        top, header = found
        header_line = lines[top].number
    else:
        broken = (at for at in range(start) if not lines[at].is_comment and _is_broken_row(lines[at], delimiter, width))
        top, header, header_line = next(broken, start) - 1, None, 0
    body = [line for line in lines[top + 1 :] if not line.is_comment]
    width = max(width, len(header or ()))
    limits.check_count("numbers", len(body) * width, limits.TEXT_NUMBERS)
    rows = []
    for line in body:
        cells = _cells(line, delimiter)
        if len(cells) > width:
            raise InputError(f"line {line.number} has {len(cells)} cells, but the table has {width} columns")
        rows.append(cells + [""] * (width - len(cells)))
    return Table(header, header_line, rows, [line.number for line in body], lines[: top + 1], delimiter)
