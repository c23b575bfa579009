"""The lowest eigenvalues for many channels of which most are closed, from a banded pencil of spectral elements.

Behind a repulsive core, or under high thresholds, shooting needs m steps for each radian of the most closed channel,
and a dense pencil has too high an order. A band costs only in proportion to its length.

    pencil   the elements' matrices, and their lowest Ritz pairs by Lanczos's method
    proof    that no eigenvalue is missing, and that each meets the tolerance
    route    where the elements lie, and when this pays
"""

from .route import lowest_values

__all__ = ["lowest_values"]
