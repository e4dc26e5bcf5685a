"""The height profile: altitude over time, with the ground, the roofs and the no-fly zones.

A tube is the region that an aircraft may occupy round its route. A corridor is that region for a
leg of an autopilot's mission.
"""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from matplotlib.axes import Axes

from zono_planner.arrays import Array, Geometries
from zono_planner.plans.measures import step_times, swept_tube
from zono_planner.plans.plan import Flight
from zono_planner.plots.land import ZONE_STYLE
from zono_planner.plots.scene import FAINT_COLOUR, Polyline, Scene, Style
from zono_planner.world.city import City

_NEARBY_ROOF_DISTANCE_M = 40.0
"""A roof within this distance of the tube is shown."""
_MAX_HALF_WIDTH_M = 100.0
"""Roofs are looked for at most this far from a leg. The cap is needed because a corridor is
infinitely wide where there is no GNSS fix."""
_GROUND_COLOUR, _ROOF_COLOUR = "#b9ae96", "#e6d49f"


def draw_profile(axes: Axes, scene: Scene) -> None:
    """Draw each flight's altitude and the ground. For a single flight, add roofs and zones."""
    city, flights = scene.scenario.city, scene.flights
    height_tolerance = scene.scenario.settings.vehicle.vertical_margin
    grounds = [_ground_altitudes(city, flight.states[:, :2]) for flight in flights]
    highest = max(flight.altitudes.max() for flight in flights) + height_tolerance
    lowest = np.nanmin(np.concatenate(grounds), initial=highest - 10)
    span = highest - lowest
    y_limits = lowest - 0.05 * span, highest + 0.3 * span
    for flight, ground in zip(flights, grounds, strict=True):
        times, colour = step_times(flight, scene.dt), scene.colour(flight.name)
        if len(flights) == 1:
            _draw_surroundings(axes, scene, flight, ground, y_limits)
            band = flight.altitudes - height_tolerance, flight.altitudes + height_tolerance
            axes.fill_between(times, *band, color=colour, alpha=0.2, lw=0, zorder=4)
        elif city.terrain:
            axes.plot(times, ground, color=colour, lw=0.6, alpha=0.6)
        axes.plot(times, flight.altitudes, color=colour, lw=scene.line_width, zorder=5)
    for line in scene.polylines if len(flights) == 1 else ():
        # For a logged track, `rows` gives the index of the planned step at each of its points.
        # Other lines have None.
        if line.rows is not None:
            axes.plot(times[line.rows], line.points[:, 2], color=line.colour, lw=0.9, zorder=6)
    axes.set_title("Altitude, m")
    axes.set_ylim(y_limits)
    if axes.get_legend_handles_labels()[0]:
        position: Style = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        spacing: Style = {"columnspacing": 0.8, "handletextpad": 0.4, "handlelength": 1.1}
        axes.legend(ncols=5, fontsize=8.5, **position, **spacing)


def draw_leg_profile(axes: Axes, scene: Scene) -> None:
    """Chart a mission's legs (`scene.polylines`) by distance, with the ground and roofs below."""
    city, distance = scene.scenario.city, 0.0
    for line in _ordered_end_to_end(scene.polylines):
        is_finite = np.isfinite(line.points).all(axis=1)
        points, altitudes = line.points[is_finite, :2], line.points[is_finite, 2]
        if not len(points):
            continue
        step_lengths = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1)
        distances = distance + np.cumsum(step_lengths)
        half_widths = np.broadcast_to(line.half_width, len(line.points))[is_finite]
        half_widths = np.fmin(half_widths, _MAX_HALF_WIDTH_M)
        ground = _ground_altitudes(city, points)
        roofs = _roof_altitudes(city, shapely.points(points), half_widths)
        axes.fill_between(distances, ground, roofs, step="mid", color=_ROOF_COLOUR, lw=0)
        axes.plot(distances, ground, color=_GROUND_COLOUR, lw=2)
        axes.plot(distances, altitudes, color=line.colour, lw=1.3)
        distance = distances[-1]
    axes.set_title("Altitude, and the roofs under the corridor, m")
    axes.set_xlabel("distance along the legs, laid end to end, m")


