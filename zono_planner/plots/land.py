"""The terrain and the airspace, seen from above: shaded ground, the fence and no-fly zones."""

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from zono_planner.arrays import Array, Geometries
from zono_planner.plots.relief import shaded, smoothed
from zono_planner.plots.scene import (
    ALARM_COLOUR,
    FAINT_COLOUR,
    FENCE_COLOUR,
    Scene,
    Style,
    short_label,
)
from zono_planner.settings.sections import Area
from zono_planner.world.airspace import Zone

ZONE_STYLE: Style = {
    "fc": to_rgba(ALARM_COLOUR, 0.07),
    "ec": to_rgba(ALARM_COLOUR, 0.55),
    "hatch": "////",
}
LABEL_STYLE: Style = {
    "ha": "center",
    "va": "center",
    "bbox": {"fc": "w", "lw": 0, "alpha": 0.8, "pad": 1},
}
_CONTOUR_COLOUR = "#8a7a5c"
_MAX_CAPTIONED_ZONES = 8
"""If more no-fly zones than this are in view, none of them gets a caption."""


def draw_terrain(axes: Axes, scene: Scene, view: Area) -> list[Artist]:
    """Shade the ground within `view`, draw its contours, and return the legend entries."""
    if (terrain := scene.scenario.city.terrain) is None:
        return []
    # The fine elevation grid is drawn over the coarse one, and sets the colour scale of both.
    fine_grid, coarse_grid = terrain.fine_grid, terrain.coarse_grid
    for grid in (coarse_grid, fine_grid):
        left, bottom, right, top = grid.bounds
        image = shaded(grid, reference=fine_grid).swapaxes(0, 1)
        axes.imshow(
            image,
            origin="lower",
            extent=(left, right, bottom, top),
            zorder=0,
            interpolation="bilinear",
        )
    corners = np.reshape(view, (2, 2))
    (first_i, last_i), (first_j, last_j) = fine_grid.cell_indices(corners)
    columns, rows = np.arange(first_i, last_i + 1), np.arange(first_j, last_j + 1)
    heights = smoothed(fine_grid.mid_heights)[np.ix_(columns, rows)]
    cell_size_m = fine_grid.cell_size
    east = fine_grid.west + cell_size_m * (columns + 0.5)
    north = fine_grid.south + cell_size_m * (rows + 0.5)
    legend = _draw_contours(axes, east, north, heights)
    if np.isnan(heights).any():
        style: Style = {"fc": "none", "ec": to_rgba(FAINT_COLOUR, 0.5), "hatch": "xxx", "lw": 0}
        area_without_data = fine_grid.polygons_covering(np.isnan(fine_grid.high))
        voids = shapely.get_parts(area_without_data)
        axes.add_collection(PathCollection(paths_of(voids), **style))
        legend.append(Patch(**style, label="no elevation"))
    return legend


def _draw_contours(axes: Axes, east: Array, north: Array, heights: Array) -> list[Artist]:
    """Draw up to about twelve contours at round-number heights, and return their legend."""
    if min(heights.shape) < 2 or not np.isfinite(heights).any():
        return []
    low, high = np.nanmin(heights), np.nanmax(heights)
    interval = next((size for size in (5, 10, 25, 50, 100, 250) if high - low <= 12 * size), 500)
    levels = interval * np.arange(np.floor(low / interval) + 1, np.ceil(high / interval))
    if not len(levels):
        return []
    style: Style = {"colors": _CONTOUR_COLOUR, "linewidths": 0.45, "linestyles": "-", "zorder": 1.2}
    axes.clabel(axes.contour(east, north, heights.T, levels, **style), fmt="%g", fontsize=7)
    return [Line2D([], [], color=_CONTOUR_COLOUR, lw=0.6, label="ground, m")]


def draw_airspace(axes: Axes, scene: Scene, view: Area) -> list[Artist]:
    """Draw the geofence and the no-fly zones in force during the flight. Return their legend."""
    zones = scene.scenario.city.active_zones(scene.scenario.settings)
    view_box = shapely.box(*view)
    legend: list[Artist] = []
    if fence := [zone.shape for zone in zones if zone.keep_in]:
        inside = shapely.union_all(fence)
        outside = paths_of(shapely.get_parts(view_box.difference(inside)))
        axes.add_collection(PathCollection(outside, fc="w", alpha=0.55, lw=0, zorder=2))
        edge = paths_of(shapely.get_parts(inside))
        axes.add_collection(PathCollection(edge, fc="none", ec=FENCE_COLOUR, lw=1.4, zorder=2))
        legend.append(Line2D([], [], color=FENCE_COLOUR, lw=1.4, label="fence"))
    visible = [(zone, zone.shape.intersection(view_box)) for zone in zones if not zone.keep_in]
    visible = [(zone, part) for zone, part in visible if part.area > 0]
    for zone, part in visible:
        paths = paths_of(shapely.get_parts(part))
        axes.add_collection(PathCollection(paths, lw=0.7, zorder=2, **ZONE_STYLE))
        if len(visible) <= _MAX_CAPTIONED_ZONES:
            middle = part.point_on_surface()
            style: Style = {"size": 7.5, "color": ALARM_COLOUR, "zorder": 2.5, **LABEL_STYLE}
            axes.text(middle.x, middle.y, _caption(zone), clip_on=True, **style)
    if visible:
        legend.append(Patch(lw=0.5, label="no-fly zones", **ZONE_STYLE))
    return legend


def _caption(zone: Zone) -> str:
    """Return a zone's name, floor and ceiling. A limit of 10 km or more is left out."""
    limits = [
        f"{word} {limit.height:.0f} m{' AGL' if limit.follows_ground else ''}"
        for word, limit in (("from", zone.lower), ("up to", zone.upper))
        if abs(limit.height) < 10_000
    ]
    return "\n".join([short_label(zone.name), *limits])


def paths_of(shapes: Geometries) -> list[Path]:
    """Return a Matplotlib path for each polygon, with its holes left unfilled."""
    polygons = shapely.normalize(
        shapes[
            (shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON)
            & ~shapely.is_empty(shapes)
        ]
    )
    rings, polygon_indices = shapely.get_rings(polygons, return_index=True)
    points, ring_indices = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(points), Path.LINETO)
    codes[np.diff(ring_indices, prepend=-1) != 0] = Path.MOVETO
    codes[np.diff(ring_indices, append=-1) != 0] = Path.CLOSEPOLY
    polygon_starts = np.flatnonzero(np.diff(polygon_indices[ring_indices])) + 1
    parts = zip(np.split(points, polygon_starts), np.split(codes, polygon_starts), strict=True)
    return [Path(*part) for part in parts]
