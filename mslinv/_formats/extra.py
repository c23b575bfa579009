"""The libraries of the optional extra "files"."""

import importlib
from typing import Any

from .._core.errors import InputError


class MissingExtra(InputError, ImportError):
    """A file needs a library that is not installed."""


def require(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtra(
            f"reading {purpose} needs {module}: install mslinv's extra 'files', as in pip install 'mslinv[files]'"
        ) from None
