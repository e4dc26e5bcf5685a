"""The view from above: buildings, the search tree, wind, tubes, routes and flown tracks.

A tube is the region that an aircraft may occupy round its route: one polygon for each step (row)
of the flight. A flight reaches its goal at `arrival_step`, and may circle afterwards. If the
planner finds no flight for an aircraft, the plan holds a refusal in its place.

The list that a `draw_` function returns holds the legend entries for what it drew.
"""

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import FancyArrowPatch, Patch, Rectangle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from zono_planner.arrays import Array
from zono_planner.plans.measures import left_normals, swept_tube
from zono_planner.plans.refusal import Refusal
from zono_planner.plots.land import LABEL_STYLE, ZONE_STYLE, draw_airspace, draw_terrain, paths_of
from zono_planner.plots.scene import (
    ALARM_COLOUR,
    FAINT_COLOUR,
    GROUND_COLOUR,
    LOW_BUILDING_COLOUR,
    MAX_LABELLED_AIRCRAFT,
    OBSTACLE_COLOUR,
    TEXT_COLOUR,
    WIND_COLOUR,
    Polyline,
    Scene,
    Style,
    headings_of,
    short_label,
)
from zono_planner.settings.sections import Area

_MAX_TREE_EDGES = 5000
_MAX_AIRCRAFT_SYMBOLS = 120
_MAX_LABELLED_MARKS = 12
_MAX_FLIGHTS_WITH_ALTITUDE_LABELS = 3
_SEARCH_TREE_COLOUR = "#9fb0bf"
_ARROW = Path([(1, 0), (-0.8, 0.7), (-0.4, 0), (-0.8, -0.7), (1, 0)], closed=True)
_AEROPLANE_LEFT_HALF = [
    (1, 0), (0.8, 0.14), (0.42, 0.14), (0.2, 0.9), (-0.06, 0.9), (-0.06, 0.13), (-0.6, 0.09),
    (-0.78, 0.38), (-1, 0.38),
]  # fmt: skip
_AEROPLANE = Path(
    _AEROPLANE_LEFT_HALF + [(x, -y) for x, y in reversed(_AEROPLANE_LEFT_HALF)], closed=True
)


def draw_city(axes: Axes, scene: Scene, view: Area) -> list[Artist]:
    """Draw the ground, the buildings and the airspace within `view`, and return their legend.

    An `Area`, such as `view`, is (west, south, east, north) in metres.
    """
    legend = draw_terrain(axes, scene, view)
    legend += _draw_buildings(axes, scene, view)
    legend += draw_airspace(axes, scene, view)
    if area := scene.scenario.settings.area:
        west, south, east, north = area
        size = (east - west, north - south)
        axes.add_patch(
            Rectangle((west, south), *size, fill=False, ec=FAINT_COLOUR, lw=0.6, ls=(0, (6, 4)))
        )
    axes.set(xlim=view[::2], ylim=view[1::2], aspect="equal", facecolor=GROUND_COLOUR)
    return _without_repeats(legend)


def _draw_buildings(axes: Axes, scene: Scene, view: Area) -> list[Artist]:
    """Colour each building by whether it blocks every flown altitude, only some, or none."""
    city, settings = scene.scenario.city, scene.scenario.settings
    lowest, highest = scene.altitude_range
    # Over terrain, use only the highest altitude. A route's lowest point may be in a valley, below
    # nearly every roof on the slopes, and all those houses would be coloured as obstacles.
    if city.terrain:
        lowest = highest
    is_obstacle_at_highest, is_obstacle_at_lowest = (
        city.obstacles(settings, highest),
        city.obstacles(settings, lowest),
    )
    # `forbidden` marks footprints that block every altitude: buildings of unknown height, and
    # no-fly zones, which are stored with a height of 0.
    is_zone = city.forbidden & (city.heights == 0)
    tall_height_text = f"{highest - settings.vehicle.vertical_margin:g} m"
    low_height_text = f"{lowest - settings.vehicle.vertical_margin:g} m"
    if not (is_obstacle_at_lowest & ~is_obstacle_at_highest).any():
        low_height_text = tall_height_text
    low_style: Style = {"fc": LOW_BUILDING_COLOUR, "ec": "#d9cba0"}
    if city.terrain:
        low_style = {"fc": to_rgba(FAINT_COLOUR, 0.3), "ec": "none"}
    middle_style: Style = {"fc": "#ecc08f", "ec": "#cfa06a"}
    tall_style: Style = {"fc": OBSTACLE_COLOUR, "ec": "#b9673a"}

    in_view = shapely.intersects(city.footprints, shapely.box(*view))
    legend: list[Artist] = []
    for name, chosen, style in (
        (f"buildings under {low_height_text}", ~is_obstacle_at_lowest, low_style),
        (
            f"up to {tall_height_text}",
            is_obstacle_at_lowest & ~is_obstacle_at_highest,
            middle_style,
        ),
        (f"buildings from {tall_height_text}", is_obstacle_at_highest & ~is_zone, tall_style),
        ("no-fly zones", is_zone, ZONE_STYLE),
    ):
        if (chosen & in_view).any():
            paths = paths_of(city.footprints[chosen & in_view])
            axes.add_collection(PathCollection(paths, lw=0.35, **style))
            legend.append(Patch(lw=0.5, label=name, **style))
    return legend


