# A graph, whose edges lie end to end on one scalar mesh and are cut into segments over which no solution grows much.
#
# A segment with the transfer matrix [[c, s], [c', s']] and the phase e^(iφ) adds to the form ∫ (|y'|² + (q − λ) |y|²)
#     (c |a|² − 2 Re(ā b) + s' |b|²) / s,    a = y(start),  b = e^(−iφ) y(end).
# The eigenvalues below λ are as many as the negative eigenvalues of that form on the vertices, plus the zeros that s
# has inside the segments. Near a pole, where s = 0, the term is split exactly into (c/s) |a − b/c|² + (c'/c) |b|², and
# the first part becomes the Schur complement of one more unknown, whose diagonal entry −κ² s/c is small. So nothing
# cancels, not even for an eigenvalue that lies on the pole. The determinant times Π s is an entire function F(λ).

# A term is split when it exceeds its usual size κ by this factor, which is thus the most that cancellation costs.
cdef double NEAR_POLE = 32

cdef struct Segments:
    index count
    index vertices           # those that are not Dirichlet
    const index* bounds      # segment i has the steps bounds[i] … bounds[i + 1] − 1
    const index* ends        # (count, 2): its vertices; −1 for a Dirichlet one
    const double* phases     # (count, 2): e^(−iφ)
    const double* coupling   # of each vertex
    double mean              # of q
    double unit              # (π / the mean length of an edge)²

cdef struct Probe:
    double lam
    double below             # the eigenvalues below λ
    double size              # log |F(λ)|

# Some eigenvalues that lie between two probes.
cdef struct Bracket:
    Probe lower
    Probe upper
    Probe spare              # the last end that was given up
    bint stalled             # the last trial left all its eigenvalues on one side
    double[2] strides        # the last two steps


cdef void shoot_segments(Mesh* mesh, Segments* graph, Real lam, Real* out) noexcept nogil:
    """Five numbers for each segment: c, s, c', s', and how many zeros s has inside."""
    cdef index i, segment
    cdef Real[4] step
    cdef Real c, s, dc, ds, zeros, turns
    cdef const double* info
    for segment in range(graph.count):
        c = ds = splat(1)
        s = dc = zeros = splat(0)
        for i in range(graph.bounds[segment], graph.bounds[segment + 1]):
            step_matrix(mesh, i, lam, False, &step[0], <Real*>NULL)
            c, dc = step[0] * c + step[1] * dc, step[2] * c + step[3] * dc
            s, ds = step[0] * s + step[1] * ds, step[2] * s + step[3] * ds
            # The step's own Dirichlet eigenvalues lie near those of its constant, so the nearest multiple of π and the
            # sign of its s count them. Joining it on adds that many zeros or one more: the sign of the new s decides.
            info = mesh.info + i * INFO
            turns = nearest(root(larger(lam - info[<int>REFERENCE], splat(0))) * (info[<int>WIDTH] / M_PI))
            zeros = zeros + turns - sign_differs(turns, step[1])
            zeros = zeros + sign_differs(zeros, s)
        out[0], out[1], out[2], out[3], out[4] = c, s, dc, ds, zeros
        out += 5


cdef inline Real sign_differs(Real count, Real value) noexcept nogil:
    """1 where the sign of a value is not (−1)^count, and otherwise 0. Zero is positive."""
    cdef Real odd = magnitude(count - nearest(count * 0.5) * 2.0)
    return if_less(value, splat(0), splat(1) - odd, odd)


cdef inline void add_entry(
    hermitian_entry* A, Pattern* pattern, index i, index j, hermitian_entry value
) noexcept nogil:
    """Add a value at (i, j) and its conjugate at (j, i), unless either is a Dirichlet vertex."""
    if i >= 0 and j >= 0:
        set_entry(A, pattern, i, j, A[i * pattern.stride + j] + (value + mirror_entry(value) if i == j else value))


