"""From the named columns of a table to arrays: parts are joined, and entries are put in their places."""

from itertools import product

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.errors import InputError
from .names import Column

#: Matrices that are not Hermitian, so that every entry must be there.
_WHOLE = ("M", "termination", "std")
#: The numbers of indices that the columns of a quantity may have, where there may be any.
_AXES: dict[str, tuple[int, ...]] = {"vectors": (0, 1)} | dict.fromkeys(_WHOLE, (0, 2))
_AXES |= dict.fromkeys(("weights", "diagonal_weights", "Q", "mean"), (0, 1, 2))
SIDE_BY_SIDE = "'dirichlet-dirichlet, neumann-dirichlet'"


def _indexed(quantity: str, entries: dict[tuple[str, ...], Array]) -> dict[tuple[int, ...], Array]:
    """The entries by their indices from 0. The digits of w12 are two indices, unless w1 is there too."""
    paired = quantity != "vectors" and all(len(key) == 2 or len("".join(key)) == 2 for key in entries)
    keys = [tuple(map(int, key[0] if paired and len(key) == 1 else key)) for key in entries]
    if set(map(len, keys)) not in [{axes} for axes in _AXES.get(quantity, (0,))] or len(set(keys)) < len(keys):
        hint = f": spectra side by side are named after their ends, as in {SIDE_BY_SIDE}" * (quantity == "eigenvalues")
        raise InputError(f"the columns of {quantity} are not numbered in a way that is known, or some come twice{hint}")
    base = min(1, *(min(key, default=1) for key in keys))
    return {tuple(i - base for i in key): values for key, values in zip(keys, entries.values(), strict=True)}


def _assembled(quantity: str, named: dict[tuple[str, ...], Array]) -> tuple[str, Array]:
    """One array from its columns. A triangle gives a Hermitian matrix, and a diagonal alone a diagonal Q."""
    entries = _indexed(quantity, named)
    if () in entries:
        return quantity, entries[()]
    m = validate.channels(quantity, 1 + max(map(max, entries)))
    if m == 1 and quantity != "diagonal_weights":
        return quantity, next(iter(entries.values()))
    diagonal = quantity not in _WHOLE and all(key[0] == key[-1] for key in entries)
    if diagonal:
        entries = {key[:1]: values for key, values in entries.items()}
    elif quantity == "diagonal_weights":
        raise InputError("diagonal_weights has a column that is not on the diagonal")
    elif quantity not in _WHOLE:
        entries = {key[::-1]: values.conj() for key, values in entries.items()} | entries
    keys = list(product(range(m), repeat=1 if diagonal else 2))
    for key in keys:
        if key not in entries:
            raise InputError(
                f"{quantity} has no column for entry {', '.join(str(i + 1) for i in key)} (counted from 1)"
            )
    array = np.stack([entries[key] for key in keys], axis=1)
    if not diagonal:
        return quantity, array.reshape(-1, m, m)
    if quantity in ("Q", "mean"):
        validate.memory(quantity, 16.0 * array.size * m)
        return quantity, array[:, :, None] * np.eye(m)
    return "vectors" if quantity == "vectors" else "diagonal_weights", array


def joined(meanings: list[Column], values: Array) -> list[tuple[str, Array]]:
    """Join real and imaginary parts, and then the entries of each quantity."""
    parts: dict[tuple[str, tuple[str, ...]], dict[bool, Array]] = {}
    for (quantity, indices, part), column in zip(meanings, values.T, strict=True):
        pair = parts.setdefault((quantity, indices), {})
        if (part == "im") in pair:
            hint = f": name spectra after their ends, as in {SIDE_BY_SIDE}" * (quantity == "eigenvalues")
            raise InputError(f"two columns hold {quantity} {' '.join(indices)}".rstrip() + hint)
        pair[part == "im"] = column
    for quantity, indices, part in meanings:
        digits = indices if len(indices) == 2 else tuple("".join(indices))
        on_diagonal = quantity not in ("vectors", "M", "termination") and len(set(digits)) <= 1
        if part == "re" and not on_diagonal and True not in parts[quantity, indices]:
            raise InputError(
                f"{' '.join((quantity, *indices))} has a column for its real part, but none for the imaginary"
            )
    quantities: dict[str, dict[tuple[str, ...], Array]] = {}
    for (quantity, indices), pair in parts.items():
        column = pair.get(False)
        if True in pair:
            if column is None or column.imag.any() or pair[True].imag.any():
                raise InputError(f"an imaginary part of {quantity} needs a real part, and both must be real numbers")
            column = column.astype(complex)
            column.imag = pair[True].real
        quantities.setdefault(quantity, {})[indices] = pair[False] if column is None else column
    return [_assembled(quantity, entries) for quantity, entries in quantities.items()]
