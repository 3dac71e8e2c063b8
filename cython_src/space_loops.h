/* Vector loops that search a Space. A bound on a distance takes the same rounded steps as the
 * distance, so it never exceeds it. That needs a build with no fused multiply-add. */
#include "simd.h"

enum { FAN = 8, TWIG = 16 };

/* Squared gaps from a box to FAN boxes, stored as FAN lows and FAN highs for each dimension. */
VECTORIZED(gaps_to_boxes,
           (const double *boxes, const double *low, const double *high, const double *period,
            int dimensions, double *restrict gaps),
           (boxes, low, high, period, dimensions, gaps)) {
    double total[FAN] = {0};
    for (int axis = 0; axis < dimensions; axis++, boxes += 2 * FAN) {
#pragma omp simd
        for (int j = 0; j < FAN; j++) {
            double ahead = boxes[j] - high[axis], behind = low[axis] - boxes[FAN + j];
            double direct = GREATER(ahead, behind), around = period[axis] + LESSER(ahead, behind);
            double gap = LESSER(direct, around);
            gap = GREATER(gap, 0.0);
            total[j] += gap * gap;
        }
    }
    for (int j = 0; j < FAN; j++) gaps[j] = total[j];
}

ALWAYS_INLINE void sum_squares(const double *leaf, const double *point, const double *period,
                               int dimensions, double *restrict total) {
    for (int j = 0; j < TWIG; j++) total[j] = 0;
    for (int axis = 0; axis < dimensions; axis++, leaf += TWIG) {
#pragma omp simd
        for (int j = 0; j < TWIG; j++) {
            double direct = fabs(leaf[j] - point[axis]), around = period[axis] - direct;
            double offset = LESSER(direct, around);
            total[j] += offset * offset;
        }
    }
}

/* Squared distances from a point to those of a leaf; NaN for an empty place. */
VECTORIZED(distances_to_leaf,
           (const double *leaf, const double *point, const double *period, int dimensions,
            double *restrict squares),
           (leaf, point, period, dimensions, squares)) {
    double total[TWIG];
    sum_squares(leaf, point, period, dimensions, total);
    for (int j = 0; j < TWIG; j++) squares[j] = total[j];
}

/* Append the points of a leaf that lie within a squared distance. Needs room for TWIG more. */
VECTORIZED(collect_leaf,
           (const double *leaf, uint32_t first, const double *point, const double *period,
            int dimensions, double bound, double *restrict squares, uint32_t *restrict slots,
            int64_t *count),
           (leaf, first, point, period, dimensions, bound, squares, slots, count)) {
    double total[TWIG];
    int64_t at = *count;
    sum_squares(leaf, point, period, dimensions, total);
#pragma GCC unroll 16
    for (int j = 0; j < TWIG; j++) {
        squares[at] = total[j];
        slots[at] = first + j;
        at += total[j] <= bound;
    }
    *count = at;
}

/* The k-th least of a few values, by counting. Overwrites up to TWIG places past the end. */
VECTORIZED(kth_of_few, (double *values, int64_t count, int64_t k, double *kth),
           (values, count, k, kth)) {
    double best = 0;
    for (int j = 0; j < TWIG; j++) values[count + j] = INFINITY;
    for (int64_t first = 0; first < count; first += TWIG) {
        int64_t below[TWIG] = {0};
        for (int64_t i = 0; i < count; i++) {
#pragma omp simd
            for (int j = 0; j < TWIG; j++) below[j] += values[i] < values[first + j];
        }
#pragma omp simd reduction(max : best)
        for (int j = 0; j < TWIG; j++) {
            double value = below[j] < k ? values[first + j] : 0.0;
            best = GREATER(best, value);
        }
    }
    *kth = best;
}
