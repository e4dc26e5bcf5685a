"""Predicts the tube along a route, and checks that it is safe.

The tube is the sequence of polygons that hold the true position with a stated probability. It
extends α standard deviations around the nominal (planned) states.

- A flight is a route with its tube. A flight's arrays have one row for each step.
- Reservations are the tubes of other aircraft.
- The forecast is the wind forecast.
- An uncertainty is the set of tracking and estimation errors at one step.
- A bias bound limits one satellite's multipath error at one step.

Under the setting `guidance: timed`, the aircraft reaches each step at a planned time. Under
`guidance: path` it follows the route at a constant airspeed, so the time of each step is known only
within an interval. The uncertainty then includes that interval, called the step's arrival times.

The tolerated losses are satellites that may fail. The flight must stay safe if any single one does.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.model.feedback import Gain
from zono_planner.model.motion import Motion, state_count
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.plans.assumptions import describe_mismatch, settings_to_record
from zono_planner.plans.gaps import RATE_SUFFIX
from zono_planner.plans.hold import hold_segment
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Cause, Check, Constraint, Diagnosis, Refusal, Status
from zono_planner.plans.refusal_text import refuse
from zono_planner.plans.scenario import Aircraft, Scenario
from zono_planner.plans.segment import (
    Segment,
    empty_segment,
    ground_length,
    launch_state,
    slice_as_segment,
)
from zono_planner.plans.splice import (
    reorder_satellite_columns,
    same_tube,
    spliced,
    with_first_steps_replaced,
)
from zono_planner.tube.layers import LayeredPropagator
from zono_planner.tube.obstacles import ObstacleMaps
from zono_planner.tube.propagation import MAX_ARRIVAL_INTERVAL_S
from zono_planner.tube.recursion.arrival_times import (
    after_airspeed_jump,
    earliest_time,
    with_start_window,
    with_times_from_earliest,
)
from zono_planner.tube.reservations import Reservations
from zono_planner.tube.risk import confidence_factor
from zono_planner.tube.violation import Violation

LONG_FLIGHT_STEPS = 10_000
"""The number of steps assumed for a flight whose length is not known yet. It is used to choose α,
which may grow with the number of steps."""
_POLYGON_CORNERS = 16

PackedUncertainty = Array | tuple[Array, ...]
"""The set of tracking and estimation errors as a flat array, from `Uncertainty.packed`.

