/* Vector loops of the wavelet transform (Li, Wang & He 2024, 2025), by separable convolution. */
#pragma once
#include "core/simd.h"

/* Add a[i] c[k] to each cell; or, given b, add a[i] d[k] + b[i] c[k]. */
VECTORIZED(add_outer_products,
           (double *restrict cells, int64_t pitch, const double *a, const double *b, int64_t rows,
            const double *c, const double *d, int64_t columns),
           (cells, pitch, a, b, rows, c, d, columns)) {
    for (int64_t i = 0; i < rows; i++, cells += pitch) {
        if (b) {
#pragma omp simd
            for (int64_t k = 0; k < columns; k++) cells[k] += a[i] * d[k] + b[i] * c[k];
        } else {
#pragma omp simd
            for (int64_t k = 0; k < columns; k++) cells[k] += a[i] * c[k];
        }
    }
}

/* The two symmetric filters of one axis, Gaussian and Mexican hat, from the center out. */
typedef struct {
    int64_t radius;
    const float *gauss, *hat;
} Taps;

typedef float Float8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef float Float16 __attribute__((vector_size(64), aligned(4), may_alias));

/* One pass along any axis, for `width` vectors of cells. smooth[j] and wavelet[j] are the rows j
 * steps away: `smooth` has been filtered by Gaussians only, and `wavelet` is the sum of the terms
 * filtered by one Mexican hat. Explicit vectors keep the sums in registers. */
#define PART(Vector, row, gap) \
    (*(Vector *)((row) + part * sizeof(Vector) / 64 * (gap) + part * sizeof(Vector) % 64 / 4))
#define FILTER_CELLS(name, Vector)                                                                 \
    ALWAYS_INLINE void name(const Taps *taps, const float *const *smooth,                          \
                            const float *const *wavelet, int64_t at, int64_t gap,                  \
                            float *restrict smooth_out, float *restrict wavelet_out,               \
                            const int has_wavelet, const int keeps_smooth, const int width) {      \
        const int64_t radius = taps->radius;                                                       \
        const float *gauss = taps->gauss, *hat = taps->hat;                                        \
        Vector gauss_sum[4], hat_sum[4], carry[4] = {{0}, {0}, {0}, {0}};                          \
        for (int part = 0; part < width; part++) {                                                 \
            gauss_sum[part] = gauss[0] * PART(Vector, smooth[0] + at, gap);                        \
            hat_sum[part] = hat[0] * PART(Vector, smooth[0] + at, gap);                            \
            if (has_wavelet) carry[part] = gauss[0] * PART(Vector, wavelet[0] + at, gap);          \
        }                                                                                          \
        for (int64_t j = 1; j <= radius; j++) {                                                    \
            const float *before = smooth[-j] + at, *after = smooth[j] + at;                        \
            for (int part = 0; part < width; part++) {                                             \
                Vector pair = PART(Vector, before, gap) + PART(Vector, after, gap);                \
                gauss_sum[part] += gauss[j] * pair;                                                \
                hat_sum[part] += hat[j] * pair;                                                    \
            }                                                                                      \
            if (!has_wavelet) continue;                                                            \
            before = wavelet[-j] + at, after = wavelet[j] + at;                                    \
            for (int part = 0; part < width; part++)                                               \
                carry[part] += gauss[j] * (PART(Vector, before, gap) + PART(Vector, after, gap));  \
        }                                                                                          \
        for (int part = 0; part < width; part++) {                                                 \
            if (keeps_smooth) PART(Vector, smooth_out, LANES) = gauss_sum[part];                   \
            PART(Vector, wavelet_out, LANES) = hat_sum[part] + carry[part];                        \
        }                                                                                          \
    }
FILTER_CELLS(filter_eights, Float8)
FILTER_CELLS(filter_sixteens, Float16)

/* Four vectors at a time, so that no sum waits for its last step. */
ALWAYS_INLINE void filter_pass(const Taps *taps, const float *const *smooth,
                               const float *const *wavelet, int64_t start, int64_t gap,
                               int64_t count, float *restrict smooth_out,
                               float *restrict wavelet_out, const int has_wavelet,
                               const int keeps_smooth) {
    int64_t at = 0;
    smooth += taps->radius;
    if (has_wavelet) wavelet += taps->radius;
#define FILTER(name, width)                                                                        \
    name(taps, smooth, wavelet, start + at / LANES * gap, gap,                                     \
         keeps_smooth ? smooth_out + at : NULL, wavelet_out + at, has_wavelet, keeps_smooth, width)
#ifdef __x86_64__
    for (; simd_level == SIMD_AVX512 && at + 4 * LANES <= count; at += 4 * LANES)
        FILTER(filter_sixteens, 4);
#endif
    for (; at + 2 * LANES <= count; at += 2 * LANES) FILTER(filter_eights, 4);
    if (at < count) FILTER(filter_eights, 2);
#undef FILTER
}

/* Filter `count` cells into the start of the outputs. They lie in runs of LANES, which begin at
 * `start` and then every `gap`. The first pass has no `wavelet`, and the last no `smooth_out`. */
VECTORIZED(filter_runs,
           (const Taps *taps, const float *const *smooth, const float *const *wavelet,
            int64_t start, int64_t gap, int64_t count, float *restrict smooth_out,
            float *restrict wavelet_out),
           (taps, smooth, wavelet, start, gap, count, smooth_out, wavelet_out)) {
    if (!wavelet)
        filter_pass(taps, smooth, wavelet, start, gap, count, smooth_out, wavelet_out, 0, 1);
    else if (smooth_out)
        filter_pass(taps, smooth, wavelet, start, gap, count, smooth_out, wavelet_out, 1, 1);
    else filter_pass(taps, smooth, wavelet, start, gap, count, smooth_out, wavelet_out, 1, 0);
}

#define filter_rows(taps, smooth, wavelet, start, count, smooth_out, wavelet_out) \
    filter_runs(taps, smooth, wavelet, start, LANES, count, smooth_out, wavelet_out)
