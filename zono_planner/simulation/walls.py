"""The simulator's table of walls. It shares no code with the planner's, and so can check it."""

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries


def wall_table(footprints: Geometries, tops: Array) -> Array:
    """Return a row (x, y, tx, ty, length, top) for each wall. `tops` are the roofs' altitudes.

    A wall runs from (x, y) along the unit vector (tx, ty). Its outward normal is (ty, −tx).
    """
    # `normalize` makes shells clockwise and holes anticlockwise. Each wall runs from a corner back
    # to the previous corner, so that the building is on its left.
    rings, footprint_of_ring = shapely.get_rings(shapely.normalize(footprints), return_index=True)
    corners, ring_of_corner = shapely.get_coordinates(rings, return_index=True)
    sides = corners[:-1] - corners[1:]
    lengths = np.hypot(*sides.T)
    is_within_one_ring = np.diff(ring_of_corner) == 0
    wall_indices = np.flatnonzero(is_within_one_ring & (lengths > 0))
    tangents = sides[wall_indices] / lengths[wall_indices, None]
    return np.column_stack(
        [
            corners[wall_indices + 1],
            tangents,
            lengths[wall_indices],
            tops[footprint_of_ring[ring_of_corner[wall_indices]]],
        ]
    )
