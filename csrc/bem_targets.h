/* The targets near a panel, gathered so that their integrals run in vector loops. */
#ifndef HSS_BEM_TARGETS_H
#define HSS_BEM_TARGETS_H

#include "bem_near.h"

static const Vector NOWHERE = {0, 0, 0};

LOOP_BODY Vector vector_at(ptrdiff_t m, const double *x, ptrdiff_t i) {
    return (Vector){x[i], x[m + i], x[2 * m + i]};
}

LOOP_BODY Vector from_centroid(const Panel *p, ptrdiff_t m, const double *x, ptrdiff_t i) {
    return minus(vector_at(m, x, i), p->centroid);
}

enum { GATHERED = 64, WIDEST_VECTOR = 8 };

/* Some near targets. The last is repeated up to `padded`, so that no loop has a scalar rest. */
typedef struct {
    int count, padded;
    ptrdiff_t index[GATHERED];
    double d[3 * GATHERED], along[3 * GATHERED]; /* d leads from the centroid */
} NearTargets;

/* The next ones, from target `*next` on. Returns their number. `directions` may be NULL. */
LOOP_BODY int gather(NearTargets *near, const Panel *p, double near2, ptrdiff_t m, const double *x,
                     const double *directions, ptrdiff_t *next) {
    int count = 0;
    ptrdiff_t i = *next;
    for (; i < m && count < GATHERED; i++) {
        const Vector d = from_centroid(p, m, x, i);
        near->index[count] = i;
        count += dot(d, d) < near2;
    }
    *next = i, near->count = count, near->padded = (count + WIDEST_VECTOR - 1) & -WIDEST_VECTOR;
    for (int j = 0; j < near->padded; j++) {
        const ptrdiff_t target = near->index[j] = near->index[j < count ? j : count - 1];
        const Vector d = from_centroid(p, m, x, target);
        near->d[j] = d.x, near->d[GATHERED + j] = d.y, near->d[2 * GATHERED + j] = d.z;
        for (int axis = 0; directions && axis < 3; axis++)
            near->along[axis * GATHERED + j] = directions[axis * m + target];
    }
    return count;
}

/* A Jet for each of the near targets, part by part. */
typedef double Jets[8][GATHERED];

LOOP_BODY Jet jet_at(Jets jets, int j) {
    return (Jet){{{jets[0][j], jets[1][j]}, {jets[2][j], jets[3][j]}},
                 {{jets[4][j], jets[5][j]}, {jets[6][j], jets[7][j]}}};
}

LOOP_BODY void set_layers(double (*parts)[GATHERED], int j, Layers layers) {
    parts[0][j] = layers.single.re, parts[1][j] = layers.single.im;
    parts[2][j] = layers.dipole.re, parts[3][j] = layers.dipole.im;
}

LOOP_BODY Layers sum_of(Layers a, Layers b) {
    return (Layers){plus(a.single, b.single), plus(a.dipole, b.dipole)};
}

LOOP_BODY void integrate_near(const Panel *p, const NearTargets *targets, Medium medium,
                              int with_slope, const double *rule, Jets jets) {
    for (int part = 0; part < (with_slope ? 8 : 4); part++)
        for (int j = 0; j < targets->padded; j++) jets[part][j] = 0;
    for (int node = 0; node < NODES; node++) {
        const Vector source = gauss_node(p, rule, node);
        const double weight = p->area * rule[3 * NODES + node];
        for (int j = 0; j < targets->padded; j++) {
            const Vector ray = minus(vector_at(GATHERED, targets->d, j), source);
            const Vector along = with_slope ? vector_at(GATHERED, targets->along, j) : NOWHERE;
            const Jet term = remainders(ray, along, medium, weight);
            set_layers(jets, j, sum_of(jet_at(jets, j).value, term.value));
            if (with_slope) set_layers(jets + 4, j, sum_of(jet_at(jets, j).slope, term.slope));
        }
    }
    for (int j = 0; j < targets->padded; j++) {
        const Vector d = vector_at(GATHERED, targets->d, j);
        const Vector along = with_slope ? vector_at(GATHERED, targets->along, j) : NOWHERE;
        const Jet jet = near_layers(p, d, along, medium, jet_at(jets, j));
        set_layers(jets, j, jet.value);
        if (with_slope) set_layers(jets + 4, j, jet.slope);
    }
}

#endif
