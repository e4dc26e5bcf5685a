"""Builds a `City` from the objects in a `RawMap`, and reports guesses, repairs and omissions.

A feature is one object of the map file, and its tags are its parsed properties. `feature_indices`
arrays give the index of the feature that each shape belongs to. An outlier (`Note.STRAY`) is a
feature that lies far from the rest of the map.

A `no_fly` feature must be avoided at every altitude. It is either a building or a zone, which is
only airspace. A geozone is a no-fly feature in one of the European formats for drone restrictions.

`raw_map.is_building` is true only for a building that has an outline. In contrast,
`tags.is_building` is true for any feature whose properties call it a building, even a point.
"""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.errors import InputError
from zono_planner.formats.maps.degrees import to_degrees
from zono_planner.formats.maps.notes import Note, NoteCount, log_warnings
from zono_planner.formats.maps.placing import centre_of, find_outliers, to_local
from zono_planner.formats.maps.properties.heights import HeightEstimate, estimate_height
from zono_planner.formats.maps.properties.structures import GENERIC_STRUCTURE
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.maps.repair import polygons_of, repair
from zono_planner.formats.maps.thin import (
    FeatureShapes,
    drop_label_points,
    raise_to_roofs_and_supports,
    widened_footprints,
)
from zono_planner.settings.sections import MAX_COORDINATE_M, Area, Origin
from zono_planner.world.city import City
from zono_planner.world.frame import LocalFrame

logger = logging.getLogger(__name__)

_MAX_HEIGHT_M = 10_000.0
"""Heights are capped at this. No flight altitude can be higher, so the cap is safe."""


@dataclass(frozen=True, eq=False)
class MapReading:
    """A city, with statistics on its map file. The counts are of features, not of polygons."""

    city: City
    format: str
    is_georeferenced: bool
    """False if neither the map nor the caller gave an origin: the frame is then at 0° N, 0° E."""
    buildings: int
    """The features with a footprint. This includes building parts, but not no-fly zones."""
    parts: int
    """How many of `buildings` are building parts."""
    structures: int
    """Other obstacles: points, lines, and OSM outlines that are not tagged as buildings."""
    no_fly_zones: int
    unknown_height_count: int
    """Buildings that state neither a height nor a number of storeys."""
    tallest: float | None
    """The greatest stated height in metres or, if there is none, the greatest from storeys."""

    notes: dict[Note, NoteCount]


class _LocalShapes(NamedTuple):
    """The shapes of a map in the local frame."""

    polygons: FeatureShapes
    """All are valid, as shapely defines it."""
    thin: FeatureShapes
    """Points and segments of lines."""
    origin: Origin | None
    bounds: Area | None
    """The extent of the buildings and zones, without outliers. None if there are none."""


def assemble(raw_map: RawMap, origin: Origin | None) -> MapReading:
    """Build the city in the frame at `origin`, or at the map's centre, and log the warnings."""
    shapes = _local_shapes(raw_map, origin or raw_map.origin)
    estimates = [
        HeightEstimate() if tags.is_no_fly_zone else estimate_height(tags, raw_map.settings)
        for tags in raw_map.tags
    ]
    # A height is "stated" if the map gives it as a length, and "known" also if it gives storeys.
    known_heights = np.array(
        [estimate.height if estimate.is_known else np.nan for estimate in estimates], dtype=float
    )
    known_heights = np.minimum(known_heights, _MAX_HEIGHT_M)
    is_stated = np.array([estimate.is_stated for estimate in estimates], dtype=bool)
    is_building = np.array(raw_map.is_building, dtype=bool)
    is_zone = np.array([tags.is_no_fly_zone for tags in raw_map.tags], dtype=bool)
    tallest_building = _greatest(known_heights[is_building])
    city, owners = _build_city(raw_map, shapes, estimates, tallest_building)
    is_structure = ~(is_building | is_zone)
    reading = MapReading(
        city=city,
        format=raw_map.format,
        is_georeferenced=shapes.origin is not None,
        buildings=int(is_building.sum()),
        parts=sum(raw_map.tags[i].is_building_part for i in np.flatnonzero(is_building)),
        structures=int(is_structure[np.unique(owners)].sum()),
        no_fly_zones=int(is_zone.sum()),
        unknown_height_count=int(np.isnan(known_heights[is_building]).sum()),
        tallest=_greatest(known_heights[is_stated]) or _greatest(known_heights),
        notes={note: raw_map.notes[note] for note in Note if note in raw_map.notes},
    )
    _warn(reading, raw_map)
    return reading


