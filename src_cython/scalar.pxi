# An easy scalar problem from its polynomials to its eigenvalues and vectors in one call: the same mesh, search and
# shots that mslinv/_forward/solver.py calls for one by one. It is easy if a short mesh serves, no rounding comes near
# the tolerance, and each eigenvalue stands clear of its neighbours. Anything else is left to that solver.

#: An eigenvalue must be known to this share of the gap to the next, or its weight is in doubt.
cdef double GAP_SHARE = 1e-10
#: Newton's method runs to this tolerance at least, as in the solver.
cdef double NEWTON_TOL = 1e-12

cdef enum:
    EASY_ROUNDS = 4    # of cuts
    EASY_STEPS = 64    # beyond these, the solver's bands and its kept mesh begin to pay
    EASY_PASSES = 200  # more than bisection alone would need

cdef double ONE_CHANNEL = 1  # the basis of an end


cdef End scalar_end(const double[::1] slopes) except *:
    """An end has one slope or, if it is Dirichlet, none."""
    require(slopes.shape[0] < 2)
    cdef End end = End(&ONE_CHANNEL, NULL, slopes.shape[0])
    if end.rank:
        end.slopes = &slopes[0]
    return end


cdef double end_binding(End* left, End* right, double length) noexcept nogil:
    """How far below Q the ends can bind a state. For an attractive slope h, k tanh(kL/2) = h gives k² ≤ h² + 2h/L."""
    cdef double pull = max(0, right.slopes[0] if right.rank else 0, -left.slopes[0] if left.rank else 0)
    return pull * pull + 2 * pull / length


cdef index short_mesh(
    Series* Q, Steps* steps, double tol, double lowest, double unit, double* info, double* matrices, Poll* poll,
    Real* work,
) noexcept nogil:
    """Cut and expand the outline in `info` until every step stands. Returns their number, or 0 if it gives up."""
    cdef double[2][EASY_STEPS + 1] nodes
    cdef double parts
    cdef index i, count
    cdef int turn
    cdef bint stands
    for turn in range(EASY_ROUNDS):
        nodes[turn % 2][0], count, stands = steps.nodes[0], 1, turn > 0
        for i in range(steps.count):
            parts = step_parts(info + i * INFO, 1, False, lowest, unit)
            if not count + parts <= EASY_STEPS + 1:
                return 0
            count = cut_step(steps.nodes[i + 1], parts, nodes[turn % 2], count)
            stands &= parts == 1
        if stands:
            return steps.count
        steps.nodes, steps.count = nodes[turn % 2], count - 1
        expand_steps(Q, <Medium*>NULL, steps, 1, 0.1 * tol * unit, info, matrices, poll, work)
    return 0


cdef bint clear_vectors(
    Mesh* mesh, End* left, End* right, Search* search, index count, double high, double size, double miss,
    const double* shots, double* out, Real* work,
) noexcept nogil:
    """From the search's own shot, or else from two that are joined. False if a neighbour spoils even those.

    `shots` holds the angles, the vectors and the rows of `grams` of `count` + 1 eigenvalues, one kind after another.
    """
    cdef index k
    cdef int j
    cdef double* state
    cdef double lam, allowed
    cdef double complex mix
    cdef Real trials = splat(0), joined
    cdef bint missed = False
    for k in range(count):
        state = search.state + k * STATE
        lam = state[<int>VALUE]
        allowed = GAP_SHARE * min(state[STATE + VALUE] - lam, lam - state[VALUE - STATE] if k else INFINITY)
        allowed -= 4 * EPSILON * (fabs(lam) + size)
        if not allowed > 0:
            return False
        if (lam < high and fabs(lam - state[<int>TRIAL]) > allowed) or not shot_vector(
            1, False, 0, shots + k, shots + count + 1 + k, shots + 2 * (count + 1 + k), miss, 0, 0, &mix, out + k
        ):
            out[k], missed = NAN, True
        if k % LANES == 0:
            trials = splat(lam)
        put(&trials, k % LANES, lam)
        if missed and (k % LANES == LANES - 1 or k == count - 1):
            joined, missed = join_shots(mesh, left, right, LEAST_SCALE * search.unit, trials, work), False
            for j in range(k % LANES + 1):
                if not isfinite(out[k - k % LANES + j]):
                    out[k - k % LANES + j] = get(joined, j)
    for k in range(count):
        out[k] = fabs(out[k])
        if not isfinite(out[k]):
            return False
    return True


def solve_scalar(
    const double[::1] edges, const double[:, :, :, ::1] series, const double[::1] left_slopes,
    const double[::1] right_slopes, const double[::1] gauss, const double[:, ::1] transform, double tol, double miss,
    double[::1] values, double[:, ::1] vectors, interrupt,
):
    """The lowest eigenvalues and their vectors, if this returns True. `miss` is as for `shot_vectors`."""
    cdef Series Q = open_series(edges, series, 1, False)
    cdef End left = scalar_end(left_slopes), right = scalar_end(right_slopes)
    cdef index k, count = values.shape[0], sought = count + 1
    require(vectors.shape[0] == count > 0 and vectors.shape[1] == 1)
    require(gauss.shape[0] == transform.shape[0] == transform.shape[1] == LOCAL)
    if Q.pieces > EASY_STEPS:
        return False
    cdef double[EASY_STEPS * INFO] info
    cdef double length = edges[Q.pieces] - edges[0], unit = (M_PI / length) ** 2, low, high, mean
    low, high, mean = outline_series(&Q, 1, 1, info)
    if not EPSILON * fabs(low) <= tol * unit:
        return False
    cdef double bottom = low - end_binding(&left, &right, length) - 0.1 * unit
    cdef Scratch work = Scratch(max(expansion_room(&Q, 1), 13 * (EASY_STEPS + 1)), False)
    cdef Scratch matrices = Scratch(batches(4 * MAX_TERMS * EASY_STEPS), False)
    cdef Scratch rows = Scratch(batches((STATE + 6) * sought), False)
    cdef Search search = Search(<double*>rows.data, sought, 0, unit, min(tol, NEWTON_TOL), 0.05 * fabs(low), mean, NULL)
    search.misses = search.state + STATE * sought
    cdef double* shots = search.misses + 2 * sought
    cdef Steps steps = Steps(Q.edges, Q.pieces, &gauss[0], &transform[0, 0])
    cdef Mesh mesh = Mesh(0, 1, &info[0], <double*>matrices.data, 1)
    cdef list calls = [interrupt]
    cdef Poll poll = Poll(<void*>calls, 0, False)
    cdef bint found
    with nogil:
        mesh.steps = short_mesh(&Q, &steps, tol, bottom, unit, info, <double*>matrices.data, &poll, <Real*>work.data)
        found = mesh.steps > 0 and not poll.stopped
        if found:
            start_states(search.state, sought, 0, 1, left.rank, right.rank, unit, mean, low, high, bottom)
            for k in range(2 * sought):
                search.misses[k] = NAN
            search_roots(&mesh, &left, &right, &search, EASY_PASSES, shots, shots + sought, shots + 2 * sought, &poll,
                         <Real*>work.data)
            for k in range(sought):
                found &= search.state[k * STATE + DONE] == 1
        if found and clear_vectors(&mesh, &left, &right, &search, count, high, fabs(low), miss, shots, &vectors[0, 0],
                                   <Real*>work.data):
            for k in range(count):
                values[k] = search.state[k * STATE + VALUE]
        else:
            found = False
    if poll.stopped:
        raise calls.pop()
    return found
