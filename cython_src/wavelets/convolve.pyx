"""Separable convolution with the Mexican-hat wavelet (Li, Wang & He 2024, 2025).

The kernel is hat(x) gauss(y) gauss(z) plus its two cyclic permutations. The three terms share their
1-D passes, so there are seven and not nine. A few rows of a few planes at a time go through
all of them, so that only the source and the target are ever out of the cache.
"""

from libc.string cimport memcpy, memset

from ..core.scratch_memory cimport Mark, release
from ..core.intrinsics cimport index_t, prefetch
from ..core.threads cimport Team, Threads, run, scratch, scratch_indices
from .grid_patch cimport Extent, GridPatch, Patch, local_index, planes_per_task

cdef enum:
    MAX_PLANES = 16  # in a task; they share each strip of the source while it is in the cache
    STRIP = 64
    ROWS = 16  # filtered together along y, for the same reason
    LINE = 16  # floats in a cache line

cdef struct Convolution:
    Patch source
    Patch target
    index_t planes  # in one task
    Taps taps[3]
    const index_t* indices[3]  # from `map_indices`

cdef struct Ring:  # the latest rows of a task's planes, filtered along x
    index_t planes
    index_t rows  # of each plane
    index_t plane_stride
    float* values[2]  # the `smooth` and the `wavelet` rows of `filter_rows`
    const float** sources  # the planes that they are filtered from


cdef index_t* map_indices(Convolution* job, int axis, index_t count, Team* team) except NULL nogil:
    """The source's local index for each of the target's, from `radius` before; `size` if none."""
    cdef const Extent* source = job.source.axes + axis
    cdef index_t at, radius = job.taps[axis].radius
    cdef index_t* indices = scratch_indices(team, count + 2 * radius)
    for at in range(count + 2 * radius):
        indices[at] = local_index(source, job.target.axes[axis].low + at - radius)
    return indices


cdef inline float* scratch_floats(Team* team, index_t count) except NULL nogil:
    """Allocate zeros in scratch memory."""
    cdef float* values = <float*>scratch(team, count * sizeof(float))
    memset(values, 0, count * sizeof(float))
    return values


cdef inline const float** scratch_rows(Team* team, index_t count) except NULL nogil:
    return <const float**>scratch(team, count * sizeof(float*))


cdef inline void pad_row(
    const float* row, index_t size, const index_t* indices, index_t count, float* padded
) noexcept nogil:
    """Copy row[indices[i]] to padded[i], where it is in the row. Nearly all is one run."""
    cdef index_t length, at = 0
    while at < count:
        length = min(size - indices[at], count - at)
        if length > 0:
            memcpy(padded + at, row + indices[at], length * sizeof(float))
        at += max(length, 1)


