"""What the fit needs of a model and of the data, whichever problem they belong to."""

from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

from .._core.arrays import Array


class Unknowns(Protocol):
    """A Legendre series on (0, π) for each entry of Q, after `boundary` other unknowns."""

    @property
    def edges(self) -> tuple[float, ...]: ...

    @property
    def series(self) -> Array: ...

    @property
    def m(self) -> int: ...

    @property
    def boundary(self) -> int: ...

    def padded(self, size: int) -> Array: ...

    def moved(self, step: Array, size: int) -> Self: ...


M = TypeVar("M", bound=Unknowns)


@dataclass(frozen=True)
class Linearisation:
    misfit: Array  #: e, model minus data; each coordinate has the units of a Fourier coefficient of Q
    jacobian: Array  #: ∂e/∂(model), shape (len(e), unknowns)
    freedom: Array  #: the share of a degree of freedom in each coordinate; phases and rotations have none


class Targets(Generic[M]):
    """The data of a fit, and for each coordinate of the misfit, what it is and where."""

    lam: Array
    rho: Array  #: of each eigenvalue
    owner: Array  #: the eigenvalue that each coordinate belongs to
    is_value: Array  #: whether it is an eigenvalue
    cells: Array  #: equal for coordinates whose variances are equal
    known: Array  #: the variance that it is known to have
    noise_shapes: Array  #: (2, size): its variance for unit relative noise in the eigenvalues, and in the vectors

    @property
    def size(self) -> int:
        return len(self.owner)

    def linearise(self, model: M, offset: Array, size: int) -> Linearisation:
        """The misfit and its derivatives, with `size` functions. `offset` is what the last step predicted for it."""
        raise NotImplementedError
