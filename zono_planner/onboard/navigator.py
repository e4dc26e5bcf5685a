"""Runs the onboard Kalman filter as the plan prescribes, and reports its health, for a ROS node.

A plan is a table of points along a route, called stations, which `steps` and `switch_step` count.
Its tube is the predicted polygon of positions at each station. A `ScheduledFlight` is a plan with
absolute times: `.flight` is the table, and `.plan` adds general data such as the time step.
`tracker.active_flight` is the `ScheduledFlight` that is being flown, or None.

The progress is the station that the aircraft has reached. It comes from the clock under the setting
`guidance: timed` (`follows_clock`), and from the position estimate under `guidance: path`.

A new plan may continue the present one. It then waits in a queue, and the filter keeps following
the present plan up to a station called the switch.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array
from zono_planner.gnss.signals import signals_of
from zono_planner.gnss.sky import Sky
from zono_planner.health import Health, Level, Waiting
from zono_planner.model.guidance import Guidance
from zono_planner.model.motion import wrap
from zono_planner.model.states import TURN_RATE
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.onboard.batches import Batcher, StepMeasurements
from zono_planner.onboard.ekf import Ekf
from zono_planner.onboard.fix import NoFix
from zono_planner.onboard.integrity import Integrity
from zono_planner.onboard.motion_monitor import StateEstimate
from zono_planner.onboard.observation import PlannedStep
from zono_planner.onboard.tracker import (
    FlightEvent,
    FlightPhase,
    FlightTracker,
    PlanProgress,
    plan_number,
)
from zono_planner.onboard.tube_watch import TubeWatch
from zono_planner.plans.assumptions import describe_mismatch, with_forecast, with_recorded_settings
from zono_planner.plans.guidance import guidance_for, trimmed_state
from zono_planner.plans.joining import is_at_start
from zono_planner.plans.scheduled_flight import (
    NS_PER_SECOND,
    TIME_TOLERANCE_NS,
    ScheduledFlight,
    utc,
)
from zono_planner.settings.sections import Origin, Settings
from zono_planner.timescales import gps_seconds
from zono_planner.world.city import City
from zono_planner.world.skyline import Skyline

_MAX_COAST_STEPS = 300
"""After this many steps without any measurement, the filter restarts from a new fix."""
_MAX_GAP_IN_FLIGHT_NS = NS_PER_SECOND
"""While a plan is flown, a longer gap in compass readings or in commands is an error."""
_SENSOR_TIMEOUT_NS = 5 * NS_PER_SECOND // 2
"""A sensor is reported as silent after this long, which is more than a slow receiver's period."""
_NO_PLAN = "no plan is being flown"
_RANGES_DISAGREE = (
    "the pseudoranges disagree: are they corrected for the satellites' clocks and the atmosphere,"
    " and stamped in UTC?"
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The filter's state at one step."""

    time_ns: int
    state_estimate: StateEstimate
    """The pose, airspeed, turn rate and wind (less the forecast), with a bound on their errors."""
    altitude: float
    covariance: Array
    """The filter's covariance P of the pose."""
    satellites: tuple[str, ...]
    """The satellites that were used. Empty if this step had too few for a fix."""
    has_range_rates: bool
    """Whether at least three range rates were used."""
    uncertainty: Uncertainty | None
    """The initial uncertainty for a new plan that starts here. None while a plan is flown."""
    progress: PlanProgress | None
    """The progress on the newest plan, even if that is still queued. None before the departure."""

    @property
    def pose(self) -> Array:
        """East, north and yaw."""
        return self.state_estimate.state[:3]


class _Successor(NamedTuple):
    """A plan that continues another. Its station 0 is the predecessor's station `offset`."""

    offset: int
    scheduled: ScheduledFlight

    @property
    def switch(self) -> int:
        """The predecessor's station at which this plan takes over."""
        return self.offset + self.scheduled.flight.switch_step


class Navigator:
    """Runs the filter on the batches of a `Batcher`. A batch holds one time step's measurements."""

    def __init__(self, settings: Settings, batcher: Batcher) -> None:
        self._aircraft_settings, self._batcher = settings, batcher
        self.settings = settings
        """The aircraft's settings, with the wind forecast and filter tuning of the newest plan."""
        self.tracker = FlightTracker()
        self.tube_watch = TubeWatch()
        """If planned satellites go missing, it predicts the tube without them and checks it."""
        self.estimate: Estimate | None = None
        self.ekf: Ekf | None = None
        self.measured_altitude: float | None = None
        """The measured altitude, if there is one. It is used while no plan is flown."""
        self.altitude_time_ns = 0
        self.does_autopilot_obey = True
        """Whether the aircraft flies the controller's commands."""
        self._sky: Sky
        self._skyline: Skyline | None = None
        self._as_received: ScheduledFlight | None = None
        """The followed plan as it was received, before `tube_watch` predicted its tube again."""
        self._successors: list[_Successor] = []
        self._guidance: Guidance
        """The guidance law. Here it only finds the progress along the followed plan."""
        self._integrity = Integrity()
        self._is_outside_tube = False
        self._has_restarted = False
        """Whether the filter started or restarted after the plan's departure."""
        self._settings_mismatch = self._fix_problem = ""
        self._time_ns = self._compass_time_ns = self._fix_time_ns = self._command_time_ns = 0
        self._recent_compass_misses: deque[bool] = deque(maxlen=10)

    @property
    def scheduled(self) -> ScheduledFlight | None:
        """The plan that the filter follows, with its tube as last predicted."""
        return self.tracker.scheduled

    @property
    def missed_plan_digest(self) -> str:
        """The plan's hash if the aircraft failed to be at its first station in time, else ""."""
        return (
            self.scheduled.digest
            if self.scheduled and self.tracker.phase is FlightPhase.MISSED
            else ""
        )

    @property
    def invalid_plan_digest(self) -> str:
        """The plan's hash if its tube is unsafe or the aircraft is early or late, else ""."""
        is_invalid = self.tube_watch.is_unsafe or self._lateness_s() != 0
        return self.scheduled.digest if self.scheduled and is_invalid else ""

    def follow(self, scheduled: ScheduledFlight | None) -> None:
        """Follow a new plan, or queue it until its switch if it continues the present plan."""
        settings = self._aircraft_settings
        self._settings_mismatch = (
            describe_mismatch(scheduled.flight.settings, settings) if scheduled else ""
        )
        if scheduled:
            settings = replace(settings, model=replace(settings.model, dt=scheduled.plan.dt))
            planned = with_recorded_settings(scheduled.flight.settings, settings)
            self.settings = replace(planned, altitude=scheduled.plan.altitude)
            if self._queue(scheduled):
                return
            self._batcher.period_ns = scheduled.period_ns
            if scheduled.follows_clock:  # Align the filter's steps with the plan's steps.
                self._batcher.anchor_ns = scheduled.start_ns
        self._successors, self._has_restarted = [], False
        self._begin(scheduled)

    def set_forecast(self, forecast: Array | tuple[float, float]) -> None:
        """Take a new wind forecast. It is ignored if there is a plan that has not ended."""
        if self.tracker.phase in (FlightPhase.NO_PLAN, FlightPhase.ENDED):
            self.settings = with_forecast(self.settings, forecast)

    def set_world(self, origin: Origin, sky: Sky, city: City | None = None) -> None:
        """Set the frame's origin, the satellite orbits and the map."""
        if self.ekf is None or self.ekf.frame.origin != origin:
            self.ekf = Ekf(self.settings, origin)
        if city is None or city.frame.origin != origin:
            self._skyline = None
        elif self._skyline is None or self._skyline.city is not city:
            self._skyline = Skyline(city)
        self._sky = sky

    def set_pose(self, state: Array) -> None:
        """Start the filter from a given pose."""
        if self.ekf:
            self.ekf.start_at(state)

    def step(self, batch: StepMeasurements) -> Estimate | None:
        """Advance to a batch, predicting through skipped steps.

        Return None until there is a fix.
        """
        assert self.ekf is not None
        period_ns = self._batcher.period_ns
        skipped = round((batch.time_ns - self._time_ns) / period_ns) - 1
        if self._time_ns and skipped > _MAX_COAST_STEPS:
            self.ekf = Ekf(self.settings, self.ekf.frame.origin)
        elif self._time_ns and self.ekf.started:
            for count in range(skipped, 0, -1):
                self._advance(self.ekf, StepMeasurements(batch.time_ns - count * period_ns))
        self._advance(self.ekf, batch)
        return self.estimate

    def extrapolated(self, now_ns: int) -> Estimate | None:
        """Return the estimate predicted to the present step, for when measurements are late."""
        scheduled, estimate = self.tracker.active_flight, self.estimate
        period_ns = self._batcher.period_ns
        if not (scheduled and estimate and self.ekf):
            return None
        times = range(estimate.time_ns, min(now_ns, scheduled.end_ns) - period_ns + 1, period_ns)
        commands = [self._batcher.command(time_ns) for time_ns in times]
        known_commands = [command for command in commands if command is not None]
        is_too_old = now_ns - estimate.time_ns > self._batcher.sensor_lag_ns + 2 * period_ns
        if len(known_commands) < len(commands) or is_too_old:
            return None
        time_ns = estimate.time_ns + len(known_commands) * period_ns
        # Predict the state through these commands, without changing the filter.
        state = self.ekf.state_after(known_commands)
        station = min(
            scheduled.locate(time_ns, state, self.tracker.progress), scheduled.flight.steps
        )
        state_estimate = replace(estimate.state_estimate, state=state)
        return replace(
            estimate,
            time_ns=time_ns,
            state_estimate=state_estimate,
            progress=self._progress_on_newest(station),
        )

    def have_pseudoranges_stopped(self, now_ns: int) -> bool:
        """Return whether no usable pseudoranges have come for too long."""
        range_problem, _ = self._batcher.timeout_reasons(now_ns, _SENSOR_TIMEOUT_NS)
        return bool(range_problem)

    def health(self, now_ns: int) -> Health:
        """Return whether the estimate is usable, and whether the plan is still safe."""
        range_problem, compass_problem = self._batcher.timeout_reasons(now_ns, _SENSOR_TIMEOUT_NS)
        fix_problem = f"no pseudoranges: {range_problem}" if range_problem else self._fix_problem
        if self.estimate is None:
            level = Level.ERROR if fix_problem == _RANGES_DISAGREE else Level.WARN
            return Waiting(
                level, _join_causes("waiting for measurements that give a fix", fix_problem)
            )
        if mismatch := self._settings_mismatch:
            return Health(Level.ERROR, f"the plan is for another aircraft: {mismatch}")
        if self.missed_plan_digest:
            return Health(Level.ERROR, "the aircraft was not at the start of its plan")
        if not self.tracker.active_flight:
            return self._health_without_plan(now_ns, fix_problem, compass_problem)
        integrity = self._integrity
        # `integrity.culprit` is set if the compass error or the wind exceeds what was assumed.
        if self.tube_watch.problem or integrity.diverged or integrity.culprit:
            causes = str(integrity), self.tube_watch.problem, "" if integrity.ok else fix_problem
            return Health(Level.ERROR, _join_causes(*causes))
        if compass_problem or self._time_ns - self._compass_time_ns > _MAX_GAP_IN_FLIGHT_NS:
            words = "the compass is silent, and the plan counts on it"
            return Health(Level.ERROR, f"{words}: {compass_problem}" if compass_problem else words)
        level, message = self._health_of_assumptions()
        if integrity.ok:  # No planned signal is missing or rejected.
            return Health(Level.WARN, fix_problem) if range_problem else Health(level, message)
        if level is Level.OK:
            message = "the tube, predicted again, is still safe"
        return Health(max(level, Level.WARN), f"{integrity}; {message}")

    def _health_without_plan(self, now_ns: int, fix_problem: str, compass_problem: str) -> Health:
        """Return the health while no plan is flown. The strings say why a sensor is unusable."""
        integrity = self._integrity
        has_lost_height = 0 < self.altitude_time_ns < now_ns - _SENSOR_TIMEOUT_NS
        warnings = _join_causes(
            f"no compass: {compass_problem}" if compass_problem else "",
            "no height: its messages have stopped" if has_lost_height else "",
            "" if integrity.ok else str(integrity),
        )
        has_old_fix = self._time_ns - self._fix_time_ns > _SENSOR_TIMEOUT_NS
        if self.have_pseudoranges_stopped(now_ns) or has_old_fix or integrity.diverged:
            return Health(Level.ERROR, _join_causes(_NO_PLAN, fix_problem, warnings))
        if warnings:
            return Health(Level.WARN, _join_causes(_NO_PLAN, warnings))
        return Health(Level.OK, _join_causes(_NO_PLAN, str(integrity)))

    def _health_of_assumptions(self) -> Health:
        """Return whether the timing, the commands and the sensors are as the tube assumes."""
        if lateness_s := self._lateness_s():
            late_or_early = "late" if lateness_s > 0 else "early"
            return Health(Level.ERROR, f"the aircraft is off schedule: it is {late_or_early}")
        if self._time_ns - self._command_time_ns > _MAX_GAP_IN_FLIGHT_NS:
            cause = (
                "no commands come" if self.does_autopilot_obey else "the autopilot does not obey"
            )
            return Health(Level.ERROR, f"the plan is not being flown: {cause}")
        if self._is_outside_tube:
            message = "the estimate is outside the tube"
        elif sum(self._recent_compass_misses) > 1:
            message = "the compass is too slow: the tube counts on a reading at every step"
        elif self._batcher.pseudorange_delay_ns > self._allowed_delay_ns():
            message = "the pseudoranges arrive later than the tube allows for"
        elif self._has_restarted:
            message = "the filter began in mid-flight, which the tube does not allow for"
        else:
            return Health(Level.OK, "as planned")
        return Health(Level.WARN, message)

    def _allowed_delay_ns(self) -> int:
        """Return the longest delay of the pseudoranges that the tube allows for."""
        period_ns = self._batcher.period_ns
        if self.settings.guidance == "timed":
            return period_ns
        return round(self.settings.vehicle.delay * NS_PER_SECOND) + period_ns // 4

    def _lateness_s(self) -> float:
        scheduled = self.tracker.active_flight
        return scheduled.lateness_s(self.tracker.progress, self._time_ns) if scheduled else 0.0

    def _queue(self, scheduled: ScheduledFlight) -> bool:
        """Queue a plan if it continues the present plan or a queued one. Return whether it does."""
        plans = [self.scheduled, *(successor.scheduled for successor in self._successors)]
        for index, predecessor in reversed(list(enumerate(plans))):
            if predecessor is None or self.missed_plan_digest:
                continue
            if (offset := scheduled.first_station_in(predecessor)) is None:
                continue
            successor = _Successor(offset, scheduled)
            # Index 0 is the present plan. A queued plan can be continued only after its own switch.
            if index == 0 or successor.switch > predecessor.flight.switch_step:
                self._successors = [*self._successors[:index], successor]
                return True
        return False

    def _begin(self, scheduled: ScheduledFlight | None) -> None:
        """Make a plan the one that the filter follows."""
        self.tracker.set_plan(scheduled)
        self._as_received = scheduled
        self.tube_watch.start_plan()
        if scheduled:
            self._guidance = guidance_for(scheduled.flight, self.settings)
            self._guidance.seek(self.tracker.progress)

    def _progress_on_newest(self, station: float) -> PlanProgress | None:
        """Convert a station of the followed plan to a progress on the newest queued plan."""
        if self.scheduled is None or not self.tracker.has_departed:
            return None
        newest = self._successors[-1].scheduled if self._successors else self.scheduled
        offset = sum(successor.offset for successor in self._successors)
        return PlanProgress(plan_number(newest), station - offset)

    def _advance(self, ekf: Ekf, batch: StepMeasurements) -> None:
        """Take one step of the filter."""
        tracker, time_ns = self.tracker, batch.time_ns
        self._begin_step(ekf, time_ns)
        if scheduled := tracker.active_flight:
            self._step_on_plan(ekf, scheduled, batch)
        elif (
            tracker.phase is FlightPhase.WAITING
            and self.scheduled
            and self.scheduled.covers(time_ns)
        ):
            # The plan has not begun, and its earliest departure time has come.
            self._step_at_start(ekf, self.scheduled, batch)
        else:
            self._step_without_plan(ekf, batch)
        self._time_ns = time_ns
        self._recent_compass_misses.append(scheduled is not None and batch.compass is None)
        if batch.compass or not self._compass_time_ns:
            self._compass_time_ns = time_ns
        if tracker.active_flight:
            self._check_tube(ekf, tracker.active_flight, batch)
        self.estimate = self._estimate(ekf) if ekf.started else None

    def _begin_step(self, ekf: Ekf, time_ns: int) -> None:
        """Switch to any queued plan that is due, and update the plan's phase for this time."""
        tracker = self.tracker
        while self._successors and self._is_past_switch(self._successors[0], time_ns):
            self._begin(self._successors.pop(0).scheduled)
        if (scheduled := tracker.scheduled) is None:
            return
        if tracker.active_flight and not ekf.started:
            tracker.restart()
        latest_departure_ns = scheduled.latest_ns(0)
        if time_ns > latest_departure_ns + scheduled.period_ns // 2:
            tracker.apply_event(FlightEvent.DEPARTURE_TIME_PASSED)
        # RESUMING: the departure time has passed but the progress is unknown, as after a restart.
        if tracker.phase is FlightPhase.RESUMING and (ekf.started or scheduled.follows_clock):
            self._has_restarted, self._command_time_ns = True, time_ns
            station = (
                scheduled.locate(time_ns, ekf.state) if time_ns <= scheduled.end_ns else math.inf
            )
            tracker.move_to(time_ns, min(max(station, 0), scheduled.flight.steps + 1))
            self._guidance.seek(station)
            # With no plan, multipath is in the error bound but not in the filter's variances. The
            # position may thus be biased while P is small, and would take many seconds to recover.
            ekf.reset_position_covariance()
        if not tracker.has_departed:
            return
        if scheduled.follows_clock:
            tracker.update_progress(time_ns)
            self._guidance.seek(tracker.progress - 1)  # `_step_on_plan` advances it by one.
        elif self._guidance.is_finished:
            tracker.move_to(time_ns, scheduled.flight.steps + 1)

    def _is_past_switch(self, successor: _Successor, time_ns: int) -> bool:
        """Return whether the successor should have taken over by `time_ns`."""
        is_at_end = self.tracker.has_departed and self._guidance.is_finished
        return is_at_end or self.tracker.station_at(time_ns) > successor.switch

    def _step_on_plan(self, ekf: Ekf, scheduled: ScheduledFlight, batch: StepMeasurements) -> None:
        """Predict and correct as the tube assumes, with the satellites of the station reached."""
        flight, guidance = scheduled.flight, self._guidance
        present_wind_forecast = flight.winds[guidance.forecast_station]
        ekf.change_settings(with_forecast(self.settings, present_wind_forecast))
        planned_yaw_and_airspeed = PlannedStep.yaw_and_airspeed_of(flight, guidance.station)
        self._predict(ekf, batch.time_ns, planned_yaw_and_airspeed)
        guidance.update_from_prediction(ekf.full_state)  # Sets `guidance.station`.
        ekf.altitude = float(flight.altitudes[guidance.station])
        planned = PlannedStep.of(flight, guidance.station, guidance.stations_flown_in_step)
        self._integrity = self._update(ekf, batch, planned)
        guidance.update_from_correction(ekf.full_state)  # Sets `guidance.progress`.
        self.tracker.move_to(batch.time_ns, guidance.progress)

    def _step_without_plan(self, ekf: Ekf, batch: StepMeasurements) -> None:
        """Predict and correct with no plan. The error bound includes multipath from walls."""
        ekf.change_settings(self.settings)
        if self.measured_altitude is not None:
            ekf.altitude = self.measured_altitude
        elif self.scheduled is None:
            ekf.altitude = self.settings.altitude
        ekf.skyline_sine = 1.0  # The sine of the highest roof's elevation. With no map, assume 90°.
        if self._skyline and ekf.started:
            vehicle = self.settings.vehicle
            # The position error is a bias within an ellipse, plus Gaussian noise, taken at 5σ.
            bias_ellipse, covariance = ekf.error_bound.horizontal()
            error_bound = np.trace(bias_ellipse) ** 0.5 + 5 * np.trace(covariance) ** 0.5
            radius = error_bound + vehicle.max_speed  # Allow for one second of flight.
            lowest_altitude = ekf.altitude - vehicle.vertical_margin
            ekf.skyline_sine = self._skyline.max_elevation_sine(
                ekf.state[:2], radius, lowest_altitude
            )
        self._predict(ekf, batch.time_ns, None)
        self._integrity = self._update(ekf, batch, None)

    def _step_at_start(self, ekf: Ekf, scheduled: ScheduledFlight, batch: StepMeasurements) -> None:
        """Begin the plan if the aircraft is at its start, or mark it missed once it is too late.

        When the plan begins, the filter is reset to the planned uncertainty (`flight.initial`), and
        its estimate to the planned state. The exception is a plan made from the estimated motion of
        an airborne aircraft (`flight.starts_in_the_air`): under `guidance: path` the estimate is
        then kept.
        """
        flight, time_ns = scheduled.flight, batch.time_ns
        start = trimmed_state(flight, 0, scheduled.plan.dt)  # Steady flight at station 0.
        steps_waited = scheduled.step_at(time_ns)  # Since the earliest departure time.
        latest_departure_ns = scheduled.latest_ns(0)
        if ekf.started or flight.starts_in_the_air or steps_waited > 0:
            self._step_without_plan(ekf, batch)
            is_there = ekf.started and self._can_begin(ekf, scheduled, start, time_ns)
        else:
            is_there = True  # With no estimate, the aircraft is taken to be where it was planned.
        height_error = (
            0.0
            if self.measured_altitude is None
            else abs(self.measured_altitude - flight.altitudes[0])
        )
        if is_there and height_error <= self.settings.vehicle.vertical_margin:
            ekf.altitude = float(flight.altitudes[0])
            ekf.change_settings(with_forecast(self.settings, flight.winds[0]))
            keeps_estimate = flight.starts_in_the_air and not scheduled.follows_clock
            ekf.start_at(ekf.full_state if keeps_estimate else start, flight.initial)
            self.tracker.move_to(time_ns, 0)
            self._guidance.seek(0)
            self._command_time_ns = time_ns
        elif steps_waited >= scheduled.step_at(latest_departure_ns):
            self.tracker.apply_event(FlightEvent.OFF_PLAN)  # Marks the plan as missed.

    def _can_begin(self, ekf: Ekf, scheduled: ScheduledFlight, start: Array, time_ns: int) -> bool:
        """Return whether the estimate matches the first station in position and heading."""
        flight, settings = scheduled.flight, self.settings
        station = scheduled.locate(time_ns, ekf.state, near=0)
        has_reached = -0.5 <= station <= 1
        is_aligned = abs(float(wrap(ekf.state[2] - start[2]))) <= settings.tube.max_yaw
        if not (has_reached and is_aligned and scheduled.in_tube(0, ekf.state)):
            return False
        if not flight.starts_in_the_air:
            return True
        # Check that the estimate and its error are within the limits that the plan assumed.
        return is_at_start(flight, ekf.full_state, ekf.uncertainty, settings)

    def _estimate(self, ekf: Ekf) -> Estimate:
        return Estimate(
            time_ns=self._time_ns,
            state_estimate=ekf.state_estimate,
            altitude=ekf.altitude,
            covariance=ekf.covariance,
            satellites=ekf.used_satellites if self._fix_time_ns == self._time_ns else (),
            has_range_rates=ekf.range_rate_count >= 3,
            uncertainty=None if self.tracker.active_flight else ekf.uncertainty,
            progress=self._progress_on_newest(self.tracker.progress),
        )

    def _predict(
        self, ekf: Ekf, time_ns: int, yaw_and_airspeed: tuple[float, float] | None
    ) -> None:
        """Predict to a time. The motion is linearised at `yaw_and_airspeed`, if that is given."""
        if not self._time_ns:
            return
        command = self._batcher.command(self._time_ns) if self.does_autopilot_obey else None
        if command is not None:
            self._command_time_ns = time_ns
        ekf.predict(command, (time_ns - self._time_ns) / NS_PER_SECOND, yaw_and_airspeed)

    def _update(self, ekf: Ekf, batch: StepMeasurements, planned: PlannedStep | None) -> Integrity:
        """Fuse a batch at the time of its pseudoranges, which may differ from the step's time.

        The state is shifted to that time for the update, and shifted back afterwards.
        """
        ranges, compass, state_estimate = batch.pseudoranges, batch.compass, ekf.state_estimate
        time_ns, measured = (ranges.time_ns, ranges.value) if ranges else (batch.time_ns, {})
        turn_rate = state_estimate.state[TURN_RATE]
        shift = np.zeros(len(state_estimate.state))
        if ekf.can_predict_motion:
            range_offset_s = _offset_s(time_ns - batch.time_ns)
            shift[:3] = np.append(state_estimate.velocity, turn_rate) * range_offset_s
        yaw = None
        if compass:
            yaw = compass.value - turn_rate * _offset_s(compass.time_ns - batch.time_ns) + shift[2]
        gps_time_s = gps_seconds(utc(time_ns))
        receiver = ekf.frame.to_ecef([*ekf.state[:2], ekf.altitude])
        signals = signals_of(self._sky, receiver, gps_time_s, measured) if measured else []
        # Report a signal as missing even if the tube has since been predicted without it.
        expected_signals = None
        if planned and self._as_received:
            as_received = PlannedStep.of(self._as_received.flight, self._guidance.station)
            expected_signals = planned.signal_names + as_received.signal_names
        ekf.full_state += shift
        integrity = ekf.update(gps_time_s, signals, yaw, planned, expected_signals)
        ekf.full_state -= shift
        self._has_restarted |= integrity.diverged and planned is not None

        if ekf.started and not ekf.no_fix and len(ekf.used_satellites) >= (1 if planned else 3):
            self._fix_time_ns, self._fix_problem = batch.time_ns, ""
        elif measured and not any(np.isfinite(signal.position).all() for signal in signals):
            self._fix_problem = (
                "the ephemeris has none of the satellites at this time: has it expired?"
            )
        elif ekf.no_fix is NoFix.INCONSISTENT:
            self._fix_problem = _RANGES_DISAGREE
        elif ranges:
            self._fix_problem = f"no fix: {ekf.no_fix or 'too few usable satellites'}"
        return integrity

    def _check_tube(self, ekf: Ekf, scheduled: ScheduledFlight, batch: StepMeasurements) -> None:
        """Check that the plan still holds after a step."""
        self._is_outside_tube = not scheduled.in_tube(self.tracker.progress, ekf.state)
        # If a queued plan has a newer wind forecast, check the present plan only up to the switch.
        # Its later stations will not be flown, and their outdated forecast would fail the check.
        last_station = None
        if self._successors:
            newest = self._successors[-1].scheduled
            if (newest.flight.winds[-1] != scheduled.flight.winds[-1]).any():
                last_station = self._successors[0].switch
        self.tube_watch.record(batch, self._integrity.unusable, self.tracker)
        self.tube_watch.check(batch.time_ns, self.tracker, self._sky.names, last_station)


def _join_causes(*causes: str) -> str:
    return "; ".join(filter(None, causes))


def _offset_s(offset_ns: int) -> float:
    """Return a time difference in seconds, or 0 if it may be only a rounding error."""
    return offset_ns / NS_PER_SECOND if abs(offset_ns) > TIME_TOLERANCE_NS else 0.0
