"""The layout of a text table: its settings, its header, its delimiter and its rows."""

import csv
import re
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from .._core.errors import InputError
from . import graphs, limits, names, units
from .names import Vocabulary
from .numerals import is_number

#: In the order in which they are tried: "1,5 2,5" is two numbers, not three.
_DELIMITERS = ("\t", ";", "|", " ", ",")
#: The table must begin within this many lines that are neither empty nor comments.
_PREAMBLE = 200
# A spreadsheet's error values begin with #, and must not pass for comments.
_COMMENT = re.compile(r"""(?!"?#(?:N/A|[A-Z/0]+[!?]|NV\b|#+"?[,;\t]+"?[-+.0-9]))"?(?:#+|%+|//+|!+)""")
_NAME = r"""([^\W\d][\w-]*(?: [^\W\d][\w-]*){0,3}?)(?![\w-])"""
_VALUE = r"[(\[ ]*[-+.]*(?:[0-9π]|pi\b|dirichlet|neumann|robin|(?i:outgoing)|mslinv)"
#: "name = value" and "name: value". Without the sign, a line may be a sentence or a header that happens to begin
#: with the name, so a value must follow.
_SETTING = re.compile(rf"""{_NAME}["']?(?:\s*([=:])|[\s,;|"']*(?={_VALUE}))(.*)""", re.IGNORECASE)
#: Two cells of a spreadsheet, such as "H_left" and "h".
_TWO_CELLS = re.compile(rf"""{_NAME}"?() *[\t,;|][ "]*([^\W\d]\w*)[\s,;|"]*$""")
#: Settings that no column or variable can be mistaken for. Those of a graph need their sign.
_OF_THE_FILE, _OF_A_GRAPH = ("format", "version", "decimal", *names.ADDED), tuple(graphs.WIDTHS)
_PADDING = " \t,;|\"'"
#: A unit between the name and the value of a setting, as in "interval (m), 0, 1".
_NAME_AND_UNIT = re.compile(rf"""({_NAME}) ?(?:[(\[/_]|in ) ?({units.UNIT})[])]?(?=[\s,;|"'=:]+[-+.(\[\w])""")
_UNITS_ROW = re.compile(rf"""(?>(?:-+|[(\[]?{units.UNIT}[])]?|\(-\)|\[[^]0-9]*\])[\s,;|"']*)+""")
_REMARK = re.compile(r"""(?<=[0-9.ij)"])[ \t]{1,80}(?:[#%!]|//)(?![A-Z/0]+[!?]|N/A|#|\s*$|\s*[,;])""")


class Line(NamedTuple):
    number: int
    text: str
    is_comment: bool = False


@dataclass
class Table:
    """Rows of cells, all as long as the first, with the line of each; `titles` is the other text above them.

    If the table is `turned`, the file has its columns as lines, and `lines` are theirs.
    """

    header: list[str] | None
    header_line: int
    rows: list[list[str]]
    lines: list[int]
    titles: list[Line]
    delimiter: str
    turned: bool = False
    #: The cells of a row of units below the header, and the line of a row there that has nothing in it.
    units: list[str] = field(default_factory=list)
    empty_top: int = 0

    def place(self, row: int, column: int) -> str:
        """Where a cell is in the file."""
        if self.turned:
            return f"line {self.lines[column]}, number {row + 1}"
        return f"line {self.lines[row]}, column {column + 1}"


@dataclass
class Page:
    """The lines of a file apart from its settings, which are by name; `ended` says that one reads "# end".

    `empty` has the numbers of the lines that were dropped for having nothing in them.
    """

    lines: list[Line]
    settings: list[tuple[str, Line]]
    ended: bool
    empty: set[int]


def assignment(line: Line) -> tuple[str, str, str] | None:
    """The name, the sign if there is one, and the value in a line such as "# interval = 0 1"."""
    text = line.text.lstrip(_PADDING)
    if found := _SETTING.match(text) or _TWO_CELLS.match(text):
        return found[1], found[2] or "", found[3].strip(_PADDING + "=:")
    return None


def _setting(line: Line, words: Vocabulary) -> tuple[str, Line] | None:
    """The name and the value of a known setting."""
    text = line.text.lstrip(_PADDING)
    if (named := _NAME_AND_UNIT.match(units.plain(text))) and not names.FREQUENCY.fullmatch(named[1]):
        found = assignment(line._replace(text=f"{named[1]}{named.string[named.end() :].rstrip(_PADDING)} {named[3]}"))
    else:
        found = assignment(line)
    if found is None:
        return None
    name, sign, value = found
    quantity = words.variable(name) or name.lower()
    if name in words.own and sign and quantity == "skip":
        return "skip", line
    if quantity in names.CONSTANTS and sign != "=" and not re.match(_VALUE, value):
        return None  # a header, or a description
    if quantity not in (*names.SETTINGS, *names.CONSTANTS, *_OF_THE_FILE, *_OF_A_GRAPH * bool(sign)):
        return None
    if quantity == "format" and not value.lower().startswith("mslinv"):
        return None
    return quantity if name in words.own else name, line._replace(text=value)


