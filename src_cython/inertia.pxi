# The inertia and the determinant of a sparse Hermitian matrix, by Bunch and Kaufman's pivoting.
#
# The matrix is stored whole, so no pattern has to be foreseen. Each row lists the columns that it has gained, and only
# those are visited, so a tree costs in proportion to its size. Eliminated rows and columns are set to zero: the array
# is left ready for the next matrix.
#
# That needs the zeros to lie symmetrically, or an entry would outlive its column. Two triangles that are rounded apart
# do not ensure it, so each entry is computed once, and mirrored.

ctypedef fused hermitian_entry:
    double
    double complex

# (1 + √17) / 8, which minimises the bound on the growth of the entries.
cdef double PIVOT_SHARE = 0.6403882032022076

cdef struct Pattern:
    index stride      # of the matrix, and the most rows
    index* counts     # of the columns that each row lists, beside its own
    int* columns      # the k-th of row i lies at k · stride + i, so that the first few of all rows lie together

cdef struct Inertia:
    double negative   # eigenvalues
    double product    # |determinant| = product · e^exponent
    double exponent
    double work       # multiplications so far


cdef inline void include_factor(Inertia* inertia, double factor) noexcept nogil:
    inertia.product *= max(fabs(factor), 1e-200)
    if not 1e-100 < inertia.product < 1e100:
        inertia.exponent += log(inertia.product)
        inertia.product = 1


cdef inline hermitian_entry mirror_entry(hermitian_entry x) noexcept nogil:
    if hermitian_entry is double:
        return x
    else:
        return x.conjugate()


cdef inline double real_part(hermitian_entry x) noexcept nogil:
    if hermitian_entry is double:
        return x
    else:
        return x.real


cdef inline double entry_size(hermitian_entry x) noexcept nogil:
    if hermitian_entry is double:
        return fabs(x)
    else:
        return sqrt(x.real * x.real + x.imag * x.imag)


cdef inline index listed(Pattern* pattern, index i, index k) noexcept nogil:
    return pattern.columns[k * pattern.stride + i]


cdef inline void list_column(Pattern* pattern, index i, index j) noexcept nogil:
    pattern.columns[pattern.counts[i] * pattern.stride + i] = j
    pattern.counts[i] += 1


cdef void unlist_column(Pattern* pattern, index i, index j) noexcept nogil:
    cdef index k
    pattern.counts[i] -= 1
    for k in range(pattern.counts[i]):
        if listed(pattern, i, k) == j:
            pattern.columns[k * pattern.stride + i] = listed(pattern, i, pattern.counts[i])


cdef inline void set_entry(
    hermitian_entry* A, Pattern* pattern, index i, index j, hermitian_entry value
) noexcept nogil:
    """Until its row or column is eliminated, an entry is listed once if it is not zero, and otherwise not at all."""
    cdef index stride = pattern.stride
    if i != j and (A[i * stride + j] == 0) != (value == 0):
        if value == 0:
            unlist_column(pattern, i, j)
            unlist_column(pattern, j, i)
        else:
            list_column(pattern, i, j)
            list_column(pattern, j, i)
    A[j * stride + i] = mirror_entry(value)
    A[i * stride + j] = value


cdef inline index largest_in_row(hermitian_entry* row, Pattern* pattern, index own, double* size) noexcept nogil:
    """Where the largest entry off the diagonal stands."""
    cdef index j, k, where = own
    size[0] = 0
    for k in range(pattern.counts[own]):
        j = listed(pattern, own, k)
        if row[j] != 0 and entry_size(row[j]) > size[0]:
            size[0], where = entry_size(row[j]), j
    return where


