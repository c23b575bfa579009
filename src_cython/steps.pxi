# The modified Magnus (constant perturbation) step. On a step of width h with scalar reference q₀ and Z = (q₀ − λ) h²,
# the 2m × 2m matrix that advances (Y; p Y') is Σ_k C_k η_k(Z), plus GAIN · Z η₀ on the diagonal of its lower left
# block. The C_k do not depend on λ. With p and w, h and q₀ are those of the transformed equation; see liouville.pxi.
#
# A negative GAIN marks a step whose matrix is instead a polynomial, Σ_n C_(TERMS − 1 − n) (GAIN · λ)^n / n!. Such steps
# are made in mslinv/_forward/series.py.

cdef enum:
    POWERS = 2 * MAX_TERMS  # the highest power of the step's coordinate s in a solution

# Columns of the `info` array of a mesh. IMPEDANCE is μ² = √(p w) and FLARE is μ_t/μ, each at the start of the step and,
# in the next column, at its end.
cdef enum:
    WIDTH, REFERENCE, SPREAD, TERMS, DEFECT, GAIN, IMPEDANCE, END_IMPEDANCE, FLARE, END_FLARE, INFO

max_terms = MAX_TERMS
info_columns = INFO
info_fields = {
    "width": WIDTH, "reference": REFERENCE, "spread": SPREAD, "terms": TERMS, "defect": DEFECT, "gain": GAIN,
    "impedance": IMPEDANCE, "flare": FLARE,
}

cdef struct Mesh:
    index steps
    int m
    const double* info
    const double* matrices  # (steps, MAX_TERMS, 2m, 2m)
    double root_m


cdef Mesh open_mesh(const double[:, ::1] info, const double[:, :, :, ::1] matrices, bint is_complex) except *:
    require(info.shape[0] == matrices.shape[0] > 0 and info.shape[1] == INFO and matrices.shape[1] == MAX_TERMS)
    require(matrices.shape[3] == matrices.shape[2] * (1 + is_complex))
    cdef int m = matrices.shape[2] // 2
    return Mesh(info.shape[0], m, &info[0, 0], &matrices[0, 0, 0, 0], sqrt(m))


cdef void combine(index size, int terms, const double* matrices, wave* weights, lane* out, lane* slope) noexcept nogil:
    """out = Σ_t matrices[t] · weights[t], and unless it is NULL, slope = Σ_t matrices[t] · weights[t + 1].

    `size`, the number of entries of a matrix, is a multiple of four.
    """
    cdef index e
    cdef int t
    cdef lane a, b, c, d, sa, sb, sc, sd, x
    cdef const double* source
    if lane is Complex and wave is Real:
        combine(2 * size, terms, matrices, weights, <Real*>out, <Real*>slope)
    elif lane is Complex or wave is Real:
        for e in range(0, size, 4):
            a = b = c = d = sa = sb = sc = sd = zero(out)
            source = matrices + e * width(out)
            if slope == NULL:
                for t in range(terms):
                    a = madd(a, broadcast(out, source, 0), weights[t])
                    b = madd(b, broadcast(out, source, 1), weights[t])
                    c = madd(c, broadcast(out, source, 2), weights[t])
                    d = madd(d, broadcast(out, source, 3), weights[t])
                    source += size * width(out)
            else:
                for t in range(terms):
                    x = broadcast(out, source, 0)
                    a, sa = madd(a, x, weights[t]), madd(sa, x, weights[t + 1])
                    x = broadcast(out, source, 1)
                    b, sb = madd(b, x, weights[t]), madd(sb, x, weights[t + 1])
                    x = broadcast(out, source, 2)
                    c, sc = madd(c, x, weights[t]), madd(sc, x, weights[t + 1])
                    x = broadcast(out, source, 3)
                    d, sd = madd(d, x, weights[t]), madd(sd, x, weights[t + 1])
                    source += size * width(out)
                slope[e], slope[e + 1], slope[e + 2], slope[e + 3] = sa, sb, sc, sd
            out[e], out[e + 1], out[e + 2], out[e + 3] = a, b, c, d


cdef void polynomial_step(Mesh* mesh, index i, wave lam, lane* step, lane* slope) noexcept nogil:
    """`step_matrix` for a step that is a polynomial in λ. The derivative of each weight is the next one."""
    cdef const double* info = mesh.info + i * INFO
    cdef int t, size = 4 * mesh.m * mesh.m, terms = <int>info[<int>TERMS]
    cdef wave[MAX_TERMS + 1] powers
    if lane is Complex or wave is Real:
        powers[terms], powers[terms - 1] = lift(&powers[0], splat(0)), lift(&powers[0], splat(1))
        for t in range(terms - 2, -1, -1):
            powers[t] = powers[t + 1] * lam * (info[<int>GAIN] / (terms - 1 - t))
        combine(size, terms, mesh.matrices + i * MAX_TERMS * size * width(step), &powers[0], step, slope)
        if slope != NULL:
            scale(slope, splat(info[<int>GAIN]), size)


cdef void step_matrix(Mesh* mesh, index i, wave lam, bint damped, lane* step, lane* slope) noexcept nogil:
    """The matrix of step i and, unless `slope` is NULL, its derivative in λ, from dη_k/dZ = η_(k+1) / 2."""
    cdef const double* info = mesh.info + i * INFO
    cdef int j, m = mesh.m, n = 2 * m, terms = <int>info[<int>TERMS]
    cdef double h = info[<int>WIDTH]
    cdef wave[MAX_TERMS + 1] eta
    cdef wave Z = (-lam + info[<int>REFERENCE]) * (h * h)
    if info[<int>GAIN] < 0:
        polynomial_step(mesh, i, lam, step, slope)
    elif lane is Complex or wave is Real:
        eta_functions(Z, terms + (slope != NULL), damped, &eta[0])
        combine(n * n, terms, mesh.matrices + i * MAX_TERMS * n * n * width(step), &eta[0], step, slope)
        for j in range(m):
            step[(m + j) * n + j] = step[(m + j) * n + j] + Z * eta[1] * info[<int>GAIN]
        if slope != NULL:
            for j in range(m):
                slope[(m + j) * n + j] = slope[(m + j) * n + j] + (eta[0] + eta[1]) * info[<int>GAIN]
            scale(slope, splat(-0.5 * h * h), n * n)
