"""Converts plans, refusals and simulated aircraft to markers for RViz and Foxglove.

The tube is the region round the route that the aircraft stays in with the stated probability. It is
built from zonotopes, which bound the position error at each point of the route. A hold is the
circling that ends a plan. A refusal is the planner's answer when it finds no safe flight.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import Pose, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from zono_planner.arrays import Array
from zono_planner.plans.refusal import Refusal
from zono_planner.plans.scheduled_flight import ScheduledFlight
from zono_planner.plots.scene import (
    ALARM_COLOUR,
    CORRIDOR_NOTE,
    TEXT_COLOUR,
    failure_overlays,
    route_of,
    short_label,
    stops_of,
)
from zono_planner.plots.shapes.flights import (
    DART,
    aircraft_symbols,
    flight_shapes,
    mark_shapes,
    polyline_shapes,
    stop_shapes,
    symbol_size,
    wind_shapes,
)
from zono_planner.plots.shapes.primitives import (
    Arrow,
    Curve,
    Segments,
    Shape,
    Surface,
    Text,
    at_altitude,
    rgb,
)
from zono_planner.plots.shapes.signals import ray_shapes
from zono_planner.ros.messages import header, points, pose

if TYPE_CHECKING:
    from zono_planner.simulation.live.aircraft import SimulatedAircraft
    from zono_planner.simulation.live.body import Sample

_MAX_TRAIL_POINTS = 400
_SYMBOL_RADIUS_PX = 7.0
"""A start or goal symbol's radius in pixels, when the whole route is in view.

