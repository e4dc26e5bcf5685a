"""`Onboard`: a plan's filter and guidance law, for any simulator or aircraft. It needs no ROS.

A flight is a table with a row for each point along the route. These points are called stations. A
step is one period of the filter. Under `guidance: timed` the aircraft passes one station in each
step. Under `guidance: path` it flies at its own pace, and each station has an interval of allowed
times.

The flight's tube is the predicted set of the aircraft's positions. That prediction is valid only if
the aircraft uses this filter and this guidance law.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.gnss.signals import Signal
from zono_planner.onboard.ekf import Ekf
from zono_planner.onboard.integrity import Integrity, Punctuality
from zono_planner.onboard.observation import PlannedStep
from zono_planner.plans.assumptions import describe_mismatch, with_forecast, with_recorded_settings
from zono_planner.plans.guidance import check_not_autopilot_mission, guidance_for, trimmed_state
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Scenario


class Onboard:
    """Flies one flight from its start: it takes measurements, and returns the next command.

    `departure` is when the aircraft really left, in seconds after the plan's reference time
    (`Plan.time`). It is used only under `guidance: path`, to check whether the aircraft is early or
    late. If it is None, the check allows for any departure in station 0's interval.
    """

    def __init__(self, scenario: Scenario, flight: Flight, departure: float | None = None) -> None:
        if not isinstance(flight, Flight):
            raise InputError(f"Onboard needs one of a plan's flights, not {flight!r:.80}")
        check_not_autopilot_mission(flight)
        if cause := describe_mismatch(flight.settings, scenario.settings):
            raise InputError(f"the flight of {flight.name!r} is for another aircraft: {cause}")
        # The settings that the flight was planned with override those of the scenario.
        self._settings = settings = with_recorded_settings(flight.settings, scenario.settings)
        self._flight, self._dt, self._step_count = flight, settings.model.dt, 0
        self._guidance, self._timeline = guidance_for(flight, settings), flight.timeline(self._dt)
        # The earliest and the latest time at which the aircraft may have left.
        self._departure_bounds_s = (
            self._timeline.intervals[0] if departure is None else [departure, departure]
        )
        self._wind_forecast = flight.winds[0]
        self._ekf = Ekf(with_forecast(settings, self._wind_forecast), scenario.city.frame.origin)
        steady_flight_state = trimmed_state(flight, 0, self._dt)
        self._ekf.start_at(steady_flight_state, uncertainty=flight.initial)
        self.integrity = Integrity()
        """The integrity monitor's findings at the last step. `integrity.ok` means no fault."""
        self.command = self._next_command((settings.vehicle.speed, 0.0))
        """Airspeed and turn rate for the step that begins now."""

    @property
    def estimate(self) -> Array:
        """East, north and yaw."""
        return self._ekf.state

    @property
    def wind(self) -> Array:
        """The estimate of the wind's velocity, east and north."""
        return self._ekf.state_estimate.wind

    @property
    def progress(self) -> float:
        """The index of the station reached, with a fraction between stations.

        Under `guidance: timed` it is the number of steps taken.
        """
        return float(self._guidance.progress)

    def step(self, signals: Sequence[Signal], yaw: float | None) -> tuple[float, float]:
        """Take what was measured at the end of the present step, and return the next command.

        Signals that the plan does not use at this station are ignored. When `progress` reaches the
        last station, the last command is repeated, and a further step raises `InputError`.
        """
        flight, guidance, ekf = self._flight, self._guidance, self._ekf
        if guidance.is_finished:
            raise InputError(f"the flight of {flight.name!r} ended at step {flight.steps}")
        linearisation_point = PlannedStep.yaw_and_airspeed_of(flight, guidance.station)
        ekf.predict(self.command, self._dt, linearisation_point)
        self._step_count += 1
        guidance.update_from_prediction(ekf.full_state)
        ekf.altitude = flight.altitudes[guidance.station]
        # The plan says which satellites to use at this station, and with which weights.
        planned = PlannedStep.of(flight, guidance.station, guidance.stations_flown_in_step)
        integrity = ekf.update(self._step_count * self._dt, signals, yaw, planned)
        guidance.update_from_correction(ekf.full_state)
        if yaw is None or not math.isfinite(yaw):  # The tube assumes a yaw reading at every step.
            integrity = replace(integrity, missing=(*integrity.missing, "compass"))
        self.integrity = replace(integrity, schedule=self._schedule_status())
        present_forecast = flight.winds[guidance.forecast_station]
        if (present_forecast != self._wind_forecast).any():
            self._wind_forecast = present_forecast
            ekf.change_settings(with_forecast(self._settings, self._wind_forecast))
        self.command = self._next_command(self.command)
        return self.command

    def _schedule_status(self) -> Punctuality:
        """Return whether the aircraft has reached the present station early, on time or late."""
        earliest_now_s, latest_now_s = (
            departure + self._step_count * self._dt for departure in self._departure_bounds_s
        )
        if self._flight.times is None:  # `guidance: timed` has no intervals to check.
            return Punctuality.ON_TIME
        return Punctuality.of(self._timeline, self.progress, earliest_now_s, latest_now_s)

    def _next_command(self, if_finished: tuple[float, float]) -> tuple[float, float]:
        if self._guidance.is_finished:
            return if_finished
        speed, turn_rate = self._guidance.commands(self._ekf.full_state).tolist()
        return speed, turn_rate
