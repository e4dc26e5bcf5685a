"""Converts the coordinates in a map file to longitude and latitude.

`RawMap` holds what was read from the file. `map.crs` is the setting that overrides the coordinate
reference system (CRS) that the file declares.
"""

import logging
import re

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.errors import InputError
from zono_planner.formats.maps.lengths import METRES_PER_UNIT
from zono_planner.formats.maps.raw_map import RawMap

logger = logging.getLogger(__name__)

_CRS_ADVICE = (
    "If the map is projected, give its coordinate system in map.crs (or --crs),"
    " for example EPSG:28992"
)
_MAX_BUILDING_WIDTH_DEG = 0.5
"""A map whose median building is wider than this is refused: its "degrees" are really metres."""
_MIN_PROJECTED_BUILDING_WIDTH = 0.01
"""A projected map whose median building is narrower than this, in the file's units, is refused.

Its "metres" are really degrees.
"""


def declared_crs(name: object, raw_map: RawMap) -> str | None:
    """Return the code in a name such as `urn:ogc:def:crs:EPSG::28992`, or None for WGS 84.

    If the name has a horizontal and a vertical system, their codes are joined: `EPSG:2056+5728`.
    An unrecognised name is an error, or gives None if `map.crs` is set.
    """
    if re.search(r"CRS:?84", str(name), re.IGNORECASE):
        return None
    if match := re.search(r"(EPSG|ESRI)\b.*?\b\d{4,6}\W*$", str(name)[:200], re.IGNORECASE):
        codes = re.findall(r"\b\d{4,6}\b", match[0])
        return f"{match[1].upper()}:{'+'.join(codes)}"
    if raw_map.settings.crs is None:
        raise raw_map.error("crs", f"{name!r:.80} is not an EPSG code. {_CRS_ADVICE}")
    return None


def crs_of(raw_map: RawMap) -> CRS | None:
    """Return the coordinate system in `map.crs`, else the one that the file declares, else None."""
    if raw_map.is_always_wgs84:  # The file's format fixes the coordinate system.
        return None
    name = raw_map.settings.crs or raw_map.crs
    try:
        crs = CRS.from_user_input(name) if name else None
    except (ProjError, ValueError) as error:
        raise raw_map.error("map.crs", f"{name!r:.80} is not a known coordinate system") from error
    if crs is not None and not (crs.is_projected or crs.is_geographic):
        raise raw_map.error("map.crs", f"{name!r:.80} is neither projected nor geographic")
    return crs


def metres_per_z_unit(raw_map: RawMap) -> float:
    """Return the length in metres of one unit of the z coordinate.

    The unit is that of the coordinate system's vertical axis. With no such axis, it is
    `map.height_unit` for a projected map, and the metre for a map in degrees.
    """
    crs = crs_of(raw_map)
    for axis in crs.axis_info if crs else ():
        if axis.direction == "up":
            return float(axis.unit_conversion_factor)
    return METRES_PER_UNIT[raw_map.settings.height_unit] if crs and crs.is_projected else 1.0


def to_degrees(
    polygons: Geometries, feature_indices: Indices, is_building: Mask, raw_map: RawMap
) -> Geometries:
    """Return the polygons in WGS 84, each in one piece even across the antimeridian.

    For each polygon, `feature_indices` holds the index of the map object that it belongs to.
    `is_building` marks the polygons whose size is checked, to detect a wrong coordinate system.
    """
    crs = crs_of(raw_map)
    file_coordinates, polygon_of_point = shapely.get_coordinates(polygons, return_index=True)
    points = file_coordinates if crs is None else _transformed(file_coordinates, crs, raw_map)
    is_out_of_range = ~((np.abs(points[:, 0]) <= 360) & (np.abs(points[:, 1]) <= 90))
    if is_out_of_range.any():
        first = int(np.argmax(is_out_of_range))
        raise raw_map.error(
            raw_map.feature_ids[feature_indices[polygon_of_point[first]]],
            _out_of_range_message(file_coordinates[first], crs),
        )
    converted = shapely.set_coordinates(polygons.copy(), _unwrapped(points, polygon_of_point))
    if is_building.any():
        _check_scale(polygons[is_building], converted[is_building], crs, raw_map)
    return converted


def _transformed(points: Array, crs: CRS, raw_map: RawMap) -> Array:
    if raw_map.crs and raw_map.settings.crs and raw_map.crs != crs.to_string():
        logger.warning("%s: declares %.60s, but map.crs is used", raw_map.source, raw_map.crs)
    try:
        transformer = Transformer.from_crs(crs.to_2d(), "EPSG:4326", always_xy=True)
        lon, lat = transformer.transform(points[:, 0], points[:, 1])
    except ProjError as error:
        raise raw_map.error("map.crs", f"{crs.name} cannot be converted to WGS 84") from error
    if "ballpark" in transformer.description.lower():  # PROJ knows no shift between the datums.
        logger.warning(
            "%s: the datum of map.crs is unknown, so the map may be hundreds of metres off",
            raw_map.source,
        )
    return np.column_stack([lon, lat])


def _out_of_range_message(point: Array, crs: CRS | None) -> str:
    shown = f"({point[0]:.10g}, {point[1]:.10g})"
    if crs is not None:
        return f"{shown} lies outside {crs.name}. Check map.crs"
    if abs(point[0]) <= 90 and abs(point[1]) <= 180:
        return f"{shown} is not longitude, then latitude. Are the two swapped? {_CRS_ADVICE}"
    return f"{shown} is not longitude and latitude. {_CRS_ADVICE}"


def _unwrapped(points: Array, polygon_of_point: Indices) -> Array:
    """Unwrap longitudes, so that a jump from 179° to -179° within a polygon ends at 181°."""
    lon = points[:, 0]

    def any_in_polygon(point_mask: Mask) -> Mask:
        return np.bincount(polygon_of_point, point_mask) > 0

    has_point_far_from_180 = any_in_polygon(np.abs(lon) < 170)
    has_east_part = any_in_polygon(lon > 0)
    # A polygon whose longitudes are all ±180° is a band around the globe, and is left as it is.
    has_only_lon_180 = ~any_in_polygon(np.abs(lon) != 180)
    crosses_180 = has_east_part & ~has_point_far_from_180 & ~has_only_lon_180
    return np.column_stack([lon + 360 * (crosses_180[polygon_of_point] & (lon < 0)), points[:, 1]])


def _check_scale(
    file_polygons: Geometries, lon_lat_polygons: Geometries, crs: CRS | None, raw_map: RawMap
) -> None:
    """Refuse metres that were taken for degrees, and degrees that were taken for metres."""
    if (width := _median_width(lon_lat_polygons)) > _MAX_BUILDING_WIDTH_DEG:
        raise InputError(
            f"{raw_map.source}: its buildings would be {width:.3g}° wide. {_CRS_ADVICE}"
        )
    if (
        crs is not None
        and crs.is_projected
        and 0 < _median_width(file_polygons) < _MIN_PROJECTED_BUILDING_WIDTH
    ):
        raise raw_map.error("map.crs", f"{crs.name} is projected, but the map is in degrees")


def _median_width(polygons: Geometries) -> float:
    boxes = shapely.bounds(polygons)
    return float(np.quantile((boxes[:, 2:] - boxes[:, :2]).max(axis=1), 0.5, method="lower"))
