/* A k-nearest-neighbor search of the k-d tree, for three or six dimensions in single precision,
 * which is three times as fast as the general one. With a `reach` of 1 it is exact: a bound takes
 * the same rounded steps as a distance, which needs a build with no fused multiply-add. With less,
 * it passes over boxes that the search barely touches (Arya et al. 1998). */
#include "core/simd.h"
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

enum { SPACE = 3, PHASE = 6, NEIGHBORS = 10, CHILDREN = 8, IN_LEAF = 16, DEEPEST = 11 };

typedef struct { /* laid out as the k-d tree's own arrays are */
    float *leaves;
    float *boxes[DEEPEST];
    int levels;
    int dimensions;
    float reach; /* the share of a squared distance within which boxes are opened */
} PhaseTree;

typedef struct { /* nearest first */
    float squares[NEIGHBORS];
    uint32_t slots[NEIGHBORS];
} Nearest;

ALWAYS_INLINE uint32_t mask_at_most(const float *values, int count, float bound) {
    uint32_t mask = 0;
#ifdef __SSE2__
#pragma GCC unroll 4
    for (int j = 0; j < count; j += 4)
        mask |= _mm_movemask_ps(_mm_cmple_ps(_mm_loadu_ps(values + j), _mm_set1_ps(bound))) << j;
#else
    for (int j = 0; j < count; j++) mask |= (uint32_t)(values[j] <= bound) << j;
#endif
    return mask;
}

/* A bit for each child of a node whose box is within a squared distance. */
ALWAYS_INLINE uint32_t near_children(const PhaseTree *tree, const int width, int level,
                                     size_t node, const float *point, float bound) {
    const float *box = tree->boxes[level - 1] + node * width * 2 * CHILDREN;
    float gaps[CHILDREN];
#pragma omp simd simdlen(8)
    for (int j = 0; j < CHILDREN; j++) {
        float total = 0;
#pragma GCC unroll 6
        for (int axis = 0; axis < width; axis++) {
            float low = box[2 * axis * CHILDREN + j], high = box[(2 * axis + 1) * CHILDREN + j];
            float nearest = GREATER(low, LESSER(high, point[axis])), gap = nearest - point[axis];
            total += gap * gap;
        }
        gaps[j] = total;
    }
    return mask_at_most(gaps, CHILDREN, bound * tree->reach);
}

/* A squared distance and a slot in one double, which sorts by the first and then by the second.
 * A sorted list of these takes a new entry with no branch, which a processor could not predict. */
typedef union { double number; uint64_t bits; } Key;
typedef union { float number; uint32_t bits; } Square;

ALWAYS_INLINE double key_of(float square, uint32_t slot) {
    return (Key){.bits = (uint64_t)(Square){square}.bits << 32 | slot}.number;
}

ALWAYS_INLINE float square_of(double key) {
    return (Square){.bits = (Key){key}.bits >> 32}.number;
}

ALWAYS_INLINE void offer(double *keys, double key) {
#pragma GCC unroll 16
    for (int j = NEIGHBORS - 1; j > 0; j--) {
        const double moved = GREATER(keys[j - 1], key);
        keys[j] = LESSER(keys[j], moved);
    }
    keys[0] = LESSER(keys[0], key);
}

