# The coefficients C_k of the steps of a mesh, one step to a lane.
#
# With s in [0, 1] and ΔV = h² (Q − q₀), a solution is Σ_k c_k(s) s^(2k+1) η_k(Z s²), where
#     c_k(s) = ½ s^(−k) ∫₀ˢ t^(k−1) (ΔV c_(k−1) − c_(k−1)'') dt.
# c₀ = I gives the solution that starts from (0, I). c₀ = ½ ∫₀ˢ ΔV, with the added term η₋₁(Z s²) I, gives the one from
# (I, 0). The coefficient of s^j in c_k belongs to the power p = j + 2k of s and needs only lower powers and
# c_(k−1) at the same one, so the series grows a power at a time until it has converged.

cdef extern from "convolution.hpp" namespace "lanes" nogil:
    void convolve(int m, Real* V, Real* c, int count, Real* out)
    void convolve(int m, Complex* V, Complex* c, int count, Complex* out)

cdef double[LOCAL][LOCAL] MONOMIALS  # [n][j]: the coefficient of s^j in P_n(2s − 1)


cdef void tabulate_monomials() noexcept:
    cdef int n, j
    for n in range(LOCAL):
        MONOMIALS[n][0] = -1 if n % 2 else 1
        for j in range(1, LOCAL):
            MONOMIALS[n][j] = -MONOMIALS[n][j - 1] * (n - j + 1) * (n + j) / (j * j)


tabulate_monomials()


cdef inline index slot(int k, int j) noexcept nogil:
    """Where the coefficient of s^j in c_k lies; c_k has POWERS − 2k of them."""
    return k * (POWERS + 1 - k) + j


cdef int perturbation(int m, lane* local, Real h, Real tol, lane* V, Real* info) noexcept nogil:
    """ΔV in powers of s, and the number of them that matter. Fills in the reference and the spread."""
    cdef int i, n, j, count = 1, size = m * m
    cdef Real reference = splat(0), spread = splat(0), norm, floor_
    for i in range(m):
        reference = reference + real(local[i * m + i]) * (1.0 / m)
    for i in range(m):
        local[i * m + i] = local[i * m + i] + (-reference)
    for n in range(LOCAL):
        norm = root(norm2(local + n * size, size))
        spread = spread + norm
        floor_ = tol * 0.1 + (spread + magnitude(reference)) * h * h * 1e-15
        if largest(norm * h * h - floor_) > 0:
            count = n + 1
    clear(V, count * size)
    for n in range(count):
        for j in range(n + 1):
            for i in range(size):
                V[j * size + i] = madd(V[j * size + i], local[n * size + i], h * h * MONOMIALS[n][j])
    info[<int>REFERENCE], info[<int>SPREAD] = reference, spread
    return count


