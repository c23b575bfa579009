"""Bytes from and to the file system."""

import errno
import os
import stat
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any

from .._core.errors import InputError
from . import limits


def file_name(path: Any) -> str:
    """The path as a string."""
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in (name := os.fsdecode(path)):
        raise InputError(f"path must be the name of a file, not {path!r:.60}")
    return name


def source_name(source: Any) -> str:
    """What to call a path or a file object."""
    if not hasattr(source, "read"):
        return file_name(source)
    return name if isinstance(name := getattr(source, "name", None), str) else "the file object"


def suffix(name: str) -> str:
    return os.path.splitext(name)[1].lower()


def read(source: Any, limit: Callable[[bytes], int]) -> bytes:
    """The content of a file or a file object, if it is within the limit that its first bytes call for.

    Text from a file object comes as UTF-8 with a byte-order mark.
    """
    with nullcontext(source) if hasattr(source, "read") else open(source, "rb") as file:
        blocks: list[bytes] = []
        size, most = 0, 0
        while block := _block(file, first=not blocks):
            blocks.append(block)
            size += len(block)
            most = most or limit(block)
            # A pipe or a file object does not know its size.
            limits.check_bytes("the file", size if file is source else max(size, os.fstat(file.fileno()).st_size), most)
    return b"".join(blocks)


def _block(file: Any, *, first: bool) -> bytes:
    try:
        block = file.read(2**20)
    except UnicodeError as error:
        raise InputError(f"the file object cannot decode its text: open it in binary mode ({error})") from None
    if isinstance(block, str):
        return block.encode("utf-8-sig" if first and block else "utf-8", "replace")
    return bytes(block or b"")


def writable(name: str) -> str:
    """The file that `name` stands for once links are followed, if it can be written."""
    target = os.path.realpath(name)
    folder = os.path.dirname(target)
    if os.path.isdir(target):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), name)
    if not os.path.isdir(folder):
        raise FileNotFoundError(errno.ENOENT, "No such folder", os.path.dirname(name) or folder)
    if os.path.lexists(target) and not os.path.isfile(target):
        raise OSError(errno.EINVAL, "Not a regular file", name)
    if not os.access(folder, os.W_OK | os.X_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
    return target


def write(name: str, content: bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one whole."""
    target = writable(name)
    old = os.stat(target) if os.path.exists(target) else None
    draft = os.path.join(os.path.dirname(target), f".mslinv-{os.urandom(8).hex()}.tmp")
    mode = 0o666 if old is None else 0o600  # a private file is never open to others, even as a draft
    try:
        with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            if hasattr(os, "chown"):
                for owner in (-1, old.st_uid):  # anyone may keep the group; only root may keep another's ownership
                    with suppress(OSError):
                        os.chown(draft, owner, old.st_gid)
            with suppress(OSError):  # some file systems have no modes
                os.chmod(draft, stat.S_IMODE(old.st_mode))
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), name) from None
    finally:
        with suppress(OSError):
            os.unlink(draft)
