"""The named contents of a file, whatever its format."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.errors import InputError
from . import names, units
from .names import Vocabulary

#: The highest version of the formats. A file is written in the lowest version that holds all of its fields.
VERSION = 3
#: Variables that may say something of the data, and so are read although their names are not known.
_TELLING = re.compile(r"(?i:length|speed|velocity|units?$|^(title|descr|comment|note|remark|info))|^[Lc](_[a-z]+)?$")

Entry = tuple[str, Callable[[], Any]]


class Note(NamedTuple):
    """Text that is no field: ``name = text``, or a title without a name. `place` begins a message about it."""

    place: str
    name: str
    text: str
    line: str = ""  #: all of it, as a table has it


class Stated(NamedTuple):
    """The unit of a quantity. `place` names the heading, the setting or the note that has it."""

    place: str
    quantity: str
    unit: units.Unit


class Fields:
    """Arrays and strings by name. Each is decoded when it is first asked for, so unrelated ones do no harm.

    `lines` holds the line of each row of a table. `column_major` says that the file's author may have put the index
    of the eigenvalue last. `place` begins a message, if the file holds several sets of fields.
    """

    def __init__(
        self,
        entries: Iterable[Entry],
        words: Vocabulary,
        *,
        notes: Iterable[Note] = (),
        lines: Iterable[int] = (),
        column_major: bool = False,
    ) -> None:
        self.words = words.ours()
        self.notes = list(notes)
        self.lines = list(lines)
        self.column_major = column_major
        self.place = ""
        #: The units in headings and settings, and text about the data that is not among the notes, with its place.
        self.units: list[Stated] = []
        self.remarks: list[tuple[str, str]] = []
        #: Of a table: its decimal mark, if that is known, and the line of an empty row right below the header.
        self.mark: str | None = None
        self.empty_top = 0
        #: The names as the file spells them.
        self.names: list[str] = []
        #: Those of the arrays: in a table, its header.
        self.headings = self.names
        self._entries: dict[str, list[Entry]] = {}
        self._values: dict[str, Any] = {}
        for entry in entries:
            self.names.append(entry[0])
            self._entries.setdefault(self._key(entry[0]), []).append(entry)

    @classmethod
    def of_variables(cls, entries: Iterable[Entry], words: Vocabulary, **options: Any) -> "Fields":
        """Variables under the file's names. One that the caller has named displaces its rivals."""
        entries = list(entries)
        named = [(words.variable(name) or "", value) for name, value in entries if name in words.own]
        taken = {quantity for quantity, _ in named} - {"skip"}
        if "" in taken:
            raise InputError("names can give an entry or a part, such as 'w12' or 'M_re', only for a column of a table")
        rivals = taken | set(names.COMPANIONS if taken & set(names.COMPANIONS) else ())
        kept = [entry for entry in entries if entry[0] not in words.own and words.variable(entry[0]) not in rivals]
        # Norming constants that the caller has not named are an unknown variable, like any other.
        kept = [(name.replace(names.NORMS, "norming constants"), value) for name, value in kept]
        fields = cls([entry for entry in named if entry[0] in taken] + kept, words, **options)
        for name, _ in entries:
            if name in words.own and (unit := units.split(name)[1]) and unit.kind == "frequency":
                fields.units += [
                    Stated(repr(name), quantity, unit) for quantity in {words.own[name].quantity} - {"skip"}
                ]
        return fields

    @cached_property
    def prose(self) -> list[tuple[str, str]]:
        """The notes, the remarks and the telling variables as lines of text, each after its place."""
        ours = (*names.SETTINGS, "edges", "dirichlet", "measured", "coupling", "parameters")
        lines = [
            (place, line or (f"{name} = {text}" if name else text))
            for place, name, text, line in self.notes
            if name not in ours
        ]
        for name, value in () if self.lines else (entry for found in self._entries.values() for entry in found):
            if _TELLING.search(name) and name not in (note.name for note in self.notes):
                try:
                    lines += [("", f"{name} = {np.asarray(found).item()}")] if np.size(found := value()) == 1 else []
                except InputError:
                    lines += [("", f"{name} = ?")] * ("unit" in name.lower())
        return [(place, units.plain(text).strip(' \t,;"')) for place, text in lines + self.remarks]

    def put(self, field: str, value: Any) -> None:
        """Set a field to what has been made of the file's statements."""
        self._entries[self._key(field)] = [(field, lambda: value)]
        self._values[field] = value

    def _key(self, name: str) -> str:
        return name if name == names.NORMS else self.words.variable(name) or "?" + names.squeezed(name)

    def aliases(self, field: str) -> list[Entry]:
        """All the entries whose names mean the field."""
        return self._entries.get(self._key(field), [])

    def _matches(self, field: str) -> list[Entry]:
        """The entries that may be the field: under its own name, else in another letter case, else under an alias."""
        found = self.aliases(field)
        return (
            [entry for entry in found if entry[0] == field]
            or [entry for entry in found if names.squeezed(entry[0]) == names.squeezed(field)]
            or found
        )

    def __contains__(self, field: str) -> bool:
        return bool(self.aliases(field))

    def unknown_arrays(self) -> list[str]:
        """The names that are not known, and may hold several numbers or look like ours."""
        found = []
        for key, entries in self._entries.items():
            for name, value in entries if key.startswith("?") else ():
                with suppress(InputError):
                    if np.size(value()) <= 1 and not names.lookalike(name):
                        continue
                found.append(name)
        return found

    def spelled_out(self, field: str) -> bool:
        """Whether the field is there under its own name, singular or plural, and not only under an alias."""
        return any(names.squeezed(name) in (field, field[:-1]) for name in self.names)

    def __getitem__(self, field: str) -> Any:
        if field not in self._values:
            matches = self._matches(field)
            if not matches:
                raise self.missing(field)
            if len(matches) > 1:
                raise InputError(f"{field} is given twice, as {matches[0][0]!r} and as {matches[1][0]!r}: keep one")
            self._values[field] = matches[0][1]()
        return self._values[field]

    def get(self, field: str, default: Any = None) -> Any:
        return self[field] if self.aliases(field) else default

    def contents(self) -> str:
        listed = ", ".join(f"{name!r:.40}" for name in self.names[:12]) + (", ..." if len(self.names) > 12 else "")
        return f"the file holds {listed or 'nothing'}"

    def missing(self, what: str) -> InputError:
        """The error for a field that is not there."""
        message = f"found no {what}; {self.contents()}"
        if what not in ("eigenvalues", "weights or vectors", "x", "Q", "mean") or self.lines:
            return InputError(message)
        doubts = (f". The name {name!r:.40} {reason}" for name in self.names if (reason := names.lookalike(name)))
        return InputError(f"{message}: say which is which in names=" + next(doubts, ""))

    def format(self) -> str | None:
        """Which of mslinv's formats the file declares; None for a file made by other means."""
        try:
            declared = self["format"]
        except InputError:  # absent, or somebody else's variable of that name
            return None
        if not isinstance(declared, str) or not (declared := declared.strip().lower()).startswith("mslinv"):
            return None
        version = self.whole("version")
        if not 1 <= version <= VERSION:
            raise InputError(f"the format has version {version}, but this mslinv reads 1 to {VERSION}: upgrade mslinv")
        return declared

    def vector(self, field: str, *, real: bool = True) -> Array:
        """A row or a column of numbers, as a 1-D array."""
        array = validate.numbers(field, self[field], real=real)
        if array.size and array.size != max(array.shape, default=1):
            raise InputError(f"{field} must be one row or one column of numbers, but has shape {array.shape}")
        return array.reshape(-1)

    def whole(self, field: str) -> int:
        values = self.vector(field)
        if len(values) != 1 or not 0 <= values[0] < 2**53 or values[0] % 1:
            raise InputError(f"{field} must be one whole number, not {values.tolist()!r:.40}")
        return int(values[0])

    def text(self, field: str) -> str:
        if not isinstance(value := self[field], str):
            raise InputError(f"{field} must be a string")
        return value

    def stack(self, field: str, count: int, axes: int) -> Array:
        """Numbers (axes = 0), vectors (1) or matrices (2), with the axis of length `count` first."""
        array = validate.numbers(field, self[field])
        if array.size == count and max(array.shape, default=1) == count:
            return array.reshape(count, *[1] * axes)
        if array.ndim == axes and count == 1:
            return array[None]
        if array.ndim == axes + 1 and array.shape[-1] == count and len(set(array.shape[:-1])) == 1:
            turned = np.moveaxis(array, -1, 0)
            if array.shape[0] != count:
                return turned
            if self.column_major and not self.format() and not np.array_equal(array, turned):
                raise InputError(
                    f"{field} has shape {array.shape}, which does not show which axis runs over the {count} entries: "
                    "give more of them"
                )
        return array


