/* A matrix times a few vectors. GEMM first packs the matrix, which for 16 vectors takes as long as
   the arithmetic. Here only the vectors are packed.

   A complex product is a real one with twice the vectors, on the matrix seen as pairs of reals. */
#ifndef HSS_THIN_PRODUCT_H
#define HSS_THIN_PRODUCT_H

#include <stdint.h>
#include <stdlib.h>

#include "thin_kernels.h"

/* Entry (i, j) begins at data[i down + j right], counted in reals. */
typedef struct {
    void *data;
    ptrdiff_t down, right;
} hss_strided;

/* The most vectors for which this is faster than GEMM. `parts` is 2 if they are complex, else 1. */
static inline int hss_thin_columns(int parts) { return HSS_HAS_AVX2 ? 32 / parts : 4; }

#define HSS_THIN_PRODUCT(T)                                                                        \
    /* Where packed vector c begins. Its entries lie `lanes` apart. */                             \
    static inline T *hss_packed_##T(T *first, ptrdiff_t c, ptrdiff_t length, ptrdiff_t lanes) {    \
        return first + c / lanes * length * lanes + c % lanes;                                     \
    }                                                                                              \
                                                                                                   \
    /* out = alpha a x + beta out, for an m x n matrix with contiguous rows or columns, which is   \
       conjugated if `sign` is -1. Returns 0, and changes nothing, if memory is lacking. */        \
    static int hss_thin_product_##T(int parts, ptrdiff_t m, ptrdiff_t n, ptrdiff_t k, T alpha,     \
                                    hss_strided a, T sign, hss_strided x, T beta,                  \
                                    hss_strided out) {                                             \
        const int by_columns = a.down == parts;                                                    \
        const int by_tiles = parts * k > (HSS_HAS_AVX2 ? 4 : 8);                                   \
        const ptrdiff_t rows = by_columns ? parts * m : m, columns = by_columns ? n : parts * n;   \
        const ptrdiff_t lanes = by_tiles ? HSS_GROUP_BYTES / sizeof(T) : 1;                        \
        const ptrdiff_t p = hss_round_up(parts * k, by_tiles ? lanes : 2);                         \
        const ptrdiff_t height = hss_round_up(rows, by_tiles ? HSS_TILE_ROWS : 1);                 \
        void *memory = calloc(p * (columns + height) * sizeof(T) + HSS_GROUP_BYTES, 1);            \
        if (!memory) return 0;                                                                     \
        T *vectors = (T *)((char *)memory + -(uintptr_t)memory % HSS_GROUP_BYTES);                 \
        T *sums = vectors + p * columns;                                                           \
                                                                                                   \
        /* By columns, a x = a Re x + i a Im x. By rows, its parts are two real dot products. */   \
        for (ptrdiff_t c = 0; c < k; c++) {                                                        \
            const T *z = (const T *)x.data + c * x.right;                                          \
            T *u = hss_packed_##T(vectors, parts * c, columns, lanes);                             \
            T *v = hss_packed_##T(vectors, parts * c + parts - 1, columns, lanes);                 \
            for (ptrdiff_t j = 0; j < n; j++) {                                                    \
                const T re = z[j * x.down], im = z[j * x.down + parts - 1];                        \
                if (parts == 1 || by_columns) {                                                    \
                    u[j * lanes] = re, v[j * lanes] = im;                                          \
                } else {                                                                           \
                    u[2 * j * lanes] = re, u[(2 * j + 1) * lanes] = -sign * im;                    \
                    v[2 * j * lanes] = im, v[(2 * j + 1) * lanes] = sign * re;                     \
                }                                                                                  \
            }                                                                                      \
        }                                                                                          \
        if (by_tiles)                                                                              \
            hss_by_tiles_##T(a.data, rows, columns, by_columns ? 1 : a.down,                       \
                             by_columns ? a.right : 1, vectors, sums, height, p / lanes);          \
        else if (by_columns)                                                                       \
            hss_by_columns_##T(a.data, rows, columns, a.right, vectors, sums, p);                  \
        else                                                                                       \
            hss_by_rows_##T(a.data, columns, rows, a.down, vectors, sums, p);                      \
        for (ptrdiff_t c = 0; c < k; c++) {                                                        \
            const T *u = hss_packed_##T(sums, parts * c, height, lanes);                           \
            const T *v = hss_packed_##T(sums, parts * c + parts - 1, height, lanes);               \
            for (ptrdiff_t i = 0; i < m; i++) {                                                    \
                T *z = (T *)out.data + c * out.right + i * out.down;                               \
                T re = u[i * lanes], im = v[i * lanes];                                            \
                if (parts == 2 && by_columns) {                                                    \
                    re = u[2 * i * lanes] - sign * v[(2 * i + 1) * lanes];                         \
                    im = v[2 * i * lanes] + sign * u[(2 * i + 1) * lanes];                         \
                }                                                                                  \
                z[0] = alpha * re + (beta ? beta * z[0] : 0); /* as in BLAS, 0 ignores a NaN */    \
                if (parts == 2) z[1] = alpha * im + (beta ? beta * z[1] : 0);                      \
            }                                                                                      \
        }                                                                                          \
        free(memory);                                                                              \
        return 1;                                                                                  \
    }

static inline ptrdiff_t hss_round_up(ptrdiff_t count, ptrdiff_t unit) {
    return (count + unit - 1) / unit * unit;
}

HSS_THIN_PRODUCT(float)
HSS_THIN_PRODUCT(double)

#endif
