"""`Spectrum`: eigenvalues alone."""

from functools import partial

from ..._fit.search import Solution
from ..._model.model import Model
from ..common.interval import IntervalInversion
from ..common.kind import Kind
from ..common.views import in_words
from . import checks, determinacy, file, plot
from .data import Spectrum
from .item import SpectrumItem


class _Inversion(IntervalInversion):
    def fault(self, solution: Solution[Model]) -> str | None:
        if len(set(self.request.kinds)) == 1 < self.blank.sought.m and solution.has_unstated_noise:
            return "the fit misses these spectra. For a matrix Q that may be a false minimum; if it is noise, give std="
        return None


KIND = Kind(
    Spectrum, _Inversion, file.FILE, file.has_several, file.read, file.write, plot.views,
    partial(in_words, what="eigenvalues"), from_frequencies=file.from_frequencies,
    item=SpectrumItem, faults=checks.single, contradictions=checks.pairs, ambiguities=determinacy.findings,
    has_scale=False,
)  # fmt: skip
