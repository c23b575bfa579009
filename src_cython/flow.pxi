# The main equation as a differential equation, for real problems.
#
# U = Ũ A⁻¹ solves −U'' + Q U = U Λ with Q = Q̃ − 2 (U Ũ†)', which is an initial value problem in x. It is solved by
# Taylor series. On a step, a solution is P(s, z) (y; y'/ρ), where P = Σ_d P_d(s) z^d, z = (q₀ − λ)/ρ², and P_d starts
# at the power s^(2d). So the nodes enter ε₀ = U Ũ† only through their moments:
#     M_k = Σ_j z_j^k (y_j; y_j'/ρ) (ỹ_j; ỹ_j'/ρ)†,    ε₀(s) = Σ_d P_d(s) W_d(s),    W_d = Σ_e M_(d+e) P̃_e(s)†.
# The series of P and ε₀ then grow together, a power at a time. A row of P holds the columns (d, c), for c < 2m.

cdef enum:
    ORDER = 30                   # the highest power of s
    DEGREES = ORDER // 2 + 1     # powers of z in the moments; a multiple of every lane count
    END_DEGREES = 13             # powers of z in a step matrix: (ρh)^26 / 26! is 6e-17
    TILE_COLUMNS = 3 * LANES

flow_terms = ORDER + 1
flow_degrees = DEGREES
cdef double LONGEST_PHASE = 2.5  # ρh; ε₀ has twice that, and 5^30 / 30! is 4e-12
cdef double SAFETY = 0.98        # a step that is too long is cut to this share of what its last terms allow
# The next step is tried this many times as long. Cutting one wastes nothing, since its series holds for any part of it.
cdef double AFTER_CUT = 1.1, AFTER_WHOLE = 1.3

cdef struct Flow:
    index m
    index nodes      # padded to whole vectors
    index block      # nodes that are worked on at a time
    index row        # the length of a row of P, which has 2m zeros to its left
    index span       # the length of a row whose columns are (power of s, channel)
    double rho
    double* P
    double* model    # P̃
    double* V        # h² (Q − q₀): row i holds the columns (ORDER − power, channel)
    double* turned   # P̃ transposed
    double* W        # transposed too
    double* E        # ε₀
    double* M        # row c holds the columns (k, c')
    double* small    # 4m² × DEGREES
    double* large    # 4m² × block, then 2m × block


cdef inline void erase(double* values, index count) noexcept nogil:
    memset(values, 0, count * sizeof(double))


cdef inline double* carve(double* memory, index* used, index count) noexcept nogil:
    used[0] += count
    return memory + used[0] - count if memory != NULL else memory


