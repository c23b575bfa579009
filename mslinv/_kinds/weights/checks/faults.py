"""Look for faults in eigenvalues with weights. The tests use the asymptotics only, so they cost little.

They hold only for levels above the potential, whose *depth* the data show: the mean of Q less the lowest eigenvalue.
Where the levels end too soon for that, only the faults that no potential can mimic are reported.
"""

import math
from dataclasses import replace

import numpy as np

from ...._checks.findings import Finding
from ...._checks.growth import Medium, growth
from ...._core.arrays import Array
from ...._core.data import SpectralData
from ...._core.errors import InputError
from ...._mappings.asymptotics import MIN_LEVELS, is_robin, require_levels
from .. import gaps
from . import counting, scales
from .counting import Curvature, count_finding
from .directions import RankFault, rank_faults, unseen
from .outliers import outliers
from .scales import scale_fault, too_wide

#: With fewer levels even a gentle potential can mimic a fault in the asymptotics, so such a finding is only a warning.
_ENOUGH = 8
#: The upper half of the levels lies above the mean of Q by its depth if levels² is this many times that.
_CLEAR = 4.0
#: Q ranges over about this many times its depth, and may move any single level within that range.
_RANGE = 2.0
#: Data with gaps are tested as a sequence if they have at least this share of the eigenvalues up to their last.
_DENSE = 0.6
#: A level is left out, with all above it, if its stated deviation is this share of the spacing of the eigenvalues.
_BLURRED = 0.1


