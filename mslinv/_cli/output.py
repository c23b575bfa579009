"""What the command prints and writes."""

import io
import os
import re
import sys
from collections.abc import Callable

import numpy as np

import mslinv

from .._core.arrays import Array
from .._core.errors import InputError
from .._files import api as files
from .._formats import disk

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_KEYWORD = "names|columns|sheet|encoding|interval|T_left|H_left|T|H|model|breakpoints|noise|edges|speed"
_KEYWORD += "|prior|added|termination"
#: The library's messages name its keyword arguments, as in "give T="; here they are options.
_AS_OPTIONS = {
    rf"\b({_KEYWORD})=(?=[\s,.;:)]|$)": r"--\1",
    r"\b(method|unknown)='(\w+)'": r"--\1 \2",
    r"\bdegree=(\d)": r"--degree \1",
    r"\bsymmetric=True": "--symmetric",
    r"\binterval=\(a, b\)": "--interval A B",
    r"\bT_left=np\.eye\(m\), or T_left=1": "--T-left neumann",
    r"--(\w)_left": r"--\1-left",
}


def say(label: str, message: object) -> None:
    """One line on standard error."""
    if isinstance(message, OSError) and message.filename:
        message = f"{message.filename}: {message.strerror}"
    line = " ".join(str(message).splitlines())
    for pattern, option in _AS_OPTIONS.items():
        line = re.sub(pattern, option, line)
    print(f"mslinv: {label}: {line}", file=sys.stderr)


def _show(name: str, matrix: Array) -> None:
    # Rounding errors are shown as 0, so that the pattern of the matrix stands out.
    shown = np.round(matrix, 9) + 0.0 if np.abs(matrix).max() > 1e-3 else matrix
    print(f"{name} =\n{np.array2string(shown, precision=9, suppress_small=shown is not matrix, threshold=2**13)}")


def show_ends(problem: mslinv.Problem) -> None:
    for name in ("T", "H", "T_left", "H_left") if problem.T_left.any() else ("T", "H"):
        _show(name, getattr(problem, name))


def same_file(one: str, other: str) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def check_output(name: str | None, suffixes: tuple[str, ...], *inputs: str | None) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    if name is None:
        return
    with files.about(f"{name}: "):
        if any(other is not None and same_file(name, other) for other in inputs):
            raise InputError("this is also an input, and is never overwritten: choose another name")
        files.check_suffix(name, suffixes)
    disk.writable(name)


def check_plot(name: str | None, *inputs: str | None) -> None:
    if name is None:
        return
    check_output(name, _PICTURE_SUFFIXES, *inputs)
    try:
        import matplotlib
    except ImportError:
        raise InputError("--plot needs Matplotlib: pip install matplotlib, or install mslinv's extra 'plot'") from None
    matplotlib.use("Agg")


def plot(name: str | None, draw: Callable[[], Array]) -> None:
    if name is None:
        return
    from matplotlib import pyplot

    figure = draw().flat[0].figure
    picture = io.BytesIO()
    try:
        figure.savefig(picture, format=disk.suffix(name)[1:], dpi=150)
    finally:
        pyplot.close(figure)
    disk.write(name, picture.getvalue())
    print(f"wrote {name}")