def _local_shapes(raw_map: RawMap, origin: Origin | None) -> _LocalShapes:
    """Return the map's shapes in the local frame, with invalid polygons repaired."""
    # The file's bounds are relative to the file's origin, so they do not apply to another origin.
    declared_bounds = raw_map.bounds if raw_map.origin in (None, origin) else None
    shapes, owners = raw_map.polygons()  # Points and segments too, as polygons with no area.
    is_thin = raw_map.is_point_or_line()
    is_building = np.array(raw_map.is_building, dtype=bool)
    is_zone = np.array([tags.is_no_fly_zone for tags in raw_map.tags], dtype=bool)
    # A power line may be kilometres long, so only buildings and zones define the map's extent.
    # In a map with no buildings, every shape does.
    defines_extent = ((is_building | is_zone)[owners] & ~is_thin) | (not is_building.any())
    if len(shapes) and not raw_map.is_in_local_frame:
        origin, shapes, source_indices, defines_extent = _projected(
            shapes, owners, defines_extent, origin, raw_map
        )
        owners, is_thin = owners[source_indices], is_thin[source_indices]
    footprints, source_indices = _repaired(shapes[~is_thin], owners[~is_thin], raw_map)
    polygons = FeatureShapes(footprints, owners[~is_thin][source_indices])
    bounds = declared_bounds or _bounds(footprints[defines_extent[~is_thin][source_indices]])
    return _LocalShapes(polygons, FeatureShapes(shapes[is_thin], owners[is_thin]), origin, bounds)


def _build_city(
    raw_map: RawMap, shapes: _LocalShapes, estimates: list[HeightEstimate], tallest: float | None
) -> tuple[City, Indices]:
    """Return the city, and the index of the feature that each of its footprints comes from.

    Points and lines are widened to footprints that cover any rotor, jib or guy wires.
    `passes_signals` marks the obstacles that do not block GNSS signals.
    """
    polygons = shapes.polygons
    # A point that lies in a building and only describes it is not a separate obstacle.
    thin = drop_label_points(shapes.thin, polygons, estimates, raw_map)
    heights, blocks_all_altitudes = _filled_heights(estimates, tallest, raw_map)
    # Raise `heights` in place, for antennas that stand on roofs and cables that hang from pylons.
    raise_to_roofs_and_supports(thin, polygons, heights, raw_map)
    widened, widened_passes_signals = widened_footprints(thin, polygons, heights, raw_map)
    heights += [tags.height_error for tags in raw_map.tags]
    owners = np.concatenate([polygons.feature_indices, widened.feature_indices])
    polygon_passes_signals = np.array(
        [raw_map.tags[i].passes_signals for i in polygons.feature_indices], dtype=bool
    )
    passes_signals = np.concatenate([polygon_passes_signals, widened_passes_signals])
    ground_elevations = np.array([tags.ground_elevation for tags in raw_map.tags], dtype=float)
    top_elevations = (
        None if np.isnan(ground_elevations).all() else (ground_elevations + heights)[owners]
    )
    city = City(
        LocalFrame(shapes.origin or Origin(0.0, 0.0)),
        np.concatenate([polygons.shapes, widened.shapes]),
        np.minimum(heights, _MAX_HEIGHT_M)[owners],
        blocks_all_altitudes[owners],
        shapes.bounds or _bounds(widened.shapes),
        elevations=top_elevations,
        passes_signals=passes_signals if passes_signals.any() else None,
    )
    return city, owners


def _projected(
    polygons: Geometries,
    owners: Indices,
    defines_extent: Mask,
    origin: Origin | None,
    raw_map: RawMap,
) -> tuple[Origin, Geometries, Indices, Mask]:
    """Project shapes into the local frame, choosing its origin if none is given.

    Points and line segments are among `polygons`, as polygons with no area. `defines_extent`
    marks the polygons that count for the map's centre and bounds. All polygons are clipped to
    200 km from the origin, which may split or drop some.

    Return the origin, the projected pieces, the index of the polygon that each piece comes from,
    and `defines_extent` for the pieces, now false for outliers.
    """
    is_building = np.array(raw_map.is_building)[owners] & defines_extent
    degrees = to_degrees(polygons, owners, is_building, raw_map)

    def outliers_among(indices: Indices) -> Mask:
        is_outlier = np.zeros(len(degrees), dtype=bool)
        is_outlier[indices] = find_outliers(degrees[indices], is_building[indices])
        return is_outlier

    is_outlier = outliers_among(np.flatnonzero(defines_extent))
    centre = centre_of(degrees[defines_extent & ~is_outlier])
    origin = origin or centre
    local, source_indices = to_local(degrees, LocalFrame(origin))
    if not defines_extent[source_indices].any():
        raise _far_from_origin(raw_map, centre, origin)
    # If the clipping leaves only outliers, the file covers several towns and the origin is not in
    # the main one. Outliers are then chosen again, among the polygons that are left.
    if (is_outlier | ~defines_extent)[source_indices].all():
        is_outlier = outliers_among(source_indices[defines_extent[source_indices]])
    # Report the features that the clipping dropped entirely, and then the outliers.
    _note_each(raw_map, Note.OUT_OF_REACH, np.setdiff1d(owners, owners[source_indices]))
    _note_each(raw_map, Note.STRAY, owners[source_indices][is_outlier[source_indices]])
    return origin, local, source_indices, (defines_extent & ~is_outlier)[source_indices]


