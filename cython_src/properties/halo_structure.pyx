"""The half-mass radius and motions of the matter in any region, and a halo's vmax and shape.

Axis ratios come from the iterated reduced inertia tensor (Dubinski & Carlberg 1991), with the
longest axis held fixed (Allgood et al. 2006).
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, sqrt

from ..core.array_views cimport address_of, component, doubles, value
from ..core.intrinsics cimport index_t, prefetch
from ..core.points cimport PointSet, offset_from, squared_distance
from ..core.sorting cimport real_of_key
from ..core.symmetric_tensors cimport adjugate, eigenvalues
from ..core.threads cimport Team, Threads, allow_interrupt
from ..groups.group_buffer cimport load_group, new_buffer, sort_by_radius, squared_radius
from ..spatial.ball_query cimport Slots
from .apertures cimport Regions, list_rows, run_regions, shell_of


cdef extern from "groups/group_buffer_loops.h" nogil:
    void sum_reduced_inertia(
        double** axes, const double* mass, index_t count, const double* metric, double limit,
        double* tensor, index_t* used,
    )

cdef enum:
    LOOK_AHEAD = 32
    MIN_SHAPE_COUNT = 10
    MAX_SHAPE_ITERATIONS = 100

cdef double SHAPE_TOLERANCE = 1e-4
cdef double SAME_RADIUS = 1e-9  # squared radii that differ by less are equal but for rounding

RESULT = np.dtype([
    ("half_mass_radius", "f8"), ("mass_over_radius", "f8"), ("rmax", "f8"),
    ("twice_kinetic_energy", "f8"), ("angular_momentum", "f8", 3),
    ("inner_mass", "f8"), ("inner_angular_momentum", "f8", 3), ("b_to_a", "f8"), ("c_to_a", "f8"),
    ("mass", "f8"), ("kappa_corotation", "f8"),
])

cdef struct Result:  # laid out as RESULT
    double half_mass_radius
    RotationPeak rotation
    double twice_kinetic_energy
    double angular_momentum[3]
    double inner_mass
    double inner_angular_momentum[3]
    double b_to_a
    double c_to_a
    double mass
    double kappa_corotation

cdef struct StructureJob:
    Regions* regions
    const double* velocities  # NULL unless the regions are whole halos
    const double* inner_radii
    double softening
    Result* results


cdef inline double mass_at_rank(
    const GroupBuffer* buffer, const Pair* by_radius, index_t rank
) noexcept nogil:
    """One mass of a walk outward, which jumps about in the buffer."""
    prefetch(buffer.mass + by_radius[min(rank + LOOK_AHEAD, buffer.count - 1)].index)
    return buffer.mass[by_radius[rank].index]


cdef RotationPeak rotation_curve_peak(
    const GroupBuffer* buffer, const Pair* by_radius, double softening, index_t fewest
) noexcept nogil:
    """The maximum of M(<r) / r and its radius, with r no less than the softening.

    A radius counts only if it holds the `fewest` particles, or all of them.
    """
    cdef RotationPeak peak = RotationPeak(0, softening)
    cdef double radius, mass = 0
    cdef index_t rank
    for rank in range(buffer.count):
        mass += mass_at_rank(buffer, by_radius, rank)
        radius = max(sqrt(real_of_key(by_radius[rank].key)), softening)
        if mass > peak.mass_over_radius * radius and rank + 1 >= min(fewest, buffer.count):
            peak = RotationPeak(mass / radius, radius)
    return peak


cdef double half_mass_radius(
    const GroupBuffer* buffer, const Pair* by_radius, double mass, bint is_midpoint
) noexcept nogil:
    """The radius of the particle at which the enclosed mass reaches half of `mass`.

    Or else the midpoint of the particle that takes it past half and the one before.
    """
    # Equal masses reach exactly half, so rounding must not decide.
    cdef double remaining = 0.5 * mass * (1 + 1e-11 if is_midpoint else 1 - 1e-10)
    cdef index_t rank = 0
    for rank in range(buffer.count):
        remaining -= mass_at_rank(buffer, by_radius, rank)
        if remaining <= 0:
            break
    cdef double squared = real_of_key(by_radius[rank].key), lightest = INFINITY
    if not is_midpoint:
        return sqrt(squared)
    # Cells often lie at one radius. The lightest counts first, so that their order cannot matter.
    cdef index_t at, first = rank
    remaining += buffer.mass[by_radius[rank].index]
    while first > 0 and real_of_key(by_radius[first - 1].key) >= squared * (1 - SAME_RADIUS):
        first -= 1
        remaining += buffer.mass[by_radius[first].index]
    for at in range(first, buffer.count):
        if real_of_key(by_radius[at].key) > squared * (1 + SAME_RADIUS):
            break
        lightest = min(lightest, buffer.mass[by_radius[at].index])
    if first == 0 or lightest < remaining:
        return sqrt(squared)
    return 0.5 * (sqrt(squared) + sqrt(real_of_key(by_radius[first - 1].key)))


cdef void sum_kinematics(
    const GroupBuffer* buffer, const double* bulk, double inner_radius, Result* result
) noexcept nogil:
    """Sum m v^2 and angular momentum in the bulk frame, and the sums within `inner_radius`."""
    cdef double[3] origin = [0, 0, 0]
    cdef double x[3]
    cdef double v[3]
    cdef double mass, inner, cross
    cdef index_t at
    cdef int axis
    for at in range(buffer.count):
        mass = buffer.mass[at]
        inner = mass if squared_radius(buffer, at, origin) <= inner_radius * inner_radius else 0
        for axis in range(3):
            x[axis], v[axis] = buffer.position[axis][at], buffer.velocity[axis][at] - bulk[axis]
            result.twice_kinetic_energy += mass * v[axis] * v[axis]
        result.inner_mass += inner
        for axis in range(3):
            cross = x[(axis + 1) % 3] * v[(axis + 2) % 3] - x[(axis + 2) % 3] * v[(axis + 1) % 3]
            result.angular_momentum[axis] += mass * cross
            result.inner_angular_momentum[axis] += inner * cross


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef double corotating_share(
    const GroupBuffer* buffer, const double* bulk, double squared_size, Result* result
) noexcept nogil:
    """The share of the kinetic energy in rotation with the spin (Correa et al. 2017)."""
    cdef const double* spin = result.angular_momentum
    cdef double along, across, corotating = 0, size = sqrt(dot(spin, spin))
    cdef double[3] x, v, cross
    cdef index_t at
    cdef int axis
    if size == 0:
        return NAN
    for at in range(buffer.count):
        for axis in range(3):
            x[axis], v[axis] = buffer.position[axis][at], buffer.velocity[axis][at] - bulk[axis]
        for axis in range(3):
            cross[axis] = (
                x[(axis + 1) % 3] * v[(axis + 2) % 3] - x[(axis + 2) % 3] * v[(axis + 1) % 3]
            )
        along, across = dot(cross, spin) / size, dot(x, x) - (dot(x, spin) / size) ** 2
        # A particle at the center has no direction around it, whatever rounding may give it.
        if along > 0 and across > 1e-14 * squared_size:
            corotating += buffer.mass[at] * min(along * along / across, dot(v, v))
    return corotating / result.twice_kinetic_energy


cdef int fit_shape(
    GroupBuffer* buffer, double squared_size, Result* result, Team* team
) except -1 nogil:
    """Iterate the reduced inertia tensor in an ellipsoid whose longest axis stays fixed."""
    cdef double[6] metric = [1, 1, 1, 0, 0, 0]
    cdef double tensor[6]
    cdef double values[3]
    cdef double b_to_a, c_to_a, trace, determinant
    cdef index_t used = 0
    cdef bint has_converged
    cdef int iteration, at
    result.b_to_a = result.c_to_a = NAN
    for iteration in range(MAX_SHAPE_ITERATIONS):
        sum_reduced_inertia(
            buffer.position, buffer.mass, buffer.count, metric,
            squared_size if iteration else INFINITY, tensor, &used,
        )
        if used < (MIN_SHAPE_COUNT if iteration else 3):
            break
        trace = tensor[0] + tensor[1] + tensor[2]
        for at in range(6):
            tensor[at] *= 3 / trace
        eigenvalues(tensor, values)
        values[1], values[2] = max(values[1], 0.0), max(values[2], 0.0)
        b_to_a, c_to_a = sqrt(values[1] / values[0]), sqrt(values[2] / values[0])
        has_converged = (
            fabs(b_to_a - result.b_to_a) < SHAPE_TOLERANCE
            and fabs(c_to_a - result.c_to_a) < SHAPE_TOLERANCE
        )
        result.b_to_a, result.c_to_a = b_to_a, c_to_a
        if has_converged or c_to_a < 1e-3:  # a flat tensor has no inverse
            break
        determinant = adjugate(tensor, metric)
        for at in range(6):
            metric[at] *= values[0] / determinant
        allow_interrupt(team)
    return 0


cdef int load_region(
    GroupBuffer* buffer, const Regions* regions, index_t region, const Slots* found, Team* team
) except -1 nogil:
    """Copy those of some rows that lie in a region, as the nearest images about its center."""
    cdef const double* center = regions.centers + 3 * region
    cdef index_t at, row
    cdef int axis
    new_buffer(buffer, found.count, regions.points.velocity.data != NULL, team)
    buffer.count = 0
    for at in range(found.count):
        row = found.items[at]
        if shell_of(regions, region, sqrt(squared_distance(regions.points, row, center))) < 0:
            continue
        buffer.mass[buffer.count] = value(&regions.points.mass, row)
        for axis in range(3):
            buffer.position[axis][buffer.count] = offset_from(regions.points, row, center, axis)
            if buffer.velocity[0] != NULL:
                buffer.velocity[axis][buffer.count] = component(&regions.points.velocity, row, axis)
        buffer.count += 1
    return 0


cdef void find_mean_velocity(const GroupBuffer* buffer, double mass, double* mean) noexcept nogil:
    """Sum about the first particle's velocity, so that a lone particle is exactly at rest."""
    cdef index_t at
    cdef int axis
    cdef double total
    for axis in range(3):
        total = 0
        for at in range(buffer.count):
            total += buffer.mass[at] * (buffer.velocity[axis][at] - buffer.velocity[axis][0])
        mean[axis] = total / mass + buffer.velocity[axis][0]


