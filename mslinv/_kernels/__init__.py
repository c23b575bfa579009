"""The compiled kernels. `active` is the fastest build of the SIMD kernels that this processor can run.

The environment variable MSLINV_SIMD (portable, avx2 or avx512) forces a level.
"""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, Any

from . import cpu, dense

__all__ = ["LEVELS", "active", "dense", "load"]

#: The levels that are built and can run here, slowest first.
LEVELS = [level for level in cpu.levels() if importlib.util.find_spec(f"{__name__}.{level}")]


def load(level: str) -> Any:
    """The kernels of one level."""
    if level not in LEVELS:
        raise ImportError(f"MSLINV_SIMD is {level!r}, but only {', '.join(LEVELS)} can run on this machine")
    return importlib.import_module(f"{__name__}.{level}")


if TYPE_CHECKING:
    from . import portable as active
else:
    active = load(os.environ.get("MSLINV_SIMD") or LEVELS[-1])
