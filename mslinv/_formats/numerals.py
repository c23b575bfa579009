"""Numbers as people and programs spell them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .._core import validate
from .._core.arrays import Array, real_if_exact
from .._core.errors import InputError

_LONGEST = 200
_DIGITS = (
    r"[0-9]+(?:\.[0-9]*|,[0-9]+)?|\.[0-9]+"
    r"|[1-9][0-9]{0,2}(?:(?:,[0-9]{3})+(?:\.[0-9]*)?|(?:\.[0-9]{3})+(?:,[0-9]+)?|(?:[ '][0-9]{3})+(?:[.,][0-9]+)?)"
)
_SIZE = rf"(?:{_DIGITS})(?:(?:[eEdD]|\*\^)[+-]?[0-9]+)?"
_REAL = re.compile(rf"[+-]?{_SIZE}")
_COMPLEX = re.compile(rf"(?:([+-]?{_SIZE}) *(?=[+-]))?(\+?-|\+|) *(?:({_SIZE}) *\*? *)?(?:im|[ijIJ])")
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
#: One mark before three digits: a decimal mark, or one between thousands.
_DOUBTFUL = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(?:([0-9]{1,20}(?:\.[0-9]{0,20})?)\*?)?(?:pi|π)(?:/([1-9][0-9]{0,20}))?", re.I)
_MARK_NAMES = {".": "point", ",": "comma"}


def _parts(cell: str) -> tuple[str, ...] | None:
    """The real part, and the imaginary part if there is one; None if the cell is not a number."""
    if len(cell) > _LONGEST:
        return None
    if _REAL.fullmatch(cell):
        return (cell,)
    # Brackets are Python's around a complex number. Around a real one they may be an accountant's minus.
    found = _COMPLEX.fullmatch(cell[1:-1].strip() if cell[:1] + cell[-1:] == "()" else cell)
    if found is None or not (found[1] or found[2] or found[3]):  # a bare i or j is the heading of an index
        return None
    return found[1] or "0", found[2][-1:] + (found[3] or "1")


def is_number(cell: str) -> bool:
    return _parts(cell) is not None


def _marks(part: str) -> tuple[str, str]:
    """The decimal mark and the thousands mark that a real number shows beyond doubt; "" for one that it does not."""
    marks = re.findall("[.,]", part)
    if not marks or _DOUBTFUL.fullmatch(part):
        return "", ""
    if len(marks) == 1:
        return marks[0], ""
    return ".,".replace(marks[0], ""), marks[0]


def _decimal_mark(cells: Sequence[str], split: list[tuple[str, ...]], where: Callable[[int], str]) -> str:
    """The one decimal mark of all the cells."""
    first: dict[str, int] = {}
    doubtful: dict[str, int] = {}
    grouping = set()
    for index, parts in enumerate(split):
        for part in parts:
            decimal, thousands = _marks(part)
            grouping.add(thousands)
            if decimal:
                first.setdefault(decimal, index)
            elif _DOUBTFUL.fullmatch(part):
                doubtful.setdefault(part[-4], index)
    if len(first) == 2:
        (mark, one), (other, two) = first.items()
        raise InputError(
            f"{where(two)}: {cells[two]!r} has a decimal {_MARK_NAMES[other]}, but {cells[one]!r} ({where(one)}) has a "
            f"decimal {_MARK_NAMES[mark]}: use one of them throughout"
        )
    mark = next(iter(first), ".")
    for other, index in doubtful.items():
        if other != mark and other not in grouping:
            raise InputError(
                f"{where(index)}: the {_MARK_NAMES[other]} in {cells[index]!r} may mark decimals or thousands: write "
                "the number without it, or add a line '# decimal = comma' or '# decimal = point'"
            )
    return mark


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that shows one beyond doubt."""
    return next((mark for cell in cells for part in _parts(cell) or () if (mark := _marks(part)[0])), None)


def doubtful(text: str) -> str | None:
    """The first number in a text whose point may mark decimals or thousands."""
    return next((word for word in re.findall("[0-9.]+", text) if _DOUBTFUL.fullmatch(word)), None)


def parse(cells: Sequence[str], where: Callable[[int], str], mark: str | None = None) -> Array:
    """The values of cells that share one decimal mark, which is found if not given. `where` names a cell's place."""
    if mark != "," and all(len(cell) <= _LONGEST and _PLAIN.fullmatch(cell) for cell in cells):
        values = np.array([float(cell) for cell in cells])
    else:
        split = []
        for index, cell in enumerate(cells):
            if (parts := _parts(cell)) is None:
                cause = f"{cell!r:.40} is not a finite number" if cell else "a value is missing"
                raise InputError(f"{where(index)}: {cause}")
            if mark and any(_marks(part)[0] not in ("", mark) for part in parts):
                raise InputError(f"{where(index)}: {cell!r} does not have the declared decimal {_MARK_NAMES[mark]}")
            split.append(parts)
        mark = mark or _decimal_mark(cells, split, where)
        plain = str.maketrans(dict.fromkeys(".,' *", "") | dict.fromkeys("dD^", "e") | {mark: "."})
        values = np.array([complex(*(float(part.translate(plain)) for part in parts)) for parts in split], complex)
        values = real_if_exact(values)
    if (huge := np.maximum(np.abs(values.real), np.abs(values.imag)) > validate.LARGEST).any():
        index = int(huge.argmax())
        raise InputError(f"{where(index)}: {cells[index]!r:.40} is above {validate.LARGEST:g}")
    return values


def with_pi(word: str) -> str:
    """A multiple of π, such as "pi", "2pi" or "-pi/2", written out in digits; any other word as it is."""
    if (found := _MULTIPLE_OF_PI.fullmatch(word)) is None:
        return word
    return f"{found[1]}{float(found[2] or 1) * math.pi / float(found[3] or 1):.17e}"


def listed(text: str, where: str, fits: Callable[[int], bool], mark: str | None = None) -> Array:
    """A short list such as "0 pi", "(0, 1.5)" or "[1 0; 0 0]".

    Commas part the numbers if that gives a count that `fits`; otherwise those between digits are decimal marks.
    """
    text = re.sub(r"""[][(){};"']""", " ", text)
    words = text.replace(",", " ").split()
    if mark == "," or not fits(len(words)):
        words = [word for word in (word.strip(",") for word in text.split()) if word]
    digits = [with_pi(word) for word in words]
    if mark == "," or any("," in word for word in words):
        digits = [new if new == old else new.replace(".", ",") for old, new in zip(words, digits, strict=True)]
    return parse(digits, lambda _: where, mark)


def matrix(text: str, where: str, mark: str | None = None) -> Array:
    """One number, or the entries of a square matrix row by row."""
    values = listed(text, where, lambda count: math.isqrt(count) ** 2 == count, mark)
    m = math.isqrt(len(values))
    if not m or m * m != len(values):
        raise InputError(f"{where}: expected one number or the m² entries of a matrix, but found {len(values)} numbers")
    return values.reshape(m, m) if m > 1 else values.reshape(())


def spelled(value: complex) -> str:
    """The shortest text that is read back as the same number."""
    if not value.imag:
        return repr(float(value.real))
    return f"{float(value.real)!r}{float(value.imag):+}j"
