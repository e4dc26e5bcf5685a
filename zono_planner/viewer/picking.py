"""Finds the point in the 3-D scene that a mouse click selects, by casting a ray."""

from collections.abc import Sequence

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plots.shapes.primitives import Shape, Surface

_WALL_PENETRATION_M = 3.0
"""A click on a wall selects a point this far behind the wall, inside the building."""


def picked_point(shapes: Sequence[Shape], origin: Array, direction: Array) -> Array | None:
    """Return the (east, north) of a ray's first hit on an opaque surface, or None."""
    opaque = [shape for shape in shapes if isinstance(shape, Surface) and shape.opacity == 1]
    triangles = np.concatenate([surface.triangles for surface in opaque])
    distances = _distances(triangles, origin, direction)
    if not np.isfinite(distances).any():
        return None
    nearest = np.argmin(distances)
    a, b, c = triangles[nearest]
    outward_normal = np.cross(b - a, c - a)
    point = origin + distances[nearest] * direction
    if abs(outward_normal[2]) < 1e-6:  # The surface is a vertical wall.
        point -= _WALL_PENETRATION_M * outward_normal / np.linalg.norm(outward_normal)
    return np.asarray(point[:2])


def _distances(triangles: Array, origin: Array, direction: Array) -> Array:
    """Return the distance along a ray to each triangle (n, 3, 3), or infinity if it misses.

    The method is Möller and Trumbore's, "Fast, minimum storage ray-triangle intersection" (1997).
    """
    first_edge = triangles[:, 1] - triangles[:, 0]
    second_edge = triangles[:, 2] - triangles[:, 0]
    offset = origin - triangles[:, 0]
    p, q = np.cross(direction, second_edge), np.cross(offset, first_edge)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 1 / (first_edge * p).sum(axis=1)
        u, v = scale * (offset * p).sum(axis=1), scale * (q @ direction)
        distances = scale * (second_edge * q).sum(axis=1)
        is_hit = (u >= 0) & (v >= 0) & (u + v <= 1) & (distances > 0)
    return np.where(is_hit, distances, np.inf)
