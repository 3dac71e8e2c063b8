"""The half-mass radius, motions and shape of the matter in any region, and a halo's vmax.

Axis ratios come from the iterated reduced inertia tensor (Dubinski & Carlberg 1991), with the
longest axis held fixed (Allgood et al. 2006).
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from ..core.array_views cimport address_of, component, doubles, value
from ..core.intrinsics cimport index_t, prefetch
from ..core.points cimport PointSet, offset_from
from ..core.sorting cimport real_of_key
from ..core.symmetric_tensors cimport adjugate, eigenvalues
from ..core.threads cimport Team, Threads, allow_interrupt, scratch_doubles
from ..groups.group_buffer cimport load_group, new_buffer, sort_by_radius, squared_radius
from ..spatial.ball_query cimport Slots
from .apertures cimport Regions, cross, dot, list_rows, run_regions, shell_of


cdef extern from "groups/group_buffer_loops.h" nogil:
    void sum_reduced_inertia(
        double** axes, const double* mass, index_t count, const double* metric, double limit,
        double* tensor, index_t* used,
    )

cdef enum:
    LOOK_AHEAD = 32
    MIN_SHAPE_COUNT = 10
    MAX_SHAPE_ITERATIONS = 100
    MIN_CORE_COUNT = 100

cdef double CORE_RADIUS = 0.1  # over that of the farthest particle
cdef double SHAPE_TOLERANCE = 1e-4
cdef double SAME_RADIUS = 1e-9  # squared radii that differ by less are equal but for rounding

RESULT = np.dtype([
    ("half_mass_radius", "f8"), ("mass_over_radius", "f8"), ("rmax", "f8"),
    ("twice_kinetic_energy", "f8"), ("angular_momentum", "f8", 3),
    ("inner_mass", "f8"), ("inner_angular_momentum", "f8", 3), ("b_to_a", "f8"), ("c_to_a", "f8"),
    ("mass", "f8"), ("kappa_corotation", "f8"), ("rotation_velocity", "f8"),
    ("counter_rotating_share", "f8"), ("velocity_dispersion", "f8"), ("core_speed", "f8"),
    ("center", "f8", 3), ("velocity", "f8", 3), ("major_axis", "f8", 3), ("minor_axis", "f8", 3),
])
_SUMS = (  # which are 0 for an empty region
    "mass_over_radius", "rmax", "twice_kinetic_energy", "angular_momentum", "mass", "inner_mass",
    "inner_angular_momentum",
)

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
    double rotation_velocity
    double counter_rotating_share
    double velocity_dispersion  # along a cylinder's axis, or else in 3-D
    double core_speed  # about `velocity`
    double center[3]  # of mass, as an offset
    double velocity[3]
    double major_axis[3]
    double minor_axis[3]

cdef struct StructureJob:
    Regions* regions
    const double* velocities  # NULL unless the regions are whole halos
    const double* inner_radii
    double softening
    bint fits_shapes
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
    cdef double[3] x, v, moment
    cdef double mass, inner
    cdef index_t at
    cdef int axis
    for at in range(buffer.count):
        mass = buffer.mass[at]
        inner = mass if squared_radius(buffer, at, origin) <= inner_radius * inner_radius else 0
        for axis in range(3):
            x[axis], v[axis] = buffer.position[axis][at], buffer.velocity[axis][at] - bulk[axis]
            result.twice_kinetic_energy += mass * v[axis] * v[axis]
        result.inner_mass += inner
        cross(x, v, moment)
        for axis in range(3):
            result.angular_momentum[axis] += mass * moment[axis]
            result.inner_angular_momentum[axis] += inner * moment[axis]


cdef void sum_rotation(
    const GroupBuffer* buffer, double squared_size, Result* result
) noexcept nogil:
    """Measure the motion around the spin, with the kappa of Correa et al. (2017)."""
    cdef const double* spin = result.angular_momentum
    cdef double along, across, mass, size = sqrt(dot(spin, spin))
    cdef double corotating = 0, momentum = 0, against = 0
    cdef double[3] x, v, moment
    cdef index_t at
    cdef int axis
    if size == 0:
        return
    for at in range(buffer.count):
        for axis in range(3):
            x[axis] = buffer.position[axis][at]
            v[axis] = buffer.velocity[axis][at] - result.velocity[axis]
        cross(x, v, moment)
        along, across = dot(moment, spin) / size, dot(x, x) - (dot(x, spin) / size) ** 2
        # A particle at the center has no direction around it, whatever rounding may give it.
        if across > 1e-14 * squared_size:
            mass = buffer.mass[at]
            momentum += mass * along / sqrt(across)
            corotating += mass * min(along * along / across, dot(v, v)) if along > 0 else 0
            against += mass if along < 0 else 0
    result.kappa_corotation = corotating / result.twice_kinetic_energy
    result.rotation_velocity = momentum / result.mass
    result.counter_rotating_share = against / result.mass


cdef void find_axis(const double* tensor, double eigenvalue, double* vector) noexcept nogil:
    """Write a unit eigenvector whose largest component is positive, unless two axes are equal."""
    cdef double[6] shifted, outer
    cdef double size
    cdef int at, largest = 0
    for at in range(6):
        shifted[at] = tensor[at] - (eigenvalue if at < 3 else 0)
    adjugate(shifted, outer)  # a positive multiple of the eigenvector's outer product
    for at in range(3):
        largest = at if outer[at] > outer[largest] else largest
    if outer[largest] > 1e-12:
        for at in range(3):
            vector[at] = outer[at if at == largest else at + largest + 2]
        size = sqrt(dot(vector, vector))
        for at in range(3):
            vector[at] /= size


cdef int fit_shape(
    GroupBuffer* buffer, double squared_size, Result* result, Team* team
) except -1 nogil:
    """Iterate the reduced inertia tensor in an ellipsoid whose longest axis stays fixed."""
    cdef double[6] metric = [1, 1, 1, 0, 0, 0]
    cdef double[6] tensor, summed
    cdef double[3] values = [0, 0, 0]
    cdef double b_to_a, c_to_a, trace, determinant
    cdef index_t used = 0
    cdef bint has_converged
    cdef int iteration, at
    for iteration in range(MAX_SHAPE_ITERATIONS):
        sum_reduced_inertia(
            buffer.position, buffer.mass, buffer.count, metric,
            squared_size if iteration else INFINITY, summed, &used,
        )
        if used < (MIN_SHAPE_COUNT if iteration else 3):
            break
        trace = summed[0] + summed[1] + summed[2]
        for at in range(6):
            tensor[at] = summed[at] * (3 / trace)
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
    if result.c_to_a >= 0:
        find_axis(tensor, values[0], result.major_axis)
        find_axis(tensor, values[2], result.minor_axis)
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
        if shell_of(regions, region, row) < 0:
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


cdef double core_speed(
    const GroupBuffer* buffer, const Pair* by_radius, const double* bulk
) noexcept nogil:
    """How fast the innermost particles move about the mean: Voff of Behroozi et al. (2013)."""
    cdef double limit = CORE_RADIUS**2 * real_of_key(by_radius[buffer.count - 1].key), mass = 0
    cdef index_t at, rank, fewest = min(<index_t>MIN_CORE_COUNT, (buffer.count + 1) // 2)
    cdef double[3] momentum = [0, 0, 0]
    cdef int axis
    for rank in range(buffer.count):
        if rank >= fewest and real_of_key(by_radius[rank].key) >= limit:
            break
        at = by_radius[rank].index
        mass += buffer.mass[at]
        for axis in range(3):
            momentum[axis] += buffer.mass[at] * (buffer.velocity[axis][at] - bulk[axis])
    return sqrt(dot(momentum, momentum)) / mass


cdef void measure_motions(
    const GroupBuffer* buffer, int line_of_sight, double squared_size, Result* result
) noexcept nogil:
    """Measure motions about the particles' own mean."""
    cdef double speed, total = 0
    cdef index_t at
    find_mean_velocity(buffer, result.mass, result.velocity)
    sum_kinematics(buffer, result.velocity, 0, result)
    sum_rotation(buffer, squared_size, result)
    if line_of_sight < 0:
        total = result.twice_kinetic_energy
    else:
        for at in range(buffer.count):
            speed = buffer.velocity[line_of_sight][at] - result.velocity[line_of_sight]
            total += buffer.mass[at] * speed * speed
    result.velocity_dispersion = sqrt(total / result.mass)


