"""The λ for which to cut a singular problem, so that it holds the eigenvalues that are asked for.

The WKB approximation proposes a λ, and the eigenvalues below it are then counted on the truncated problem. So no
estimate needs to be right: a state that is barely bound only takes another try, nearer to the continuous spectrum.
"""

import math

from ..._core.errors import ConvergenceError, InputError, MslinvError, warn
from ..selection import MAX_PHASE, stop_below
from .scan import Scan
from .truncation import Truncation

#: The first try keeps this share of the scale below the continuous spectrum, and each next one this share of the last.
_FIRST_GAP, _CLOSER = 1e-2, 1e-3
#: Each try adds at least a quarter to the phase, or comes a thousand times closer.
_MAX_TRIES = 40


def _threshold(scan: Scan) -> str:
    return f"{0.0 if abs(scan.threshold) <= scan.gap + scan.doubt else scan.threshold:.13g}"


def _too_few(scan: Scan, count: int, asked: str) -> MslinvError:
    found = "there is 1 eigenvalue" if count == 1 else f"there are {count} eigenvalues"
    if scan.is_settled:
        return InputError(
            f"{asked}, but {found} under the continuous spectrum, which starts at λ = {_threshold(scan)}. "
            f"below={_threshold(scan)} gives all of them"
        )
    for ray in scan.rays:  # the samples may only seem unsettled, because they stop short
        ray.require_values(ray.failures[1])
    return ConvergenceError(
        f"{asked}, but {found} under λ = {scan.threshold:.3g}, and none is sought above that: Q/w has no limit at "
        "infinity, and comes down that far again and again, so the continuous spectrum may start anywhere above"
    )


def _truncation(scan: Scan, lam: float, tol: float, is_close: bool) -> Truncation:
    try:
        return Truncation.of(scan, lam, tol)
    except ConvergenceError as error:
        if not is_close:
            raise
        raise ConvergenceError(
            f"the search came within {scan.threshold - lam:.1e} of the continuous spectrum at λ = {_threshold(scan)}, "
            f"where states reach far out, and there {error}. Or ask for fewer eigenvalues"
        ) from error


def _counted(scan: Scan, tol: float, stop: int | None, below: float) -> tuple[Truncation, int]:
    limit = scan.threshold - scan.gap
    if scan.phase(min(below, limit)) > MAX_PHASE:
        raise InputError(f"below is too large for double precision: an index must stay below {MAX_PHASE:g}")
    truncation = _truncation(scan, min(below, limit), tol, below > limit)
    if truncation.is_short and (gap := scan.threshold - truncation.lam) < _FIRST_GAP * scan.scale:
        while truncation.is_short and gap < _FIRST_GAP * scan.scale:
            gap *= 10
            truncation = Truncation.of(scan, scan.threshold - gap, tol)
        warn(
            f"a state that is bound by less than {gap:.0e} would be missed: the coefficients cannot be followed far "
            "enough out in double precision"
        )
    count = stop_below(truncation.solver, stop, truncation.lam)
    if below > scan.threshold + scan.gap + scan.doubt and count != stop:
        raise _too_few(scan, count, f"below = {below:g} reaches into the continuous spectrum")
    return truncation, count


def _first_phase(scan: Scan, stop: int) -> float:
    """A little more than the last eigenvalue has.

    Between two turning points a channel has the phases π/2, 3π/2, …, and a Dirichlet end in place of one adds π/4.
    Under a continuous spectrum the margin is smaller, because the cut recedes quickly as λ nears it.
    """
    m = scan.problem.m
    margin = math.sqrt(m) / (4 if scan.threshold == math.inf else 8)
    return math.pi * (1.02 * max(stop, 1) - 0.5 + m * (2 - sum(scan.singular)) / 4 + margin)


def _holding(scan: Scan, tol: float, start: int, stop: int) -> Truncation:
    phase, gap, limit = _first_phase(scan, stop), _FIRST_GAP * scan.scale, scan.threshold - scan.gap
    for _ in range(_MAX_TRIES):
        lam = min(scan.threshold - gap, limit)
        is_open = lam == math.inf or scan.phase(lam) > phase  # whether the phase is reached below that
        if not is_open and scan.accumulates:
            lam, is_open = limit, scan.phase(limit) > phase
        lam = scan.level(phase) if is_open else lam
        truncation = _truncation(scan, lam, tol, gap < _FIRST_GAP * scan.scale)
        if (count := truncation.solver.count_to_ceiling(start, stop)) >= stop:
            return truncation
        if lam == limit and not scan.accumulates:
            raise _too_few(scan, count, f"the eigenvalue with the index {stop - 1} is asked for")
        if lam == limit:
            break
        phase, gap = (phase + math.pi * (stop - count) + phase / 4, gap) if is_open else (phase, gap * _CLOSER)
    raise ConvergenceError(f"eigenvalue {stop - 1} lies too far out to be reached in double precision")


def truncation_for(scan: Scan, tol: float, start: int, stop: int | None, below: float | None) -> tuple[Truncation, int]:
    """A truncation that holds the eigenvalues before the index `stop` and under `below`, and how many these are."""
    if below is not None and below > scan.threshold - scan.gap and scan.accumulates:
        if stop is None:
            raise InputError(
                f"infinitely many eigenvalues lie under below = {below:g}: they crowd up to the continuous spectrum, "
                f"which starts at λ = {_threshold(scan)}. Give a lower bound, or the number that you want"
            )
        below = None
    if below is not None:
        truncation, stop = _counted(scan, tol, stop, below)
    else:
        assert stop is not None
        truncation = _holding(scan, tol, start, stop)
        if truncation.error > tol and stop:  # the eigenvalues themselves may be low enough
            truncation = Truncation.of(scan, truncation.solver.roots(stop - 1, stop).values.item(), tol)
    truncation.report()
    return truncation, stop
