"""Tubes along nominals: for the search, for the final plan, and again when satellites fail."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from zono_planner.arrays import Array
from zono_planner.planning.airspace import Airspace
from zono_planner.planning.follower import Follower
from zono_planner.planning.plan import Flight, Refusal, Status
from zono_planner.planning.search import Label
from zono_planner.planning.setback import Cause, Setback
from zono_planner.planning.splice import columns_for, same_tube, spliced
from zono_planner.planning.terrain import Terrain
from zono_planner.reach.risk import confidence_factor
from zono_planner.reach.uncertainty import Uncertainty
from zono_planner.scenario import Aircraft, Scenario
from zono_planner.vehicle.lqr import body_gain, rotated_gains
from zono_planner.vehicle.segment import Segment, circling, standing, stretch

LONG_FLIGHT = 10_000
"""Steps. A launch is reserved with the α of a flight this long, as the real one is not known."""


class Certifier:
    """Predicts and checks tubes in one scenario. It keeps caches, so one thread uses it."""

    def __init__(self, scenario: Scenario, terrain: Terrain | None = None) -> None:
        self.settings, self._names = scenario.settings, scenario.sky.names
        self._terrain = terrain or Terrain(scenario)
        self._follower = Follower(scenario, self._terrain.clearance, self._terrain.area)
        self._most_steps = 0

    def airspace(self, flights: Iterable[Flight] = ()) -> Airspace:
        """Return an airspace that holds these flights."""
        gap = 2 * self.settings.vehicle.radius + self.settings.traffic.separation
        airspace = Airspace(gap, self.settings.model.dt)
        for flight in flights:
            airspace.add(flight.name, flight.tube, flight.departure)
        return airspace

    def prepare(
        self,
        departure: float,
        steps: int,
        alpha: float,
        airspace: Airspace,
        excluded: Collection[str] = (),
    ) -> None:
        """Set the conditions for the tubes that follow: step 0 is at `departure`."""
        follower = self._follower
        follower.departure, follower.alpha, follower.airspace = departure, alpha, airspace
        follower.signals.excluded = np.array([n in excluded for n in self._names], dtype=np.uint8)
        self._most_steps = steps
        follower.signals.sky.cover(departure, departure + steps * self.settings.model.dt)

    def advance(self, label: Label, segment: Segment) -> tuple[Array, float] | Setback:
        """Return the packed uncertainty after a segment and its size, or the first unsafe step."""
        follower = self._follower
        if cause := follower.follow(label.uncertainty, segment, label.steps):
            return self._setback(cause)
        return follower.step.save(), follower.step.errors.covariation(follower.alpha)

    def _setback(self, cause: int) -> Setback:
        follower = self._follower
        time = follower.departure + follower.reached * self.settings.model.dt
        blocker = follower.airspace.names[follower.blocker] if cause == Cause.TRAFFIC else ""
        now, step, count = follower.now, follower.reached, follower.signals.count
        return Setback(cause, now.x, now.y, step, time, now.radius, count, blocker)

    def certify(
        self, name: str, route: Segment, arrival_step: int, initial: Uncertainty
    ) -> Flight | Setback:
        """Predict and check the whole tube of a route from `segment.joined`, and keep it."""
        follower, settings, rows = self._follower, self.settings, len(route.states)
        if rows > self._most_steps + 1:
            raise ValueError("the route has more steps than its risk was shared among")
        tube = np.empty((rows, 16, 2))
        bounds, variances = np.full((2, rows, len(self._names)), np.nan)
        follower.record(tube, bounds, variances)
        try:
            cause = follower.follow(initial.packed(), standing(route.states[0]), 0)
            cause = cause or follower.follow(initial.packed(), route, 0)
        finally:
            follower.recording = False
        if cause:
            return self._setback(cause)
        used = np.flatnonzero((bounds >= 0).any(axis=0))
        gain = body_gain(settings.control, settings.vehicle.speed, settings.model.dt)
        return Flight(
            name=name,
            departure=follower.departure,
            length=float(route.inputs[:arrival_step, 0].sum() * settings.model.dt),
            arrival_step=arrival_step,
            states=route.states,
            inputs=route.inputs,
            gains=rotated_gains(gain, route.states[:-1, 2]),
            tube=tube,
            satellites=tuple(self._names[column] for column in used),
            bias_bounds=np.ascontiguousarray(bounds[:, used]),
            filter_variances=np.ascontiguousarray(variances[:, used]),
            alphas=np.full(rows, follower.alpha),
            initial=initial,
        )

    def launch_tube(self, aircraft: Aircraft, seconds: float) -> Array | None:
        """Return the tube of flying straight on from a start, for as long as that is safe."""
        settings, start = self.settings, aircraft.start
        pose, steps = (
            np.array([start.x, start.y, start.yaw], dtype=float),
            round(seconds / settings.model.dt),
        )
        alpha = confidence_factor(settings.risk, LONG_FLIGHT)
        self.prepare(aircraft.departure, steps, alpha, self.airspace())
        for length in (steps, steps // 3, 0):
            ahead = circling(pose, 0, length, settings)
            flight = self.certify(aircraft.name, ahead, length, Uncertainty.initial(settings.model))
            if isinstance(flight, Flight):
                return flight.tube
        return None

    def uncertainty_at(self, flight: Flight, step: int) -> Uncertainty:
        """Replay a flight up to a step, with the satellites and bounds that it lists."""
        follower = self._follower
        self.prepare(flight.departure, step, flight.alphas[0], self.airspace())
        follower.recall(columns_for(self._names, flight.satellites, flight.bias_bounds))
        follower.checking = False
        packed = flight.initial.packed()
        changes = np.flatnonzero(np.diff(flight.alphas[1 : step + 1])) + 1
        try:
            for first, last in pairwise([0, *changes.tolist(), step]):
                follower.alpha = flight.alphas[last]
                follower.follow(packed, stretch(flight.states, flight.inputs, first, last), first)
                packed = follower.step.save()
        finally:
            follower.checking, follower.recalling = True, False
        return Uncertainty.unpacked(packed)

    def confirms(self, flight: Flight, others: Iterable[Flight]) -> bool:
        """Return whether a whole flight has just the tube, and the risk, of this scenario."""
        start = Uncertainty.initial(self.settings.model).packed()
        again = self.repredict(flight, 0, (), others)
        return (
            isinstance(again, Flight)
            and np.array_equal(flight.initial.packed(), start)
            and flight.alphas.min() >= confidence_factor(self.settings.risk, flight.steps)
            and same_tube(flight, again)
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

        The nominal and the step numbers stay. With `until`, the flight ends at that step.
        """
        last = flight.steps if until is None else until
        step = min(max(step, 0), last)
        route, initial = (
            stretch(flight.states, flight.inputs, step, last),
            self.uncertainty_at(flight, step),
        )
        if self._terrain.covered(route.states[:1, :2])[0]:
            return Refusal(flight.name, Status.START_BLOCKED, "The route is inside an obstacle.")
        departure, dt = flight.departure + step * self.settings.model.dt, self.settings.model.dt
        airspace = self.airspace(other for other in others if other.name != flight.name)
        self.prepare(departure, last - step, flight.alphas[last], airspace, excluded)
        arrival = min(max(flight.arrival_step - step, 0), last - step)
        rest = self.certify(flight.name, route, arrival, initial)
        if isinstance(rest, Setback):
            status = Status.TRAFFIC if rest.blocker else Status.TOO_UNCERTAIN
            return Refusal(flight.name, status, f"The present route is unsafe. {rest.describe()}")
        whole = spliced(flight, step, rest, dt)
        return replace(
            whole,
            length=flight.length,
            arrival_step=min(flight.arrival_step, last),
            switch_step=min(flight.switch_step, last),
        )
