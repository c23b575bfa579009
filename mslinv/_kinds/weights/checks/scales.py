"""Faults of the data as a whole: √λ for λ, a wrong interval or left end, and weights in another normalisation.

The mean |v|² of level n tends to 2/L at a Robin left end, and to 2λ/L at a Dirichlet one. Those two laws and their
reciprocals, the norming constants, are the four that data may follow.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...._checks.findings import Finding
from ...._core.arrays import Array, middle
from .counting import Curvature, curvature

#: Eigenvalues that span this many times the range of Q = 0 cannot be inverted, even if some problem has them …
_WIDEST = 1e3
#: … and neither can those this far from 0, in units of (π/L)², since their spacing is lost to rounding.
_FARTHEST = 1e12
#: Units that differ by less than this are the same, since ends are typed with few digits.
_TYPED = 1e-6
#: A parabola shows its unit by itself if it has less doubt than this share of that, and less scatter than this.
_SHARP, _SMOOTH = 0.1, 0.02
#: The tail of the potential may still explain a difference of up to this share, unless it is this many doubts.
_SLIGHT, _CERTAIN = 0.08, 5.0
#: Otherwise the weights must confirm the unit. That takes this many levels, and a difference of this share …
_CONFIRMING, _GROSS = 5, 0.3
#: … and they must follow a law more closely by this, as a logarithm, than under the stated unit.
_CLOSER = 0.2
#: The eigenvalues grow as n if n² explains less than this share of their rise, and none is negative by this share.
_LINEAR, _NEGATIVE = 0.25, 0.3
#: Their squares then have the stated unit if it is off by less than `_SHARP`, and they scatter by less than this.
_ROUGH = 0.05
#: A wrong length is an error if it moves the highest √λ by more than this, in units of π/L: half way to the next rank.
_MISPLACED = 0.25
#: The weights of the upper levels follow a law if they miss it by less than this, as a logarithm …
_FOLLOWS = 0.12
#: … plus this over the levels, since the ends move √λ by up to 3/4 from the n − 1/4 of the law.
_ENDS = 1.5
#: If they rise by more than this against the steepest law, a barrier hides the eigenfunctions from the left end.
_HIDDEN = 0.7
#: The weights have a wrong scale if they miss their law by more than this over levels², as H and Q(a) can make them,
#: plus this many times their scatter; and if the miss changes by less than this share from lower to upper levels.
_BY_ENDS, _BY_SCATTER, _STAYS = 3.0, 5.0, 0.15

_LAWS = ("dirichlet", "robin", "1/dirichlet", "1/robin")


def upper_logs(squares: Array) -> Array:
    """The logarithm of the mean |v|² of each level in the upper half, from |v|² of shape (levels, m)."""
    return np.log(squares[len(squares) // 2 :].sum(axis=1) / squares.shape[1] + 1e-300)


def _misses(logs: Array, levels: int, unit: float) -> Array:
    """log(|v|² / what each law expects), if the eigenvalues have this unit; one row for each of `_LAWS`."""
    robin = 0.5 * math.log(4 * unit / math.pi**2)
    dirichlet = robin + np.log(unit * (np.arange(levels - len(logs), levels) + 0.75) ** 2)
    return np.array((logs - dirichlet, logs - robin, logs + dirichlet, logs + robin))


def _nearest_law(logs: Array, levels: int, unit: float) -> float:
    """How far the weights are from the nearest law, less what the ends explain."""
    if not 1e-200 < unit < 1e200:
        return math.inf
    return min(middle(np.abs(misses)) for misses in _misses(logs, levels, unit)) - 1 / levels


def scale_fault(
    lam: Array, m: int, unit: float, logs: Array | None, shown: Curvature | None = None
) -> tuple[Finding | None, float]:
    """√λ for λ or a wrong interval, and the unit that the eigenvalues show. The weights' `upper_logs` may confirm."""
    shown, levels = shown or curvature(lam, m), len(lam) // m
    if abs(shown.unit - unit) < min(shown.doubt, _SHARP * unit) + _TYPED * unit:
        return None, unit
    # In a deep well the eigenvalues may follow any law, but then the weights rise steeply as they come out of it.
    if logs is not None and np.diff(_misses(logs, levels, unit)[0, [0, -1]]) > _HIDDEN:
        return None, unit

    def confirmed(found: Curvature, is_squared: bool) -> bool:
        difference = abs(found.unit - unit)
        if found.doubt < _SHARP * found.unit and found.scatter < _SMOOTH:
            return is_squared or difference > found.doubt * (1 if difference > _SLIGHT * unit else _CERTAIN)
        if logs is None or levels < _CONFIRMING or (not is_squared and difference < _GROSS * unit):
            return False
        stated = _nearest_law(logs, levels, unit) - (0 if is_squared else _CLOSER)
        return _nearest_law(logs, levels, found.unit) < min(_FOLLOWS / 2, stated)

    rise = shown.means[-1] - lam[:m].mean()
    if lam[0] > -_NEGATIVE * lam[-1] and abs(shown.unit) * (levels - 1) ** 2 < _LINEAR * rise:
        squared = curvature(lam * np.abs(lam), m)
        agrees = abs(squared.unit / unit - 1) < _SHARP and squared.scatter < _ROUGH and levels > _CONFIRMING
        if agrees or confirmed(squared, True):
            message = "the eigenvalues grow as n, not as n²: they look like the square roots √λ"
            return Finding("square_root", None, message, "Square them"), squared.unit
    if shown.unit > 0 and confirmed(shown, False):
        length, stated = math.pi / math.sqrt(shown.unit), math.pi / math.sqrt(unit)
        digits = 2 + int(max(-math.log10(shown.doubt / shown.unit + _TYPED), 2))
        return Finding(
            "interval", None,
            f"the eigenvalues are spaced as on an interval of length {length:.{digits}g}, but interval has length "
            f"{stated:.7g}", "Pass the true interval=(a, b), and check the units of the eigenvalues",
            "error" if levels * abs(length / stated - 1) > _MISPLACED else "warning",
        ), shown.unit  # fmt: skip
    return None, unit