cdef int probe_graph(
    Segments* graph, const double* shots, Probe* probe, hermitian_entry* A, Pattern* pattern, index* others,
    unsigned char* gone, Inertia* inertia, void* pause,
) except -1 nogil:
    """Count at probe.lam, from one lane of `shoot_segments`."""
    cdef index i, u, v, n = graph.vertices, stride = pattern.stride
    cdef double c, s, dc, ds, kappa = sqrt(fabs(probe.lam - graph.mean) + graph.unit)
    cdef hermitian_entry phase, one = 1
    inertia.negative, inertia.product, inertia.exponent = 0, 1, 0
    for i in range(n):
        A[i * stride + i] = graph.coupling[i]
    for i in range(graph.count):
        c, s, dc, ds = shots[0], shots[LANES], shots[2 * LANES], shots[3 * LANES]
        inertia.negative += shots[4 * LANES]
        shots += 5 * LANES
        u, v = graph.ends[2 * i], graph.ends[2 * i + 1]
        phase = (<const hermitian_entry*>(graph.phases + 2 * i))[0]
        if fabs(ds) > fabs(c):
            u, v, c, ds, phase = v, u, ds, c, mirror_entry(phase)
        if fabs(c) > max(NEAR_POLE * kappa * fabs(s), 0.5) or s == 0:
            add_entry(A, pattern, n, u, one * kappa)
            add_entry(A, pattern, n, v, phase * (-kappa / c))
            add_entry(A, pattern, v, v, one * (0.5 * dc / c))
            A[n * stride + n] = -kappa * kappa * s / c
            inertia.negative -= (s >= 0) == (c > 0)
            include_factor(inertia, c / (kappa * kappa))
            n += 1
        else:
            include_factor(inertia, s)
            s = 1 / s
            add_entry(A, pattern, u, u, one * (0.5 * c * s))
            add_entry(A, pattern, v, v, one * (0.5 * ds * s))
            add_entry(A, pattern, u, v, phase * -s)
    inertia.work += 10 * graph.count + 20 * graph.bounds[graph.count]
    find_inertia(A, pattern, n, others, gone, inertia, pause)
    probe.below, probe.size = inertia.negative, inertia.exponent + log(inertia.product)
    return 0


cdef double interpolated_root(Bracket* bracket, bint with_spare) noexcept nogil:
    """Where ±|F|^(1/m) vanishes if the bracket's m eigenvalues are equal, by a parabola or else by a line."""
    cdef double m = bracket.upper.below - bracket.lower.below, width = bracket.upper.lam - bracket.lower.lam
    cdef double rise = exp(min((bracket.upper.size - bracket.lower.size) / m, 100.0)), t, third, bend = 0, slope
    cdef double beyond = bracket.spare.below - bracket.lower.below
    # In t = (λ − lower) / width, the function is −1 + (1 + rise) t + bend t (t − 1).
    t = (bracket.spare.lam - bracket.lower.lam) / width
    if with_spare and not 0 <= t <= 1 and (m == 1 or beyond == 0 or beyond == m):
        third = exp(min((bracket.spare.size - bracket.lower.size) / m, 100.0))
        if beyond / m == 2 * floor(0.5 * beyond / m):
            third = -third
        bend = (third + 1 - (1 + rise) * t) / (t * (t - 1))
    slope = 1 + rise - bend
    t = sqrt(max(slope * slope + 4 * bend, 0.0))
    return bracket.lower.lam + width * (2 / (slope + t) if slope > 0 else (t - slope) / (2 * bend))


cdef double next_trial(Bracket* bracket, double bottom, double margin) noexcept nogil:
    """A point at least `margin` inside. Interpolation must shrink its steps geometrically; otherwise divide."""
    cdef double lower = bracket.lower.lam, upper = bracket.upper.lam, m = bracket.upper.below - bracket.lower.below
    cdef double trial, stride, share = floor(0.5 * m + 0.5) / (m + (m == 1))
    if m == 1 or bracket.stalled:
        trial = min(max(interpolated_root(bracket, True), lower + margin), upper - margin)
        stride = min(trial - lower, upper - trial)
        if stride < 0.5 * bracket.strides[0]:
            bracket.strides[0], bracket.strides[1] = bracket.strides[1], stride
            return trial
        share = 0.5
    bracket.strides[0] = bracket.strides[1] = upper - lower
    # Eigenvalues are spread evenly in √λ.
    trial = sqrt(max(lower - bottom, 0.0)) * (1 - share) + sqrt(max(upper - bottom, 0.0)) * share
    trial = bottom + trial * trial
    return trial if lower + margin < trial < upper - margin else 0.5 * (lower + upper)


