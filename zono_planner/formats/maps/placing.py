"""Projects polygons from degrees to local east-north metres, and finds a centre and outliers."""

import math

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.formats.maps.repair import SLIVER_HALF_WIDTH, polygons_of, repair
from zono_planner.settings.sections import MAX_COORDINATE_M, Origin
from zono_planner.world.frame import LocalFrame

_METRES_PER_DEGREE = 111_000.0
"""Metres in a degree of latitude, roughly."""
_MAX_DISTANCE_M = 2 * MAX_COORDINATE_M
"""200 km from the origin. Nothing beyond can affect a flight or a GNSS signal."""
_MAX_EDGE_DEG = 0.005
"""Longer edges are split. Projecting an edge of this length bends it by about 1 cm."""


def find_outliers(polygons: Geometries, is_building: Mask) -> Mask:
    """Return which polygons, given in degrees, lie far from the rest of the map.

    A polygon's distance is measured from the most central building to the polygon's farthest
    corner. The outliers lie beyond the first large jump in the sorted distances: from d to more
    than 1.5 d + gap. A jump counts only if there are at least half as many polygons within d
    as there are buildings in the map. The gap is then 20 km, or 2 km once that ratio is 0.98.
    """
    boxes = shapely.bounds(polygons)
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    candidates = centres[is_building] if is_building.any() else centres
    median = np.quantile(candidates, 0.5, axis=0, method="lower")
    central_building = candidates[np.argmin(np.hypot(*_offsets(candidates, median).T))]
    sizes = (boxes[:, 2:] - boxes[:, :2]) * _metres_per_degree(central_building[1])
    distances = np.hypot(*(np.abs(_offsets(centres, central_building)) + sizes / 2).T)
    sorted_distances = np.sort(distances)
    fraction_nearer = np.arange(1, len(sorted_distances)) / len(candidates)
    gap_m = np.select([fraction_nearer >= 0.98, fraction_nearer >= 0.5], [2000.0, 20_000.0], np.inf)
    is_before_jump = sorted_distances[1:] > 1.5 * sorted_distances[:-1] + gap_m
    # If there is no such jump, the radius is the largest coordinate that the planner accepts.
    inlier_radius = sorted_distances[:-1][is_before_jump].min(initial=MAX_COORDINATE_M)
    return distances > max(inlier_radius, sorted_distances[0])


def centre_of(polygons: Geometries) -> Origin:
    """Return the centre of the bounding box of polygons that are given in degrees."""
    first_lon = shapely.get_coordinates(polygons[0])[0, 0]
    boxes = shapely.bounds(polygons)
    boxes[:, ::2] += _longitude_shift(boxes, first_lon)[:, None]
    lon, lat = (boxes[:, :2].min(axis=0) + boxes[:, 2:].max(axis=0)) / 2
    return Origin(lat=round(float(lat), 7), lon=round(float((lon + 180) % 360 - 180), 7))


def to_local(polygons: Geometries, frame: LocalFrame) -> tuple[Geometries, Indices]:
    """Clip the polygons to 200 km from the origin, and project the pieces to metres.

    Return the pieces, and the index of the polygon that each comes from. Clipping comes first,
    since the projection maps the far side of the Earth onto the near side.
    """
    centre = np.array([frame.origin.lon, frame.origin.lat])
    half_size = _MAX_DISTANCE_M / _metres_per_degree(frame.origin.lat)
    window = shapely.box(*(centre - half_size), *(centre + half_size))
    points, index = shapely.get_coordinates(polygons, return_index=True)
    points[:, 0] += _longitude_shift(shapely.bounds(polygons), centre[0])[index]
    shapes = shapely.set_coordinates(polygons.copy(), points)
    boxes = shapely.bounds(shapes)
    low, high = centre - half_size, centre + half_size
    is_outside = ((boxes[:, :2] > high) | (boxes[:, 2:] < low)).any(axis=1)
    crosses_edge = ((boxes[:, :2] < low) | (boxes[:, 2:] > high)).any(axis=1)
    # Clipping needs valid polygons. `repair` widens a point or a line by `half_width_deg`.
    half_width_deg = SLIVER_HALF_WIDTH / _METRES_PER_DEGREE
    for i in np.flatnonzero(crosses_edge & ~is_outside):
        shapes[i] = repair(shapes[i], half_width_deg).intersection(window)
    shapes[is_outside] = None
    pieces, polygon_indices = polygons_of(shapes)
    return shapely.transform(_with_short_edges(pieces), frame.from_lon_lat), polygon_indices


def _with_short_edges(polygons: Geometries) -> Geometries:
    boxes = shapely.bounds(polygons)
    for i in np.flatnonzero((boxes[:, 2:] - boxes[:, :2]).max(axis=1) > _MAX_EDGE_DEG):
        # Treat each ring separately: on a whole polygon, GEOS would also alter an invalid outline.
        rings = shapely.segmentize(shapely.get_rings(polygons[i]), _MAX_EDGE_DEG)
        polygons[i] = shapely.Polygon(rings[0], list(rings[1:]))
    return polygons


def _longitude_shift(boxes: Array, lon: float) -> Array:
    """Return the multiple of 360° that brings each box nearest to `lon`."""
    return 360 * np.round((lon - (boxes[:, 0] + boxes[:, 2]) / 2) / 360)


def _offsets(points: Array, centre: Array) -> Array:
    """Return the approximate east and north offsets in metres of `points` from `centre`."""
    return ((points - centre + 180) % 360 - 180) * _metres_per_degree(centre[1])


def _metres_per_degree(lat: float) -> Array:
    """Return the metres in a degree of longitude and of latitude."""
    return _METRES_PER_DEGREE * np.array([max(math.cos(math.radians(lat)), 0.01), 1.0])
