"""The 1-D filters of the Mexican-hat wavelet (Li, Wang & He 2024, 2025)."""

from ..core.array_views cimport address_of
from ..core.intrinsics cimport index_t


cdef extern from "wavelets/wavelet_loops.h" nogil:
    ctypedef struct Taps:
        index_t radius
        const float* gauss
        const float* hat
    void filter_rows(
        const Taps* taps, const float** smooth, const float** wavelet, index_t start, index_t count,
        float* smooth_out, float* wavelet_out,
    )
    void filter_runs(
        const Taps* taps, const float** smooth, const float** wavelet, index_t start, index_t gap,
        index_t count, float* smooth_out, float* wavelet_out,
    )


cdef inline Taps view_taps(object pair) except *:
    """Point at the Gaussian and the Mexican hat, (2, radius + 1) float32, from the center out."""
    cdef const float* values = <float*>address_of(pair, "float32", pair.size)
    cdef index_t radius = pair.shape[1] - 1
    return Taps(radius, values, values + radius + 1)
