"""What the eigenvalues alone say about a data set: the length of the interval, and whether they are all there.

With u = (π/L)², the mean eigenvalue of level n is u (n² + β n) + c + O(1/n), where −β m is rank T (plus m at a Robin
left end). Each eigenvalue that is left out raises β m by 2. A strong potential spoils this on the low levels, so
every test here speaks only where the data around the fault are quiet.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...._checks.findings import Finding
from ...._core.arrays import Array, middle

#: Faults in the count that are traced, one after another.
_MOST_FAULTS = 6
#: Any potential disturbs this many of the lowest levels.
DISTURBED = 4
#: A fitted coefficient may be off by this many times what a term in 1/n² would change it, plus this many standard
#: errors, plus this many over the degrees of freedom, which stands in for Student's t.
_NEXT_TERM, _ERRORS, _FEW = 4.0, 6.0, 30.0
#: Levels that all lie this near their parabola, in spacings of single eigenvalues, have no step in their count.
_STEADY = 0.03
#: A fault steps the count by 1. It must step by this much, and net of its neighbours' rebound by nearly as much …
_STEP, _REBOUND = 0.65, 0.4
#: … while the next levels step by less than this, and the typical level by less than this.
_QUIET_NEAR, _QUIET = 0.25, 0.15
#: −β m shows clearly if it is this near a whole number, when this share of its doubt is added.
_WHOLE, _DOUBT_SHARE = 0.35, 0.25
#: Each √λ lies this near its limit, in units of π/L, if the rank is right. A wrong one is off by 1/4 or more.
_AT_LIMIT = 0.1
#: With no more levels than this there is no quiet stretch to show a step, and with fewer than this nothing shows.
_SHORT, _TOO_SHORT = 16, 6
#: A trial repair must leave the right u to this share, and at most this share of the scatter.
_REPAIRED_UNIT, _REPAIRED_SCATTER = 0.02, 0.2


@lru_cache(maxsize=16)
def _design(levels: int) -> tuple[Array, Array, Array]:
    """For the upper two thirds of the levels: their numbers n; rows that give 1, n and n² made orthonormal; and rows
    that give the leading coefficient of a line and of a parabola, then the change in each from a term in 1/n²."""
    n = np.arange(min(levels // 3, levels - 3) + 1.0, levels + 1)
    powers = (n - n.mean()) ** np.arange(3)[:, None]

    def leading(functions: Array) -> Array:
        basis, R = np.linalg.qr(functions[-len(n) :].T)
        return basis[:, -1] / R[-1, -1]

    rows = np.array([leading(powers[:count]) for count in (2, 3)])
    wider = np.array([leading(np.vstack((n**-2, powers[:count]))) for count in (2, 3)])
    return n, np.linalg.qr(powers.T)[0].T.copy(), np.vstack((rows, wider - rows))


def _fit(values: Array, levels: int, degree: int) -> tuple[float, float, Array]:
    """The leading coefficient of a polynomial through the upper levels' values, its doubt, and what it leaves."""
    _, basis, rows = _design(levels)
    values, freedom = values - values[0], len(values) - degree - 1
    left = values - basis[: degree + 1] @ values @ basis[: degree + 1]
    value, change = (rows[degree - 1 :: 2] @ values).tolist()
    if freedom < 2:
        return value, math.inf, left
    error = math.sqrt((left @ left) * (rows[degree - 1] @ rows[degree - 1]) / freedom)
    return value, _NEXT_TERM * abs(change) + (_ERRORS + _FEW / freedom) * error, left


@dataclass(frozen=True)
class Curvature:
    """The parabola through the mean eigenvalues of the upper levels."""

    n: Array
    means: Array
    unit: float  #: the u that it shows
    doubt: float  #: how far that may be off for good data
    scatter: float  #: of the levels about it, in spacings of the levels
    is_steady: bool  #: whether they lie too near it for an eigenvalue among them to be missing or doubled

    def line(self, unit: float) -> tuple[float, float, float]:
        """For this u: β, its doubt, and c/u."""
        excess = self.means / unit - self.n**2
        slope, doubt, _ = _fit(excess, int(self.n[-1]), 1)
        return slope, doubt, float(excess.sum() / len(excess) - slope * (self.n[0] + self.n[-1]) / 2)


def curvature(lam: Array, m: int) -> Curvature:
    levels = len(lam) // m
    n = _design(levels)[0]
    means = lam[(levels - len(n)) * m : levels * m].reshape(-1, m).sum(axis=1) / m
    unit, doubt, left = _fit(means, levels, 2)
    spacing, freedom = max(abs(means[-1] - means[0]) / (len(n) - 1), 1e-300), len(n) - 3
    scatter = math.sqrt(left @ left / freedom) / spacing if freedom else math.inf
    is_steady = levels > _SHORT and np.abs(left).max() * m < _STEADY * spacing
    return Curvature(n, means, unit, doubt, scatter, bool(is_steady))


