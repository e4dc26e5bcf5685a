"""Repairs invalid polygons. Where it is unclear whether an area is inside, it counts as inside."""

import numpy as np
import shapely

from zono_planner.arrays import Geometries, Indices

SLIVER_HALF_WIDTH = 0.05
"""An outline with no area is widened by this many metres on each side."""


def repair(polygon: shapely.Polygon, half_width: float = SLIVER_HALF_WIDTH) -> shapely.Geometry:
    """Return the area that the outline encloses, minus the holes that lie inside it.

    A hole that reaches outside the outline is added to the area instead.

    Unlike `shapely.make_valid`, this keeps a region that the outline winds round twice. It also
    widens an outline with no area by `half_width` on each side, instead of returning a line.
    """
    outline, *holes = (_enclosed(ring, half_width) for ring in shapely.get_rings(polygon))
    inside = [hole for hole in holes if outline.covers(hole) and not hole.covers(outline)]
    outside = [hole for hole in holes if not outline.covers(hole)]
    without_holes = outline.difference(shapely.union_all(inside))
    return shapely.union_all([outline if without_holes.is_empty else without_holes, *outside])


def _enclosed(ring: shapely.LinearRing, half_width: float) -> shapely.Geometry:
    """Return every area that a ring encloses, plus a thin strip along edges that bound no area."""
    if ring.length == 0:
        return shapely.get_point(ring, 0).buffer(half_width, quad_segs=1)
    edges = shapely.get_parts(shapely.union_all([shapely.LineString(ring.coords)]))
    faces, *leftover_lines = shapely.polygonize_full(edges)
    strips = [lines.buffer(half_width, quad_segs=1) for lines in leftover_lines]
    return shapely.union_all([*shapely.get_parts(faces), *strips])


def polygons_of(shapes: Geometries) -> tuple[Geometries, Indices]:
    """Return the polygons in `shapes`, and the index of the shape that each came from."""
    parts, index = shapely.get_parts(shapes, return_index=True)
    is_polygon = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(
        parts
    )
    return parts[is_polygon], np.asarray(index[is_polygon], dtype=np.intp)
