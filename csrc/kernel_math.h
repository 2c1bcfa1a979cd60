/* Branch-free elementary functions, so that loops over points vectorise without -ffast-math. */
#ifndef HSS_KERNEL_MATH_H
#define HSS_KERNEL_MATH_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "simd.h"

#ifdef __GNUC__
#define LOOP_BODY static inline __attribute__((always_inline))
#else
#define LOOP_BODY static inline
#endif

#define PI 3.14159265358979323846

/* C's own complex product checks for NaN, which stops the vectoriser. */
typedef struct {
    double re, im;
} Complex;

LOOP_BODY Complex times(Complex a, Complex b) {
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

LOOP_BODY Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
LOOP_BODY Complex stretched(double s, Complex a) { return (Complex){s * a.re, s * a.im}; }

/* s a + t b */
LOOP_BODY Complex combine(double s, Complex a, double t, Complex b) {
    return (Complex){s * a.re + t * b.re, s * a.im + t * b.im};
}

/* condition ? a : b. The vectoriser refuses a branch that holds arithmetic, which might trap. */
LOOP_BODY double chosen(int condition, double a, double b) {
    uint64_t bits, others;
    memcpy(&bits, &a, sizeof bits);
    memcpy(&others, &b, sizeof others);
    bits = others ^ ((bits ^ others) & -(uint64_t)condition);
    memcpy(&a, &bits, sizeof a);
    return a;
}

/* exp(i angle), to a few ulp of max(1, |angle|): Taylor series at the reduced half angle. */
LOOP_BODY Complex exp_i(double angle) {
    const double turns = angle * (0.5 / PI), x = PI * (turns - rint(turns)), y = -x * x;
    double s = 1 / 121645100408832000.0, c = 1 / 2432902008176640000.0;
    s = s * y + 1 / 355687428096000.0, c = c * y + 1 / 6402373705728000.0;
    s = s * y + 1 / 1307674368000.0, c = c * y + 1 / 20922789888000.0;
    s = s * y + 1 / 6227020800.0, c = c * y + 1 / 87178291200.0;
    s = s * y + 1 / 39916800.0, c = c * y + 1 / 479001600.0;
    s = s * y + 1 / 362880.0, c = c * y + 1 / 3628800.0;
    s = s * y + 1 / 5040.0, c = c * y + 1 / 40320.0;
    s = s * y + 1 / 120.0, c = c * y + 1 / 720.0;
    s = s * y + 1 / 6.0, c = c * y + 1 / 24.0;
    s = (s * y + 1) * x, c = (c * y + 0.5) * y + 1;
    return (Complex){1 - 2 * s * s, 2 * s * c};
}

/* exp(-x) for 0 <= x <= 700, as 2^-n exp(t) with |t| <= log(2) / 2. The Taylor series is summed by
   Estrin's scheme, since Horner's is one long chain of dependent operations. */
LOOP_BODY double exp_minus(double x) {
    const double log2_high = 0x1.62e42feep-1, log2_low = 0x1.a39ef35793c76p-33;
    const double rounder = 0x1.8p52, sum = x * 1.4426950408889634 + rounder; /* n in its last bits */
    const double n = sum - rounder, t = (n * log2_high - x) + n * log2_low;
    const double t2 = t * t, t4 = t2 * t2;
    const double low = (1 / 2.0 + t * (1 / 6.0)) + t2 * (1 / 24.0 + t * (1 / 120.0));
    const double middle = (1 / 720.0 + t * (1 / 5040.0)) + t2 * (1 / 40320.0 + t * (1 / 362880.0));
    const double high = (1 / 3628800.0 + t * (1 / 39916800.0)) +
                        t2 * (1 / 479001600.0 + t * (1 / 6227020800.0));
    const double series = 1 + (t + t2 * (low + t4 * (middle + t4 * high)));
    uint64_t bits;
    memcpy(&bits, &sum, sizeof bits);
    bits = (1023 - bits) << 52;
    double power;
    memcpy(&power, &bits, sizeof power);
    return series * power;
}

/* log(x) for a normal x > 0, as n log(2) + 2 atanh(s), with x = 2^n m and s = (m - 1) / (m + 1).
   At 0 it is finite, about -709. */
LOOP_BODY double log_positive(double x) {
    const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    const uint64_t exponent = (bits + (one - root_half)) >> 52; /* puts m in [0.707, 1.414) */
    bits += one - (exponent << 52);
    double m;
    memcpy(&m, &bits, sizeof m);
    const double s = (m - 1) / (m + 1), y = s * s;
    double p = (((y * (1 / 19.0) + 1 / 17.0) * y + 1 / 15.0) * y + 1 / 13.0) * y + 1 / 11.0;
    p = (((p * y + 1 / 9.0) * y + 1 / 7.0) * y + 1 / 5.0) * y + 1 / 3.0;
    return ((int32_t)exponent - 1023) * 0.6931471805599453 + 2 * (s + s * y * p);
}

/* atan2(y, x), by a Taylor series at a tangent t with |t| <= tan(pi / 8). */
LOOP_BODY double angle_of(double y, double x) {
    const int is_steep = fabs(y) > fabs(x);
    const double low = fabs(chosen(is_steep, x, y)), high = fabs(chosen(is_steep, y, x));
    const int is_turned = low > 0.41421356237309503 * high; /* by pi / 4 */
    const double t = chosen(is_turned, low - high, low)
                     / chosen(is_turned, low + high, chosen(high > 0, high, 1));
    const double t2 = t * t, t4 = t2 * t2;
    double positive = 0, negative = 0;
#pragma GCC unroll 10
    for (int power = 41; power > 1; power -= 4)
        positive = positive * t4 + 1.0 / power, negative = negative * t4 + 1.0 / (power - 2);
    double angle = chosen(is_turned, PI / 4, 0) + (t + t * t2 * (t2 * positive - negative));
    angle = chosen(is_steep, PI / 2 - angle, angle);
    return copysign(chosen(x < 0, PI - angle, angle), y);
}

#endif
