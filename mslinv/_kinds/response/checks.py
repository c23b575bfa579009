"""Faults in samples of the Weyl matrix: a sign, losses that λ does not show, or a λ that is none."""

import math

import numpy as np

from ..._checks.findings import Finding
from ..._checks.growth import Medium
from ..._core.arrays import Array, dagger
from .data import Response, are_below

#: Solutions grow as exp(|Im √λ| L), and their products overflow beyond this exponent.
_STEEPEST = 300.0
#: With fewer samples no trend can be told from chance.
_FEWEST = 12
#: A fault that shows in less than this share of the samples is put down to noise.
_MOST = 0.8
#: The reflection at a real λ has modulus 1; noise of any ordinary size changes its logarithm by less than this.
_LOSSLESS = 0.2
#: Steps in the phase of the reflection that are longer than this may hide a whole turn.
_RESOLVED = 2.0
#: The spacing of the resonances is judged from this many levels on.
_LEVELS = 6.0
#: Widths that differ by less than this factor are alike.
_EVEN = 1.25
#: Weyl's law for the number of resonances, and for the size of M, holds to within this factor.
_ROUGHLY = 1.5
_LOSSES = "If waves leave at the far end, give termination=. Put losses on the way into λ = k², with a complex k"


def _trend(lam: Array, M: Array) -> tuple[Array, float, float]:
    """The power of |λ| that fits the size of M: its values, its exponent, and the scatter about it as a logarithm."""
    x, y = np.log(np.abs(lam)), np.log(np.linalg.svd(M, compute_uv=False).clip(1e-150)).mean(axis=1)
    x -= x.mean()
    exponent = float(x @ y / max(x @ x, 1e-300))
    fitted = y.mean() + exponent * x
    return np.exp(fitted), exponent, float(np.std(y - fitted))


def _reflection(M: Array, size: Array) -> Array:
    """det (M − i size)/(M + i size): inside the unit circle for Im λ > 0, and once round it for each resonance."""
    shift = 1j * size[:, None, None] * np.eye(M.shape[1])
    (above, log_above), (below, log_below) = np.linalg.slogdet(M - shift), np.linalg.slogdet(M + shift)
    return above * below.conj() * np.exp((log_above - log_below).clip(-300, 300))


def _signs(lam: Array, reflection: Array, is_open: bool) -> list[Finding]:
    """Im M has the sign of Im λ, and on the real axis M rises from each pole to the next."""
    real, gain = (lam.imag == 0) & (not is_open), np.log(np.abs(reflection))
    if real.sum() >= _FEWEST and np.median(np.abs(gain[real])) > _LOSSLESS:
        message = "M is far from Hermitian (for m = 1, far from real), which it must be at a real λ"
        return [Finding("losses", None, message, _LOSSES)]
    steps = np.angle(reflection[real][1:] * reflection[real][:-1].conj())
    wrong = np.concatenate((gain[~real] > 0, steps[np.abs(steps) < _RESOLVED] < 0))
    dense = np.abs(steps).mean() < _RESOLVED / 2 if len(steps) else True
    if len(wrong) >= _FEWEST and dense and wrong.mean() > _MOST:
        message = (
            "M has the wrong sign: Im M must have the sign of Im λ, and at a real λ it must rise between its poles"
        )
        remedy = "Give −M; or its complex conjugate, for the other sign of i ω t; or check T_left, since it decides "
        return [Finding("sign", None, message, remedy + "between M and −1/M", "warning" if real.any() else "error")]
    return []


def _spacing(lam: Array, reflection: Array, m: int, medium: Medium) -> list[Finding]:
    """Resonances are evenly spaced in √λ, π / travel time apart. Sparse samples or losses can only hide some."""
    steps = np.angle(reflection[1:] * reflection[:-1].conj())
    levels = np.maximum.accumulate(np.concatenate(([0], np.cumsum(steps)))) / (2 * math.pi * m)
    if levels[-1] < _LEVELS or np.mean((steps > 0) & (steps < _RESOLVED)) < _MOST:
        return []
    # Above the lowest sample a potential may make room for as many levels as if that were its bottom.
    room = math.sqrt(lam[-1] - lam[0]) * (medium.travel_time or math.inf) / math.pi + 2
    # From λ = 0 on, the quarters of the resonances take up widths 1 : 3 : 5 : 7. Those of frequencies are all alike.
    marks = np.interp(np.linspace(1, levels[-1], 5), levels, lam)
    widths = np.diff(marks)
    if marks[0] < widths[0] and widths.max() < _EVEN * widths.min():
        return [_square_root("the resonances are evenly spaced in lam, not in its square root")]
    if levels[-1] > _ROUGHLY * room:
        message = f"M has {levels[-1] * m:.0f} resonances, where this interval has room for about {room * m:.0f}"
        return [Finding("interval", None, message, "Pass the true interval=(a, b), and check the units of lam")]
    return []


def _square_root(evidence: str) -> Finding:
    remedy = "Square it; a frequency f gives λ = (2π f / c)² for the wave speed c"
    return Finding("square_root", None, f"lam looks like √λ, or like a frequency: {evidence}", remedy)


def single(data: Response, medium: Medium, noise: float | None) -> list[Finding]:
    """The faults that one response shows on its own."""
    steep = np.abs(np.sqrt(data.lam.astype(complex)).imag) * (medium.travel_time or 0) > _STEEPEST
    order = np.flatnonzero(data.lam.real > 0)
    order = order[data.lam.real[order].argsort()]
    findings = _trends(data, order, medium) if len(order) >= _FEWEST else []
    if steep.any() and not findings:
        message = f"lam[{steep.argmax()}] = {data.lam[steep.argmax()]:.6g} lies so far from the positive axis that "
        remedy = "Leave such samples out, or check the units of lam and interval=(a, b)"
        return [Finding("interval", int(steep.argmax()), message + "its sample sees only the left end", remedy)]
    return findings


def _trends(data: Response, order: Array, medium: Medium) -> list[Finding]:
    lam, M, below = data.lam[order], data.M[order], are_below(data)[order]
    lam, M = np.where(below, lam.conj(), lam), np.where(below[:, None, None], dagger(M), M)
    size, exponent, scatter = _trend(lam, M)
    reflection = _reflection(M, size)
    findings = _signs(lam, reflection, data.termination is not None)
    if data.termination is None:  # a reflection that is weak has a phase that says little
        findings = findings or _spacing(lam.real, reflection, data.m, medium)
    # Strong losses leave no resonances, but then |M| follows |λ|^(±1/2) closely.
    dirichlet = 1 - 2 * data._ends[0].boundary.rank / data.m
    smooth = scatter < math.log(_ROUGHLY) / 2 and lam[-1].real > 4 * lam[0].real
    if not findings and medium.is_plain and smooth and abs(dirichlet) == 1 and exponent * dirichlet > _MOST:
        return [_square_root("the size of M follows it, not its square root")]
    return findings
