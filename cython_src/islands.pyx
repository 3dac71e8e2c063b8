"""Label the ground that chosen maxima have grown over.

A cell that several neighbours reached at once goes with the highest of them.
"""

import numpy as np

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from .arrays cimport address_of, int64s
from .machine cimport index_t, lowest_bit
from .relief cimport Relief, Slopes, Word, word_of
from .team cimport Team, Threads, allow_interrupt, run, scratch
from .window cimport CUT, Cell, Patch, beside, index_of, is_top

cdef enum:
    TASK_ISLANDS = 16

cdef struct Labelling:
    Slopes slopes
    int first_sure[3]  # the places next to the cut faces, or far beyond the others
    int last_sure[3]
    index_t count
    const index_t* summits
    int32_t* owners
    index_t* sizes
    uint8_t* is_sure

cdef struct Step:
    Cell cell
    int layer

cdef struct Stack:
    Step* steps
    index_t count
    index_t capacity


cdef int make_room(Stack* stack, Team* team) except -1 nogil:
    stack.capacity = 4 * stack.capacity + 256
    cdef Step* steps = <Step*>scratch(team, stack.capacity * sizeof(Step))
    if stack.count:
        memcpy(steps, stack.steps, stack.count * sizeof(Step))
    stack.steps = steps
    return allow_interrupt(team)


cdef void push_level_top(const Slopes* slopes, index_t summit, Stack* stack) noexcept nogil:
    """Stack a maximum, and the level neighbours of which it is the leader."""
    cdef const Patch* patch = &slopes.patch
    cdef Cell cell, near, leader
    cdef int i, j, k
    cell.at[0], cell.at[2] = summit // patch.steps[0], summit % patch.steps[1]
    cell.at[1] = summit % patch.steps[0] // patch.steps[1]
    for i in range(2):  # those that follow it in the order of offsets
        near.at[0] = beside(patch.axes, cell.at[0], i)
        for j in range(-i, 2):
            near.at[1] = beside(patch.axes + 1, cell.at[1], j)
            for k in range(-1 if i or j else 0, 2):
                near.at[2] = beside(patch.axes + 2, cell.at[2], k)
                leader = near
                if (
                    min(near.at[0], near.at[1], near.at[2]) >= 0
                    and patch.values[index_of(patch, near)] == patch.values[summit]
                    and is_top(patch, near, &leader)
                    and index_of(patch, leader) == summit
                ):
                    stack.steps[stack.count] = Step(near, 0)
                    stack.count += 1


cdef inline bint follows(const Slopes* slopes, Cell cell, int side, float height) noexcept nogil:
    """Tell whether a cell goes with its neighbour on one side, which has this height."""
    cdef const Word* word = word_of(slopes, cell)
    cdef int other, axis, bit = cell.at[2] & 63
    if not word.higher[side] >> bit & 1:
        return False
    cdef const Patch* patch = &slopes.patch
    cdef const float* own = patch.values + index_of(patch, cell)
    cdef float theirs
    cdef int rivals = 0
    for other in range(6):
        rivals |= (word.higher[other] >> bit & 1) << other
    rivals ^= 1 << side
    while rivals:
        other = lowest_bit(rivals)
        rivals, axis = rivals & (rivals - 1), other >> 1
        theirs = own[
            (beside(patch.axes + axis, cell.at[axis], (other & 1) * 2 - 1) - cell.at[axis])
            * patch.steps[axis]
        ]
        if theirs > height or (theirs == height and other < side):
            return False
    return True


cdef inline void spread(
    const Slopes* slopes, Step step, int side, float height, Stack* stack
) noexcept nogil:
    step.cell.at[side >> 1] = beside(
        slopes.patch.axes + (side >> 1), step.cell.at[side >> 1], (side & 1) * 2 - 1
    )
    if step.cell.at[side >> 1] >= 0 and follows(slopes, step.cell, side ^ 1, height):
        stack.steps[stack.count] = Step(step.cell, step.layer + 1)
        stack.count += 1


