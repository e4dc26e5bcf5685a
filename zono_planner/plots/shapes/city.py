"""The ground, the buildings and the airspace as 3-D shapes.

A surface is an array of triangles. `strip` gives the triangles between two rows of points.
"""

from collections.abc import Callable

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.plots.relief import shaded
from zono_planner.plots.scene import (
    ALARM_COLOUR,
    FAINT_COLOUR,
    FENCE_COLOUR,
    GROUND_COLOUR,
    OBSTACLE_COLOUR,
)
from zono_planner.plots.shapes.primitives import Curve, Segments, Shape, Surface, at_altitude, strip
from zono_planner.settings.sections import Area, Settings
from zono_planner.world.airspace import VerticalLimit
from zono_planner.world.city import City, walls_of
from zono_planner.world.terrain import HeightGrid

_MAX_TERRAIN_MESH_CELLS = 15_000
_SURROUNDINGS_M = 500.0
"""Buildings and zones are shown up to this far beyond the flying area."""
_HEADROOM_M = 50.0
"""Zones are cut off this far above the flight's altitude, or above the ground if that is higher."""
_MAX_SEGMENT_M = 40.0
"""The outlines of zones and of the area are cut into pieces this short, to follow the ground."""
_RELIEF_CONTRAST = 2.2
"""The hill-shading colours are raised to this power. A 3-D view has no contour lines, so it needs
more contrast than a 2-D map."""
_FLAT_GROUND_COLOUR = "#f6f7f3"
_LOW_BUILDING_COLOUR, _LOW_BUILDING_COLOUR_ON_TERRAIN = "#d2c399", "#a4aab0"

_AltitudeFunction = Callable[[Array, Indices], Array]
"""Takes points (..., 2) and the index of the polygon that each belongs to, and gives altitudes."""


def city_shapes(city: City, settings: Settings, area: Area, altitude: float) -> list[Shape]:
    """Return the shapes in and near the flying `area`.

    Buildings that reach `altitude` are drawn as obstacles.
    """
    shown_region = shapely.box(*area).buffer(_SURROUNDINGS_M, join_style="mitre")
    if city.terrain:
        shown_region = shown_region.intersection(shapely.box(*city.terrain.fine_grid.bounds))
    is_near = shapely.intersects(city.footprints, shown_region)
    footprints = shapely.simplify(city.footprints, tolerance=0.25)
    is_obstacle = city.obstacles(settings, altitude)
    # `forbidden` footprints block every altitude. They are no-fly zones, which have a height of 0,
    # and buildings of unknown height. `heights` are above the ground, and `tops` are altitudes.
    is_no_fly = city.forbidden & (city.heights == 0)
    roof_altitudes = np.where(city.forbidden, np.maximum(city.tops, altitude), city.tops)

    def prisms_of(is_chosen: Mask) -> Array:
        chosen_tops = roof_altitudes[is_chosen & is_near]
        return _prisms(
            footprints[is_chosen & is_near],
            bottom=lambda points, _: ground_under(city, points),
            top=lambda _, polygon_indices: chosen_tops[polygon_indices],
        )

    keep_out, fence = _airspace_triangles(city, settings, shown_region, altitude)
    no_fly_triangles = np.concatenate([prisms_of(is_no_fly), keep_out])
    is_outlined = is_obstacle & is_near
    walls, polygon_indices = walls_of(footprints[is_outlined])
    roof_edges = at_altitude(walls.reshape(-1, 2, 2), roof_altitudes[is_outlined][polygon_indices])
    border = shapely.get_coordinates(shapely.box(*area).segmentize(_MAX_SEGMENT_M))
    low_building_colour = _LOW_BUILDING_COLOUR_ON_TERRAIN if city.terrain else _LOW_BUILDING_COLOUR
    return [
        _terrain_mesh(city.terrain.fine_grid)
        if city.terrain
        else _flat_ground(shown_region.bounds),
        Surface("obstacles", prisms_of(is_obstacle & ~is_no_fly), OBSTACLE_COLOUR),
        Surface("lower buildings", prisms_of(~is_obstacle), low_building_colour),
        Segments("roofs", roof_edges, "#9c5630", width_px=0.8),
        Surface("no-fly zones", no_fly_triangles, ALARM_COLOUR, opacity=0.3),
        Surface("fence", fence, FENCE_COLOUR, opacity=0.2),
        Curve("area", at_altitude(border, ground_under(city, border) + 1), FAINT_COLOUR),
    ]


