"""What a file says of the places of its eigenvalues in the spectrum, other than by an index from 0."""

import re
from contextlib import suppress

import numpy as np

from .._core import validate
from .._core.errors import DataWarning, InputError, warn
from . import names
from .fields import Fields

_REMEDY = "add a column 'indices' with each row's position in the spectrum, from 0"
_MODE = r"(?:modes?|levels?|resonances?|eigenvalues?|harmonics?|overtones?|fundamental|ground state|peaks?)"
_LATER = r"(?:[2-9]|[1-9][0-9]+)(?![0-9.,]*[.,][0-9])"
_INCOMPLETE = re.compile(
    rf"(?i)\b(?:modes|levels|harmonics)\W+{_LATER} ?(?:-|to|\.\.|through) ?[0-9]+\W*$"
    rf"|\b(?:first|lowest|from|start\w*)(?: at| with)?[ _](?:mode|level|harmonic|index)\W+{_LATER}\b(?! ?k?hz)"
    rf"|(?<!no )\b{_MODE}\b[^.,;]{{0,20}}\b(?:missing|missed|skipped|omitted|left out|not (?:found|seen|measured))"
    rf"|(?<!no )\b(?:missing|skipped|without the) (?:\w+ )?{_MODE}|\b(?:odd|even) {_MODE} only"
)


def settle(fields: Fields, has_weights: bool) -> bool:
    """Turn the numbers of the modes into indices where they show a gap. Returns whether the rows are numbered."""
    if "indices" in fields or ("index" in fields and not has_weights):
        return True
    columns = [np.ravel(fields[name]) for name in ("eigenvalues", *names.SPECTRA) if name in fields]
    is_numbered = False
    for name, value in fields.aliases("skip") + fields.aliases("index") if columns else ():
        numbers, word = np.empty(0), names.squeezed(name)
        with suppress(InputError):
            numbers = validate.numbers(name, value(), real=True).ravel() if word in names.COUNTERS else numbers
        if not len(numbers) or (numbers % 1).any() or not (fields.lines or 1 < len(numbers) == len(columns[0])):
            continue
        is_numbered, first, steps = True, numbers.min(), np.diff(np.unique(numbers))
        has_gaps, counts_modes = (steps > 1).any(), word in names.MODES and len(numbers) == len(columns[0])
        if (first <= 1 and not has_gaps) or (word == "index" and has_gaps):  # the latter is read with the weights
            continue
        if counts_modes and first > 1:
            raise InputError(
                f"{name!r} begins at {first:g}, so the lowest eigenvalues are missing, but it may count from 0 or from "
                f"1: {_REMEDY}; or give it as 'skip' in names="
            )
        # Numbers that repeat are those of levels, 1, 3, 5, … may be all the harmonics that there are, and a spectrum
        # whose first cell is empty may be counted from another number than its neighbour.
        starts_together = all(column[0] == column[0] for column in columns)
        if counts_modes and len(steps) == len(numbers) - 1 and steps.min() == 1 and starts_together:
            fields.put("indices", numbers - first)
            return True
        if word not in names.MODES and (np.diff(numbers) <= 0).any():  # mere labels
            continue
        doubt = "has gaps" if has_gaps else f"begins at {first:g}"
        warn(
            f"{name!r} {doubt}, but the rows were read as the lowest eigenvalues: if some are missing, {_REMEDY}",
            DataWarning,
        )
    for place, text in () if is_numbered else fields.prose:
        if found := _INCOMPLETE.search(text):
            raise InputError(f"{place}{found[0]!r} suggests that eigenvalues are missing: {_REMEDY}")
    return is_numbered
