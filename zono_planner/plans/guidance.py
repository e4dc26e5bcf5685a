"""The guidance law of a flight, and conversions between planned states and the aircraft's state.

The nominal trajectory is a table of planned states. Each row holds east, north, an angle, a speed
and a turn rate. The setting `guidance` says how the rows are flown:

- `timed`: the aircraft reaches each row at a set time. The angle is its yaw.
- `path`: it follows the rows as a path over the ground, at its cruise airspeed. The angle is the
  course from this row to the next. The turn rate divided by the speed is the path's curvature.
- `autopilot`: the rows are as for `path`, but the flight is only exported as a mission.
"""

import numpy as np

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.model.feedback import Feedback
from zono_planner.model.guidance import Guidance
from zono_planner.model.path_following import PathGuidance, WindTriangle, tangent_angle
from zono_planner.model.states import SPEED, TURN_RATE, YAW
from zono_planner.plans.plan import Flight
from zono_planner.settings.sections import Settings


def guidance_for(flight: Flight, settings: Settings) -> Guidance:
    """Return a controller that tracks a flight from row 0."""
    check_not_autopilot_mission(flight)
    if flight.guidance == "path":
        return PathGuidance(settings, flight.nominal, flight.inputs, flight.gains, flight.winds)
    return Feedback(settings.vehicle, flight.nominal, flight.inputs, flight.gains)


def check_not_autopilot_mission(flight: Flight) -> None:
    """Raise InputError for a flight of `guidance: autopilot`, which this package cannot steer."""
    if flight.guidance == "autopilot":
        raise InputError(
            f"{flight.name!r} was planned for guidance: autopilot, so this package cannot fly"
            " or simulate it. Export it as a mission, test the mission with `zono-planner check`,"
            " and examine the flight's log with `zono-planner review`"
        )


def trimmed_state(flight: Flight, row: int, dt: float) -> Array:
    """Return east, north, yaw, airspeed and turn rate at a row, in that row's forecast wind.

    This is the steady (trimmed) flight that follows the plan. Under `guidance: path` a row stores
    the course over the ground, so the crab angle is added to give the yaw.
    """
    nominal = flight.nominal
    state = nominal[row].copy()
    if flight.guidance == "timed":  # The row already holds the aircraft's own state.
        return state
    course, speed = tangent_angle(nominal, row, dt), flight.settings["vehicle.speed"]
    triangle = WindTriangle()
    triangle.solve(np.cos(course), np.sin(course), speed, *flight.winds[row])
    # The yaw rate is proportional to the path's curvature, `state[TURN_RATE] / state[SPEED]`.
    state[TURN_RATE] = triangle.yaw_rate_per_curvature * state[TURN_RATE] / state[SPEED]
    state[YAW], state[SPEED] = course + np.arcsin(np.clip(triangle.crab_sin, -1, 1)), speed
    return state


def nominal_row_from_state(state: Array, settings: Settings) -> Array:
    """Convert an aircraft's state into a row of the nominal trajectory, in the forecast wind.

    It is the inverse of `trimmed_state`. Unless guidance is `timed`, the state's airspeed is
    ignored and the cruise airspeed is used.
    """
    if settings.guidance == "timed":
        return state
    speed, forecast = settings.vehicle.speed, settings.wind.forecast
    wind_in_body_frame = complex(*forecast) * np.exp(-1j * state[YAW])
    course = float(state[YAW] + np.angle(speed + wind_in_body_frame))
    triangle = WindTriangle()
    triangle.solve(np.cos(course), np.sin(course), speed, *forecast)
    turn_rate = speed * state[TURN_RATE] / triangle.yaw_rate_per_curvature
    # A row's angle is the direction of the straight step that leaves it, which in a turn is half a
    # step's turn ahead of the tangent.
    step_direction = course + settings.model.dt * turn_rate / 2
    east, north = state[:YAW]
    return np.array([east, north, step_direction, speed, turn_rate])
