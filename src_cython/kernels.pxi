# Every SIMD kernel. portable.pyx, avx2.pyx and avx512.pyx compile this file, each with its own flags.

include "lanes.pxi"
include "blocks.pxi"
include "legendre.pxi"
include "eta.pxi"
include "steps.pxi"
include "expansion.pxi"
include "propagation.pxi"
include "classical.pxi"
include "phases.pxi"
include "roots.pxi"
include "jacobian.pxi"
include "leaves.pxi"
