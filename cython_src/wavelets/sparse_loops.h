/* Vector loops of the sparse wavelet transform, and of the growth of one island at a time. */
#pragma once
#include "wavelets/particle_blocks_loops.h"
#include "wavelets/region_growing_loops.h"

/* A pointer to memory that another thread has just filled, and published by compare-and-swap. */
#define load_pointer(at) __atomic_load_n((void **)(at), __ATOMIC_ACQUIRE)
#define publish(at, old, pointer) __sync_bool_compare_and_swap((void **)(at), old, pointer)

/* Turn 64 bytes, each 0 or 128, into bits. */
ALWAYS_INLINE uint64_t bits_of(const uint8_t *flags) {
    uint64_t word = 0;
#ifdef __SSE2__
    for (int part = 0; part < 4; part++)
        word |= (uint64_t)_mm_movemask_epi8(_mm_loadu_si128((__m128i *)flags + part)) << 16 * part;
#else
    for (int k = 0; k < 64; k++) word |= (uint64_t)(flags[k] >> 7) << k;
#endif
    return word;
}

/* Flag those of a block's particles that lie from `low` to `low + width`, modulo 2^32. */
VECTORIZED(flag_inside,
           (const uint32_t *fixed, const uint32_t *low, const uint32_t *width, uint64_t *bits),
           (fixed, low, width, bits)) {
    uint8_t flags[BLOCK];
#pragma omp simd
    for (int k = 0; k < BLOCK; k++)
        flags[k] = ((fixed[k] - low[0] <= width[0]) & (fixed[BLOCK + k] - low[1] <= width[1]) &
                    (fixed[2 * BLOCK + k] - low[2] <= width[2])) << 7;
    *bits = bits_of(flags);
}

/* Flag those of some centers that have `fewest` of `count` points within a scaled distance of 1.
 * Each axis of the points is read up to a multiple of LANES. */
VECTORIZED(flag_crowded,
           (const uint32_t *block, uint64_t centers, uint32_t *const *points, int64_t count,
            const float *scales, int fewest, uint64_t *bits),
           (block, centers, points, count, scales, fewest, bits)) {
    for (; centers; centers &= centers - 1) {
        const int at = __builtin_ctzll(centers);
        const uint32_t a = block[at], b = block[BLOCK + at], c = block[2 * BLOCK + at];
        int found = 0;
        for (int64_t start = 0; start < count && found < fewest; start += 1024) {
            const uint32_t *xs = points[0] + start, *ys = points[1] + start, *zs = points[2] + start;
            const int size = LESSER(count - start, 1024);
#pragma omp simd reduction(+ : found)
            for (int k = 0; k < (size + LANES - 1) / LANES * LANES; k++) {
                float x = (int32_t)(xs[k] - a) * scales[0], y = (int32_t)(ys[k] - b) * scales[1];
                float z = (int32_t)(zs[k] - c) * scales[2];
                found += (x * x + y * y + z * z <= 1) & (k < size);
            }
        }
        *bits |= (uint64_t)(found >= fewest) << at;
    }
}

/* List the cells that are not 0 in some planes of four rows of LANES, in single precision. The
 * entries of each plane begin at its `starts`, and the first of those is given. */
VECTORIZED(list_filled,
           (const double *sums, int64_t plane, int64_t pitch, int planes, uint16_t *starts,
            uint16_t *restrict places, float *restrict masses),
           (sums, plane, pitch, planes, starts, places, masses)) {
    int count = starts[0];
    for (int x = 0; x < planes; x++, sums += plane) {
        float values[4 * LANES];
        uint8_t flags[4 * LANES];
        for (int y = 0; y < 4; y++) {
#pragma omp simd
            for (int k = 0; k < LANES; k++) values[y * LANES + k] = sums[y * pitch + k];
        }
#pragma omp simd
        for (int k = 0; k < 4 * LANES; k++) flags[k] = (values[k] != 0) << 7;
        for (uint64_t bits = bits_of(flags); bits; bits &= bits - 1, count++) {
            const int k = __builtin_ctzll(bits);
            places[count] = x * 4 * LANES + k, masses[count] = values[k];
        }
        starts[x + 1] = count;
    }
}

/* Copy `count` runs of LANES values, which begin every `gap` in the source and the target. */
VECTORIZED(copy_runs,
           (const float *source, int64_t source_gap, int64_t count, float *restrict target,
            int64_t target_gap),
           (source, source_gap, count, target, target_gap)) {
    for (int64_t run = 0; run < count; run++)
        memcpy(target + run * target_gap, source + run * source_gap, LANES * sizeof(float));
}

/* The cells of one breadth-first layer, a bit for each. */
typedef struct {
    uint64_t *all, *own, *doubtful;
} Layer;

/* The bits of the cells `move` places on from those of a word. */
ALWAYS_INLINE uint64_t moved(const uint64_t *words, int64_t at, int64_t move) {
    at += move >> 6;
    return words[at] >> (move & 63) | words[at + 1] << 1 << (63 - (move & 63));
}

/* Grow one layer downhill. higher[side * count + i] flags the cells whose neighbor, moves[side]
 * places on, is higher. `touched` gains the cells below the own front, and `contested` gets the
 * new cells that the own front and another have both reached. */
VECTORIZED(advance_layer,
           (const Layer *front, const uint64_t *higher, const int64_t *moves, int64_t count,
            const Layer *next, uint64_t *restrict unreached, uint64_t *restrict touched,
            uint64_t *restrict contested),
           (front, higher, moves, count, next, unreached, touched, contested)) {
    const Layer from = *front, to = *next;
    const int64_t steps[6] = {moves[0], moves[1], moves[2], moves[3], -1, 1};
#pragma omp simd
    for (int64_t at = 0; at < count; at++) {
        uint64_t by_own = 0, by_other = 0, by_doubtful = 0;
#pragma GCC unroll 6
        for (int side = 0; side < 6; side++) {
            const uint64_t is_higher = higher[side * count + at];
            const uint64_t own = moved(from.own, at, steps[side]);
            by_own |= is_higher & own;
            by_other |= is_higher & moved(from.all, at, steps[side]) & ~own;
            by_doubtful |= is_higher & moved(from.doubtful, at, steps[side]);
        }
        const uint64_t reached = (by_own | by_other) & unreached[at];
        to.all[at] = reached, to.own[at] = reached & by_own, to.doubtful[at] = reached & by_doubtful;
        contested[at] = reached & by_own & by_other;
        unreached[at] &= ~reached, touched[at] |= by_own;
    }
}

/* Add a layer, whose contests are settled, to the island and to the doubtful cells. The two flags
 * are not 0 if the island has grown, and if a doubtful cell is just below it. */
VECTORIZED(add_layer,
           (const Layer *layer, const uint64_t *touched, int64_t count, uint64_t *restrict island,
            uint64_t *restrict doubtful, uint64_t *flags),
           (layer, touched, count, island, doubtful, flags)) {
    const Layer cells = *layer;
    uint64_t grown = 0, doubts = 0;
#pragma omp simd reduction(| : grown, doubts)
    for (int64_t at = 0; at < count; at++) {
        cells.doubtful[at] &= ~cells.own[at];
        island[at] |= cells.own[at], doubtful[at] |= cells.doubtful[at];
        grown |= cells.own[at], doubts |= doubtful[at] & touched[at];
    }
    flags[0] = grown, flags[1] = doubts;
}
