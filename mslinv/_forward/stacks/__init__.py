"""`spectral_arrays`: a stack of sampled potentials to arrays.

api          the arguments, and which row takes which way
table        what depends on the points alone: the splines, as a linear map of the samples
derivatives  those of one problem, for the rows that src_cython/stacks.pxi does not take
"""

from .api import spectral_arrays

__all__ = ["spectral_arrays"]
