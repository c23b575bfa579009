"""What a file states about its interval and its ends. A statement is understood or refused, but never passed over."""

import difflib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core import validate
from .._core.boundary import END_WORDS
from .._core.errors import InputError
from . import names
from .fields import Fields, Note

ENDS = ("T", "H", "T_left", "H_left")
#: Two statements of one quantity agree if they are this close, relative to its size.
AGREEMENT = 1e-9
#: difflib's ratio for a slip of one letter in a word of four; "height" and "hright" stay just below it.
_NEAR = 0.85
_ANY_END = re.compile(r"\b(bcs?|boundary|boundaries|ends|end ?(condition|point)s?|neumann|robin)\b|^(end|dirichlet)$")
#: The words for an end in a file.
_WORDS = END_WORDS | {"fixed": 0.0, "clamped": 0.0, "free": 1.0}
#: Those in prose. Whether the open or the closed end of a pipe is Dirichlet depends on what y stands for.
_HELD, _LOOSE = "dirichlet|fixed|clamped|pinned", "neumann|robin|free|open|closed"
#: The kind of an end that is not the default, but not in the name of a person, nor in "noise-free".
_NOT_DIRICHLET = re.compile(
    rf"(?i:(?<!von )neumann|cantilever|^\W*free\W*$|\b(?:ends?|left|right)\W+(?:is |are )?(?:{_LOOSE})\b"
    rf"|(?<!-)\b(?:{_LOOSE})(?: at| on| the| both| one)*\W(?:ends?|ended|left|right)\b)|(?i:robin)(?! [A-Z][a-z])"
)
#: Both ends, as in "fixed-free"; and the left one alone.
_PAIR = re.compile(rf"(?i:(?<![a-z])({_HELD}|{_LOOSE})[ _/-]+({_HELD}|{_LOOSE})(?![a-z]))|^\W*([DN])([DN])\W*$")
_LEFT = re.compile(
    rf"(?i)\b(?:left|both)(?: ends?)?\W+(?:is |are )?(?:{_LOOSE})\b|\b(?:{_LOOSE})(?: at| on| the)* (?:left|both)"
)
#: As in T_b, H0, "y'(1)", x_max and stdev.
_SHORTHANDS = {
    "T_left H_left": r"[TH][_ -]?(?i:l|a|0|start)",
    "T H": r"[TH][_ -]?(?i:r|b|1|end)",
    "T T_left": r"[yYu]'\(.*",
    "interval": r"(?i:x[_ -]?(min|max|start|end|range))",
    "std": r"(?i:stds|std?[_ -]?dev)",
}


def _near(word: str, known: str) -> bool:
    """Whether a word is the known one but for a letter, or for the order of its letters."""
    return sorted(word) == sorted(known) or difflib.SequenceMatcher(None, word, known).ratio() >= _NEAR


def _meant(note: Note, wanted: Iterable[str]) -> list[str]:
    """The settings that an unknown name, with its value, may stand for."""
    name = note.name[:80]
    spaced = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)).lower()
    for settings, pattern in _SHORTHANDS.items():
        if re.fullmatch(pattern, name):
            return settings.split()
    for setting in wanted:
        spellings = names.SETTINGS.get(setting, names.squeezed(setting)).split()
        if setting not in ENDS and any(_near(names.squeezed(name), word) for word in spellings if len(word) > 4):
            return [setting]
    sides = [
        suffix
        for side, suffix in (("right", ""), ("left", "_left"))
        if any(_near(word, known) for word in spaced.split() for known in (side, "t" + side, "h" + side))
    ]
    is_word, is_default = _NOT_DIRICHLET.search(note.text), "dirichlet" in note.text.lower()
    if not is_word and (is_default or not (sides or _ANY_END.search(spaced))):
        return []  # nothing about an end, or only what is assumed anyway
    letters = "T" if is_word else "HT" if spaced.startswith("h") else "TH"
    return [letter + suffix for letter in letters for suffix in sides or ("", "_left")]


def refuse_lookalikes(fields: Fields, wanted: Iterable[str], given: Iterable[str]) -> None:
    """Refuse a name that is near a wanted setting or speaks of an end: the default would take its place."""
    wanted = list(wanted)
    unstated = [name for name in wanted if name not in fields and name not in given]
    known = {names.squeezed(name) for name in wanted}
    variables = [Note("", name, "") for name in fields.names if names.squeezed(name) not in known]
    for note in fields.notes + variables if unstated else ():
        is_unknown = note.name and not fields.words.variable(note.name)
        if is_unknown and (meant := [name for name in _meant(note, wanted) if name in unstated]):
            raise InputError(
                f"{note.place}{note.name!r:.40} is not a known name: rename it {' or '.join(map(repr, meant))}, "
                "remove it, or give it as 'skip' in names="
            )
    for note in () if any(name in fields for name in names.SPECTRA) else fields.notes:
        text = f"{note.name} {note.text}"[:1000] if fields.words.variable(note.name) not in ENDS else ""
        said = [("T_left", found) for found in _LEFT.finditer(text)]
        for found in _PAIR.finditer(text):
            words = zip(("T_left", "T"), filter(None, found.groups()), strict=True)
            said += [(name, found) for name, word in words if not re.fullmatch(f"{_HELD}|d", word.lower())]
        for name, found in said:
            if name in unstated:
                raise _unstated(note, found[0], f"the {'right' if name == 'T' else 'left'} end is not stated")