def page(text: str, words: Vocabulary) -> Page:
    """Sort the lines into comments, settings and the rest, and drop the empty ones."""
    limits.check_count("lines", text.count("\n"), limits.TABLE_LINES)
    result = Page([], [], False, set())
    for number, raw in enumerate(text.split("\n"), 1):
        if len(raw) > limits.LINE_CHARACTERS:
            raise InputError(f"line {number} is longer than the limit of {limits.LINE_CHARACTERS} characters")
        if raw[:1].isdigit():
            result.lines.append(Line(number, raw))
        elif not raw.strip(_PADDING):
            result.empty.add(number)
        elif not raw.startswith(("```", "sep=")):
            mark = _COMMENT.match(start := raw.lstrip(" \t,;"))
            line = Line(number, start[mark.end() :], True) if mark else Line(number, raw)
            if mark and line.text.strip(_PADDING).lower() == "end":
                result.ended = True
            elif setting := _setting(line, words):
                result.settings.append(setting)
            else:
                result.lines.append(line)
    return result


def has_content(text: str, words: Vocabulary) -> bool:
    """Whether a sheet has a setting or a number, and not only prose."""
    found = page(text, words)
    return bool(found.settings) or any(is_number(cell) for line in found.lines for cell in _cells(line, "\t"))


def remarks(lines: list[Line]) -> list[Line]:
    """The comments at the ends of rows."""
    marked = (line for line in lines if not line.is_comment and any(mark in line.text for mark in "#%!/"))
    return [line._replace(text=text) for line in marked for text in _REMARK.split(line.text)[1:]]


def _cells(line: Line, delimiter: str) -> list[str]:
    """The cells of a line, without a comment after them or empty cells at the end."""
    text = line.text if line.is_comment else _REMARK.split(line.text)[0]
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
    """The cells of a line of names, in which Q(1,2) is one name even without quotes, and so is "f (Hz)"."""
    joined = re.sub(r"([(\[{]\s?[0-9]+)\s?,\s?([0-9]+\s?[)\]}])", r"\1_\2", line.text)
    return _cells(
        line._replace(text=re.sub(r"(?<=\w) (?=[(\[])", "", joined) if delimiter == " " else joined), delimiter
    )


def _known(headings: list[str], words: Vocabulary) -> int:
    """How many of the headings name a quantity, ours or a lookalike."""
    meanings = ((words.heading(heading), heading) for heading in headings)
    return sum(found.quantity != "skip" if found else bool(names.lookalike(heading)) for found, heading in meanings)


def _first_with(least: int, lines: list[Line], words: Vocabulary) -> tuple[int, str] | None:
    """The first line with this many numbers and nothing else; below a header it may also hold a note."""
    plain = list(islice((at for at, line in enumerate(lines) if not line.is_comment), _PREAMBLE))
    for at, before in zip(plain, [None, *plain], strict=False):
        for delimiter in _DELIMITERS:
            cells = _cells(lines[at], delimiter)
            if (count := sum(map(is_number, cells))) < least:
                continue
            headings = [] if before is None else _headings(lines[before], delimiter)
            if count == sum(map(bool, cells)) or (len(headings) > 1 and _known(headings, words) >= least):
                return at, delimiter
    return None


def _is_one_number(line: Line, delimiter: str) -> bool:
    cells = [cell for cell in _cells(line, delimiter) if cell]
    return len(cells) == 1 and is_number(cells[0])


def _first_row(lines: list[Line], words: Vocabulary, mark: str | None) -> tuple[int, str]:
    """The position of the first line of numbers, and its delimiter."""
    several, single = _first_with(2, lines, words), _first_with(1, lines, words)
    if single and several and single[0] <= several[0]:
        # "1,5" is one number if every line is, and a lone heading or the declared decimal mark says so.
        at, delimiter = single
        above = words.heading(lines[at - 1].text.strip(_PADDING)) if at else None
        headed = above in [names.Column(name) for name in ("eigenvalues", *names.SPECTRA)]
        if (headed or mark == ",") and all(line.is_comment or _is_one_number(line, delimiter) for line in lines[at:]):
            return single
    if found := several or single:
        return found
    for line in lines:
        if not line.is_comment and re.search(r"""(^|[\t,;|])[ "]*[-+.]*[0-9]""", line.text):
            raise InputError(
                f"line {line.number}: expected a row of numbers, with the names of the columns above it, but found "
                f"{line.text.strip()!r:.60}"
            )
    raise InputError("found no rows of numbers: this is not a table, nor another format that is known")


def _splits(line: Line, delimiter: str) -> list[list[str]]:
    """The ways to read a line as names, the table's own first: a header may be typed unlike its rows."""
    return [*(_headings(line, other) for other in (delimiter, *_DELIMITERS)), re.split(r"\s{2,}", line.text.strip())]


