# The main equation at the points of a short panel (a leaf), one point to a lane.
#
# On a leaf, Ũ(s) A⁻¹ Ũ†(t), with A taken at the leaf's start, is a matrix C of coefficients in q orthonormal
# polynomials, channel after channel. For a point x let R restrict those polynomials to the part of the leaf before x,
# and ℓ and ℓ' be their values and derivatives at x. With the rows G = (R; ℓ; ℓ'), eliminate the R rows from
# G C G† + diag(I, 0, 0): what is left holds ε₀ = Ũ A(x)⁻¹ Ũ† and X = Ũ' A(x)⁻¹ Ũ†.


cdef void congruence(
    int m, int q, int rows, const double* C, Real* G, lane* half, lane* M
) noexcept nogil:
    """M = G C G†, whole blocks on and below the diagonal in the channels; row a of channel i goes to a · m + i."""
    cdef int i, j, a, b, k, n = rows * m, size = q * m, begin
    cdef lane s0, s1, s2, s3, s4, s5
    cdef Real g
    cdef const double* source
    for i in range(m):
        for j in range(i + 1):
            for a in range(rows):
                begin = a if a < rows - 2 else 0  # R is upper triangular
                for b in range(0, q, 6):
                    s0 = s1 = s2 = s3 = s4 = s5 = zero(M)
                    for k in range(begin, q):
                        g, source = G[a * q + k], C + ((i * q + k) * size + j * q + b) * width(M)
                        s0, s1 = madd(s0, broadcast(M, source, 0), g), madd(s1, broadcast(M, source, 1), g)
                        s2, s3 = madd(s2, broadcast(M, source, 2), g), madd(s3, broadcast(M, source, 3), g)
                        s4, s5 = madd(s4, broadcast(M, source, 4), g), madd(s5, broadcast(M, source, 5), g)
                    k = a * q + b
                    half[k], half[k + 1], half[k + 2], half[k + 3], half[k + 4], half[k + 5] = s0, s1, s2, s3, s4, s5
            for b in range(rows):
                begin = b if b < rows - 2 else 0
                for a in range(b - b % 4 if i == j else 0, rows, 4):
                    s0 = s1 = s2 = s3 = zero(M)
                    for k in range(begin, q):
                        g = G[b * q + k]
                        s0, s1 = madd(s0, half[a * q + k], g), madd(s1, half[(a + 1) * q + k], g)
                        s2, s3 = madd(s2, half[(a + 2) * q + k], g), madd(s3, half[(a + 3) * q + k], g)
                    store_lower(M, n, a * m + i, b * m + j, s0)
                    store_lower(M, n, (a + 1) * m + i, b * m + j, s1)
                    store_lower(M, n, (a + 2) * m + i, b * m + j, s2)
                    store_lower(M, n, (a + 3) * m + i, b * m + j, s3)


cdef inline void store_lower(lane* M, int n, int row, int column, lane value) noexcept nogil:
    if row >= column:
        M[row * n + column] = value
    else:
        M[column * n + row] = adjoint(value)


cdef Real eliminate(int n, int count, lane* M, lane* conjugate) noexcept nogil:
    """Cholesky steps on the first `count` rows of M + diag(I, 0), lower triangle. Returns the least pivot."""
    cdef int i, j, k, depth
    cdef lane s0, s1, s2, s3
    cdef Real pivot, least = splat(1)
    for j in range(n):
        depth = min(j, count)
        for k in range(depth):
            conjugate[k] = -adjoint(M[j * n + k])
        i = j
        while i + 4 <= n:
            s0, s1, s2, s3 = M[i * n + j], M[(i + 1) * n + j], M[(i + 2) * n + j], M[(i + 3) * n + j]
            for k in range(depth):
                s0, s1 = madd(s0, M[i * n + k], conjugate[k]), madd(s1, M[(i + 1) * n + k], conjugate[k])
                s2, s3 = madd(s2, M[(i + 2) * n + k], conjugate[k]), madd(s3, M[(i + 3) * n + k], conjugate[k])
            M[i * n + j], M[(i + 1) * n + j], M[(i + 2) * n + j], M[(i + 3) * n + j] = s0, s1, s2, s3
            i += 4
        for i in range(i, n):
            s0 = M[i * n + j]
            for k in range(depth):
                s0 = madd(s0, M[i * n + k], conjugate[k])
            M[i * n + j] = s0
        if j < count:
            pivot = real(M[j * n + j]) + 1.0
            least = if_less(least, pivot, least, pivot)
            pivot = inverse(root(pivot))
            for i in range(j + 1, n):
                M[i * n + j] = M[i * n + j] * pivot
    return least


cdef bint solve_leaves(
    int m, int q, int rows, index leaves, const double* C, const double* tables, index points, double* out, lane* work
) noexcept nogil:
    cdef int i, j, n = rows * m, top = n - 2 * m
    cdef index leaf, batch, first
    cdef Real* G = <Real*>work
    cdef lane* half = work + rows * q
    cdef lane* M = half + rows * q
    cdef lane* spare = M + n * n
    cdef Real least
    for batch in range(batches(points)):
        first = batch * LANES
        gather(G, tables, first, points, rows * q)
        for leaf in range(leaves):
            congruence(m, q, rows, C + leaf * q * q * m * m * width(work), G, half, M)
            least = eliminate(n, top, M, spare)
            for j in range(LANES):
                if not get(least, j) > 0:
                    return False
            for i in range(m):
                for j in range(m):
                    spare[i * m + j] = M[(top + i) * n + top + j] if j <= i else adjoint(M[(top + j) * n + top + i])
                    spare[(m + i) * m + j] = M[(top + m + i) * n + top + j]
            scatter(spare, out + leaf * points * 2 * m * m * width(work), first, points, 2 * m * m, 2 * m * m)
    return True


def leaf_values(const double[:, :, ::1] C, bint is_complex, const double[:, :, ::1] tables, double[:, :, :, ::1] out):
    """out[leaf, point] = (ε₀; X), shape (2m, m), from the rows G = tables[point]. False unless I + R C R† > 0."""
    cdef int rows = tables.shape[1], q = tables.shape[2], m = out.shape[2] // 2
    cdef bint positive
    require(rows % 4 == 0 and q % 6 == 0 and 2 < rows <= q + 2 and m > 0 and out.shape[2] == 2 * m)
    require(C.shape[1] == q * m and C.shape[2] == q * m * (1 + is_complex) and out.shape[3] == m * (1 + is_complex))
    require(out.shape[0] == C.shape[0] > 0 and out.shape[1] == tables.shape[0] > 0)
    cdef Scratch work = Scratch(2 * rows * q + (rows * m + 1) ** 2 + 2 * m * m, is_complex)
    with nogil:
        if is_complex:
            positive = solve_leaves(m, q, rows, C.shape[0], &C[0, 0, 0], &tables[0, 0, 0], tables.shape[0],
                                    &out[0, 0, 0, 0], <Complex*>work.data)
        else:
            positive = solve_leaves(m, q, rows, C.shape[0], &C[0, 0, 0], &tables[0, 0, 0], tables.shape[0],
                                    &out[0, 0, 0, 0], <Real*>work.data)
    return positive