In a tuple, the first array is for a flight that loses no satellite. One more follows for each
satellite of `tolerated_losses`.
"""


class Certifier:
    """Predicts and checks tubes in one scenario. It keeps caches, and is not thread-safe."""

    def __init__(self, scenario: Scenario, maps: ObstacleMaps | None = None) -> None:
        self.settings, self._satellite_names = scenario.settings, scenario.sky.names
        self._maps = maps or ObstacleMaps(scenario)
        # `_layers.propagate_along` checks a segment against the obstacles at each of its altitudes.
        # It returns the `Cause` of the first violation, or 0 if the segment is safe.
        self._layers = LayeredPropagator(scenario, self._maps)
        self._propagator = self._layers.propagator
        self._max_steps, self._forecast = 0, np.array(self.settings.wind.forecast)
        self._gain, dt = Gain(self.settings), self.settings.model.dt
        self._nominal_model = Motion(
            self.settings, dt, state_count(self.settings), force_straight_steps=True
        )
        self._is_timed = self.settings.guidance == "timed"

    def reservations(self, flights: Iterable[Flight] = ()) -> Reservations:
        """Return the reservations of these flights."""
        vehicle = self.settings.vehicle
        horizontal_gap = 2 * vehicle.radius + self.settings.traffic.separation
        # Reservations are indexed by time in slices. Look-ups are fastest if a slice is about as
        # long as the interval of arrival times at one step.
        slice_s = 1.0 if self._is_timed else 128.0
        reservations = Reservations(horizontal_gap, 2 * vehicle.vertical_margin, slice_s)
        for flight in flights:
            self.reserve(reservations, flight)
        return reservations

    def reserve(self, reservations: Reservations, flight: Flight) -> int:
        """Add a flight to reservations, and return its index among them."""
        times = flight.timeline(self.settings.model.dt).intervals
        return reservations.add(flight.name, flight.tube, times, flight.altitudes)

    def prepare(
        self,
        departure: float,
        steps: int,
        alpha: float,
        reservations: Reservations,
        excluded: Collection[str] = (),
        tolerated_losses: Mapping[str, Uncertainty] | None = None,
    ) -> None:
        """Set the conditions for the tubes that follow: step 0 is at `departure`.

        The tubes have at most `steps` steps, and use no `excluded` satellite. `tolerated_losses`
        maps each satellite that may fail to the initial uncertainty of a flight without it.
        """
        propagator = self._propagator
        propagator.departure, propagator.alpha = departure, alpha
        propagator.reservations = reservations
        propagator.tube_step.set_forecast(*self._forecast)
        self._max_steps, self._tolerated_losses = steps, tolerated_losses or {}
        # Bit flags for each satellite: 1 excludes the satellite ("G02" in `excluded`), and 2
        # excludes only its range rate ("G02.rate").
        self._exclusion_flags = np.array(
            [
                (name in excluded) + 2 * (name + RATE_SUFFIX in excluded)
                for name in self._satellite_names
            ],
            np.uint8,
        )
        self._layers.set_span_and_exclusions(
            departure, departure + steps * self.settings.model.dt, self._exclusion_flags
        )

    def advance(
        self, packed: PackedUncertainty, segment: Segment, first_step: int, altitude: float
    ) -> tuple[PackedUncertainty, float] | Violation:
        """Return the uncertainty after a segment and its size (`covariation`), or a violation.

        The segment begins at `altitude`, and at step `first_step` of the whole flight.
        """
        propagator = self._propagator
        packed_cases = (
            packed if isinstance(packed, tuple) else (packed,) * (1 + len(self._tolerated_losses))
        )
        if cause := self._layers.propagate_along(packed_cases[0], segment, first_step, altitude):
            return self._violation(cause)
        packed_after = propagator.tube_step.save()
        size = propagator.tube_step.errors.covariation(propagator.alpha)
        if not self._tolerated_losses:
            return packed_after, size
        after_losses = self._advance_losses(packed_cases[1:], segment, first_step, altitude)
        if isinstance(after_losses, Violation):
            return after_losses
        return (packed_after, *after_losses), size

    def _advance_losses(
        self, packed_cases: Sequence[Array], segment: Segment, first_step: int, altitude: float
    ) -> list[Array] | Violation:
        """Propagate along a segment once without each satellite of `tolerated_losses`.

        `_exclusion_flags` is changed in place, because `LayeredPropagator` holds the same array.
        """
        packed_after = []
        for lost, packed in zip(self._tolerated_losses, packed_cases, strict=True):
            column = self._satellite_names.index(lost)
            old_flags, self._exclusion_flags[column] = self._exclusion_flags[column], 1
            cause = self._layers.propagate_along(packed, segment, first_step, altitude)
            self._exclusion_flags[column] = old_flags
            if cause:
                return self._violation(cause)._replace(lost_satellite=lost)
            packed_after.append(self._propagator.tube_step.save())
        return packed_after

    def covariation(self, uncertainty: Uncertainty, alpha: float) -> float:
        """Return the size of the position uncertainty in m², as trace(GᵀG).

        The columns of G are the generators of the zonotope that holds the position to `alpha`
        standard deviations.
        """
        self._propagator.load(uncertainty.packed())
        return self._propagator.tube_step.errors.covariation(alpha)

    def _violation(self, cause: int) -> Violation:
        propagator = self._propagator
        is_traffic = cause == Cause.TRAFFIC
        return Violation(
            cause, propagator.x, propagator.y,
            step=propagator.reached_row, time=propagator.earliest,
            half_width=propagator.cross_section.radius, satellites=propagator.used_satellite_count,
            blocker=propagator.reservations.names[propagator.blocker] if is_traffic else "",
            obstacle_name_at=self._layers.obstacle_map.nearest_obstacle_name,
            constraint=self._broken_constraint(cause),
        )  # fmt: skip

    def _broken_constraint(self, cause: int) -> Constraint | None:
        """Return the quantity that broke its limit in the last step, if the cause has one."""
        propagator, tube_step = self._propagator, self._propagator.tube_step
        if cause == Cause.YAW:
            return Constraint("yaw error", tube_step.value, tube_step.limit, "rad")
        if cause == Cause.INPUTS and tube_step.is_airspeed_failure:
            # A broken minimum speed is recorded as −speed > −minimum, so restore the signs.
            sign = math.copysign(1.0, tube_step.limit)
            return Constraint("airspeed", sign * tube_step.value, sign * tube_step.limit, "m/s")
        if cause == Cause.INPUTS:
            return Constraint("turn rate", tube_step.value, tube_step.limit, "rad/s")
        if cause == Cause.TIMES:
            span = propagator.latest - propagator.earliest
            return Constraint("interval of time", span, MAX_ARRIVAL_INTERVAL_S, "s")
        return None

    def certify(
        self,
        name: str,
        route: Segment,
        arrival_step: int,
        initial: Uncertainty,
        wind: Array | None = None,
    ) -> Flight | Violation:
        """Predict and check the whole tube of a route, and return the flight with that tube.

        Nothing is taken on trust from the route search: α, the route's dynamics and its start are
        all checked again. `arrival_step` is the step at the goal, which a holding pattern may
        follow. The forecast is `wind` if that is given, and otherwise the scenario's.
        """
        propagator, settings, rows = self._propagator, self.settings, len(route.states)
        if rows > self._max_steps + 1:
            raise ValueError("the route has more steps than were given to `prepare`")
        winds = np.tile(self._forecast if wind is None else wind, (rows, 1))
        altitudes = np.full(rows, settings.altitude) if route.altitudes is None else route.altitudes
        if violation := self._check_route(route, altitudes, winds[0]):
            return violation
        # For each step and satellite, the three tables hold the bias bound, the filter's
        # pseudorange variance, and the range rate's variance. An unused satellite has NaN.
        signal_tables = np.full((3, rows, len(self._satellite_names)), np.nan)
        tube, times = np.empty((rows, _POLYGON_CORNERS, 2)), np.empty((rows, 2))
        propagator.tube_step.set_forecast(*winds[0])
        propagator.record(tube, signal_tables, times)
        try:
            packed = initial.packed()
            # Check the start alone, as a segment of no steps, and then the route. A route's states
            # are relative to the point (`route.east`, `route.north`).
            start = empty_segment(route.states[0])._replace(east=route.east, north=route.north)
            cause = self._layers.propagate_along(packed, start, 0, altitudes[0])
            if not cause:
                cause = self._layers.propagate_along(packed, route, 0, altitudes[0])
        finally:
            propagator.recording = False
        if cause:
            return self._violation(cause)
        packed_cases = [errors.packed() for errors in self._tolerated_losses.values()]
        after_losses = self._advance_losses(packed_cases, route, 0, altitudes[0])
        if isinstance(after_losses, Violation):
            return after_losses
        has_bias_bound = signal_tables[0] >= 0  # False for NaN.
        used_columns = np.flatnonzero(has_bias_bound.any(axis=0))
        bounds, variances, rate_variances = np.ascontiguousarray(signal_tables[..., used_columns])
        return Flight(
            name=name,
            departure=propagator.departure,
            length=ground_length(route.states[: arrival_step + 1]),
            arrival_step=arrival_step,
            states=route.states[:, :3] + (route.east, route.north, 0.0),
            # The airspeed and the turn rate.
            rates=np.ascontiguousarray(route.states[:, 3:]),
            altitudes=altitudes,
            inputs=route.inputs,
            gains=self._gain.for_yaws(route.states[:-1, 2]),
            tube=tube,
            satellites=tuple(self._satellite_names[column] for column in used_columns),
            bias_bounds=bounds,
            filter_variances=variances,
            alphas=np.full(rows, propagator.alpha),
            initial=initial,
            rate_variances=rate_variances,
            winds=winds,
            settings=settings_to_record(settings),
            times=None if self._is_timed else times,
        )

    def _check_route(self, route: Segment, altitudes: Array, forecast: Array) -> Violation | None:
        """Check that α suits the number of steps, and that the motion model can fly the route.

        That includes the rates of climb. None of these checks needs the tube.
        """
        propagator, model, steps = self._propagator, self._nominal_model, len(route.inputs)

        def violation(cause: Cause, row: int, constraint: Constraint | None = None) -> Violation:
            x, y = route.states[row, :2].tolist()
            time = propagator.departure + row * self.settings.model.dt
            return Violation(
                cause, x, y, row, time, half_width=0.0, satellites=0, constraint=constraint
            )

        needed = confidence_factor(self.settings.risk, steps)
        if not needed - 1e-9 <= propagator.alpha < math.inf:
            return violation(Cause.RISK, 0, Constraint("factor α", propagator.alpha, needed, "σ"))
        # Under `guidance: path` the nominal states are those of a flight in still air.
        model.wind_east, model.wind_north = forecast if self._is_timed else (0.0, 0.0)
        if (row := model.consistent_steps(route.states, route.inputs)) < steps:
            return violation(Cause.NOMINAL, row)  # The nominal states do not obey the model.
        if (steep_step := self._layers.first_unflyable_step(altitudes)) is not None:
            return violation(Cause.CLIMB, steep_step)
        return None

    def straight_launch_flight(self, aircraft: Aircraft, seconds: float) -> Flight | None:
        """Return a safe straight flight of up to `seconds` from an aircraft's start, or None.

        If the whole length is unsafe, a third of it is tried, and then the start alone.
        """
        settings = self.settings
        start, steps = launch_state(aircraft.start, settings), round(seconds / settings.model.dt)
        alpha = confidence_factor(settings.risk, LONG_FLIGHT_STEPS)
        self.prepare(aircraft.departure, steps, alpha, self.reservations())
        altitude = settings.altitude_or_default(aircraft.start.altitude)
        initial = with_start_window(Uncertainty.initial(settings), aircraft.departure_window)
        for step_count in (steps, steps // 3, 0):
            # A holding pattern that turns to neither side is a straight line.
            ahead = hold_segment(start, side=0, steps=step_count, settings=settings).with_altitudes(
                altitude
            )
            flight = self.certify(aircraft.name, ahead, step_count, initial)
            if isinstance(flight, Flight):
                return flight
        return None

    def uncertainty_at(self, flight: Flight, step: int, wind: Array | None = None) -> Uncertainty:
        """Return the initial uncertainty of a route that leaves a flight at `step`.

        That route's forecast is `wind` if that is given, and otherwise the scenario's.
        """
        return self._time_and_uncertainty_at(flight, step, wind)[1]

    def _time_and_uncertainty_at(
        self, flight: Flight, step: int, wind: Array | None
    ) -> tuple[float, Uncertainty]:
        """Return the earliest time of a step, and the uncertainty there.

        The arrival times in that uncertainty are counted from the returned time.

        Under `guidance: path` the time is recomputed by `replay`. The stored `flight.times` may
        have been predicted with satellites that have since been excluded.
        """
        errors = self.replay(flight, self._steps_to_replay(flight, step))[-1]
        dt = self.settings.model.dt
        arrival_bounds = errors.timing  # Empty if the time of the step is exact.
        elapsed_s = earliest_time(arrival_bounds) if arrival_bounds else step * dt
        errors = with_times_from_earliest(errors)
        old, new = flight.winds[max(step - 1, 0)], self._forecast if wind is None else wind
        if (old != new).any():
            errors = self._in_new_forecast(errors, old, new)
        return flight.departure + elapsed_s, errors

    def _steps_to_replay(self, flight: Flight, last: int) -> list[int]:
        """Return the steps up to `last` at which α or the forecast changes, and `last` itself."""
        alpha_change_steps = np.flatnonzero(np.diff(flight.alphas[1 : last + 1])) + 1
        forecast_change_steps = [step for step in flight.new_forecasts if step < last]
        return sorted({*alpha_change_steps.tolist(), *forecast_change_steps, last})

    def _in_new_forecast(self, errors: Uncertainty, old: Array, new: Array) -> Uncertainty:
        """Return an uncertainty after the wind forecast changes from `old` to `new`.

        Under `guidance: path` the yaw error is measured from the crab angle in the forecast wind,
        and that angle changes too. The change of wind may also change the airspeed for a while,
        which widens the arrival times.
        """
        if self._is_timed:
            return errors.with_new_forecast(self.settings)
        speed, strongest = self.settings.vehicle.speed, max(np.hypot(*old), np.hypot(*new))
        forward_speed = math.sqrt(max(speed**2 - strongest**2, 1e-6))
        crab_change = math.dist(old, new) / forward_speed
        errors = errors.with_new_forecast(self.settings, crab_change)
        return after_airspeed_jump(errors, math.dist(old, new))

    def replay(self, flight: Flight, steps: Sequence[int]) -> list[Uncertainty]:
        """Return the uncertainty at each of `steps`, recomputed with the stored bias bounds.

        `steps` must increase. Neither α nor the forecast may change between two that are adjacent.
        """
        propagator = self._propagator
        self.prepare(flight.departure, steps[-1], flight.alphas[0], self.reservations())
        # Give the stored tables a column for each satellite of this scenario, in the same order.
        stored_tables = reorder_satellite_columns(
            self._satellite_names, flight.satellites, flight.signal_tables
        )
        propagator.use_stored_bounds(stored_tables)  # Do not compute the bias bounds again.
        propagator.checking = False  # Do not test for obstacles or traffic.
        packed_history = [flight.initial.packed()]
        whole = slice_as_segment(flight.nominal, flight.inputs, 0, flight.steps).with_altitudes(
            flight.altitudes
        )
        forecast_change_steps = flight.new_forecasts
        try:
            for first, last in pairwise([0, *steps]):
                propagator.alpha = flight.alphas[last]
                propagator.tube_step.set_forecast(*flight.winds[first])
                packed = packed_history[-1]
                if first in forecast_change_steps:
                    old, new = flight.winds[first - 1 : first + 1]
                    packed = self._in_new_forecast(Uncertainty.unpacked(packed), old, new).packed()
                part = whole.part(first, last)
                if self._layers.propagate_along(packed, part, first, flight.altitudes[first]):
                    raise InputError(f"the times of {flight.name!r} cannot be bounded in this wind")
                packed_history.append(propagator.tube_step.save())
        finally:
            propagator.checking, propagator.uses_stored_bounds = True, False
        return [Uncertainty.unpacked(packed) for packed in packed_history[1:]]

    def retimed(self, flight: Flight, departure: float, window_s: float) -> Flight:
        """Return the flight with new times, for a start up to `window_s` after `departure`.

        This is for `guidance: path`. The tube is unchanged. Traffic is not checked again, so the
        caller must ensure that each step's new interval of time lies within its old one.
        """
        propagator, rows = self._propagator, flight.steps + 1
        flight = replace(
            flight, departure=departure, initial=with_start_window(flight.initial, window_s)
        )
        times = np.empty((rows, 2))
        signal_tables = np.empty((3, rows, len(self._satellite_names)))
        times[0] = departure, departure + window_s
        propagator.record(np.empty((rows, _POLYGON_CORNERS, 2)), signal_tables, times)
        try:
            self.replay(flight, self._steps_to_replay(flight, flight.steps))
        finally:
            propagator.recording = False
        return replace(flight, times=times)

    def is_still_valid(self, flight: Flight, others: Iterable[Flight]) -> bool:
        """Return whether, in this scenario, a stored flight has the same tube and is still safe."""
        start = Uncertainty.initial(self.settings).packed()
        return (
            not describe_mismatch(flight.settings, self.settings)
            and np.array_equal(replace(flight.initial, timing=()).packed(), start)
            and isinstance(repredicted := self.repredict(flight, 0, (), others), Flight)
            and flight.alphas.min() >= confidence_factor(self.settings.risk, flight.steps)
            and same_tube(flight, repredicted)
        )

    def repredict(
        self,
        flight: Flight,
        step: int,
        excluded: Collection[str],
        others: Iterable[Flight] = (),
        until: int | None = None,
    ) -> Flight | Refusal:
        """Return the flight with its tube after `step` predicted anew without some satellites.

        The planned states and the step numbers do not change. The flight ends at step `until` if
        that is given. Otherwise its last wind forecast must be this scenario's.

        In `excluded`, "G02" excludes that satellite, and "G02.rate" only its range rate.
        """
        if until is None and (flight.winds[-1] != self._forecast).any():
            return self._refusal(flight, Status.TOO_UNCERTAIN, Cause.FORECAST_CHANGED)
        last = flight.steps if until is None else until
        step = min(max(step, 0), last)
        if forecast_changes := [k for k in flight.new_forecasts if step < k < last]:
            others = list(others)
            before_change = self.repredict(flight, step, excluded, others, forecast_changes[0])
            if isinstance(before_change, Refusal):
                return before_change
            flight = with_first_steps_replaced(flight, before_change)
            return self.repredict(flight, forecast_changes[0], excluded, others, until)
        wind = flight.winds[min(step, max(last - 1, 0))]
        route = slice_as_segment(flight.nominal, flight.inputs, step, last)
        route = route.with_altitudes(flight.altitudes[step : last + 1])
        departure, initial = self._time_and_uncertainty_at(flight, step, wind)
        altitude = float(flight.altitudes[step])
        obstacle_map = self._maps.between(altitude, altitude)
        starts_in_obstacle = obstacle_map.is_in_obstacle(route.states[:1, :2])[0]
        if starts_in_obstacle:
            return self._refusal(flight, Status.START_BLOCKED, Cause.ROUTE_IN_OBSTACLE)
        reservations = self.reservations(other for other in others if other.name != flight.name)
        self.prepare(departure, last - step, flight.alphas[last], reservations, excluded)
        arrival = min(max(flight.arrival_step - step, 0), last - step)
        rest = self.certify(flight.name, route, arrival, initial, wind)
        if isinstance(rest, Violation):
            status = Status.TRAFFIC if rest.blocker else Status.TOO_UNCERTAIN
            return refuse(flight.name, status, rest.diagnosis(Check.RECHECK, route.positions_3d()))
        # The old flight up to `step`, followed by `rest`.
        whole = spliced(flight, step, rest)
        return replace(
            whole,
            length=flight.length,
            arrival_step=min(flight.arrival_step, last),
            # The step at which this flight takes over from the one that it replaces.
            switch_step=min(flight.switch_step, last),
        )

    def _refusal(self, flight: Flight, status: Status, cause: Cause) -> Refusal:
        return refuse(flight.name, status, Diagnosis(cause, check=Check.RECHECK))