cdef inline void eliminate_one(
    hermitian_entry* A, Pattern* pattern, index p, index* others, Inertia* inertia
) noexcept nogil:
    cdef index i, j, count = 0, stride = pattern.stride
    cdef hermitian_entry* row = A + p * stride
    cdef hermitian_entry* target
    cdef hermitian_entry factor
    cdef double pivot = real_part(row[p]), reciprocal = 1 / pivot
    row[p] = 0
    for j in range(pattern.counts[p]):
        others[count] = listed(pattern, p, j)
        count += row[others[count]] != 0
    for i in range(count):
        target, factor = A + others[i] * stride, mirror_entry(row[others[i]]) * reciprocal
        target[p] = 0
        for j in range(i, count):
            set_entry(A, pattern, others[i], others[j], target[others[j]] - factor * row[others[j]])
    for j in range(count):
        row[others[j]] = 0
    inertia.negative += pivot < 0
    inertia.work += count * count + pattern.counts[p] + 10
    include_factor(inertia, pivot)


cdef void eliminate_two(
    hermitian_entry* A, Pattern* pattern, index p, index r, index* others, Inertia* inertia
) noexcept nogil:
    """The block of p and r has a negative determinant, and so one eigenvalue of each sign."""
    cdef index i, j, count = 0, stride = pattern.stride
    cdef hermitian_entry* upper = A + p * stride
    cdef hermitian_entry* lower = A + r * stride
    cdef hermitian_entry* target
    cdef hermitian_entry b = upper[r], x, y, on_upper, on_lower
    cdef double a = real_part(upper[p]), d = real_part(lower[r]), determinant = a * d - entry_size(b) * entry_size(b)
    upper[p] = upper[r] = lower[p] = lower[r] = 0
    for j in range(pattern.counts[p]):
        others[count] = listed(pattern, p, j)
        count += upper[others[count]] != 0
    for j in range(pattern.counts[r]):
        others[count] = listed(pattern, r, j)
        count += lower[others[count]] != 0 and upper[others[count]] == 0
    for i in range(count):
        target, x, y = A + others[i] * stride, mirror_entry(upper[others[i]]), mirror_entry(lower[others[i]])
        on_upper, on_lower = (x * d - y * mirror_entry(b)) * (1 / determinant), (y * a - x * b) * (1 / determinant)
        target[p] = target[r] = 0
        for j in range(i, count):
            x = target[others[j]] - on_upper * upper[others[j]] - on_lower * lower[others[j]]
            set_entry(A, pattern, others[i], others[j], x)
    for j in range(count):
        upper[others[j]] = lower[others[j]] = 0
    inertia.negative += 1
    inertia.work += 2 * count * count + pattern.counts[p] + 10
    include_factor(inertia, determinant)


cdef int find_inertia(
    hermitian_entry* A, Pattern* pattern, index n, index* others, unsigned char* gone, Inertia* inertia, void* pause
) except -1 nogil:
    """Add to `inertia` that of the leading n × n block, in about the order of its rows. `others` holds n + 1.

    The Python function `pause` is called some ten times a second, so that the work can be interrupted.
    """
    cdef index k, r, stride = pattern.stride
    cdef double own, beside, beyond
    memset(gone, 0, n)
    for k in range(n):
        while not gone[k]:
            r = largest_in_row(A + k * stride, pattern, k, &beside)
            own = fabs(real_part(A[k * stride + k]))
            if own < PIVOT_SHARE * beside:
                largest_in_row(A + r * stride, pattern, r, &beyond)
                inertia.work += pattern.counts[r]
            if not own < PIVOT_SHARE * beside or own * beyond >= PIVOT_SHARE * beside * beside:
                r = k
            elif not fabs(real_part(A[r * stride + r])) >= PIVOT_SHARE * beyond:
                eliminate_two(A, pattern, k, r, others, inertia)
                gone[k] = True
            if not gone[k]:
                eliminate_one(A, pattern, r, others, inertia)
            gone[r] = True
            if inertia.work > 3e7:
                inertia.work = 0
                with gil:
                    (<object>pause)()
    memset(pattern.counts, 0, n * sizeof(index))
    return 0
