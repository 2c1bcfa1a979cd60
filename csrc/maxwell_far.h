/* The integrals of G = exp(i k r) / r over two distant panels, by Taylor expansion.
 *
 * To second order, the mean over a panel is 1 + M : grad grad / 2 at its centroid, where M is its
 * second moment. The product of the two panels' operators is kept whole, terms of fourth order
 * included: the block between two groups of panels then has the rank that G has. With
 * G = f(r^2 / 2), all derivatives follow from one square root and one exponential.
 */
#ifndef HSS_MAXWELL_FAR_H
#define HSS_MAXWELL_FAR_H

#include "bem_panel.h"

typedef struct {
    Vector re, im;
} Phasor;

LOOP_BODY Phasor phasor(Complex z, Vector v) { return (Phasor){scaled(z.re, v), scaled(z.im, v)}; }

/* a + z v */
LOOP_BODY Phasor with_term(Phasor a, Complex z, Vector v) {
    return (Phasor){added(a.re, z.re, v), added(a.im, z.im, v)};
}

LOOP_BODY Complex component(Phasor a, Vector v) { return (Complex){dot(a.re, v), dot(a.im, v)}; }

/* Means over a target and a source panel, whose points lie at u and v from their centroids.
 * All nine entries between their RWG functions follow from these. */
typedef struct {
    Complex g, uv; /* of G, and of G u.v */
    Phasor u, v;   /* of G u, and of G v */
} PairMeans;

typedef struct {
    double xx, yy, zz, xy, yz, zx;
} Tensor;

LOOP_BODY Tensor second_moment(const Panel *p) {
    Tensor m = {0};
    for (int i = 0; i < 3; i++) {
        const Vector v = p->corner[i], w = scaled(1.0 / 12, v);
        m.xx += v.x * w.x, m.yy += v.y * w.y, m.zz += v.z * w.z;
        m.xy += v.x * w.y, m.yz += v.y * w.z, m.zx += v.z * w.x;
    }
    return m;
}

LOOP_BODY Vector applied(Tensor m, Vector v) {
    return (Vector){m.xx * v.x + m.xy * v.y + m.zx * v.z, m.xy * v.x + m.yy * v.y + m.yz * v.z,
                    m.zx * v.x + m.yz * v.y + m.zz * v.z};
}

/* `d` runs from the source's centroid to the target's. P and Q are their second moments. */
LOOP_BODY PairMeans far_means(Vector d, Tensor P, Tensor Q, double k) {
    const double r = sqrt(dot(d, d)), inverse = 1 / r, q = inverse * inverse, kkq = -k * k * q;
    /* The derivatives of f obey the recurrence of the spherical Hankel functions. */
    const Complex f0 = stretched(inverse, exp_i(k * r));
    const Complex f1 = combine(-q, f0, k * inverse, times_i(f0)), f2 = combine(-3 * q, f1, kkq, f0);
    const Complex f3 = combine(-5 * q, f2, kkq, f1), f4 = combine(-7 * q, f3, kkq, f2);

    const Vector Pd = applied(P, d), Qd = applied(Q, d);
    const double dPd = dot(d, Pd) / 2, dQd = dot(d, Qd) / 2, dPQd = dot(Pd, Qd);
    const double trP = (P.xx + P.yy + P.zz) / 2, trQ = (Q.xx + Q.yy + Q.zz) / 2;
    const double trPQ = P.xx * Q.xx + P.yy * Q.yy + P.zz * Q.zz
                        + 2 * (P.xy * Q.xy + P.yz * Q.yz + P.zx * Q.zx);

    const Complex low = combine(trP + trQ, f1, dPd + dQd + trP * trQ + trPQ / 2, f2);
    const Complex high = combine(trP * dQd + trQ * dPd + dPQd, f3, dPd * dQd, f4);
    const Complex slope_u = plus(f1, combine(trQ, f2, dQd, f3));
    const Complex slope_v = plus(f1, combine(trP, f2, dPd, f3));
    return (PairMeans){
        plus(f0, plus(low, high)),
        combine(-trPQ, f1, -dPQd, f2),
        with_term(phasor(slope_u, Pd), f2, applied(P, Qd)),
        with_term(phasor(stretched(-1, slope_v), Qd), stretched(-1, f2), applied(Q, Pd)),
    };
}

#endif
