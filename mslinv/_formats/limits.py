"""How large a file may be. Each limit is tested before the memory is taken, and also when a file is written."""

from .._core.errors import InputError

#: A binary file on disk, and all that is read from it once expanded to double precision.
BINARY_BYTES = 512 * 2**20
#: A table, a JSON file, or the XML in a workbook.
TEXT_BYTES = 128 * 2**20
#: The numbers in a text file or a workbook. Each costs about 100 bytes while it is parsed.
TEXT_NUMBERS = 2**23
TABLE_LINES = 2**20
LINE_CHARACTERS = 2**20
#: The Legendre coefficients on one piece of a result's Q.
TERMS = 4096


def check_bytes(what: str, size: int, limit: int) -> None:
    """Refuse a size in bytes that is above the limit."""
    if size > limit:
        raise InputError(f"{what} is larger than the limit of {limit / 2**20:g} MiB")


def check_count(what: str, count: int, limit: int) -> None:
    """Refuse a table or a JSON file that has too many of something."""
    if count > limit:
        raise InputError(f"more than {limit} {what}, which is the limit for this format: use .npz or .mat")


class Budget:
    """The bytes that one binary file may still expand to."""

    def __init__(self, limit: int | None = None) -> None:
        self._limit, self._spent = limit or BINARY_BYTES, 0

    def spend(self, size: int) -> None:
        check_bytes("the expanded content", self._spent + size, self._limit)
        self._spent += size
