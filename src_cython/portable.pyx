"""The SIMD kernels for any processor."""

include "kernels.pxi"