cdef inline void filter_columns(
    const Taps* taps, const float** smooth, const float** wavelet, index_t count, index_t pitch,
    float** rows,
) noexcept nogil:
    """Filter `count` rows along y, a strip at a time, into the smooth and the wavelet `rows`."""
    cdef index_t y, at
    for at in range((pitch + STRIP - 1) // STRIP):
        for y in range(count):
            filter_rows(
                taps, smooth + y, wavelet + y, at * STRIP, min(<index_t>STRIP, pitch - at * STRIP),
                rows[0] + y * pitch + at * STRIP, rows[1] + y * pitch + at * STRIP,
            )


cdef void filter_across_planes(const Convolution* job, Ring* ring, index_t y) noexcept nogil:
    """Filter the planes' row `y`, as `map_indices` counts it, along x and into the ring."""
    cdef index_t pitch = job.source.strides[1], sources = ring.planes + 2 * job.taps[0].radius
    cdef index_t x, at, ahead, line, start = job.indices[1][y] * pitch
    cdef index_t fetched = (sources + ring.planes - 1) // ring.planes
    cdef float* smooth = ring.values[0] + y % ring.rows * pitch
    cdef float* wavelet = ring.values[1] + y % ring.rows * pitch
    if job.indices[1][y] == job.source.axes[1].size:
        for x in range(ring.planes):
            memset(smooth + x * ring.plane_stride, 0, pitch * sizeof(float))
            memset(wavelet + x * ring.plane_stride, 0, pitch * sizeof(float))
        return
    at = 0
    while at < pitch:
        for x in range(ring.planes):
            # There are more planes than the CPU can prefetch by itself.
            for ahead in range(x * fetched, min((x + 1) * fetched, sources)):
                for line in range(STRIP // LINE):
                    prefetch(ring.sources[ahead] + start + at + STRIP + line * LINE)
            filter_rows(
                job.taps, ring.sources + x, NULL, start + at, min(<index_t>STRIP, pitch - at),
                smooth + x * ring.plane_stride + at, wavelet + x * ring.plane_stride + at,
            )
        at += STRIP


cdef int open_ring(Ring* ring, const Convolution* job, index_t first, Team* team) except -1 nogil:
    """Make the ring for one task's planes of the target, from `first` on."""
    cdef const Patch* source = &job.source
    cdef float* zeros = NULL
    cdef index_t at, index
    ring.planes = min(job.planes, job.target.axes[0].size - first)
    ring.rows = min(<index_t>ROWS, job.target.axes[1].size) + 2 * job.taps[1].radius
    ring.plane_stride = ring.rows * source.strides[1]
    for at in range(2):
        ring.values[at] = <float*>scratch(team, ring.planes * ring.plane_stride * sizeof(float))
    ring.sources = scratch_rows(team, ring.planes + 2 * job.taps[0].radius)
    for at in range(ring.planes + 2 * job.taps[0].radius):
        index = job.indices[0][first + at]
        ring.sources[at] = source.values + index * source.strides[0]
        if index == source.axes[0].size:
            zeros = scratch_floats(team, source.strides[0]) if zeros == NULL else zeros
            ring.sources[at] = zeros
    return 0


cdef int convolve_planes(void* data, index_t number, Team* team) except -1 nogil:
    """Convolve one task's planes of the target: along x, then y, then z."""
    cdef Convolution* job = <Convolution*>data
    cdef const Patch* target = &job.target
    cdef index_t x, y, at, count, pitch = job.source.strides[1], first = number * job.planes
    cdef index_t y_extra = 2 * job.taps[1].radius, z_width = 2 * job.taps[2].radius + 1
    cdef index_t z_count = target.strides[1] + z_width - 1, start = 0, filled = 0
    cdef Ring ring
    open_ring(&ring, job, first, team)
    # Index 0 is for the `smooth` rows of `filter_rows`, and 1 for the `wavelet` rows.
    cdef float* rows[2]
    cdef float* padded[2]
    cdef const float** y_rows[2]
    cdef const float** z_rows[2]
    cdef int kind
    for kind in range(2):
        rows[kind] = <float*>scratch(team, (ring.rows - y_extra) * pitch * sizeof(float))
        padded[kind] = scratch_floats(team, z_count)
        y_rows[kind], z_rows[kind] = scratch_rows(team, ring.rows), scratch_rows(team, z_width)
        for at in range(z_width):
            z_rows[kind][at] = padded[kind] + at

    while start < target.axes[1].size:
        count = min(<index_t>ROWS, target.axes[1].size - start)
        while filled < start + count + y_extra:
            filter_across_planes(job, &ring, filled)
            filled += 1
        for kind in range(2):
            for at in range(count + y_extra):
                y_rows[kind][at] = ring.values[kind] + (start + at) % ring.rows * pitch
        for x in range(ring.planes):
            filter_columns(job.taps + 1, y_rows[0], y_rows[1], count, pitch, rows)
            for y in range(count):
                for kind in range(2):
                    pad_row(
                        rows[kind] + y * pitch, job.source.axes[2].size, job.indices[2], z_count,
                        padded[kind],
                    )
                filter_rows(
                    job.taps + 2, z_rows[0], z_rows[1], 0, target.strides[1], NULL,
                    target.values + (first + x) * target.strides[0]
                    + (start + y) * target.strides[1],
                )
            for kind in range(2):
                for at in range(count + y_extra):
                    y_rows[kind][at] += ring.plane_stride
        start += count
    return 0


def convolve(GridPatch source, GridPatch target, taps, Threads threads):
    """Set the values of the patch `target` to the convolution of the patch `source`.

    Parameters
    ----------
    source : must hold every cell of the grid that the target's values depend on
    taps : three (2, radius + 1) float32, one for each axis: the Gaussian and the Mexican-hat
        filter, from the center out
    """
    cdef Convolution job
    job.source, job.target = source.patch, target.patch
    cdef int axis
    for axis in range(3):
        job.taps[axis] = view_taps(taps[axis])
    cdef index_t size = job.target.axes[0].size
    job.planes = planes_per_task(&job.target, MAX_PLANES, threads.team.threads)
    cdef Mark mark = threads.team.arena.top
    with nogil:
        job.indices[0] = map_indices(&job, 0, size, &threads.team)
        job.indices[1] = map_indices(&job, 1, job.target.axes[1].size, &threads.team)
        job.indices[2] = map_indices(&job, 2, job.target.strides[1], &threads.team)
        run(&threads.team, convolve_planes, &job, (size + job.planes - 1) // job.planes)
        release(&threads.team.arena, mark)
