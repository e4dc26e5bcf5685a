"""Checks a planned flight against the limits of the aircraft that is to fly it.

Under `guidance: timed` a plan gives the commands for each time step. Under `guidance: path` it
gives a path over the ground, which is flown at a constant airspeed.
"""

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.plan import Flight
from zono_planner.settings.sections import Settings

_TOLERANCE = 1e-6


def broken_limits(flight: Flight, settings: Settings) -> list[str]:
    """Return a sentence for each limit of `settings.vehicle` that the planned flight breaks."""
    vehicle = settings.vehicle
    speeds, turn_rates = _airspeeds_and_turn_rates(flight, settings)
    planned_climb_rates = np.diff(flight.altitudes) / settings.model.dt
    # A path fixes the slope over the ground, so a tailwind raises the vertical speed. For that
    # reason, `climb_limits` are lower than the vehicle's limits. A planned rate times
    # (vehicle's limit / reduced limit) is the rate in the strongest tailwind.
    reduced_climb_limit, reduced_sink_limit = settings.climb_limits
    climb_rates = planned_climb_rates * vehicle.climb_rate / reduced_climb_limit
    sink_rates = -planned_climb_rates * vehicle.sink_rate / reduced_sink_limit
    # The sign is 1 for an upper limit, and −1 for a lower limit.
    checks = (
        ("climb_rate", climb_rates, 1, "m/s"),
        ("sink_rate", sink_rates, 1, "m/s"),
        ("max_speed", speeds, 1, "m/s"),
        ("min_speed", speeds, -1, "m/s"),
        ("max_turn_rate", np.abs(turn_rates), 1, "rad/s"),
    )
    sentences = []
    for key, values, sign, unit in checks:
        limit = getattr(vehicle, key)
        is_within_limit = sign * values <= sign * limit + _TOLERANCE
        if not is_within_limit.all():
            step = np.flatnonzero(~is_within_limit)[0]
            sentences.append(
                f"the route needs {values[step]:.3g} {unit} at step {step}, and vehicle.{key} is"
                f" {limit:.3g}"
            )
    return sentences


def _airspeeds_and_turn_rates(flight: Flight, settings: Settings) -> tuple[Array, Array]:
    """Return the airspeed and the turn rate that each step needs in the forecast wind."""
    if flight.guidance == "timed":
        return flight.inputs[:, 0], flight.inputs[:, 1]
    # A row of `rates` holds a speed and a turn rate. Row 0 is before the first step.
    planned_speeds, planned_turn_rates = flight.rates[1:].T
    curvatures = planned_turn_rates / planned_speeds
    airspeed = flight.settings["vehicle.speed"]  # The value with which the flight was planned.
    courses = flight.states[1:, 2]
    # The real part of `wind` is the tailwind, and the imaginary part the crosswind.
    wind = complex(*settings.wind.forecast) * np.exp(-1j * courses)
    along_track_airspeed = np.sqrt(np.maximum(airspeed**2 - wind.imag**2, _TOLERANCE))
    ground_speed = along_track_airspeed + wind.real
    # The course turns at curvature × ground speed. By the wind triangle, the heading's rate is
    # that rate times ground speed / along-track airspeed.
    turn_rates = curvatures * ground_speed**2 / along_track_airspeed
    return np.full(flight.steps, airspeed), turn_rates
