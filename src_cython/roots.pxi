# Eigenvalues by index, one to a lane.
#
# The end angles, continued with period π and put in order, give each index k an increasing function φ_k(λ) whose only
# zero is λ_k. Every evaluation thus counts the eigenvalues below λ, which keeps a bracket on each, and gives a Newton
# step that does not care about multiplicity.

#: A Newton step that turns the angle by less than this ends close enough to its eigenvalue to foretell others by.
cdef double NEAR_ANGLE = 0.1

cdef enum:
    ORDINARY_PASSES = 4  # Newton's method needs no more where the angle is smooth
    FORERUNNERS = 4      # the most eigenvalues that foretell another; more would magnify their rounding too much

# Columns of the `state` array.
cdef enum:
    TRIAL, LOWER, UPPER, VALUE, STRIDE, OWN, DONE, STATE

state_columns = STATE
state_fields = {
    "trial": TRIAL, "lower": LOWER, "upper": UPPER, "value": VALUE, "stride": STRIDE, "own": OWN, "done": DONE
}

cdef struct Search:
    double* state
    index count
    double first    # the index of the first eigenvalue
    double unit     # (π/L)²
    double tol
    double size     # of Q, whose rounding limits every eigenvalue
    double mean     # of Q, if the trials are the leading asymptotics; otherwise NaN
    double* misses  # (count, 2): 1 / (first trial − mean), and by how much that trial missed, or NaN if unknown


cdef inline double half_turns(int m, double* theta, double total, double* below) noexcept nogil:
    """The multiple of π in the sum of the angles, and the number of eigenvalues below λ; NaN if they do not add up."""
    cdef int j
    below[0] = m
    for j in range(m):
        total -= theta[j]
        below[0] -= theta[j] < 0
    cdef double turns = floor(total / M_PI + 0.5)
    if not fabs(total - turns * M_PI) < 0.1 + 1e-14 * fabs(total):
        turns = NAN
    below[0] += turns
    return turns


cdef inline void narrow(Search* search, double lam, double below) noexcept nogil:
    """Of the eigenvalues from the search's first on, so many lie below λ: that bounds the two beside it."""
    cdef double* state
    if below >= 1:
        state = search.state + <index>(min(below, search.count) - 1) * STATE
        state[<int>UPPER] = min(state[<int>UPPER], lam)
    if below < search.count:
        state = search.state + <index>max(below, 0) * STATE
        state[<int>LOWER] = max(state[<int>LOWER], lam)


cdef bint update(
    Search* search, index k, int m, double* theta, double* rate, double total, double growth
) noexcept nogil:
    """Use the angles found at the trial point of eigenvalue k, and choose its next trial. True once converged."""
    cdef double* state = search.state + k * STATE
    cdef double lam = state[<int>TRIAL], turns, place, phi, step, below
    cdef int i, j, own = 0, rank
    turns = half_turns(m, theta, total, &below)
    if not isfinite(turns):
        state[<int>DONE] = -1
        return True
    below -= search.first
    narrow(search, lam, below)
    if below > k:
        state[<int>UPPER] = min(state[<int>UPPER], lam)
    else:
        state[<int>LOWER] = max(state[<int>LOWER], lam)

    place = turns + m - 1 - (search.first + k)
    turns = floor(place / m)
    for j in range(m):
        rank = 0
        for i in range(m):
            rank += theta[i] < theta[j] or (theta[i] == theta[j] and i < j)
        if rank == place - turns * m:
            own = j
    phi = theta[own] + turns * M_PI
    step = -phi / rate[own]
    state[<int>OWN] = own

    cdef double lower = state[<int>LOWER], upper = state[<int>UPPER]
    cdef double rounding = 2e-15 * (search.unit + fabs(lam) + search.size)
    cdef double negligible = max(search.tol * (search.unit + fabs(lam)), rounding)
    if fabs(phi) < 1e-3 and rate[own] > 0 and fabs(step) <= negligible:
        state[<int>VALUE], state[<int>DONE] = lam + step, 1
        return True
    if upper - lower <= 2 * rounding:
        state[<int>VALUE], state[<int>DONE] = 0.5 * (lower + upper), 1
        return True
    if not lower < lam + step < upper and fabs(phi) < M_PI:
        # For a state that lives far from the right end, φ_k is nearly a step function, while the characteristic
        # determinant, volume · Π sin θ_j, stays smooth.
        for j in range(m):
            growth += rate[j] / tan(theta[j])
        step = -1 / growth
    if fabs(step) < negligible:  # rounding may have turned it round, but the count knows the way
        step = max(fabs(step), rounding) * (1 if below <= k else -1)
    # Steps must shrink geometrically; otherwise bisect.
    if lower < lam + step < upper and fabs(step) <= state[<int>STRIDE]:
        state[<int>STRIDE] = min(0.7 * state[<int>STRIDE], max(2 * fabs(step), 4 * rounding))
        state[<int>TRIAL] = lam + step
    else:
        state[<int>STRIDE] = upper - lower
        state[<int>TRIAL] = 0.5 * (lower + upper)
    return False


