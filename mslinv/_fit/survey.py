"""A look at all the detail that the data can see, after a fit: is its noise really detail, and are there breaks?

A descent starts smooth, and sees only a little beyond its prior. A ripple or a slight kink can so pass for noise.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Generic

import numpy as np
from scipy.linalg import lapack

from .._core.arrays import Array, frozen, middle
from .descent import Fit, State
from .evidence import Choice, View, beyond_chance, choose
from .linear import Linearisation, triangular_factor
from .noise import stacked
from .posterior import SOME_FREEDOM
from .priors import Process, first_priors, is_resolved, most_polynomials, pieces
from .series import Basis, Series
from .terms import M, Term

#: The survey tries noise down to this share of the fit's variance. Below it the linear model may not hold.
_LEAST_NOISE = 1e-3
#: Detail is worth a new fit if it explains more than this share of the variance of the noise.
_MUCH = 0.5
#: A function explains a misfit if it leaves less than this share of its variance.
_MOSTLY = 0.1
#: Information below this share of the most is lost in the rounding of the normal equations. The weights of the
#: rows may use up half of that range.
_ROUNDING = 1e-14
#: A survey has at most this many polynomials on a piece, or twice those of the fit, since its cost grows as their cube.
_MOST_SURVEYED = 512
#: The reciprocal of the standard deviation of a free unknown, so that one that the data cannot see does no harm.
_HELD = 0.01
#: Places are tried at this spacing, in radians of the fastest wave that the data see, and keep this far from an edge.
_SPACING, _CLEARANCE = 0.4, 2.0
#: About the best of them, these shares of the spacing are tried.
_CLOSER = np.linspace(-0.6, 0.6, 25)
#: A place whose signal the places found so far have taken, all but this share of its square, explains only rounding.
_TAKEN = 1e-3
#: A fit that interpolates, with an error above this share of the function's variation, may be ringing about a break.
#: Where other breaks have been found, the square of this share is enough.
_RINGING = 0.01
#: One survey proposes at most this many places; the fit with them is surveyed again.
_MOST_PLACES = 4
#: A place that explains this share of what the best one does is like it.
_ALIKE = 0.6


def _view(terms: Sequence[Term[M]], model: M, misfit: Array, variances: Array) -> View:
    """The information on a change in the function, with the constants and the means integrated out."""
    reach, own = max(term.reach for term in terms), model.function.basis
    most = max(_MOST_SURVEYED, 2 * max(own.sizes))
    basis = own.wider(min(most_polynomials(width, reach), most) for width in own.widths)
    means = [own.start for own, piece in zip(basis.slices, pieces(basis, model.stated), strict=True) if piece.is_free]
    variances = np.maximum(variances, _ROUNDING**0.5 * np.sort(variances)[3 * len(variances) // 4])
    are_few = model.function.entries == 1 and len(variances) <= basis.size
    return (_from_rows if are_few else _from_gram)(Linearisation(terms, model, basis, misfit), variances, means)


def _from_rows(linear: Linearisation[M], variances: Array, means: list[int]) -> View:
    """For one entry: the triangular factor of the rows, below those of the free unknowns."""
    basis, count = linear.basis, linear.model.constants + len(means)
    factor = _HELD * np.eye(count, count + basis.size + 1)
    for part, by_constants, by_function in linear.blocks():
        rows = np.hstack(
            (by_constants, by_function[:, means, 0], by_function[:, : basis.size, 0], linear.misfit[part, None])
        )
        factor = triangular_factor(np.vstack((factor, rows / np.sqrt(variances[part, None]))))
    freedom = linear.freedom.sum() - count
    kept = min(max(len(variances) - count, 1), basis.size)
    matrix, data = np.hsplit(factor[count : count + kept, count:], [-1])
    matrix[:, means], freedom = 0, max(freedom - kept, 0)
    return View(basis, matrix, -data, min((factor[count + kept :, -1] ** 2).sum(), 2 * freedom), freedom)


def _from_gram(linear: Linearisation[M], variances: Array, means: list[int]) -> View:
    """The entries' average, from the normal equations.

    It takes the other entries as known, which overstates it, so only each entry's share of the rows is kept.
    """
    basis, entries = linear.basis, linear.model.function.entries
    count = linear.model.constants + len(means) * entries
    gram, cross, inner = (
        np.zeros((basis.size,) * 2),
        np.zeros((count, basis.size * entries + 1)),
        _HELD**2 * np.eye(count),
    )
    gradient, squares = np.zeros((basis.size, entries)), float(linear.misfit**2 @ (1 / variances))
    for part, by_constants, by_function in linear.blocks():
        weights = 1 / np.sqrt(variances[part, None])
        rows, misfit = by_function[:, : basis.size] * weights[:, None], linear.misfit[part] * weights[:, 0]
        free = np.concatenate((by_constants * weights, rows[:, means].reshape(len(rows), len(means) * entries)), axis=1)
        columns = rows.transpose(1, 0, 2).reshape(basis.size, -1)
        gram += columns @ columns.T
        gradient += np.tensordot(misfit, rows, 1)
        inner += free.T @ free
        cross[:, :-1] += free.T @ rows.reshape(len(rows), -1)
        cross[:, -1] += misfit @ free
    sizes, turn = np.linalg.eigh(inner)
    cross = (turn / np.sqrt(np.maximum(sizes, _ROUNDING * sizes.max(initial=0)))).T @ cross
    explained, cross = cross[:, -1], cross[:, :-1].reshape(count, basis.size, entries)
    columns = cross.transpose(1, 0, 2).reshape(basis.size, count * entries)
    values, directions = np.linalg.eigh((gram - columns @ columns.T) / entries)
    freedom = linear.freedom.sum() - count
    kept = max(min(round(freedom / entries), int((values > _ROUNDING * gram.trace() / entries).sum())), 1)
    s, directions = np.sqrt(np.abs(values[-kept:, None])) + 1e-150, directions[:, -kept:].T
    misfit = directions @ (gradient - np.tensordot(explained, cross, 1)) / s
    directions[:, means] = 0
    freedom = max(freedom - misfit.size, 0)
    squares = min(max(squares - explained @ explained - np.vdot(misfit, misfit), 0), 2 * freedom)
    return View(basis, s * directions, -misfit, squares, freedom)


def is_a_function(term: Term[M], model: M, misfit: Array, variances: Array) -> bool:
    """Whether a change in the function explains what a fit took for noise in this term far better than chance does."""
    view = _view([term], model, misfit, variances)
    best = choose(view, first_priors(model), _LEAST_NOISE)[0][0]
    as_noise = view.cost(np.zeros(len(view.data)), 1.0)
    return best.noise < _MOSTLY and as_noise - best.cost > beyond_chance(view.data.shape[1])


def _integrated(basis: Basis, series: Array) -> Array:
    """From each x to the end of its piece, up to a factor, for series whose last coefficient on each piece is zero."""
    integral = np.zeros_like(series)
    for own, size in zip(basis.slices, basis.sizes, strict=True):
        roots = np.sqrt(np.arange(1, 2 * size, 2))[:, None]
        scaled, part = series[own] / roots, integral[own]  # ∫ₜ¹ P_n = (P_(n−1) − P_(n+1)) / (2n + 1), with P_(−1) = 1
        part[0] = scaled[0]
        part[:-1] += scaled[1:]
        part[1:] -= scaled[:-1]
        part /= roots
    return integral


@lru_cache(maxsize=1)
def _places(basis: Basis, margin: float, spacing: float) -> tuple[Array, Array]:
    """Those that are tried for a break, with the values of the polynomials there."""
    x = np.concatenate([np.arange(lo + margin, hi - margin, spacing) for lo, hi in pairwise(basis.edges)])
    return frozen(x), frozen(basis.values(x))


class Survey(Generic[M]):
    """`finds_detail` says whether another prior explains what the fit took for noise, and `priors` has the best of each
    shape if any were tried. Those of an earlier survey can serve as `starts`."""

    def __init__(self, terms: Sequence[Term[M]], fit: Fit[M], starts: list[Process] | None = None) -> None:
        self.fit = fit
        self.reach, rows = max(term.reach for term in terms), stacked([term.noise for term in terms])
        view, is_binding = _view(terms, fit.model, fit.misfit, fit.variances), bool(np.all(rows.is_binding))
        whole = view.data + view.matrix @ fit.model.function.padded(view.basis)
        self.view = replace(view, data=whole, is_binding=is_binding)
        least = 1.0 if is_binding else max(math.exp(np.log(rows.known / fit.variances).mean()), _LEAST_NOISE)
        if view.freedom:  # what no function can explain shows the noise, but for its scatter
            least = max(least, view.squares / view.freedom * (1 - 3 * math.sqrt(2 / view.freedom)))
        self.best, self.priors, self.finds_detail = Choice(0.0, fit.prior, 1.0), starts, False
        if least < _MUCH:
            # The search starts from the top: the cost may have a second minimum there.
            shapes = {prior.shape for prior in fit.state.priors or ()}
            starts = starts or [top for top in first_priors(fit.model, 2 * self.reach) if top.shape in shapes]
            (own,), choices = (
                self.view.judge([fit.prior], 1.0),
                [found[0] for found in choose(self.view, starts, least)],
            )
            self.best, self.priors = min(own, choices[0]), [choice.prior for choice in choices]
            is_likelier = own.cost - self.best.cost > beyond_chance(self.view.data.shape[1])
            self.finds_detail = self.best.noise < _MUCH and is_likelier

    @property
    def interpolates(self) -> bool:
        return 1 - self.fit.leverages.mean() < SOME_FREEDOM

    @property
    def looks_rough(self) -> bool:
        """Whether the fit may be ringing, or the best prior is one for breaks inside or near an end."""
        fit, prior = self.fit, self.best.prior
        share = _RINGING**2 if fit.state.moving else _RINGING if self.interpolates else math.inf
        return fit.error / share > fit.model.function.variation or prior.is_rough or not is_resolved(prior, self.reach)

    def detailed(self) -> State[M]:
        """The fit's state with the best prior, room for it, and the noise that it leaves."""
        state, model, noise = self.fit.state, self.fit.model, self.best.noise
        assert state.excess is not None
        basis = self.best.prior.basis(self.view.basis, math.sqrt(noise * middle(self.fit.variances)), self.reach)
        model = model.moved(model.function.on(basis.wider(model.function.basis.sizes)))
        return replace(state, model=model, priors=self.priors, excess=state.excess * noise)

    def places(self) -> list[float]:
        """Where a jump or a kink would explain more than chance does, the likeliest first: a matched filter.

        A fit that `looks_rough` always gets its likeliest place, and those like it.
        """
        view, wave = self.view, 0.5 / math.ceil(self.reach)
        seen = (view.matrix @ self.best.prior.factor(view.basis)).T
        root = triangular_factor(np.vstack((seen, self.best.noise**0.5 * np.eye(seen.shape[1]))))
        whiten = lapack.dtrtri(root)[0].T
        # What a spike, a step and a ramp at x do to the whitened data are series in x, each the integral of the last.
        basis = replace(view.basis, sizes=tuple(size + 2 for size in view.basis.sizes))
        spike = Series(view.basis, (whiten @ view.matrix).T).padded(basis)
        whole = np.array((spike, step := _integrated(basis, spike), _integrated(basis, step)))
        signals, data = whole, whiten @ view.data

        def scores(table: Array) -> Array:
            features = table @ signals[1:]
            norms = np.einsum("fxi,fxi->fx", features, features)
            if signals is not whole:
                norms += _TAKEN * ((table @ whole[1:]) ** 2).sum(axis=2)
            return (((features @ data) ** 2).sum(axis=2) / (norms + 1e-300)).max(axis=0)

        margin, spacing = _CLEARANCE * wave, _SPACING * wave
        x, table = _places(basis, margin, spacing)
        found: list[float] = []
        least = beyond_chance(data.shape[1])
        while len(x) and len(found) < _MOST_PLACES:
            if (coarse := scores(table)).max() < _ALIKE * least and (found or not self.looks_rough):
                break
            near = x[coarse.argmax()] + spacing * _CLOSER
            best, place = max(zip(scores(basis.values(near)).tolist(), near.tolist(), strict=True))
            if not found and self.looks_rough:
                least = min(least, _ALIKE * best)
            if best < least:
                break
            # A score that still rises towards an edge is the flank of something there. Other breaks disturb the ends.
            if not found or min(abs(place - edge) for edge in basis.edges) > margin + spacing:
                found.append(place)
            taken = np.linalg.qr((basis.values(np.array([place])) @ signals)[:, 0].T)[0]
            data, signals = data - taken @ (taken.T @ data), signals - signals @ taken @ taken.T
            apart = np.abs(x - place) > math.pi * wave
            x, table = x[apart], table[apart]
        return found
