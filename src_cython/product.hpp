// A real matrix product for shapes that are too small or too thin for BLAS: a tile of the result stays in registers.
#pragma once
#include <cstddef>

#include "lanes.hpp"

#if defined(__GNUC__)
#define UNROLLED _Pragma("GCC unroll 4")
#else
#define UNROLLED
#endif

namespace lanes {

struct Operands {
    const double *a, *b;
    double *out;
    std::ptrdiff_t a_stride, b_stride, out_stride, depth;
};

template <int Rows, int Vectors> static void tile(const Operands &p, std::ptrdiff_t row, std::ptrdiff_t column) {
    Real sums[Rows][Vectors];
    const double *a = p.a + row * p.a_stride, *b = p.b + column;
    double *out = p.out + row * p.out_stride + column;
    UNROLLED for (int i = 0; i < Rows; i++)
        UNROLLED for (int v = 0; v < Vectors; v++) sums[i][v] = load(out + i * p.out_stride + v * LANES);
    for (std::ptrdiff_t t = 0; t < p.depth; t++, b += p.b_stride)
        UNROLLED for (int i = 0; i < Rows; i++) {
            const Real factor = splat(a[i * p.a_stride + t]);
            UNROLLED for (int v = 0; v < Vectors; v++) sums[i][v] = madd(sums[i][v], factor, load(b + v * LANES));
        }
    UNROLLED for (int i = 0; i < Rows; i++)
        UNROLLED for (int v = 0; v < Vectors; v++) store(out + i * p.out_stride + v * LANES, sums[i][v]);
}

template <int Vectors> static void strip(const Operands &p, std::ptrdiff_t rows, std::ptrdiff_t column) {
    std::ptrdiff_t row = 0;
    for (; Vectors < 3 && row + 4 <= rows; row += 4) tile<4, Vectors>(p, row, column);
    for (; row + 3 <= rows; row += 3) tile<3, Vectors>(p, row, column);
    if (rows - row == 2) tile<2, Vectors>(p, row, column);
    if (rows - row == 1) tile<1, Vectors>(p, row, column);
}

// out (rows × columns) += a (rows × depth) · b (depth × columns), all by rows. The columns are rounded up to whole
// vectors, so the rows of b and out need that much room.
static void add_product(std::ptrdiff_t rows, std::ptrdiff_t depth, std::ptrdiff_t columns, const double *a,
                        std::ptrdiff_t a_stride, const double *b, std::ptrdiff_t b_stride, double *out,
                        std::ptrdiff_t out_stride) {
    const Operands p = {a, b, out, a_stride, b_stride, out_stride, depth};
    std::ptrdiff_t column = 0, left = (columns + LANES - 1) / LANES;
    for (; left >= 3 && left != 4; left -= 3, column += 3 * LANES) strip<3>(p, rows, column);
    for (; left >= 2; left -= 2, column += 2 * LANES) strip<2>(p, rows, column);
    if (left) strip<1>(p, rows, column);
}

}  // namespace lanes
