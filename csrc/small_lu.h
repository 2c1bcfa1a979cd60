/* LU with partial pivoting of a real block that about fits in the first-level cache.
 *
 * At this size OpenBLAS spends its time on packing and on calls, and stays near 1 Gflop/s.
 */
#include <stddef.h>
#include <string.h>
#include <math.h>

#include "simd.h"

enum { HSS_LU_ROWS = 96, HSS_LU_COLUMNS = 64 }; /* at most */

/* As getrf, for n <= m. Columns are padded with zeros, so that updates take whole vectors. */
#define HSS_DEFINE_LU(name, real)                                                              \
    HSS_VECTORISED                                                                             \
    static void name(int m, int n, void *block, ptrdiff_t ld, int *swaps) {                    \
        enum { LANES = 8 };                                                                    \
        _Alignas(64) real a[HSS_LU_COLUMNS][HSS_LU_ROWS + LANES], l[HSS_LU_ROWS] = {0};        \
        for (int j = 0; j < n; j++) {                                                          \
            memcpy(a[j], (real *)block + j * ld, m * sizeof(real));                            \
            memset(a[j] + m, 0, LANES * sizeof(real));                                         \
        }                                                                                      \
        for (int k = 0; k < n; k++) {                                                          \
            int p = k;                                                                         \
            real largest = fabs(a[k][k]);                                                      \
            for (int i = k + 1; i < m; i++)                                                    \
                if (fabs(a[k][i]) > largest) largest = fabs(a[k][i]), p = i;                   \
            swaps[k] = p + 1, l[k] = 0;                                                        \
            if (largest == 0) continue;                                                        \
            for (int j = 0; j < n && p != k; j++) {                                            \
                const real entry = a[j][k];                                                    \
                a[j][k] = a[j][p], a[j][p] = entry;                                            \
            }                                                                                  \
            const real pivot = a[k][k];                                                        \
            for (int i = k + 1; i < m; i++) l[i] = a[k][i] /= pivot;                           \
            for (int top = (k + 1) / LANES * LANES; top < m; top += LANES) {                   \
                real strip[LANES];                                                             \
                memcpy(strip, l + top, sizeof strip);                                          \
                for (int j = k + 1; j < n; j++) {                                              \
                    const real u = a[j][k];                                                    \
                    _Pragma("omp simd") for (int i = 0; i < LANES; i++)                        \
                        a[j][top + i] -= strip[i] * u;                                         \
                }                                                                              \
            }                                                                                  \
        }                                                                                      \
        for (int j = 0; j < n; j++) memcpy((real *)block + j * ld, a[j], m * sizeof(real));    \
    }

HSS_DEFINE_LU(hss_lu_float32, float)
HSS_DEFINE_LU(hss_lu_float64, double)
