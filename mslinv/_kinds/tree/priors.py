"""The priors of a graph's edges, from the user's dict to the fit and back."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from ..._core import validate
from ..._core.arrays import Array
from ..._core.errors import InputError
from ..._core.piecewise import Piecewise
from ..._fit.search import Learnt
from ..._model.chosen import chosen
from ..._model.edges import Potentials
from ..._model.knowledge import Knowledge, Stretch
from ..._model.prior import Prior, as_given
from ..._model.unknown import POTENTIAL


def edge_priors(given: Any, count: int) -> list[Prior]:
    """One for each edge. A single one holds for all."""
    if given is None or isinstance(given, Prior):
        return [given or Prior()] * count
    if not (isinstance(given, Mapping) and all(j in range(count) for j in given)):
        raise InputError(
            f"prior on a graph must be a dict such as {{0: Prior(q, std=0)}}, from edge numbers below {count} to "
            f"priors, not {given!r:.60}"
        )
    for j, prior in given.items():
        validate.instance(f"prior[{j}]", prior, Prior)
    return [given.get(j) or Prior() for j in range(count)]


def knowledge_of(priors: Sequence[Prior], lengths: Array, joints: Array) -> Knowledge:
    stated = [as_given(prior) for prior in priors]
    unit, spans = (
        (joints[-1] / lengths.sum()) ** 2,
        zip(stated, lengths.tolist(), pairwise(joints.tolist()), strict=True),
    )
    stretches = [
        Stretch.of(f"prior[{j}]", prior, POTENTIAL, 1, (0.0, length), span, unit)
        for j, (prior, length, span) in enumerate(spans)
    ]
    return Knowledge.of(stretches, float(joints[-1]))


def chosen_priors(
    priors: Sequence[Prior], learnt: Learnt[Potentials], lengths: Array, potentials: Sequence[Piecewise]
) -> dict[int, Prior]:
    model = learnt.state.model
    unit, parts = (model.joints[-1] / lengths.sum()) ** 2, model.parts(model.spread_out.basis)
    return {
        j: chosen(as_given(prior), learnt, (0.0, length), sum(part.basis.widths), unit, q.integral() / length)
        for j, (prior, length, part, q) in enumerate(zip(priors, lengths.tolist(), parts, potentials, strict=True))
    }
