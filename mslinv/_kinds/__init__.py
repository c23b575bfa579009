"""The kinds of data. Each has a folder, with its checks, starts, term, file fields and plot."""

from typing import Any

from .._core.errors import InputError
from . import response, spectrum, tree, weights
from .common.kind import Kind

#: A file that declares no format holds the last kind that recognises it, or else the last of all.
KINDS = (weights.KIND, response.KIND, tree.KIND, spectrum.KIND)
NAMES = ", ".join(f"a {kind.data.__name__}" for kind in KINDS)


def kind_of(data: Any, hint: str = "") -> Kind:
    for kind in KINDS:
        if isinstance(data, kind.data):
            data._require_regular()
            return kind
    raise InputError(f"data must be {NAMES} or a list of them, not {type(data).__name__}{hint}")
