/* The integrals of G = exp(i k r) / r by Gauss rules: over two panels, or one panel and a point.
 *
 * Where they are close, the terms 1 / r and -k^2 r / 2 of G are integrated apart. The second
 * matters only in the mean of G itself, which gives the potential of the charges.
 */
#ifndef HSS_MAXWELL_NEAR_H
#define HSS_MAXWELL_NEAR_H

#include "maxwell_static.h"

/* Distances from a centroid, in radii of the larger panel, at which the rules change. */
#define CLOSE_PANELS 2.3
#define FAR_PANELS 5.1
#define CLOSE_POINT 5.0

/* Nodes may coincide, where the remainder of G is flat but its formula is 0 / 0. This part of a
 * panel's squared radius is added to r^2. */
#define CLEARANCE 1e-8

/* The means of G. If `close` is 1 rather than 0, they lack the terms that are integrated apart. */
LOOP_BODY PairMeans gauss_means(const Panel *p, const Panel *q, double k, double close) {
    const Vector d = minus(p->centroid, q->centroid);
    const double clearance = close * CLEARANCE * (p->radius2 + q->radius2);
    double v[3][LANES], g[2][LANES] = {{0}}, gu[6][LANES] = {{0}}, distance[LANES] = {0};
    for (int b = 0; b < LANES; b++) {
        const Vector node = radon_node(q->corner, b);
        v[0][b] = node.x, v[1][b] = node.y, v[2][b] = node.z;
    }
    for (int a = 0; a < RADON; a++) {
        const Vector u = radon_node(p->corner, a), x = added(d, 1, u);
#pragma omp simd
        for (int b = 0; b < LANES; b++) {
            const double rx = x.x - v[0][b], ry = x.y - v[1][b], rz = x.z - v[2][b];
            const double r = sqrt(rx * rx + ry * ry + rz * rz + clearance);
            const double weight = RADON_WEIGHT[a] * RADON_WEIGHT[b], size = weight / r;
            const double re = size * (exp_i(k * r).re - close), im = size * exp_i(k * r).im;
            g[0][b] += re, g[1][b] += im, distance[b] += weight * r;
            gu[0][b] += re * u.x, gu[1][b] += re * u.y, gu[2][b] += re * u.z;
            gu[3][b] += im * u.x, gu[4][b] += im * u.y, gu[5][b] += im * u.z;
        }
    }
    PairMeans sum = {0};
    for (int b = 0; b < RADON; b++) {
        const Vector node = {v[0][b], v[1][b], v[2][b]};
        const Phasor u = {{gu[0][b], gu[1][b], gu[2][b]}, {gu[3][b], gu[4][b], gu[5][b]}};
        sum.g = plus(sum.g, (Complex){g[0][b] + close * k * k / 2 * distance[b], g[1][b]});
        sum.uv = plus(sum.uv, component(u, node));
        sum.u = (Phasor){added(sum.u.re, 1, u.re), added(sum.u.im, 1, u.im)};
        sum.v = with_term(sum.v, (Complex){g[0][b], g[1][b]}, node);
    }
    return sum;
}

static void add_static(PairMeans *sum, Static s, double weight, double k) {
    sum->g.re += weight * (s.inverse - k * k / 2 * s.distance);
    sum->uv.re += weight * s.xy;
    sum->u.re = added(sum->u.re, weight, s.x);
    sum->v.re = added(sum->v.re, weight, s.y);
}

static Static transposed(Static s) { return (Static){s.inverse, s.xy, s.distance, s.y, s.x}; }

/* The smaller panel takes the outer integral, and two of one size share it. So an exchange of p
 * and q changes nothing, and the matrix is symmetric to roundoff. */
HSS_VECTORISED static PairMeans near_means(const Panel *p, const Panel *q, double k) {
    const double radius2 = p->radius2 > q->radius2 ? p->radius2 : q->radius2;
    const int close =
        squared_distance(p->centroid, q->centroid) < CLOSE_PANELS * CLOSE_PANELS * radius2;
    PairMeans sum = gauss_means(p, q, k, close);
    if (!close) return sum;
    const double weight = (p->radius2 == q->radius2 ? 0.5 : 1) / (p->area * q->area);
    if (p->radius2 <= q->radius2) add_static(&sum, static_integrals(p, q), weight, k);
    if (q->radius2 <= p->radius2) add_static(&sum, transposed(static_integrals(q, p)), weight, k);
    return sum;
}

/* Means over a source panel, whose points lie at v from its centroid. */
typedef struct {
    Complex g;       /* of G */
    Phasor slope, v; /* of its gradient at the target, and of G v */
} PointMeans;

/* For a target at d from the centroid. `close` is as above. */
LOOP_BODY PointMeans gauss_point_means(const Panel *q, Vector d, double k, double close) {
    PointMeans sum = {0};
#pragma GCC unroll 7
    for (int b = 0; b < RADON; b++) {
        const Vector v = radon_node(q->corner, b), ray = minus(d, v);
        const double r = sqrt(dot(ray, ray) + close * CLEARANCE * q->radius2), t = k * r;
        const double inverse = 1 / r, weight = RADON_WEIGHT[b] * inverse;
        const Complex wave = exp_i(t), rest = {wave.re - close, wave.im};
        const Complex bend = {close * t * t / 2, 0};
        const Complex radial = plus(combine(t, times_i(wave), -1, rest), bend);
        sum.g = combine(1, sum.g, weight, plus(rest, bend));
        sum.slope = with_term(sum.slope, stretched(weight * inverse * inverse, radial), ray);
        sum.v = with_term(sum.v, stretched(weight, rest), v);
    }
    return sum;
}

/* A target on the panel gets the limit from the side that the normal points to. */
static PointMeans close_point_means(const Panel *q, Vector d, double k) {
    PointMeans sum = gauss_point_means(q, d, k, 1);
    const Potentials at = potentials(q, d);
    const Vector slope = added(at.inverse_slope, -k * k / 2, at.distance_slope);
    sum.g.re += (at.inverse - k * k / 2 * at.distance) / q->area;
    sum.slope.re = added(sum.slope.re, 1 / q->area, slope);
    sum.v.re = added(sum.v.re, 1 / q->area, minus(scaled(at.inverse, d), at.distance_slope));
    return sum;
}

#endif