cdef int label_islands(void* job, index_t task, Team* team) except -1 nogil:
    cdef Labelling labelling = (<Labelling*>job)[0]
    cdef const Slopes* slopes = &labelling.slopes
    cdef Stack stack = Stack(NULL, 0, 0)
    cdef index_t island, index, size
    cdef int axis, side, room
    cdef Step step
    make_room(&stack, team)
    for island in range(task * TASK_ISLANDS, min((task + 1) * TASK_ISLANDS, labelling.count)):
        push_level_top(slopes, labelling.summits[island], &stack)
        size, room = 0, 2
        while stack.count:
            stack.count -= 1
            step = stack.steps[stack.count]
            index = index_of(&slopes.patch, step.cell)
            labelling.owners[index] = island + 1
            size += 1
            # Ground beyond a cut face matters only if it could reach a neighbour as soon.
            for axis in range(3):
                room = min(
                    room, step.cell.at[axis] - labelling.first_sure[axis] - step.layer,
                    labelling.last_sure[axis] - step.cell.at[axis] - step.layer,
                )
            if stack.count + 6 > stack.capacity:
                make_room(&stack, team)
            for side in range(6):
                spread(slopes, step, side, slopes.patch.values[index], &stack)
        labelling.sizes[island], labelling.is_sure[island] = size, room >= 2
    return 0


cdef int clear_plane(void* job, index_t plane, Team* team) except -1 nogil:
    cdef Labelling* labelling = <Labelling*>job
    cdef index_t size = labelling.slopes.patch.steps[0]
    memset(labelling.owners + plane * size, 0, size * sizeof(int32_t))
    return 0


def label_ground(Relief relief, summits, owners, Threads threads):
    """Label the island of each of some maxima, which `find_summits` gave.

    `owners`, int32 and as large as the window's values, gets each island's number plus one, or 0.

    Returns
    -------
    sizes : (m,) int64, the cells of each island
    is_sure : (m,) bool; False where the island might differ in a wider window
    """
    cdef Labelling labelling
    cdef const Patch* patch = &relief.slopes.patch
    cdef index_t count = len(summits), planes = patch.axes[0].size
    cdef int axis, last
    sizes, is_sure = np.empty(count, np.int64), np.empty(count, bool)
    labelling.slopes, labelling.count = relief.slopes, count
    for axis in range(3):
        last = patch.axes[axis].size - 1
        labelling.first_sure[axis] = 1 if beside(patch.axes + axis, 0, -1) == CUT else -(1 << 30)
        labelling.last_sure[axis] = last - 1 if beside(patch.axes + axis, last, 1) == CUT else 1 << 30
    labelling.summits, labelling.sizes = int64s(summits, count), int64s(sizes, count)
    labelling.owners = <int32_t*>address_of(owners, "int32", planes * patch.steps[0])
    labelling.is_sure = <uint8_t*>address_of(is_sure, "bool", count)
    with nogil:
        run(&threads.team, clear_plane, &labelling, planes)
        run(&threads.team, label_islands, &labelling, (count + TASK_ISLANDS - 1) // TASK_ISLANDS)
    return sizes, is_sure


def list_cells(owners, sizes):
    """Return the flat indices of each island's cells in turn, from what `label_ground` gave."""
    ends = np.cumsum(sizes) - sizes
    cells = np.empty(sizes.sum(), np.int64)
    cdef index_t at, count = owners.size
    cdef const int32_t* owner = <int32_t*>address_of(owners, "int32", count)
    cdef index_t* cursors = int64s(ends, len(ends))
    cdef index_t* listed = int64s(cells, len(cells))
    with nogil:
        for at in range(count):
            if owner[at]:
                listed[cursors[owner[at] - 1]] = at
                cursors[owner[at] - 1] += 1
    return cells
