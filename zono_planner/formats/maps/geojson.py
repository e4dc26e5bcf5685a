"""GeoJSON, as RFC 7946 has it and as tools really write it."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import shapely
from pyproj import Geod

from zono_planner.errors import InputError
from zono_planner.formats.maps.degrees import crs_of, declared_crs
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.survey import Ring, Survey
from zono_planner.formats.maps.tags import Tags, read_tags
from zono_planner.settings.convert import prefixed, section_from, settings_from
from zono_planner.settings.sections import MapSettings, Origin
from zono_planner.world.city import City

_OWN = "zono_planner"
"""The member in which `geojson_text` keeps the frame and the bounds."""
_NOT_AREAS = ("point", "multipoint", "linestring", "multilinestring")
_GEOMETRIES = ("polygon", "multipolygon", "geometrycollection", *_NOT_AREAS)
_CIRCLE_SIDES = 64
_LARGEST_RADIUS = 500_000.0


def survey_geojson(documents: list[Any], survey: Survey) -> None:
    """Add the features of collections, lone features, bare geometries and arrays of these."""
    survey.format = "GeoJSON"
    for number, feature in enumerate(_features(documents, survey), start=1):
        place = f"feature {number}"
        kind = _kind(feature)
        if kind in _GEOMETRIES:
            feature = {"geometry": feature, "properties": feature.get("properties")}
        elif not isinstance(feature, dict) or not (kind == "feature" or "geometry" in feature):
            raise survey.error(place, f"is not GeoJSON: {feature!r:.60}")
        properties = feature.get("properties") or {}
        if not isinstance(properties, dict):
            raise survey.error(place, f"properties must be an object, not {properties!r:.60}")
        survey.first_keys = survey.first_keys or list(properties)
        _add(feature.get("geometry"), read_tags(properties, survey.settings), place, survey)


def _kind(member: Any) -> str:
    return str(member.get("type", "")).lower() if isinstance(member, dict) else ""


def _features(member: Any, survey: Survey) -> Iterator[Any]:
    if isinstance(member, list):
        for item in member:
            yield from _features(item, survey)
    elif _kind(member) == "featurecollection" or (
        isinstance(member, dict) and "features" in member
    ):
        if not isinstance(member.get("features"), list):
            raise survey.error("features", "must be an array")
        _read_header(member, survey)
        yield from _features(member["features"], survey)
    else:
        if isinstance(member, dict) and member.get("crs"):
            _read_crs(member["crs"], survey)
        yield member


def _read_header(collection: dict[str, Any], survey: Survey) -> None:
    properties = collection.get("properties")
    for holder in (collection, properties if isinstance(properties, dict) else {}):
        if holder.get("exceededTransferLimit"):
            raise survey.error("exceededTransferLimit", "the server sent only part of the map")
    if collection.get("crs"):
        _read_crs(collection["crs"], survey)
    if isinstance(own := collection.get(_OWN), dict):
        survey.settings = MapSettings(default_height=survey.settings.default_height)
        with prefixed(f"{survey.source}: {_OWN}."):
            survey.origin = section_from(Origin, own.get("origin"), "origin")
            survey.bounds = settings_from({"area": own.get("area")}).area


def _read_crs(member: Any, survey: Survey) -> None:
    """Read the `crs` member that GeoJSON had until 2016, and that GIS tools still write."""
    properties = member.get("properties") if isinstance(member, dict) else None
    if isinstance(properties, dict):
        member = properties.get("name") or f"{member.get('type')}:{properties.get('code')}"
    crs = declared_crs(member, survey)
    if survey.places and crs != survey.crs:
        raise survey.error("crs", "differs from that of the features before it")
    survey.crs = crs


def _add(geometry: Any, tags: Tags, place: str, survey: Survey) -> None:
    polygons: list[list[Ring]] = []
    has_others = False
    try:
        for kind, coordinates in _shapes(geometry, place, survey):
            if areas := _areas(kind, coordinates, tags, survey):
                polygons += areas
            else:
                has_others |= kind in _NOT_AREAS
        if has_others:
            survey.skip(place, tags, Note.NO_AREA)
        if polygons or not has_others:
            survey.add(place, tags, polygons)
    except InputError:
        raise
    except (TypeError, KeyError, IndexError, ValueError, OverflowError) as error:
        raise survey.error(place, "the coordinates are not nested as its type needs") from error


def _shapes(geometry: Any, place: str, survey: Survey) -> Iterator[tuple[str, Any]]:
    kind = _kind(geometry)
    if kind == "geometrycollection":
        for member in geometry["geometries"]:
            yield from _shapes(member, place, survey)
    elif kind in _GEOMETRIES:
        if "coordinates" not in geometry:
            raise survey.error(place, "the geometry has no coordinates")
        yield kind, geometry["coordinates"] or []
    elif geometry:
        raise survey.error(place, f"is not a GeoJSON geometry: {geometry!r:.60}")


def _areas(kind: str, coordinates: Any, tags: Tags, survey: Survey) -> list[list[Ring]]:
    if kind == "polygon":
        return [coordinates]
    if kind == "multipolygon":
        return list(coordinates)
    if kind == "point" and tags.no_fly and tags.radius:
        return [[_circle(coordinates, tags.radius, survey)]]
    if kind.endswith("linestring") and (tags.is_building or tags.is_part or tags.no_fly):
        lines = [coordinates] if kind == "linestring" else coordinates
        if all(len(line) > 3 and line[0] == line[-1] for line in lines):
            return [[line] for line in lines]
    return []


def _circle(centre: Any, radius: float, survey: Survey) -> Ring:
    """Return a polygon whose sides touch the circle from outside."""
    crs = crs_of(survey)
    if (crs is not None and crs.is_projected) or radius > _LARGEST_RADIUS:
        raise survey.error(
            f"the no-fly zone at {centre!r:.60}",
            f"a radius needs a map in degrees, and must be at most {_LARGEST_RADIUS:g} m",
        )
    ones = np.ones(_CIRCLE_SIDES)
    lon, lat, _ = Geod(ellps="WGS84").fwd(
        float(centre[0]) * ones,
        float(centre[1]) * ones,
        np.linspace(0, 360, _CIRCLE_SIDES, endpoint=False),
        radius / np.cos(np.pi / _CIRCLE_SIDES) * ones,
    )
    return np.column_stack([lon, lat]).tolist()


def geojson_text(city: City) -> str:
    """Return GeoJSON that reads back as the same city, whatever the reader's map settings."""
    points, index = shapely.get_coordinates(city.footprints, return_index=True)
    degrees = city.frame.to_lon_lat(points) if len(index) else points
    shapes = shapely.to_geojson(shapely.set_coordinates(city.footprints.copy(), degrees))
    features = ",\n".join(
        f'{{"type":"Feature","properties":{_properties(height, forbidden)},"geometry":{shape}}}'
        for shape, height, forbidden in zip(shapes, city.heights, city.forbidden, strict=True)
    )
    own = json.dumps({"origin": asdict(city.frame.origin), "area": city.bounds})
    return f'{{"type":"FeatureCollection","{_OWN}":{own},"features":[\n{features}\n]}}\n'


def _properties(height: float, forbidden: bool) -> str:
    building = {"building": "yes", "height": float(height)} if height > 0 else {}
    return json.dumps(building | ({"no_fly": True} if forbidden else {}), separators=(",", ":"))
