"""From the bytes of a text file to its characters."""

import codecs
import re
from typing import Any

from .._core.errors import InputError
from . import limits

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "this is an old or encrypted office document: save the table as .xlsx or as CSV",
    b"\x1f\x8b": "this is a gzip archive: unpack it first",
    b"%PDF": "this is a PDF document: save the table as CSV",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
#: Dashes that stand for a minus, spaces of other widths, typographic quotes, marks of no width, full-width forms.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63", "-")
    | dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000\f\v", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
    | dict.fromkeys("\r\x85\u2028\u2029", "\n")
)


def _marked(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 0 not in others:
            return encoding
    return None


def plain(text: str) -> str:
    """Text with Unix line ends and plain signs."""
    text = text.replace("\r\n", "\n")
    # str.translate is slow for long text with even one letter that is not ASCII.
    return "".join(text[at : at + 2**16].translate(_PLAIN) for at in range(0, len(text), 2**16))


def decode(content: bytes, encoding: Any = None) -> str:
    """The text of a file, made `plain`.

    What is neither marked nor UTF-8 is read as Windows-1252. Digits are the same in every code page, so a wrong
    choice can spoil a name, which is then refused, but cannot change a number.
    """
    for start, message in _FOREIGN.items():
        if content.startswith(start):
            raise InputError(message)
    # Fewer than the numbers, but counted before the text takes any memory.
    limits.check_count("numbers", max(map(content.count, b".,;\t")), limits.TEXT_NUMBERS)
    known = _marked(content) or encoding
    try:
        text = content.decode("utf-8" if known is None else known)
    except (LookupError, TypeError):
        raise InputError(f"encoding must be the name of a text encoding, not {encoding!r:.40}") from None
    except ValueError as error:
        if known is not None:
            raise InputError(f"not valid {known} text, or cut short: {error}") from None
        text = content.decode("cp1252", "replace")
    text = plain(text.rstrip("\x1a\0"))
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} holds binary data: this is not a table, nor another format that is known")
    if not text.strip():
        raise InputError("the file is empty")
    return text
