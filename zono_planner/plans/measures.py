"""Sizes and shapes of a flight's tube, for checks, summaries and pictures.

The tube is the region round the route that the aircraft stays in with the probability that the
scenario requires. A flight of N steps has N + 1 planned states, and the tube has one polygon
for each. The plan gives an earliest and a latest time at which the aircraft passes each state.
"""

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices
from zono_planner.plans.plan import Flight


def step_times(flight: Flight, dt: float) -> Array:
    """Return (N+1,) the mean of each state's earliest and latest time.

    The times are in seconds after the plan's reference time, `Plan.time`.
    """
    return flight.timeline(dt).mid_times


def tube_radii(flight: Flight) -> Array:
    """Return (N+1,) the metres from each planned position to its polygon's farthest corner."""
    return np.linalg.norm(flight.tube - flight.states[:, None, :2], axis=-1).max(axis=1)


def courses(flight: Flight) -> Array:
    """Return (N+1,) the course over the ground, in radians. In wind it differs from the yaw."""
    # Under `guidance: timed`, column 2 of the states is the yaw. Otherwise it is the course.
    if flight.guidance != "timed":
        return flight.states[:, 2]
    yaws = flight.states[:, 2]
    airspeeds, _turn_rates = flight.rates.T
    complex_winds = flight.winds @ [1, 1j]  # East + i north.
    wind_in_body_frame = complex_winds * np.exp(-1j * yaws)
    return yaws + np.angle(airspeeds + wind_in_body_frame)


def left_normals(flight: Flight) -> Array:
    """Return (N+1, 2) unit vectors across the route, to its left."""
    course = courses(flight)
    return np.column_stack([-np.sin(course), np.cos(course)])


def tube_widths(flight: Flight) -> Array:
    """Return (N+1,) the whole width of each polygon across the route."""
    return np.ptp(np.einsum("kvi,ki->kv", flight.tube, left_normals(flight)), axis=1)


def swept_tube(flight: Flight, steps: Indices | None = None) -> Geometries:
    """Return, for each planned state, the convex hull of its polygon and the next state's polygon.

    The last state gets only its own polygon. `steps` selects states by index. The default is all.
    """
    first = np.arange(flight.steps + 1) if steps is None else steps
    corners = np.hstack([flight.tube[first], flight.tube[np.minimum(first + 1, flight.steps)]])
    return shapely.convex_hull(shapely.linestrings(corners))


def satellites_used(flight: Flight) -> Indices:
    """Return (N,) how many satellites the Kalman filter uses at steps 1 to N."""
    return np.count_nonzero(~np.isnan(flight.filter_variances[1:]), axis=1)
