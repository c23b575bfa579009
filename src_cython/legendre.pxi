# Legendre polynomials and series at many points.


def legendre_table(const double[::1] t, double[:, ::1] table):
    """table[i, n] = P_n(t[i])"""
    cdef index batch, first, n, count = t.shape[0], terms = table.shape[1]
    cdef Real x
    require(table.shape[0] == count and terms > 0)
    if count == 0:
        return
    cdef Scratch work = Scratch(terms + 1, False)
    cdef Real* P = <Real*>work.data
    with nogil:
        for batch in range(batches(count)):
            first = batch * LANES
            gather(&x, &t[0], first, count, 1)
            P[0], P[1] = splat(1), x
            for n in range(1, terms - 1):
                P[n + 1] = P[n] * x + (P[n] * x - P[n - 1]) * (n / (n + 1.0))
            scatter(P, &table[0, 0], first, count, terms, terms)


def legendre_values(const double[:, :, ::1] series, const index[::1] piece, const double[::1] t, double[:, ::1] values):
    """values[i] = Σ_n series[piece[i], n] P_n(t[i]); consecutive points of one piece share the lanes."""
    cdef index first = 0, last, n, e, count = t.shape[0], terms = series.shape[1], size = series.shape[2]
    cdef Real x, previous, current, following
    cdef const double* source
    require(piece.shape[0] == values.shape[0] == count and values.shape[1] == size and terms > 0)
    for n in range(count):
        require(0 <= piece[n] < series.shape[0])
    cdef Scratch work = Scratch(size, False)
    cdef Real* total = <Real*>work.data
    with nogil:
        while first < count:
            last = first + 1
            while last < min(first + LANES, count) and piece[last] == piece[first]:
                last += 1
            gather(&x, &t[0], first, last, 1)
            source = &series[piece[first], 0, 0]
            clear(total, size)
            previous, current = splat(0), splat(1)
            for n in range(terms):
                for e in range(size):
                    total[e] = madd(total[e], current, splat(source[n * size + e]))
                following = current * x + (current * x - previous) * (n / (n + 1.0))
                previous, current = current, following
            scatter(total, &values[0, 0], first, last, size, size)
            first = last
