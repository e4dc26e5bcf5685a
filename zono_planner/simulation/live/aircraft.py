"""One simulated aircraft, moved a step at a time by the commands of a real controller.

A plan's route is a sequence of numbered points, called stations. Each station has a polygon of
allowed positions, and these polygons form the tube. The progress is the station reached so far.

A `ScheduledFlight` is a planned flight with its absolute times. Three attributes of its `flight`
are station numbers: `steps` is the last station, `arrival_step` is the goal, and `switch_step` is
where the plan takes over from an earlier plan. Elsewhere, a step is a time step of the simulation.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from zono_planner.arrays import Array
from zono_planner.onboard.tracker import FlightTracker, PlanProgress
from zono_planner.plans.guidance import trimmed_state
from zono_planner.plans.plan import Flight
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight
from zono_planner.plans.splice import spliced, without_first_steps
from zono_planner.settings.sections import Settings
from zono_planner.simulation.live.body import PhysicalAircraft, Sample
from zono_planner.simulation.live.receiver import Fault, Reception, Surroundings


class SimulatedAircraft:
    """Flies a plan from its first station to its last, and checks each step against the tube.

    `body` is the true state of an aircraft that is already in the air. If it is None, the aircraft
    appears at the first station. `fault` is a sensor or wind fault to inject. A `Sample` is the
    true state and the sensor readings at one step.
    """

    def __init__(
        self,
        scheduled: ScheduledFlight,
        settings: Settings,
        seed: int,
        fault: Fault,
        body: PhysicalAircraft | None = None,
    ) -> None:
        self.plans = [scheduled]
        """Each plan that has been in force."""
        self.departure_ns = scheduled.start_ns
        # `rates` holds the planned airspeed and turn rate at each station.
        self.command: Array = scheduled.flight.rates[0]
        """The last command (airspeed, turn rate), which is held until the next one comes."""
        self.sample: Sample | None = None
        self.track: list[Array] = []
        self.altitudes: list[float] = []
        self.steps_outside_tube = 0
        """The number of steps at which the aircraft was outside the tube or was not on time."""
        self.arrived = False
        """Whether the aircraft was inside the tube at the goal of the plan in force."""
        start = trimmed_state(scheduled.flight, 0, scheduled.plan.dt)  # Steady flight at station 0.
        self.body = body or PhysicalAircraft(scheduled.flight.name, start, settings, seed)
        self._fault, self._forecast = fault, settings.wind.forecast
        self._tracker = FlightTracker()
        self._tracker.set_plan(scheduled)

    @property
    def plan_in_force(self) -> ScheduledFlight:
        """The plan that is being flown, which is the newest one."""
        return self.plans[-1]

    @property
    def progress(self) -> float:
        """The station that the aircraft had reached when it was last checked against the tube."""
        return self._tracker.progress

    @property
    def next_ns(self) -> int:
        """The time of the next sample."""
        return self.departure_ns + len(self.track) * self.plan_in_force.period_ns

    @property
    def has_ended(self) -> bool:
        """Whether the last station has been reached."""
        return self._tracker.has_departed and self.progress >= self.plan_in_force.flight.steps

    @property
    def is_goal_ahead(self) -> bool:
        """Whether the aircraft has yet to reach its goal, or has yet to depart."""
        return (
            not self._tracker.has_departed or self.progress < self.plan_in_force.flight.arrival_step
        )

    def switch_to_plan(self, scheduled: ScheduledFlight) -> None:
        """Switch to a new plan, which continues the present one."""
        self.plans.append(scheduled)
        self._tracker.set_plan(scheduled)

    def whole_flight(self) -> Flight:
        """Return one flight made of all the plans so far, joined at their switch steps."""
        whole, station_offset = self.plans[0].flight, 0
        for earlier, later in pairwise(self.plans):
            # Station 0 of `later` is station `station_offset` of `whole`.
            station_offset += later.first_station_in(earlier) or 0
            switch = later.flight.switch_step
            # The argument `initial` is a dummy: `spliced` does not use it.
            tail = without_first_steps(
                later.flight, switch, initial=whole.initial, dt=later.plan.dt
            )
            joined = spliced(whole, station_offset + switch, tail)
            # A plan that only circles has no goal, so the earlier arrival step is kept.
            whole = joined if later.has_goal else replace(joined, arrival_step=whole.arrival_step)
        return replace(whole, switch_step=0)

    def step(self, world: Surroundings) -> Sample:
        """Move under the last command, and measure."""
        time_ns, flight = self.next_ns, self.plan_in_force.flight
        last_progress_ns = self._tracker.progress_time_ns
        if self.sample and last_progress_ns != self.sample.time_ns:
            # The filter reported no progress for the last step, so use the true position.
            true_progress = self.plan_in_force.locate(
                self.sample.time_ns, self.sample.state, self.progress
            )
            self._check_step(max(true_progress, 0))
        station = min(max(self._tracker.station_at(time_ns), 0), flight.steps) if self.track else 0
        # If a later plan has a new forecast, shift the simulated wind by the same amount.
        forecast_change = flight.winds[max(station - 1, 0)] - self.plans[0].flight.winds[0]
        flown_s = (time_ns - self.departure_ns) / NS_PER_SECOND
        altitude, fault = float(flight.altitudes[station]), self._fault.kind_at(flown_s)
        sample = self.body.step(
            world, time_ns, self.command, altitude, self._forecast + forecast_change, fault
        )
        elevations = self._planned_elevations(station, world, sample.reception)
        self._fault.apply(sample.reception, flown_s, elevations)
        self._record(sample)
        self.record_progress(time_ns, report=None)  # This acts only under `guidance: timed`.
        return sample

    def record_progress(self, time_ns: int, report: PlanProgress | None) -> None:
        """Record the progress at the last step, and check that step against the tube.

        Under `guidance: timed` the clock gives the progress. Otherwise it comes from the navigation
        filter's `report`, and nothing is done if `report` is None.

        Before the departure, the caller may fly `body` in a loiter instead of calling `step`. The
        first report of progress then marks the departure.
        """
        station, sample = self._tracker.progress_from(time_ns, report), self.body.sample
        if station is None or station < 0 or sample is None or self.has_ended:
            return
        if time_ns != sample.time_ns or time_ns == self._tracker.progress_time_ns:
            return
        if not self.track:
            self.departure_ns = time_ns
            self._record(sample)
        self._check_step(station)

    def _record(self, sample: Sample) -> None:
        self.sample = sample
        self.track.append(sample.state)
        self.altitudes.append(sample.altitude)

    def _planned_elevations(
        self, station: int, world: Surroundings, reception: Reception
    ) -> dict[str, float]:
        """Return the elevation of each satellite that the plan uses at a station."""
        flight = self.plan_in_force.flight
        # `bias_bounds` (of the multipath error) is NaN for a satellite that the plan does not use.
        columns = np.flatnonzero(~np.isnan(flight.bias_bounds[station]))
        used = {flight.satellites[column] for column in columns}
        elevations = zip(world.sky.names, reception.elevations.tolist(), strict=True)
        return {name: elevation for name, elevation in elevations if name in used}

    def _check_step(self, station: float) -> None:
        """Update the progress, `steps_outside_tube` and `arrived` for the last step."""
        sample, scheduled, was_goal_ahead = self.sample, self.plan_in_force, self.is_goal_ahead
        assert sample is not None
        self._tracker.move_to(sample.time_ns, station)
        is_inside = scheduled.in_tube(station, sample.state)
        is_on_time = scheduled.lateness_s(station, sample.time_ns) == 0
        is_as_planned = is_inside and is_on_time
        self.steps_outside_tube += not is_as_planned
        if was_goal_ahead:
            has_reached_goal = not self.is_goal_ahead
            self.arrived = is_as_planned and has_reached_goal and not self._has_given_up()

    def _has_given_up(self) -> bool:
        """Return whether the last goal was abandoned for a plan that only circles."""
        for later, earlier in pairwise(reversed(self.plans)):  # From the newest plan back.
            if later.has_goal:
                return False
            if later.abandons(earlier):
                return True
        return False
