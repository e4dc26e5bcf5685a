"""Adds GeoJSON-style features to a `RawMap`, from a GeoJSON file or a layer of a GIS file.

A feature's `Tags` are its parsed properties. `no_fly` marks any feature that must be avoided at
every altitude. Such a feature is airspace (`is_no_fly_zone`), unless it is tagged as a building. A
`Solid` is a feature's faces in 3-D. A `Note` is a kind of guess or omission reported to the user.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pyproj import Geod

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.maps.degrees import crs_of, metres_per_z_unit
from zono_planner.formats.maps.faa_obstacles import faa_obstacle_from_properties, faa_obstacle_tags
from zono_planner.formats.maps.lengths import parse_length
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.properties.names import normalise
from zono_planner.formats.maps.properties.tags import Tags, read_tags
from zono_planner.formats.maps.raw_map import RawMap, Ring
from zono_planner.formats.maps.solids import Solid, store_heights_in_tags

PRIVATE_MEMBER = "zono_planner"
"""The JSON member in which this package's own GeoJSON keeps its non-standard data."""
_GEOMETRIES = frozenset(
    {"polygon", "multipolygon", "geometrycollection"}
    | {"point", "multipoint", "linestring", "multilinestring"}
)
_STANDARD_MEMBERS = frozenset({"type", "geometry", "properties", "id", "bbox"})
_UNRESTRICTED_GEOZONES = ("norestriction", "uspace")
"""The types of zone that restrict no flight in ED-318, the European format for drone geozones."""
_CIRCLE_SIDES = 64
_MAX_RADIUS_M = 500_000.0


def add_features(features: Iterable[tuple[str, Any]], raw_map: RawMap) -> None:
    """Add features or bare geometries, each given with its name for messages."""
    reader = _FeatureReader(raw_map)
    for feature_id, feature in features:
        kind = geojson_type(feature)
        if kind in _GEOMETRIES:
            feature = {"geometry": feature, "properties": feature.get("properties")}
        elif not isinstance(feature, dict) or not (kind == "feature" or "geometry" in feature):
            raise raw_map.error(feature_id, f"is not GeoJSON: {feature!r:.60}")
        properties = feature.get("properties") or {}
        if not isinstance(properties, dict):
            raise raw_map.error(feature_id, f"properties must be an object, not {properties!r:.60}")
        raw_map.first_property_names = raw_map.first_property_names or list(properties)
        # Some tools write a height or OSM tags outside `properties`. In that case the whole feature
        # is read as properties, and `read_tags` finds the real `properties` nested in it.
        all_properties = properties if _STANDARD_MEMBERS.issuperset(feature) else feature
        try:
            reader.add(feature.get("geometry"), all_properties, feature_id)
        except InputError:
            raise
        except (TypeError, KeyError, IndexError, ValueError, OverflowError) as error:
            raise raw_map.error(
                feature_id, "the coordinates are not nested as its type needs"
            ) from error
    reader.finish()


def geojson_type(member: Any) -> str:
    """Return the `type` of a GeoJSON object in lower case."""
    return str(member.get("type", "")).lower() if isinstance(member, dict) else ""


