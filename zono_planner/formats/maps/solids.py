"""Derives the footprint and the height above ground of the 3-D shapes in a map.

A feature is one object of the map, and its `Tags` are its parsed properties, such as its height.
"""

import logging
from dataclasses import dataclass

import numpy as np
import shapely

from zono_planner.arrays import Array
from zono_planner.formats.maps.degrees import crs_of, metres_per_z_unit
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.properties.tags import Tags
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.maps.repair import polygons_of

logger = logging.getLogger(__name__)

MAX_GROUND_GAP = 10.0
"""Metres. If a building's base is more than this far above the nearby ground, the gap is added to
its height. A smaller gap is put down to uneven ground.
"""
_NEIGHBOURS = 8
"""How many of the nearest points are used to find the ground."""
_MAX_HILL_SLOPE = 0.3
"""The rise over run of the steepest hillside that is assumed to carry buildings."""
_METRES_PER_DEGREE = 60_000.0
"""A lower bound on the length of a degree of longitude, at the latitudes of most cities."""
_CRACK_FRACTION = 1e-5
"""Cracks between faces are closed if they are narrower than this fraction of the perimeter."""

Face = list[Array]
"""An outline and its holes, each (n, 3)."""


@dataclass
class Solid:
    """A feature's faces, in the map's own coordinates."""

    feature_id: str
    tags: Tags
    faces: list[Face]
    is_grounded: bool = True
    """Whether the solid is of a kind that stands on the ground, unlike a bridge's deck."""

    def __post_init__(self) -> None:
        self.corners = np.concatenate([ring for face in self.faces for ring in face])
        self.bottom, self.top = float(self.corners[:, 2].min()), float(self.corners[:, 2].max())
        self.base_z = self.bottom
        """The lowest z of the whole building.

        If the building consists of several solids, the caller sets this to their lowest `bottom`.
        """

    def footprint(self) -> shapely.Geometry:
        """Return the union of the faces in plan view.

        If the union does not cover every vertex, as with walls that have no roof, return the
        convex hull of the vertices.
        """
        faces = [face for face in self.faces if len(face[0]) > 2]
        rings = [[ring[:, :2] for ring in face if len(ring) > 2] for face in faces]
        projected_faces = np.array(
            [shapely.Polygon(face[0], face[1:]) for face in rings], dtype=object
        )
        pieces, _ = polygons_of(
            shapely.make_valid(projected_faces[shapely.area(projected_faces) > 0])
        )
        corners = shapely.multipoints(self.corners[:, :2])
        hull = corners.convex_hull
        crack_width = _CRACK_FRACTION * hull.length
        footprint = (
            shapely.union_all(pieces)
            .buffer(2 * crack_width, join_style="mitre")
            .simplify(crack_width)
        )
        return footprint if footprint.covers(corners) else hull


def ground_z_near(
    solids: list[Solid], neighbours: list[Solid], terrain: Array | None, raw_map: RawMap
) -> Array:
    """Return for each solid the z of the ground near it.

    That is the lowest z among the solid's base, the bases of the nearest `neighbours`, and the
    nearest points of the (n, 3) terrain. If the solid `is_grounded`, a lower point may be the foot
    of the hill that it stands on. So that point counts only if the drop is too steep for a hill.
    """
    from scipy.spatial import KDTree  # Slow to import, and only 3-D maps need it.

    crs = crs_of(raw_map)
    metres_per_unit = (
        crs.axis_info[0].unit_conversion_factor if crs and crs.is_projected else _METRES_PER_DEGREE
    )
    bases = np.array([solid.base_z for solid in solids])
    lowest = bases
    max_slopes = np.array([_MAX_HILL_SLOPE if solid.is_grounded else 0.0 for solid in solids])
    max_slopes /= metres_per_z_unit(raw_map)
    centres = [solid.corners[:, :2].mean(axis=0) for solid in solids]
    neighbour_bases = np.array(
        [(*each.corners[:, :2].mean(axis=0), each.base_z) for each in neighbours]
    )
    for points in (neighbour_bases, terrain):
        if solids and points is not None and len(points):
            neighbour_ranks = range(1, min(_NEIGHBOURS, len(points)) + 1)
            distances, nearest = KDTree(points[:, :2]).query(centres, k=list(neighbour_ranks))
            nearby_z = points[nearest, 2]
            is_steep_drop = (
                bases[:, None] - nearby_z > max_slopes[:, None] * distances * metres_per_unit
            )
            lowest = np.minimum(lowest, np.where(is_steep_drop, nearby_z, np.inf).min(axis=1))
    return lowest


def store_heights_in_tags(
    solids: list[Solid], raw_map: RawMap, terrain: Array | None = None
) -> None:
    """Write each solid's height into its tags.

    The height is measured from the nearby ground. The exception is a grounded solid whose base is
    within `MAX_GROUND_GAP` of that ground: its height is measured from its base.
    """
    metres_per_z = metres_per_z_unit(raw_map)
    grounded = [solid for solid in solids if solid.is_grounded]
    if solids and not grounded and terrain is None:
        logger.warning(
            "%s: no building or terrain shows where the ground is, so it is taken to be at the"
            " base of the lowest objects",
            raw_map.source,
        )
    ground_zs = ground_z_near(solids, grounded or solids, terrain, raw_map)
    for solid, ground_z in zip(solids, ground_zs, strict=True):
        tags, ground_gap = solid.tags, float(solid.base_z - ground_z) * metres_per_z
        if ground_gap > MAX_GROUND_GAP:  # Tell the user that the gap is added to the height.
            raw_map.notes[Note.RAISED].add(f"{solid.feature_id} ({ground_gap:.0f} m)")
        elif solid.is_grounded:
            ground_gap = 0.0
        tags.ground_elevation = solid.base_z * metres_per_z - ground_gap
        if (solid_height := (solid.top - solid.base_z) * metres_per_z) > 0:
            tags.heights += (solid_height,)  # These are all the heights given for the feature.
            # `primary_height` normally comes from the feature's height property. Set it here too,
            # so that the user is not warned that the property is missing.
            tags.primary_height = max(tags.primary_height, solid_height)
        if tags.heights:
            tags.heights = tuple(height + ground_gap for height in tags.heights)
        else:  # The solid is flat and states no height, so only the height of its base is known.
            tags.base_height = max(tags.base_height, ground_gap)
    bases = [solid.base_z * metres_per_z for solid in grounded]
    if bases and (relief := max(bases) - min(bases)) > MAX_GROUND_GAP:
        logger.warning(
            "%s: the elevations of the buildings' bases differ by %.0f m. Without terrain.file,"
            " they are all placed on one flat ground",
            raw_map.source,
            relief,
        )
