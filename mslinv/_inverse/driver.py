"""The one way through every inversion: on an interval, a tree or a star, by a fit or by the paper's algorithm."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._core.errors import guarded
from .._core.progress import ticker
from .._core.threads import blas_threads
from .._fit.ambiguity import explored
from .._fit.journal import Journal
from .._fit.search import questioned
from .._kinds.common.inversion import Inversion, Request
from .._model.result import Reconstruction
from . import verdicts

#: Below this many K m², BLAS threads cost more than they gain.
_THREADED_SIZE = 4000


def invert(kind: Callable[[Request], Inversion[Any]], request: Request, progress: bool, title: str) -> Reconstruction:
    """Check the data, find the result, warn of what is wrong with it, and add the account of how it was found."""
    with guarded():
        inversion, solution = kind(request), None
        inversion.workers = request.workers if inversion.size > _THREADED_SIZE else 1
        with blas_threads(inversion.workers), ticker(progress, title) as tick:
            journal = Journal(tick)
            result = inversion.by_mappings(journal) if request.method == "mappings" else inversion.exact(journal)
            if result is None:
                solution = inversion.solve(journal)
                solution = explored(solution, journal) if inversion.is_ambiguous else solution
                solution = questioned(solution, inversion.loosened, journal)
                result = inversion.result(solution, journal)
            noise = verdicts.judge(inversion, result, None if result.method == "mappings" else solution)
    result = replace(result, noise=noise, iterations=journal.steps, history=tuple(journal.stages))
    return inversion.to_user(result)
