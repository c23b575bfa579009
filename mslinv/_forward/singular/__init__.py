"""Problems with an end that is infinite, or towards which a coefficient is unbounded.

Each is cut down to a regular problem that has the wanted eigenvalues to within the tolerance.

    continuation   series for a coefficient where x, or the formula, has run out of digits
    rays           samples of the coefficients on a logarithmic scale
    tails          what kind each end is, and where to cut it for a given λ
    scan           the whole problem as its samples show it: the lowest state and the continuous spectrum
    truncation     the regular problem that the cuts leave
    search         the λ to cut for, and the refusals
"""

from .scan import Scan
from .search import truncation_for
from .truncation import Truncation

__all__ = ["Scan", "Truncation", "truncation_for"]