def _gathered(name: str, values: list[Callable[[], Any]]) -> Any:
    """One array from a value in each record. A row or a column in a record is a vector."""
    arrays = [np.squeeze(validate.numbers(f"{name} of entry {at}", value())) for at, value in enumerate(values)]
    if len({array.shape for array in arrays}) > 1:
        raise InputError(f"{name} does not have the same shape in every entry")
    return np.array(arrays)


def of_records(records: list[list[Entry]], words: Vocabulary, shared: list[Entry], **options: Any) -> list[Fields]:
    """The fields of a list of objects or an array of structures, to which the `shared` variables belong too.

    Each record is one eigenvalue or one point, unless it holds several: then each is a set of data of its own.
    """
    first = Fields.of_variables(records[0], words)
    leading = [name for name in ("eigenvalues", "x") if name in first]
    if len(records) == 1 or (leading and np.size(first[leading[0]]) > 1):
        parts = [Fields.of_variables(record + shared, words, **options) for record in records]
        for at, part in enumerate(parts if len(parts) > 1 else ()):
            part.place = f"entry {at}: "
        return parts
    rows = [dict(record) for record in records]
    for at, row in enumerate(rows):
        if row.keys() != rows[0].keys():
            raise InputError(f"entry {at} of the list does not have the same names as entry 0")
    columns = [(name, partial(_gathered, name, [row[name] for row in rows])) for name in rows[0]]
    return [Fields.of_variables([*columns, *shared], words, **options | {"column_major": False})]