cdef index lay_out(Flow* flow, double* memory) noexcept nogil:
    """Share out the memory, unless it is NULL, and return how many doubles are needed."""
    cdef index m = flow.m, w = 2 * m, used = LANES * batches(w)
    flow.block = TILE_COLUMNS * (1 + 2048 // (w * w * TILE_COLUMNS))
    flow.row, flow.span = LANES * (batches(w * (DEGREES + 1)) + 1), LANES * (batches((ORDER + 2) * m) + 2)
    flow.P = carve(memory, &used, (ORDER + 1) * m * flow.row)
    flow.model = carve(memory, &used, (ORDER + 1) * m * flow.row)
    flow.V, flow.E = carve(memory, &used, m * flow.span), carve(memory, &used, m * flow.span)
    flow.turned, flow.W = carve(memory, &used, DEGREES * w * flow.span), carve(memory, &used, DEGREES * w * flow.span)
    flow.M, flow.small = carve(memory, &used, w * w * DEGREES), carve(memory, &used, w * w * DEGREES)
    flow.large = carve(memory, &used, (w + 1) * w * flow.block)
    return used


cdef void take_moments(Flow* flow, const double* y, const double* model, const double* powers) noexcept nogil:
    """`powers` is (nodes, DEGREES); the states y and `model` are (2m, nodes)."""
    cdef index c, e, j, k, first = 0, count, w = 2 * flow.m, nodes = flow.nodes
    cdef double* target
    erase(flow.small, w * w * DEGREES)
    while first < nodes:
        count = min(flow.block, nodes - first)
        for c in range(w):
            for e in range(w):
                target = flow.large + (c * w + e) * flow.block
                for j in range(count // LANES):
                    k = first + j * LANES
                    store(target + j * LANES, load(y + c * nodes + k) * load(model + e * nodes + k))
        add_product(w * w, count, DEGREES, flow.large, flow.block, powers + first * DEGREES, DEGREES,
                    flow.small, DEGREES)
        first += count
    for c in range(w):
        for e in range(w):
            for k in range(DEGREES):
                flow.M[(c * DEGREES + k) * w + e] = flow.small[(c * w + e) * DEGREES + k]


cdef void model_series(
    Flow* flow, const double* series, index terms, double t, double dt, double h, double q0
) noexcept nogil:
    """V = h² (Q̃ − q₀) in powers of s, from Legendre terms in t + s dt."""
    cdef index n, k, i, j, m = flow.m
    cdef double[3][LOCAL + 2] polynomials
    cdef double* previous = polynomials[0]
    cdef double* current = polynomials[1]
    cdef double* following = polynomials[2]
    erase(&polynomials[0][0], 3 * (LOCAL + 2))
    erase(flow.V, m * flow.span)
    current[1] = h * h  # the power k lies at k + 1
    for n in range(terms):
        for k in range(n + 1):
            for i in range(m):
                for j in range(m):
                    flow.V[i * flow.span + (ORDER - k) * m + j] += current[k + 1] * (
                        series[(n * m + i) * m + j] - (q0 if n == 0 and i == j else 0)
                    )
        for k in range(1, n + 3):
            following[k] = ((2 * n + 1) * (t * current[k] + dt * current[k - 1]) - n * previous[k]) / (n + 1)
        previous, current, following = current, following, previous


cdef void first_powers(Flow* flow, double* P, double phase) noexcept nogil:
    cdef index i
    for i in range(flow.m):
        P[i * flow.row + i] = 1
        P[(flow.m + i) * flow.row + flow.m + i] = phase


cdef void next_power(Flow* flow, double* P, index n, index terms, double phase) noexcept nogil:
    """(n + 1)(n + 2) P_(n+2) = Σ_k V_k P_(n−k) + (ρh)² z P_n, with `terms` terms of V."""
    cdef index i, j, first = 0, lowest, m = flow.m, w = 2 * m, row = flow.row, columns = w * (n // 2 + 1)
    cdef double* new = P + (n + 2) * m * row
    cdef double factor = 1.0 / ((n + 1) * (n + 2))
    for i in range(m):
        for j in range(batches(columns + w)):
            store(new + i * row + j * LANES, load(P + (n * m + i) * row + j * LANES - w) * (phase * phase))
    while first < columns:
        lowest = max(2 * (first // w), n + 1 - terms)
        add_product(m, (n + 1 - lowest) * m, min(<index>TILE_COLUMNS, columns - first),
                    flow.V + (ORDER - n + lowest) * m, flow.span, P + lowest * m * row + first, row, new + first, row)
        first += TILE_COLUMNS
    for i in range(m):
        for j in range(batches(columns + w)):
            store(new + i * row + j * LANES, load(new + i * row + j * LANES) * factor)


cdef void solve_model(Flow* flow, index terms, double h) noexcept nogil:
    """The series of P̃, from the model's potential in V."""
    cdef index n, c, m = flow.m
    first_powers(flow, flow.model, flow.rho * h)
    for n in range(ORDER - 1):
        next_power(flow, flow.model, n, terms, flow.rho * h)
    for n in range((ORDER + 1) * m):
        for c in range(2 * m * (n // (2 * m) + 1)):
            flow.turned[c * flow.span + n] = flow.model[n * flow.row + c]


cdef void weigh_model(Flow* flow) noexcept nogil:
    """W_d = Σ_e M_(d+e) P̃_e†, up to the power ORDER − 2d."""
    cdef index c, d, first, columns, last, m = flow.m, w = 2 * m, span = flow.span
    for d in range(DEGREES):
        columns, first = (ORDER + 1 - 2 * d) * m, 0
        for c in range(w):
            erase(flow.W + (d * w + c) * span, columns + LANES)
        while first < columns:
            last = min(first + TILE_COLUMNS, columns)
            add_product(w, w * ((last - 1) // w + 1), last - first, flow.M + d * w, DEGREES * w,
                        flow.turned + first, span, flow.W + d * w * span + first, span)
            first = last


cdef void solve_step(Flow* flow, double h) noexcept nogil:
    """The series of P and ε₀. V holds the model's potential at first, and the true one at the end."""
    cdef index n, i, j, m = flow.m, span = flow.span
    cdef double phase = flow.rho * h
    cdef double* E
    weigh_model(flow)
    first_powers(flow, flow.P, phase)
    erase(flow.E, m * span)
    for n in range(ORDER + 1):
        if n > 1:
            next_power(flow, flow.P, n - 2, ORDER, phase)
        E = flow.E + n * m
        add_product(m, 2 * m * (n // 2 + 1), (ORDER + 1 - n) * m, flow.P + n * m * flow.row, flow.row,
                    flow.W, span, E, span)
        for i in range(m if n else 0):
            for j in range(m):
                flow.V[i * span + (ORDER + 1 - n) * m + j] -= n * h * (E[i * span + j] + E[j * span + i])


cdef double last_terms(const double* rows, index stride, index count, index columns) noexcept nogil:
    cdef index i, j
    cdef double total = 0
    for i in range(count):
        for j in range(columns):
            total += rows[i * stride + j] ** 2
    return sqrt(total)


cdef void move_states(
    Flow* flow, const double* P, double share, double h, const double* powers, double* y
) noexcept nogil:
    """Carry the states to s = share; `powers` is (DEGREES, nodes)."""
    cdef index n, i, c, d, j, first = 0, count, m = flow.m, w = 2 * m, block = flow.block, row = flow.row
    cdef double[2 * (ORDER + 1)] factors
    cdef double* ends = flow.W  # done with by now
    cdef double* moved = flow.large + w * w * block
    cdef Real total
    factors[0], factors[ORDER + 1] = 1, 0
    for n in range(1, ORDER + 1):
        factors[n], factors[ORDER + 1 + n] = factors[n - 1] * share, n * factors[n - 1] / (flow.rho * h)
    erase(ends, w * row)
    for i in range(m):
        add_product(2, ORDER + 1, w * END_DEGREES, factors, ORDER + 1, P + i * row, m * row, ends + i * row, m * row)
    for i in range(w):
        for c in range(w):
            for d in range(END_DEGREES):
                flow.small[(i * w + c) * DEGREES + d] = ends[i * row + d * w + c]
    while first < flow.nodes:
        count = min(block, flow.nodes - first)
        erase(flow.large, w * w * block)
        add_product(w * w, END_DEGREES, count, flow.small, DEGREES, powers + first, flow.nodes, flow.large, block)
        for i in range(w):
            for j in range(count // LANES):
                total = splat(0)
                for c in range(w):
                    total = madd(total, load(flow.large + (i * w + c) * block + j * LANES),
                                 load(y + c * flow.nodes + first + j * LANES))
                store(moved + i * block + j * LANES, total)
        for i in range(w):
            memcpy(y + i * flow.nodes + first, moved + i * block, count * sizeof(double))
        first += count


cdef void weighted_products(
    Flow* flow, const double* a, const double* b, const double* weights, double* out
) noexcept nogil:
    """out += Σ_j weights_j a_j b_j†, for m rows of nodes in each of a and b."""
    cdef index i, c, j, m = flow.m, nodes = flow.nodes
    cdef Real total
    for i in range(m):
        for c in range(m):
            total = splat(0)
            for j in range(nodes // LANES):
                total = madd(total, load(weights + j * LANES) * load(a + i * nodes + j * LANES),
                             load(b + c * nodes + j * LANES))
            for j in range(LANES):
                out[i * m + c] += get(total, j)


cdef void probe(Flow* flow, const double* y, const double* weights, double* out) noexcept nogil:
    """With p = y'/ρ and three rows of weights: Σ w₀ p y†, then Σ (w₁ p p† + w₂ y y†), then the first moment M₀."""
    cdef index i, m = flow.m, w = 2 * m
    cdef const double* p = y + m * flow.nodes
    erase(out, 2 * m * m)
    weighted_products(flow, p, y, weights, out)
    weighted_products(flow, p, p, weights + flow.nodes, out + m * m)
    weighted_products(flow, y, y, weights + 2 * flow.nodes, out + m * m)
    for i in range(w):
        memcpy(out + 2 * m * m + i * w, flow.M + i * DEGREES * w, w * sizeof(double))


def follow_flow(
    const double[::1] edges, const double[:, :, :, ::1] series, double q0, double rho, double tol,
    const double[:, ::1] powers, const double[:, ::1] powers_by_node, const double[:, ::1] weights,
    double[:, :, ::1] states, double[::1] x, double[:, :, :, ::1] epsilon0, double[:, ::1] probes,
):
    """Take up to len(x) − 1 steps from x[0], and return how many. They end at the last edge, or where they are stuck.

    `series` is the model's potential between `edges`. states[0] and states[1] hold (y; y'/ρ) of U and of Ũ, one node to
    a column; powers[d] = z^d. Step i ends at x[i + 1]; epsilon0[i] is its Taylor series in s, whose last terms make an
    error in ε below `tol`. probes[i] is what `probe` finds at x[i].
    """
    cdef index m = series.shape[2], w = 2 * m, nodes = states.shape[2], terms = series.shape[1], steps = x.shape[0] - 1
    cdef index step = 0, piece = 0, n, i, j, pieces = series.shape[0]
    cdef double h = 0, limit = LONGEST_PHASE / rho, left, share, scale, length
    cdef index known_piece = -1
    cdef double known_width = 0
    cdef bint known
    require(m > 0 and series.shape[3] == m and 0 < terms <= LOCAL and pieces == edges.shape[0] - 1 > 0 and steps > 0)
    require(states.shape[0] == 2 and states.shape[1] == w and nodes > 0 and nodes % LANES == 0)
    require(powers.shape[0] == powers_by_node.shape[1] == DEGREES)
    require(powers.shape[1] == powers_by_node.shape[0] == weights.shape[1] == nodes and weights.shape[0] == 3)
    require(epsilon0.shape[0] == steps and epsilon0.shape[1] == ORDER + 1)
    require(epsilon0.shape[2] == epsilon0.shape[3] == m)
    require(probes.shape[0] == steps + 1 and probes.shape[1] == 6 * m * m)
    cdef Flow flow
    flow.m, flow.nodes, flow.rho = m, nodes, rho
    cdef index size = lay_out(&flow, NULL)
    cdef Scratch work = Scratch(batches(size), False)
    lay_out(&flow, <double*>work.data)
    with nogil:
        erase(<double*>work.data, size)
        while True:
            take_moments(&flow, &states[0, 0, 0], &states[1, 0, 0], &powers_by_node[0, 0])
            probe(&flow, &states[1, 0, 0], &weights[0, 0], &probes[step, 0])
            while piece < pieces and x[step] >= edges[piece + 1]:
                piece += 1
            if step == steps or piece == pieces:
                break
            left, length = edges[piece + 1] - x[step], edges[piece + 1] - edges[piece]
            h = left / ceil(left / limit * (1 - 1e-12))
            # A constant model has the same series on every step of one width, and a step that is too long is cut below.
            known = terms == 1 and piece == known_piece and h <= known_width < min(left, AFTER_WHOLE * h)
            h = known_width if known else h
            model_series(&flow, &series[piece, 0, 0, 0], terms, 2 * (x[step] - edges[piece]) / length - 1,
                         2 * h / length, h, q0)
            if not known:
                solve_model(&flow, terms, h)
                known_piece, known_width = piece, h
            solve_step(&flow, h)
            # ε is a derivative of ε₀, and a sum of terms of the size of ρ² that carry the error of P.
            scale = max(
                last_terms(flow.E + (ORDER - 1) * m, flow.span, m, w) * 2 * ORDER / (h * tol),
                last_terms(flow.P + (ORDER - 1) * m * flow.row, flow.row, w, w * DEGREES) * rho * rho / tol,
            )
            if not scale < 1e200:
                break
            share = 1 if scale <= 1 else SAFETY * scale ** (-1.0 / (ORDER - 2))
            limit = min(LONGEST_PHASE / rho, AFTER_CUT * share * h if share < 1 else AFTER_WHOLE * limit)
            x[step + 1] = edges[piece + 1] if share * h == left else x[step] + share * h
            if not x[step + 1] > x[step]:
                break
            share, scale = (x[step + 1] - x[step]) / h, 1
            for n in range(ORDER + 1):
                for i in range(m):
                    for j in range(m):
                        epsilon0[step, n, i, j] = 0.5 * scale * (
                            flow.E[i * flow.span + n * m + j] + flow.E[j * flow.span + n * m + i]
                        )
                scale *= share
            move_states(&flow, flow.P, share, h, &powers[0, 0], &states[0, 0, 0])
            move_states(&flow, flow.model, share, h, &powers[0, 0], &states[1, 0, 0])
            step += 1
    return step
