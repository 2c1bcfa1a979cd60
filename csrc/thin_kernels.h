/* y += a x for a real matrix and p vectors, in one pass over the matrix. */
#ifndef HSS_THIN_KERNELS_H
#define HSS_THIN_KERNELS_H

#include <stddef.h>

#include "simd.h"

/* For a small even p, SIMD runs along the lines of a, and four lines meet two vectors at a time.
   The lines are cut into pieces that stay in the first cache for the further vectors. Vectors lie
   one after another, in x and in y. */
#define HSS_PIECE 512

/* Beyond the last of `count` lines, the last is read again, and its result is not used. */
#define HSS_FOUR_LINES(T)                                                                          \
    const ptrdiff_t lines = count - first < 4 ? count - first : 4;                                 \
    const T *restrict a0 = a + first * step, *restrict a1 = a0 + (lines > 1) * step,               \
                      *restrict a2 = a1 + (lines > 2) * step,                                      \
                      *restrict a3 = a2 + (lines > 3) * step;                                      \
    if (length <= HSS_PIECE) /* the processor does not foresee the jumps between short lines */    \
        for (ptrdiff_t line = 8; line < 12; line++)                                                \
            for (ptrdiff_t i = 0; i < length; i += 64 / sizeof(T))                                 \
                __builtin_prefetch(a0 + line * step + i);

#define HSS_LINE_KERNELS(T)                                                                        \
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

/* For a larger p, SIMD runs across a group of vectors, whose entries in one row fill a cache line.
   Six rows of a group of y stay in registers. Groups lie one after another, in x and in y, and
   those of y have a multiple of six rows. */
#define HSS_GROUP_BYTES 64
#define HSS_TILE_ROWS 6
#define HSS_OPEN_COLUMNS 24 /* contiguous columns of a that are read side by side */
#define HSS_ROW_PIECE 2048  /* of a contiguous row, so that its part of x stays in cache */

#define HSS_TILE_KERNEL(T)                                                                         \
    typedef T hss_half_##T __attribute__((vector_size(HSS_GROUP_BYTES / 2), may_alias));           \
                                                                                                   \
    /* Beyond the last of `rows` rows, the last is read again, and its result is not used. */      \
    static inline __attribute__((always_inline)) void hss_tile_##T(                                \
        const T *a, ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t down, ptrdiff_t right,            \
        ptrdiff_t ahead, const hss_half_##T *restrict x, hss_half_##T *restrict y) {               \
        const T *a1 = a + (rows > 1) * down, *a2 = a1 + (rows > 2) * down,                         \
                *a3 = a2 + (rows > 3) * down, *a4 = a3 + (rows > 4) * down,                        \
                *a5 = a4 + (rows > 5) * down;                                                      \
        hss_half_##T sums[2 * HSS_TILE_ROWS];                                                      \
        for (int i = 0; i < 2 * HSS_TILE_ROWS; i++) sums[i] = y[i];                                \
        for (ptrdiff_t j = 0, at = 0; j < columns; j++, at += right) {                             \
            const T column[] = {a[at], a1[at], a2[at], a3[at], a4[at], a5[at]};                    \
            if (ahead) __builtin_prefetch(a + at + ahead);                                         \
            for (int i = 0; i < HSS_TILE_ROWS; i++) {                                              \
                sums[2 * i] += column[i] * x[2 * j];                                               \
                sums[2 * i + 1] += column[i] * x[2 * j + 1];                                       \
            }                                                                                      \
        }                                                                                          \
        for (int i = 0; i < 2 * HSS_TILE_ROWS; i++) y[i] = sums[i];                                \
    }                                                                                              \
                                                                                                   \
    /* Entry (i, j) is a[i down + j right]. Each group of y has `height` rows. */                  \
    HSS_VECTORISED static void hss_by_tiles_##T(const T *a, ptrdiff_t m, ptrdiff_t n,              \
                                                ptrdiff_t down, ptrdiff_t right, const T *x, T *y, \
                                                ptrdiff_t height, ptrdiff_t groups) {              \
        const ptrdiff_t piece = down == 1 ? HSS_OPEN_COLUMNS : HSS_ROW_PIECE;                      \
        const ptrdiff_t ahead = m > HSS_PIECE ? 4 * HSS_TILE_ROWS : piece * right;                 \
        for (ptrdiff_t j = 0; j < n; j += piece)                                                   \
            for (ptrdiff_t i = 0; i < m; i += HSS_TILE_ROWS)                                       \
                for (ptrdiff_t g = 0; g < groups; g++) {                                           \
                    const T *corner = a + i * down + j * right;                                    \
                    const ptrdiff_t columns = n - j < piece ? n - j : piece;                       \
                    const hss_half_##T *u = (const hss_half_##T *)x + 2 * (g * n + j);             \
                    hss_half_##T *v = (hss_half_##T *)y + 2 * (g * height + i);                    \
                    if (down == 1 && m - i >= HSS_TILE_ROWS)                                       \
                        hss_tile_##T(corner, HSS_TILE_ROWS, columns, 1, right, ahead, u, v);       \
                    else                                                                           \
                        hss_tile_##T(corner, m - i, columns, down, right, 0, u, v);                \
                }                                                                                  \
    }

HSS_LINE_KERNELS(float)
HSS_LINE_KERNELS(double)
HSS_TILE_KERNEL(float)
HSS_TILE_KERNEL(double)

#endif
