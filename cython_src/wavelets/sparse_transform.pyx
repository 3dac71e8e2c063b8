"""The 3-D wavelet transform (Li, Wang & He 2025), computed only in the bricks that are asked for.

Every value passes through the same sums, in the same order, as in convolve.pyx, so the two agree
to the last bit. Bricks that are asked for together share their passes along x and y.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint16_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from ..core.array_views cimport address_of, int64s
from ..core.intrinsics cimport bit_length, index_t, load32, lowest_bit64, prefetch, swap32_if
from ..core.scratch_memory cimport Mark, release
from ..core.threads cimport CHUNK, Team, Threads, chunk_end, count_chunks, run, scratch
from .convolve cimport filter_runs, view_taps
from .grid_patch cimport Cell, GridPatch
from .sparse_grid cimport (
    BRICK_CELLS, BRICK_X, BRICK_Y, BRICK_Z, BUCKETS, CUBE, MAX_PAGES, Brick, Cube, Masses,
    copy_runs, cube_at, deposit_cube, place_in_brick, place_in_cube, reserve, set_bits,
)

cdef enum:
    MAX_RADIUS = 48
    MAX_ROWS = 2 * MAX_RADIUS + BRICK_X
    FACE = BRICK_Y * BRICK_Z
    PAIR = 2 * BRICK_CELLS + 16  # a brick's `smooth` and `wavelet` sums, and a gap for the cache
    SLABS = CUBE // BRICK_X
    ALONG_X = 0  # where the flags of each pass begin: a bit for each slab that needs it
    ALONG_Y = 4
    ALONG_Z = 8

PANEL_WIDTH, PANEL_LENGTH = 36, 64  # bricks along y and z; so wide, its passes stay in the cache
MOST_TAPS = MAX_RADIUS
BRICK_SHAPE = BRICK_X, BRICK_Y, BRICK_Z

cdef struct Panel:  # a box of bricks, one cube thick along x. Its slabs are one brick thick
    int low[3]
    int size[3]
    int reach[3]  # of the taps, in bricks
    uint16_t* passes  # by z and y
    float* along_x  # a PAIR for each slab, in a ring of the latest few y
    float* along_y  # the same for each y, in a ring of the latest few z
    float* rows  # the input of a pass along x or z

cdef struct Request:
    SparseGrid* grid
    const Cell* places  # cells, or bricks in the order of their panels
    index_t count
    const index_t* offsets  # of the panels
    int reach[3]  # in cells


cdef inline float* after_x(const Panel* panel, int slab, int y) noexcept nogil:
    return panel.along_x + (y % (2 * panel.reach[1] + 1) * SLABS + slab) * PAIR


cdef inline float* after_y(const Panel* panel, int slab, int y, int z) noexcept nogil:
    z %= 2 * panel.reach[2] + 1
    return panel.along_y + ((z * panel.size[1] + y) * SLABS + slab) * PAIR


cdef int spread_masses(
    SparseGrid* grid, int first, int count, int y, int z, float* rows
) except -1 nogil:
    """Write the masses of `count` planes in line with a brick. Return how many cells are filled."""
    cdef index_t x, at, start, end, filled = 0
    cdef const Masses* masses
    cdef const uint16_t* starts
    cdef const uint16_t* places
    cdef const float* values
    cdef float* target
    memset(rows, 0, count * FACE * sizeof(float))
    for x in range(first >> 5, ((first + count - 1) >> 5) + 1):
        masses = cube_at(grid, x, y >> 3, z >> 1).masses
        starts = &masses.starts[place_in_cube(0, y, z) * CUBE]
        prefetch(starts + 2 * CUBE)  # the next y
        start = starts[max(first - x * CUBE, 0)]
        end = starts[min(first + count - x * CUBE, <index_t>CUBE)]
        target, places, values = rows + (x * CUBE - first) * FACE, masses.places, masses.values
        for at in range(start, end):
            target[places[at]] = values[at]
        filled += end - start
    return filled


cdef int filter_along_x(
    SparseGrid* grid, const Panel* panel, int slabs, int y, int z
) except -1 nogil:
    """Filter the masses at one y and z of a panel, for the slabs whose bits are set."""
    cdef int at, slab, radius = grid.taps[0].radius, first = lowest_bit64(slabs)
    cdef const float* rows[MAX_ROWS]
    cdef float* pair
    cdef int filled = spread_masses(
        grid, (panel.low[0] + first) * BRICK_X - radius,
        (bit_length(slabs) - first) * BRICK_X + 2 * radius, panel.low[1] + y, panel.low[2] + z,
        panel.rows,
    )
    for at in range(2 * radius + 1):
        rows[at] = panel.rows + at * FACE
    while slabs:
        slab, slabs = lowest_bit64(slabs), slabs & (slabs - 1)
        pair = after_x(panel, slab, y)
        if filled:
            at = (slab - first) * BRICK_CELLS
            filter_runs(grid.taps, rows, NULL, at, BRICK_Z, BRICK_CELLS, pair, pair + BRICK_CELLS)
        else:
            memset(pair, 0, PAIR * sizeof(float))
    return 0


cdef void filter_along_y(
    const SparseGrid* grid, const Panel* panel, int slab, int y, int z
) noexcept nogil:
    """Filter one brick. Its cells come in by x first, and go out by y first."""
    cdef const float* smooth[MAX_ROWS + 2 * BRICK_Y]
    cdef const float* wavelet[MAX_ROWS + 2 * BRICK_Y]
    cdef int at, row, reach = panel.reach[1], first = reach * BRICK_Y - grid.taps[1].radius
    cdef float* pair
    for at in range(2 * reach + 1):
        pair = after_x(panel, slab, y - reach + at)
        for row in range(BRICK_Y):
            smooth[at * BRICK_Y + row] = pair + row * BRICK_Z
            wavelet[at * BRICK_Y + row] = pair + row * BRICK_Z + BRICK_CELLS
    pair = after_y(panel, slab, y, z)
    for row in range(BRICK_Y):
        at = row * BRICK_X * BRICK_Z
        filter_runs(
            grid.taps + 1, smooth + first + row, wavelet + first + row, 0, FACE, BRICK_X * BRICK_Z,
            pair + at, pair + BRICK_CELLS + at,
        )


cdef void filter_along_z(
    const SparseGrid* grid, const Panel* panel, int slab, int y, int z, float* values
) noexcept nogil:
    cdef const float* smooth[MAX_ROWS]
    cdef const float* wavelet[MAX_ROWS]
    cdef int at, reach = panel.reach[2], radius = grid.taps[2].radius
    cdef int pitch = (2 * reach + 1) * BRICK_Z, count = BRICK_X * BRICK_Y
    for at in range(2 * reach + 1):
        copy_runs(
            after_y(panel, slab, y, z - reach + at), BRICK_Z, 2 * count, panel.rows + at * BRICK_Z,
            pitch,
        )
    for at in range(2 * radius + 1):
        smooth[at] = panel.rows + reach * BRICK_Z + at - radius
        wavelet[at] = smooth[at] + count * pitch
    filter_runs(grid.taps + 2, smooth, wavelet, 0, pitch, BRICK_CELLS, NULL, values)


cdef void blank_outside(const SparseGrid* grid, const int* at, float* values) noexcept nogil:
    """Set a brick's cells beyond an open edge to minus infinity."""
    cdef int[3] sides = [BRICK_X, BRICK_Y, BRICK_Z]
    cdef int cell[3]
    cdef int axis, x, y, z
    for axis in range(3):
        if grid.axes[axis].wraps or 0 < at[axis] + 1 <= grid.axes[axis].cells // sides[axis]:
            continue
        for x in range(BRICK_X):
            for y in range(BRICK_Y):
                for z in range(BRICK_Z):
                    cell[0], cell[1], cell[2] = x, y, z
                    if not 0 <= at[axis] * sides[axis] + cell[axis] < grid.axes[axis].cells:
                        values[place_in_brick(x, y, z)] = -INFINITY