cdef int search_graph(
    Mesh* mesh, Segments* graph, double lower, double upper, double tol, double least, double first, index count,
    double* values, Bracket* stack, Real* shots, hermitian_entry* A, Pattern* pattern, index* others,
    unsigned char* gone, void* pause,
) except -1 nogil:
    """The brackets on the stack are disjoint and each holds a wanted eigenvalue, so there are at most `count`."""
    cdef Bracket[LANES] taken
    cdef Bracket part
    cdef Probe[2] outer
    cdef Probe probe
    cdef Inertia inertia = Inertia(0, 1, 0, 0)
    cdef Real lam
    cdef index k, depth = 1
    cdef int j, side, used
    cdef double value
    outer[0].lam, outer[1].lam = lower, upper
    for side in range(2):
        shoot_segments(mesh, graph, splat(outer[side].lam), shots)
        probe_graph(graph, <double*>shots, &outer[side], A, pattern, others, gone, &inertia, pause)
    if not (outer[0].below <= first and outer[1].below >= first + count):
        return 0
    stack[0].lower, stack[0].upper, stack[0].spare, stack[0].stalled = outer[0], outer[1], outer[0], False
    stack[0].strides[0] = stack[0].strides[1] = upper - lower
    while depth:
        used = <int>min(<index>LANES, depth)
        for j in range(used):
            depth -= 1
            taken[j] = stack[depth]
            value = next_trial(&taken[j], lower, 0.4 * (tol * fabs(taken[j].upper.lam) + least))
            if j == 0:
                lam = splat(value)
            put(&lam, j, value)
        shoot_segments(mesh, graph, lam, shots)
        for j in range(used):
            probe.lam = get(lam, j)
            probe_graph(graph, <double*>shots + j, &probe, A, pattern, others, gone, &inertia, pause)
            if not (isfinite(probe.below) and isfinite(probe.size) and isfinite(probe.lam)):
                return 0
            # Within rounding of an eigenvalue the count may go either way.
            probe.below = min(max(probe.below, taken[j].lower.below), taken[j].upper.below)
            for side in range(2):
                part = taken[j]
                if side:
                    part.spare, part.upper = part.upper, probe
                else:
                    part.spare, part.lower = part.lower, probe
                if max(part.lower.below, first) >= min(part.upper.below, first + count):
                    continue
                part.stalled = part.spare.below == probe.below
                if not part.stalled:
                    part.strides[0] = part.strides[1] = 2 * (part.upper.lam - part.lower.lam)
                if part.upper.lam - part.lower.lam > tol * fabs(part.upper.lam) + least:
                    stack[depth] = part
                    depth += 1
                    continue
                value = interpolated_root(&part, False)
                for k in range(<index>max(part.lower.below - first, 0.0), <index>min(part.upper.below - first, count)):
                    values[k] = value
    return 1


cdef int require_bounds(Mesh* mesh, const index[::1] bounds) except -1:
    cdef index i, count = bounds.shape[0] - 1
    require(mesh.m == 1 and count > 0 and bounds[0] == 0 and bounds[count] == mesh.steps)
    for i in range(count):
        require(bounds[i] < bounds[i + 1])
    return 0


