"""The panels that a plot is drawn in: new ones, or the caller's."""

import re
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.errors import InputError

#: Signs in labels that LaTeX does not take as they are.
_TEX = {"λ": r"\lambda", "−": "-", "|": "|"}


def label(text: str) -> str:
    """Text that Matplotlib shows alike with and without `text.usetex`."""
    parts = re.split(r"(?<!\\)\$", text)  # every second one is a formula
    signs = [{ord(sign): form % tex for sign, tex in _TEX.items()} for form in ("$%s$", "{%s}")]
    return "$".join(part.translate(signs[at % 2]) for at, part in enumerate(parts))


def verbatim(name: object) -> str:
    """The name of a vertex, in which no sign is markup."""
    from matplotlib import rcParams

    if not rcParams["text.usetex"]:
        return str(name).replace("$", r"\$")
    return re.sub(r"[#$%&_{}]|([^ -~]|[\\^~])", lambda found: "?" if found[1] else "\\" + found[0], str(name))


def new_axes(rows: int = 1, columns: int = 1, *, sharex: Any = True, panel: tuple[float, float] = (2.7, 2.0)) -> Array:
    """A grid of axes in a new figure. `panel` is the size of each in inches, if there are several."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need Matplotlib: pip install matplotlib, or install mslinv's extra 'plot'") from error
    size = (6.4, 4.0) if rows * columns == 1 else (0.6 + panel[0] * columns, 0.8 + panel[1] * rows)
    axes: Array = pyplot.subplots(rows, columns, figsize=size, squeeze=False, sharex=sharex, layout="constrained")[1]
    return axes


def given_axes(axes: Any, counts: tuple[int, ...] = (1,)) -> Array:
    panels = np.array(axes, dtype=object, ndmin=2)
    if panels.size not in counts or not all(hasattr(panel, "plot") for panel in panels.flat):
        raise InputError(f"axes must hold {' or '.join(map(str, sorted(set(counts))))} Matplotlib axes")
    return panels
