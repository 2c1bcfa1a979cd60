/* B = op(T)^-1 B for a real triangle of at most 16 rows, vectorised across the columns of B.
 *
 * OpenBLAS vectorises down the columns, which at this size leaves it near 1 Gflop/s, and each call
 * takes a lock that all threads share. Entry (i, c) of B is at i * row + c * column.
 */
#include <stddef.h>
#include <string.h>

#include "simd.h"

#define HSS_DEFINE_SUBSTITUTION(name, real)                                                    \
    HSS_VECTORISED                                                                             \
    static void name(int lower, int transposed, int unit, int m, int n, const void *triangle,  \
                     int ldt, void *sides, ptrdiff_t row, ptrdiff_t column) {                  \
        enum { ROWS = 16, LANES = 16 };                                                        \
        const real *t = triangle;                                                              \
        const ptrdiff_t down = transposed ? ldt : 1, across = transposed ? 1 : ldt;            \
        const int first = lower != transposed ? 0 : m - 1, step = first ? -1 : 1;              \
        real x[ROWS][LANES];                                                                   \
        memset(x, 0, m * sizeof x[0]);                                                         \
        for (ptrdiff_t left = 0; left < n; left += LANES) {                                    \
            real *b = (real *)sides + left * column;                                           \
            const ptrdiff_t width = n - left < LANES ? n - left : LANES;                       \
            for (ptrdiff_t c = 0; c < width; c++)                                              \
                for (int i = 0; i < m; i++) x[i][c] = b[i * row + c * column];                 \
            for (int done = 0, i = first; done < m; done++, i += step) {                       \
                real sum[LANES];                                                               \
                for (int c = 0; c < LANES; c++) sum[c] = x[i][c];                              \
                for (int j = first; j != i; j += step) {                                       \
                    const real entry = t[i * down + j * across];                               \
                    _Pragma("omp simd") for (int c = 0; c < LANES; c++) sum[c] -= entry * x[j][c]; \
                }                                                                              \
                const real inverse = unit ? 1 : 1 / t[i * (down + across)];                    \
                _Pragma("omp simd") for (int c = 0; c < LANES; c++) x[i][c] = sum[c] * inverse; \
            }                                                                                  \
            for (ptrdiff_t c = 0; c < width; c++)                                              \
                for (int i = 0; i < m; i++) b[i * row + c * column] = x[i][c];                 \
        }                                                                                      \
    }

/* The same for one column x and a triangle of any size, which is read column by column. */
#define HSS_DEFINE_VECTOR_SUBSTITUTION(name, real)                                             \
    HSS_VECTORISED                                                                             \
    static void name(int lower, int transposed, int unit, int m, const void *triangle,         \
                     ptrdiff_t ldt, void *side) {                                              \
        real *restrict x = side;                                                               \
        for (ptrdiff_t done = 0; done < m; done++) {                                           \
            const ptrdiff_t j = lower != transposed ? done : m - 1 - done;                     \
            const ptrdiff_t start = lower ? j + 1 : 0, stop = lower ? m : j;                   \
            const real *t = (const real *)triangle + j * ldt, inverse = unit ? 1 : 1 / t[j];   \
            real sum = 0;                                                                      \
            if (transposed) {                                                                  \
                _Pragma("omp simd simdlen(4) reduction(+ : sum)")                              \
                for (ptrdiff_t i = start; i < stop; i++) sum += t[i] * x[i];                   \
            }                                                                                  \
            const real known = x[j] = (x[j] - sum) * inverse;                                  \
            for (ptrdiff_t i = start; i < stop && !transposed; i++) x[i] -= known * t[i];      \
        }                                                                                      \
    }

HSS_DEFINE_VECTOR_SUBSTITUTION(hss_substitute_vector_float32, float)
HSS_DEFINE_VECTOR_SUBSTITUTION(hss_substitute_vector_float64, double)
HSS_DEFINE_SUBSTITUTION(hss_substitute_float32, float)
HSS_DEFINE_SUBSTITUTION(hss_substitute_float64, double)
