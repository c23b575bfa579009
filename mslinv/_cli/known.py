"""What the options say beyond the files of data: a prior, added terms, a termination and an uncertain length."""

import argparse
from functools import partial
from itertools import cycle
from typing import Any

from .._core.data import SpectralData
from .._core.errors import InputError
from .._core.graph_data import GraphData
from .._core.problem import parts
from .._core.tabulated import Tabulated
from .._files import api as files
from .._formats.settings import ENDS
from .._kinds.response.data import Response
from .._kinds.spectrum.data import Spectrum

#: A table may stop short of an end of the interval by this share of its length, as rounded numbers do.
_SHORT = 0.01
#: One that is more than this many times as long as the interval has its x in another unit.
_LONG = 3
_ARGUMENTS = {
    SpectralData: ("eigenvalues", "interval", "T_left", "indices", "std", "weight_std"),
    Spectrum: ("eigenvalues", "interval", *ENDS, "indices", "std"),
    Response: ("lam", "M", "interval", *ENDS, "std", "termination"),
}


def _remade(data: Any, **changes: Any) -> Any:
    """The data with some other arguments."""
    arguments = {name: getattr(data, name) for name in _ARGUMENTS[type(data)]}
    if isinstance(data, SpectralData):
        arguments |= {"weights": data.weights} if data._from_weights else {"vectors": data.vectors}
    elif isinstance(data, Spectrum) and data._added:
        arguments["added"] = Tabulated(data._added)
    return type(data)(**arguments | changes)


def _require_span(name: str, span: tuple[float, float], interval: tuple[float, float], what: str) -> None:
    (lo, hi), (a, b) = span, interval
    if max(lo - a, b - hi) > _SHORT * (b - a) or hi - lo > _LONG * (b - a):
        raise InputError(f"{name}: x runs from {lo:g} to {hi:g}, but {what} is ({a:g}, {b:g})")


def _stretched(data: list[Any], terms: dict[int, Any], length: float) -> Any:
    """With the right end moved. `terms` are the added ones, by the places of their spectra."""
    interval = (data[0].interval[0], data[0].interval[0] + length)
    items = [
        _remade(item, interval=interval, **{"added": terms[at]} if at in terms else {}) for at, item in enumerate(data)
    ]
    return items if len(items) > 1 else items[0]


class Known:
    """The files that the options name are read once, and serve every set of data."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._priors = {} if args.prior is None else files.load_priors(args.prior, args.encoding)
        self._terms = [
            Tabulated(parts(files.load_problem(term, {"encoding": args.encoding})).potential)
            if isinstance(term, str)
            else term
            for term in args.added or ()
        ]

    def _added(self, data: list[Any]) -> dict[int, Any]:
        """The term of each spectrum, by its place among the data."""
        if not self._terms:
            return {}
        places = [at for at, item in enumerate(data) if isinstance(item, Spectrum)]
        if not places or len(self._terms) not in (1, len(places)):
            raise InputError(
                f"--added takes one term for each spectrum without weights, or one for all, but has {len(self._terms)} "
                f"for {len(places)} such spectra"
            )
        found = {}
        for at, name, term in zip(places, cycle(self._args.added), cycle(self._terms)):
            if isinstance(term, Tabulated):
                _require_span(name, term.span, data[at].interval, "the interval")
            if term != 0:
                found[at] = term
        return found

    def completed(self, data: list[Any]) -> list[Any]:
        """The data with their added terms and their termination."""
        data, far = list(data), self._args.termination
        for at, term in self._added(data).items():
            if data[at].added:
                raise InputError(f"spectrum {at + 1} has an added term in its file: give 0 for it in --added")
            data[at] = _remade(data[at], added=term)
        if far is None:
            return data
        responses = [item for item in data if isinstance(item, Response)]
        if not responses or any(item.termination is not None for item in responses):
            raise InputError("--termination is for samples of M whose file states none")
        return [_remade(item, termination=far) if isinstance(item, Response) else item for item in data]

    def require_prior_fits(self, data: Any) -> None:
        name = self._args.prior
        for edge, table in self._priors.items():
            if isinstance(data, GraphData) == (edge is None):
                need = "the data are of a graph, so it needs" if edge is None else "only a graph's prior has"
                raise InputError(f"{name}: {need} a column 'edge'")
            if edge is None:
                _require_span(name, table.span, data.interval, "the interval")
            elif edge < len(data.graph.edges):
                _require_span(name, table.span, (0.0, data.graph.lengths[edge]), f"edge {edge}")
            else:
                raise InputError(
                    f"{name}: there is no edge {edge}: the graph has {len(data.graph.edges)}, counted from 0"
                )

    @property
    def prior(self) -> Any:
        """As `reconstruct` takes it."""
        found = {edge: table.prior for edge, table in self._priors.items()}
        return found.get(None, found or None)

    def fitted(self, data: list[Any]) -> tuple[Any, tuple[float, float] | None]:
        """The first argument of `reconstruct`, and the length with its standard deviation if that is uncertain."""
        if (std := self._args.length_std) is None:
            return data if len(data) > 1 else data[0], None
        if any(isinstance(item, GraphData) for item in data):
            raise InputError("--length-std is for an interval, not for a graph")
        if len({item.interval for item in data}) > 1:
            raise InputError("with --length-std, all the data must state the same interval")
        a, b = data[0].interval
        if isinstance(std, complex) or not 0 < std < b - a:
            raise InputError(f"--length-std must be positive and less than the length {b - a:g}, not {std:g}")
        return partial(_stretched, data, self._added(data)), (b - a, std)