class _FeatureReader:
    def __init__(self, raw_map: RawMap) -> None:
        self._raw_map = raw_map
        self._solids: list[Solid] = []
        """The features that are 3-D models, with vertical faces."""
        self._outlines_with_z: list[tuple[Solid, bool]] = []
        """The features with z coordinates but no walls, and whether each has only polygons."""

    def add(self, geometry: Any, properties: dict[str, Any], feature_id: str) -> None:
        raw_map = self._raw_map
        if obstacle := faa_obstacle_from_properties(properties):
            tags = faa_obstacle_tags(obstacle, feature_id, raw_map)
        else:
            tags = read_tags(properties, raw_map.settings)
        if isinstance(private_member := properties.get(PRIVATE_MEMBER), dict):
            # "open_work" marks a lattice structure, such as a crane. GNSS signals pass through it.
            tags.passes_signals = private_member.get("open_work") is True
            # "foot" is the elevation of the feature's base.
            if isinstance(base_z := private_member.get("foot"), float) and math.isfinite(base_z):
                tags.ground_elevation = base_z
        if _is_2d_polygon(geometry):
            raw_map.add(feature_id, tags, [geometry["coordinates"]])
            return
        geometries = list(_simple_geometries(geometry, feature_id, raw_map))
        # ED-318 gives each zone's geometry a `layer` member, which holds its altitude limits.
        if any(isinstance(simple.get("layer"), dict) for simple in geometries):
            if normalise(str(properties.get("type"))) in _UNRESTRICTED_GEOZONES:
                raw_map.notes[Note.NOT_A_BUILDING].add(feature_id)
                return
            tags.is_geozone = tags.no_fly = True
        polygons: list[list[Ring]] = []
        lines: list[Ring] = []
        for simple_geometry in geometries:
            _split_geometry(simple_geometry, tags, polygons, lines, raw_map)
        # A polygon needs no tag to be a building. `raw_map.add` clears the flag for a no-fly zone.
        is_building = bool(polygons) or tags.is_building or tags.is_building_part
        # A closed line of an obstacle or a no-fly feature becomes a polygon, unless it is a cable.
        if lines and (tags.is_obstacle or tags.no_fly) and not _is_cable(tags):
            polygons += [[line] for line in lines if _is_closed(line)]
            lines = [line for line in lines if not _is_closed(line)]
        # Points and lines have no area. Keep them only for an obstacle, or along with polygons.
        if lines and (tags.is_no_fly_zone or not (tags.is_obstacle or polygons)):
            raw_map.skip(feature_id, tags, Note.NO_AREA)  # Raises `InputError` for a no-fly zone.
            return
        solid = None if tags.is_no_fly_zone else _as_solid(feature_id, tags, polygons, lines)
        if solid and not lines and _has_walls(solid):
            self._solids.append(solid)
            raw_map.add_shape(feature_id, tags, solid.footprint())
            return
        if solid:
            has_only_polygons = not lines
            self._outlines_with_z.append((solid, has_only_polygons))
        raw_map.add(feature_id, tags, polygons, lines, is_building=is_building)

    def finish(self) -> None:
        """Derive heights from the z coordinates. Call this last, as it needs the map's lowest z."""
        raw_map = self._raw_map
        if self._solids:
            store_heights_in_tags(self._solids, raw_map)
        if not self._outlines_with_z:
            return
        metres_per_z = metres_per_z_unit(raw_map)
        bottoms = [solid.bottom for solid in self._solids]
        bottoms += [solid.bottom for solid, _ in self._outlines_with_z]
        # The ground is the lowest z. Include z = 0 if just one feature has a z, or if any lacks it.
        if len(bottoms) == 1 or len(bottoms) < len(raw_map.tags):
            bottoms.append(0.0)
        ground_z = min(bottoms)
        for solid, has_only_polygons in self._outlines_with_z:
            solid.tags.height_above_lowest_z = (solid.top - ground_z) * metres_per_z
            if has_only_polygons:
                z_span_m = (solid.top - solid.bottom) * metres_per_z
                solid.tags.height_lower_bound = max(solid.tags.height_lower_bound, z_span_m)


def _is_2d_polygon(geometry: Any) -> bool:
    """Return whether a geometry is a 2-D polygon whose only keys are `type` and `coordinates`."""
    if not isinstance(geometry, dict) or len(geometry) != 2 or geometry.get("type") != "Polygon":
        return False
    rings = geometry.get("coordinates")
    return bool(rings and rings[0] and len(rings[0][0]) == 2)