/* Search the leaves below a node of level 2. Masks and lists keep branches out of the loops. */
ALWAYS_INLINE void search_leaves(const PhaseTree *tree, const int width, size_t node, uint32_t own,
                                 const float *point, double *keys) {
    const float bound = square_of(keys[NEIGHBORS - 1]);
    float squares[CHILDREN * CHILDREN * IN_LEAF];
    uint32_t starts[CHILDREN * CHILDREN];
    uint64_t leaves = 0, hits[CHILDREN * CHILDREN * IN_LEAF / 64];
    uint32_t children = tree->levels > 1 ? near_children(tree, width, 2, node, point, bound) : 1;
    for (; children; children &= children - 1) {
        const int child = __builtin_ctz(children);
        leaves |= (uint64_t)near_children(tree, width, 1, node * CHILDREN + child, point, bound)
                  << child * CHILDREN;
    }
    const size_t first = node * CHILDREN * CHILDREN;
    int count = 0;
    uint64_t latest = 0;
    for (; leaves; leaves &= leaves - 1) {
        const size_t at = first + __builtin_ctzll(leaves);
        const float *leaf = tree->leaves + at * width * IN_LEAF;
        float *found = squares + count * IN_LEAF;
#pragma omp simd
        for (int j = 0; j < IN_LEAF; j++) {
            float total = 0;
#pragma GCC unroll 6
            for (int axis = 0; axis < width; axis++) {
                float offset = leaf[axis * IN_LEAF + j] - point[axis];
                total += offset * offset;
            }
            found[j] = total;
        }
        uint64_t mask = mask_at_most(found, IN_LEAF, bound);
        mask &= ~((uint64_t)(at == own / IN_LEAF) << own % IN_LEAF);
        latest = (count % 4 ? latest : 0) | mask << count % 4 * IN_LEAF;
        hits[count / 4] = latest;
        starts[count] = at * IN_LEAF;
        count += mask != 0;
    }
    for (int word = 0; 4 * word < count; word++)
        for (uint64_t left = hits[word]; left; left &= left - 1) {
            const int at = 64 * word + __builtin_ctzll(left);
            offer(keys, key_of(squares[at], starts[at / IN_LEAF] + at % IN_LEAF));
        }
}

/* Find a slot's neighbors nearer than a finite squared distance. Places not filled hold `bound`.
 * Its own node is searched first, unless `in_order`: ties then go to the lowest slots. */
ALWAYS_INLINE void search_tree(const PhaseTree *tree, const int width, uint32_t own, float bound,
                               int in_order, Nearest *nearest) {
    const float *values = tree->leaves + (size_t)(own / IN_LEAF) * width * IN_LEAF + own % IN_LEAF;
    const uint32_t home = in_order ? 0 : own / (CHILDREN * CHILDREN * IN_LEAF);
    float point[PHASE];
    struct { uint32_t node; int level; } stack[CHILDREN * DEEPEST];
    stack[0].node = 0, stack[0].level = tree->levels;
    for (int axis = 0; axis < width; axis++) point[axis] = values[axis * IN_LEAF];
    double keys[NEIGHBORS];
    for (int j = 0; j < NEIGHBORS; j++) keys[j] = key_of(bound, 0);
    search_leaves(tree, width, home, own, point, keys);
    /* At a distance of 0 nothing is nearer, and duplicates would each search all the others. */
    for (int depth = tree->levels > 2; depth > 0 && square_of(keys[NEIGHBORS - 1]) > 0;) {
        const uint32_t node = stack[--depth].node;
        const int level = stack[depth].level;
        uint32_t near =
            near_children(tree, width, level, node, point, square_of(keys[NEIGHBORS - 1]));
        for (; near && level > 3; near ^= 1u << (31 - __builtin_clz(near))) {
            stack[depth].node = node * CHILDREN + 31 - __builtin_clz(near);
            stack[depth++].level = level - 1;
        }
        for (; near; near &= near - 1) {
            const uint32_t child = node * CHILDREN + __builtin_ctz(near);
            if (child != home) search_leaves(tree, width, child, own, point, keys);
        }
    }
    for (int j = 0; j < NEIGHBORS; j++) {
        nearest->squares[j] = square_of(keys[j]);
        nearest->slots[j] = (uint32_t)(Key){keys[j]}.bits;
    }
}

/* A constant width lets the compiler unroll the sums over the axes. */
VECTORIZED(find_nearest,
           (const PhaseTree *tree, uint32_t own, float bound, int in_order, Nearest *nearest),
           (tree, own, bound, in_order, nearest)) {
    if (tree->dimensions == SPACE) search_tree(tree, SPACE, own, bound, in_order, nearest);
    else search_tree(tree, PHASE, own, bound, in_order, nearest);
}
