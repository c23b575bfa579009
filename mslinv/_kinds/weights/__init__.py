"""`SpectralData`: eigenvalues with their weights."""

from functools import partial

from ..._core.data import SpectralData
from ..common.kind import Kind
from ..common.rows import companions
from ..common.views import in_words
from . import file, plot
from .checks import faults
from .inversion import WeightsInversion
from .item import WeightsItem

KIND = Kind(
    SpectralData, WeightsInversion, file.FILE, lambda fields: bool(companions(fields)), file.read, file.write,
    plot.views, partial(in_words, what="eigenvalues"),
    item=WeightsItem, faults=faults.findings, fixes_gauge=faults.has_robin_end,
)  # fmt: skip
