"""Simulating a plan many times, in batches. One run flies all the plan's aircraft together.

The tube is a plan's set of allowed positions around the nominal (planned) route. `plan.flights`
holds one planned `Flight` for each aircraft. A `Flight` is a sequence of steps, each with a nominal
state. If `Flight.times` is None, the aircraft reaches each step at an exact time. Otherwise
`Flight.times` holds the earliest and the latest time at which it may reach each step.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.plan import Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.simulation.judge import Obstacles, ObstaclesAlongFlight, outside_tube
from zono_planner.simulation.monte_carlo.adversary import Adversary
from zono_planner.simulation.monte_carlo.case import SimulationCase
from zono_planner.simulation.monte_carlo.draws import BoundedErrors, draw, no_errors, random_errors
from zono_planner.simulation.monte_carlo.loop import ClosedLoop
from zono_planner.simulation.monte_carlo.tally import Outcome
from zono_planner.simulation.rays import RayTracer
from zono_planner.simulation.traffic import FlownTracks, Traffic
from zono_planner.simulation.vehicle_limits import broken_limits

_MAX_BATCH_SIZE = 100
_MAX_BATCH_FLOATS = 4_000_000
"""Roughly the most floats that one batch may hold in memory."""


class Campaign:
    """The Monte Carlo simulation of one plan. `fly` may be called from several threads at once.

    `bias_mode` sets the multipath biases and the other bounded errors: "traced" draws them at
    random within their bounds, "worst" chooses them to push the aircraft towards obstacles, and
    "none" sets them to zero. The first two modes both find the multipath bounds by ray tracing.

    `mapper` is the built-in `map`, or a thread pool's `map` to prepare the aircraft in parallel.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        bias_mode: str,
        seed: int,
        mapper: Callable[..., Iterable[Any]] = map,
    ) -> None:
        self._bias_mode, self._seed = bias_mode, seed
        self._radius = scenario.settings.vehicle.radius
        self._separation = scenario.settings.traffic.separation
        min_altitude = min((flight.altitudes.min() for flight in plan.flights), default=None)
        height_error = scenario.settings.vehicle.height_error
        min_true_altitude = None if min_altitude is None else min_altitude - height_error
        tracer = RayTracer(scenario.city, scenario.settings, min_true_altitude)
        obstacles = Obstacles(scenario.city, scenario.settings, min_altitude)
        cases = mapper(lambda flight: SimulationCase(scenario, flight, tracer), plan.flights)
        nearby_obstacles = mapper(
            lambda flight: ObstaclesAlongFlight(obstacles, flight), plan.flights
        )
        self._traffic = Traffic(plan.flights, plan.dt, scenario.settings.vehicle)
        self._cases: list[SimulationCase] = list(cases)  # One for each aircraft.
        self._nearby_obstacles: list[ObstaclesAlongFlight] = list(nearby_obstacles)
        self._adversaries = [
            Adversary(case, obstacles, self._traffic, index)
            for index, case in enumerate(self._cases if bias_mode == "worst" else [])
        ]

    @property
    def batch_size(self) -> int:
        """The number of runs in a batch. It is the same on any machine, so results reproduce."""
        # A run keeps x, y and time at each step for all aircraft, but the random draws for only one
        # aircraft at a time: roughly 2 for each satellite, plus 10, at each filter epoch.
        track_floats = sum(3 * len(case.flight.states) for case in self._cases)
        draw_counts = (case.epochs * (2 * len(case.signals.names) + 10) for case in self._cases)
        draw_floats = max(draw_counts, default=1)
        return min(max(_MAX_BATCH_FLOATS // (track_floats + draw_floats), 1), _MAX_BATCH_SIZE)

    def flaws(self) -> list[list[str]]:
        """Return for each aircraft the faults of its plan that are found without simulation.

        Each is a sentence: the tube touches an obstacle, breaks an airspace rule or comes too near
        another tube, or the nominal route exceeds a limit of the vehicle.
        """
        flaws = [
            nearby.tube_violations() + broken_limits(case.flight, case.settings)
            for nearby, case in zip(self._nearby_obstacles, self._cases, strict=True)
        ]
        for a, b, time in self._traffic.tube_conflicts(2 * self._radius + self._separation):
            for one, other in ((a, b), (b, a)):
                name = self._cases[other].flight.name
                flaws[one].append(f"the tube comes too near that of {name!r} at {time:.1f} s")
        return flaws

    def fly(self, runs: range) -> list[Outcome]:
        """Simulate the runs whose indices are in `runs`, and return each aircraft's outcome.

        The random draws depend only on the seed and `runs`.
        """
        flown = [self._fly_aircraft(index, runs) for index in range(len(self._cases))]
        outcomes = [outcome for outcome, _ in flown]
        deviation_bounds = [bound for _, bound in flown]
        tracks = [FlownTracks(outcome.tracks, outcome.times) for outcome in outcomes]
        contact_distance = 2 * self._radius
        # a and b index two aircraft, and `distances` holds their least distance in each run.
        for a, b, distances in self._traffic.encounters(tracks, deviation_bounds):
            collided = ~(distances > contact_distance)  # NaN counts as a collision.
            # If neither aircraft left its tube or missed its times, the plan should have prevented
            # the collision. Such a collision is called "unexplained".
            unexplained = collided & ~outcomes[a].failed & ~outcomes[b].failed
            for outcome in (outcomes[a], outcomes[b]):
                outcome.separations = np.minimum(outcome.separations, distances - contact_distance)
                outcome.collided_in_tube |= unexplained
        return outcomes

    def _fly_aircraft(self, index: int, runs: range) -> tuple[Outcome, float]:
        """Return one aircraft's outcome, and a bound on how far it strays from its nominal route.

        The bound is on the distance between the true and the nominal position at any one time. It
        is known only if the steps have exact times, and is otherwise infinite.
        """
        case = self._cases[index]
        flight, nominal = case.flight, case.flight.states[:, :2]
        rng = np.random.default_rng([self._seed, index, runs.start])
        draws = draw(case, self._bounded_errors(index, runs, rng), rng)
        tracks = np.empty((len(runs), *nominal.shape))
        times = np.empty((len(runs), len(nominal)))
        ClosedLoop(case, draws, casts_rays=self._bias_mode != "none").fly(tracks, times)
        outside = outside_tube(flight.tube, tracks)
        # A diverged run counts as a collision. Its track is replaced, to keep the distances finite.
        diverged = ~np.isfinite(tracks[:, -1]).all(axis=1)
        tracks[diverged] = nominal
        deviations = _max_deviations(tracks, nominal)
        clearances = self._nearby_obstacles[index].clearances(tracks, deviations)
        clearances[diverged] = -self._radius
        if flight.times is None:
            # A step's earliest and latest times are equal here, so their middle is the exact time.
            times = flight.timeline(case.settings.model.dt).mid_times[None]
            mistimed = np.zeros_like(outside)
        else:
            mistimed = ~((flight.times[:, 0] <= times) & (times <= flight.times[:, 1]))
        outcome = Outcome(
            tracks, times, outside, mistimed, clearances,
            separations=np.full(len(runs), np.inf),
            collided_in_tube=~(clearances > 0) & ~outside.any(axis=1),
        )  # fmt: skip
        return outcome, float(deviations.max()) if flight.times is None else np.inf

    def _bounded_errors(self, index: int, runs: range, rng: np.random.Generator) -> BoundedErrors:
        if self._bias_mode == "worst":
            return self._adversaries[index].errors(runs, rng)
        if self._bias_mode == "traced":
            return random_errors(self._cases[index], len(runs), rng)
        return no_errors(self._cases[index], len(runs))


def _max_deviations(tracks: Array, nominal: Array) -> Array:
    """Return, for each step, an upper bound on every track's distance from the nominal position."""
    max_offsets = np.maximum(tracks.max(axis=0) - nominal, nominal - tracks.min(axis=0))
    return np.hypot(max_offsets[:, 0], max_offsets[:, 1])
