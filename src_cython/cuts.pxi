# Where a mesh or a survey must be cut. These are plain loops: in NumPy their calls would cost more than the whole mesh.

#: The perturbation series converges quickly while h² ‖Q − q₀‖ stays below this.
cdef double MAX_PERTURBATION = 3.0
#: A step stands while its estimated error is at most this many times its allowance.
cdef double MAX_DEFECT = 2.0
#: The most parts of a failed step with p and w, whose figures say little while these are far from resolved.
cdef double MAX_MEDIUM_PARTS = 8.0
max_perturbation = MAX_PERTURBATION


cdef (double, double, double) outline_series(Series* Q, int m, int parts, double* info) noexcept nogil:
    cdef index piece, n
    cdef int i, j
    cdef double reference, spread, total, entry, low = INFINITY, high = -INFINITY, mean = 0
    cdef const double* term = Q.coefficients
    for piece in range(Q.pieces):
        reference = spread = 0
        for i in range(m):
            reference += term[i * (m + 1) * parts] / m
        for n in range(Q.terms):
            total = 0
            for i in range(m):
                for j in range(m * parts):
                    entry = term[i * m * parts + j] - (reference if n == 0 and j == i * parts else 0)
                    total += entry * entry
            spread += sqrt(total)
            term += m * m * parts
        memset(info, 0, INFO * sizeof(double))
        info[<int>WIDTH] = Q.edges[piece + 1] - Q.edges[piece]
        info[<int>REFERENCE], info[<int>SPREAD] = reference, spread
        low, high = min(low, reference - spread), max(high, reference + spread)
        mean += reference * info[<int>WIDTH]
        info += INFO
    return low, high, mean / (Q.edges[Q.pieces] - Q.edges[0])


def outline_pieces(const double[::1] edges, const double[:, :, :, ::1] series, bint is_complex, double[:, ::1] info):
    """WIDTH, REFERENCE and SPREAD of each piece of Q as a step. Returns bounds on Q, and the mean of its reference."""
    cdef Series Q = open_series(edges, series, series.shape[2], is_complex)
    require(info.shape[0] == Q.pieces and info.shape[1] == INFO)
    return outline_series(&Q, series.shape[2], 1 + is_complex, &info[0, 0])


cdef double step_parts(const double* step, int m, bint has_medium, double lowest, double unit) noexcept nogil:
    cdef double cuts = step[<int>WIDTH] * sqrt(step[<int>SPREAD] / MAX_PERTURBATION), counting = 0, square
    if isfinite(lowest):
        square = max(step[<int>REFERENCE] - lowest, 0) + step[<int>SPREAD] / sqrt(m)
        square = max(square, LEAST_SCALE * unit, step[<int>FLARE] ** 2, step[<int>END_FLARE] ** 2)
        counting = step[<int>WIDTH] * sqrt(square) * m / MAX_DOUBT
    if step[<int>TERMS] == 0:
        cuts = max(cuts, counting)
    elif step[<int>DEFECT] <= MAX_DEFECT:
        cuts = counting
    elif has_medium:
        cuts = fmin(max(cuts, counting, 2, exp(log(step[<int>DEFECT]) / (LOCAL - 2))), MAX_MEDIUM_PARTS)
    else:
        cuts = max(cuts, counting, 2)
    return ceil(cuts) if cuts > 1 else 1


def step_cuts(const double[:, ::1] info, int m, bint has_medium, double lowest, double unit, double[::1] parts):
    """Into how many parts to cut each step; returns their sum. A step without TERMS has yet to be expanded.

    Unless `lowest` is NaN, the doubt about the phase (see phases.pxi) must also stay in bounds for every λ above it.
    """
    cdef index i
    cdef double total = 0
    require(info.shape[0] == parts.shape[0] and info.shape[1] == INFO and m > 0)
    for i in range(info.shape[0]):
        parts[i] = step_parts(&info[i, 0], m, has_medium, lowest, unit)
        total += parts[i]
    return total


cdef index cut_step(double stop, double parts, double* nodes, index count) noexcept nogil:
    """Add the nodes from the last of `count` to `stop`, and return their new number."""
    cdef index j
    cdef double start = nodes[count - 1], x
    for j in range(1, <index>parts):
        x = start + (stop - start) * (j / parts)
        if nodes[count - 1] < x < stop:
            nodes[count] = x
            count += 1
    nodes[count] = stop
    return count + 1


def cut_steps(const double[::1] nodes, const double[::1] parts, double[::1] out):
    """Cut step i into parts[i] equal ones, as far as x has the digits. Returns the number of nodes in `out`."""
    cdef index i, count = 1
    require(nodes.shape[0] == parts.shape[0] + 1 and out.shape[0] > 0)
    out[0] = nodes[0]
    for i in range(parts.shape[0]):
        require(1 <= parts[i] <= out.shape[0] - count)
        count = cut_step(nodes[i + 1], parts[i], &out[0], count)
    return count


def depth_margins(
    const double[::1] nodes, const double[::1] time, const double[::1] low, double lam, double left_depth,
    double right_depth, bint left_binds, bint right_binds, double[::1] margins,
):
    """How much of a depth is left on reaching each cell, from the nearest cell that is allowed at λ on either side.

    Cell i is at least time[i] √(low[i] − λ) thick. The lowest cell counts as allowed, and so does an end that binds.
    """
    cdef index i, j, count = time.shape[0], lowest = 0
    cdef int side
    cdef double margin, thickness
    require(nodes.shape[0] - 1 == low.shape[0] == margins.shape[0] == count > 0)
    for i in range(count):
        lowest, margins[i] = i if low[i] < low[lowest] else lowest, -INFINITY
    for side in range(2):
        margin = (left_depth if side else right_depth) if (right_binds if side else left_binds) else -INFINITY
        for j in range(count):
            i = count - 1 - j if side else j
            if low[i] <= lam or i == lowest:
                margins[i], margin = max(left_depth, right_depth), left_depth if side else right_depth
            else:
                margins[i] = max(margins[i], margin)
                margin -= time[i] * sqrt(low[i] - lam)
    # A wall at an end that no step of x can resolve is, to the last digit, a Dirichlet condition.
    for side in range(2):
        for j in range(count):
            i = count - 1 - j if side else j
            thickness = time[i] * sqrt(max(low[i] - lam, 0))
            if margins[i] > 0:
                if i == lowest or thickness * 16 * EPSILON * fabs(nodes[i + 1]) <= nodes[i + 1] - nodes[i]:
                    break
                margins[i] = 0