cdef void share_brackets(Search* search) noexcept nogil:
    """What bounds one eigenvalue from above bounds all before it, and likewise from below."""
    cdef index k
    cdef double* state
    for k in range(1, search.count):
        state = search.state + k * STATE
        state[<int>LOWER] = max(state[<int>LOWER], state[LOWER - STATE])
        state = search.state + (search.count - 1 - k) * STATE
        state[<int>UPPER] = min(state[<int>UPPER], state[UPPER + STATE])
    for k in range(search.count):
        state = search.state + k * STATE
        if state[<int>DONE] == 0 and not state[<int>LOWER] <= state[<int>TRIAL] <= state[<int>UPPER]:
            state[<int>TRIAL] = 0.5 * (state[<int>LOWER] + state[<int>UPPER])
            state[<int>STRIDE] = state[<int>UPPER] - state[<int>LOWER]


cdef void foretell(Search* search, index k, int m) noexcept nogil:
    """Mend the first trial of eigenvalue k by what those of its channel missed by, some batches further down.

    For a smooth Q the miss is an asymptotic series in 1 / (λ − mean). So is Newton's form of the polynomial through the
    earlier misses, and like any such series it is summed while its terms fall. High eigenvalues then take one pass.
    """
    cdef double* state = search.state + k * STATE
    cdef double* own = search.misses + 2 * k
    cdef index stride = 2 * m * ((LANES + m - 1) // m)
    cdef double[FORERUNNERS] differences
    cdef double trial = state[<int>TRIAL], factor = 1, last = INFINITY, term
    cdef int i, j
    own[0], own[1] = 1 / (trial - search.mean), -trial
    for j in range(FORERUNNERS):
        if (j + 1) * stride > 2 * k:
            break
        differences[j] = own[1 - (j + 1) * stride]
        for i in range(j - 1, -1, -1):
            differences[i] = (differences[i + 1] - differences[i]) / (own[-(j + 1) * stride] - own[-(i + 1) * stride])
        term = differences[0] * factor
        if not EPSILON * fabs(trial) < fabs(term) < last:
            break
        trial, last, factor = trial + term, fabs(term), factor * (own[0] - own[-(j + 1) * stride])
    if state[<int>LOWER] < trial < state[<int>UPPER]:
        state[<int>TRIAL] = trial


cdef inline void note_miss(Search* search, index k, double lam, double* theta, double* rate) noexcept nogil:
    """Complete what `foretell` began, after the first `update` from λ."""
    cdef double* state = search.state + k * STATE
    cdef double better = state[<int>VALUE] if state[<int>DONE] == 1 else state[<int>TRIAL]
    cdef int own = <int>state[<int>OWN]
    cdef bint near = state[<int>DONE] >= 0 and max(fabs(theta[own]), fabs(better - lam) * rate[own]) < NEAR_ANGLE
    search.misses[2 * k + 1] += better if near else NAN


cdef inline double spare_trial(Search* search, index* members, int used, int j) noexcept nogil:
    """For lane j ≥ used, which no eigenvalue needs: such lanes divide the brackets of the others evenly."""
    cdef double* state = search.state + members[j % used] * STATE
    cdef double share = <double>(j // used) / ((LANES - 1 - j % used) // used + 1)
    return state[<int>LOWER] + share * (state[<int>UPPER] - state[<int>LOWER])


cdef void search_roots(
    Mesh* mesh, End* left, End* right, Search* search, int passes, double* angles, double* vectors, double* grams,
    Poll* poll, lane* work,
) noexcept nogil:
    cdef int turn, j, i, used, m = mesh.m, size = m * m
    cdef bint foretelling, dividing
    cdef double below
    cdef index k, pending  # one beyond the last eigenvalue that has not converged
    cdef index[LANES] members
    cdef Real lam = splat(0), kappa, total, doubt, growth
    cdef Sweep sweep = Sweep(poll, &kappa, 0, &total, &doubt, &growth)
    cdef lane* lane_vectors = work
    cdef lane* gram = lane_vectors + size
    cdef Real* theta = <Real*>(gram + size)
    cdef double* rate = <double*>(gram + size + m)
    for turn in range(passes):
        k = pending = 0
        foretelling, dividing = turn == 0 and isfinite(search.mean), turn >= ORDINARY_PASSES
        while True:
            used = 0
            while used < LANES and k < search.count:
                if search.state[k * STATE + DONE] == 0:
                    if foretelling:
                        foretell(search, k, m)
                    members[used] = k
                    used += 1
                k += 1
            if used == 0:
                break
            for j in range(LANES):
                if dividing and j >= used:
                    put(&lam, j, spare_trial(search, members, used, j))
                else:
                    put(&lam, j, search.state[members[min(j, used - 1)] * STATE + TRIAL])
            end_phases(mesh, left, right, LEAST_SCALE * search.unit, lam, &sweep, theta, lane_vectors, gram,
                       gram + size + 2 * m)
            if poll.stopped:
                return
            for j in range(used):
                store_lane(theta, j, angles + members[j] * m, m)
                for i in range(m):
                    rate[i] = get(real(gram[i * m + i]), j)
                if update(search, members[j], m, angles + members[j] * m, rate, get(total, j), get(growth, j)):
                    store_lane(lane_vectors, j, vectors + members[j] * size * width(work), size)
                    store_lane(gram, j, grams + members[j] * (size + 1) * width(work), size)
                    grams[(members[j] * (size + 1) + size) * width(work)] = get(kappa, j)
                else:
                    pending = members[j] + 1
                if foretelling:
                    note_miss(search, members[j], get(lam, j), angles + members[j] * m, rate)
            for j in range(used, LANES if dividing else 0):
                store_lane(theta, j, rate, m)
                half_turns(m, rate, get(total, j), &below)
                narrow(search, get(lam, j), below - search.first)
        if pending == 0:
            break
        share_brackets(search)
        search.count = pending


cdef void start_states(
    double* state, index count, long long first, int m, int left, int right, double unit, double mean, double low,
    double high, double bottom,
) noexcept nogil:
    cdef double level = first // m + 1, lowest, highest
    cdef int channel = first % m
    for _ in range(count):
        state[<int>TRIAL] = mean + unit * (level - 0.5 * (channel < left) - 0.5 * (channel < right)) ** 2
        # Each Robin end moves a Dirichlet eigenvalue down by at most one level.
        lowest = level - 0.01 - (left > 0) - (right > 0)
        lowest = low + unit * lowest * lowest if lowest > 0 else bottom
        highest = high + unit * (level + 0.01) ** 2
        state[<int>LOWER], state[<int>UPPER] = lowest - 1e-13 * fabs(lowest), highest + 1e-13 * fabs(highest)
        state[<int>STRIDE], state[<int>DONE] = highest - lowest, 0
        state += STATE
        channel += 1
        if channel == m:
            level, channel = level + 1, 0


def start_search(
    double[:, ::1] state, long long first, int m, int left, int right, double unit, double mean, double low,
    double high, double bottom,
):
    """Trials and brackets for the eigenvalues first, first + 1, …, where low ≤ Q ≤ high and no λ is below `bottom`.

    `left` and `right` are the ranks of the projectors at the ends.
    """
    require(state.shape[1] == STATE and m > 0 and first >= 0)
    if state.shape[0]:
        start_states(&state[0, 0], state.shape[0], first, m, left, right, unit, mean, low, high, bottom)


cdef End open_end(const double[:, ::1] basis, const double[::1] slopes, int m, bint is_complex) except *:
    require(basis.shape[0] == m and basis.shape[1] == m * (1 + is_complex) and slopes.shape[0] <= m)
    cdef End end = End(&basis[0, 0], NULL, slopes.shape[0])
    if end.rank:
        end.slopes = &slopes[0]
    return end


def find_roots(
    const double[:, ::1] info, const double[:, :, :, ::1] matrices, bint is_complex,
    const double[:, ::1] left_basis, const double[::1] left_slopes,
    const double[:, ::1] right_basis, const double[::1] right_slopes,
    double first, double unit, double tol, double size, double mean, int passes,
    double[:, ::1] state, double[:, ::1] angles, double[:, :, ::1] vectors, double[:, ::1] grams, interrupt,
):
    """Work for `passes` passes on the eigenvalues first, first + 1, …; returns whether all have converged.

    A row of `state` starts with a trial value inside its bracket. Once DONE is 1, VALUE is the eigenvalue, and the
    other arrays hold what `end_phases` found at TRIAL, of whose solutions number OWN is the eigenfunction. A row of
    `grams` is the m × m matrix followed by κ. `interrupt` is called now and then, and may raise.

    `mean` is that given to `start_search` if the trials are still its own, and otherwise NaN.
    """
    cdef Mesh mesh = open_mesh(info, matrices, is_complex)
    cdef int m = mesh.m
    cdef End left = open_end(left_basis, left_slopes, m, is_complex)
    cdef End right = open_end(right_basis, right_slopes, m, is_complex)
    require(state.shape[0] == angles.shape[0] == vectors.shape[0] == grams.shape[0] > 0 and state.shape[1] == STATE)
    require(angles.shape[1] == vectors.shape[1] == m and vectors.shape[2] == m * (1 + is_complex))
    require(grams.shape[1] == (m * m + 1) * (1 + is_complex))
    cdef Scratch misses = Scratch(batches(2 * state.shape[0]), False)
    cdef Search search = Search(&state[0, 0], state.shape[0], first, unit, tol, size, mean, <double*>misses.data)
    cdef Scratch work = Scratch(20 * m * m + 2 * m, is_complex)
    cdef list calls = [interrupt]
    cdef Poll poll = Poll(<void*>calls, 0, False)
    cdef index k
    for k in range(search.count):
        search.misses[2 * k] = search.misses[2 * k + 1] = NAN
    with nogil:
        if is_complex:
            search_roots(&mesh, &left, &right, &search, passes, &angles[0, 0], &vectors[0, 0, 0], &grams[0, 0], &poll,
                         <Complex*>work.data)
        else:
            search_roots(&mesh, &left, &right, &search, passes, &angles[0, 0], &vectors[0, 0, 0], &grams[0, 0], &poll,
                         <Real*>work.data)
    if poll.stopped:
        raise calls.pop()
    for k in range(state.shape[0]):
        if state[k, <int>DONE] != 1:
            return False
    return True


def list_roots(const double[:, ::1] state, double barrier, double[::1] values):
    """The eigenvalues of a finished search, which rounding must not leave out of order.

    Returns the least gap between them; and of those below `barrier`, the highest (−∞ if none is) and the greatest
    distance of any from its last trial.
    """
    cdef index k
    cdef double gap = INFINITY, highest = -INFINITY, offset = 0, before = -INFINITY
    require(state.shape[0] == values.shape[0] and state.shape[1] == STATE)
    for k in range(state.shape[0]):
        values[k] = max(state[k, <int>VALUE], before)
        gap, before = min(gap, values[k] - before), values[k]
        if before < barrier:
            highest, offset = before, max(offset, fabs(state[k, <int>VALUE] - state[k, <int>TRIAL]))
    return gap, highest, offset


cdef void count_roots(
    Mesh* mesh, End* left, End* right, double unit, const double* lam, index count, double* out, Poll* poll,
    lane* work,
) noexcept nogil:
    cdef int j, m = mesh.m, size = m * m
    cdef index batch, first
    cdef Real value, kappa, total, doubt, growth
    cdef Sweep sweep = Sweep(poll, &kappa, 0, &total, &doubt, &growth)
    cdef Real* theta = <Real*>(work + 2 * size)
    cdef double* angles = <double*>(work + 2 * size + m)
    for batch in range(batches(count)):
        first = batch * LANES
        gather(&value, lam, first, count, 1)
        end_phases(mesh, left, right, LEAST_SCALE * unit, value, &sweep, theta, work, work + size,
                   work + 2 * size + 2 * m)
        if poll.stopped:
            return
        for j in range(min(<index>LANES, count - first)):
            store_lane(theta, j, angles, m)
            half_turns(m, angles, get(total, j), out + first + j)


def count_below(
    const double[:, ::1] info, const double[:, :, :, ::1] matrices, bint is_complex,
    const double[:, ::1] left_basis, const double[::1] left_slopes,
    const double[:, ::1] right_basis, const double[::1] right_slopes,
    double unit, const double[::1] lam, double[::1] out, interrupt,
):
    """out[k] = the number of eigenvalues below lam[k], or NaN if the angles do not add up."""
    cdef Mesh mesh = open_mesh(info, matrices, is_complex)
    cdef int m = mesh.m
    cdef End left = open_end(left_basis, left_slopes, m, is_complex)
    cdef End right = open_end(right_basis, right_slopes, m, is_complex)
    require(lam.shape[0] == out.shape[0] > 0)
    cdef Scratch work = Scratch(20 * m * m + 2 * m, is_complex)
    cdef list calls = [interrupt]
    cdef Poll poll = Poll(<void*>calls, 0, False)
    with nogil:
        if is_complex:
            count_roots(&mesh, &left, &right, unit, &lam[0], lam.shape[0], &out[0], &poll, <Complex*>work.data)
        else:
            count_roots(&mesh, &left, &right, unit, &lam[0], lam.shape[0], &out[0], &poll, <Real*>work.data)
    if poll.stopped:
        raise calls.pop()


def phase_level(const double[::1] levels, const double[::1] weights, double phase):
    """The λ at which Σ weights · √(λ − levels)₊ is `phase`, within a percent of that sum. The weights are positive."""
    cdef index i, count = levels.shape[0]
    require(weights.shape[0] == count > 0 and phase > 0)
    cdef double low = levels[0], high = levels[0], total = 0, middle = 0
    for i in range(count):
        low, high, total = min(low, levels[i]), max(high, levels[i]), total + weights[i]
    low, high = low + (phase / total) ** 2, high + (phase / total) ** 2
    with nogil:
        while True:
            middle, total = 0.5 * (low + high), 0
            if not low < middle < high:
                break
            for i in range(count):
                total += weights[i] * sqrt(max(middle - levels[i], 0))
            if fabs(total - phase) < 0.01 * phase:
                break
            if total < phase:
                low = middle
            else:
                high = middle
    return middle
