"""Reads maps in GeoJSON (RFC 7946 and common variants), and writes a `City` as GeoJSON.

The constant `PRIVATE_MEMBER` is the JSON key under which a written file keeps non-standard data,
such as the local origin.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import shapely

from zono_planner.formats.maps.degrees import declared_crs
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.maps.vector.features import PRIVATE_MEMBER, add_features, geojson_type
from zono_planner.settings.convert import prefixing_errors, section_from, settings_from
from zono_planner.settings.sections import MapSettings, Origin
from zono_planner.world.city import City


def add_geojson(documents: list[Any], raw_map: RawMap) -> None:
    """Add the features of parsed JSON documents to `raw_map`.

    A document may be a feature collection, a feature, a geometry, or an array of any of these.
    """
    raw_map.format = "GeoJSON"
    numbered = enumerate(_features(documents, raw_map), start=1)
    add_features(((f"feature {number}", feature) for number, feature in numbered), raw_map)


def _features(value: Any, raw_map: RawMap) -> Iterator[Any]:
    if isinstance(value, list):
        for item in value:
            yield from _features(item, raw_map)
    elif geojson_type(value) == "featurecollection" or (
        isinstance(value, dict) and "features" in value
    ):
        if not isinstance(value.get("features"), list):
            raise raw_map.error("features", "must be an array")
        _read_header(value, raw_map)
        yield from _features(value["features"], raw_map)
    else:
        if isinstance(value, dict) and value.get("crs"):
            _read_crs(value["crs"], raw_map)
        yield value


def _read_header(collection: dict[str, Any], raw_map: RawMap) -> None:
    """Read a collection's `crs`, and the origin and bounds that `geojson_text` stores."""
    properties = collection.get("properties")
    for members in (collection, properties if isinstance(properties, dict) else {}):
        if members.get("exceededTransferLimit"):  # An ArcGIS server sets this.
            raise raw_map.error("exceededTransferLimit", "the server sent only part of the map")
    if collection.get("crs"):
        _read_crs(collection["crs"], raw_map)
    if isinstance(extras := collection.get(PRIVATE_MEMBER), dict):
        # `geojson_text` wrote this file, so ignore the user's settings, such as the height unit.
        raw_map.settings = MapSettings(default_height=raw_map.settings.default_height)
        with prefixing_errors(f"{raw_map.source}: {PRIVATE_MEMBER}."):
            raw_map.origin = section_from(Origin, extras.get("origin"), "origin")
            # Parse the bounds as if they were the setting `area`: west, south, east and north.
            raw_map.bounds = settings_from({"area": extras.get("area")}).area


def _read_crs(member: Any, raw_map: RawMap) -> None:
    """Read the `crs` member that GeoJSON had until 2016, and that GIS tools still write."""
    properties = member.get("properties") if isinstance(member, dict) else None
    if isinstance(properties, dict):
        member = properties.get("name") or f"{member.get('type')}:{properties.get('code')}"
    crs = declared_crs(member, raw_map)
    has_earlier_features = bool(raw_map.feature_ids)
    if has_earlier_features and crs != raw_map.crs:
        raise raw_map.error("crs", "differs from that of the features before it")
    raw_map.crs = crs


def geojson_text(city: City) -> str:
    """Return GeoJSON that reads back as the same city, whatever the reader's map settings."""
    points, index = shapely.get_coordinates(city.footprints, return_index=True)
    degrees = city.frame.to_lon_lat(points) if len(index) else points
    shapes = shapely.to_geojson(shapely.set_coordinates(city.footprints.copy(), degrees))
    blocks_signals = city.blocks_signals  # False for open structures, such as lattice masts.
    top_elevations = city.top_elevations_or_nan
    attributes = zip(city.heights, city.forbidden, blocks_signals, top_elevations, strict=True)
    features = ",\n".join(
        f'{{"type":"Feature","properties":{_properties(*values)},"geometry":{shape}}}'
        for shape, values in zip(shapes, attributes, strict=True)
    )
    extras = json.dumps({"origin": asdict(city.frame.origin), "area": city.bounds})
    return (
        f'{{"type":"FeatureCollection","{PRIVATE_MEMBER}":{extras},"features":[\n{features}\n]}}\n'
    )


def _properties(height: float, forbidden: bool, blocks_signals: bool, top_elevation: float) -> str:
    """Return a footprint's properties as JSON.

    `forbidden` means closed at every altitude. `top_elevation` is NaN if it is unknown. The key
    "foot" holds the elevation of the base, and "open_work" is true if GNSS signals pass through.
    """
    properties: dict[str, Any] = {"building": "yes", "height": float(height)} if height > 0 else {}
    if forbidden:
        properties["no_fly"] = True
    if not blocks_signals or math.isfinite(top_elevation):
        base_z = float(top_elevation - height) if math.isfinite(top_elevation) else None
        properties[PRIVATE_MEMBER] = {"open_work": not blocks_signals, "foot": base_z}
    return json.dumps(properties, separators=(",", ":"))