def too_wide(lam: Array, levels: int, unit: float) -> Finding | None:
    reach = max(-lam[0], lam[-1])
    if lam[-1] - lam[0] < _WIDEST * unit * levels**2 and reach < _FARTHEST * unit:
        return None
    message = f"the eigenvalues reach {reach:.3g}, far beyond {levels} levels on this interval"
    return Finding("interval", None, message, "Check their units, and interval=(a, b)")


def wrong_law(logs: Array, levels: int, unit: float, robin: bool) -> Iterator[Finding]:
    """Weights of which three quarters follow another law than the stated one."""
    misses = np.sort(np.abs(_misses(logs, levels, unit)), axis=1)[:, 3 * len(logs) // 4]
    best, margin = _LAWS[misses.argmin()], _FOLLOWS + _ENDS / levels
    if not misses.min() < min(margin, misses[int(robin)] - 2 * margin):
        return
    if best.startswith("1/"):
        yield Finding(
            "norming_constants", None, "the weights look like the norming constants ∫φ², which are their reciprocals",
            f"Pass 1 / ∫φ², or use SpectralData.from_norming_constants(..., left={best[2:]!r})",
        )  # fmt: skip
    elif robin:
        message = "the weights grow as λ, as at a Dirichlet left end, but T_left says Neumann or Robin"
        yield Finding("left_end", None, message, "Leave T_left out, or set T_left=0")
    else:
        message = "the weights do not grow, as at a Neumann or Robin left end, but T_left says Dirichlet"
        yield Finding("left_end", None, message, "Set T_left=np.eye(m), or T_left=1")


def ratios(logs: Array, kinetic: Array, unit: float, robin: bool) -> Array:
    """log(|v|² / the stated law), where `kinetic` is the mean λ of each upper level less the mean of Q."""
    return logs - 0.5 * math.log(4 * unit / math.pi**2) - (0 if robin else np.log(np.abs(kinetic) + 1e-300))


def follow_the_law(ratios: Array, levels: int) -> bool:
    """Whether the weights are too near the stated law for `wrong_law` or `wrong_scale` to find anything."""
    return abs(middle(ratios[-len(ratios) // 3 :])) < min(_BY_ENDS / levels**2, _FOLLOWS)


def wrong_scale(ratios: Array, levels: int, robin: bool, is_unit_sure: bool) -> Iterator[Finding]:
    """The true ratio tends to 1 as 1/n², so one that stays put is a wrong scale."""
    lower, upper = middle(ratios[: len(ratios) // 3 + 1]), middle(ratios[-len(ratios) // 3 :])
    least = _BY_ENDS / levels**2 + _BY_SCATTER * middle(np.abs(ratios - upper))
    if abs(upper) > max(least + (0 if is_unit_sure else _FOLLOWS), abs(upper - lower) / _STAYS):
        yield Finding(
            "scale", None, f"the weights are {np.exp(upper):.5g} times what eigenfunctions of norm 1 have",
            "Check their normalisation: " + ("α → 2/L" if robin else "α → 2λ/L") + " for m = 1", "warning",
        )  # fmt: skip