def _without_repeats(legend: list[Artist]) -> list[Artist]:
    return list({entry.get_label(): entry for entry in legend}.values())


def draw_search_tree(axes: Axes, scene: Scene) -> list[Artist]:
    """Draw the first `_MAX_TREE_EDGES` edges of the route search, and return their legend."""
    if not len(scene.search_tree):
        return []
    edges = list(scene.search_tree[:_MAX_TREE_EDGES])
    lines = LineCollection(edges, colors=_SEARCH_TREE_COLOUR, lw=0.4, alpha=0.5, zorder=1.5)
    lines.set_rasterized(True)
    axes.add_collection(lines, autolim=False)
    return [Line2D([], [], color=_SEARCH_TREE_COLOUR, lw=0.8, label="search tree")]


def draw_wind(figure: Figure, scene: Scene, x: float, y: float) -> None:
    """Draw the forecast wind as an arrow at (x, y) in figure fractions, with its speed as text."""
    if (wind := scene.scenario.settings.wind).speed:
        half_arrow = 0.21 * np.array(wind.forecast) / wind.speed / figure.get_size_inches()
        ends = np.add((x, y), [-half_arrow, half_arrow]).tolist()
        style: Style = {
            "mutation_scale": 15,
            "color": WIND_COLOUR,
            "lw": 2,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        figure.add_artist(
            FancyArrowPatch(*ends, arrowstyle="-|>", transform=figure.transFigure, **style)
        )
        left = x - 0.3 / figure.get_figwidth()
        figure.text(left, y, f"wind {wind.speed:g} m/s", ha="right", va="center", color=WIND_COLOUR)


def draw_headings(axes: Axes, scene: Scene, every_s: float) -> list[Artist]:
    """In wind, draw the aircraft at intervals to show its crab angle, and return the legend."""
    if not (scene.scenario.settings.wind.speed and 0 < len(scene.flights) <= MAX_LABELLED_AIRCRAFT):
        return []
    style: Style = {"mfc": "w", "mec": TEXT_COLOUR, "mew": 0.7}
    for flight in scene.flights:
        stride = max(round(every_s / scene.dt), flight.steps // _MAX_AIRCRAFT_SYMBOLS, 1)
        headings = headings_of(flight)
        for row in range(stride, flight.arrival_step - stride // 2, stride):
            marker = MarkerStyle(_AEROPLANE, transform=Affine2D().rotate(headings[row]))
            # The first two columns of `states` are east and north.
            axes.plot(*flight.states[row, :2], marker=marker, ms=17, zorder=5.5, **style)
    return [Line2D([], [], marker=_AEROPLANE, ms=14, ls="", label="heading", **style)]


def draw_altitude_labels(axes: Axes, scene: Scene) -> None:
    """Write the altitude beside each long level stretch, if the route also climbs or descends."""
    if len(scene.flights) > _MAX_FLIGHTS_WITH_ALTITUDE_LABELS:
        return
    style: Style = {"textcoords": "offset points", "zorder": 6, "size": 8, **LABEL_STYLE}
    for flight in scene.flights:
        rows = np.arange(flight.arrival_step + 1)
        altitude_change_rows = np.flatnonzero(np.diff(flight.altitudes[rows])) + 1
        if not len(altitude_change_rows):
            continue
        for stretch in np.split(rows, altitude_change_rows):
            if len(stretch) > max(flight.arrival_step / 25, 1):
                middle = stretch[len(stretch) // 2]
                position = tuple(flight.states[middle, :2])
                offset = tuple(left_normals(flight)[middle] * (24, 15))  # Left of the route.
                text = f"{flight.altitudes[middle]:g} m"
                axes.annotate(text, position, offset, color=scene.colour(flight.name), **style)


def draw_flights(axes: Axes, scene: Scene, *, with_tube_polygons: bool = False) -> list[Artist]:
    """Draw every tube, planned route and simulated track, and return their legend.

    `with_tube_polygons` also outlines one of the tube's polygons for each second of flight.
    """
    for flight in scene.flights:
        colour = scene.colour(flight.name)
        hulls_between_steps = swept_tube(flight)
        outline = paths_of(shapely.get_parts(shapely.union_all(hulls_between_steps)))
        face = to_rgba(colour, 0.2)
        axes.add_collection(PathCollection(outline, fc=face, ec=colour, lw=0.6, zorder=3))
        if with_tube_polygons:
            polygons = list(flight.tube[:: max(round(1 / scene.dt), 1)])
            edge = to_rgba(colour, 0.45)
            axes.add_collection(PolyCollection(polygons, fc="none", ec=edge, lw=0.5, zorder=3))
        draw_tracks(axes, scene.simulated_tracks(flight), TEXT_COLOUR)
        draw_tracks(axes, scene.simulated_tracks(flight, failed=True), ALARM_COLOUR)
        axes.plot(*flight.states[:, :2].T, color=colour, lw=1.1, zorder=5)
    return _flights_legend(scene)


def draw_tracks(axes: Axes, lines: Array, colour: str) -> None:
    """Draw polylines, of shape (lines, points, 2). The more there are, the fainter each one is."""
    if lines.size:
        alpha = min(max(2 / len(lines) ** 0.6, 0.06) * (3 if colour == ALARM_COLOUR else 1), 1)
        width = 0.9 if len(lines) == 1 else 0.45
        tracks = LineCollection(list(lines), colors=colour, lw=width, alpha=alpha, zorder=4)
        tracks.set_rasterized(len(lines) > 1)
        axes.add_collection(tracks)


def draw_overlays(axes: Axes, scene: Scene) -> list[Artist]:
    """Draw the scene's polylines and marks (labelled points), and return their legend."""
    legend: list[Artist] = []
    polylines, marks = scene.overlays
    for line in polylines:
        if np.any(line.half_width):
            outline = paths_of(shapely.get_parts(_band_around(line)))
            axes.add_collection(PathCollection(outline, fc=line.colour, alpha=0.2, lw=0, zorder=3))
        width = 1.8 if line.colour == ALARM_COLOUR else 1.1
        style: Style = {
            "color": line.colour,
            "lw": width,
            "label": short_label(line.name),
            "zorder": 5,
        }
        legend += axes.plot(*line.points[:, :2].T, **style)
    for index, mark in enumerate(marks):
        x, y, _ = mark.position
        axes.plot(x, y, "X", ms=10, c=mark.colour, mec="w", mew=0.7, zorder=7)
        if index < _MAX_LABELLED_MARKS:
            style = {"textcoords": "offset points", "size": 8.5, "zorder": 7, **LABEL_STYLE}
            axes.annotate(
                short_label(mark.text, longest=60), (x, y), (0, 14), color=mark.colour, **style
            )
    return _without_repeats(legend)


def _band_around(line: Polyline) -> shapely.Geometry:
    """Return the region within `line.half_width` of a polyline."""
    radii = np.broadcast_to(line.half_width, len(line.points))
    is_finite = np.isfinite(line.points[:, :2]).all(axis=1) & np.isfinite(radii)
    discs = shapely.buffer(
        shapely.points(line.points[is_finite, :2]), radii[is_finite], quad_segs=4
    )
    return shapely.union_all(shapely.convex_hull(shapely.union(discs[:-1], discs[1:])))


def draw_stops(axes: Axes, scene: Scene) -> list[Artist]:
    """Mark each aircraft's stops (its start, via-points and goal), and return their legend."""
    size = 11 if len(scene.flights_and_refusals) <= MAX_LABELLED_AIRCRAFT else 6
    refused = {refusal.name for refusal in scene.refusals}
    for stops in scene.stops:
        colour, points = scene.colour(stops.name), stops.points[:, :2]
        if stops.name in refused:
            axes.plot(*points.T, color=colour, lw=1, ls=":", zorder=5)
        style: Style = {"c": colour, "mec": "w", "mew": 0.7, "ls": "", "zorder": 6}
        arrow = MarkerStyle(_ARROW, transform=Affine2D().rotate(stops.start_course))
        axes.plot(*points[0], marker=arrow, ms=1.2 * size, **style)
        axes.plot(*points[1:-1].T, marker="o", ms=0.7 * size, **style)
        axes.plot(*points[-1], marker="*", ms=1.4 * size, **style)
    symbols: dict[str, Path | str] = {"start": _ARROW, "via": ".", "goal": "*"}
    if not any(len(stops.points) > 2 for stops in scene.stops):
        del symbols["via"]
    return [
        Line2D([], [], marker=symbol, ms=9, ls="", c=TEXT_COLOUR, mew=0, label=name)
        for name, symbol in symbols.items()
        if scene.stops
    ]


def aircraft_legend(scene: Scene) -> list[Artist]:
    """Return a line in each aircraft's colour, dotted where it has no plan."""
    if len(scene.flights_and_refusals) > MAX_LABELLED_AIRCRAFT:
        return []
    entries: list[Artist] = []
    for flight_or_refusal in scene.flights_and_refusals:
        name, style = short_label(flight_or_refusal.name), "-"
        if isinstance(flight_or_refusal, Refusal):
            name, style = f"{name}: {flight_or_refusal.status}", ":"
        colour = scene.colour(flight_or_refusal.name)
        entries.append(Line2D([], [], color=colour, lw=1.8, ls=style, label=name))
    return entries


def _flights_legend(scene: Scene) -> list[Artist]:
    flights = scene.flights
    entries = aircraft_legend(scene)
    if flights:
        colour = scene.colour(flights[0].name) if len(flights) == 1 else FAINT_COLOUR
        entries.append(Patch(fc=to_rgba(colour, 0.2), ec=colour, lw=0.6, label=scene.tube_label))
    for failed, colour, name in (
        (False, TEXT_COLOUR, "flown"),
        (True, ALARM_COLOUR, "left the tube or collided"),
    ):
        if any(scene.simulated_tracks(flight, failed=failed).size for flight in flights):
            entries.append(Line2D([], [], color=colour, lw=0.9, label=name))
    return entries
