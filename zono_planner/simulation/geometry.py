"""Compiled plane geometry for checking simulated flights.

A wall is a row of x, y, tx, ty and length: its start, its unit direction and its length.
"""

import cython
from cython.cimports.libc.math import sqrt

from zono_planner.arrays import Array, Indices, Mask


def distance_to_wall(
    start_along: float, start_across: float, end_along: float, end_across: float, length: float
) -> float:
    """Return the distance between a segment and a wall, in the frame of the wall.

    The segment runs from (start_along, start_across) to (end_along, end_across), and the wall from
    (0, 0) to (length, 0).
    """
    if start_across * end_across < 0:
        crossing = start_along + (end_along - start_along) * start_across / (
            start_across - end_across
        )
        if 0 <= crossing <= length:
            return 0.0
    delta_along, delta_across = end_along - start_along, end_across - start_across
    # The two do not cross, so the least distance is from an end of one of them.
    from_segment_ends = min(
        _squared_distance(start_along, start_across, length, 0.0),
        _squared_distance(end_along, end_across, length, 0.0),
    )
    from_wall_ends = min(
        _squared_distance(-start_along, -start_across, delta_along, delta_across),
        _squared_distance(length - start_along, -start_across, delta_along, delta_across),
    )
    return sqrt(min(from_segment_ends, from_wall_ends))


def _squared_distance(x: float, y: float, dx: float, dy: float) -> float:
    """Return the squared distance from (x, y) to the segment from the origin to (dx, dy)."""
    projection, squared_length = x * dx + y * dy, dx * dx + dy * dy
    if projection >= squared_length:
        x, y = x - dx, y - dy
    elif projection > 0:
        x, y = x - dx * projection / squared_length, y - dy * projection / squared_length
    return x * x + y * y


def update_min_distances(
    tracks: Array, leg_indices: Indices, walls: Array, min_distances: Array
) -> None:
    """Update `min_distances[f]`, the least distance so far from track f to a wall.

    Only the given pairs are measured: leg `leg_indices[i]` against `walls[i]`.
    `tracks` (F, N+1, 2) holds the positions of F flights. Leg k is the segment from position k to
    position k + 1. Leg N has no length: it is just the last position.
    """
    last = tracks.shape[1] - 1
    with cython.nogil:
        for f in range(tracks.shape[0]):
            for i in range(leg_indices.shape[0]):
                k = leg_indices[i]
                after = min(k + 1, last)
                tx, ty = walls[i, 2], walls[i, 3]
                x, y = tracks[f, k, 0] - walls[i, 0], tracks[f, k, 1] - walls[i, 1]
                u, v = tracks[f, after, 0] - walls[i, 0], tracks[f, after, 1] - walls[i, 1]
                distance = distance_to_wall(
                    x * tx + y * ty, x * ty - y * tx, u * tx + v * ty, u * ty - v * tx, walls[i, 4]
                )
                min_distances[f] = min(min_distances[f], distance)


def mark_outside(tracks: Array, tube: Array, outside: Mask) -> None:
    """Set `outside[f, k]` if position `tracks[f, k]` is not in the polygon `tube[k]`.

    `tracks` is (F, n, 2). `tube` (n, V, 2) holds the allowed region at each step: a convex polygon
    of V vertices, anticlockwise. A NaN position is outside, and a polygon with no area contains no
    position.
    """
    vertex_count = tube.shape[1]
    with cython.nogil:
        for f in range(tracks.shape[0]):
            for k in range(tracks.shape[1]):
                inside, twice_area = True, 0.0
                x = tube[k, vertex_count - 1, 0] - tracks[f, k, 0]
                y = tube[k, vertex_count - 1, 1] - tracks[f, k, 1]
                # The position is inside if it lies to the left of every edge.
                for i in range(vertex_count):
                    u, v = tube[k, i, 0] - tracks[f, k, 0], tube[k, i, 1] - tracks[f, k, 1]
                    cross_product = x * v - y * u
                    inside = inside and cross_product >= -1e-12
                    twice_area += cross_product
                    x, y = u, v
                outside[f, k] = not (inside and twice_area > 1e-9)
