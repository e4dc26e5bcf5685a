"""Planned flights, flown tracks and labelled points (marks) as 3-D shapes.

A flight's tube is the region that the aircraft may occupy round its route: one polygon for each
step. A hold is the circling after the goal. The stops of a route are its start, via-points and
goal, although the aircraft does not halt there. A dart is an arrowhead that stands for an aircraft.

`size` is the radius of a symbol, and `half_height` is half the height of a tube, both in metres.
"""

from collections.abc import Sequence

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.measures import courses
from zono_planner.plans.plan import Flight
from zono_planner.plots.scene import (
    ALARM_COLOUR,
    FAINT_COLOUR,
    MAX_LABELLED_AIRCRAFT,
    TEXT_COLOUR,
    WIND_COLOUR,
    Mark,
    Polyline,
    Scene,
    Stops,
    headings_of,
    route_of,
    short_label,
)
from zono_planner.plots.shapes.city import ground_under
from zono_planner.plots.shapes.primitives import (
    Arrow,
    Curve,
    Segments,
    Shape,
    Surface,
    Text,
    at_altitude,
    octahedra,
    segments_of,
    strip,
)

DART = np.array([[(9, 0), (-6, 7), (-3, 0)], [(9, 0), (-3, 0), (-6, -7)]], dtype=float)
"""An aircraft as two triangles, in metres: larger than life, to be seen across a city."""

_MAX_OUTLINES = 150
_STEPS_PER_OUTLINE = 8
"""Only about one in this many of a tube's polygons is drawn, as an outline."""
_DART_STRIDE = 5
"""In wind, a dart shows the heading at one in this many of the outlines."""
_MAX_HEIGHT_LINES = 50
_MAX_TRACKS = 20
_MAX_TRACK_POINTS = 150
_TUBE_OPACITY = 0.5
_WIND_ARROW_S = 15.0
"""The length of the wind's arrow is the distance that the air moves in this time."""


def scene_shapes(scene: Scene) -> list[Shape]:
    """Return the shapes of everything in a scene except the ground, buildings and airspace."""
    settings, size = scene.scenario.settings, symbol_size(scene.points_to_show)
    half_height = settings.vehicle.vertical_margin
    shapes: list[Shape] = []
    for flight in scene.flights:
        shapes += flight_shapes(flight, scene.colour(flight.name), half_height)
        shapes += _track_shapes(scene, flight)
        if scene.scenario.city.terrain:
            shapes += _height_lines(scene, flight)
    for route_stops in scene.stops:
        colour, points = scene.colour(route_stops.name), route_stops.points
        ground = ground_under(scene.scenario.city, points[:, :2])
        shapes += stop_shapes(route_stops, colour, size)
        vertical_lines = np.stack([at_altitude(points[:, :2], ground), points], axis=1)
        shapes.append(Segments("posts", vertical_lines, colour, width_px=1.2))
    shapes += _stop_labels(scene, size)
    polylines, marks = scene.overlays
    for line in polylines:
        shapes += polyline_shapes(line, half_height)
    shapes += mark_shapes(marks, size)
    if scene.stops:
        shapes += wind_shapes(np.array(settings.wind.forecast), scene.stops[0].points[0], size)
    return shapes


def symbol_size(points: Array) -> float:
    """Return a radius in metres at which a symbol can be seen in a view of all the points."""
    extent = np.ptp(points[:, :2], axis=0).max() if len(points) else 0.0
    return max(float(extent) / 100, 4.0)


