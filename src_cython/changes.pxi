# From the residuals r of a group of shots to the least change e of its data that would cancel them. Part of dense.pyx;
# mslinv/_kinds/weights/shooting.py has the formula.
#
# A group of s data has as many real residuals as real coordinates: first those of a Hermitian s × s matrix (the
# overlaps, or the eigenvalues), then m real or complex ones for each member (its boundary rows, or its vector).
# Phases and rotations of the eigenfunctions change nothing, and e is kept orthogonal to those directions N. With
#
#     [ N  Bᵀ        ]   [ ·  U ]
#     [ 0  damping I ] = [ 0  V ] R,      B⁺ = U Vᵀ / damping   and   B⁺ B = U Uᵀ.

from libc.math cimport sqrt
from libc.string cimport memset

cdef enum:
    LARGE = 256     # coordinates of a group, from which its steps take milliseconds
    STRETCH = 2048  # columns of the Jacobian that one product takes

cdef struct Group:
    int m
    int size
    int parts     # real numbers in a complex one
    int pairs     # coordinates of a Hermitian matrix
    blas_int width
    blas_int idle  # directions N
    blas_int rows  # real and imaginary parts of the shots' residuals


cdef inline Group open_group(int m, int s, int parts) noexcept nogil:
    cdef int pairs = s + parts * s * (s - 1) // 2
    return Group(m, s, parts, pairs, pairs + s * m * parts, parts * s * s - pairs, s * (m + s) * parts)


cdef inline int coordinate(Group* group, int a, int b, int part) noexcept nogil:
    """Of the real or imaginary part of the entries (a, b) and (b, a) of a Hermitian matrix, for a ≠ b."""
    cdef int s = group.size, low = min(a, b)
    return s + part * s * (s - 1) // 2 + low * (2 * s - low - 1) // 2 + max(a, b) - low - 1


cdef void add_turned(Group* group, double* out, int k, const double* vector, double re, double im) noexcept nogil:
    """Add (re + i im) · vector to the coordinates of the vector of member k."""
    cdef int i
    out += group.pairs + k * group.m * group.parts
    for i in range(group.m):
        if group.parts == 1:
            out[i] += re * vector[i]
        else:
            out[2 * i] += re * vector[2 * i] - im * vector[2 * i + 1]
            out[2 * i + 1] += re * vector[2 * i + 1] + im * vector[2 * i]


cdef void idle_directions(
    Group* group, const double* lam, const double* vectors, const double* steps, double* out
) noexcept nogil:
    """N, as columns of length 2 · width: y_a gains u y_b and y_b loses ū y_a, for u = 1 or i; or y_a turns by i."""
    cdef int a, b, part, length = group.m * group.parts
    for a in range(group.size):
        for b in range(a + 1, group.size):
            for part in range(group.parts):
                out[coordinate(group, a, b, part)] = sqrt(2.0) * (1 - 2 * part) * (lam[b] - lam[a])
                add_turned(group, out, a, vectors + b * length, (1 - part) / steps[a], part / steps[a])
                add_turned(group, out, b, vectors + a * length, (part - 1) / steps[b], part / steps[b])
                out += 2 * group.width
        if group.parts == 2:
            add_turned(group, out, a, vectors + a * length, 0, 1 / steps[a])
            out += 2 * group.width


cdef inline double share(Group* group, int row, const double* scales, int* residual) noexcept nogil:
    """The factor with which a row of the shots enters a residual, and which one. Two rows make each overlap."""
    cdef int m = group.m, part = row % group.parts
    cdef int k = row // group.parts // (m + group.size), c = row // group.parts % (m + group.size)
    if c < m:
        residual[0] = group.pairs + (k * m + c) * group.parts + part
        return scales[c]
    if c - m == k:
        residual[0] = k
        return 2 * scales[m] * (1 - part)
    residual[0] = coordinate(group, k, c - m, part)
    return sqrt(2.0) * scales[m] * (-1 if part and k > c - m else 1)


cdef void add_derivative(
    Group* group, int k, const double* own, const double* other, double sign, double factor, double step, double* out
) noexcept nogil:
    """Add factor · ∂(a row of member k)/∂(data). That part of i times the residual is sign · `other`."""
    cdef int i, j, m = group.m
    for i in range(m):
        out[group.pairs + (k * m + i) * group.parts] += factor * step * own[1 + i]
        if group.parts == 2:
            out[group.pairs + (k * m + i) * 2 + 1] += factor * step * sign * other[1 + i]
    for j in range(group.size):  # a change Λ in the matrix of eigenvalues adds the source −Σ_j Λ_jk y_j
        if j == k:
            out[k] -= factor * own[1 + m + j]
            continue
        out[coordinate(group, j, k, 0)] -= factor * sqrt(0.5) * own[1 + m + j]
        if group.parts == 2:
            out[coordinate(group, j, k, 1)] -= factor * sqrt(0.5) * (sign if j < k else -sign) * other[1 + m + j]


cdef inline int rest(Group* group, object pause) except -1 nogil:
    if group.width >= LARGE:
        with gil:
            pause()
    return 0