def _gaps(lam: Array, m: int) -> Array | None:
    """How much λ_(k+m) − λ_k exceeds its trend, in levels, for each k; None if there is no trend to see."""
    gaps = lam[m:] - lam[:-m]
    first = len(gaps) // 4
    lag = (len(gaps) - first) // (2 * m) * m
    if lag < 2 * m:
        return None
    k = np.arange(len(gaps))
    slope = middle(gaps[first + lag :] - gaps[first:-lag]) / lag
    trend = slope * k + middle(gaps[first:] - slope * k[first:])
    if not (slope > 0 and trend[first] > 0):
        return None
    return (gaps - trend) / np.maximum(trend, 2 * m * slope)


def _local_fault(lam: Array, m: int) -> tuple[int, int] | None:
    """The index near which the count steps, and the sign of the step: 1 where an eigenvalue is missing."""
    excess = _gaps(lam, m)
    if excess is None:
        return None
    total = np.concatenate((np.zeros(1), np.cumsum(excess), np.full(4 * m, excess.sum())))
    # An eigenvalue that is missing just below index k adds one level in all to the m gaps that span its place.
    k = np.arange(max(DISTURBED, len(lam) // m // 3) * m, len(lam))
    sizes = np.abs(total[k] - total[k - m])
    peaks = np.count_nonzero(sizes > _STEP)
    if not peaks or middle(sizes) > _QUIET:
        return None
    for peak in k[(-sizes).argsort()[: min(peaks, 4 * m * _MOST_FAULTS)]]:
        before, below, own, above, after = np.diff(total[peak - 3 * m : peak + 2 * m + 1 : m])
        if abs(below + above) < _REBOUND and max(abs(before), abs(after)) < _QUIET_NEAR and peak + (m == 1) < len(lam):
            return int(peak), 1 if own > 0 else -1
    return None


def counted_rank(lam: Array, m: int, unit: float, shown: Curvature | None = None) -> int | None:
    """−β m, if the upper levels show it clearly. `shown` saves finding their parabola again."""
    slope, doubt, _ = (shown or curvature(lam, m)).line(unit)
    return round(-m * slope) if m * doubt * _DOUBT_SHARE + abs(math.remainder(m * slope, 1)) <= _WHOLE else None


def _deficit(lam: Array, m: int, unit: float, robin: bool, shown: Curvature) -> int | None:
    """How many eigenvalues are missing below the upper levels (negative: too many); None if that cannot be told."""
    if not math.isfinite(shown.unit) or (counted := counted_rank(lam, m, unit, shown)) is None:
        return None
    counted -= m * robin  # rank T, if nothing is missing
    # Rank T shows a second time, in how many √λ of a level lie near half-integers.
    first = len(lam) // m * 2 // 3 * m
    top = lam[first : len(lam) // m * m] / unit
    for rank in sorted(range(counted % 2, m + 1, 2), key=lambda rank: abs(rank - counted)) if m > 1 else ():
        level, channel = np.divmod(np.arange(len(top)) + (first + (rank - counted) // 2), m)
        limits = level + (1 - 0.5 * robin) - 0.5 * (channel < rank)
        misses = top - limits**2
        if np.abs((misses - misses.sum() / len(top)) / (2 * level + 2)).max() < _AT_LIMIT:
            return (rank - counted) // 2
    least = max(-counted + 1, 0) // 2 - max(counted - m + 1, 0) // 2  # that leaves a rank from 0 to m
    return least if least or m == 1 else None


def _repaired(lam: Array, m: int, k: int, sign: int, unit: float) -> Array:
    """The eigenvalues without the one at index k, or with a likely one put in there."""
    if sign < 0:
        return np.delete(lam, k)
    if k < m:
        value = 2 * lam[k + m - 1] - lam[min(k + 2 * m - 1, len(lam) - 1)] + 2 * unit
    elif k + m > len(lam):
        value = 2 * lam[k - m] - lam[max(k - 2 * m, 0)] + 2 * unit
    else:
        value = (lam[k - m] + lam[k + m - 1]) / 2 - unit
    return np.insert(lam, k, min(max(value, lam[k - 1] if k else -np.inf), lam[k]))


def _second_differences(lam: Array, m: int, unit: float) -> Array:
    """How far each channel's eigenvalues, three at a time, are from a parabola."""
    return np.abs(lam[2 * m :] - 2 * lam[m:-m] + lam[: -2 * m] - 2 * unit)


def _gain(lam: Array, m: int, k: int, sign: int, unit: float) -> float:
    """How much straighter a repair at index k makes the eigenvalues. It touches only the two levels on each side."""
    first = max(k - 3 * m, 0)
    near = lam[first : k + 3 * m + 1]
    return float(
        _second_differences(near, m, unit).sum()
        - _second_differences(_repaired(near, m, k - first, sign, unit), m, unit).sum()
    )


def _place(lam: Array, m: int, sign: int, candidates: Iterable[int], unit: float) -> int:
    """The index at which a repair gains most. An exact copy of its neighbour has the benefit of the doubt."""
    return max(candidates, key=lambda k: _gain(lam, m, k, sign, unit) + unit * (sign < 0 < k and lam[k] == lam[k - 1]))


def local_faults(lam: Array, m: int) -> tuple[list[tuple[int, int]], Array]:
    """Steps in the count above the lowest levels, as (index, sign); and the eigenvalues with them repaired."""
    faults: list[tuple[int, int]] = []
    mended = lam
    while len(faults) < _MOST_FAULTS and (found := _local_fault(mended, m)):
        peak, sign = found
        unit = middle(mended[2 * m :] - 2 * mended[m:-m] + mended[: -2 * m]) / 2
        k = _place(mended, m, sign, range(peak - m, min(peak + m + 1, len(mended))), unit)
        faults.append((k + int(lam.searchsorted(mended[k]) - mended.searchsorted(mended[k])), sign))
        mended = _repaired(mended, m, k, sign, unit)
    return faults, mended


def tried_fault(
    lam: Array, m: int, unit: float, robin: bool, before: Curvature, suspects: list[tuple[int, int]]
) -> tuple[list[tuple[int, int]], Array]:
    """A fault (index, sign) whose repair puts the levels on their parabola, if there is one; and the repaired levels.

    The suspects are tried first. With few levels, every index is tried.
    """
    is_right = m * before.scatter < _STEADY / 3 and abs(before.unit - unit) < before.doubt + _REPAIRED_UNIT * unit / 20
    if len(lam) < _TOO_SHORT * m or is_right:
        return [], lam
    if len(lam) <= _SHORT * m:
        suspects = suspects + [(_place(lam, m, sign, range(m, len(lam) - 1), unit), sign) for sign in (1, -1)]
    for k, sign in suspects:
        if k < len(lam) and _gain(lam, m, k, sign, unit) > unit * k / m:  # half the spacing of the levels there
            after = curvature(mended := _repaired(lam, m, k, sign, unit), m)
            better = abs(after.unit / unit - 1) < _REPAIRED_UNIT and after.scatter < _REPAIRED_SCATTER * before.scatter
            if better and _deficit(mended, m, unit, robin, after) == 0:
                return [(k, sign)], mended
    return [], lam


def low_fault(lam: Array, m: int, unit: float, robin: bool, shown: Curvature | None = None) -> tuple[int, int] | None:
    """The likeliest index, and the number missing (negative: too many), if the upper levels show a wrong count."""
    deficit = _deficit(lam, m, unit, robin, shown or curvature(lam, m))
    # A large H binds a state far below the rest, which looks like one too many until √λ is well above H.
    if not deficit or (deficit < 0 and np.diff(lam[: 2 * m + 1]).max() > lam[-1] - lam[-1 - m]):
        return None
    # It lies below the upper levels: among the lowest, or at the largest second difference.
    stop, lowest = min(max(DISTURBED + 1, len(lam) // m // 3 + 2) * m, len(lam) - m), _SHORT * m
    candidates = list(range(min(stop, lowest)))
    if stop > lowest:
        peak = lowest - 2 * m + int(_second_differences(lam[: stop + 2 * m], m, unit)[lowest - 2 * m :].argmax())
        candidates += range(peak, peak + 2 * m + 1)
    return _place(lam, m, 1 if deficit > 0 else -1, candidates, unit), deficit


def count_finding(lam: Array, k: int, deficit: int) -> Finding:
    if deficit < 0:
        message = f"eigenvalue {k} ({lam[k]:.9g}) is doubled or spurious: the levels above it have {-deficit} too many"
        return Finding("doubled", k, message, "Remove it")
    what = "an eigenvalue is" if deficit == 1 else f"{deficit} eigenvalues are"
    where = f"between {lam[k - 1]:.9g} and {lam[k]:.9g}" if k else f"below {lam[0]:.9g}"
    remedy = (
        "Add what is missing, give the positions of those that you have as indices=, or cut the data off there. "
        "A multiple eigenvalue is repeated by its multiplicity"
    )
    return Finding("missing", k, f"{what} missing at or near index {k}, {where}", remedy)
