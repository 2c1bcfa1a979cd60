/* Radial kernels from one point y to m points x, which are stored one coordinate after another. */
#ifndef HSS_KERNEL_POINTS_H
#define HSS_KERNEL_POINTS_H

#include "kernel_math.h"

/* Subtracting before scaling keeps every digit of close points that lie far from the origin. */
LOOP_BODY void squared_distances(ptrdiff_t m, ptrdiff_t dim, const double *restrict x,
                                 const double *y, const double *scale, double *restrict out) {
    for (ptrdiff_t i = 0; i < m; i++) {
        const double step = (x[i] - y[0]) * scale[0];
        out[i] = step * step;
    }
    for (ptrdiff_t axis = 1; axis < dim; axis++) {
        const double centre = y[axis], factor = scale[axis];
        for (ptrdiff_t i = 0; i < m; i++) {
            const double step = (x[axis * m + i] - centre) * factor;
            out[i] += step * step;
        }
    }
}

/* (p0 + p1 t + p2 t^2) exp(-t). Past exp(-230) = 1e-100 it is zero, since subnormal products would
   slow the BLAS. That also hides what exp_minus makes of a t that is too large for it. */
LOOP_BODY double decayed(double t, double p0, double p1, double p2) {
    return chosen(t < 230, (p0 + (p1 + p2 * t) * t) * exp_minus(t), 0);
}

/* The same, where t is the scaled distance or, if `squared`, its square. */
HSS_VECTORISED static void decaying_column(ptrdiff_t m, ptrdiff_t dim, const double *restrict x,
                                          const double *y, const double *scale, int squared,
                                          const double *p, double *restrict out) {
    const double p0 = p[0], p1 = p[1], p2 = p[2];
    squared_distances(m, dim, x, y, scale, out);
    if (squared)
        for (ptrdiff_t i = 0; i < m; i++) out[i] = decayed(out[i], p0, p1, p2);
    else
        for (ptrdiff_t i = 0; i < m; i++) out[i] = decayed(sqrt(out[i]), p0, p1, p2);
}

/* weight (offset + r^2)^(power / 2) for the powers 1 and 3, and weight r^2 log(r) for 2. */
HSS_VECTORISED static void growing_column(ptrdiff_t m, ptrdiff_t dim, const double *restrict x,
                                         const double *y, const double *scale, int power,
                                         double offset, double weight, double *restrict out) {
    squared_distances(m, dim, x, y, scale, out);
    if (power == 1)
        for (ptrdiff_t i = 0; i < m; i++) out[i] = weight * sqrt(offset + out[i]);
    else if (power == 2)
        for (ptrdiff_t i = 0; i < m; i++) out[i] *= 0.5 * weight * log_positive(out[i]);
    else
        for (ptrdiff_t i = 0; i < m; i++) out[i] = weight * (offset + out[i]) * sqrt(offset + out[i]);
}

/* weight exp(i k r) / r in three dimensions; not finite at r = 0. */
HSS_VECTORISED static void wave_column(ptrdiff_t m, const double *restrict x, const double *y,
                                      double k, double weight, double *restrict out) {
    const double y0 = y[0], y1 = y[1], y2 = y[2];
    for (ptrdiff_t i = 0; i < m; i++) {
        const double d0 = x[i] - y0, d1 = x[m + i] - y1, d2 = x[2 * m + i] - y2;
        const double r = sqrt(d0 * d0 + d1 * d1 + d2 * d2), size = weight / r;
        const Complex wave = exp_i(k * r);
        out[2 * i] = size * wave.re;
        out[2 * i + 1] = size * wave.im;
    }
}

/* out += weight exp(i (k + i damping) d . y), for m directions d. */
HSS_VECTORISED static void add_plane_wave(ptrdiff_t m, const double *restrict d, const double *y,
                                         double k, double damping, double weight,
                                         double *restrict out) {
    const double y0 = y[0], y1 = y[1], y2 = y[2];
    for (ptrdiff_t i = 0; i < m; i++) {
        const double along = d[i] * y0 + d[m + i] * y1 + d[2 * m + i] * y2;
        const double size = damping == 0 ? weight : weight * exp(-damping * along);
        const Complex wave = exp_i(k * along);
        out[2 * i] += size * wave.re;
        out[2 * i + 1] += size * wave.im;
    }
}

#endif
