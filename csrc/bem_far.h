/* Integrals over a distant panel, by Taylor expansion about its centroid to fourth order.
 *
 * Write G = f(r^2 / 2). With the target at d and the source at v from the centroid, the argument
 * is |d|^2 / 2 + w - u, where u = d.v and w = |v|^2 / 2, so that
 *
 *     mean of G = sum over m of f^(m)(|d|^2 / 2) c_m,    c_m = mean of (w - u)^m / m!.
 *
 * This costs one square root and one exponential, where a Gauss rule of that degree takes six.
 * The terms of each order in v solve the Helmholtz equation exactly, so truncation adds no rank.
 */
#ifndef HSS_BEM_FAR_H
#define HSS_BEM_FAR_H

#include "bem_panel.h"

typedef struct {
    double c1, c2, c3, c4;
} Moments;

/* For linear functions of zero mean, with (ab) the sum of a b over the corners, the means are
 * (ab) / 12, (abc) / 30 and [(ab)(cd) + (ac)(bd) + (ad)(bc)] / 180. */
LOOP_BODY Moments moments(const Panel *p, Vector d) {
    const Vector *v = p->corner;
    const double *s = p->reach, s_sum = s[0] + s[1] + s[2];
    const double v01 = dot(v[0], v[1]), v12 = dot(v[1], v[2]), v20 = dot(v[2], v[0]);
    const double gram = s[0] * s[0] + s[1] * s[1] + s[2] * s[2]
                        + 2 * (v01 * v01 + v12 * v12 + v20 * v20);
    const Vector e0 = minus(v[0], v[2]), e1 = minus(v[1], v[2]);

    const double u0 = dot(d, v[0]), u1 = dot(d, v[1]), u2 = -u0 - u1;
    const double uu = u0 * u0 + u1 * u1 + u2 * u2;
    const double us = u0 * (s[0] - s[2]) + u1 * (s[1] - s[2]);
    const double uv2 = u0 * (u0 * dot(e0, e0) + u1 * (2 * dot(e0, e1))) + u1 * u1 * dot(e1, e1);
    return (Moments){
        s_sum * (1.0 / 24),
        uu * (1.0 / 24) - us * (1.0 / 60) + (s_sum * s_sum + 2 * gram) * (1.0 / 1440),
        uu * (s_sum * (1.0 / 720)) + uv2 * (1.0 / 360) - u0 * u1 * u2 * (1.0 / 60),
        uu * uu * (1.0 / 1440),
    };
}

/* The derivatives of the moments with respect to d, in the direction `along`. */
LOOP_BODY Moments moment_slopes(const Panel *p, Vector d, Vector along) {
    const Vector *v = p->corner;
    const double *s = p->reach, s_sum = s[0] + s[1] + s[2];
    const Vector e0 = minus(v[0], v[2]), e1 = minus(v[1], v[2]);

    const double u0 = dot(d, v[0]), u1 = dot(d, v[1]), u2 = -u0 - u1;
    const double a0 = dot(along, v[0]), a1 = dot(along, v[1]), a2 = -a0 - a1;
    const double uu = u0 * u0 + u1 * u1 + u2 * u2, ua = u0 * a0 + u1 * a1 + u2 * a2;
    const double as = a0 * (s[0] - s[2]) + a1 * (s[1] - s[2]);
    const double uva = u0 * a0 * dot(e0, e0) + (u0 * a1 + u1 * a0) * dot(e0, e1)
                       + u1 * a1 * dot(e1, e1);
    const double uua = a0 * u1 * u2 + u0 * a1 * u2 + u0 * u1 * a2;
    return (Moments){
        0,
        ua * (1.0 / 12) - as * (1.0 / 60),
        ua * (s_sum * (1.0 / 360)) + uva * (1.0 / 180) - uua * (1.0 / 60),
        uu * ua * (1.0 / 360),
    };
}

LOOP_BODY double far_static(const Panel *p, Vector d) {
    const Moments c = moments(p, d);
    const double q = 1 / dot(d, d);
    return p->area * sqrt(q) * (1 - q * (c.c1 - 3 * q * (c.c2 - 5 * q * (c.c3 - 7 * q * c.c4))));
}

/* c_1 f[1] + ... + c_4 f[4], added to `sum`. */
LOOP_BODY Complex expansion(Complex sum, Moments c, const Complex *f) {
    return (Complex){sum.re + c.c1 * f[1].re + c.c2 * f[2].re + c.c3 * f[3].re + c.c4 * f[4].re,
                     sum.im + c.c1 * f[1].im + c.c2 * f[2].im + c.c3 * f[3].im + c.c4 * f[4].im};
}

LOOP_BODY Jet far_layers(const Panel *p, Vector d, Vector along, Medium medium) {
    const Moments c = moments(p, d), dc = moment_slopes(p, d, along);
    const double r = sqrt(dot(d, d)), inverse = 1 / r, q = inverse * inverse;
    const Complex k = medium.k, kkq = stretched(-q, times_power(medium, k, k));
    /* The derivatives of f obey the recurrence of the spherical Hankel functions. */
    Complex f[7];
    f[0] = stretched(p->area * inverse, wave_at(medium, stretched(r, k)));
    f[1] = combine(-q, f[0], 1, times_power(medium, stretched(inverse, k), times_i(f[0])));
#pragma GCC unroll 5
    for (int m = 2; m < 7; m++)
        f[m] = combine((1 - 2 * m) * q, f[m - 1], 1, times_power(medium, kkq, f[m - 2]));
    const Complex mean0 = expansion(f[0], c, f), mean1 = expansion(f[1], c, f + 1);
    const Complex mean2 = expansion(f[2], c, f + 2);
    const Complex slope0 = expansion(stretched(dot(d, along), mean1), dc, f);
    const Complex slope1 = expansion(stretched(dot(d, along), mean2), dc, f + 1);
    /* The normal derivative is -height f', and the height is the same over the whole panel. */
    const double height = dot(d, p->normal), climb = dot(along, p->normal);
    return (Jet){{mean0, stretched(-height, mean1)},
                 {slope0, combine(-climb, mean1, -height, slope1)}};
}

#endif