cdef int measure_region(void* job, index_t region, Team* team) except -1 nogil:
    """Fill in one region's Result."""
    cdef StructureJob* inputs = <StructureJob*>job
    cdef Regions* regions = inputs.regions
    cdef bint is_halo = inputs.velocities != NULL
    cdef Result result = inputs.results[region]
    cdef double[3] origin = [0, 0, 0], moment = [0, 0, 0]
    cdef double squared_size = 0
    cdef int axis, line_of_sight = regions.points.dropped_axis
    cdef GroupBuffer buffer, projected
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
    for at in range(buffer.count):
        result.mass += buffer.mass[at]
        squared_size = max(squared_size, squared_radius(&buffer, at, origin))
        for axis in range(3):
            moment[axis] += buffer.mass[at] * buffer.position[axis][at]
    if result.mass == 0 and not is_halo:
        return 0
    for axis in range(3):
        result.center[axis] = moment[axis] / result.mass
    projected = buffer
    if line_of_sight >= 0:
        projected.position[line_of_sight] = scratch_doubles(team, buffer.count)
        for at in range(buffer.count):
            projected.position[line_of_sight][at] = 0
    cdef Pair* by_radius = sort_by_radius(&projected, origin, team)
    result.half_mass_radius = half_mass_radius(&buffer, by_radius, result.mass, not is_halo)
    if is_halo:
        result.rotation = rotation_curve_peak(&buffer, by_radius, inputs.softening, 1)
        if buffer.velocity[0] != NULL:
            sum_kinematics(
                &buffer, inputs.velocities + 3 * region, inputs.inner_radii[region], &result
            )
    elif buffer.velocity[0] != NULL:
        measure_motions(&buffer, line_of_sight, squared_size, &result)
        result.core_speed = core_speed(&buffer, by_radius, result.velocity)
    if inputs.fits_shapes:
        fit_shape(&buffer, squared_size, &result, team)
    inputs.results[region] = result
    return 0


