"""`Response`: samples of the Weyl matrix."""

from functools import partial

from ..common.interval import IntervalInversion
from ..common.kind import Kind
from ..common.views import in_words
from . import checks, file, plot
from .data import Response
from .item import ResponseItem

KIND = Kind(
    Response, IntervalInversion, file.FILE, file.recognises, file.read, file.write,
    plot.views, partial(in_words, what="samples of M"), lowest=lambda data, count, m: data[:count],
    item=ResponseItem, faults=checks.single, fixes_gauge=lambda data: not data._ends[0].name,
)  # fmt: skip
