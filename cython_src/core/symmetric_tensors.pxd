"""Symmetric 3 x 3 tensors, stored as xx, yy, zz, xy, xz, yz."""

from libc.math cimport M_PI, acos, cos, fabs, sqrt


cdef inline void add_outer_product(double* t, double weight, const double* x) noexcept nogil:
    cdef int axis
    for axis in range(3):
        t[axis] += weight * x[axis] * x[axis]
    t[3] += weight * x[0] * x[1]
    t[4] += weight * x[0] * x[2]
    t[5] += weight * x[1] * x[2]


cdef inline double adjugate(const double* t, double* out) noexcept nogil:
    """Write the adjugate of a tensor, and return its determinant."""
    out[0], out[3] = t[1] * t[2] - t[5] * t[5], t[4] * t[5] - t[2] * t[3]
    out[1], out[4] = t[0] * t[2] - t[4] * t[4], t[3] * t[5] - t[1] * t[4]
    out[2], out[5] = t[0] * t[1] - t[3] * t[3], t[3] * t[4] - t[0] * t[5]
    return t[0] * out[0] + t[3] * out[3] + t[4] * out[4]


cdef inline void eigenvalues(const double* tensor, double* values) noexcept nogil:
    """Solve the characteristic cubic, largest root first."""
    cdef double shifted[6]
    cdef double unused[6]
    cdef double spread = 0, angle = 0, mean = (tensor[0] + tensor[1] + tensor[2]) / 3
    cdef int at
    for at in range(6):
        shifted[at] = tensor[at] - (mean if at < 3 else 0)
        spread += (1 if at < 3 else 2) * shifted[at] * shifted[at]
    spread = sqrt(spread / 6)
    if spread > 1e-12 * fabs(mean):
        for at in range(6):
            shifted[at] /= spread
        angle = acos(max(min(adjugate(shifted, unused) / 2, 1.0), -1.0)) / 3
    for at in range(3):
        values[at] = mean + 2 * spread * cos(angle - at * 2 * M_PI / 3)
