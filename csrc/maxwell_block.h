/* Blocks whose columns are RWG functions, and whose rows are such functions or field components.
 *
 * An RWG function is one "half" minus another. Half 3 t + i lives on panel t and carries a unit
 * current out through the edge from corner i to corner i + 1: it is (x - w) / (2 area), where w is
 * the third corner. Half -1 is zero. In the same way, row 3 t + i of a field is component i at
 * point t.
 *
 * Each source panel is integrated once against each distinct target, in a vector loop. Each of its
 * halves then gives three values at every target, from which the rows take theirs.
 */
#ifndef HSS_MAXWELL_BLOCK_H
#define HSS_MAXWELL_BLOCK_H

#include "maxwell_near.h"

typedef enum { IMPEDANCE, ELECTRIC, MAGNETIC } Quantity;

typedef struct {
    const double *geometry; /* the corners of all panels, or the points */
    ptrdiff_t count;        /* of rows or columns */
    const int64_t *halves;  /* two for each */
    const int64_t *order;   /* which sorts them */
} Side;

/* Targets are stored in packs of PACK, field by field, so that loops over a pack vectorise. */
enum { PACK = 8 };
typedef double Pack[PACK];

typedef struct {
    Pack centre[3], moment[6], corner[3][3], radius2;
    Pack g[2], uv[2], u[6], v[6]; /* the means for the current source; u is a point's slope */
} Targets;

LOOP_BODY Vector vector_in(const Pack *a, int i) { return (Vector){a[0][i], a[1][i], a[2][i]}; }
LOOP_BODY Complex complex_in(const Pack *a, int i) { return (Complex){a[0][i], a[1][i]}; }
LOOP_BODY Phasor phasor_in(const Pack *a, int i) {
    return (Phasor){vector_in(a, i), vector_in(a + 3, i)};
}

LOOP_BODY void put_vector(Pack *a, int i, Vector v) { a[0][i] = v.x, a[1][i] = v.y, a[2][i] = v.z; }
LOOP_BODY void put_complex(Pack *a, int i, Complex z) { a[0][i] = z.re, a[1][i] = z.im; }
LOOP_BODY void put_phasor(Pack *a, int i, Phasor v) {
    put_vector(a, i, v.re), put_vector(a + 3, i, v.im);
}

LOOP_BODY void put_pair(Targets *t, int i, PairMeans means) {
    put_complex(t->g, i, means.g), put_complex(t->uv, i, means.uv);
    put_phasor(t->u, i, means.u), put_phasor(t->v, i, means.v);
}

LOOP_BODY void put_point(Targets *t, int i, PointMeans means) {
    put_complex(t->g, i, means.g), put_phasor(t->u, i, means.slope), put_phasor(t->v, i, means.v);
}

/* Compiled once, so that a panel has the same bits as a target and as a source. */
static __attribute__((noinline)) Panel panel_at(const double *corners, int64_t t, Vector mirror) {
    double c[9];
    for (int i = 0; i < 9; i += 3) {
        const double *corner = corners + 9 * t + i;
        c[i] = mirror.x * corner[0], c[i + 1] = mirror.y * corner[1];
        c[i + 2] = mirror.z * corner[2];
    }
    return make_panel(c);
}

static void put_panel(Targets *t, int i, const Panel *p) {
    const Tensor m = second_moment(p);
    put_vector(t->centre, i, p->centroid);
    put_vector(t->moment, i, (Vector){m.xx, m.yy, m.zz});
    put_vector(t->moment + 3, i, (Vector){m.xy, m.yz, m.zx});
    for (int edge = 0; edge < 3; edge++) put_vector(t->corner[edge], i, p->corner[(edge + 2) % 3]);
    t->radius2[i] = p->radius2;
}

