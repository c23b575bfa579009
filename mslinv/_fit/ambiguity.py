"""A fit to data that do not determine the function without the prior.

Such data miss a part of the function to first order, but feel its square. So a fit from the prior's mean may rest on a
saddle, and a draw from its posterior rolls off that. Beside the maximum that it reaches there are others, such as its
mirror image, and the curvature at one says nothing of the rest. So the spread is that of the linear model at the
prior's mean, in which the second-order effect of the posterior's own draws counts as noise. That noise vanishes, and
the fit keeps its own spread, if the prior makes up for what the data lack.
"""

import math
from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._core.errors import ConvergenceError
from .hyperparameters import NEGLIGIBLE
from .journal import Journal
from .linear import Linearisation
from .objective import Objective
from .refinement import descend
from .series import Series
from .solution import Solution
from .spread import Spread
from .terms import M

#: The most draws that are tried as starts, and the pairs that measure the error of a linearisation.
_DRAWS = 4
#: The most rounds of finding that error.
_ROUNDS = 20


def _off_the_saddle(solution: Solution[M], journal: Journal, rng: np.random.Generator) -> Solution[M]:
    first = solution.fit
    function = first.model.function.on(first.spread.basis)
    for draw in first.spread.draws(_DRAWS, rng):
        if not (solution.has_unstated_noise or solution.is_doubtful):
            break
        model = first.model.moved(Series(function.basis, function.coefficients + draw))
        fit = descend("fit from a draw", solution.terms, replace(first.state, model=model, excess=None), journal)
        if fit and fit.converged and (fit.cost < solution.fit.cost or not solution.converged):
            solution = replace(solution, fit=fit.hedged())
    return solution


def _wide(solution: Solution[M], journal: Journal, rng: np.random.Generator) -> Spread | None:
    """From above, the noise falls until it is its own measure. None if that is below the noise of the data."""
    fit, basis, reach = solution.fit, solution.fit.spread.basis, max(term.reach for term in solution.terms)
    found, zeros = fit.model.function.padded(basis), 0 * fit.misfit

    def linearised(coefficients: Array) -> Linearisation[M]:
        return Linearisation(solution.terms, fit.model.moved(Series(basis, coefficients)), basis, zeros, journal.tick)

    axes = fit.prior.axes(basis, NEGLIGIBLE * math.sqrt(np.median(fit.variances)), reach)
    means = axes.directions[:, : len(axes.free)]
    centre = means @ (means.T @ found)
    linear, here = linearised(centre), linearised(found).misfit
    linear.misfit, linear.coefficients = zeros, found  # only the prior moves its mean from the fit
    noise = linear.sensitivity * (1 + fit.model.function.variation) ** 2
    for _ in range(_ROUNDS):
        point = Objective(axes, fit.variances + noise, [], reach).at(linear)
        spread, before = Spread.of(point), noise
        try:
            pairs = [[linearised(found + d).misfit for d in (draw, -draw)] for draw in spread.draws(_DRAWS, rng)]
        except ConvergenceError:
            break
        noise = np.minimum(((np.mean(pairs, axis=1) - here) ** 2).mean(axis=0), noise)
        if np.log1p(noise / fit.variances).mean() < 1:
            return None
        if np.log((fit.variances + before) / (fit.variances + noise)).mean() < 1:
            break
    spread = spread.beside(point.ahead[0].function.coefficients - found)
    return replace(spread, unseen=fit.spread.unseen, places=fit.spread.places, heights=fit.spread.heights)


def explored(solution: Solution[M], journal: Journal) -> Solution[M]:
    rng = np.random.default_rng(0)
    solution = _off_the_saddle(solution, journal, rng)
    if solution.converged and (spread := _wide(solution, journal, rng)):
        solution = replace(solution, fit=replace(solution.fit, spread=spread))
        journal.record("the posterior beyond first order", f"error {solution.fit.error:.1e}")
    return solution
