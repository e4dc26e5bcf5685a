"""Merges several map files into one, such as a list of obstacles and a map of buildings.

A `RawMap` holds the objects of a file: their polygons in the file's coordinates, and their parsed
properties (`tags`).
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from zono_planner.arrays import Geometries
from zono_planner.errors import InputError
from zono_planner.formats.maps.degrees import crs_of, to_degrees
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.settings.geodata import MapSettings
from zono_planner.settings.sections import Origin
from zono_planner.world.frame import LocalFrame

logger = logging.getLogger(__name__)


def merge(raw_maps: Sequence[RawMap], settings: MapSettings, origin: Origin | None) -> RawMap:
    """Return one `RawMap` with the objects of all the files, in longitude and latitude.

    The files are merged before heights are worked out, so that a mast in one file can stand on a
    roof in another.
    """
    sources = ", ".join(raw_map.source for raw_map in raw_maps)
    merged = RawMap(sources, replace(settings, crs=None), raw_maps[0].limits)
    merged.format = ", ".join(dict.fromkeys(raw_map.format for raw_map in raw_maps))
    merged.origin = next((raw_map.origin for raw_map in raw_maps if raw_map.origin), None)
    for raw_map in raw_maps:
        if not raw_map.feature_ids:
            logger.warning("%s: holds no buildings", raw_map.source)
        merged.extend(raw_map, converted_polygons=_in_degrees(raw_map, origin or merged.origin))
    _warn_if_feet_apply_to_several_files(raw_maps, settings)
    return merged


def _in_degrees(raw_map: RawMap, origin: Origin | None) -> Geometries:
    """Return the polygons of one file in longitude and latitude."""
    polygons, feature_indices = raw_map.polygons()
    if not len(polygons):
        return polygons
    if raw_map.is_in_local_frame:  # Its coordinates are metres east and north of the origin.
        if origin is None:
            raise InputError(f"{raw_map.source}: does not say where it is. Give the origin")
        return shapely.transform(polygons, LocalFrame(origin).to_lon_lat)
    # The setting `map.crs` is shared, and may be meant for another file. Ignore the setting if
    # this file declares its own CRS, or if the setting is a projected CRS but the file's
    # coordinates look like degrees.
    could_be_degrees = (np.abs(shapely.get_coordinates(polygons)) <= (360, 90)).all()
    declared_crs, effective_crs = raw_map.crs, crs_of(raw_map)
    is_projected = effective_crs is not None and effective_crs.is_projected
    if declared_crs or (could_be_degrees and is_projected):
        raw_map.settings = replace(raw_map.settings, crs=None)
    # `to_degrees` detects a wrong CRS from the sizes of building footprints.
    is_point_or_line = raw_map.is_point_or_line()
    is_building = np.array(raw_map.is_building)[feature_indices] & ~is_point_or_line
    return to_degrees(polygons, feature_indices, is_building, raw_map)


def _warn_if_feet_apply_to_several_files(raw_maps: Sequence[RawMap], settings: MapSettings) -> None:
    """Warn if `map.height_unit: ft` applies to several files, since one may be in metres."""
    # `primary_height` is the height from the property that `map.height_property` names, or from 3-D
    # geometry. `map.height_unit` does not affect FAA obstacle lists, which are always in feet.
    affected = [
        raw_map.source
        for raw_map in raw_maps
        if any(tags.primary_height and not tags.is_faa_obstacle for tags in raw_map.tags)
    ]
    if settings.height_unit == "ft" and len(affected) > 1:
        logger.warning(
            "map.height_unit is ft for each of %s. Check that none is in metres",
            ", ".join(affected),
        )
