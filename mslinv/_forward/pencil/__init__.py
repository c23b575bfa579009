"""Eigenpairs for many channels, from one dense Galerkin pencil, with a proof that they are right.

Shooting costs m⁴ or more for each eigenvalue; a pencil of order N gives them all for N³. All but `route` work on the
interval (0, π), where the unit of λ is 1.

    elements   where Q is smooth, and its Legendre series there
    sizes      how many functions to try
    basis      the scalar functions: those that span the pencil, and those that test it
    ritz       the pencil and its lowest eigenpairs
    proof      that none is missing, and that each meets the tolerance
    route      when this pays, and what to do when the proof fails
"""

from .route import MANY_CHANNELS, Pairs, lowest_pairs, shooting_domain, shooting_steps, shooting_time

__all__ = ["MANY_CHANNELS", "Pairs", "lowest_pairs", "shooting_domain", "shooting_steps", "shooting_time"]
