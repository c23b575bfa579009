"""Samples of a response, with the ends under which they were measured."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._core import lists, validate
from ..._core.arrays import Array, frozen
from ..._core.errors import InputError
from ..._core.termination import checked
from ..common.measured import Measurement


class Response(Measurement):
    """Samples of the Weyl matrix M(λ), as `weyl_matrix` returns it: a frequency response taken at the left end.

    Parameters
    ----------
    lam : (n,) array_like
        Real or complex, in any order. ``response[:k]`` has the k samples with the lowest real parts.
    M : (n, m, m) array_like, or (n,) for m = 1
        The samples. With the default ends, M = Φ'(a) for the solution with Φ(a) = I and Φ(b) = 0.
    T, H, T_left, H_left : (m, m) array_like, optional
        The ends, as for `Problem`. H or H_left may be a name, such as "h". It is then an unknown, the same wherever
        the name recurs, and ``result.parameters["h"]`` is its value.
    interval : (float, float)
        The ends a < b.
    std : number, (n,) or (n, m, m) array_like, optional
        The absolute standard deviation of each entry of each sample: the root of the mean of |error|².
    termination : "outgoing", number, (n,) or (n, m, m) array_like, optional
        In place of T and H: p Y' Y⁻¹ at b for each sample. "outgoing" says that the coefficients keep their values at
        b, and that no wave comes back. At a real λ, the sign of Im M then shows the sign of i ω t.

    Raises
    ------
    InputError
        If an argument is malformed. `check` looks for faults in well-formed data.
    """

    _termination: Array | str | None = None

    def __init__(
        self,
        lam: ArrayLike,
        M: ArrayLike,
        T: ArrayLike | None = None,
        H: ArrayLike | str | None = None,
        *,
        T_left: ArrayLike | None = None,
        H_left: ArrayLike | str | None = None,
        interval: tuple[float, float] = (0.0, math.pi),
        std: ArrayLike | None = None,
        termination: ArrayLike | str | None = None,
    ) -> None:
        self._lam = frozen(lists.vector("lam", lam, real=False))
        samples, n = validate.numbers("M", M), len(self._lam)
        if samples.shape in ((n,), (n, 1), (1, n)):
            samples = samples.reshape(n, 1, 1)
        if samples.ndim != 3 or samples.shape != (n, samples.shape[2], samples.shape[2]):
            raise InputError(
                f"M must have shape ({n}, m, m) to match the {n} values of lam, or ({n},) for m = 1, "
                f"but has shape {samples.shape}"
            )
        super().__init__(validate.channels("M", samples.shape[2]), T, H, T_left, H_left, interval)
        self._M = frozen(samples)
        self._std = None if std is None else frozen(lists.deviations("std", std, samples.shape))
        if termination is not None:
            if self._right.boundary.rank:
                raise InputError("termination replaces the right end: leave out T and H")
            found = checked(termination, (n,), self.m)
            self._termination = found if isinstance(found, str) else frozen(found)

    @property
    def lam(self) -> Array:
        """The values of λ, in the order given, shape (n,)."""
        return self._lam

    @property
    def M(self) -> Array:
        """The samples, shape (n, m, m)."""
        return self._M

    @property
    def termination(self) -> Array | str | None:
        """p Y' Y⁻¹ at b for each sample, shape (n, m, m); "outgoing"; or None if T and H state the right end."""
        return self._termination

    def __len__(self) -> int:
        return len(self._lam)

    def __getitem__(self, key: slice) -> "Response":
        part, chosen = self._part(key, self._lam.real.argsort(kind="stable"))
        part._lam, part._M = frozen(self._lam[chosen]), frozen(self._M[chosen])
        if isinstance(self._termination, np.ndarray):
            part._termination = frozen(self._termination[chosen])
        return part

    def __repr__(self) -> str:
        kind = "complex" if self._lam.dtype.kind == "c" else "real"
        return self._describe(
            f"{len(self)} samples at {kind} λ up to {np.abs(self._lam).max():.6g}"
            + ", with a termination" * (self._termination is not None)
        )


def are_below(data: Response) -> Array:
    """Which samples belong to the lower half-plane, or to its edge. They are conjugates: M(λ̄) = M(λ)†."""
    real = data.lam.imag == 0
    if data.termination is None or not real.any():
        return data.lam.imag < 0
    lead = data.M if isinstance(data.termination, str) else data.termination
    traces = lead[real].trace(axis1=1, axis2=2)
    return (data.lam.imag < 0) | (real & (np.sum(traces.imag / (np.abs(traces) + 1e-300)) < 0))
