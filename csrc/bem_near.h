/* Integrals over a panel that is close to the target, or holds it.
 *
 * The singular terms of the kernels, in r^-3, r^-1 and r, are integrated in closed form. What is
 * left is twice differentiable, and goes to a Gauss rule. A target on the panel gets the limit
 * from the side that the normal points to, so the layers include their jumps. That limit of the
 * double layer's normal derivative is Hadamard's finite part.
 */
#ifndef HSS_BEM_NEAR_H
#define HSS_BEM_NEAR_H

#include "bem_panel.h"

enum { NODES = 16 };

typedef struct {
    double height;       /* of the target above the plane */
    double solid_angle;  /* integral of height / r^3 */
    double inverse;      /* integral of 1 / r */
    double distance;     /* integral of r */
} Singular;

typedef struct {
    Singular value, slope;
} SingularJet;

LOOP_BODY SingularJet singular_integrals(const Panel *p, Vector d, Vector along) {
    const double height = dot(d, p->normal), z = chosen(fabs(height) <= p->thickness, 0, height);
    Vector ray[3];
    double r[3];
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) {
        ray[i] = minus(p->corner[i], d);
        r[i] = sqrt(dot(ray[i], ray[i]));
    }
    /* The divergence theorem in the plane turns each integral into a sum over the edges. */
    double inverse = 0, distance = 0, cosine = r[0] * r[1] * r[2];
    Singular slope = {dot(along, p->normal), 0, 0, 0};
#pragma GCC unroll 3
    for (int a = 0; a < 3; a++) {
        const int b = (a + 1) % 3;
        const Vector outward = cross(p->tangent[a], p->normal);
        const double length = p->length[a], start = dot(ray[a], p->tangent[a]);
        const double offset = dot(ray[a], outward);
        const double line2 = offset * offset + z * z, rays = dot(ray[a], ray[b]);
        /* r_a r_b + rays, in a form that does not cancel beside the edge */
        const double gap = chosen(rays >= 0, r[a] * r[b] + rays,
                                  length * length * line2 / (r[a] * r[b] - rays));
        const double perimeter = r[a] + r[b] + length;
        const double edge_inverse =
            chosen(gap > 0, log_positive(perimeter * perimeter / (2 * gap)), 0);
        const double edge_distance =
            ((start + length) * r[b] - start * r[a] + line2 * edge_inverse) / 2;
        inverse += offset * edge_inverse;
        distance += offset * edge_distance;
        cosine += rays * r[(a + 2) % 3];

        const double drift = dot(along, outward);
        slope.inverse -= drift * edge_inverse;
        slope.distance -= drift * edge_distance;
        /* The law of Biot and Savart, for a current around the panel. */
        const double swirl = length * (slope.height * offset + drift * z);
        slope.solid_angle -= chosen(gap > 0, swirl * (r[a] + r[b]) / (r[a] * r[b] * gap), 0);
    }
    const double solid_angle = 2 * angle_of(2 * p->area * z, cosine);
    inverse -= z * solid_angle;
    slope.inverse -= slope.height * solid_angle;
    slope.distance += slope.height * z * inverse;
    return (SingularJet){{z, solid_angle, inverse, (z * z * inverse + distance) / 3}, slope};
}

/* A Gauss node's part in the integrals of what the singular terms leave of G, and of -G' / r in
 * place of the dipole. `ray` leads from the node to the target. */
LOOP_BODY Jet remainders(Vector ray, Vector along, Medium medium, double weight) {
    const Complex k = medium.k, one = {1, 0};
    const double size2 = k.re * k.re + k.im * k.im, size = sqrt(size2);
    const Complex phase = medium.damped ? stretched(1 / size, k) : one;
    /* The remainders are flat at t = k r = 0, where their formulas cancel: stay clear. */
    const double modulus = sqrt(size2 * dot(ray, ray) + 1e-8), inverse = size / modulus;
    const Complex t = stretched(modulus, phase), tt = times_power(medium, t, t);
    const Complex t4 = times_power(medium, tt, tt), wave = wave_at(medium, t);
    const Complex radial = combine(1, wave, -1, times_power(medium, t, times_i(wave)));
    const Complex rest = combine(1, combine(1, radial, -1, one), -0.5, tt);
    const Complex bend = times_power(medium, tt, combine(1, wave, -1, one));
    const double w1 = weight * inverse, w3 = w1 * inverse * inverse, drift = w3 * dot(ray, along);
    return (Jet){{stretched(w1, combine(1, combine(1, wave, -1, one), 0.5, tt)),
                  stretched(w3, combine(1, rest, 0.125, t4))},
                 {stretched(-drift, rest),
                  stretched(drift * inverse * inverse, plus(bend, combine(-3, rest, 0.125, t4)))}};
}

/* `rule` holds NODES values of each barycentric coordinate, then the weights, which sum to 1. */
LOOP_BODY Vector gauss_node(const Panel *p, const double *rule, int node) {
    const Vector part = added(scaled(rule[node], p->corner[0]), rule[NODES + node], p->corner[1]);
    return added(part, rule[2 * NODES + node], p->corner[2]);
}

/* G = 1 / r - k^2 r / 2 + ..., and -G' / r = 1 / r^3 + k^2 / (2 r) - k^4 r / 8 + ...
 * This adds all but the term in 1 / r^3 to the remainders. */
LOOP_BODY Layers with_weak_terms(Layers smooth, Singular s, Complex kk) {
    const Complex single = combine(1, (Complex){s.inverse, 0}, -s.distance / 2, kk);
    const Complex dipole = combine(s.inverse / 2, kk, -s.distance / 8, times(kk, kk));
    return (Layers){plus(single, smooth.single), plus(dipole, smooth.dipole)};
}

/* `smooth` is the sum of the remainders over all nodes. */
LOOP_BODY Jet near_layers(const Panel *p, Vector d, Vector along, Medium medium, Jet smooth) {
    const SingularJet s = singular_integrals(p, d, along);
    const Complex kk = times(medium.k, medium.k);
    Layers value = with_weak_terms(smooth.value, s.value, kk);
    Layers slope = with_weak_terms(smooth.slope, s.slope, kk);
    slope.dipole = combine(s.value.height, slope.dipole, s.slope.height, value.dipole);
    value.dipole = stretched(s.value.height, value.dipole);
    slope.dipole.re += s.slope.solid_angle;
    value.dipole.re += s.value.solid_angle;
    return (Jet){value, slope};
}

#endif
