"""Writes planned flights as GeoJSON or KML.

Each flight has a route, a hold (the circling after the goal), and a tube (the area that the
aircraft stays in with the probability that the scenario requires). A flight is sampled at points
called steps, numbered from 0 to `flight.steps`. Altitudes are in metres above the ground at the
plan's origin.
"""

import json
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.affinity import translate
from shapely.geometry import mapping
from shapely.geometry.polygon import orient

from zono_planner.arrays import Array
from zono_planner.formats.text import printable
from zono_planner.plans.measures import swept_tube
from zono_planner.plans.plan import Flight, Plan
from zono_planner.world.frame import LocalFrame

_COLOURS = {"route": "ffb4771f", "hold": "ff2ca02c", "tube": "660e7fff"}
"""Hexadecimal, in KML's order: opacity, blue, green, red."""


class _Shape(NamedTuple):
    """A part of a flight. Its coordinates are longitude, latitude and altitude."""

    kind: str
    """One of "route", "hold" and "tube"."""
    geometry: Any
    altitudes: Array
    """The altitude of each of its steps."""


def _shapes(plan: Plan, flight: Flight) -> Iterator[_Shape]:
    """Yield the route, the hold, and a piece of the tube for each climb, descent or level part."""
    frame, arrival_step = LocalFrame(plan.origin), flight.arrival_step
    tube_pieces = swept_tube(flight)  # Polygon k covers the tube from step k to the next, if any.

    def shape(kind: str, first: int, last: int) -> _Shape:
        positions = flight.states[first : last + 1, :2]
        altitudes = flight.altitudes[first : last + 1]
        if kind == "tube":
            # If the flight has only a starting point, `last` is 0, but polygon 0 is still needed.
            outline = _in_degrees(shapely.union_all(tube_pieces[first : max(last, 1)]), frame)
        else:
            line = shapely.LineString(positions) if last > first else shapely.Point(positions[0])
            outline = _in_degrees(line, frame)
        lon_lat = shapely.get_coordinates(outline)
        # A tube, or a line cut at the antimeridian, does not have one vertex for each step. Each of
        # its vertices then takes the altitude of the nearest step.
        if kind == "tube" or len(lon_lat) != len(positions):
            _, nearest_steps = KDTree(positions).query(frame.from_lon_lat(lon_lat))
            vertex_altitudes = altitudes[nearest_steps]
        else:
            vertex_altitudes = altitudes
        outline_3d = shapely.set_coordinates(
            shapely.force_3d(outline), np.c_[lon_lat, vertex_altitudes]
        )
        return _Shape(kind, outline_3d, altitudes)

    yield shape("route", 0, arrival_step)
    if arrival_step < flight.steps:
        yield shape("hold", arrival_step, flight.steps)
    slope_changes = np.flatnonzero(np.diff(np.sign(np.diff(flight.altitudes)))) + 1
    for first, last in pairwise([0, *slope_changes, flight.steps]):
        yield shape("tube", first, last)


def _in_degrees(geometry: Any, frame: LocalFrame) -> Any:
    """Convert to longitude and latitude, cut at ±180°, and make outer rings anticlockwise."""

    def unwrapped_lon_lat(points: Array) -> Array:
        lon_lat = frame.to_lon_lat(points)
        lon_lat[:, 0] -= 360 * np.round((lon_lat[:, 0] - frame.origin.lon) / 360)
        return lon_lat

    geometry = shapely.transform(geometry, unwrapped_lon_lat)
    world = shapely.box(-180, -90, 180, 90)
    if not world.covers(geometry):
        valid_geometry = shapely.make_valid(geometry)
        geometry = shapely.union_all(
            [world & translate(valid_geometry, east) for east in (-360, 0, 360)]
        )
    if geometry.geom_type == "MultiPolygon":
        return shapely.MultiPolygon([orient(polygon) for polygon in geometry.geoms])
    return orient(geometry) if geometry.geom_type == "Polygon" else geometry


def geojson_text(plan: Plan, flights: Sequence[Flight]) -> str:
    """Return a FeatureCollection.

    It is 2-D if every flight is level. Otherwise z is the height above the ellipsoid, as
    RFC 7946 asks, and the property `altitudes` lists each step's altitude.
    """
    is_level = not any(np.ptp(flight.altitudes) for flight in flights)
    features = []
    for flight in flights:
        for kind, geometry, altitudes in _shapes(plan, flight):
            properties = {
                "aircraft": flight.name,
                "kind": kind,
                "altitude": float(altitudes[0]),
                "departure": flight.departure,
            }
            if is_level:
                output_geometry = shapely.force_2d(geometry)
            else:
                output_geometry = translate(geometry, zoff=plan.origin.height)
                properties["altitudes"] = altitudes.tolist()
            features.append(
                {"type": "Feature", "properties": properties, "geometry": mapping(output_geometry)}
            )
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"


def kml_text(plan: Plan, flights: Sequence[Flight]) -> str:
    """Return a KML document with a folder for each flight.

    Altitudes are above sea level if the plan has terrain, and otherwise above the ground.
    """
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    for kind, colour in _COLOURS.items():
        style = SubElement(document, "Style", id=kind)
        line = SubElement(style, "LineStyle")
        SubElement(line, "color").text = colour
        SubElement(line, "width").text = "2"
        SubElement(SubElement(style, "PolyStyle"), "color").text = colour
    origin_above_sea = plan.elevation  # None if the plan has no terrain.
    altitude_mode = "relativeToGround" if origin_above_sea is None else "absolute"
    for flight in flights:
        folder = SubElement(document, "Folder")
        SubElement(folder, "name").text = printable(flight.name)
        for kind, geometry, _ in _shapes(plan, flight):
            placemark = SubElement(folder, "Placemark")
            SubElement(placemark, "name").text = kind
            SubElement(placemark, "styleUrl").text = f"#{kind}"
            _add_geometry(
                placemark, translate(geometry, zoff=origin_above_sea or 0.0), altitude_mode
            )
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def _add_geometry(parent: Element, geometry: Any, altitude_mode: str) -> None:
    if hasattr(geometry, "geoms"):
        group = SubElement(parent, "MultiGeometry")
        for part in geometry.geoms:
            _add_geometry(group, part, altitude_mode)
        return
    element = SubElement(parent, geometry.geom_type)
    SubElement(element, "altitudeMode").text = altitude_mode
    if geometry.geom_type != "Polygon":
        _add_coordinates(element, geometry)
        return
    for index, ring in enumerate(shapely.get_rings(geometry)):
        boundary = SubElement(element, "innerBoundaryIs" if index else "outerBoundaryIs")
        _add_coordinates(SubElement(boundary, "LinearRing"), ring)


def _add_coordinates(parent: Element, geometry: Any) -> None:
    points = (f"{lon:.8f},{lat:.8f},{altitude:g}" for lon, lat, altitude in geometry.coords)
    SubElement(parent, "coordinates").text = " ".join(points)