def _unstated(note: Note, words: str, cause: str) -> InputError:
    return InputError(
        f"{note.place}{words.strip()!r} is mentioned, but {cause}: add lines such as '# left = free' and "
        "'# right = fixed', or give T_left= and T=. With two free ends, the lowest eigenvalue is that of rigid motion"
    )


def refuse_titles(fields: Fields) -> None:
    """For data that state no end at all: refuse a title that speaks of one."""
    for note in fields.notes:
        if found := _NOT_DIRICHLET.search(note.text[:1000]):
            raise _unstated(note, found[0], "no end is stated")


def end(name: str, value: Any) -> Any:
    """T or H as the classes take it: an end's word or a 1 × 1 array is a number, and an empty array is None."""
    if isinstance(value, np.ndarray) and value.size <= 1:
        return value.reshape(()) if value.size else None
    if not isinstance(value, str):
        return value
    word = value.strip().lower()
    if name.startswith("T") and word not in _WORDS:
        raise InputError(f"{name} must be a projector or one of {', '.join(map(repr, _WORDS))}, not {value!r:.40}")
    if name.startswith("H") and word in (*END_WORDS, "inf", "infinity", "nan", "none"):
        raise InputError(f"{name} must be a Robin constant, not {value!r}: the kind of the end is T{name[1:]}")
    return _WORDS[word] if name.startswith("T") else value.strip()


def _same(one: Any, other: Any) -> bool:
    """Whether two statements of T or H agree. A number stands for that multiple of the identity."""
    if isinstance(one, str) or isinstance(other, str):
        return isinstance(one, str) and isinstance(other, str) and one == other
    first, second = (validate.square("an end", 0 if value is None else value) for value in (one, other))
    first, second = (
        matrix * np.eye(max(len(first), len(second))) if len(matrix) == 1 else matrix for matrix in (first, second)
    )
    size = np.abs(first).max()
    return first.shape == second.shape and np.abs(first - second).max() <= validate.TYPING_ERROR * size


def _stated_end(fields: Fields, name: str) -> Any:
    """All the statements of T or H must agree."""
    found = [(spelling, value()) for spelling, value in fields.aliases(name) if spelling != name.swapcase()]
    for spelling, value in found:
        if names.squeezed(spelling) in ("right", "rightend") and not isinstance(value, str):
            raise InputError(
                f"{spelling!r} may be a projector or a point: write 'dirichlet', 'neumann' or 'robin', or rename it 'T'"
            )
        if not _same(end(name, value), end(name, found[0][1])):
            raise InputError(f"{name} is given twice, as {found[0][0]!r} and as {spelling!r}: keep one")
    return end(name, found[0][1])


def refuse_other_case(fields: Fields, name: str) -> None:
    """A name of one letter must be in its own case, since h may be a step, t a time and P a pressure."""
    if {spelling for spelling, _ in fields.aliases(name)} == {name.swapcase()}:
        raise InputError(
            f"{name.swapcase()!r} may be {name} or something else, such as a step: rename it, or give it as {name!r} "
            "or as 'skip' in names="
        )


def stated(fields: Fields, wanted: Iterable[str]) -> dict[str, Any]:
    """Those of the wanted ends, interval and breakpoints that the file states."""
    found = {}
    for name in wanted:
        if name in fields:
            refuse_other_case(fields, name)
            found[name] = _stated_end(fields, name) if name in ENDS else fields.vector(name)
    return {name: value for name, value in found.items() if value is not None}


def merged(found: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The settings of the file and of the caller, which must agree where both have one."""
    for name in found.keys() & given.keys():
        if name == "interval":
            (a, b), ends = validate.interval(found[name]), validate.interval(given[name])
            if max(abs(ends[0] - a), abs(ends[1] - b)) > AGREEMENT * (b - a):
                raise InputError(f"the file is for the interval {(a, b)}, not {ends}: leave out interval=")
        elif not _same(found[name], given[name]):
            side = "left" if name.endswith("left") else "right"
            raise InputError(f"the file states another {side} end than the one given: leave out {name}=")
    return given | found


def robin_sides(fields: Fields, given: dict[str, Any]) -> list[str]:
    """The names of the Robin constants at the ends that the file or the caller calls "robin"."""
    found = []
    for name in ("T", "T_left"):
        words = [given.get(name), *(value() for spelling, value in fields.aliases(name) if spelling != "t")]
        found += ["H" + name[1:]] * any(isinstance(word, str) and word.strip().lower() == "robin" for word in words)
    return found