Shapes give line widths in pixels, but markers need metres. The symbol's radius in metres, divided
by this number, gives the metres per pixel.
"""


def tube_markers(scheduled: ScheduledFlight | None, colour: str) -> MarkerArray:
    """Return markers for the tube, its zonotopes, the route, hold, start, goal and wind."""
    if scheduled is None:
        return replacement_markers([])
    flight = scheduled.flight
    symbol_radius_m = symbol_size(route_of(flight))
    start_and_goal = stops_of(flight)
    start, goal = start_and_goal.points
    # The tube is drawn this far above and below the route, in metres.
    half_height = flight.settings.get("vehicle.vertical_margin", 0.0)
    final_wind = flight.winds[-1]  # The forecast may change along the route.
    shapes = [
        *flight_shapes(flight, colour, half_height),
        *stop_shapes(start_and_goal, colour, symbol_radius_m),
        *wind_shapes(final_wind, start, symbol_radius_m),
        Text("name", short_label(flight.name), np.add(goal, (0, 0, 6 * symbol_radius_m)), colour),
    ]
    if flight.guidance == "autopilot":
        # The autopilot flies the waypoints itself, so warn that the tube (here called a corridor)
        # is not guaranteed.
        shapes.append(
            Text(
                "note",
                CORRIDOR_NOTE,
                (start + goal) / 2 + (0, 0, 20 * symbol_radius_m),
                ALARM_COLOUR,
            )
        )
    return replacement_markers(shapes, symbol_radius_m / _SYMBOL_RADIUS_PX)


def refusal_markers(refusal: Refusal | None) -> MarkerArray:
    """Return markers for the best route that the planner rejected, and for where it is unsafe.

    With None, the markers clear the earlier ones.
    """
    if refusal is None:
        return replacement_markers([])
    tried_routes, failure_marks = failure_overlays(refusal)
    symbol_radius_m = symbol_size(
        np.vstack([np.empty((0, 3)), *(route.points for route in tried_routes)])
    )
    shapes = [shape for route in tried_routes for shape in polyline_shapes(route, half_height=0.0)]
    return replacement_markers(
        [*shapes, *mark_shapes(failure_marks, symbol_radius_m)],
        max(symbol_radius_m / _SYMBOL_RADIUS_PX, 1.0),
    )


def aircraft_markers(
    sample: "Sample",
    simulated: "SimulatedAircraft | None",
    estimate: Array | None,
    elevation_mask: float,
    colour: str,
) -> MarkerArray:
    """Return the true and the estimated aircraft, the trail, and the rays from the satellites.

    `sample` is one simulated step. `simulated` gives the trail, and is None unless a plan is being
    flown. Only satellites above `elevation_mask`, in radians, get a ray.
    """
    altitude, reception = sample.altitude, sample.reception
    # The trail and the two symbols are raised by different heights, so that they do not coincide.
    symbol_at_origin = aircraft_symbols(positions=np.zeros((1, 3)), headings=np.zeros(1))
    truth = _marker(Surface("truth", symbol_at_origin, colour))
    truth.pose = pose(sample.state, altitude + 1)
    # DART is the aircraft's symbol, as two triangles. These corners trace its outline.
    outline = at_altitude(DART.reshape(-1, 2)[[0, 1, 2, 5, 0]], 0.0)
    estimated = _marker(Curve("estimate", outline, TEXT_COLOUR, width_px=0.8))
    estimated.pose = pose(sample.state if estimate is None else estimate, altitude + 1.5)

    trail = np.empty((0, 3))
    if simulated and len(simulated.altitudes):
        stride = len(simulated.altitudes) // _MAX_TRAIL_POINTS + 1
        states = np.array(simulated.track[::-stride])
        trail = at_altitude(states[:, :2], np.add(simulated.altitudes[::-stride], 0.5))

    antenna = np.append(sample.state[:2], altitude)
    rays = ray_shapes(
        antenna, reception.satellites, reception.rays, reception.elevations >= elevation_mask
    )
    lines: list[Shape] = [Curve("trail", trail, TEXT_COLOUR, width_px=0.8), *rays]
    return MarkerArray(markers=[truth, estimated, *map(_marker, lines)])


def replacement_markers(shapes: Iterable[Shape], metres_per_pixel: float = 1.0) -> MarkerArray:
    """Return markers that take the place of all earlier ones on their topic."""
    clear = Marker(header=header(time_ns=0), action=Marker.DELETEALL)
    markers = [_marker(shape, metres_per_pixel) for shape in shapes]
    return MarkerArray(
        markers=[clear, *(marker for marker in markers if marker.action == Marker.ADD)]
    )


def _marker(shape: Shape, metres_per_pixel: float = 1.0) -> Marker:
    """Return a shape's marker. With too few points to draw, it is a DELETE marker.

    By default, a line is drawn one metre wide for each pixel of its `width_px`.
    """
    marker = Marker(header=header(time_ns=0), ns=shape.name, pose=Pose())
    red, green, blue = (byte / 255 for byte in rgb(shape.colour))
    marker.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
    match shape:
        case Surface():
            marker.type, corners = Marker.TRIANGLE_LIST, shape.triangles
            marker.scale, marker.color.a = Vector3(x=1.0, y=1.0, z=1.0), float(shape.opacity)
            if shape.corner_colours is not None:
                colours = shape.corner_colours.reshape(-1, 3).tolist()
                marker.colors = [ColorRGBA(r=r, g=g, b=b, a=1.0) for r, g, b in colours]
        case Segments():
            marker.type, corners = Marker.LINE_LIST, shape.ends
            marker.scale = Vector3(x=shape.width_px * metres_per_pixel)
        case Curve():
            marker.type, corners = Marker.LINE_STRIP, shape.points
            marker.scale = Vector3(x=shape.width_px * metres_per_pixel)
        case Arrow():
            marker.type, corners = Marker.ARROW, np.array([shape.tail, shape.head])
            marker.scale = Vector3(x=4 * metres_per_pixel, y=11 * metres_per_pixel)
        case Text():
            marker.type, marker.text = Marker.TEXT_VIEW_FACING, shape.text
            height = 20 * metres_per_pixel
            marker.scale = Vector3(x=height, y=height, z=height)
            marker.pose = pose(np.append(shape.position[:2], 0.0), shape.position[2])
            return marker
    marker.points = points(corners.reshape(-1, 3))
    if len(marker.points) < 2:
        marker.action = Marker.DELETE
    return marker