def graph_roots(
    const double[:, ::1] info, const double[:, :, :, ::1] matrices, bint is_complex, const index[::1] bounds,
    const index[:, ::1] ends, const double[:, ::1] phases, const double[::1] coupling, bint has_flux, double mean,
    double unit, double lower, double upper, double tol, double least, double first, double[::1] values, pause,
):
    """The eigenvalues first, first + 1, …, which lie between `lower` and `upper`; False if the counts deny that.

    Each is enclosed to tol |λ| + least, and then interpolated. `pause()` is called some ten times a second.
    """
    cdef Mesh mesh = open_mesh(info, matrices, is_complex)
    cdef index i, count = bounds.shape[0] - 1, vertices = coupling.shape[0], n = count + vertices
    require_bounds(&mesh, bounds)
    require(not is_complex and ends.shape[0] == phases.shape[0] == count and ends.shape[1] == phases.shape[1] == 2)
    require(values.shape[0] > 0 and tol > 1e-15 and least > 0 and 0 <= first < 1e15)
    for i in range(count):
        require(ends[i, 0] < vertices and ends[i, 1] < vertices)
    cdef Segments graph = Segments(count, vertices, &bounds[0], &ends[0, 0], &phases[0, 0], NULL, mean, unit)
    if vertices:
        graph.coupling = &coupling[0]
    cdef Scratch shots = Scratch(5 * count, False), matrix = Scratch(batches(n * n), has_flux, True)
    cdef Scratch counts = Scratch(n, False, True), columns = Scratch(batches(n * n // 2 + 1), False)
    cdef Pattern pattern = Pattern(n, <index*>counts.data, <int*>columns.data)
    cdef Scratch stack = Scratch(batches(values.shape[0] * (sizeof(Bracket) // sizeof(double) + 1)), False)
    cdef Scratch others = Scratch(n + 1, False), gone = Scratch(n, False)
    cdef void* hook = <void*>pause
    cdef bint found
    with nogil:
        if has_flux:
            found = search_graph(
                &mesh, &graph, lower, upper, tol, least, first, values.shape[0], &values[0], <Bracket*>stack.data,
                <Real*>shots.data, <double complex*>matrix.data, &pattern, <index*>others.data,
                <unsigned char*>gone.data, hook,
            )
        else:
            found = search_graph(
                &mesh, &graph, lower, upper, tol, least, first, values.shape[0], &values[0], <Bracket*>stack.data,
                <Real*>shots.data, <double*>matrix.data, &pattern, <index*>others.data,
                <unsigned char*>gone.data, hook,
            )
    return found


cdef void list_segments(
    Mesh* mesh, const index* bounds, index segments, const double* lam, index count, bint with_slopes, double* ends,
    double* values, lane* work,
) noexcept nogil:
    cdef index batch, first, segment, i, size = 4 * (1 + with_slopes)
    cdef lane* step = work
    cdef lane* P = work + 8
    cdef lane* Z = work + 16
    cdef lane value
    cdef int j
    for batch in range(batches(count)):
        first = batch * LANES
        gather(&value, lam, first, count, 1)
        for segment in range(segments):
            clear(P, 8)
            P[0] = P[3] = lift(work, splat(1))
            for i in range(bounds[segment], bounds[segment + 1]):
                if values != NULL:
                    scatter(P, values + 2 * i * width(work), first, count, 2 * mesh.steps, 2)
                step_matrix(mesh, i, value, False, step, step + 4 if with_slopes else <lane*>NULL)
                for j in range(4):
                    Z[j] = step[j & 2] * P[j & 1] + step[(j & 2) + 1] * P[(j & 1) + 2]
                    if with_slopes:
                        Z[4 + j] = step[j & 2] * P[4 + (j & 1)] + step[(j & 2) + 1] * P[6 + (j & 1)]
                        Z[4 + j] = Z[4 + j] + step[4 + (j & 2)] * P[j & 1] + step[5 + (j & 2)] * P[2 + (j & 1)]
                for j in range(size):
                    P[j] = Z[j]
            scatter(P, ends + segment * size * width(work), first, count, segments * size, size)


def segment_solutions(
    const double[:, ::1] info, const double[:, :, :, ::1] matrices, bint is_complex, const index[::1] bounds,
    const double[:, ::1] lam, double[:, :, :, ::1] ends, double[:, :, ::1] values,
):
    """ends[k, i] = (c, s, c', s') of segment i at lam[k] and, if it has two rows, their derivatives in λ.

    values[k, j] = (c, s) where step j starts, unless `values` has no rows. Everything is complex if the mesh is.
    """
    cdef Mesh mesh = open_mesh(info, matrices, is_complex)
    cdef index count = lam.shape[0], segments = bounds.shape[0] - 1, parts = 1 + is_complex
    cdef bint with_slopes = ends.shape[2] == 2
    cdef double* inside = NULL
    require_bounds(&mesh, bounds)
    require(ends.shape[0] == count > 0 and ends.shape[1] == segments and 1 <= ends.shape[2] <= 2)
    require(lam.shape[1] == parts and ends.shape[3] == 4 * parts)
    if values.shape[0]:
        require(values.shape[0] == count and values.shape[1] == mesh.steps and values.shape[2] == 2 * parts)
        inside = &values[0, 0, 0]
    cdef Scratch work = Scratch(24, is_complex)
    with nogil:
        if is_complex:
            list_segments(&mesh, &bounds[0], segments, &lam[0, 0], count, with_slopes, &ends[0, 0, 0, 0], inside,
                          <Complex*>work.data)
        else:
            list_segments(&mesh, &bounds[0], segments, &lam[0, 0], count, with_slopes, &ends[0, 0, 0, 0], inside,
                          <Real*>work.data)