def _far_from_origin(raw_map: RawMap, centre: Origin, origin: Origin) -> InputError:
    return InputError(
        f"{raw_map.source}: lies at lat {centre.lat:.5f}, lon {centre.lon:.5f}, far from the"
        f" origin at lat {origin.lat:.5f}, lon {origin.lon:.5f}. Check the origin and map.crs"
    )


def _note_each(raw_map: RawMap, note: Note, features: Indices) -> None:
    for feature in np.unique(features):
        raw_map.note(note, feature)


def _repaired(polygons: Geometries, owners: Indices, raw_map: RawMap) -> tuple[Geometries, Indices]:
    """Return valid polygons, and the index of the input polygon that each comes from."""
    broken = np.flatnonzero(~shapely.is_valid(polygons))
    _note_each(raw_map, Note.INVALID, owners[broken])
    for i in broken:
        polygons[i] = repair(polygons[i])
    return polygons_of(polygons)


def _greatest(heights: Array) -> float | None:
    return float(np.nanmax(heights, initial=0.0)) or None


def _filled_heights(
    estimates: list[HeightEstimate], tallest: float | None, raw_map: RawMap
) -> tuple[Array, Mask]:
    """Return each feature's height, guessed if unknown, and whether it blocks every altitude."""
    settings = raw_map.settings
    heights = np.array([estimate.height for estimate in estimates], dtype=float)
    blocks_all_altitudes = np.array([tags.no_fly for tags in raw_map.tags], dtype=bool)
    for i, (estimate, tags) in enumerate(zip(estimates, raw_map.tags, strict=True)):
        for note, detail in estimate.notes:
            raw_map.note(note, i, detail)
        if tags.is_geozone:
            raw_map.note(Note.GEOZONE, i)
        if estimate.is_known:
            continue
        has_building_outline = raw_map.is_building[i]
        is_any_building = has_building_outline or tags.is_building or tags.is_building_part
        # `structure_kind` is None for an ordinary building.
        structure_kind = tags.structure or (None if is_any_building else GENERIC_STRUCTURE)
        if structure_kind:
            # Guess the height from the kind of structure, such as a mast. The guess errs on the
            # high side, and is measured from the base of the structure.
            heights[i] = max(estimate.height, tags.base_height + structure_kind.height)
        if structure_kind and (settings.default_height or not has_building_outline):
            # The guess is trusted, so the structure may be overflown. For a structure with a
            # building's outline, that requires the user to have set `map.default_height`.
            raw_map.note(Note.GENEROUS_HEIGHT, i, f"{structure_kind.name}, {heights[i]:g} m")
        elif settings.default_height:
            raw_map.note(Note.DEFAULT_HEIGHT, i)  # `estimate.height` already includes the default.
        else:
            # With no height to rely on, the feature must not be overflown. It is taken to be at
            # least as tall as the tallest building or, if no height is known, as one storey.
            heights[i] = max(heights[i], tallest or settings.level_height)
            blocks_all_altitudes[i] = True
            raw_map.note(Note.UNKNOWN_HEIGHT, i)
    return np.minimum(heights, _MAX_HEIGHT_M), blocks_all_altitudes


def _bounds(footprints: Geometries) -> Area | None:
    if not len(footprints):
        return None
    west, south, east, north = np.clip(
        shapely.total_bounds(footprints), -MAX_COORDINATE_M, MAX_COORDINATE_M
    )
    has_area = west < east and south < north
    return (float(west), float(south), float(east), float(north)) if has_area else None


def _warn(reading: MapReading, raw_map: RawMap) -> None:
    log_warnings(reading.notes, raw_map.source)
    if raw_map.is_in_local_frame:
        return
    if not raw_map.tags:
        logger.warning("%s: holds no buildings", raw_map.source)
    elif reading.buildings and reading.tallest is None:
        key = raw_map.settings.height_property
        example_names = (
            f" (the first feature's properties are {raw_map.first_property_names!r:.200})"
            if raw_map.first_property_names
            else ""
        )
        logger.warning(
            "%s: no building has a usable %r%s. Check map.height_property",
            raw_map.source,
            key,
            example_names,
        )