def _simple_geometries(geometry: Any, feature_id: str, raw_map: RawMap) -> Iterator[dict[str, Any]]:
    """Yield a geometry, or each geometry within a collection. Empty ones are skipped."""
    kind = geojson_type(geometry)
    if kind == "geometrycollection":
        for member in geometry["geometries"]:
            yield from _simple_geometries(member, feature_id, raw_map)
    elif kind in _GEOMETRIES:
        if "coordinates" not in geometry:
            raise raw_map.error(feature_id, "the geometry has no coordinates")
        if geometry["coordinates"]:
            yield geometry
    elif geometry:
        raise raw_map.error(feature_id, f"is not a GeoJSON geometry: {geometry!r:.60}")


def _split_geometry(
    geometry: dict[str, Any],
    tags: Tags,
    polygons: list[list[Ring]],
    lines: list[Ring],
    raw_map: RawMap,
) -> None:
    """Append each piece of a geometry to `polygons` or to `lines`.

    A point becomes a line with one position, or a circle if it is a no-fly zone with a radius.
    """
    kind = geojson_type(geometry)
    pieces = geometry["coordinates"] if kind.startswith("multi") else [geometry["coordinates"]]
    if kind.endswith("polygon"):
        polygons += pieces
    elif kind.endswith("linestring"):
        lines += pieces
    else:
        extent = geometry.get("extent")  # ED-318 gives a circle as a point with `extent.radius`.
        radius = parse_length(extent.get("radius")) if isinstance(extent, dict) else None
        if tags.no_fly and (radius := max(radius or 0.0, tags.stated_radius or 0.0)):
            polygons += [[_circle(centre, radius, raw_map)] for centre in pieces]
        else:
            lines += [[point] for point in pieces]


def _is_cable(tags: Tags) -> bool:
    return tags.structure is not None and tags.structure.is_cable


def _is_closed(line: Ring) -> bool:
    return len(line) > 3 and line[0] == line[-1]


def _as_solid(
    feature_id: str, tags: Tags, polygons: list[list[Ring]], lines: list[Ring]
) -> Solid | None:
    """Return the feature as a `Solid`, or None if it has no z coordinates."""
    faces = [*polygons, *([line] for line in lines)]
    if not any(len(point) > 2 for face in faces for ring in face[:1] for point in ring[:1]):
        return None
    try:
        rings = [[_corners(ring) for ring in face if len(ring)] for face in faces]
    except (TypeError, ValueError, IndexError, KeyError, OverflowError):
        return None  # `RawMap.polygons` reports the bad position.
    rings = [face for face in rings if face and all(len(ring) for ring in face)]
    return Solid(feature_id, tags, rings) if rings else None


def _corners(ring: Ring) -> Array:
    """Return the positions that have a z, as (n, 3). No-data values such as -9999 are skipped."""
    rows = np.array([point[:3] for point in ring if len(point) > 2], dtype=float).reshape(-1, 3)
    if not (np.abs(rows[:, :2]) < 1e9).all():
        raise ValueError("not a position")
    return rows[(rows[:, 2] > -999) & (rows[:, 2] < 1e9)]


def _has_walls(solid: Solid) -> bool:
    """Return whether some corner lies directly above another, as in a 3-D model."""
    if solid.top == solid.bottom:
        return False
    return len(np.unique(solid.corners[:, :2], axis=0)) < len(np.unique(solid.corners, axis=0))


def _circle(centre: Any, radius: float, raw_map: RawMap) -> Ring:
    """Return a polygon whose sides touch the circle from outside."""
    crs = crs_of(raw_map)
    if (crs is not None and crs.is_projected) or radius > _MAX_RADIUS_M:
        raise raw_map.error(
            f"the no-fly zone at {centre!r:.60}",
            f"a radius needs a map in degrees, and must be at most {_MAX_RADIUS_M:g} m",
        )
    ones = np.ones(_CIRCLE_SIDES)
    lon, lat, _ = Geod(ellps="WGS84").fwd(
        float(centre[0]) * ones,
        float(centre[1]) * ones,
        np.linspace(0, 360, _CIRCLE_SIDES, endpoint=False),
        radius / np.cos(np.pi / _CIRCLE_SIDES) * ones,
    )
    return np.column_stack([lon, lat]).tolist()