def flight_shapes(flight: Flight, colour: str, half_height: float) -> list[Shape]:
    """Return the tube, some of its polygons, the route, the hold and, in wind, the headings."""
    route, arrival = route_of(flight), flight.arrival_step
    left, right = _tube_edges(flight)
    to_top = np.array([0, 0, half_height])
    outline_count = min(flight.steps // _STEPS_PER_OUTLINE + 2, _MAX_OUTLINES)
    outline_steps = np.linspace(0, flight.steps, outline_count, dtype=int)
    polygons = at_altitude(flight.tube[outline_steps], flight.altitudes[outline_steps])
    outline_segments = np.stack([polygons, np.roll(polygons, -1, axis=1)], axis=2).reshape(-1, 2, 3)
    shapes: list[Shape] = [
        Surface("tube", _open_box_mesh(left, right, half_height), colour, _TUBE_OPACITY),
        Curve("tube edge", np.vstack([left, right[::-1], left[:1]]) + to_top, colour, width_px=1.5),
        Segments("zonotopes", outline_segments, colour, width_px=0.7),
        Curve("route", route[: arrival + 1], colour, width_px=2.0),
        Curve("hold", route[arrival:], colour, width_px=1.0),
    ]
    if flight.winds.any():  # Show the crab angle between the heading and the route.
        dart_steps = outline_steps[_DART_STRIDE:-2:_DART_STRIDE]
        symbols = aircraft_symbols(
            route[dart_steps] + to_top + (0, 0, 0.5), headings_of(flight)[dart_steps]
        )
        shapes.append(Surface("crab", symbols, "#ffffff"))
    return shapes


def aircraft_symbols(positions: Array, headings: Array, scale: float = 1.0) -> Array:
    """Return the triangles of an aircraft's symbol at each of the positions (n, 3)."""
    rotated = np.exp(1j * headings)[:, None, None] * (scale * DART @ [1, 1j])
    triangles = at_altitude(np.stack([rotated.real, rotated.imag], axis=-1), 0.0)
    return (positions[:, None, None] + triangles).reshape(-1, 3, 3)


def stop_shapes(stops: Stops, colour: str, size: float) -> list[Shape]:
    """Return a dart on the start, and a diamond on each later stop."""
    points = stops.points
    start = aircraft_symbols(
        np.add(points[:1], (0, 0, 0.5)), np.array([stops.start_course]), size / 4
    )
    return [
        Surface("start", start, colour),
        Surface("via", octahedra(points[1:-1], size), colour),
        Surface("goal", octahedra(points[-1:], 1.6 * size), colour),
    ]


def _stop_labels(scene: Scene, size: float) -> list[Shape]:
    """Return a label above each start and goal. Stops at the same position share one label."""
    labels_by_position: dict[tuple[float, ...], list[str]] = {}
    fleet_size = len(scene.flights_and_refusals)
    for route_stops in scene.stops if fleet_size <= MAX_LABELLED_AIRCRAFT else ():
        prefix = f"{short_label(route_stops.name)} " if fleet_size > 1 else ""
        for word, point in (("start", route_stops.points[0]), ("goal", route_stops.points[-1])):
            labels_by_position.setdefault(tuple(point.round()), []).append(prefix + word)
    return [
        Text("label", ", ".join(words), np.add(position, (0, 0, 4 * size)), TEXT_COLOUR)
        for position, words in labels_by_position.items()
    ]


def wind_shapes(wind: Array, start: Array, size: float) -> list[Shape]:
    """Return an arrow above the start for the air's velocity (2,), with its speed."""
    speed = np.hypot(*wind)
    if not speed:
        return []
    middle, half = np.add(start, (0, 0, 14 * size)), np.append(wind * _WIND_ARROW_S / 2, 0)
    tail, head = middle - half, middle + half
    above = np.add(middle, (0, 0, 4 * size))
    return [
        Arrow("wind", tail, head, WIND_COLOUR),
        Text("wind speed", f"{speed:.1f} m/s", above, WIND_COLOUR),
    ]


def polyline_shapes(line: Polyline, half_height: float) -> list[Shape]:
    """Return a line and, if it has a width, a translucent box round each of its segments."""
    shapes: list[Shape] = [Curve(line.name, line.points, line.colour, width_px=2.5)]
    if np.any(line.half_width) and len(line.points) > 1:
        ends = segments_of(line.points)
        radii = np.broadcast_to(line.half_width, len(line.points))
        radii = np.stack([radii[:-1], radii[1:]], axis=1)
        east, north, _ = (ends[:, 1] - ends[:, 0]).T
        offsets = radii[..., None] * _leftwards(np.arctan2(north, east))[:, None]
        corridor = _open_box_mesh(ends + offsets, ends - offsets, half_height)
        shapes.append(Surface(f"{line.name} corridor", corridor, line.colour, opacity=0.3))
    return shapes


def mark_shapes(marks: Sequence[Mark], size: float) -> list[Shape]:
    """Return a pin for each mark, tall enough to stick out if the mark is inside a building."""
    shapes: list[Shape] = []
    for mark in marks:
        position = np.array(mark.position, dtype=float)
        top = np.add(position, (0, 0, max(16 * size, 100)))
        shapes += [
            Surface("mark", octahedra(np.array([position, top]), size), mark.colour),
            Curve("mark post", np.array([position, top]), mark.colour, width_px=2.0),
            Text(
                "mark label",
                short_label(mark.text, 60),
                np.add(top, (0, 0, 2 * size)),
                mark.colour,
            ),
        ]
    return shapes


def _height_lines(scene: Scene, flight: Flight) -> list[Shape]:
    """Return the route's track on the ground, and vertical lines from there up to the route."""
    route = route_of(flight)
    below = at_altitude(route[:, :2], ground_under(scene.scenario.city, route[:, :2]) + 2)
    vertical_lines = np.stack([below, route], axis=1)[:: len(route) // _MAX_HEIGHT_LINES + 1]
    return [
        Curve("ground track", below, FAINT_COLOUR),
        Segments("heights", vertical_lines, FAINT_COLOUR, width_px=0.8),
    ]


def _track_shapes(scene: Scene, flight: Flight) -> list[Shape]:
    """Return a sample of the simulated tracks. They are 2-D, so they get the planned altitudes.

    A failed track is one that left the tube or collided.
    """
    shapes: list[Shape] = []
    for name, colour, failed in (("flown", TEXT_COLOUR, False), ("failed", ALARM_COLOUR, True)):
        tracks = scene.simulated_tracks(flight, failed=failed)[:_MAX_TRACKS]
        steps = np.arange(0, tracks.shape[1], tracks.shape[1] // _MAX_TRACK_POINTS + 1)
        if len(steps) > 1:
            altitudes = flight.altitudes[np.minimum(steps, flight.steps)]
            # The axes of `tracks` are (track, step, xy), but `at_altitude` needs the step first.
            points = at_altitude(tracks[:, steps].swapaxes(0, 1), altitudes)
            ends = segments_of(points.swapaxes(0, 1)).reshape(-1, 2, 3)
            shapes.append(Segments(name, ends, colour, width_px=1.5 if len(tracks) == 1 else 0.6))
    return shapes


def _tube_edges(flight: Flight) -> tuple[Array, Array]:
    """Return the left and the right edge of the tube, each as points (N+3, 3) for N steps.

    Each of the N+1 polygons gives its leftmost and rightmost offset from the route. Two more points
    extend each edge to the back of the first polygon and to the front of the last.
    """
    route, course = route_of(flight), courses(flight)
    across, along = _leftwards(course), _leftwards(course - np.pi / 2)
    corners = flight.tube - flight.states[:, None, :2]
    sideways = np.einsum("kvi,ki->kv", corners, across[:, :2])
    forwards = np.einsum("kvi,ki->kv", corners, along[:, :2])
    behind, ahead = forwards[0].min() * along[0], forwards[-1].max() * along[-1]
    edges = []
    for extent in (sideways.max(axis=1), sideways.min(axis=1)):
        edge = route + extent[:, None] * across
        edges.append(np.vstack([edge[0] + behind, edge, edge[-1] + ahead]))
    return edges[0], edges[1]


def _leftwards(course: Array) -> Array:
    """Return the horizontal unit vectors (n, 3) to the left of the courses."""
    return np.column_stack([-np.sin(course), np.cos(course), np.zeros(len(course))])


def _open_box_mesh(left: Array, right: Array, half_height: float) -> Array:
    """Return the triangles of the top and both sides of a duct with a rectangular section.

    `left` and `right` (..., n, 3) are lines along its two sides, at half its height. Each face is a
    `strip` of triangles between two lines.
    """
    up = np.array([0, 0, half_height])
    top = strip(right + up, left + up)
    if not half_height:
        return top
    return np.concatenate([top, strip(right - up, right + up), strip(left + up, left - up)])