cdef int finish_brick(SparseGrid* grid, const Panel* panel, int slab, int y, int z) except -1 nogil:
    cdef Brick* brick = <Brick*>reserve(grid, sizeof(Brick))
    cdef int[3] at = [panel.low[0] + slab, panel.low[1] + y, panel.low[2] + z]
    filter_along_z(grid, panel, slab, y, z, brick.values)
    blank_outside(grid, at, brick.values)
    memset(brick.visited, 0, sizeof(brick.visited))
    cdef Cube* cube = cube_at(grid, at[0] >> 2, at[1] >> 3, at[2] >> 1)
    cube.bricks[place_in_cube(at[0], at[1], at[2])] = brick
    return 0


cdef int open_panel(
    Panel* panel, const SparseGrid* grid, const Cell* bricks, index_t count, Team* team
) except -1 nogil:
    """Lay a panel about some bricks, and mark the passes that they depend on."""
    cdef index_t at, near, area
    cdef int axis, low, high, slabs
    panel.low[0] = bricks[0].at[0] & -SLABS
    panel.reach[1] = (grid.taps[1].radius + BRICK_Y - 1) // BRICK_Y
    panel.reach[2] = (grid.taps[2].radius + BRICK_Z - 1) // BRICK_Z
    for axis in range(1, 3):
        low = high = bricks[0].at[axis]
        for at in range(count):
            low, high = min(low, bricks[at].at[axis]), max(high, bricks[at].at[axis])
        panel.low[axis] = low - panel.reach[axis]
        panel.size[axis] = high - low + 1 + 2 * panel.reach[axis]
    area = panel.size[1] * panel.size[2]
    cdef uint16_t* passes = <uint16_t*>memset(scratch(team, 2 * area), 0, 2 * area)
    cdef uint16_t* center
    for at in range(count):
        center = passes + (bricks[at].at[2] - panel.low[2]) * panel.size[1]
        center += bricks[at].at[1] - panel.low[1]
        slabs = 1 << (bricks[at].at[0] - panel.low[0])
        center[0] |= slabs << ALONG_Z
        for near in range(-panel.reach[2], panel.reach[2] + 1):
            center[near * panel.size[1]] |= slabs << ALONG_Y
    for at in range(area):
        slabs = passes[at] >> ALONG_Y & 15
        if slabs:
            for near in range(-panel.reach[1], panel.reach[1] + 1):
                passes[at + near] |= slabs << ALONG_X
    cdef index_t size = SLABS * PAIR * sizeof(float)
    panel.passes, panel.along_x = passes, <float*>scratch(team, (2 * panel.reach[1] + 1) * size)
    panel.rows = <float*>scratch(team, (2 * MAX_RADIUS + CUBE) * FACE * sizeof(float))
    panel.along_y = <float*>scratch(team, (2 * panel.reach[2] + 1) * panel.size[1] * size)
    return 0


