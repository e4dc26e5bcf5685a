"""Reads airspace zones from GeoJSON, and from EUROCAE's drone geozone formats ED-318 and ED-269.

ED-318 extends GeoJSON. ED-269 nests each shape in a volume that holds its altitude limits.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.ground.zones.kml import KML_HEIGHTS_KEY
from zono_planner.formats.ground.zones.periods import read_validity
from zono_planner.formats.ground.zones.properties import ZoneProperties, radius_in_metres
from zono_planner.formats.ground.zones.records import (
    Role,
    SkippedFeature,
    ZoneFileContents,
    ZoneRecord,
    checked_lon_lat,
    circle,
    malformed_as_input_error,
    polygon,
)
from zono_planner.formats.maps.lengths import largest_number

Projection = Callable[[Any], Array]
"""Converts positions in a file's coordinate system to (n, 2) longitudes and latitudes."""

_COLLECTION_KEYS = ("features", "UASZoneList")
_METRES_PER_DEGREE = 110_000.0
_UNREADABLE_MARGIN_M = 1000.0
"""A feature that cannot be read is taken to reach this far beyond its coordinates."""
_MIN_UNREADABLE_RADIUS_M = 50_000.0
"""A circle that cannot be read is taken to have at least this radius."""
_SHAPE_RULE_TEXT = "a zone is a Polygon, a closed LineString, or a Point with a radius in metres"


class _Feature(NamedTuple):
    name: str
    geometry: Any
    properties: ZoneProperties
    project: Projection


def add_geojson(documents: list[Any], contents: ZoneFileContents) -> None:
    """Add the zones of collections, features, geometries and arrays of these.

    In a geofence file, a feature whose properties say no-fly becomes a keep-out zone, and the
    others are areas to stay inside (`KEEP_IN_AT_LEAST_ONE`). If every feature says no-fly, all are
    read as areas to stay inside, because there would otherwise be no fence.

    In any other file, each feature that restricts flight is a keep-out zone.
    """
    members = _members(documents, checked_lon_lat)
    features = [_feature(number, *member) for number, member in enumerate(members, start=1)]
    are_fence_areas = [
        contents.is_fence and not each.properties.is_marked_no_fly for each in features
    ]
    if contents.is_fence and not any(are_fence_areas):
        are_fence_areas = [True] * len(features)
    reader = _GeometryReader(contents)
    for feature, is_fence_area in zip(features, are_fence_areas, strict=True):
        if is_fence_area:
            reader.add(feature, Role.KEEP_IN_AT_LEAST_ONE)
        elif not feature.properties.is_marked_unrestricted:
            reader.add(feature, Role.KEEP_OUT)
    reader.add_points()


def _members(member: Any, project: Projection) -> Iterator[tuple[dict[str, Any], Projection]]:
    """Yield each feature or bare geometry, with the projection that applies to it."""
    if isinstance(member, list):
        for item in member:
            yield from _members(item, project)
        return
    if not isinstance(member, dict):
        raise InputError(f"is not GeoJSON: {member!r:.60}")
    for holder in (member, member.get("properties")):
        if isinstance(holder, dict) and holder.get("exceededTransferLimit"):
            raise InputError("exceededTransferLimit: the server sent only part of the zones")
    if member.get("crs"):
        project = _projection(member["crs"])
    collections = [member[key] for key in _COLLECTION_KEYS if key in member]
    if collections:
        yield from _members(collections, project)
    else:
        yield member, project


def _projection(crs: Any) -> Projection:
    """Read the `crs` member that GIS tools still write."""
    name = str(crs["properties"]["name"] if isinstance(crs, dict) else crs)
    if re.search(r"CRS:?84|\b4326$", name):
        return checked_lon_lat
    try:
        convert = Transformer.from_crs(name, "EPSG:4326", always_xy=True)
    except ProjError as error:
        raise InputError(f"crs: {name!r:.80} is not a known coordinate system") from error
    return lambda points: checked_lon_lat(
        [convert.transform(float(p[0]), float(p[1])) for p in points]
    )


