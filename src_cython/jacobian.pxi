# The residuals of shots and their derivatives, one datum to a lane. mslinv/_kinds/weights/shooting.py says what for.
#
# Each residual t of the shot solution y_k is a functional with an adjoint solution z, which is shot from the right:
#     δt = ∫ z† δQ y_k + [z, δy_k](a),    where [z, y] = z† y' − z'† y.
# The m rows of the boundary condition have solutions z at λ_k that start from the condition's frame. The overlap
# ⟨y_j, y_k⟩ / 2, for j in the group of k, has z'' = (Q − λ_k) z + y_j and z(b) = z'(b) = 0.

cdef struct Datum:
    index group  # its first member; the groups follow one another
    int size
    index row    # the first of its residuals

cdef struct Ending:
    const double* frames  # (1 + count, m, 2m): m states (y; y'), then their derivatives by each constant
    index count
    index column          # of the first constant

cdef struct Shots:
    const double* lam
    const double* vectors  # (count, m)
    const double* states   # (count, nodes, 2m)
    const Datum* data
    index count
    Ending left
    Ending right
    const double* weights  # of the quadrature, at each node
    const double* basis    # (functions, nodes): weight · basis function
    index functions
    index entries
    index columns          # of a row of the result
    int part               # 0 for moments of the solutions, m for those of their fluxes


cdef void load_partners(Shots* shots, index first, int s, index node, index nodes, int n, lane* out) noexcept nogil:
    """The states at one node of s members of each lane's group, then of the lane's own datum.

    A group that is smaller repeats its last member.
    """
    cdef int j, g
    cdef index k, partner
    for j in range(LANES):
        k = min(first + j, shots.count - 1)
        for g in range(s + 1):
            partner = k if g == s else shots.data[k].group + min(g, shots.data[k].size - 1)
            load_lane(out + g * n, j, shots.states + (partner * nodes + node) * n * width(out), n)


cdef void sweep_adjoints(
    Mesh* mesh, Shots* shots, index first, int s, lane* history, lane* own, lane* overlaps, lane* z, lane* work
) noexcept nogil:
    """Shoot the m + s adjoints. Leave their values at each node in `history`, and those of y_k in `own`; their states
    at the left end in `z`; and in `overlaps`, ⟨z, y_j⟩ for each of them and then ⟨y_j, y_k⟩."""
    cdef int c, g, e, j, m = mesh.m, n = 2 * m, columns = m + s
    cdef index i, k, nodes = mesh.steps + 1
    cdef lane* step = work
    cdef lane* derivative = step + n * n
    cdef lane* spare = derivative + n * n
    cdef lane* here = spare + columns * n
    cdef lane* ahead = here + (s + 1) * n
    cdef lane* moved = ahead + (s + 1) * n
    cdef Real* gaps = <Real*>(moved + s * n)
    cdef Real lam, limit, reciprocal, weight
    cdef bint apart = False
    gather(&lam, shots.lam, first, shots.count, 1)
    # Below this gap, a phase difference of 1e-6 over (0, π), a derivative is more exact than a difference quotient.
    limit = root(magnitude(lam - mesh.info[<int>REFERENCE]) + M_PI ** -2) * (2e-6 / M_PI)
    for g in range(s):
        for j in range(LANES):
            k = min(first + j, shots.count - 1)
            put(gaps + g, j, shots.lam[k] - shots.lam[shots.data[k].group + min(g, shots.data[k].size - 1)])
        apart = apart or largest(magnitude(gaps[g]) - limit) >= 0
    clear(z, columns * n)
    clear(overlaps, (columns + 1) * s)
    for e in range(m * n):
        z[e] = broadcast(z, shots.right.frames, e)
    for i in range(nodes - 1, -1, -1):
        load_partners(shots, first, s, i, nodes, n, here)
        if i < mesh.steps:
            # The source y_j adds (P(λ_k) − P(λ_j)) y_j / (λ_k − λ_j) over a step.
            step_matrix(mesh, i, lam, False, step, derivative)
            multiply(m, derivative, here, s, spare, False)
            if apart:
                multiply(m, step, here, s, moved, False)
                for g in range(s):
                    reciprocal = inverse(larger(magnitude(gaps[g]), limit))
                    reciprocal = if_less(gaps[g], splat(0), -reciprocal, reciprocal)
                    for e in range(g * n, g * n + n):
                        spare[e] = if_less(magnitude(gaps[g]), limit, spare[e], (moved[e] - ahead[e]) * reciprocal)
            for e in range(s * n):
                z[m * n + e] = z[m * n + e] + spare[e]
            invert_step(m, step, derivative)
            multiply(m, derivative, z, columns, spare, False)
            memcpy(z, spare, columns * n * sizeof(lane))
        weight = splat(shots.weights[i])
        for c in range(columns):
            for e in range(m):
                history[(c * nodes + i) * m + e] = adjoint(z[c * n + shots.part + e])
            for g in range(s):
                overlaps[c * s + g] = madd(overlaps[c * s + g], inner(z + c * n, here + g * n, m), weight)
        for g in range(s):
            overlaps[columns * s + g] = madd(overlaps[columns * s + g], inner(here + g * n, here + s * n, m), weight)
        for e in range(m):
            own[i * m + e] = here[s * n + shots.part + e]
        here, ahead = ahead, here