def ground_under(city: City, points: Array) -> Array:
    """Return the altitude of the ground at points (..., 2), or 0 where it is not known."""
    if city.terrain is None:
        return np.zeros(points.shape[:-1])
    # Take the lower bound from the fine grid, or from the coarse grid where the fine one has gaps.
    fine, _ = city.terrain.fine_grid.height_bounds_at(points)
    coarse, _ = city.terrain.coarse_grid.height_bounds_at(points)
    return np.nan_to_num(np.where(np.isnan(fine), coarse, fine))


def _airspace_triangles(
    city: City, settings: Settings, shown_region: shapely.Geometry, altitude: float
) -> tuple[Array, Array]:
    """Return the triangles of the keep-out zones, and the triangles of the keep-in fence."""

    def altitudes_of(floor_or_ceiling: VerticalLimit) -> _AltitudeFunction:
        def altitudes(points: Array, _: Indices) -> Array:
            ground = ground_under(city, points)
            limit_altitude = floor_or_ceiling.altitude_over(ground)
            return np.clip(limit_altitude, ground, np.maximum(ground, altitude) + _HEADROOM_M)

        return altitudes

    keep_out, fence = [np.empty((0, 3, 3))], [np.empty((0, 3, 3))]
    for zone in city.active_zones(settings):
        outline = zone.shape.intersection(shown_region).buffer(0).segmentize(_MAX_SEGMENT_M)
        pieces = shapely.get_parts(outline)
        bottom, top = altitudes_of(zone.lower), altitudes_of(zone.upper)
        if zone.keep_in:
            fence.append(_walls(pieces, bottom, top))
        else:
            keep_out.append(_prisms(pieces, bottom, top))
    return np.concatenate(keep_out), np.concatenate(fence)


def _flat_ground(bounds: Area) -> Surface:
    west, south, east, north = bounds
    corners = np.array([[(west, south), (east, south)], [(west, north), (east, north)]])
    return Surface("ground", strip(*at_altitude(corners, 0.0)), _FLAT_GROUND_COLOUR)


def _terrain_mesh(grid: HeightGrid) -> Surface:
    """Return a mesh through a sample of the cells, at the lowest ground in each.

    The mesh has holes where the ground is not known.
    """
    stride = max(np.sqrt(grid.low.size / _MAX_TERRAIN_MESH_CELLS), 1)
    samples = (np.linspace(0, n - 1, int(n / stride) + 1, dtype=int) for n in grid.low.shape)
    i, j = np.meshgrid(*samples)
    east, north = grid.west + (i + 0.5) * grid.cell_size, grid.south + (j + 0.5) * grid.cell_size
    points = np.dstack([east, north, grid.low[i, j]])
    colours = shaded(grid, reference=grid)[i, j] ** _RELIEF_CONTRAST
    triangles = strip(points[:-1], points[1:])
    is_known = np.isfinite(triangles).all(axis=(1, 2))
    corner_colours = strip(colours[:-1], colours[1:])[is_known]
    return Surface("ground", triangles[is_known], GROUND_COLOUR, corner_colours=corner_colours)


def _prisms(footprints: Geometries, bottom: _AltitudeFunction, top: _AltitudeFunction) -> Array:
    """Return the triangles of the walls and the roof of each footprint."""
    return np.concatenate([_walls(footprints, bottom, top), _roofs(footprints, top)])


def _walls(footprints: Geometries, bottom: _AltitudeFunction, top: _AltitudeFunction) -> Array:
    walls, polygon_indices = walls_of(footprints)
    ends = walls.reshape(-1, 2, 2)
    polygon_indices = np.column_stack([polygon_indices, polygon_indices])
    return strip(
        np.dstack([ends, bottom(ends, polygon_indices)]),
        np.dstack([ends, top(ends, polygon_indices)]),
    )


def _roofs(footprints: Geometries, top: _AltitudeFunction) -> Array:
    """Triangulate each footprint's corners, and return the triangles inside the footprint."""
    triangles, polygon_indices = shapely.get_parts(
        shapely.delaunay_triangles(footprints), return_index=True
    )
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    is_inside = shapely.contains_xy(footprints[polygon_indices], *corners.mean(axis=1).T)
    corners, polygon_indices = corners[is_inside], polygon_indices[is_inside]
    is_clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    corners[is_clockwise] = corners[is_clockwise, ::-1]
    return np.dstack([corners, top(corners, np.repeat(polygon_indices[:, None], 3, axis=1))])