def _feature(number: int, member: dict[str, Any], project: Projection) -> _Feature:
    # ED-269 and some tools put the properties directly in the feature, outside `properties`.
    raw_properties = {
        key: value for key, value in member.items() if key not in ("geometry", "properties")
    }
    if isinstance(member.get("properties"), dict):
        raw_properties |= member["properties"]
    properties = ZoneProperties(raw_properties)
    name = properties.name or f"feature {number}"
    return _Feature(name, member.get("geometry", member), properties, project)


def _simple_geometries(geometry: Any, layer: Any = None) -> Iterator[Any]:
    """Yield each simple geometry of a collection or of ED-269 volumes.

    Each gets a `layer` member, which is ED-318's name for the object that holds the altitude
    limits. It is the geometry's own layer, that of the enclosing collection, or the ED-269 volume.
    """
    if isinstance(geometry, list) and geometry:
        for member in geometry:
            yield from _simple_geometries(member, layer)
    elif not isinstance(geometry, dict):
        yield geometry
    elif isinstance(shape := geometry.get("horizontalProjection"), dict):
        if "center" in shape:
            extent = {"radius": shape.get("radius"), "uom": geometry.get("uomDimensions")}
            shape = {"type": "Point", "coordinates": shape["center"], "extent": extent}
        yield shape | {"layer": geometry}
    elif "geometries" in geometry:
        yield from _simple_geometries(geometry["geometries"], geometry.get("layer") or layer)
    else:
        yield geometry | {"layer": geometry.get("layer") or layer}


class _GeometryReader:
    """Adds a `ZoneRecord` for each geometry, or a `SkippedFeature` if it cannot be used."""

    def __init__(self, contents: ZoneFileContents) -> None:
        self._contents = contents
        self._points: list[tuple[_Feature, dict[str, Any], Role]] = []
        self._polygons_by_name: dict[str, list[shapely.Polygon]] = defaultdict(list)

    def add(self, feature: _Feature, role: Role) -> None:
        """Add a feature's polygons. Defer its points, since they may only label a polygon."""
        for geometry in _simple_geometries(feature.geometry):
            if not isinstance(geometry, dict):
                cause = f"has no GeoJSON geometry: found {geometry!r:.60}"
                self._contents.skipped.append(
                    SkippedFeature(feature.name, cause, extent=None, may_restrict=bool(geometry))
                )
            elif _type_of(geometry).endswith("point"):
                self._points.append((feature, geometry, role))
            else:
                self._add_or_skip(self._add_polygons, feature, geometry, role)

    def add_points(self) -> None:
        """Add the deferred points as circles. Call this after every feature has been added."""
        for feature, geometry, role in self._points:
            self._add_or_skip(self._add_point, feature, geometry, role)

    def _add_or_skip(
        self, add: Callable[..., None], feature: _Feature, geometry: dict[str, Any], role: Role
    ) -> None:
        try:
            with malformed_as_input_error():
                add(feature, geometry, role)
        except InputError as error:
            self._skip(feature, geometry, str(error), may_restrict=True)

    def _add_polygons(self, feature: _Feature, geometry: dict[str, Any], role: Role) -> None:
        kind, parts, project = _type_of(geometry), _parts(geometry), feature.project
        if kind.endswith("polygon"):
            polygons = [polygon([project(ring) for ring in rings]) for rings in parts]
        elif kind.endswith("linestring") and all(line[0][:2] == line[-1][:2] for line in parts):
            polygons = [polygon([project(line)]) for line in parts]
        else:
            raise InputError(f"its type is {geometry.get('type')!r:.40}, but {_SHAPE_RULE_TEXT}")
        self._add_record(feature, geometry, role, polygons)
        self._polygons_by_name[feature.name] += polygons

    def _add_point(self, feature: _Feature, geometry: dict[str, Any], role: Role) -> None:
        centres = feature.project(_parts(geometry))
        ed318_circle = geometry.get("extent") or {}
        if ed318_circle.get("radius") is not None:
            radius = radius_in_metres(ed318_circle["radius"], ed318_circle.get("uom"))
        elif stated_radius := feature.properties.radius():
            radius = stated_radius
        elif self._are_polygon_labels(feature.name, centres):
            cause = "it is a point that marks an area of the same name"
            self._skip(feature, geometry, cause, may_restrict=False)
            return
        # Some files give the radius round a point as a property called `buffer`.
        elif stated_radius := feature.properties.radius(property_name="buffer"):
            radius = stated_radius
        else:
            cause = f"its type is {geometry['type']!r:.40}, but {_SHAPE_RULE_TEXT}"
            self._skip(feature, geometry, cause, may_restrict=feature.properties.is_marked_no_fly)
            return
        circles = [circle(centre, radius, role) for centre in centres]
        self._add_record(feature, geometry, role, circles)

    def _are_polygon_labels(self, name: str, points: Array) -> bool:
        """Return whether the points lie in polygons of the same name, and so are only labels."""
        polygons = self._polygons_by_name.get(name, [])
        return all(shapely.intersects_xy(polygons, *point).any() for point in points)

    def _add_record(
        self, feature: _Feature, geometry: dict[str, Any], role: Role, shapes: list[shapely.Polygon]
    ) -> None:
        if not shapes:
            raise InputError("has no coordinates")
        limits, warnings = feature.properties.limits(geometry, role)
        has_heights = any(any(position[2:3]) for position in _positions(geometry["coordinates"]))
        # The z coordinates of a shape from KML are read by `properties.limits`, above.
        is_from_kml = KML_HEIGHTS_KEY in geometry
        if has_heights and role is not Role.KEEP_OUT and not is_from_kml:
            warnings.append("the z coordinates of its corners are not used as altitude limits")
        validity = read_validity(feature.properties.values)
        record = ZoneRecord(feature.name, shapes, role, limits, validity, tuple(warnings))
        self._contents.records.append(record)

    def _skip(
        self, feature: _Feature, geometry: dict[str, Any], cause: str, may_restrict: bool
    ) -> None:
        """Record an unusable feature.

        If it `may_restrict` flight and lies near the planning area, it causes an error later.
        """
        box = _bounding_box(feature, geometry)
        self._contents.skipped.append(SkippedFeature(feature.name, cause, box, may_restrict))


