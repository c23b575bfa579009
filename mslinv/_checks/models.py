"""Whether a user's model problem belongs with their data."""

from typing import Any

import numpy as np

from .._core import validate
from .._core.errors import InputError
from .._core.problem import Problem, has_voids

#: Two intervals are one if their ends differ by less than this share of the length, as typed values of π do.
_SAME_INTERVAL = 1e-9


def same_interval(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return max(abs(one[0] - other[0]), abs(one[1] - other[1])) <= _SAME_INTERVAL * (one[1] - one[0])


def check_model(data: Any, model: Any, name: str = "model") -> None:
    """Refuse a model that cannot stand beside the data."""
    validate.instance(name, model, Problem)
    if model.m != data.m:
        raise InputError(f"{name} has m = {model.m} channels, but data has m = {data.m}")
    if not same_interval(data.interval, model.interval):
        raise InputError(f"{name} is on the interval {model.interval}, but data on {data.interval}")
    if has_voids(model):
        raise InputError(f"{name} has a w that vanishes, and an inversion needs one that is positive")
    if not data._ends and np.abs(model.T_left - data.T_left).max() > validate.TYPING_ERROR:
        raise InputError(f"{name} and data have different left ends: their T_left must be equal")