cdef inline int slabs_for(const Panel* panel, int kind, int y, int z) noexcept nogil:
    return panel.passes[z * panel.size[1] + y] >> kind & 15 if min(y, z) >= 0 else 0


cdef int compute_panel(void* job, index_t number, Team* team) except -1 nogil:
    """Compute the bricks of one panel. Each pass follows the last as closely as its taps allow."""
    cdef Request* request = <Request*>job
    cdef SparseGrid* grid = request.grid
    cdef index_t start = request.offsets[number]
    cdef Panel panel
    cdef int ahead, y, z, slab, slabs
    open_panel(&panel, grid, request.places + start, request.offsets[number + 1] - start, team)
    for z in range(panel.size[2]):
        for ahead in range(panel.size[1]):
            slabs, y = slabs_for(&panel, ALONG_X, ahead, z), ahead - panel.reach[1]
            if slabs == 0:
                continue
            filter_along_x(grid, &panel, slabs, ahead, z)
            for slab in range(SLABS):
                if slabs_for(&panel, ALONG_Y, y, z) >> slab & 1:
                    filter_along_y(grid, &panel, slab, y, z)
                    if slabs_for(&panel, ALONG_Z, y, z - panel.reach[2]) >> slab & 1:
                        finish_brick(grid, &panel, slab, y, z - panel.reach[2])
    return 0


cdef inline uint64_t run_of_bits(int low, int high, int cube, int count, int step) noexcept nogil:
    """Set `step` bits for each of the bricks from `low` to `high`, of `count` in a cube."""
    low, high = max(low - cube * count, 0), min(high - cube * count, count - 1)
    return ~<uint64_t>0 >> (64 - (high - low + 1) * step) << low * step


cdef int want_bricks(void* job, index_t chunk, Team* team) except -1 nogil:
    """Flag the bricks within reach of a chunk of cells."""
    cdef Request* request = <Request*>job
    cdef int[3] shifts = [3, 2, 4]
    cdef int low[3]
    cdef int high[3]
    cdef int axis, x, y, z
    cdef index_t at
    for at in range(chunk * CHUNK, chunk_end(chunk, request.count)):
        for axis in range(3):
            low[axis] = (request.places[at].at[axis] - request.reach[axis]) >> shifts[axis]
            high[axis] = (request.places[at].at[axis] + request.reach[axis]) >> shifts[axis]
        for x in range(low[0] >> 2, (high[0] >> 2) + 1):
            for y in range(low[1] >> 3, (high[1] >> 3) + 1):
                for z in range(low[2] >> 1, (high[2] >> 1) + 1):
                    set_bits(
                        &cube_at(request.grid, x, y, z).wanted,
                        run_of_bits(low[0], high[0], x, 4, 16)
                        & run_of_bits(low[1], high[1], y, 8, 2) * 0x0001000100010001ULL
                        & run_of_bits(low[2], high[2], z, 2, 1) * 0x5555555555555555ULL,
                    )
    return 0


