/* B = op(T)^-1 B for a real triangle of at most 16 rows, vectorised across the columns of B.
 *
 * OpenBLAS vectorises down the columns, which at this size leaves it near 1 Gflop/s.
 */
#include <stddef.h>

#include "simd.h"

#define HSS_DEFINE_SUBSTITUTION(name, real)                                                    \
    HSS_VECTORISED                                                                             \
    static void name(int lower, int transposed, int unit, int m, int n, const void *triangle,  \
                     int ldt, void *sides, int ldb) {                                          \
        enum { ROWS = 16, LANES = 16 };                                                        \
        const real *t = triangle;                                                              \
        const ptrdiff_t down = transposed ? ldt : 1, across = transposed ? 1 : ldt;            \
        const int first = lower != transposed ? 0 : m - 1, step = first ? -1 : 1;              \
        real x[ROWS][LANES] = {{0}};                                                           \
        for (ptrdiff_t left = 0; left < n; left += LANES) {                                    \
            real *b = (real *)sides + left * ldb;                                              \
            const ptrdiff_t width = n - left < LANES ? n - left : LANES;                       \
            for (ptrdiff_t c = 0; c < width; c++)                                              \
                for (int i = 0; i < m; i++) x[i][c] = b[i + c * ldb];                          \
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
                for (int i = 0; i < m; i++) b[i + c * ldb] = x[i][c];                          \
        }                                                                                      \
    }

HSS_DEFINE_SUBSTITUTION(hss_substitute_float32, float)
HSS_DEFINE_SUBSTITUTION(hss_substitute_float64, double)
