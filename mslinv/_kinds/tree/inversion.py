"""An inversion on a tree: from the user's data to the fit's starts and terms, and back to each edge's potential."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._checks.findings import Report
from ..._core import validate
from ..._core.arrays import Array
from ..._core.errors import ConvergenceError, DataWarning, InputError
from ..._core.graph import Graph
from ..._core.piecewise import Piecewise
from ..._fit import search
from ..._fit.journal import Journal
from ..._fit.rough import random_walk, rough_fit
from ..._fit.search import Learnt, Start
from ..._fit.series import Basis, Series
from ..._fit.solution import Solution
from ..._fit.terms import Noise, Term
from ..._model.draws import Draws
from ..._model.edges import Potentials
from ..._model.knowledge import Knowledge
from ..._model.result import Band, Reconstruction
from ..._model.scale import move_function
from ..common.inversion import Inversion, Request
from .checks import ambiguities, examine_tree, same_edges
from .item import TreeItem
from .priors import chosen_priors, edge_priors, knowledge_of
from .term import MomentsTerm
from .values import ValuesTerm

#: The fit takes this many eigenvalues, or this many levels if that is more: its cost grows as their cube.
_MOST_DATA, _MOST_LEVELS = 400, 40
#: It approaches on this many levels.
_FIRST_LEVELS = 20
#: The stages of a start. Each forms its groups anew, and is skipped if the model is near enough. High eigenvalues
#: lie far apart, so they and their weights are the most nearly linear in q: the data are taken in from the top.
_STAGES = (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1, math.inf)
#: Eigenvalues that lie this many spacings from the fit's, on average, are not merely noisy.
_DRIFT = 0.3
#: A fit that misses the data by more than this, and by more than their known noise, may be a false minimum. With
#: fewer levels than the second number, more is allowed.
_MISSED, _ENOUGH = 0.005, 12
#: A fit that misses them by this many times more is not refined.
_HOPELESS = 4.0
#: A fit whose relative error and noise are below this is not worth refining.
_GOOD_ENOUGH = 1e-8
#: Constants on the edges explain the upper eigenvalues to about this.
_MEANS_DEVIATION = 0.3
#: A guess is projected on this many polynomials on each edge.
_GUESS_SIZE = 24


def _breaks(breakpoints: Any, graph: Graph) -> list[Array]:
    """From a dict {edge number: points}, or a list with the points of each edge."""
    count = len(graph.edges)
    if isinstance(breakpoints, Mapping) and all(j in range(count) for j in breakpoints):
        given = [breakpoints.get(j, ()) for j in range(count)]
    elif isinstance(breakpoints, list | tuple) and all(isinstance(part, Iterable) for part in breakpoints):
        given = list(breakpoints) or [()] * count
    else:
        given = [()] * count * (breakpoints is None)
    if len(given) != count:
        raise InputError(
            f"breakpoints on a graph must be a dict such as {{0: [0.3]}}, from edge numbers below {count} to points on "
            f"that edge, or a list of {count} lists, not {breakpoints!r:.60}"
        )
    ends = zip(given, graph.lengths.tolist(), strict=True)
    return [np.array(validate.breakpoints(points, (0.0, length))) / length for points, length in ends]


class TreeInversion(Inversion[Potentials]):
    """Of sets of data on the same edges."""

    subject, symbol, fault_category, agreement = "tree", "q", DataWarning, (30.0, 1e-9)
    remedy = "More levels, whole weights, breakpoints= or a model= close to the true graph would help"

    @staticmethod
    def findings(request: Request, is_whole: bool = True) -> Report:
        return examine_tree(request.data, request.prior is not None)

    def __init__(self, request: Request) -> None:
        if not request.unknown.is_potential or request.symmetric or request.method != "auto" or request.T is not None:
            raise InputError("GraphData are fitted for q alone: leave out unknown=, symmetric=, method= and T=")
        if request.model is not None:
            same_edges("model", request.model, request.data[0].graph)
        breaks = _breaks(request.breakpoints, request.data[0].graph)
        report = self.findings(request)
        if request.is_checked or any(found.kind == "undetermined" for found in report):
            report._enforce()
        self.is_ambiguous = request.prior is not None and any(ambiguities(request.data, False))
        self._prepare(request, breaks)

    def _prepare(self, request: Request, breaks: Sequence[Array]) -> None:
        """`breaks` has the declared breakpoints of each edge, as shares of its length."""
        self.request = request
        self.items = [TreeItem(data, request.noise, request.is_binding(data)) for data in request.data]
        self.first = max(self.items, key=lambda item: len(item.lam))
        self.joints = self.first.layout.joints
        self.lengths = np.diff(self.joints)
        self.breaks = np.concatenate([self.joints[j] + self.lengths[j] * shares for j, shares in enumerate(breaks)])
        self.most = max(_MOST_DATA, _MOST_LEVELS * len(self.lengths))
        #: Whether the choice of a prior for all edges at once would take too long.
        self.is_large = min(len(self.first.lam), self.most) > _MOST_DATA
        few = max(_ENOUGH * len(self.lengths) / len(self.first.lam), 1)
        self.is_partial = len(self.first.lam) > self.most
        self.allowed = max(_MISSED * few**3, *(3 * item.known_noise for item in self.items))
        self.pieces = (0.0, *validate.breakpoints(np.pi * np.concatenate(breaks), (0.0, math.pi)), math.pi)
        self.priors = edge_priors(request.prior, len(self.lengths))
        lengths = request.data[0].graph.lengths
        self.knowledge = knowledge_of(self.priors, lengths, self.joints) if request.has_knowledge else None

    def loosened(self, model: Potentials) -> Potentials | None:
        loose = model.knowledge and model.knowledge.loosened()
        return self._with_prior(model.piecewise, max(model.function.basis.sizes), loose) if loose else None

    def _with_prior(self, values: Callable[[Array], Array], size: int, known: Knowledge | None = None) -> Potentials:
        """The model near these values (n, 1, 1) of the potentials, end to end."""
        known = known or self.knowledge
        assert known
        edges = tuple(np.union1d(known.joints, known.t(self.breaks)).tolist())
        function = Series.of(lambda t: known.departure(values)(t)[:, 0], Basis(edges, ()).shared(size))
        return Potentials(function, self.joints, known)

    def adopted(self, model: Potentials) -> Potentials | None:
        if not isinstance(model, Potentials) or len(model.joints) != len(self.joints):
            return None
        basis, known = model.function.basis, self.knowledge
        if len(model.stated) != (len(known.stated) if known else 0):
            return None
        if known and model.knowledge:
            basis = basis.stretched(model.knowledge.joints.tolist(), known.joints.tolist())
        elif model.function.entries < len(self.lengths):
            basis = basis.stretched(model.joints.tolist(), self.joints.tolist())
        return Potentials(Series(basis, model.function.coefficients), self.joints, known)

    def change(self, model: Potentials, other: Any, basis: Basis) -> Array:
        """Only that of the unit, since each edge has its own length."""
        return model.function.padded(basis) * ((other.first.stretch / self.first.stretch) ** 2 - 1)

    def constant_starts(self, journal: Journal, means: Array | None = None) -> Iterator[Start[Potentials]]:
        """From these means of the edges, or else from the mean of all; then from those that the eigenvalues show."""
        first = self.first
        given = np.full(first.edges, first.mean) if means is None else means
        yield Start("constants", first.constant(given, self.pieces), _STAGES)
        with suppress(ConvergenceError):  # the first start is then all there is
            count, model = min(len(first.lam), _FIRST_LEVELS * first.edges), first.constant(0 * given + first.mean)
            upper, basis = ValuesTerm(first, model, slice(count // 2, count)), model.function.basis
            upper.noise = Noise.even(len(upper.noise.known), _MEANS_DEVIATION**2)
            axes = replace(random_walk(basis, 1), mean=math.sqrt(np.ptp(first.lam[:count])))
            means = rough_fit([upper], model, basis, axes, journal.tick).linear.model.function.mean
            journal.record("the edges' means", "fitted to the eigenvalues")
            yield Start("the edges' means", first.constant(means, self.pieces), _STAGES)

    def start_from(self, label: str, potentials: Sequence[Piecewise], size: int = _GUESS_SIZE) -> Start[Potentials]:
        """From a potential for each edge, on (0, its length) in any unit."""
        basis = Basis(self.pieces, tuple(math.ceil(size * (width / math.pi) ** 0.5) for width in np.diff(self.pieces)))
        factors = (np.array([q.edges[-1] for q in potentials]) / self.lengths) ** 2

        def function(t: Array) -> Array:
            return np.hstack([q(t * (q.edges[-1] / math.pi))[:, 0] for q in potentials]) * factors

        model = Potentials(Series.of(function, basis, 2 * _GUESS_SIZE), self.joints)
        return Start(label, self._with_prior(model.piecewise, size) if self.knowledge else model, _STAGES)

    def terms(self, model: Potentials, share: float) -> list[Term[Potentials]]:
        """To approach on this upper share of the first levels, or with infinity for all the data that are fitted."""
        terms: list[Term[Potentials] | None] = []
        for item in self.items:
            count = min(len(item.lam), _FIRST_LEVELS * item.edges)
            first = None if share > 1 else int(count * (1 - share))
            if first is None:
                count = min(len(item.lam), self.most)
            if len(item.terminals):
                terms.append(MomentsTerm.of(item, model, count, first))
            else:  # sorted eigenvalues need no approach
                terms.append(ValuesTerm(item, model, slice(count)) if first is None else None)
        return self.bound(terms)

    def starts(self, journal: Journal) -> Iterator[Start[Potentials]]:
        if (model := self.request.model) is not None:
            yield self.start_from("the model", [model._edge_polynomials(j, 1e-12) for j in range(len(model.edges))])
        if known := self.knowledge:
            yield Start("the prior's mean", self._with_prior(known.mean, 1), _STAGES)
        for start in self.constant_starts(journal):
            yield replace(start, model=self._with_prior(start.model.piecewise, 4)) if known else start

    def solve(self, journal: Journal) -> Solution[Potentials]:
        """Fit the edges side by side, which is quick. If that leaves something to gain, go on with them end to end."""
        origin = self.priors[0]._origin
        if origin and all(prior._origin and prior._origin.learnt is origin.learnt for prior in self.priors):
            model = self.adopted(origin.learnt.state.model)
            if model and (again := search.repeated(origin.learnt, model, self.terms, journal)):
                return again
        is_final = self.is_large or bool(self.knowledge)
        found = search.solve(self.starts(journal), self.terms, journal, refine=is_final)
        if is_final or (found.converged and max(found.relative_error, found.noise) < _GOOD_ENOUGH):
            return found
        if found.is_suspect and self.residual(found) > _HOPELESS * self.allowed:
            return found
        return search.solve([Start("there, edge by edge", found.model.end_to_end(self.breaks))], self.terms, journal)

    def residual(self, solution: Solution[Potentials]) -> float:
        return math.sqrt(
            np.mean([item.residual(item.solve(solution.model, len(item.lam))) ** 2 for item in self.items])
        )

    def result(self, solution: Solution[Potentials], journal: Journal) -> Reconstruction:
        graph = self.request.data[0].graph
        potentials, errors, bands, draws = zip(*self.edges(solution, graph.lengths), strict=True)
        learnt = Learnt.of(solution)
        return Reconstruction(
            graph._with_potentials(potentials), math.hypot(*errors), self.residual(solution), "fit", solution.degree,
            noise=solution.noise, _edge_errors=errors, _edge_bands=bands, _draws=draws,
            _prior=learnt and partial(chosen_priors, self.priors, learnt, graph.lengths, potentials),
        )  # fmt: skip

    def fault(self, solution: Solution[Potentials]) -> str | None:
        drifts = (item.drift(item.solve(solution.model, len(item.lam))) for item in self.items)
        index, drift = max(drifts, key=lambda found: found[1])
        if drift > _DRIFT:
            return (
                f"around number {index}, the eigenvalues lie {drift:.1f} spacings from those of the nearest tree that "
                "was found. One may be missing or doubled (indices= allows gaps), or a length may be wrong"
            )
        if self.is_large and solution.fit.prior.is_rough:
            return (
                f"some edge seems to have a jump or a kink, which is placed edge by edge only for up to {_MOST_DATA} "
                "data. Its error may be far above its estimate: give breakpoints=, or fewer data"
            )
        return None

    def edges(self, solution: Solution[Potentials], lengths: Array) -> list[tuple[Piecewise, float, Band, Draws]]:
        """The potential, L2 error, band and draws of each edge on (0, its length), in the unit of these lengths."""
        model, (t, deviations), found = solution.model, solution.band(), []
        t, deviations = model.knowledge.band(t, deviations) if model.knowledge else (t, deviations)
        whole, parts = model.piecewise, model.parts(model.spread_out.basis)
        for part, (a, b), length in zip(parts, pairwise(self.joints), lengths, strict=True):
            factor, (lo, hi) = ((b - a) / length) ** 2, (part.basis.edges[0], part.basis.edges[-1])
            own = slice(t.searchsorted(lo, side="right") - 1, t.searchsorted(hi) + 1)  # a joint is there twice
            band = Band((t[own] - lo) / (hi - lo) * length, deviations[own, part.entry] * factor)
            if model.knowledge:
                error = math.sqrt(np.gradient(band.x) @ band.values**2)
            else:
                error = (
                    float(np.linalg.norm(solution.errors[part.pieces, part.entry]))
                    * factor
                    * math.sqrt(length / (hi - lo))
                )
            first, last = np.abs(whole.edges - np.array([[a], [b]])).argmin(axis=1)
            piece = Piecewise(np.array([a, *whole.edges[first + 1 : last], b]), whole.coefficients[first:last])
            values = factor * np.eye(model.function.entries)[part.entry]
            draws = Draws(solution.spread, model.knowledge, (lo, hi), values)
            found.append((move_function(piece, (a, b), (0.0, length), factor), error, band, draws))
        return found