def _ordered_end_to_end(lines: Sequence[Polyline]) -> list[Polyline]:
    """Order lines so that each starts nearest to the end of the previous line.

    Begin with the line whose start is farthest from every line's end, since no line leads into it.
    """
    remaining = [line for line in lines if len(line.points)]
    ends = np.reshape([line.points[-1] for line in remaining], (-1, 3))
    gaps_before = [np.linalg.norm(ends - line.points[0], axis=1).min() for line in remaining]
    ordered = [remaining.pop(int(np.argmax(gaps_before)))] if remaining else []
    while remaining:
        gaps = [math.dist(ordered[-1].points[-1], line.points[0]) for line in remaining]
        ordered.append(remaining.pop(int(np.argmin(gaps))))
    return ordered


def _ground_altitudes(city: City, points: Array) -> Array:
    """Return the altitude of the ground at (n, 2) points."""
    if city.terrain is None:
        return np.zeros(len(points))
    fine_grid = city.terrain.fine_grid  # The finer of the terrain's two elevation grids.
    lower_and_upper_bounds = fine_grid.height_bounds_at(points)
    return np.mean(lower_and_upper_bounds, axis=0)


def _draw_surroundings(
    axes: Axes, scene: Scene, flight: Flight, ground: Array, y_limits: tuple[float, float]
) -> None:
    """Draw the roofs, the ground, the height limits and the no-fly zones along one flight."""
    city, settings = scene.scenario.city, scene.scenario.settings
    bottom, top = y_limits
    times = step_times(flight, scene.dt)
    swept_areas = swept_tube(flight)  # For each step, the area that the tube covers until the next.
    for name, distance_m, colour in (
        ("roofs beside", _NEARBY_ROOF_DISTANCE_M, "#e4e7ea"),
        ("roofs below", 0.0, _ROOF_COLOUR),
    ):
        if np.isfinite(roofs := _roof_altitudes(city, swept_areas, distance_m)).any():
            roofs = np.fmax(roofs, bottom)
            axes.fill_between(times, bottom, roofs, step="mid", color=colour, lw=0, label=name)
    axes.fill_between(times, bottom, ground, color=_GROUND_COLOUR, lw=0, zorder=2)
    heights_above_ground = {
        "clearance": settings.terrain.effective_clearance(has_terrain=bool(city.terrain)),
        "ceiling": settings.terrain.ceiling,
    }
    for (name, height), style in zip(heights_above_ground.items(), (":", "--"), strict=True):
        if height is not None and height > 0:
            axes.plot(
                times, ground + height, color=FAINT_COLOUR, lw=0.9, ls=style, label=name, zorder=3
            )
    for zone in city.active_zones(settings):
        if not zone.keep_in and (crossed := shapely.intersects(swept_areas, zone.shape)).any():
            lower = np.fmax(zone.lower.altitude_over(ground), ground)
            upper = np.fmin(zone.upper.altitude_over(ground), top)
            axes.fill_between(times, lower, upper, crossed, lw=0.5, zorder=3, **ZONE_STYLE)


def _roof_altitudes(city: City, shapes: Geometries, distance_m: float | Array) -> Array:
    """Return the altitude of the highest roof within `distance_m` of each shape, or NaN."""
    shape_indices, buildings = shapely.STRtree(city.footprints).query(shapes, "dwithin", distance_m)
    roofs = np.full(len(shapes), np.nan)
    is_building = city.heights > 0  # The other footprints are no-fly zones.
    roof_altitudes = np.where(is_building, city.tops, np.nan)
    np.fmax.at(roofs, shape_indices, roof_altitudes[buildings])
    return roofs
