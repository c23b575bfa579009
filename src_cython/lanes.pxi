# Lane numbers, scratch memory, and moving values between lanes and arrays.
#
# Arrays cross the boundary as float64, a complex one as its view of (re, im) pairs, with a flag that says which.
# Each kernel is written once over the fused type `lane`.

from libc.math cimport (
    INFINITY, M_PI, NAN, atan2, ceil, cos, exp, fabs, floor, fmin, hypot, isfinite, log, sin, sqrt, tan,
)
from libc.stdint cimport uintptr_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

include "require.pxi"

cdef extern from "lanes.hpp":
    enum: LANES

cdef extern from "lanes.hpp" namespace "lanes" nogil:
    cdef cppclass Real:
        Real operator+(Real)
        Real operator-(Real)
        Real operator*(Real)
        Real operator/(Real)
        Real operator+(double)
        Real operator-(double)
        Real operator*(double)
        Real operator-()

    cdef cppclass Complex:
        Real re, im
        Complex operator+(Complex)
        Complex operator-(Complex)
        Complex operator*(Complex)
        Complex operator+(Real)
        Complex operator*(Real)
        Complex operator+(double)
        Complex operator*(double)
        Complex operator-()

    Real splat(double)
    double get(Real, int)
    void put(Real*, int, double)
    Real load(const double*)
    void store(double*, Real)
    Real madd(Real, Real, Real)
    Complex madd(Complex, Complex, Real)
    Complex madd(Complex, Complex, Complex)
    Complex join(Real, Real)
    Real real(Real)
    Real real(Complex)
    Real imag(Real)
    Real imag(Complex)
    Real adjoint(Real)
    Complex adjoint(Complex)
    Real abs2(Real)
    Real abs2(Complex)
    Real inverse(Real)
    Complex inverse(Complex)
    Real if_less(Real, Real, Real, Real)
    Complex if_less(Real, Real, Complex, Complex)
    Real larger(Real, Real)
    Real smaller(Real, Real)
    Real magnitude(Real)
    Real nearest(Real)
    Real root(Real)
    double largest(Real)

    cdef cppclass AnyOrder:
        int or_else(int)
    cdef cppclass Order1:
        int or_else(int)
    cdef cppclass Order2:
        int or_else(int)
    cdef cppclass Order3:
        int or_else(int)
    cdef cppclass Order4:
        int or_else(int)

ctypedef fused lane:
    Real
    Complex

# The type of λ and of functions of it, which stay real for a complex problem at real λ.
ctypedef fused wave:
    Real
    Complex

ctypedef fused order:
    AnyOrder
    Order1
    Order2
    Order3
    Order4

cdef AnyOrder ANY_ORDER
cdef Order1 ORDER_1
cdef Order2 ORDER_2
cdef Order3 ORDER_3
cdef Order4 ORDER_4

ctypedef Py_ssize_t index

lane_count = LANES

cdef extern from "product.hpp" namespace "lanes" nogil:
    void add_product(index, index, index, const double*, index, const double*, index, double*, index)


cdef class Scratch:
    """Memory for `count` lane numbers of either kind, aligned to a cache line, freed with the object."""
    cdef void* block
    cdef void* data

    def __cinit__(self, index count, bint is_complex, bint zeroed=False):
        cdef size_t size = count * (sizeof(Complex) if is_complex else sizeof(Real)) + 64
        self.block = calloc(size, 1) if zeroed else malloc(size)
        if self.block == NULL:
            raise MemoryError()
        self.data = <void*>((<uintptr_t>self.block + 63) & ~<uintptr_t>63)

    def __dealloc__(self):
        free(self.block)


cdef inline index batches(index count) noexcept nogil:
    return (count + LANES - 1) // LANES


cdef inline index width(lane* kind) noexcept nogil:
    """Doubles in one array element."""
    return 1 if lane is Real else 2


cdef inline lane lift(lane* kind, Real value) noexcept nogil:
    if lane is Real:
        return value
    else:
        return join(value, splat(0))


cdef inline lane zero(lane* kind) noexcept nogil:
    return lift(kind, splat(0))


cdef inline void clear(lane* values, index count) noexcept nogil:
    cdef index i
    for i in range(count):
        values[i] = zero(values)


cdef inline lane broadcast(lane* kind, const double* array, index i) noexcept nogil:
    """Element i of an array, in every lane."""
    if lane is Real:
        return splat(array[i])
    else:
        return join(splat(array[2 * i]), splat(array[2 * i + 1]))


cdef inline void load_lane(lane* values, int j, const double* array, index count) noexcept nogil:
    """Fill lane j of `count` lane numbers from an array."""
    cdef index i
    for i in range(count * width(values)):
        put(<Real*>values + i, j, array[i])


cdef inline void store_lane(lane* values, int j, double* array, index count) noexcept nogil:
    cdef index i
    for i in range(count * width(values)):
        array[i] = get((<Real*>values)[i], j)


cdef inline void gather(lane* values, const double* rows, index first, index total, index count) noexcept nogil:
    """Lane j takes row first + j of a (total, count) array; lanes past the end repeat the last row."""
    cdef int j
    for j in range(LANES):
        load_lane(values, j, rows + min(first + j, total - 1) * count * width(values), count)


cdef inline void scatter(
    lane* values, double* rows, index first, index total, index stride, index count
) noexcept nogil:
    """Lane j gives `count` elements to row first + j of an array whose rows lie `stride` elements apart."""
    cdef int j
    for j in range(min(<index>LANES, total - first)):
        store_lane(values, j, rows + (first + j) * stride * width(values), count)