def least_changes(
    const double[:, :, ::1] residuals, const Py_ssize_t[::1] sizes, const double[::1] lam, const double[:, ::1] vectors,
    const double[::1] steps, const double[:, ::1] scales, const unsigned char[::1] exact, const double[::1] offset,
    double damping, double[::1] misfit, double[:, ::1] jacobian, double[::1] freedom, pause,
):
    """misfit = −B⁺ (r − B · offset), its `jacobian`, and freedom = diag B⁺ B, for each group in turn.

    `residuals` are from `shot_residuals`. In group g, boundary row c is weighed by scales[g, c] and the overlaps by
    scales[g, m], and r is taken as zero if it is `exact`. A unit change of a vector has the length steps[k].
    `pause()` is called between the steps of a large group, so that Ctrl-C is heard.
    """
    cdef int parts = residuals.shape[1], m = scales.shape[1] - 1, row, residual, k, i, j
    cdef Py_ssize_t g, first = 0, top = 0, start = 0
    cdef blas_int stride = residuals.shape[2], columns = jacobian.shape[1], tall, wide, room, count, status
    cdef Group group = open_group(m, 1, parts)
    cdef double factor, total, one = 1, zero = 0
    require(m > 0 and 1 <= parts <= 2 and stride == 1 + 2 * m + columns > 1 + 2 * m and vectors.shape[1] == m * parts)
    require(scales.shape[0] == exact.shape[0] == sizes.shape[0] and lam.shape[0] == steps.shape[0] == vectors.shape[0])
    for g in range(sizes.shape[0]):
        require(0 < sizes[g] <= m)
        first, top = first + sizes[g], top + sizes[g] * (m + sizes[g])
        start += open_group(m, sizes[g], parts).width
        group = open_group(m, max(sizes[g], group.size), parts)
    require(first == lam.shape[0] and top == residuals.shape[0] and damping > 0)
    require(start == offset.shape[0] == misfit.shape[0] == jacobian.shape[0] == freedom.shape[0])
    wide = group.idle + group.width
    room = PANEL * wide
    cdef Py_ssize_t arrays = 2 * wide + group.width + group.rows + 2  # in columns of the widest group
    cdef double[::1] memory = numpy.empty(arrays * group.width + wide + room)
    cdef double* A = &memory[0]
    cdef double* inverse = A + <Py_ssize_t>2 * group.width * wide
    cdef double* back = inverse + <Py_ssize_t>group.width * group.width
    cdef double* r = back + <Py_ssize_t>group.width * group.rows
    cdef double* along = r + group.width
    cdef double* tau = along + group.width
    cdef double* U
    cdef const double* own
    first = top = start = 0
    with nogil:
        for g in range(sizes.shape[0]):
            group = open_group(m, sizes[g], parts)
            tall, wide = 2 * group.width, group.idle + group.width
            U = A + <Py_ssize_t>tall * group.idle
            memset(A, 0, sizeof(double) * tall * wide)
            memset(r, 0, sizeof(double) * group.width)
            idle_directions(&group, &lam[first], &vectors[first, 0], &steps[first], A)
            for row in range(group.rows):
                own, k = &residuals[top, 0, 0] + <Py_ssize_t>row * stride, row // (parts * (m + group.size))
                factor, j = share(&group, row, &scales[g, 0], &residual), 2 * (row % parts) - 1
                add_derivative(&group, k, own, own - j * stride * (parts - 1), j, factor, steps[first + k],
                               U + <Py_ssize_t>tall * residual)
                if not exact[g]:
                    r[residual] += factor * (own[0] - 0.5 * (residual == k))
            for j in range(group.width):
                U[<Py_ssize_t>tall * j + group.width + j] = damping
            lapack.dgeqrf(&tall, &wide, A, &tall, tau, tau + wide, &room, &status)
            rest(&group, pause)
            lapack.dorgqr(&tall, &wide, &wide, A, &tall, tau, tau + wide, &room, &status)
            rest(&group, pause)

            for j in range(group.width):
                own, total = U + <Py_ssize_t>tall * j, 0
                for i in range(group.width):
                    total += own[i] * offset[start + i] - own[group.width + i] * r[i] / damping
                along[j] = total
            for i in range(group.width):
                misfit[start + i] = freedom[start + i] = 0
                for j in range(group.width):
                    misfit[start + i] += U[<Py_ssize_t>tall * j + i] * along[j]
                    freedom[start + i] += U[<Py_ssize_t>tall * j + i] ** 2
            factor = -1 / damping
            blas.dgemm("N", "T", &group.width, &group.width, &group.width, &factor, U, &tall, U + group.width, &tall,
                       &zero, inverse, &group.width)
            for row in range(group.rows):
                factor = share(&group, row, &scales[g, 0], &residual)
                for i in range(group.width):
                    back[<Py_ssize_t>row * group.width + i] = factor * inverse[<Py_ssize_t>residual * group.width + i]
            for i in range((columns - 1) // STRETCH + 1):
                rest(&group, pause)
                j = i * STRETCH
                own, count = &residuals[top, 0, 1 + 2 * m + j], min(<blas_int>STRETCH, columns - j)
                blas.dgemm("N", "T", &count, &group.width, &group.rows, &one, <double*>own, &stride, back, &group.width,
                           &zero, &jacobian[start, j], &columns)
            first, top, start = first + group.size, top + group.rows // parts, start + group.width
