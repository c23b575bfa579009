"""The checks of a list of data on one interval, whatever their kinds."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks.findings import Finding, Report
from ..._checks.growth import Medium
from ..._checks.models import same_interval
from ..._core import validate
from ..._core.dataset import Condition, same_condition
from ..._core.errors import InputError
from ..._core.problem import Problem, is_plain, parts, travel_time
from ..._model.knowledge import about
from ..._model.prior import Prior
from .inversion import Request


def _medium(request: Request) -> Medium:
    (a, b), unknown, model, has_prior = (
        request.data[0].interval,
        request.unknown,
        request.model,
        request.has_knowledge,
    )
    if unknown.is_potential:
        plain = model is None or is_plain(model)
        return Medium(b - a if plain else travel_time(model), plain, True, has_prior, len(request.data) == 1)
    has_potential = model is not None and bool(parts(model).potential.coefficients.any())
    return Medium(None if unknown.slowness else b - a, False, has_potential, has_prior)


def _channels_of(request: Request) -> int:
    """Those of the prior's mean."""
    if not (isinstance(request.prior, Prior) and request.has_knowledge and request.unknown.is_potential):
        return 1
    with about("prior.mean"):
        return Problem(0 if request.prior.mean is None else request.prior.mean, interval=request.data[0].interval).m


def one_problem(request: Request) -> list[Any]:
    """The items with one number of channels, if they can belong to one problem."""
    items, model = request.data, request.model
    for position, kind in enumerate(request.kinds):
        if kind.item is None:
            raise InputError(f"item {position} of data is a {kind.data.__name__}, but item 0 is on an interval")
    if model is not None:
        validate.instance("model", model, Problem)
    m = max(data.m for data in items)
    if m == 1 and (wider := model.m if model else _channels_of(request)) > 1:
        m = wider if all(data._with_channels(wider).m == wider for data in items) else m
    widened = [data._with_channels(m) for data in items]
    projectors: dict[str, Any] = {}
    for position, data in enumerate(widened):
        if data.m != m:
            raise InputError(f"item {position} of data has m = {data.m} channels, but another has m = {m}")
        if not same_interval(data.interval, items[0].interval):
            raise InputError(f"item {position} of data is on {data.interval}, but item 0 on {items[0].interval}")
        for end in data._ends:
            T = end.boundary.T
            if end.name and np.abs(projectors.setdefault(end.name, T) - T).max() > validate.TYPING_ERROR:
                raise InputError(f"the name {end.name!r} stands at ends with different T: give each its own name")
    return widened


def _gauge(request: Request) -> list[Finding]:
    """With Q = 0, dividing all solutions by one at λ = 0 gives another area, or density, with other Robin constants.

    That is a family with two parameters for an area, of which one is its scale, and with one for a density.
    """
    is_area, has_scale = request.unknown.in_p, any(kind.has_scale for kind in request.kinds)
    if (has_scale and not is_area) or any(k.fixes_gauge(d) for k, d in zip(request.kinds, request.data, strict=True)):
        return []
    anchors: list[tuple[int, Condition]] = []  # the different ends that are neither Dirichlet nor unknown
    for side, end in (pair for data in request.data for pair in enumerate(data._ends)):
        if end.boundary.rank and not end.name and not any(s == side and same_condition(end, e) for s, e in anchors):
            anchors.append((side, end))
    if not anchors:
        family = "areas" if is_area else "densities"
        message = f"with no end but Dirichlet ones and unknown Robin ones, a whole family of {family} has these data"
        remedy = "Add data with a Neumann end, or with a Robin constant that is known"
        return [Finding("undetermined", None, message, remedy)]
    if is_area and len(anchors) == 1 and anchors[0][1].boundary.H.any() and not has_scale:
        message = "one known Robin constant cannot fix both the scale of the area and its slope at that end"
        return [Finding("undetermined", None, message, "Add a spectrum with a Neumann end")]
    return []


def ambiguities(request: Request) -> list[Finding]:
    """Why data of these kinds and ends do not determine the unknown, whatever their numbers are."""
    items, kinds, findings = request.data, request.kinds, []
    if len(set(kinds)) == 1:
        findings = kinds[0].ambiguities(items, request.unknown, request.symmetric)
    if not (findings or _medium(request).has_potential or request.symmetric):
        findings = _gauge(request)
    return [replace(found, remedy=f"{found.remedy}. Or state what you know as prior=") for found in findings]


def examine(request: Request, is_whole: bool = True) -> Report:
    """All that is wrong with data that have passed `one_problem`."""
    items, kinds, medium = request.data, request.kinds, _medium(request)
    findings = ambiguities(request) if is_whole and request.prior is None else []
    with np.errstate(all="ignore"):
        for position, (kind, data) in enumerate(zip(kinds, items, strict=True)):
            where, faults = f"in item {position}, " * (len(items) > 1), kind.faults(data, medium, request.noise)
            findings += [replace(found, message=where + found.message) for found in faults]
        for kind in dict.fromkeys(kinds) if all(found.severity == "warning" for found in findings) else ():
            findings += kind.contradictions(
                {i: data for i, data in enumerate(items) if kinds[i] is kind}, request.noise
            )
    return Report(tuple(findings))
