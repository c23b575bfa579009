# Taylor's method on the gaps between samples, for real scalar potentials, one to a lane.
#
# On a step of width h, with s in [0, 1], the equation is y_ss = (z + V(s)) y, where z = h² (q(0) − λ) and V is the
# polynomial h² (q − q(0)). The steps are so short that |z| ≤ 1, and that the sizes of V's coefficients sum to at most
# 1. The step matrix is then a short polynomial in z, and a solution has at most one zero on a step.

cdef enum:
    MOST_POWERS = 96  # of s
    Z_TERMS = 14      # the most powers of z
    POINTS = 8        # of the Gauss rule on a step

gauss_points = POINTS

cdef struct TaylorStep:
    index gap
    double start     # as a share of the gap
    double share
    double width

cdef struct TaylorMesh:
    index steps
    int powers
    int terms
    TaylorStep* step
    Real* potential  # (steps, SPLINE_TERMS): q(0), and then the coefficients of V
    Real* matrices   # (steps, terms, 4)

cdef double[MOST_POWERS] TWICE_INTEGRATED  # 1 / (n (n − 1)), which takes s^(n − 2) to s^n


cdef void tabulate_integrals() noexcept:
    cdef int n
    for n in range(2, MOST_POWERS):
        TWICE_INTEGRATED[n] = 1.0 / (n * (n - 1))


tabulate_integrals()


cdef inline Real next_term(Real* V, Real z, Real source, Real* a, int n) noexcept nogil:
    """The coefficient a[n] of a solution of y_ss = (z + V) y + f. `source` is the coefficient of s^(n − 2) in f."""
    cdef Real total = source + V[5] * a[n - 7] + V[4] * a[n - 6] + V[3] * a[n - 5] + V[2] * a[n - 4]
    return (total + V[1] * a[n - 3] + z * a[n - 2]) * TWICE_INTEGRATED[n]


cdef void cut_gaps(Table* table, Real* curves, double reach, TaylorMesh* mesh) noexcept nogil:
    """The steps and their potentials, if `reach` bounds |q − λ| and the summed sizes of a curve's terms in t."""
    cdef index gap, part, parts
    cdef int n, j
    cdef double width, power
    cdef TaylorStep step
    cdef Real* V
    mesh.steps = 0
    for gap in range(table.count - 1):
        width = table.x[gap + 1] - table.x[gap]
        parts = <index>ceil(width * sqrt(reach))
        for part in range(parts):
            step = TaylorStep(gap, part / <double>parts, 1.0 / parts, width / parts)
            mesh.step[mesh.steps], V = step, mesh.potential + mesh.steps * SPLINE_TERMS
            mesh.steps += 1
            memcpy(V, curves + gap * SPLINE_TERMS, SPLINE_TERMS * sizeof(Real))
            for j in range(SPLINE_TERMS - 1 if part else 0):  # Horner's shift of the origin
                for n in range(SPLINE_TERMS - 2, j - 1, -1):
                    V[n] = V[n] + V[n + 1] * step.start
            power = step.width * step.width
            for n in range(1, SPLINE_TERMS):
                power *= step.share
                V[n] = V[n] * power


cdef void choose_lengths(TaylorMesh* mesh, double reach, double unit) noexcept nogil:
    """So many powers of s and of z that what is left out of y_s acts like a potential below the rounding of `unit`.

    The series for the largest sizes of z and V on any step bounds those of all the steps, term by term.
    """
    cdef Real[SPLINE_TERMS] V
    cdef Real[MOST_POWERS + BAND] series
    cdef Real* a = &series[BAND]
    cdef double widest = 0, term
    cdef index i
    cdef int n
    clear(&V[0], SPLINE_TERMS)
    for i in range(mesh.steps):
        widest = max(widest, mesh.step[i].width)
        for n in range(1, SPLINE_TERMS):
            V[n] = larger(V[n], magnitude(mesh.potential[i * SPLINE_TERMS + n]))
    cdef double z = widest * widest * reach, allowed = 0.1 * EPSILON * widest * widest * unit
    clear(&series[0], BAND)
    a[0] = a[1] = splat(1)
    for n in range(2, MOST_POWERS):
        a[n] = next_term(&V[0], splat(z), splat(0), a, n)
    mesh.powers = MOST_POWERS
    while mesh.powers > 3 and largest(a[mesh.powers - 1]) * mesh.powers < allowed:
        mesh.powers -= 1
    # The power zⁿ adds about zⁿ / (2n − 1)! to y_s.
    mesh.terms, term = 2, z * z / 6
    while mesh.terms < Z_TERMS and term > allowed:
        term *= z * TWICE_INTEGRATED[2 * mesh.terms + 1]
        mesh.terms += 1