/* The expansion is applied to every target, and the few near ones are then redone. */
HSS_VECTORISED static void integrate_pairs(Targets *restrict packs, ptrdiff_t count,
                                          const Panel *panels, const Panel *source, double k) {
    const Tensor Q = second_moment(source);
    const Vector centre = source->centroid;
    const double radius2 = source->radius2, far2 = FAR_PANELS * FAR_PANELS;
    for (ptrdiff_t first = 0; first < count; first += PACK) {
        Targets *t = packs + first / PACK;
        int64_t is_near[PACK], any = 0;
#pragma GCC unroll 1
        for (int i = 0; i < PACK; i++) {
            const Vector d = minus(vector_in(t->centre, i), centre);
            const Vector a = vector_in(t->moment, i), b = vector_in(t->moment + 3, i);
            put_pair(t, i, far_means(d, (Tensor){a.x, a.y, a.z, b.x, b.y, b.z}, Q, k));
            any |= is_near[i] = (dot(d, d) < far2 * radius2) | (dot(d, d) < far2 * t->radius2[i]);
        }
        for (int i = 0; any && i < PACK && first + i < count; i++)
            if (is_near[i]) put_pair(t, i, near_means(panels + first + i, source, k));
    }
}

HSS_VECTORISED static void integrate_points(Targets *restrict packs, ptrdiff_t count,
                                           const Panel *source, double k) {
    const Panel q = *source;
    for (ptrdiff_t first = 0; first < count; first += PACK) {
        Targets *t = packs + first / PACK;
#pragma GCC unroll 1
        for (int i = 0; i < PACK; i++)
            put_point(t, i, gauss_point_means(&q, minus(vector_in(t->centre, i), q.centroid), k, 0));
        for (int i = 0; i < PACK && first + i < count; i++) {
            const Vector d = minus(vector_in(t->centre, i), q.centroid);
            if (dot(d, d) < CLOSE_POINT * CLOSE_POINT * q.radius2)
                put_point(t, i, close_point_means(source, d, k));
        }
    }
}

/* Three values at each target of a pack. */
typedef Complex Values[3][PACK];

LOOP_BODY void put_components(Values out, int i, Vector re, Vector im) {
    out[0][i] = (Complex){re.x, im.x}, out[1][i] = (Complex){re.y, im.y};
    out[2][i] = (Complex){re.z, im.z};
}

/* For the half whose third corner lies at w from `centre`, times `size`. With the current f:
 *
 *     IMPEDANCE   -i k <test, G f> + i / k <div test, G div f>
 *     ELECTRIC    i k G f + i / k grad G div f
 *     MAGNETIC    grad G x f
 */
LOOP_BODY void evaluate(Quantity quantity, const Targets *restrict t, Vector centre, Vector w,
                        double k, double size, Values out) {
    const double current = size * k / 2, charge = size / k;
#pragma GCC unroll 1
    for (int i = 0; i < PACK; i++) {
        const Complex g = complex_in(t->g, i);
        const Phasor u = phasor_in(t->u, i);
        const Phasor f = with_term(phasor_in(t->v, i), stretched(-1, g), w); /* 2 G f */
        if (quantity == IMPEDANCE) {
            const Complex uf = combine(1, complex_in(t->uv, i), -1, component(u, w));
#pragma GCC unroll 3
            for (int edge = 0; edge < 3; edge++) {
                const Complex tested = combine(1, uf, -1, component(f, vector_in(t->corner[edge], i)));
                out[edge][i] = times_i(combine(-current / 2, tested, charge, g));
            }
        } else if (quantity == ELECTRIC) {
            put_components(out, i, added(scaled(-current, f.im), -charge, u.im),
                           added(scaled(current, f.re), charge, u.re));
        } else {
            /* grad G is parallel to x - y, so f may be taken at the target. */
            const Vector arm = scaled(size / 2, minus(minus(vector_in(t->centre, i), centre), w));
            put_components(out, i, cross(u.re, arm), cross(u.im, arm));
        }
    }
}

typedef struct {
    ptrdiff_t count;  /* of distinct targets */
    Targets *packs;
    Panel *panels;
    Values *values;   /* a pack of zeros, and then those of the targets */
    ptrdiff_t *slots; /* for each half of a row, the place of its value among them */
} Workspace;

