/* One step of pivoted Gram-Schmidt on the rows of a small block, in a single pass over it.
 *
 * The block is stored in strips of HSS_STRIP reals, so a strip of every vector stays in registers.
 * With complex entries (parts = 2), the caller supplies l and i l, and gets X Re(q) and X Im(q).
 */
#include <stddef.h>
#include <string.h>

#include "simd.h"

#define HSS_STRIP 16

/* Multiply the norms by a mask of ones and zeros, and find their sum and their maximum. */
HSS_VECTORISED
static void hss_sum_and_max(double *restrict norms, const double *restrict mask, ptrdiff_t height,
                            double *sum, double *max) {
    double total = 0, largest = 0;
#pragma omp simd reduction(+ : total) reduction(max : largest)
    for (ptrdiff_t i = 0; i < height; i++) {
        norms[i] *= mask[i];
        total += norms[i];
        largest = norms[i] > largest ? norms[i] : largest;
    }
    *sum = total, *max = largest;
}

/* X -= sum_p l[p] old[p]^T, and then dots[p] = X next[p]. The p-th vectors lie `height` apart. */
#define HSS_DEFINE_STEP(name, real, parts)                                                       \
    HSS_VECTORISED                                                                               \
    static void name(void *block, ptrdiff_t height, ptrdiff_t d, const void *l_, const void *old_, \
                     const void *next_, void *dots_) {                                           \
        const real *old = old_, *next = next_;                                                   \
        for (ptrdiff_t top = 0; top < height; top += HSS_STRIP) {                                \
            real l[parts][HSS_STRIP], dots[parts][HSS_STRIP] = {{0}};                            \
            for (int p = 0; p < parts; p++)                                                      \
                memcpy(l[p], (const real *)l_ + p * height + top, sizeof l[p]);                  \
            for (ptrdiff_t j = 0; j < d; j++) {                                                  \
                real *restrict x = (real *)block + top + j * height;                             \
                real a = old[j * parts], b = old[j * parts + parts - 1];                         \
                real c = next[j * parts], e = next[j * parts + parts - 1];                       \
                _Pragma("GCC unroll 2") for (int i = 0; i < HSS_STRIP; i++) {                    \
                    real value = x[i] - l[0][i] * a;                                             \
                    if (parts == 2) value -= l[parts - 1][i] * b;                                \
                    x[i] = value;                                                                \
                    dots[0][i] += value * c;                                                     \
                    if (parts == 2) dots[parts - 1][i] += value * e;                             \
                }                                                                                \
            }                                                                                    \
            for (int p = 0; p < parts; p++)                                                      \
                memcpy((real *)dots_ + p * height + top, dots[p], sizeof dots[p]);               \
        }                                                                                        \
    }

HSS_DEFINE_STEP(hss_step_float32, float, 1)
HSS_DEFINE_STEP(hss_step_float64, double, 1)
HSS_DEFINE_STEP(hss_step_complex64, float, 2)
HSS_DEFINE_STEP(hss_step_complex128, double, 2)
