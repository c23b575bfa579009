"""The exceptions and warnings of mslinv."""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


class MslinvError(ValueError):
    """Base class of every error that mslinv raises."""


class InputError(MslinvError):
    """An argument is malformed: wrong shape, not finite, not Hermitian, too large, and so on."""


class DataError(InputError):
    """Spectral data are well formed, but no problem of the stated kind has them."""


class ConvergenceError(MslinvError):
    """A computation could not produce a usable result."""


class MslinvWarning(UserWarning):
    """Base class of every warning that mslinv emits."""


class AccuracyWarning(MslinvWarning):
    """A result is returned, but it is less accurate than was asked for or than is usual."""


class DataWarning(MslinvWarning):
    """Spectral data look faulty, but can be inverted."""


_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_local = threading.local()


@contextmanager
def collected() -> Iterator[list[tuple[str, type[MslinvWarning]]]]:
    """Keep this thread's warnings in a list instead of emitting them; `warnings.catch_warnings` is not thread-safe."""
    before = getattr(_local, "caught", None)
    _local.caught = []
    try:
        yield _local.caught
    finally:
        _local.caught = before


@contextmanager
def guarded() -> Iterator[None]:
    """Around an inversion: overflow on the way is no news to the user, and a failure of LAPACK is ours to name."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise ConvergenceError(
            f"these data cannot be inverted in double precision ({error}); see mslinv.check"
        ) from error


def warn(message: str, category: type[MslinvWarning] = AccuracyWarning) -> None:
    """Emit a warning that points at the first caller outside mslinv."""
    if getattr(_local, "caught", None) is not None:
        _local.caught.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