def _type_of(geometry: dict[str, Any]) -> str:
    return str(geometry.get("type")).strip().lower()


def _parts(geometry: dict[str, Any]) -> Any:
    """Return the coordinates of a geometry as a list of parts, like those of a MultiPolygon."""
    coordinates = geometry["coordinates"]
    return coordinates if _type_of(geometry).startswith("multi") else [coordinates]


def _positions(coordinates: Any) -> Iterator[list[Any]]:
    """Yield the innermost lists of coordinates, however they are nested."""
    if not isinstance(coordinates, list):
        return
    if not any(isinstance(item, list) for item in coordinates):
        yield coordinates
        return
    for item in coordinates:
        yield from _positions(item)


def _bounding_box(feature: _Feature, geometry: dict[str, Any]) -> shapely.Polygon | None:
    """Return a box in degrees, with a margin, round the readable positions of a faulty geometry."""
    positions = list(_positions(geometry.get("coordinates")))
    points = []
    for position in positions:
        with suppress(InputError), malformed_as_input_error():
            points.append(feature.project([position])[0])
    if not points:
        return None
    margin_m = _UNREADABLE_MARGIN_M
    # A circle's radius is in ED-318's `extent` or in a property. Take the largest number there.
    if raw_radius := geometry.get("extent") or feature.properties.values.get("radius"):
        margin_m = max(_MIN_UNREADABLE_RADIUS_M, largest_number(str(raw_radius)))
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    cos_latitude = max(math.cos(math.radians(max(abs(low[1]), abs(high[1])))), 0.01)
    margin = margin_m / _METRES_PER_DEGREE / np.array([cos_latitude, 1.0])
    if len(points) < len(positions):  # An unreadable corner may lie outside the box.
        margin += (high - low).max()
    margin = np.minimum(margin, 180.0)
    return shapely.box(*(low - margin), *(high + margin))
