"""A function that is known from a table, for an interval that may be a little shorter or longer than the table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, hermitian_part
from .piecewise import Piecewise, gauss_rule, map_nodes


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Polynomials that keep their last values beyond their ends. `Problem` takes them as they are, without a search."""

    polynomials: Piecewise

    @classmethod
    def through(cls, x: Array, values: Array, *, smooth: bool) -> "Tabulated":
        """Monotone cubics, or else straight lines, through matrices at ascending points. A repeated point is a jump.

        Neither leaves the range of its two samples.
        """
        from scipy.interpolate import PchipInterpolator, make_interp_spline  # slow to import

        curve: Callable[..., Callable[[Array], Array]] = (
            PchipInterpolator if smooth else lambda *at: make_interp_spline(*at, k=1)
        )
        nodes, found = gauss_rule(4 if smooth else 2)[0], []
        for rows in np.split(np.arange(len(x)), np.flatnonzero(np.diff(x) == 0) + 1):
            if len(rows) > 1:
                found.append(curve(x[rows], values[rows].view(float))(map_nodes(x[rows], nodes)))
        samples = np.ascontiguousarray(np.concatenate(found)).view(values.dtype)
        return cls(Piecewise.from_gauss_values(np.unique(x), hermitian_part(samples)))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.polynomials.edges[0]), float(self.polynomials.edges[-1])

    def __call__(self, x: ArrayLike) -> Array:
        return self.polynomials(np.clip(np.asarray(x, float), *self.span))

    def on(self, interval: tuple[float, float]) -> Piecewise:
        (a, b), edges = interval, self.polynomials.edges
        margin = 1e-9 * (b - a)  # no piece is made of the rounding of an end
        edges = np.concatenate(([a], edges[(edges > a + margin) & (edges < b - margin)], [b]))
        nodes = gauss_rule(self.polynomials.coefficients.shape[1])[0]
        return Piecewise.from_gauss_values(edges, self(map_nodes(edges, nodes)))
