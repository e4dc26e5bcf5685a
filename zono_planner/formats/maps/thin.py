"""Thin obstacles, which a map gives as points or lines: masts, cranes, turbines and cables.

Such an obstacle is called a structure, as opposed to a building. Each gets a footprint that covers
it and any rotor, jib or guy wires.

A feature is one object of the map, and its tags are its parsed properties.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.properties.heights import HeightEstimate
from zono_planner.formats.maps.properties.tags import Tags
from zono_planner.formats.maps.raw_map import RawMap

_SIDES_PER_QUADRANT = 4
"""The number of sides of a buffer's quarter circle."""
_MAX_SIDE_ANGLE = 1.5 * math.pi / (2 * _SIDES_PER_QUADRANT)
"""The greatest angle that one side spans. GEOS may produce 1.5 times the nominal angle."""
_RADIUS_FACTOR = 1 / math.cos(_MAX_SIDE_ANGLE / 2)
"""The factor on a buffer's radius that makes its polygon contain the true circle."""
_SUPPORT_DISTANCE = 3.0
"""Metres. A structure that is this close to a cable is taken to support the cable."""
_MAX_RADIUS = 2000.0
"""Metres. The cap on how far a thin obstacle extends from its mapped position."""


class FeatureShapes(NamedTuple):
    """Shapes in the local frame, and the index of the feature that each belongs to."""

    shapes: Geometries
    feature_indices: Indices


def drop_label_points(
    points_and_lines: FeatureShapes,
    areas: FeatureShapes,
    estimates: list[HeightEstimate],
    raw_map: RawMap,
) -> FeatureShapes:
    """Return the points and segments without those points that only label a building.

    Each point or segment is passed in as a polygon of zero area, and returned as a point or a line.

    A label is a point that lies inside a building's outline and is itself tagged as a building, or
    with storeys. If it states a greater height than the building, the building's entry in
    `estimates` is raised to that height.
    """
    # The convex hull turns each polygon of zero area into a true point or line.
    shapes = shapely.convex_hull(points_and_lines.shapes)
    features = points_and_lines.feature_indices
    is_label = np.zeros(len(features), dtype=bool)
    for point_index, buildings in _buildings_under(FeatureShapes(shapes, features), areas, raw_map):
        feature = features[point_index]
        tags, estimate = raw_map.tags[feature], estimates[feature]
        describes_a_building = tags.is_building or tags.is_building_part or tags.storey_counts
        if tags.structure or tags.no_fly or not describes_a_building:
            continue
        tallest = max(buildings, key=lambda building: estimates[building].height)
        # An unknown height is estimated as `default_height`, unless a tag such as a height of
        # ">120" sets a greater lower bound.
        has_tagged_lower_bound = estimate.height > (raw_map.settings.default_height or 0.0)
        states_height = estimate.is_known or (has_tagged_lower_bound and not tags.base_height)
        if states_height and estimate.height > estimates[tallest].height:
            if estimates[tallest].is_known:
                building_height = estimates[tallest].height
                detail = f"{building_height:g} m, but a point in it states {estimate.height:g} m"
                raw_map.note(Note.DISAGREEMENT, tallest, detail)
            estimates[tallest].height = estimate.height
        # A point tagged only with a base height may reach above the roof. If so, it is an obstacle.
        is_taller = estimate.height > estimates[tallest].height
        starts_above_ground = bool(tags.base_height)
        is_label[point_index] = not (is_taller and starts_above_ground)
    features_with_shapes_left = [*features[~is_label], *areas.feature_indices]
    for feature in np.setdiff1d(features[is_label], features_with_shapes_left):
        raw_map.note(Note.LABEL, feature)
        estimates[feature] = HeightEstimate()
    return FeatureShapes(shapes[~is_label], features[~is_label])