cdef Real solve_series(int m, lane* V, int count, Real tol, lane* c, lane* sums, Poll* poll) noexcept nogil:
    """Sum the series at s = 1 into the C_k of a step of unit width. Returns an estimate of their error."""
    cdef int p, k, j, i, e, n = 2 * m, block = m * n
    cdef lane* new
    cdef lane* value
    cdef Real size, last = splat(0), before = splat(0), peak = splat(0), tail = splat(0)
    clear(sums, MAX_TERMS * n * n)
    for i in range(m):
        sums[i * n + i] = lift(sums, splat(1))
    for p in range(POWERS - 2):
        if must_stop(poll, m, 1 + p * count // 16):
            break
        size = splat(0)
        for k in range(p // 2 + 1):
            j = p - 2 * k
            new = c + slot(k, j) * block
            if k == 0:
                clear(new, block)
                for i in range(m):
                    if j == 0:
                        new[i * n + m + i] = lift(new, splat(1))
                    elif j <= count:
                        for e in range(m):
                            new[i * n + e] = V[((j - 1) * m + i) * m + e] * (0.5 / j)
            else:
                value = c + slot(k - 1, j + 2) * block
                for e in range(block):
                    new[e] = value[e] * <double>(-(j + 2) * (j + 1))
                convolve(m, V, c + slot(k - 1, j) * block, min(count, j + 1), new)
                scale(new, splat(0.5 / (j + k)), block)
            # Y gains c_k η_k, and Y' gains c_k' η_k + c_k η_(k−1).
            value = sums + (k + 1) * n * n
            for e in range(block):
                value[e] = value[e] + new[e]
                value[block + e] = madd(value[block + e], new[e], splat(j))
                value[e - block] = value[e - block] + new[e]
            size = size + norm2(new, block) * ((p + 1) * ETA_SERIES[k + 1][0]) ** 2
        if p:
            peak = larger(peak, size)
        tail = root(size + last + before)
        if p > count + 1 and not largest(tail - tol) > 0:
            break
        before, last = last, size
    return tail + root(peak) * 1e-17


cdef void expand_steps(
    Series* Q, Medium* medium, Steps* steps, int m, double tol, double* info_rows, double* matrices, Poll* poll,
    lane* work,
) noexcept nogil:
    cdef int n = 2 * m, size = m * m, count, t, i, e, j, terms
    cdef index batch, first, node
    cdef lane* values = work
    cdef lane* local = values + LOCAL * size
    cdef lane* V = local + LOCAL * size
    cdef lane* sums = V + LOCAL * size
    cdef lane* c = sums + MAX_TERMS * n * n
    cdef lane* series = c + slot(MAX_TERMS, 0) * m * n
    cdef Real[INFO] info
    cdef Real h = splat(0), allowed, reciprocal
    for batch in range(batches(steps.count)):
        first = batch * LANES
        for j in range(LANES):
            node = min(first + j, steps.count - 1)
            put(&h, j, steps.nodes[node + 1] - steps.nodes[node])
        info[<int>WIDTH], info[<int>DEFECT] = h, splat(0)
        if medium == NULL:
            restrict(Q, steps, first, size, series, values, local)
            info[<int>IMPEDANCE] = info[<int>END_IMPEDANCE] = splat(1)
            info[<int>FLARE] = info[<int>END_FLARE] = splat(0)
        else:
            transform_steps(Q, medium, steps, first, m, series, values, local, &info[0])
            h = info[<int>WIDTH]
        # An error δ in a step's Y' acts like a potential δ / h² along the step.
        allowed = h * h * tol
        if medium != NULL:  # nothing is gained below the rounding of Q/w and μ_tt/μ, even where they cancel
            allowed = allowed + h * h * (info[<int>FLARE] * info[<int>FLARE] + root(norm2(local, size))) * 1e-17
        count = perturbation(m, local, h, allowed, V, info)
        allowed = allowed + info[<int>SPREAD] * h * h * 2e-16 + 1e-300
        info[<int>DEFECT] = info[<int>DEFECT] + solve_series(m, V, count, allowed, c, sums, poll) / allowed
        if poll.stopped:
            return
        terms = MAX_TERMS
        while terms > 2 and largest(
            root(norm2(sums + (terms - 1) * n * n, n * n)) * ETA_SERIES[terms - 1][0] - allowed * 0.1
        ) < 0:
            terms -= 1
        reciprocal = inverse(h)
        for t in range(terms):
            for i in range(m):
                scale(sums + (t * n + i) * n + m, h, m)
                scale(sums + (t * n + m + i) * n, reciprocal, m)
        info[<int>GAIN], info[<int>TERMS] = reciprocal, splat(terms)
        if medium != NULL:
            fold_ends(m, terms, &info[0], sums)
        scatter(&info[0], info_rows, first, steps.count, INFO, INFO)
        scatter(sums, matrices, first, steps.count, MAX_TERMS * n * n, terms * n * n)


cdef inline index expansion_room(Series* Q, int m) noexcept nogil:
    """The numbers that `expand_steps` needs as its `work`, without p and w."""
    return (3 * LOCAL + 4 * MAX_TERMS + 2 * slot(MAX_TERMS, 0) + Q.terms) * m * m


def expand(
    const double[::1] edges, const double[:, :, :, ::1] series, tuple medium, const double[::1] nodes,
    const double[::1] gauss, const double[:, ::1] transform, double tol, double unit, bint is_complex,
    double[:, ::1] info, double[:, :, :, ::1] matrices, interrupt,
):
    """Fill `info` and `matrices` for the steps between `nodes`, each of which lies inside one piece of each series.

    `medium` is None, or the edges and series of p, then those of w. `tol` is the error allowed in an eigenvalue λ,
    relative to |λ| + `unit`. A step's DEFECT is its estimated error over its allowance, and its SPREAD bounds ‖Q − q₀‖
    in the Frobenius norm. `interrupt` is called now and then, and may raise.
    """
    cdef Mesh mesh = open_mesh(info, matrices, is_complex)
    cdef int m = mesh.m
    require(nodes.shape[0] - 1 == mesh.steps and gauss.shape[0] == transform.shape[0] == transform.shape[1] == LOCAL)
    cdef Series Q = open_series(edges, series, m, is_complex)
    cdef Steps steps = Steps(&nodes[0], mesh.steps, &gauss[0], &transform[0, 0])
    cdef index size = expansion_room(&Q, m)
    cdef Medium opened
    cdef Medium* given = NULL
    if medium is not None:
        opened = Medium(open_series(medium[0], medium[1], 1, False), open_series(medium[2], medium[3], 1, False), tol)
        given = &opened
        size += opened.p.terms + opened.w.terms
    cdef Scratch work = Scratch(size, is_complex)
    cdef list calls = [interrupt]
    cdef Poll poll = Poll(<void*>calls, 0, False)
    cdef double* target = &matrices[0, 0, 0, 0]
    with nogil:
        if is_complex:
            expand_steps(&Q, given, &steps, m, tol * unit, &info[0, 0], target, &poll, <Complex*>work.data)
        else:
            expand_steps(&Q, given, &steps, m, tol * unit, &info[0, 0], target, &poll, <Real*>work.data)
    if poll.stopped:
        raise calls.pop()
