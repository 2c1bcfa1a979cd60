/* The potential of one panel at m targets, which are stored one coordinate after another.
 *
 * A vector loop applies the far expansion to every target; the near ones are then redone.
 * `near` is in panel radii.
 */
#ifndef HSS_BEM_COLUMNS_H
#define HSS_BEM_COLUMNS_H

#include "bem_far.h"
#include "bem_targets.h"

HSS_VECTORISED static void laplace_column(ptrdiff_t m, const double *restrict x,
                                         const double *corners, double near,
                                         double *restrict out) {
    const Panel p = make_panel(corners);
    const double near2 = near * near * p.radius2;
    int64_t close = 0;
    for (ptrdiff_t i = 0; i < m; i++) {
        const Vector d = from_centroid(&p, m, x, i);
        out[i] = far_static(&p, d) * (0.25 / PI);
        close += dot(d, d) < near2;
    }
    NearTargets targets;
    for (ptrdiff_t next = 0; close && gather(&targets, &p, near2, m, x, NULL, &next);) {
        double values[GATHERED];
        for (int j = 0; j < targets.padded; j++) {
            const Vector d = vector_at(GATHERED, targets.d, j);
            values[j] = singular_integrals(&p, d, NOWHERE).value.inverse;
        }
        for (int j = 0; j < targets.count; j++) out[targets.index[j]] = values[j] * (0.25 / PI);
    }
}

/* What a column of Burton and Miller's matrix holds: (direction . grad - i coupling) (a D + b S),
 * with a direction and a coupling for each target. */
typedef struct {
    const double *directions, *couplings;
    Complex a, b;
} Blend;

LOOP_BODY Complex coupled(Complex derivative, double coupling, Complex value) {
    return combine(1, derivative, -coupling, times_i(value));
}

LOOP_BODY void store(Jet jet, Blend blend, int with_slope, ptrdiff_t i, double *out) {
    const double coupling = blend.couplings[with_slope ? i : 0];
    Complex entry = coupled(stretched(blend.a.re, jet.value.dipole), coupling, jet.value.single);
    if (with_slope)
        entry = plus(times(blend.a, coupled(jet.slope.dipole, coupling, jet.value.dipole)),
                     times(blend.b, coupled(jet.slope.single, coupling, jet.value.single)));
    out[2 * i] = entry.re * (0.25 / PI), out[2 * i + 1] = entry.im * (0.25 / PI);
}

/* Without the slope, the column is the combined layer, with one coupling for all targets. */
LOOP_BODY void layers_column(ptrdiff_t m, const double *restrict x, const double *corners,
                             double near, Medium medium, Blend blend, int with_slope,
                             const double *rule, double *restrict out) {
    const Panel p = make_panel(corners);
    const double near2 = near * near * p.radius2;
    int64_t close = 0;
    for (ptrdiff_t i = 0; i < m; i++) {
        const Vector d = from_centroid(&p, m, x, i);
        const Vector along = with_slope ? vector_at(m, blend.directions, i) : NOWHERE;
        store(far_layers(&p, d, along, medium), blend, with_slope, i, out);
        close += dot(d, d) < near2;
    }
    NearTargets targets;
    for (ptrdiff_t next = 0; close && gather(&targets, &p, near2, m, x, blend.directions, &next);) {
        Jets jets;
        integrate_near(&p, &targets, medium, with_slope, rule, jets);
        for (int j = 0; j < targets.count; j++)
            store(jet_at(jets, j), blend, with_slope, targets.index[j], out);
    }
}

/* `dipole` times the double layer, minus i `coupling` times the single layer. */
HSS_VECTORISED static void helmholtz_column(ptrdiff_t m, const double *restrict x,
                                           const double *corners, double near, Complex k,
                                           double dipole, double coupling, const double *rule,
                                           double *restrict out) {
    const Blend blend = {.couplings = &coupling, .a = {dipole, 0}};
    if (k.im) layers_column(m, x, corners, near, (Medium){k, 1}, blend, 0, rule, out);
    else layers_column(m, x, corners, near, (Medium){{k.re, 0}, 0}, blend, 0, rule, out);
}

HSS_VECTORISED static void burton_miller_column(ptrdiff_t m, const double *restrict x,
                                               const double *restrict directions,
                                               const double *restrict couplings,
                                               const double *corners, const double *ab,
                                               double near, Complex k, const double *rule,
                                               double *restrict out) {
    const Blend blend = {directions, couplings, {ab[0], ab[1]}, {ab[2], ab[3]}};
    if (k.im) layers_column(m, x, corners, near, (Medium){k, 1}, blend, 1, rule, out);
    else layers_column(m, x, corners, near, (Medium){{k.re, 0}, 0}, blend, 1, rule, out);
}

#endif