def raise_to_roofs_and_supports(
    points_and_lines: FeatureShapes, areas: FeatureShapes, heights: Array, raw_map: RawMap
) -> None:
    """Add the roof's height to each structure on a roof, and raise each cable to its supports.

    `heights` holds each feature's height in metres, and is changed in place.
    """
    roof_heights: dict[int, float] = defaultdict(float)
    for point_index, buildings in _buildings_under(points_and_lines, areas, raw_map):
        feature = points_and_lines.feature_indices[point_index]
        roof_heights[feature] = max(roof_heights[feature], heights[buildings].max())
    for feature, roof_height in roof_heights.items():
        tags = raw_map.tags[feature]
        if tags.is_faa_obstacle:  # Its height already includes the building's.
            continue
        # A structure's height is taken to be measured from the roof if that height is at most the
        # roof's, or if the map states no height.
        if tags.is_on_roof or (
            tags.structure and (heights[feature] <= roof_height or not tags.heights)
        ):
            heights[feature] += roof_height
            raw_map.note(Note.ON_A_ROOF, feature)
    for cable, supports in _supports(points_and_lines, areas, raw_map):
        heights[cable] = max(heights[cable], heights[supports].max())


def widened_footprints(
    points_and_lines: FeatureShapes, areas: FeatureShapes, heights: Array, raw_map: RawMap
) -> tuple[FeatureShapes, Mask]:
    """Return footprints for the points and lines, and for any area with a rotor, jib or guy wires.

    Each shape is widened by the sum of the setting `map.thin_radius`, its position error, and the
    greater of the horizontal extent in its tags and the reach of its rotor, jib or guy wires.

    The returned mask marks the footprints that GNSS signals pass through.
    """
    area_reaches = [_horizontal_reach(raw_map.tags[i], heights[i]) for i in areas.feature_indices]
    to_widen = np.flatnonzero(area_reaches)
    shapes = np.concatenate([points_and_lines.shapes, shapely.convex_hull(areas.shapes[to_widen])])
    features = np.concatenate([points_and_lines.feature_indices, areas.feature_indices[to_widen]])
    tags = [raw_map.tags[i] for i in features]
    extents = [
        max(raw_map.tags[i].horizontal_extent, _horizontal_reach(raw_map.tags[i], heights[i]))
        for i in features
    ]
    radii = raw_map.settings.thin_radius + np.minimum(extents, _MAX_RADIUS)
    radii += [each.position_error for each in tags]
    footprints = shapely.buffer(shapes, radii * _RADIUS_FACTOR, quad_segs=_SIDES_PER_QUADRANT)
    passes_signals = [bool(each.structure and each.structure.passes_signals) for each in tags]
    return FeatureShapes(footprints, features), np.array(passes_signals, dtype=bool)


def _horizontal_reach(tags: Tags, height: float) -> float:
    """Return how far the rotor, the jib, the arms or the guy wires of a structure reach."""
    # A no-fly zone is only airspace, so it has no rotor, jib or guy wires.
    if (kind := tags.structure) is None or tags.is_no_fly_zone:
        return 0.0
    reach_from_height = kind.radius_per_height * height  # Guy wires and rotors scale with height.
    return tags.rotor_diameter / 2 or max(kind.arm_length, reach_from_height)


def _buildings_under(
    points_and_lines: FeatureShapes, areas: FeatureShapes, raw_map: RawMap
) -> Iterator[tuple[int, list[int]]]:
    """Yield the index of each point that lies inside buildings, and those buildings' indices."""
    shapes, features = points_and_lines
    points = np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.POINT)
    if not len(points):
        return
    buildings = defaultdict(list)
    for point, area in shapely.STRtree(areas.shapes).query(shapes[points], "intersects").T:
        building = areas.feature_indices[area]
        if raw_map.is_building[building] and building != features[points[point]]:
            buildings[points[point]].append(building)
    yield from buildings.items()


def _supports(
    points_and_lines: FeatureShapes, areas: FeatureShapes, raw_map: RawMap
) -> Iterator[tuple[int, list[int]]]:
    """Yield the feature index of each cable, and those of the structures that carry it."""
    shapes, features = (np.concatenate(pair) for pair in zip(points_and_lines, areas, strict=True))
    kinds = [raw_map.tags[i].structure for i in features]
    cables = np.flatnonzero([bool(kind and kind.is_cable) for kind in kinds])
    if not len(cables):
        return
    possible_supports = np.flatnonzero([bool(kind and not kind.is_cable) for kind in kinds])
    possible_supports = np.union1d(
        possible_supports, np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.POINT)
    )
    cable_surroundings = shapely.buffer(shapes[cables], _SUPPORT_DISTANCE, quad_segs=1)
    supports = defaultdict(list)
    for cable, other in (
        shapely.STRtree(shapes[possible_supports]).query(cable_surroundings, "intersects").T
    ):
        supports[features[cables[cable]]].append(features[possible_supports[other]])
    yield from supports.items()