cdef inline lane bracket(int m, lane* z, lane* y) noexcept nogil:
    return inner(z, y + m, m) - inner(z + m, y, m)


cdef inline lane* spread_state(int m, const double* frames, index number, lane* out) noexcept nogil:
    """One state of an end's frames, in every lane."""
    cdef int e
    for e in range(2 * m):
        out[e] = broadcast(out, frames, number * 2 * m + e)
    return out


cdef void entry_products(int m, lane* z, lane* y, lane* out) noexcept nogil:
    """z† E y, where z is already conjugated, for E = e_pp, then (e_pq + e_qp)/√2, then i (e_pq − e_qp)/√2."""
    cdef int p, q, e = m
    cdef lane scaled, other
    for p in range(m):
        out[p] = z[p] * y[p]
        scaled, other = z[p] * sqrt(0.5), y[p] * sqrt(0.5)
        for q in range(p + 1, m):
            out[e] = madd(scaled * y[q], z[q], other)
            if lane is Complex:
                out[e + m * (m - 1) // 2] = (scaled * y[q] - z[q] * other) * join(splat(0), splat(1))
            e += 1


cdef void list_residuals(Mesh* mesh, Shots* shots, int most, double* out, lane* work) noexcept nogil:
    cdef int c, g, j, s, part, m = mesh.m, n = 2 * m, parts = width(work)
    cdef index batch, first, i, k, nodes = mesh.steps + 1, run = shots.entries * parts * LANES
    cdef lane* history = work
    cdef lane* own = history + (m + most) * m * nodes
    cdef lane* overlaps = own + m * nodes
    cdef lane* z = overlaps + (m + most + 1) * most
    cdef lane* last = z + (m + most) * n
    cdef lane* changes = last + n  # of the state at the left end, by each of its constants
    cdef lane* row = changes + shots.left.count * n
    cdef lane* constants = row + 1 + n
    cdef lane* moments = row + shots.columns - shots.functions * shots.entries
    cdef lane* rest = row + shots.columns
    cdef double* target
    for batch in range(batches(shots.count)):
        first, s = batch * LANES, 1
        for k in range(first, min(first + LANES, shots.count)):
            s = max(s, shots.data[k].size)
        sweep_adjoints(mesh, shots, first, s, history, own, overlaps, z, rest)
        load_partners(shots, first, 0, mesh.steps, nodes, n, last)
        gather(row, shots.vectors, first, shots.count, m)
        clear(changes, shots.left.count * n)
        for i in range(shots.left.count * m):
            subtract(changes + i // m * n, spread_state(m, shots.left.frames, m + i, rest), -row[i % m], n)
        for c in range(m + s):
            clear(row, shots.columns)
            if c < m:
                row[0] = bracket(m, spread_state(m, shots.right.frames, c, rest), last)
                for i in range(shots.right.count):
                    spread_state(m, shots.right.frames, (1 + i) * m + c, rest)
                    constants[shots.right.column + i] = bracket(m, rest, last)
            else:
                row[0] = overlaps[(m + s) * s + c - m] * 0.5
            for i in range(m):
                row[1 + i] = bracket(m, z + c * n, spread_state(m, shots.left.frames, i, rest))
            for g in range(s):
                row[1 + m + g] = overlaps[c * s + g]
            for i in range(shots.left.count):
                constants[shots.left.column + i] = bracket(m, z + c * n, changes + i * n)
            for i in range(nodes):
                entry_products(m, history + (c * nodes + i) * m, own + i * m, rest + i * shots.entries)
            add_product(shots.functions, nodes, run, shots.basis, nodes, <double*>rest, run, <double*>moments, run)
            for j in range(min(<index>LANES, shots.count - first)):
                for part in range(parts if c < m + shots.data[first + j].size else 0):
                    target = out + ((shots.data[first + j].row + c) * parts + part) * shots.columns
                    for i in range(shots.columns):
                        target[i] = (<double*>row)[(i * parts + part) * LANES + j]


cdef Ending open_ending(const double[:, :, ::1] frames, index column, index constants, int m, int parts) except *:
    require(frames.shape[0] > 0 and frames.shape[1] == m and frames.shape[2] == 2 * m * parts)
    require(0 <= column <= constants - (frames.shape[0] - 1))
    return Ending(&frames[0, 0, 0], frames.shape[0] - 1, column)


def shot_residuals(
    const double[:, ::1] info, const double[:, :, :, ::1] matrices, bint is_complex, const double[::1] lam,
    const double[:, ::1] vectors, const index[::1] sizes, const double[:, :, ::1] states, const double[:, :, ::1] left,
    index left_column, const double[:, :, ::1] right, index right_column, const double[::1] weights,
    const double[:, ::1] basis, bint fluxes, double[:, :, ::1] out,
):
    """The m + s residuals t of each datum, in groups of the `sizes` s: out[residual, real or imaginary part] holds

        t;  ∂t/∂v, m columns;  ⟨z, y_j⟩ for each j of the group, in m columns;  ∂t/∂(constants);  ∫ basis_d z† E_e y_k.

    The last stands at d · entries + e, for the E_e of `entry_products`; with `fluxes` it is of z' and y_k'. The shot
    from the vector v starts at Σ_i v_i left[0, i], and has the `states` at the nodes.
    """
    cdef Mesh mesh = open_mesh(info, matrices, is_complex)
    cdef int m = mesh.m, parts = 1 + is_complex, most = 0
    cdef index count = lam.shape[0], nodes = mesh.steps + 1, entries = m * m if is_complex else m * (m + 1) // 2
    cdef index g, i, k = 0, row = 0, constants = out.shape[2] - 1 - 2 * m - basis.shape[0] * entries
    require(states.shape[0] == vectors.shape[0] == count > 0)
    require(states.shape[2] == 2 * vectors.shape[1] == 2 * m * parts)
    require(states.shape[1] == weights.shape[0] == basis.shape[1] == nodes and basis.shape[0] > 0)
    cdef Scratch memory = Scratch(3 * count, False)
    cdef Datum* data = <Datum*>memory.data
    for g in range(sizes.shape[0]):
        require(0 < sizes[g] <= min(m, count - k))
        most = max(most, sizes[g])
        for i in range(sizes[g]):
            data[k] = Datum(k - i, sizes[g], row)
            k, row = k + 1, row + m + sizes[g]
    require(k == count and out.shape[0] == row and out.shape[1] == parts)
    cdef Shots shots = Shots(
        &lam[0], &vectors[0, 0], &states[0, 0, 0], data, count, open_ending(left, left_column, constants, m, parts),
        open_ending(right, right_column, constants, m, parts), &weights[0], &basis[0, 0], basis.shape[0], entries,
        out.shape[2], m * fluxes,
    )
    cdef Scratch work = Scratch(
        ((m + most + 1) * m + entries) * nodes + out.shape[2] + 2 * m * shots.left.count + 16 * (m + most + 1) ** 2,
        is_complex,
    )
    with nogil:
        if is_complex:
            list_residuals(&mesh, &shots, most, &out[0, 0, 0], <Complex*>work.data)
        else:
            list_residuals(&mesh, &shots, most, &out[0, 0, 0], <Real*>work.data)