def _by_level(data: SpectralData, deviations: Array | float, levels: int) -> Array:
    """The deviation of the sum over each level."""
    if not np.ndim(deviations):
        return np.full(levels, deviations * math.sqrt(data.m))
    return np.sqrt(np.bincount(data.indices // data.m, np.square(deviations), levels)[:levels])


def _sequence(data: SpectralData, std: Array | float) -> SpectralData | None:
    """The data as far as their order is sure, or None if too little is left. Of those with gaps, λ and |v| count."""
    count = len(data)
    if np.ndim(std):
        blurred = std > _BLURRED * data._unit * 2 * (data.indices // data.m + 1) / data.m
        count = int(np.append(blurred & (data.indices >= counting.DISTURBED * data.m), True).argmax())
    whole = int(data.indices[count - 1]) + 1 if count else 0
    if whole < MIN_LEVELS * data.m or count < _DENSE * whole:
        return None
    data = data if count == len(data) else data[:count]
    if data.complete:
        return data
    lam, norms = gaps.interpolated(data, whole // data.m)
    return SpectralData._unchecked(lam, np.outer(norms, np.eye(data.m)[0]), data.interval, data.T_left)


def _count_findings(data: SpectralData, faults: list[tuple[int, int]], ranks: list[RankFault]) -> list[Finding]:
    """A copy that is missing or doubled also shows as a wrong rank, which says exactly where."""
    lam, findings = data.eigenvalues, []
    for index, deficit in faults:
        k = int(data.indices.searchsorted(index))
        same = [rank for rank in ranks if rank.sign * deficit > 0]
        if nearest := min(same, key=lambda rank: abs(rank.position - k), default=None):
            ranks = [rank for rank in ranks if rank not in same or abs(rank.position - nearest.position) >= data.m]
            k = nearest.position + (deficit > 0)
        findings.append(count_finding(lam, min(k, len(lam) - 1), deficit))
    for k, sign, finding in ranks:
        is_copy = data.m == 1 and sign < 0 < k and lam[k] == lam[k - 1]
        findings.append(count_finding(lam, k, -1) if is_copy else finding)
    return findings


def _counted(
    whole: SpectralData, robin: bool, ranks: list[RankFault]
) -> tuple[list[tuple[int, int]], Array, Curvature]:
    """Faults in the count among the upper levels, the eigenvalues with those repaired, and their parabola."""
    lam, m = whole.eigenvalues, whole.m
    shown = counting.curvature(lam, m)
    faults, mended = ([], lam) if shown.is_steady and not len(lam) % m else counting.local_faults(lam, m)
    if not faults:
        suspects = [(rank.position + (rank.sign > 0), rank.sign) for rank in ranks]
        faults, mended = counting.tried_fault(lam, m, whole._unit, robin, shown, suspects)
    return faults, mended, counting.curvature(mended, m) if faults else shown


def _weighed(found: list[Finding], levels: int) -> list[Finding]:
    return found if levels >= _ENOUGH else [replace(finding, severity="warning") for finding in found]


def findings(data: SpectralData, medium: Medium, noise: float | None) -> list[Finding]:
    """`noise` is a relative error that was stated for all the data, beside their own deviations."""
    try:
        robin = medium.is_plain and is_robin(data.T_left)
    except InputError as error:
        return [Finding("left_end", None, str(error), "Take the data at an end of one kind")]
    if not medium.is_plain or medium.has_prior:
        # The laws of the weights hold only for p = w = 1, and far above Q, where data with a prior need not reach.
        # The right end is not known, and counts as half Dirichlet.
        return growth(data.eigenvalues, data.indices, data.m, data.T_left.trace().real + data.m / 2, medium)
    std = (0.0 if data.std is None else data.std) + (noise * np.abs(data.eigenvalues) if noise else 0.0)
    weight_std = (0.0 if data.weight_std is None else data.weight_std) + (noise or 0.0)
    squares = (np.abs(data.vectors) ** 2).sum(axis=1)
    ranks = rank_faults(data, squares, weight_std)
    try:
        require_levels(data)
    except InputError as error:
        return [
            Finding("too_few_levels", None, str(error), "Give more eigenvalues, or a prior="),
            *(r.finding for r in ranks),
        ]
    wide = too_wide(data.eigenvalues, int(data.indices[-1] + 1) // data.m, data._unit)
    if (whole := _sequence(data, std)) is None:
        return [*([wide] if wide else []), *unseen(data, squares, False), *_count_findings(data, [], ranks)]

    m, levels = whole.m, whole.levels
    by_level = (squares if whole is data else (np.abs(whole.vectors) ** 2).sum(axis=1))[: levels * m].reshape(-1, m)
    logs = scales.upper_logs(by_level)
    if wide:
        return [replace(scale_fault(whole.eigenvalues, m, data._unit, logs)[0] or wide, severity="error")]
    faults, mended, shown = _counted(whole, robin, ranks if data.complete else [])
    scale, unit = scale_fault(mended, m, data._unit, logs, shown)
    if scale and scale.kind == "square_root":
        return _weighed([scale], levels)

    slope, _, constant = shown.line(unit)
    mean = constant - slope**2 / 4  # of Q, in this unit: the parabola's vertex
    depth = max(mean - mended[0] / unit, 0)
    is_clear = _CLEAR * depth < min(levels, data.levels) ** 2
    found = [scale] if scale and is_clear else []
    blind = list(unseen(data, squares, is_clear and levels >= _ENOUGH))
    upper = whole.eigenvalues[levels // 2 * m : levels * m].reshape(-1, m).sum(axis=1) / m
    ratios = scales.ratios(logs, upper - mean * unit, unit, robin)
    if not blind and not scales.follow_the_law(ratios, levels):
        laws = list(scales.wrong_law(logs, levels, unit, robin))
        if not laws and is_clear and levels >= _ENOUGH and not faults:
            laws += scales.wrong_scale(ratios, levels, robin, not scale)
        found += laws
    found = _weighed(found, levels) + blind
    if not is_clear:
        faults = []
    elif not found and (low := counting.low_fault(mended, m, unit, robin, shown)):
        faults.append(low)
    found += _count_findings(data, faults, ranks)
    if found or not data.complete:
        return found
    deviations = _by_level(data, std, levels), _by_level(data, weight_std, levels)
    return list(outliers(whole, by_level, robin, int(math.sqrt(_RANGE * depth)) + 1, *deviations))


def has_robin_end(data: SpectralData) -> bool:
    """For the weights of an area, whose Robin constants are the model's. Such an end lowers each √λ by half a level."""
    rho = np.sqrt(np.abs(data.eigenvalues)) * np.ptp(data.interval) / np.pi
    return bool(np.mean((rho - data.indices)[len(data) // 2 :]) < 0.75)
