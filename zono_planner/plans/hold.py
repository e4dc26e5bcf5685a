"""A holding pattern (a hold): circling that stays over one place.

In still air a hold is the tightest circle. In wind that circle would drift away, so each lap turns
more gently while it heads upwind, for just long enough to cancel the drift.
"""

import math
from functools import lru_cache

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.segment import Segment, lagged, mean_delay, roll_out
from zono_planner.plans.wind_triangle import wind_ratio
from zono_planner.settings.sections import Settings

UPWIND_TURN_FRACTION = 0.1
"""The gentle, upwind part of a lap (the upwind leg) turns at no more than this fraction of the
maximum turn rate. The leg is not straight, because no two points of a lap may have the same yaw:
a hold is resumed from the yaw alone."""
_YAW_TOLERANCE = 1e-9


def hold_segment(start: Array, side: int, steps: int, settings: Settings) -> Segment:
    """Return `steps` time steps of a hold that begins in the state `start`.

    `side` is 1 to circle left, −1 to circle right, and 0 to fly straight on. A hold that starts
    from a state of another hold continues along the same laps.
    """
    speed = settings.vehicle.speed
    inputs = np.tile([speed, side * speed / settings.turn_radius], (steps, 1))
    has_wind = abs(wind_ratio(settings)) != 0
    if side and steps and has_wind:
        inputs[:, 1] = side * _turns_in_wind(start, side, steps, settings) / settings.model.dt
    return roll_out(start, inputs, settings)


def _turns_in_wind(start: Array, side: int, steps: int, settings: Settings) -> Array:
    """Return the commanded change of yaw in each step, continuing the lap from the start's yaw."""
    vehicle, dt = settings.vehicle, settings.model.dt
    wind = wind_ratio(settings)  # The wind divided by the airspeed, as east + i north.
    yaws = _lap_yaws(abs(wind), vehicle.speed / settings.turn_radius, vehicle.turn_lag, dt)
    # The yaw commanded so far: the present yaw, plus the turn that the lag has yet to deliver.
    yaw, turn_rate = start[2], start[4]
    delay_s = mean_delay(vehicle.turn_lag, dt)
    commanded_yaw = yaw + delay_s * turn_rate
    yaw_from_upwind = side * (commanded_yaw - np.angle(-wind))
    yaw_in_lap = yaws[0] + (yaw_from_upwind - yaws[0] + _YAW_TOLERANCE) % math.tau
    # Begin at the lap's step that contains this yaw. `turns[0]` is the rest of that step's turn.
    first_step = int(np.searchsorted(yaws[:-1], yaw_in_lap, side="right")) - 1
    turns = np.resize(np.roll(np.diff(yaws), -first_step), steps)
    turns[0] = yaws[first_step + 1] - (yaw_in_lap - _YAW_TOLERANCE)
    return turns


def lap_seconds(settings: Settings) -> float:
    """Return about how long one lap takes."""
    in_still_air = math.tau * settings.turn_radius / settings.vehicle.speed
    return in_still_air / (1 - abs(wind_ratio(settings)))


@lru_cache(maxsize=16)
def _lap_yaws(wind_fraction: float, max_turn_rate: float, lag_s: float, dt: float) -> Array:
    """Return the commanded yaw at each state of one left-hand lap. A yaw of 0 points upwind.

    `wind_fraction` is the wind speed divided by the airspeed, and `lag_s` is the time constant of
    the turn rate. The length of the upwind leg is chosen so that the mean velocity through the air
    cancels the wind.
    """
    upwind_rate_fraction = UPWIND_TURN_FRACTION * (1 - wind_fraction) ** 2

    def yaws(steps: int, upwind_steps: float) -> Array:
        """Return the yaws of a lap that turns gently for `upwind_steps`, a fractional count."""
        # The accumulated turn at the lap's start, after the upwind leg, and at the lap's end. Its
        # unit is the turn of one step outside the upwind leg.
        accumulated_turns = [
            0,
            upwind_rate_fraction * upwind_steps,
            steps - (1 - upwind_rate_fraction) * upwind_steps,
        ]
        return (
            math.tau
            / accumulated_turns[-1]
            * np.interp(np.arange(steps + 1), [0, upwind_steps, steps], accumulated_turns)
        )

    def mean_air_velocity(steps: int, upwind_steps: float) -> complex:
        """Return the mean air velocity divided by the airspeed, once the lag has settled."""
        commanded = yaws(steps, upwind_steps)
        # Pass the commanded turns through a first-order lag for over 30 time constants, so that
        # the transient dies out, and keep the last lap.
        laps = 2 + math.ceil(30 * lag_s / (steps * dt))
        initial_turn = 0.0
        turns = lagged(initial_turn, np.tile(np.diff(commanded), laps), lag_s, dt)[-steps:]
        flown_yaws = commanded[1:] - mean_delay(lag_s, dt) / dt * turns
        return complex(np.exp(1j * flown_yaws).mean())

    def max_upwind_steps(steps: int) -> float:
        """Return the longest upwind leg, in steps, of a lap that obeys `max_turn_rate`."""
        return (steps - math.tau / (max_turn_rate * dt)) / (1 - upwind_rate_fraction)

    # Lengthen the lap until its longest upwind leg can cancel the wind.
    steps = math.ceil(math.tau / (max_turn_rate * dt * (1 - wind_fraction)))
    while abs(mean_air_velocity(steps, max_upwind_steps(steps))) < wind_fraction:
        steps += 1 + steps // 200
    # Find the length of the upwind leg by bisection. Importing SciPy to do so would be slower.
    low, high = 0.0, max_upwind_steps(steps)
    while high - low > 1e-10:
        upwind_steps = (low + high) / 2
        low, high = (
            (upwind_steps, high)
            if abs(mean_air_velocity(steps, upwind_steps)) < wind_fraction
            else (low, upwind_steps)
        )
    lap: Array = yaws(steps, high) - np.angle(mean_air_velocity(steps, high))
    return lap
