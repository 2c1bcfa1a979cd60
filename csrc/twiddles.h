/* Multiply a stretch of complex numbers by the roots coarse * fine[j], or by their conjugates. */
#include <stddef.h>

#include "simd.h"

#define HSS_DEFINE_TURN(name, real)                                                            \
    static inline __attribute__((always_inline)) void name##_by(                               \
        real *re, real *im, ptrdiff_t step, real *values, const double *coarse,                \
        const double *fine, ptrdiff_t length, int back) {                                      \
        const double a = coarse[0], b = coarse[1];                                             \
        _Pragma("omp simd") for (ptrdiff_t j = 0; j < length; j++) {                           \
            const double c = a * fine[2 * j] - b * fine[2 * j + 1];                            \
            const double s = a * fine[2 * j + 1] + b * fine[2 * j];                            \
            const double x = back ? values[2 * j] : re[j * step];                              \
            const double y = back ? values[2 * j + 1] : im[j * step];                          \
            if (back) re[j * step] = x * c + y * s, im[j * step] = y * c - x * s;              \
            else values[2 * j] = x * c - y * s, values[2 * j + 1] = y * c + x * s;             \
        }                                                                                      \
    }                                                                                          \
                                                                                               \
    /* Only with a constant step and direction does the compiler vectorise the loop. */        \
    HSS_VECTORISED                                                                             \
    static void name(void *re, void *im, int split, void *values, const void *coarse,          \
                     const void *fine, ptrdiff_t length, int back) {                           \
        if (split && back) name##_by(re, im, 1, values, coarse, fine, length, 1);              \
        else if (split) name##_by(re, im, 1, values, coarse, fine, length, 0);                 \
        else if (back) name##_by(re, (real *)re + 1, 2, values, coarse, fine, length, 1);      \
        else name##_by(re, (real *)re + 1, 2, values, coarse, fine, length, 0);                \
    }

HSS_DEFINE_TURN(hss_turn_float32, float)
HSS_DEFINE_TURN(hss_turn_float64, double)
