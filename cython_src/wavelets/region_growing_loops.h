/* Vector loops for region growing from local maxima (Li, Wang & He 2024, 2025). */
#pragma once
#include "core/simd.h"
#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum { NO_PARENT = 7 };

/* Store LANES values under 256 as bytes. */
ALWAYS_INLINE void narrow_to_bytes(const int32_t *wide, uint8_t *bytes) {
#ifdef __SSE2__
    const __m128i *parts = (const __m128i *)wide;
    __m128i low = _mm_packs_epi32(_mm_loadu_si128(parts), _mm_loadu_si128(parts + 1));
    __m128i high = _mm_packs_epi32(_mm_loadu_si128(parts + 2), _mm_loadu_si128(parts + 3));
    _mm_storeu_si128((__m128i *)bytes, _mm_packus_epi16(low, high));
#else
    for (int k = 0; k < LANES; k++) bytes[k] = wide[k];
#endif
}

/* The highest of nine rows. `count` is a multiple of LANES. */
VECTORIZED(max_of_nine_rows, (const float *const *rows, int64_t count, float *restrict highest),
           (rows, count, highest)) {
    for (int64_t at = 0; at < count; at += LANES) {
        float most[LANES];
        for (int k = 0; k < LANES; k++) most[k] = rows[0][at + k];
#pragma GCC unroll 8
        for (int row = 1; row < 9; row++) {
            const float *values = rows[row] + at;
#pragma omp simd
            for (int k = 0; k < LANES; k++) most[k] = GREATER(most[k], values[k]);
        }
        for (int k = 0; k < LANES; k++) highest[at + k] = most[k];
    }
}

/* The highest of 0 and the first `length` values of some rows. Prefetches those `ahead` of them. */
static inline float max_of_rows(const float *values, int64_t pitch, int64_t rows, int64_t length,
                                int64_t ahead) {
    float highest = 0;
#ifdef __SSE2__
    if (length >= 4) {
        __m128 most = _mm_setzero_ps();
        for (int64_t row = 0; row < rows; row++, values += pitch) {
            __builtin_prefetch(values + ahead + length / 2);
            __m128 own = _mm_loadu_ps(values + length - 4);
            for (int64_t k = 0; k < length - 4; k += 4) own = _mm_max_ps(own, _mm_loadu_ps(values + k));
            most = _mm_max_ps(most, own);
        }
        for (int k = 0; k < 4; k++) highest = GREATER(highest, most[k]);
        return highest;
    }
#endif
    for (int64_t row = 0; row < rows; row++, values += pitch)
        for (int64_t k = 0; k < length; k++) highest = GREATER(highest, values[k]);
    return highest;
}

/* A byte for each cell, whose bits are in the order of a MaskWord's fields; 0 up to the threshold.
 * The rows are read up to a multiple of LANES, and `own` and `highest` one cell beyond each end. */
VECTORIZED(flag_cells,
           (const float *const *rows, const float *own, const float *highest, int64_t count,
            float threshold, uint8_t *restrict flags),
           (rows, own, highest, count, threshold, flags)) {
    const float *a = rows[1], *b = rows[7], *c = rows[3], *d = rows[5];
    for (int64_t at = 0; at < count; at += LANES) {
        int32_t wide[LANES];
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
            const int64_t k = at + lane;
            float value = own[k], around = GREATER(highest[k - 1], highest[k + 1]);
            around = GREATER(around, highest[k]);
            int bits = (-(a[k] > value) & 1) | (-(b[k] > value) & 2) | (-(c[k] > value) & 4) |
                       (-(d[k] > value) & 8) | (-(own[k - 1] > value) & 16) |
                       (-(own[k + 1] > value) & 32) |
                       (64 + (-((value > 0) & (value >= around)) & 64));
            wide[lane] = -(value > threshold) & bits;
        }
        narrow_to_bytes(wide, flags + at);
    }
    memset(flags + count, 0, LANES);
}

/* Turn 64 bytes into 8 words, one for each bit. */
ALWAYS_INLINE void transpose_flags(const uint8_t *flags, uint64_t *words) {
#ifdef __SSE2__
    __m128i parts[4];
    for (int part = 0; part < 4; part++) parts[part] = _mm_loadu_si128((__m128i *)flags + part);
    for (int bit = 7; bit >= 0; bit--) {
        uint64_t word = 0;
        for (int part = 0; part < 4; part++) {
            word |= (uint64_t)_mm_movemask_epi8(parts[part]) << 16 * part;
            parts[part] = _mm_add_epi8(parts[part], parts[part]);
        }
        words[bit] = word;
    }
#else
    for (int bit = 0; bit < 8; bit++) {
        words[bit] = 0;
        for (int k = 0; k < 64; k++) words[bit] |= (uint64_t)(flags[k] >> bit & 1) << k;
    }
#endif
}

/* For each cell of a row, the side of the highest neighbor flagged in its MaskWord, or NO_PARENT. */
VECTORIZED(choose_parents,
           (const float *const *sides, const uint64_t *words, int64_t count,
            uint8_t *restrict parents),
           (sides, words, count, parents)) {
    static const int32_t bits[LANES] = {1,   2,   4,    8,    16,   32,   64,    128,
                                        256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
    for (int64_t at = 0; at < count; at += LANES) {
        float best[LANES];
        int32_t chosen[LANES];
        for (int k = 0; k < LANES; k++) best[k] = -INFINITY, chosen[k] = NO_PARENT;
#pragma GCC unroll 6
        for (int side = 0; side < 6; side++) {
            const int32_t flags = words[at / 64 * 8 + side] >> at % 64 & 0xffff;
            const float *values = sides[side] + at;
#pragma omp simd
            for (int k = 0; k < LANES; k++) {
                float value = values[k];
                int is_better = ((flags & bits[k]) != 0) & (value > best[k]);
                best[k] = is_better ? value : best[k];
                chosen[k] = is_better ? side : chosen[k];
            }
        }
        narrow_to_bytes(chosen, parents + at);
    }
}

/* For each cell of a row, write the complement of: six bits for the sides on which it has a child;
 * six for the patch's faces that it touches; then its margin, the distance to the nearest face
 * beyond which the grid goes on. `sides` are the neighbors' parents. */
VECTORIZED(encode_children,
           (const uint8_t *const *sides, int64_t count, int32_t faces, int32_t margin,
            const int32_t *z_faces, const int32_t *z_margins, uint8_t *restrict children,
            int32_t *restrict codes),
           (sides, count, faces, margin, z_faces, z_margins, children, codes)) {
    for (int64_t at = 0; at < count; at += LANES) {
        uint8_t found[LANES] = {0};
#pragma GCC unroll 6
        for (int side = 0; side < 6; side++) {
            const uint8_t *parents = sides[side] + at;
#pragma omp simd
            for (int k = 0; k < LANES; k++) found[k] |= parents[k] == (side ^ 1) ? 1 << side : 0;
        }
        memcpy(children + at, found, LANES);
    }
    for (int64_t at = 0; at < count; at += LANES) {
#pragma omp simd
        for (int64_t k = at; k < at + LANES; k++)
            codes[k] = ~(children[k] | (faces | z_faces[k]) << 6 | LESSER(margin, z_margins[k]) << 12);
    }
}