def _header(above: list[Line], delimiter: str, width: int, words: Vocabulary) -> tuple[int, list[str]] | None:
    """The position and the names of the header, among the lines above the first row of numbers.

    The nearest line of known names wins. Next is one that fits the columns, although its other names will be
    refused. Comments come after all other lines.
    """
    for is_comment in (False, True):
        nearest = [at for at, line in enumerate(above) if line.is_comment == is_comment][::-1][:_PREAMBLE]
        for at in nearest:
            for headings in _splits(above[at], delimiter):
                if _known(headings, words) >= min(2, width) and all(map(words.heading, filter(None, headings))):
                    return at, headings
        for at in nearest:
            for way, headings in enumerate(_splits(above[at], delimiter)):
                if any(map(is_number, headings)):
                    continue
                known = _known(headings, words)
                if len(headings) == width and (known or (at, way, is_comment) == (nearest[0], 0, False)):
                    return at, headings
                if len(headings) > width and not way and delimiter != " " and known:
                    return at, headings
    return None


def _is_broken_row(line: Line, delimiter: str, width: int) -> bool:
    """Whether a line above a table without a header is more like a faulty row than like a title."""
    cells = _cells(line, delimiter)
    if len(cells) == width and any(map(is_number, cells)):
        return True
    return bool(re.match(r"[-+.]*[0-9]", line.text.lstrip(_PADDING))) and not re.search(r"[^\W\d]{3}", line.text)


def _spans(line: Line) -> list[tuple[int, int]]:
    return [found.span() for found in re.finditer(r'"[^"]*"|\S+', line.text.expandtabs())]


def _aligned(line: Line, cells: list[str], full: Line) -> list[str]:
    """The cells of a short row in a table that is parted by spaces, each in its column of a `full` row."""
    own, columns = _spans(line)[: len(cells)], _spans(full)
    gaps = ([start - end for (start, _), (_, end) in zip(row, [(0, 0), *row], strict=False)] for row in (own, columns))
    if all(gap <= usual for gap, usual in zip(*gaps, strict=False)):  # there is no room for an empty cell
        return cells

    def anchors(row: Line, start: int, end: int) -> set[tuple[str, int]]:
        point = re.search("[.,]|$", row.text.expandtabs()[start:end])
        return {("left", start), ("right", end), ("point", start + (point.start() if point else 0))}

    placed: list[str] = []
    for cell, span in zip(cells, own, strict=False):
        fits = [at for at, column in enumerate(columns) if anchors(line, *span) & anchors(full, *column)]
        if len(fits) != 1 or fits[0] < len(placed):
            raise InputError(
                f"line {line.number} has an empty cell, and the spaces do not show in which column {cell!r:.40} is: "
                f"align it with line {full.number}, or part the columns by commas or tabs"
            )
        placed += [""] * (fits[0] - len(placed)) + [cell]
    return placed


def _rows(body: list[Line], delimiter: str, width: int) -> list[list[str]]:
    limits.check_count("numbers", len(body) * width, limits.TEXT_NUMBERS)
    rows, full = [], max(body[:_PREAMBLE], key=lambda line: len(_cells(line, delimiter)))
    for line in body:
        cells = _cells(line, delimiter)
        if len(cells) == width:
            full = line
        elif len(cells) < width and delimiter == " ":
            cells = _aligned(line, cells, full)
        if len(cells) > width:
            raise InputError(f"line {line.number} has {len(cells)} cells, but the table has {width} columns")
        rows.append(cells + [""] * (width - len(cells)))
    return rows


def table(page: Page, words: Vocabulary, mark: str | None) -> Table:
    """Find the table. Every line below its header must be a row or a comment, so that no row is lost unnoticed."""
    spare = next(
        (line for line in page.lines[:_PREAMBLE] if _UNITS_ROW.fullmatch(units.plain(line.text).lstrip(_PADDING))), None
    )
    lines = [line for line in page.lines if line is not spare]
    start, delimiter = _first_row(lines, words, mark)
    width = len(_cells(lines[start], delimiter))
    header, header_line, below, empty_top = None, 0, [], 0
    if found := _header(lines[:start], delimiter, width, words):
        header, header_line = found[1], lines[found[0]].number
        first = header_line + 1
    else:
        broken = (at for at in range(start) if not lines[at].is_comment and _is_broken_row(lines[at], delimiter, width))
        first = lines[next(broken, start)].number
    titles = [line for line in page.lines if line.number < first]
    body = page.lines[len(titles) :]
    if header and spare and body[0] is spare:
        body, below = body[1:], _cells(spare, delimiter)
        empty_top = spare.number * (set(below) <= {"", "-", "--"})
        if delimiter == " " and len(below) != len(header):  # it does not show which column has which unit
            titles, below = [spare, *titles], []
    body = [line for line in body if not line.is_comment]
    if header and not empty_top:
        empty_top = min(page.empty.intersection(range(header_line, body[0].number)), default=0)
    rows, numbers = _rows(body, delimiter, max(width, len(header or ()))), [line.number for line in body]
    return Table(header, header_line, rows, numbers, titles, delimiter, units=below, empty_top=empty_top)