def measure_structure(
    PointSet particles, centers, edges, members, Threads threads, whole_halos=None,
    half_depths=None, bint fits_shapes=True,
):
    """Measure the particles in some regions, about their centers. Returns (g,) RESULT.

    Parameters
    ----------
    centers, edges : (g, 3) and (g, s + 1) float64. A region whose edges are NaN is empty.
    members : (rows, offsets) of the particles that each region may hold, or None for all
    whole_halos : for halos' members, their velocities (g, 3), the radii (g,) of the "inner" sums
        and the softening. They also get a rotation curve, and the half-mass radius is
        a member's. Otherwise it is a midpoint, and motions are about the particles' own mean.
    half_depths : (g,) float64, for cylinders that end
    """
    cdef index_t count = len(centers)
    results = np.full(count, np.nan, RESULT)
    for name in _SUMS:
        results[name] = 0
    cdef Regions regions
    cdef StructureJob job = StructureJob(
        &regions, NULL, NULL, 0, fits_shapes, <Result*>address_of(results, RESULT, count)
    )
    if whole_halos is not None:
        job.velocities = doubles(whole_halos[0], 3 * count)
        job.inner_radii, job.softening = doubles(whole_halos[1], count), whole_halos[2]
    run_regions(
        &regions, particles, centers, edges, members, half_depths, measure_region, &job,
        &threads.team,
    )
    return results
