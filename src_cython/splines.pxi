# Splines through samples at shared points x, one list of samples to a lane.
#
# On each gap between two points, a curve is held as the coefficients of 1, t, … t⁵, where t runs from 0 to 1.

cdef enum:
    SPLINE_TERMS = 6
    BAND = SPLINE_TERMS - 1  # diagonals of the collocation matrix on each side of the main one
    LOCAL_DEGREE = 4         # of the local polynomials, and so the number of gaps that each spans
    LOOKS = 12               # points at which a gap is searched for the curve's range

spline_terms = SPLINE_TERMS

# Near a step or a corner a spline swings past its samples, and without bound if they are uneven. But a smooth function
# passes its samples too, at each peak that falls between two of them. The two cases are told apart by the polynomials
# through a few consecutive samples: on a true peak they all agree, whether their samples lie to its left or its right.

#: They confirm a spline that they miss by less than this share of its distance from the chord. A sine passes with five
#: samples to a period; beside a step, the share is at least 1.
cdef double AGREEMENT = 0.5
#: They must also miss it by less than this share of the samples' range, however far it swings.
cdef double UNCERTAINTY = 0.05
#: A spline that is wrong by d in one gap is not trusted to this many times d in the gaps around it.
cdef double DISTRUST = 4
#: An overshoot below this share of the largest sample is put down to rounding.
cdef double SAMPLE_ROUNDING = 1e-12

cdef struct Table:
    index count            # of the points, which ascend; a point that comes twice ends one spline and starts the next
    const double* x
    const double* factors  # (count, 2 BAND + 1): the LU factors of the collocation matrix, by rows
    const index* first     # of the B-splines that live on each gap
    const double* shapes   # (count − 1, power, B-spline): those as curves


cdef inline Real horner(Real* coefficients, int count, double t) noexcept nogil:
    cdef Real total = coefficients[count - 1]
    cdef int n
    for n in range(count - 2, -1, -1):
        total = total * t + coefficients[n]
    return total


cdef Real disagreement(index count, const double* x, Real* y, index gap, Real* curve) noexcept nogil:
    """How far the curve on a gap is from the farthest of the local polynomials that span it, at its two quarters."""
    cdef index degree = max(min(<index>LOCAL_DEGREE, count - 3), 1)  # a higher one might be the spline itself
    cdef index start, i, j
    cdef int quarter
    cdef double point, above, below
    cdef Real miss, worst = splat(0)
    for quarter in range(1, 4, 2):
        point = x[gap] + (x[gap + 1] - x[gap]) * (0.25 * quarter)
        for start in range(max(gap - degree + 1, 0), min(gap, count - 1 - degree) + 1):
            miss = -horner(curve, SPLINE_TERMS, 0.25 * quarter)
            for j in range(start, start + degree + 1):  # Lagrange's formula
                above = below = 1
                for i in range(start, start + degree + 1):
                    if i != j:
                        above, below = above * (point - x[i]), below * (x[j] - x[i])
                miss = miss + y[j] * (above / below)
            worst = larger(worst, magnitude(miss))
    return worst


cdef Real find_swings(
    index count, const double* x, Real* y, Real* curves, double largest_sample, Real* swing, Real* work
) noexcept nogil:
    """How far one spline is from the chord on each gap where that should take its place, and 0 where it stands.

    It falls where it passes the two samples of a gap without confirmation, and around there wherever the chord is about
    as near to it as that. Returns the range of the samples. `work` holds two numbers for each gap.
    """
    cdef index gap, other, gaps = count - 1
    cdef int j
    cdef double[LOOKS] looks
    cdef Real* overshoot = work         # 0 where it is only rounding
    cdef Real* unconfirmed = work + gaps
    cdef Real nought = splat(0), low = y[0], high = y[0], value, least, most, bulge, nearby, doubt, worst = nought
    for j in range(LOOKS):
        looks[j] = 0.5 - 0.5 * cos(M_PI * (j + 1) / (LOOKS + 1))
    for gap in range(1, count):
        low, high = smaller(low, y[gap]), larger(high, y[gap])
    cdef Real rounding = larger(larger(high, -low), splat(largest_sample)) * SAMPLE_ROUNDING
    for gap in range(gaps):
        least, most, bulge = y[gap], y[gap], nought
        for j in range(LOOKS):
            value = horner(curves + gap * SPLINE_TERMS, SPLINE_TERMS, looks[j])
            least, most = smaller(least, value), larger(most, value)
            bulge = larger(bulge, magnitude(value - y[gap] - (y[gap + 1] - y[gap]) * looks[j]))
        value = larger(smaller(y[gap], y[gap + 1]) - least, most - larger(y[gap], y[gap + 1]))
        overshoot[gap], unconfirmed[gap], swing[gap] = if_less(rounding, value, value, nought), nought, bulge
        if largest(overshoot[gap]) > 0:
            value = disagreement(count, x, y, gap, curves + gap * SPLINE_TERMS)
            doubt = if_less(smaller(bulge * AGREEMENT, (high - low) * UNCERTAINTY), value, overshoot[gap], nought)
            unconfirmed[gap], worst = doubt, larger(worst, doubt)
    if not largest(worst) > 0:
        clear(swing, gaps)
        return high - low
    for gap in range(gaps):
        nearby, doubt = nought, unconfirmed[gap]
        for other in range(max(gap - LOCAL_DEGREE, 0), min(gap + LOCAL_DEGREE + 1, gaps)):
            nearby = larger(nearby, unconfirmed[other])
        if gap == 0 or gap == gaps - 1:  # one polynomial spans an end gap, and may agree by chance
            doubt = smaller(overshoot[gap], nearby)
        value = if_less(swing[gap], nearby * DISTRUST, swing[gap], nought)
        swing[gap] = if_less(nought, doubt, swing[gap], value)
    return high - low


