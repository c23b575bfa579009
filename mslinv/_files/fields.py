"""The named contents of a file, whatever its format."""

import difflib
from collections.abc import Callable, Iterable
from typing import Any

from .._core.errors import InputError
from . import names

#: The version of every format that is written, and the highest that is read.
VERSION = 1
DATA, RESULT, POTENTIAL = "mslinv-data", "mslinv-result", "mslinv-potential"

Entry = tuple[str, Callable[[], Any]]


class Fields:
    """Arrays and strings by name. Each is decoded when it is first asked for, so unrelated ones do no harm.

    `lines` holds the line of each row of a table. `column_major` says that the file's author may have put the index
    of the eigenvalue last.
    """

    def __init__(self, entries: Iterable[Entry], *, lines: Iterable[int] = (), column_major: bool = False) -> None:
        self._entries = list(entries)
        self._values: dict[str, Any] = {}
        self.lines = list(lines)
        self.column_major = column_major

    def _matches(self, field: str) -> list[Entry]:
        """The entries that may be the field: under its own name, else in another letter case, else under an alias."""
        return (
            [entry for entry in self._entries if entry[0] == field]
            or [entry for entry in self._entries if names.squeezed(entry[0]) == names.squeezed(field)]
            or [entry for entry in self._entries if names.variable(entry[0]) == field]
        )

    def __contains__(self, field: str) -> bool:
        return bool(self._matches(field))

    @property
    def names(self) -> list[str]:
        """The names as the file spells them."""
        return [name for name, _ in self._entries]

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

    def optional(self, field: str) -> Any:
        """The field, or None. A misspelt name is refused, since the default would take its place unnoticed."""
        if field in self:
            return self[field]
        for name in self.names if len(field) > 4 else ():
            close = difflib.get_close_matches(names.squeezed(name[:80]), [names.squeezed(field)], cutoff=0.85)
            if close:
                raise InputError(f"{name!r} is not a known name: rename it {field!r}, or remove it")
        return None

    def missing(self, what: str) -> InputError:
        """The error for a field that is not there."""
        held = self.names
        for name in held:
            if what in ("eigenvalues", "weights or vectors") and (reason := names.lookalike(name)):
                return InputError(f"found no {what}; the name {name!r:.40} {reason}")
        listed = ", ".join(f"{name!r:.40}" for name in held[:12]) + (", ..." if len(held) > 12 else "")
        return InputError(f"found no {what}; the file holds {listed or 'nothing'}")