cdef int measure_region(void* job, index_t region, Team* team) except -1 nogil:
    """Fill in one region's Result."""
    cdef StructureJob* inputs = <StructureJob*>job
    cdef Regions* regions = inputs.regions
    cdef bint is_halo = inputs.velocities != NULL
    cdef Result result = inputs.results[region]
    cdef double[3] origin = [0, 0, 0], bulk = [0, 0, 0]
    cdef GroupBuffer buffer
    cdef Slots found
    cdef index_t at
    list_rows(regions, region, &found, team)
    if found.count and is_halo:  # a halo stays in one piece, even if it is longer than half the box
        load_group(
            &buffer, regions.points, found.items, found.count, regions.centers + 3 * region, True,
            team,
        )
    elif found.count:
        load_region(&buffer, regions, region, &found, team)
    if found.count == 0 or buffer.count == 0:
        return 0
    cdef Pair* by_radius = sort_by_radius(&buffer, origin, team)
    cdef double squared_size = real_of_key(by_radius[buffer.count - 1].key)
    for at in range(buffer.count):
        result.mass += buffer.mass[at]
    result.half_mass_radius = half_mass_radius(&buffer, by_radius, result.mass, not is_halo)
    if is_halo:
        result.rotation = rotation_curve_peak(&buffer, by_radius, inputs.softening, 1)
        if buffer.velocity[0] != NULL:
            sum_kinematics(
                &buffer, inputs.velocities + 3 * region, inputs.inner_radii[region], &result
            )
        fit_shape(&buffer, squared_size, &result, team)
    elif buffer.velocity[0] != NULL:
        find_mean_velocity(&buffer, result.mass, bulk)
        sum_kinematics(&buffer, bulk, 0, &result)
        result.kappa_corotation = corotating_share(&buffer, bulk, squared_size, &result)
    inputs.results[region] = result
    return 0


def measure_structure(
    PointSet particles, centers, edges, members, Threads threads, whole_halos=None
):
    """Measure the particles in some regions, about their centers. Returns (g,) RESULT.

    Parameters
    ----------
    centers, edges : (g, 3) and (g, s + 1) float64. A region whose edges are NaN is empty.
    members : (rows, offsets) of the particles that each region may hold, or None for all
    whole_halos : for halos' members, their velocities (g, 3), the radii (g,) of the "inner" sums
        and the softening. They also get a rotation curve and a shape, and the half-mass radius is
        a member's. Otherwise it is a midpoint, and motions are about the particles' own mean.
    """
    cdef index_t count = len(centers)
    results = np.zeros(count, RESULT)
    results["half_mass_radius"] = results["kappa_corotation"] = np.nan
    cdef Regions regions
    cdef StructureJob job = StructureJob(
        &regions, NULL, NULL, 0, <Result*>address_of(results, RESULT, count)
    )
    if whole_halos is not None:
        job.velocities = doubles(whole_halos[0], 3 * count)
        job.inner_radii, job.softening = doubles(whole_halos[1], count), whole_halos[2]
    run_regions(&regions, particles, centers, edges, members, measure_region, &job, &threads.team)
    return results
