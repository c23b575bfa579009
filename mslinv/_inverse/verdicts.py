"""The warnings about a result, whatever it was found from."""

import math
from typing import Any

from .._core.arrays import middle
from .._core.errors import DataWarning, warn
from .._fit.hyperparameters import FAINT
from .._fit.solution import DOUBTFUL, UNDERSTATED, Solution
from .._kinds.common.inversion import Inversion
from .._model.result import Reconstruction

#: With a prior a wide band is expected. One of this many times the function's size shows that nothing bounds it.
_BOUNDLESS = 100.0


def _misses_its_data(inversion: Inversion[Any], result: Reconstruction, solution: Solution[Any] | None) -> bool:
    """Warn of what the data show against the result. True if that makes any word on its accuracy pointless."""
    fault = solution and inversion.fault(solution)
    if math.isfinite(inversion.allowed) and result.residual > inversion.allowed:
        advice = "If they are that noisy, give noise=. Otherwise this result and its .error are wrong"
        warn(
            f"no {inversion.subject} seems to have these data: the nearest one that was found misses them by "
            f"{result.residual:.1e}. {f'Also, {fault}' if fault else advice}. {inversion.remedy}", DataWarning,
        )  # fmt: skip
        return True
    if fault:
        warn(fault, inversion.fault_category)
    elif solution and solution.converged and result.method == "fit" and inversion.misses_the_rest(result):
        warn(
            f"the fit to the lower levels misses the upper ones by {result.residual:.1e}. Either those are less "
            f"accurate, or {inversion.symbol} has finer detail that this result and its .error leave out"
        )
    return False


def _warn_of_contradiction(inversion: Inversion[Any], result: Reconstruction, dissenters: list[int]) -> None:
    def named(positions: list[int]) -> str:
        return f"item{'s' * (len(positions) > 1)} " + " and ".join(", ".join(map(str, positions)).rsplit(", ", 1))

    others = [i for i in range(len(inversion.request.data)) if i not in dissenters]
    who = f"{named(dissenters)} and {named(others)}" if others else named(dissenters)
    warn(
        f"in data, {who} contradict each other: the result misses {named(dissenters)} in a way that another "
        f"{inversion.symbol} would explain and noise would not, with a residual of {result.residual:.1e}. Check that "
        "they come from one object, and their ends. This result and its .error are doubtful", DataWarning,
    )  # fmt: skip


def judge(inversion: Inversion[Any], result: Reconstruction, solution: Solution[Any] | None) -> float | None:
    """Warn about a doubtful result, and return the noise to report. There is no `solution` if nothing was fitted."""
    noise, remedy, unknown = inversion.request.noise, inversion.remedy, inversion.symbol
    if _misses_its_data(inversion, result, solution) or solution is None:
        return solution.noise if solution else noise
    stated = any(data._std is not None or data._weight_std is not None for data in inversion.request.data)
    if solution.refusal:
        warn(f"a better fit than this one could not be tried: {solution.refusal}")
    if not solution.converged:
        warn(f"the fit did not converge, so this result and its .error are doubtful. {remedy}")
    elif dissenters := solution.dissenters():
        _warn_of_contradiction(inversion, result, dissenters)
        return solution.noise
    elif outlier := solution.outlier():
        where = f" of item {outlier[0]}" * (len(inversion.request.data) > 1)
        warn(
            f"{outlier[1]}{where} contradicts the other data, and alone makes the noise {solution.noise:.1e}. Look "
            "for a slip there, or leave it out with indices=. Until then this result and its .error are doubtful",
            DataWarning,
        )  # fmt: skip
        return solution.noise
    elif solution.misses_binding_data:
        warn(
            f"no {inversion.subject} was found that has these data as exactly as was stated: the result misses them by "
            f"{result.residual:.1e}. If they are that noisy, say so"
        )
    elif solution.is_overruled or solution.contradicts_its_prior:
        warn(
            f"the data contradict the prior: they call for a {unknown} that lies much further from its mean than its "
            "std and length allow. Check the mean, above all where std is 0; or allow more", DataWarning,
        )  # fmt: skip
    elif solution.relative_error > (_BOUNDLESS if solution.model.stated else DOUBTFUL):
        warn(f"the data determine {unknown} only roughly, to about {solution.relative_error:.0%} of its size. {remedy}")
    elif solution.is_unconfirmed and not solution.correlation:
        warn(f"the other starts all ended far from this fit, so it may be a false minimum. {remedy}")
    elif solution.noise > DOUBTFUL and noise is None and not stated:
        warn(f"the best fit misses the data by {min(solution.noise, 1):.0%}. Unless that is noise, check their ends")
    elif solution.correlation:
        warn(
            f"the fit misses the samples by {solution.noise:.1e}, smoothly and not at random. An error in their "
            "calibration, their losses or the length would do that, and .error and .std may then be far too small"
        )
    found = solution.noise
    if noise and found > UNDERSTATED * max(noise, 1e-11):
        warn(f"noise = {noise:.1e} was given, but the data scatter by {found:.1e}, which was used instead")
        return found
    told = solution.known > FAINT**2  # the other rows are known only to be rounded
    excess = math.sqrt(middle(solution.fit.variances[told] / solution.known[told])) if stated and told.any() else 1
    if excess > UNDERSTATED:
        warn(f"the data scatter {excess:.0f} times more than their std says, and that scatter was used instead")
    return found if noise is None else noise