HSS_VECTORISED static void add_half(Quantity quantity, const Workspace *work, const Panel *source,
                                   int edge, double k, double size, ptrdiff_t rows,
                                   Complex *restrict column) {
    const Vector centre = source->centroid, w = source->corner[(edge + 2) % 3];
    for (ptrdiff_t pack = 0; pack * PACK < work->count; pack++) {
        const Targets *t = work->packs + pack;
        if (quantity == IMPEDANCE) evaluate(IMPEDANCE, t, centre, w, k, size, work->values[pack + 1]);
        if (quantity == ELECTRIC) evaluate(ELECTRIC, t, centre, w, k, size, work->values[pack + 1]);
        if (quantity == MAGNETIC) evaluate(MAGNETIC, t, centre, w, k, size, work->values[pack + 1]);
    }
    const Complex *values = (const Complex *)work->values;
    for (ptrdiff_t i = 0; i < rows; i++) {
        const Complex first = values[work->slots[2 * i]], second = values[work->slots[2 * i + 1]];
        column[i] = plus(column[i], combine(1, first, -1, second));
    }
}

/* The panel or point of the n-th half in sorted order, or -1. */
LOOP_BODY int64_t owner(const Side *side, ptrdiff_t n) {
    return n < 0 ? -1 : (side->halves[side->order[n]] + 3) / 3 - 1;
}

static void gather_targets(Quantity quantity, const Side *rows, Workspace *work) {
    ptrdiff_t place = -1;
    for (ptrdiff_t n = 0; n < 2 * rows->count; n++) {
        const int64_t t = owner(rows, n), half = rows->halves[rows->order[n]];
        if (t != owner(rows, n - 1)) {
            Targets *pack = work->packs + ++place / PACK;
            if (quantity == IMPEDANCE) {
                work->panels[place] = panel_at(rows->geometry, t, (Vector){1, 1, 1});
                put_panel(pack, place % PACK, work->panels + place);
            } else {
                const double *x = rows->geometry + 3 * t;
                put_vector(pack->centre, place % PACK, (Vector){x[0], x[1], x[2]});
            }
        }
        work->slots[rows->order[n]] =
            t < 0 ? 0 : (3 * (place / PACK + 1) + half % 3) * PACK + place % PACK;
    }
}

/* Add `size` / (4 pi) times the block of the sources' mirror images to `out`, in Fortran order.
 * Returns 0 if there is no memory. */
static int add_block(Quantity quantity, const Side *rows, const Side *columns, Vector mirror,
                     double k, double size, Complex *out) {
    Workspace work = {0};
    for (ptrdiff_t n = 0; n < 2 * rows->count; n++) work.count += owner(rows, n) != owner(rows, n - 1);
    const size_t packs = work.count / PACK + 1;
    work.packs = calloc(packs, sizeof(Targets));
    work.panels = malloc(packs * PACK * sizeof(Panel));
    work.values = calloc(packs + 1, sizeof(Values));
    work.slots = malloc((2 * rows->count + 1) * sizeof(ptrdiff_t));
    const int has_memory = work.packs && work.panels && work.values && work.slots;
    if (has_memory) gather_targets(quantity, rows, &work);
    Panel source;
    for (ptrdiff_t n = 0; has_memory && n < 2 * columns->count; n++) {
        const int64_t t = owner(columns, n), place = columns->order[n];
        if (t < 0) continue;
        if (t != owner(columns, n - 1)) {
            source = panel_at(columns->geometry, t, mirror);
            if (quantity == IMPEDANCE) integrate_pairs(work.packs, work.count, work.panels, &source, k);
            else integrate_points(work.packs, work.count, &source, k);
        }
        add_half(quantity, &work, &source, columns->halves[place] % 3, k,
                 (place % 2 ? -size : size) / (4 * PI), rows->count, out + place / 2 * rows->count);
    }
    free(work.packs), free(work.panels), free(work.values), free(work.slots);
    return has_memory;
}

#endif