def spline_swings(const double[::1] x, const double[:, ::1] y, const double[:, :, ::1] curves, double[:, ::1] swing):
    """`find_swings` for the real entries y (entries, points) of one function, with curves (entries, gaps, 6)."""
    cdef index batch, i, j, count = x.shape[0], gaps = count - 1, entries = y.shape[0]
    cdef double largest_sample = 0
    require(y.shape[1] == count > 2 and curves.shape[0] == swing.shape[0] == entries > 0)
    require(curves.shape[1] == swing.shape[1] == gaps and curves.shape[2] == SPLINE_TERMS)
    cdef Scratch work = Scratch((SPLINE_TERMS + 4) * count, False)
    cdef Real* samples = <Real*>work.data
    cdef Real* found = samples + count
    with nogil:
        for i in range(entries):
            for j in range(count):
                largest_sample = max(largest_sample, fabs(y[i, j]))
        for batch in range(batches(entries)):
            gather(samples, &y[0, 0], batch * LANES, entries, count)
            gather(found + 3 * count, &curves[0, 0, 0], batch * LANES, entries, gaps * SPLINE_TERMS)
            find_swings(count, &x[0], samples, found + 3 * count, largest_sample, found, found + count)
            scatter(found, &swing[0, 0], batch * LANES, entries, gaps, gaps)


def factor_band(double[:, ::1] rows):
    """LU factors in place, with the reciprocals of the pivots. A collocation matrix of B-splines is totally positive,
    so it needs no exchange of rows."""
    cdef index p, i, j
    require(rows.shape[1] == 2 * BAND + 1)
    for p in range(rows.shape[0]):
        rows[p, <int>BAND] = 1 / rows[p, <int>BAND]
        for i in range(1, min(<index>BAND, rows.shape[0] - 1 - p) + 1):
            rows[p + i, BAND - i] *= rows[p, <int>BAND]
            for j in range(1, BAND + 1):
                rows[p + i, BAND - i + j] -= rows[p + i, BAND - i] * rows[p, BAND + j]


cdef Table open_table(
    const double[::1] x, const double[:, ::1] factors, const index[::1] first, const double[:, :, ::1] shapes
) except *:
    cdef index gap, count = x.shape[0]
    require(factors.shape[0] == count > 1 and factors.shape[1] == 2 * BAND + 1)
    require(first.shape[0] == shapes.shape[0] == count - 1 and shapes.shape[1] == shapes.shape[2] == SPLINE_TERMS)
    for gap in range(count - 1):
        require(0 <= first[gap] < count and x[gap] <= x[gap + 1])
    return Table(count, &x[0], &factors[0, 0], &first[0], &shapes[0, 0, 0])


cdef void solve_collocation(Table* table, bint transposed, Real* c) noexcept nogil:
    """In place. The entry (i, i + j) of the factors lies at factors[i (2 BAND + 1) + BAND + j]."""
    cdef index i, j, count = table.count, along = 2 * BAND if transposed else 1
    cdef const double* diagonal
    cdef Real total
    for i in range(count):
        total, diagonal = c[i], table.factors + i * (2 * BAND + 1) + BAND
        for j in range(min(i, <index>BAND), 0, -1):
            total = total - c[i - j] * diagonal[-j * along]
        c[i] = total * diagonal[0] if transposed else total
    for i in range(count - 1, -1, -1):
        total, diagonal = c[i], table.factors + i * (2 * BAND + 1) + BAND
        for j in range(min(count - 1 - i, <index>BAND), 0, -1):
            total = total - c[i + j] * diagonal[j * along]
        c[i] = total if transposed else total * diagonal[0]


