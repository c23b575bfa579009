"""Which instruction sets this processor and operating system support."""

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define HAS_AVX512 (HAS_AVX2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
    #else
    #define HAS_AVX2 0
    #define HAS_AVX512 0
    #endif
    """
    bint HAS_AVX2, HAS_AVX512, MSLINV_BOUNDSCHECK

bounds_checked = MSLINV_BOUNDSCHECK


def levels():
    """The kernel levels that can run here, slowest first."""
    return ["portable"] + ["avx2"] * HAS_AVX2 + ["avx512"] * HAS_AVX512