cdef void expand_gaps(TaylorMesh* mesh) noexcept nogil:
    """The step matrices. A solution is Σ_j zʲ u_j(s), where u_j'' = V u_j + u_(j−1), so that u_j starts with s^(2j)."""
    cdef Real[4][MOST_POWERS + BAND] series
    cdef Real* c  # of the solution that starts as 1, and `s` of the one that starts as s
    cdef Real* s
    cdef Real* c_before
    cdef Real* s_before
    cdef Real* V
    cdef Real* out = mesh.matrices
    cdef Real nought = splat(0), c_value, c_slope, s_value, s_slope
    cdef index i
    cdef int j, n
    for i in range(mesh.steps):
        c, s, c_before, s_before = &series[0][BAND], &series[1][BAND], &series[2][BAND], &series[3][BAND]
        V = mesh.potential + i * SPLINE_TERMS
        for n in range(-BAND, mesh.powers):
            c[n] = s[n] = c_before[n] = s_before[n] = nought
        c[0] = s[1] = splat(1)
        for j in range(mesh.terms):
            if j:
                c, s, c_before, s_before = c_before, s_before, c, s
                for n in range(2 * j - 4, 2 * j):
                    c[n] = s[n] = nought
            for n in range(max(2 * j, 2), mesh.powers):
                c[n], s[n] = next_term(V, nought, c_before[n - 2], c, n), next_term(V, nought, s_before[n - 2], s, n)
            c_value = c_slope = s_value = s_slope = nought
            for n in range(mesh.powers - 1, 2 * j - 1, -1):
                c_value, c_slope = c_value + c[n], c_slope + c[n] * <double>n
                s_value, s_slope = s_value + s[n], s_slope + s[n] * <double>n
            out[0], out[1] = c_value, s_value * mesh.step[i].width
            out[2], out[3] = c_slope * (1 / mesh.step[i].width), s_slope
            out += 4


cdef inline void taylor_step(TaylorMesh* mesh, index i, Real lam, Real* out) noexcept nogil:
    """The matrix of step i, and then its derivative in λ."""
    cdef double square = mesh.step[i].width * mesh.step[i].width
    cdef Real z = (mesh.potential[i * SPLINE_TERMS] - lam) * square
    cdef Real* C = mesh.matrices + ((i + 1) * mesh.terms - 1) * 4
    cdef Real a = C[0], b = C[1], c = C[2], d = C[3], da = splat(0), db = da, dc = da, dd = da
    for _ in range(mesh.terms - 1):
        C -= 4
        da, db, dc, dd = da * z + a, db * z + b, dc * z + c, dd * z + d
        a, b, c, d = a * z + C[0], b * z + C[1], c * z + C[2], d * z + C[3]
    out[0], out[1], out[2], out[3] = a, b, c, d
    out[4], out[5], out[6], out[7] = da * -square, db * -square, dc * -square, dd * -square


cdef inline void carry_with_rate(Real* step, Real* state, Real* rate) noexcept nogil:
    """Take (y, y') and its derivative in λ over a step."""
    cdef Real y = state[0], p = state[1], dy = rate[0], dp = rate[1]
    rate[0] = step[4] * y + step[5] * p + step[0] * dy + step[1] * dp
    rate[1] = step[6] * y + step[7] * p + step[2] * dy + step[3] * dp
    state[0], state[1] = step[0] * y + step[1] * p, step[2] * y + step[3] * p


cdef void step_moments(
    TaylorMesh* mesh, index i, Real lam, Real* state, Real* rate, const double* rule, Real* squares, Real* products
) noexcept nogil:
    """Add ∫ y² tⁿ and ∫ y ẏ tⁿ over step i to those of its gap, from a solution and a derivative in λ at its start.

    `rule` holds the Gauss points of [0, 1], and then their weights.
    """
    cdef TaylorStep* step = mesh.step + i
    cdef Real* V = mesh.potential + i * SPLINE_TERMS
    cdef Real[2][MOST_POWERS + BAND] series
    cdef Real* y = &series[0][BAND]
    cdef Real* w = &series[1][BAND]
    cdef double h = step.width, t
    cdef Real z = (V[0] - lam) * (h * h), square, product
    cdef Real[POINTS] values, rates
    cdef int n, g
    for n in range(-BAND, 0):
        y[n] = w[n] = splat(0)
    y[0], y[1], w[0], w[1] = state[0], state[1] * h, rate[0], rate[1] * h
    for n in range(2, mesh.powers):
        y[n], w[n] = next_term(V, z, splat(0), y, n), next_term(V, z, y[n - 2] * -(h * h), w, n)
    evaluate_at_points(y, mesh.powers, rule, &values[0])
    evaluate_at_points(w, mesh.powers, rule, &rates[0])
    cdef Real[2 * SPLINE_TERMS] sums
    clear(&sums[0], 2 * SPLINE_TERMS)
    for g in range(POINTS):
        t, square = step.start + step.share * rule[g], values[g] * (h * rule[POINTS + g])
        square, product = square * values[g], square * rates[g]
        for n in range(SPLINE_TERMS):
            sums[n], sums[SPLINE_TERMS + n] = sums[n] + square, sums[SPLINE_TERMS + n] + product
            square, product = square * t, product * t
    for n in range(SPLINE_TERMS):
        squares[n], products[n] = squares[n] + sums[n], products[n] + sums[SPLINE_TERMS + n]


cdef inline void evaluate_at_points(Real* a, int powers, const double* s, Real* out) noexcept nogil:
    """Horner's rule at the POINTS = 8 points side by side, so that the sums stay in registers."""
    cdef Real b = splat(0), c = b, d = b, e = b, f = b, g = b, h = b, i = b
    cdef int n
    for n in range(powers - 1, -1, -1):
        b, c, d, e = b * s[0] + a[n], c * s[1] + a[n], d * s[2] + a[n], e * s[3] + a[n]
        f, g, h, i = f * s[4] + a[n], g * s[5] + a[n], h * s[6] + a[n], i * s[7] + a[n]
    out[0], out[1], out[2], out[3], out[4], out[5], out[6], out[7] = b, c, d, e, f, g, h, i