cdef int deposit_near(void* job, index_t panel, Team* team) except -1 nogil:
    """Deposit the cubes that a panel needs, and that no other thread has begun."""
    cdef Request* request = <Request*>job
    cdef int[3] sides = [BRICK_X, BRICK_Y, BRICK_Z]
    cdef int low[3]
    cdef int high[3]
    cdef int axis, x, y, z
    cdef Mark mark = team.arena.top
    cdef Cube* cube
    cdef index_t at
    for at in range(request.offsets[panel], request.offsets[panel + 1]):
        for axis in range(3):
            x, y = request.places[at].at[axis] * sides[axis], request.grid.taps[axis].radius
            low[axis], high[axis] = (x - y) >> 5, (x + sides[axis] - 1 + y) >> 5
        for x in range(low[0], high[0] + 1):
            for y in range(low[1], high[1] + 1):
                for z in range(low[2], high[2] + 1):
                    cube = cube_at(request.grid, x, y, z)
                    if not load32(&cube.is_claimed) and swap32_if(&cube.is_claimed, 0, 1):
                        cube.masses = deposit_cube(request.grid, cube, team)
                        release(&team.arena, mark)
    return 0


cdef index_t list_bricks(const SparseGrid* grid, bint are_used, Cell* bricks) noexcept nogil:
    """Count the bricks that were read, or else those that are wanted and lacking. List them too."""
    cdef index_t bucket, count = 0
    cdef Cube* cube
    cdef uint64_t flags
    cdef int place
    for bucket in range(BUCKETS):
        cube = grid.buckets[bucket]
        while cube != NULL:
            flags = cube.used if are_used else cube.wanted
            while flags:
                place, flags = lowest_bit64(flags), flags & (flags - 1)
                if are_used or cube.bricks[place] == NULL:
                    if bricks != NULL:
                        bricks[count].at[0] = 4 * cube.at[0] + (place >> 4)
                        bricks[count].at[1] = 8 * cube.at[1] + (place >> 1 & 7)
                        bricks[count].at[2] = 2 * cube.at[2] + (place & 1)
                    count += 1
            cube = cube.next
    return count


cdef class SparseTransform:
    """The transform of some particles on one grid at a time, in memory that is reused."""

    def __cinit__(self, BlockTree tree):
        self.tree, self.grid.tree = tree, &tree.tree
        self.grid.buckets = <Cube**>calloc(BUCKETS, sizeof(Cube*))
        self.grid.pages = <char**>calloc(MAX_PAGES, sizeof(char*))
        if self.grid.buckets == NULL or self.grid.pages == NULL:
            raise MemoryError

    def __dealloc__(self):
        cdef index_t page
        for page in range(0 if self.grid.pages == NULL else MAX_PAGES):
            free(self.grid.pages[page])
        free(self.grid.pages)
        free(self.grid.buckets)

    def reset(self, GridPatch whole, taps):
        """Forget all values, and go on to the grid `whole`, with `taps` as for `convolve`."""
        if max(pair.shape[1] for pair in taps) > MAX_RADIUS + 1:
            raise ValueError(f"The taps must not reach beyond {MAX_RADIUS} cells.")
        self.taps, self.grid.used_bytes = taps, 0
        for axis in range(3):
            self.grid.axes[axis] = whole.patch.axes[axis]
            self.grid.taps[axis] = view_taps(taps[axis])
        memset(self.grid.buckets, 0, BUCKETS * sizeof(Cube*))

    def bricks(self, bint are_used):
        """Return the bricks that have been read, or else those that are due, (m, 3) int32."""
        bricks = np.empty((list_bricks(&self.grid, are_used, NULL), 3), np.int32)
        list_bricks(&self.grid, are_used, <Cell*>address_of(bricks, "int32", bricks.size))
        return bricks

    def prepare(self, cells, reach, Threads threads):
        """Compute the values within `reach`, (3,) int, of some cells, (m, 3) int32."""
        cdef Request request
        request.grid, request.count, request.reach = &self.grid, len(cells), list(reach)
        request.places = <Cell*>address_of(cells, "int32", 3 * len(cells))
        with nogil:
            run(&threads.team, want_bricks, &request, count_chunks(request.count))
        bricks = self.bricks(False)
        if len(bricks) == 0:
            return
        x, y, z = (bricks // np.array([SLABS, 1, 1])).T
        x, y, z = x - x.min(), y - y.min(), z - z.min()
        count_y = y.max() // PANEL_WIDTH + 1
        panels = (y * count_y // (y.max() + 1)) << 42 | (z // PANEL_LENGTH) << 21 | x
        order = np.argsort(panels)
        bricks = bricks.take(order, axis=0)
        offsets = np.flatnonzero(np.diff(panels[order], prepend=-1, append=-1))
        cdef index_t count = len(offsets) - 1
        request.places = <Cell*>address_of(bricks, "int32", bricks.size)
        request.offsets = int64s(offsets, count + 1)
        with nogil:
            run(&threads.team, deposit_near, &request, count)
            run(&threads.team, compute_panel, &request, count)
