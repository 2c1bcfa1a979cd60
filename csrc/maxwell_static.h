/* The integrals of 1 / r and r over two panels that are close, touch or coincide.
 *
 * The inner integral has a closed form. The outer one takes Gauss rules, on pieces that shrink
 * towards the other panel's edges, since only there is the inner one not smooth.
 */
#ifndef HSS_MAXWELL_STATIC_H
#define HSS_MAXWELL_STATIC_H

#include "bem_near.h"
#include "maxwell_far.h"

/* Radon's rule of degree 5. An eighth node without weight fills the vector registers. */
enum { RADON = 7, LANES = 8 };
#define RADON_A 0.10128650732345634
#define RADON_B 0.47014206410511509
static const double RADON_FIRST[LANES] = {
    1.0 / 3, 1 - 2 * RADON_A, RADON_A, RADON_A, 1 - 2 * RADON_B, RADON_B, RADON_B, 1.0 / 3};
static const double RADON_SECOND[LANES] = {
    1.0 / 3, RADON_A, 1 - 2 * RADON_A, RADON_A, RADON_B, 1 - 2 * RADON_B, RADON_B, 1.0 / 3};
static const double RADON_WEIGHT[LANES] = {
    0.225, 0.12593918054482715, 0.12593918054482715, 0.12593918054482715,
    0.13239415278850618, 0.13239415278850618, 0.13239415278850618, 0};

LOOP_BODY Vector radon_node(const Vector *corner, int node) {
    const Vector part = added(corner[2], RADON_FIRST[node], minus(corner[0], corner[2]));
    return added(part, RADON_SECOND[node], minus(corner[1], corner[2]));
}

/* Gauss and Legendre's rule on [0, 1]. */
static const double LINE_NODE[4] = {0.069431844202973712, 0.33000947820757187,
                                    0.66999052179242813, 0.93056815579702629};
static const double LINE_WEIGHT[4] = {0.17392742256872693, 0.32607257743127307,
                                      0.32607257743127307, 0.17392742256872693};

enum { LINE_HALVINGS = 3, PANEL_HALVINGS = 6 };

/* Integrals over one panel, for a target at d from its centroid. */
typedef struct {
    double inverse, distance;             /* of 1 / r, and of r */
    Vector inverse_slope, distance_slope; /* their gradients */
} Potentials;

/* The compiler shares the logarithms and the arc tangent among the three calls. */
LOOP_BODY Potentials potentials(const Panel *p, Vector d) {
    const SingularJet x = singular_integrals(p, d, (Vector){1, 0, 0});
    const Singular y = singular_integrals(p, d, (Vector){0, 1, 0}).slope;
    const Singular z = singular_integrals(p, d, (Vector){0, 0, 1}).slope;
    return (Potentials){x.value.inverse, x.value.distance, {x.slope.inverse, y.inverse, z.inverse},
                        {x.slope.distance, y.distance, z.distance}};
}

/* Integrals over an outer point x and an inner point y, both measured from one origin. */
typedef struct {
    double inverse, xy, distance; /* of 1 / r, x.y / r and r */
    Vector x, y;                  /* of x / r and y / r */
} Static;

typedef struct {
    const Panel *panel;
    Vector centroid; /* from the origin */
} Inner;

HSS_VECTORISED static void add_node(Static *sum, const Inner *inner, Vector x, double weight) {
    const Potentials at = potentials(inner->panel, minus(x, inner->centroid));
    const Vector y = minus(scaled(at.inverse, x), at.distance_slope); /* grad r = (x - y) / r */
    sum->inverse += weight * at.inverse;
    sum->distance += weight * at.distance;
    sum->xy += weight * dot(x, y);
    sum->x = added(sum->x, weight * at.inverse, x);
    sum->y = added(sum->y, weight, y);
}

LOOP_BODY double squared_distance(Vector a, Vector b) { return dot(minus(a, b), minus(a, b)); }
LOOP_BODY Vector midpoint(Vector a, Vector b) { return added(scaled(0.5, a), 0.5, b); }

