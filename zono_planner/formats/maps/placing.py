"""From longitude and latitude to the local frame, so that nothing far away upsets the city."""

import math

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.formats.maps.repair import SLIVER, polygons_of, repair
from zono_planner.settings.sections import FARTHEST, Origin
from zono_planner.world.frame import LocalFrame

_DEGREE = 111_000.0
"""Metres in a degree of latitude, roughly."""
_REACH = 2 * FARTHEST
"""What is farther than this from the origin, in metres, can touch no flight and no signal."""
_LONGEST_EDGE = 0.005
"""In degrees. An edge this long, straight in longitude and latitude, bends by about 1 cm."""


def find_strays(polygons: Geometries, is_building: Mask) -> Mask:
    """Return which polygons, in degrees, reach far beyond the rest.

    Going outwards from the middle building, the city ends at a gap of half the distance so far
    and 2 km more if 98% lie inside it, or 20 km more if half do.
    """
    boxes = shapely.bounds(polygons)
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    candidates = centres[is_building] if is_building.any() else centres
    median = np.quantile(candidates, 0.5, axis=0, method="lower")
    middle = candidates[np.argmin(np.hypot(*_offsets(candidates, median).T))]
    sizes = (boxes[:, 2:] - boxes[:, :2]) * _scale(middle[1])
    distance = np.hypot(*(np.abs(_offsets(centres, middle)) + sizes / 2).T)
    outwards = np.sort(distance)
    inside = np.arange(1, len(outwards)) / len(candidates)
    gap = np.select([inside >= 0.98, inside >= 0.5], [2000.0, 20_000.0], np.inf)
    ends = outwards[1:] > 1.5 * outwards[:-1] + gap
    edge = outwards[:-1][ends].min(initial=FARTHEST)
    return distance > max(edge, outwards[0])


def centre_of(polygons: Geometries) -> Origin:
    """Return the centre of the box round polygons that are in degrees."""
    first = shapely.get_coordinates(polygons[0])[0, 0]
    boxes = shapely.bounds(polygons)
    boxes[:, ::2] += _turns_towards(boxes, first)[:, None]
    lon, lat = (boxes[:, :2].min(axis=0) + boxes[:, 2:].max(axis=0)) / 2
    return Origin(lat=round(float(lat), 7), lon=round(float((lon + 180) % 360 - 180), 7))


def to_local(polygons: Geometries, frame: LocalFrame) -> tuple[Geometries, Indices]:
    """Return what is within reach in metres, and the number of the polygon each piece is from.

    The rest is cut off first: the frame would put the far side of the Earth on top of the city.
    """
    centre = np.array([frame.origin.lon, frame.origin.lat])
    half = _REACH / _scale(frame.origin.lat)
    reach = shapely.box(*(centre - half), *(centre + half))
    points, index = shapely.get_coordinates(polygons, return_index=True)
    points[:, 0] += _turns_towards(shapely.bounds(polygons), centre[0])[index]
    shapes = shapely.set_coordinates(polygons.copy(), points)
    boxes = shapely.bounds(shapes)
    beyond = ((boxes[:, :2] > centre + half) | (boxes[:, 2:] < centre - half)).any(axis=1)
    across = ((boxes[:, :2] < centre - half) | (boxes[:, 2:] > centre + half)).any(axis=1)
    for i in np.flatnonzero(across & ~beyond):
        shapes[i] = repair(shapes[i], SLIVER / _DEGREE).intersection(reach)
    shapes[beyond] = None
    pieces, source = polygons_of(shapes)
    return shapely.transform(_with_short_edges(pieces), frame.from_lon_lat), source


def _with_short_edges(polygons: Geometries) -> Geometries:
    boxes = shapely.bounds(polygons)
    for i in np.flatnonzero((boxes[:, 2:] - boxes[:, :2]).max(axis=1) > _LONGEST_EDGE):
        # Ring by ring, as GEOS would mend a whole polygon in its own way.
        rings = shapely.segmentize(shapely.get_rings(polygons[i]), _LONGEST_EDGE)
        polygons[i] = shapely.Polygon(rings[0], list(rings[1:]))
    return polygons


def _turns_towards(boxes: Array, lon: float) -> Array:
    """Return the multiple of 360° that brings each box nearest to `lon`."""
    return 360 * np.round((lon - (boxes[:, 0] + boxes[:, 2]) / 2) / 360)


def _offsets(points: Array, centre: Array) -> Array:
    return ((points - centre + 180) % 360 - 180) * _scale(centre[1])


def _scale(lat: float) -> Array:
    return _DEGREE * np.array([max(math.cos(math.radians(lat)), 0.01), 1.0])
