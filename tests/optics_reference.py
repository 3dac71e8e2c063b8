"""HALO-OPTICS as the paper states it, slowly."""

import numpy as np


def squared_distances(points, period=np.inf):
    """All pairs, summed one axis after another. Only the first three axes wrap."""
    total = np.zeros((len(points), len(points)))
    for axis, values in enumerate(np.asarray(points, float).T):
        apart = np.abs(values[:, None] - values)
        if axis < 3:
            apart = np.minimum(apart, np.broadcast_to(period, 3)[axis] - apart)
        total += apart * apart
    return total


def optics(points, neighbors, eps=np.inf, period=np.inf):
    """Return the ordering, and the reachability and core distance at each place."""
    squares = squared_distances(points, period)
    count = len(points)
    core = np.sort(squares)[:, neighbors - 1] if count >= neighbors else np.full(count, np.inf)
    core[core > eps * eps] = np.inf
    reach, is_waiting, order = np.full(count, np.inf), np.ones(count, bool), []
    while is_waiting.any():
        waiting = np.flatnonzero(is_waiting)
        if np.isfinite(reach[waiting]).any():
            point = waiting[np.argmin(reach[waiting])]
        else:
            point = waiting[np.argmax(np.isfinite(core[waiting]))]
        order.append(point)
        is_waiting[point] = False
        near = is_waiting & (squares[point] <= eps * eps)
        reach[near] = np.minimum(reach[near], np.maximum(core[point], squares[point, near]))
    order = np.array(order, int)
    return order, np.sqrt(reach[order]), np.sqrt(core[order])


def outlier_factors(points, neighbors, period=np.inf):
    apart = np.sqrt(squared_distances(points, period))
    nearest = np.argsort(apart, kind="stable")[:, :neighbors]
    to_nearest = np.take_along_axis(apart, nearest, 1)
    density = 1 / np.maximum(to_nearest[:, -1][nearest], to_nearest).mean(axis=1)
    return density[nearest].mean(axis=1) / density
