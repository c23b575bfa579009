cdef inline int require(bint condition) except -1:
    """The kernels index raw pointers, so each entry point checks its shapes first."""
    if not condition:
        raise ValueError("kernel called with arrays whose shapes do not match")
    return 0
