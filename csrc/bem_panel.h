/* A flat triangle, and what the integrals over it need to know. */
#ifndef HSS_BEM_PANEL_H
#define HSS_BEM_PANEL_H

#include "kernel_math.h"

typedef struct {
    double x, y, z;
} Vector;

LOOP_BODY Vector minus(Vector a, Vector b) { return (Vector){a.x - b.x, a.y - b.y, a.z - b.z}; }
LOOP_BODY Vector scaled(double s, Vector a) { return (Vector){s * a.x, s * a.y, s * a.z}; }
LOOP_BODY Vector added(Vector a, double s, Vector b) {
    return (Vector){a.x + s * b.x, a.y + s * b.y, a.z + s * b.z};
}
LOOP_BODY double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
LOOP_BODY Vector cross(Vector a, Vector b) {
    return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

typedef struct {
    Vector centroid, normal;
    Vector corner[3];   /* from the centroid */
    Vector tangent[3];  /* of the edge from corner i to corner i + 1 */
    double length[3];   /* of that edge */
    double reach[3];    /* |corner|^2 */
    double area;
    double radius2;     /* the largest reach */
    double thickness;   /* a point this close to the plane lies in it, but for roundoff */
} Panel;

LOOP_BODY Panel make_panel(const double *c) {
    Panel p;
    p.centroid = (Vector){(c[0] + c[3] + c[6]) / 3, (c[1] + c[4] + c[7]) / 3,
                          (c[2] + c[5] + c[8]) / 3};
    p.radius2 = 0;
    for (int i = 0; i < 3; i++) {
        p.corner[i] = minus((Vector){c[3 * i], c[3 * i + 1], c[3 * i + 2]}, p.centroid);
        p.reach[i] = dot(p.corner[i], p.corner[i]);
        p.radius2 = p.reach[i] > p.radius2 ? p.reach[i] : p.radius2;
    }
    for (int i = 0; i < 3; i++) {
        const Vector edge = minus(p.corner[(i + 1) % 3], p.corner[i]);
        p.length[i] = sqrt(dot(edge, edge));
        p.tangent[i] = scaled(1 / p.length[i], edge);
    }
    const Vector twice = cross(minus(p.corner[1], p.corner[0]), minus(p.corner[2], p.corner[0]));
    p.area = sqrt(dot(twice, twice)) / 2;
    p.normal = scaled(0.5 / p.area, twice);
    p.thickness = 4e-15 * sqrt(dot(p.centroid, p.centroid) + p.radius2);
    return p;
}

/* `damped` says whether k has an imaginary part. It is a constant wherever a loop is compiled, so
 * that a real wavenumber pays nothing for the complex ones. */
typedef struct {
    Complex k;
    int damped;
} Medium;

/* The product of z and a power of k, or a real multiple of one. */
LOOP_BODY Complex times_power(Medium medium, Complex power, Complex z) {
    return medium.damped ? times(power, z) : stretched(power.re, z);
}

LOOP_BODY Complex times_i(Complex z) { return (Complex){-z.im, z.re}; }

/* exp(i t), for a phase t = k r. The decay stops at 1e-100, short of slow subnormal numbers. */
LOOP_BODY Complex wave_at(Medium medium, Complex t) {
    const Complex wave = exp_i(t.re);
    const double excess = t.im - 230, decay = t.im - (excess + fabs(excess)) / 2;
    return medium.damped ? stretched(exp_minus(decay), wave) : wave;
}

/* The integrals over a panel of G = exp(i k r) / r, and of its normal derivative at the source. */
typedef struct {
    Complex single, dipole;
} Layers;

/* The layers, and their derivatives as the target moves in a given direction. All is inlined, so
 * a caller that ignores the slope does not compute it. */
typedef struct {
    Layers value, slope;
} Jet;

#endif