cdef Real join_samples(Table* table, Real* y, Real* curves, Real* swing, Real* work) noexcept nogil:
    """The curves through the samples y, with chords where `swing` is positive. `work` holds 2 count + BAND numbers.

    Returns the largest swing over the range of its spline's samples.
    """
    cdef index gap, start = 0, stop, count = table.count
    cdef int n, j
    cdef Real total, spread, share = splat(0)
    memcpy(work, y, count * sizeof(Real))
    clear(work + count, BAND)
    solve_collocation(table, False, work)
    for gap in range(count - 1):
        for n in range(SPLINE_TERMS):
            total = splat(0)
            for j in range(SPLINE_TERMS):
                total = total + work[table.first[gap] + j] * table.shapes[(gap * SPLINE_TERMS + n) * SPLINE_TERMS + j]
            curves[gap * SPLINE_TERMS + n] = total
    clear(swing, count - 1)
    for stop in range(1, count + 1):
        if stop == count or table.x[stop] == table.x[stop - 1]:
            if stop - start > 2:
                spread = find_swings(
                    stop - start, table.x + start, y + start, curves + start * SPLINE_TERMS, 0, swing + start, work
                )
                spread = inverse(spread + 1e-300)
                for gap in range(start, stop - 1):
                    share = larger(share, swing[gap] * spread)
            start = stop
    for gap in range(count - 1):
        curves[gap * SPLINE_TERMS] = y[gap]  # without the rounding of a spline that may swing far
        for n in range(1, SPLINE_TERMS):
            total = y[gap + 1] - y[gap] if n == 1 else splat(0)
            curves[gap * SPLINE_TERMS + n] = if_less(splat(0), swing[gap], total, curves[gap * SPLINE_TERMS + n])
    return share


cdef void sample_gradient(Table* table, Real* moments, Real* swing, Real* out) noexcept nogil:
    """The transpose of `join_samples`: the derivatives of ∫ f · curve by the samples, from the ∫ f tⁿ over each gap.

    `out` has room for BAND numbers more.
    """
    cdef index gap
    cdef int n, j
    cdef Real total, nought = splat(0)
    cdef Real* own
    clear(out, table.count + BAND)
    for gap in range(table.count - 1):
        own = moments + gap * SPLINE_TERMS
        for j in range(SPLINE_TERMS):
            total = nought
            for n in range(SPLINE_TERMS):
                total = total + own[n] * table.shapes[(gap * SPLINE_TERMS + n) * SPLINE_TERMS + j]
            out[table.first[gap] + j] = out[table.first[gap] + j] + if_less(nought, swing[gap], nought, total)
    solve_collocation(table, True, out)
    for gap in range(table.count - 1):
        own = moments + gap * SPLINE_TERMS
        out[gap] = out[gap] + if_less(nought, swing[gap], own[0] - own[1], nought)
        out[gap + 1] = out[gap + 1] + if_less(nought, swing[gap], own[1], nought)


def sample_gradients(tuple table, const double[:, ::1] swing, const double[:, :, ::1] moments, double[:, ::1] out):
    """`sample_gradient` for each row of `moments` (rows, gaps, 6). The rows of `swing` serve them in rotation."""
    cdef Table opened = open_table(table[0], table[1], table[2], table[3])
    cdef index batch, rows = out.shape[0], count = opened.count, gaps = count - 1
    cdef int j
    require(moments.shape[0] == rows > 0 and moments.shape[1] == swing.shape[1] == gaps and swing.shape[0] > 0)
    require(moments.shape[2] == SPLINE_TERMS and out.shape[1] == count)
    cdef Scratch work = Scratch((SPLINE_TERMS + 2) * count + BAND, False)
    cdef Real* swings = <Real*>work.data
    cdef Real* found = swings + (SPLINE_TERMS + 1) * count
    with nogil:
        for batch in range(batches(rows)):
            for j in range(LANES):
                load_lane(swings, j, &swing[(batch * LANES + j) % swing.shape[0], 0], gaps)
            gather(swings + count, &moments[0, 0, 0], batch * LANES, rows, gaps * SPLINE_TERMS)
            sample_gradient(&opened, swings + count, swings, found)
            scatter(found, &out[0, 0], batch * LANES, rows, count, count)