static double squared_distance_to_edges(const Inner *inner, Vector x) {
    const Panel *p = inner->panel;
    double least = INFINITY;
    for (int i = 0; i < 3; i++) {
        const Vector ray = minus(minus(x, inner->centroid), p->corner[i]);
        const double along = dot(ray, p->tangent[i]);
        const double foot = along < 0 ? 0 : along > p->length[i] ? p->length[i] : along;
        const double square = squared_distance(ray, scaled(foot, p->tangent[i]));
        least = square < least ? square : least;
    }
    return least;
}

/* Add `weight` times the mean over the line from a to b. */
static void add_line(Static *sum, const Inner *inner, Vector a, Vector b, double weight,
                     int halvings) {
    const Vector middle = midpoint(a, b);
    if (halvings && squared_distance(a, b) > 2.1 * squared_distance_to_edges(inner, middle)) {
        add_line(sum, inner, a, middle, weight / 2, halvings - 1);
        add_line(sum, inner, middle, b, weight / 2, halvings - 1);
        return;
    }
    for (int node = 0; node < 4; node++)
        add_node(sum, inner, added(a, LINE_NODE[node], minus(b, a)), weight * LINE_WEIGHT[node]);
}

/* Add `weight` times the mean over a triangle. */
static void add_triangle(Static *sum, const Inner *inner, const Vector *corner, double weight,
                         int halvings) {
    int longest = 0;
    double square = 0;
    for (int i = 0; i < 3; i++) {
        const double edge = squared_distance(corner[i], corner[(i + 1) % 3]);
        if (edge > square) square = edge, longest = i;
    }
    if (halvings && square > 1.7 * squared_distance_to_edges(inner, radon_node(corner, 0))) {
        const Vector a = corner[longest], b = corner[(longest + 1) % 3];
        const Vector apex = corner[(longest + 2) % 3], middle = midpoint(a, b);
        add_triangle(sum, inner, (Vector[]){a, middle, apex}, weight / 2, halvings - 1);
        add_triangle(sum, inner, (Vector[]){middle, b, apex}, weight / 2, halvings - 1);
        return;
    }
    for (int node = 0; node < RADON; node++)
        add_node(sum, inner, radon_node(corner, node), weight * RADON_WEIGHT[node]);
}

/* The same integrals, with x measured from a and y from b. */
static Static recentred(Static s, Vector a, Vector b) {
    s.xy += s.inverse * dot(a, b) - dot(a, s.y) - dot(b, s.x);
    s.x = added(s.x, -s.inverse, a), s.y = added(s.y, -s.inverse, b);
    return s;
}

/* Twice the area of p, times the mean over its edge opposite `corner`, which is the origin. */
static Static over_far_edge(const Panel *p, int corner, const Inner *inner) {
    const Vector a = minus(p->corner[(corner + 1) % 3], p->corner[corner]);
    const Vector b = minus(p->corner[(corner + 2) % 3], p->corner[corner]);
    Static sum = {0};
    add_line(&sum, inner, a, b, 2 * p->area, LINE_HALVINGS);
    return sum;
}

/* Corner i of p is corner j of q. Measured from there, each integrand is homogeneous, of a degree
 * n. By Euler's and Gauss's theorems, n + 4 times its integral is a flux through the boundary of
 * p x q, and only the two edges opposite that corner have any. */
static Static touching_integrals(const Panel *p, int i, const Panel *q, int j) {
    const Inner target = {p, scaled(-1, p->corner[i])}, source = {q, scaled(-1, q->corner[j])};
    const Static a = over_far_edge(p, i, &source), b = over_far_edge(q, j, &target);
    const Static sum = {(a.inverse + b.inverse) / 3, (a.xy + b.xy) / 5,
                        (a.distance + b.distance) / 5, scaled(0.25, added(a.x, 1, b.y)),
                        scaled(0.25, added(a.y, 1, b.x))};
    return recentred(sum, target.centroid, source.centroid);
}

/* With x measured from the centroid of p, and y from that of q. */
static Static static_integrals(const Panel *p, const Panel *q) {
    const Inner source = {q, minus(q->centroid, p->centroid)};
    const double roundoff = p->thickness + q->thickness;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            if (squared_distance(minus(p->corner[i], q->corner[j]), source.centroid)
                <= roundoff * roundoff)
                return touching_integrals(p, i, q, j);
    Static sum = {0};
    add_triangle(&sum, &source, p->corner, p->area, PANEL_HALVINGS);
    return recentred(sum, (Vector){0, 0, 0}, source.centroid);
}

#endif
