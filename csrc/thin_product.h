/* A real matrix times p vectors, for a small even p, in one pass over the matrix.

   Four lines of the matrix meet two vectors at a time. The lines are cut into pieces that stay in
   the first cache for the further vectors. Vectors lie one after another, in x and in y. */
#ifndef HSS_THIN_PRODUCT_H
#define HSS_THIN_PRODUCT_H

#include <stddef.h>

#include "simd.h"

#define HSS_PIECE 512

/* Beyond the last of `count` lines, the last is read again, and its result is not used. */
#define HSS_FOUR_LINES(T)                                                                          \
    const ptrdiff_t lines = count - first < 4 ? count - first : 4;                                 \
    const T *restrict a0 = a + first * step, *restrict a1 = a0 + (lines > 1) * step,               \
                      *restrict a2 = a1 + (lines > 2) * step,                                      \
                      *restrict a3 = a2 + (lines > 3) * step;

#define HSS_THIN_PRODUCTS(T)                                                                       \
    /* y += a x, where the `count` columns of a are contiguous, and `step` apart. */               \
    HSS_VECTORISED static void hss_by_columns_##T(const T *a, ptrdiff_t length, ptrdiff_t count,   \
                                                  ptrdiff_t step, const T *x, T *y, ptrdiff_t p) { \
        for (ptrdiff_t first = 0; first < count; first += 4) {                                     \
            HSS_FOUR_LINES(T)                                                                      \
            for (ptrdiff_t start = 0; start < length; start += HSS_PIECE) {                        \
                const ptrdiff_t stop = length - start < HSS_PIECE ? length : start + HSS_PIECE;    \
                for (ptrdiff_t c = 0; c < p; c += 2) {                                             \
                    T u[4] = {0}, v[4] = {0};                                                      \
                    for (ptrdiff_t j = 0; j < lines; j++)                                          \
                        u[j] = x[c * count + first + j], v[j] = x[(c + 1) * count + first + j];    \
                    T *restrict yu = y + c * length, *restrict yv = yu + length;                   \
                    _Pragma("omp simd") for (ptrdiff_t i = start; i < stop; i++) {                 \
                        const T b0 = a0[i], b1 = a1[i], b2 = a2[i], b3 = a3[i];                    \
                        yu[i] += (b0 * u[0] + b1 * u[1]) + (b2 * u[2] + b3 * u[3]);                \
                        yv[i] += (b0 * v[0] + b1 * v[1]) + (b2 * v[2] + b3 * v[3]);                \
                    }                                                                              \
                }                                                                                  \
            }                                                                                      \
        }                                                                                          \
    }                                                                                              \
                                                                                                   \
    /* The same, where its `count` rows are. */                                                    \
    HSS_VECTORISED static void hss_by_rows_##T(const T *a, ptrdiff_t length, ptrdiff_t count,      \
                                               ptrdiff_t step, const T *x, T *y, ptrdiff_t p) {    \
        for (ptrdiff_t first = 0; first < count; first += 4) {                                     \
            HSS_FOUR_LINES(T)                                                                      \
            for (ptrdiff_t start = 0; start < length; start += HSS_PIECE) {                        \
                const ptrdiff_t stop = length - start < HSS_PIECE ? length : start + HSS_PIECE;    \
                for (ptrdiff_t c = 0; c < p; c += 2) {                                             \
                    const T *restrict u = x + c * length, *restrict v = u + length;                \
                    T u0 = 0, u1 = 0, u2 = 0, u3 = 0, v0 = 0, v1 = 0, v2 = 0, v3 = 0;              \
                    _Pragma("omp simd reduction(+ : u0, u1, u2, u3, v0, v1, v2, v3)")              \
                    for (ptrdiff_t i = start; i < stop; i++) {                                     \
                        u0 += a0[i] * u[i], u1 += a1[i] * u[i];                                    \
                        u2 += a2[i] * u[i], u3 += a3[i] * u[i];                                    \
                        v0 += a0[i] * v[i], v1 += a1[i] * v[i];                                    \
                        v2 += a2[i] * v[i], v3 += a3[i] * v[i];                                    \
                    }                                                                              \
                    const T sums[2][4] = {{u0, u1, u2, u3}, {v0, v1, v2, v3}};                     \
                    for (ptrdiff_t j = 0; j < lines; j++) {                                        \
                        y[c * count + first + j] += sums[0][j];                                    \
                        y[(c + 1) * count + first + j] += sums[1][j];                              \
                    }                                                                              \
                }                                                                                  \
            }                                                                                      \
        }                                                                                          \
    }

HSS_THIN_PRODUCTS(float)
HSS_THIN_PRODUCTS(double)

#endif
