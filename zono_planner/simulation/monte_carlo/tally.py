"""Accumulating batches of flights into one aircraft's report, in constant memory.

The tube is the plan's set of allowed positions. A plan has N+1 rows, one for each point of its
route. Some plans also give each row a time window in which the aircraft must pass that point.
"""

from dataclasses import dataclass

import numpy as np

from zono_planner.arrays import Array, Mask
from zono_planner.plans.plan import Flight
from zono_planner.settings.sections import RiskSettings
from zono_planner.simulation.monte_carlo.report import AircraftReport, describe_risk_contradiction


@dataclass(eq=False)
class Outcome:
    """How a batch of F simulated flights of one aircraft went."""

    tracks: Array
    """(F, N+1, 2) where each flight was when it reached each row."""
    times: Array
    """(F, N+1) when each flight reached each row, or (1, N+1) if that is the same for all."""
    outside: Mask
    """(F, N+1) whether each flight was outside the tube at each row."""
    mistimed: Mask
    """(F, N+1) whether each flight passed each row too early or too late."""
    clearances: Array
    """(F,) the least distance from the airframe to an obstacle, in metres."""
    separations: Array
    """(F,) the least distance from the airframe to another aircraft's, in metres."""
    collided_in_tube: Mask
    """(F,) the flights that collided although each aircraft kept to its tube and its times."""

    @property
    def failed(self) -> Mask:
        """(F,) the flights that were outside the tube, too early or too late at some row."""
        return np.asarray((self.outside | self.mistimed).any(axis=1))


class Tally:
    """Counts one aircraft's simulated flights, their failures and their collisions.

    It keeps the first `max_tracks` tracks. It also keeps up to a fifth as many tracks of flights
    that failed or collided.
    """

    def __init__(self, planned_flight: Flight, max_tracks: int) -> None:
        self._name = planned_flight.name
        self._max_tracks, self._max_failed_or_collided_tracks = max_tracks, max_tracks // 5
        self._flight_count = self._failed_count = self._left_tube_count = self._mistimed_count = 0
        self._collision_count = self._aircraft_collision_count = self._collided_in_tube_count = 0
        self._has_time_windows = planned_flight.times is not None
        self._min_clearance = self._min_separation = np.inf
        self._failures_by_row = np.zeros(planned_flight.steps + 1, dtype=np.intp)
        self._tracks = self._failed_or_collided_tracks = np.empty((0, planned_flight.steps + 1, 2))

    def add(self, outcome: Outcome) -> None:
        """Count one batch."""
        # The comparisons are negated so that a NaN distance counts as a collision.
        failed, hit_aircraft = outcome.failed, ~(outcome.separations > 0)
        collided = hit_aircraft | ~(outcome.clearances > 0)
        self._flight_count += len(failed)
        self._failed_count += int(failed.sum())
        self._left_tube_count += int(outcome.outside.any(axis=1).sum())
        self._mistimed_count += int(outcome.mistimed.any(axis=1).sum())
        self._collision_count += int(collided.sum())
        self._aircraft_collision_count += int(hit_aircraft.sum())
        self._collided_in_tube_count += int(outcome.collided_in_tube.sum())
        self._failures_by_row += (outcome.outside[failed] | outcome.mistimed[failed]).sum(axis=0)
        self._min_clearance = min(self._min_clearance, float(outcome.clearances.min()))
        self._min_separation = min(self._min_separation, float(outcome.separations.min()))
        self._tracks = _append_up_to(self._tracks, outcome.tracks, self._max_tracks)
        self._failed_or_collided_tracks = _append_up_to(
            self._failed_or_collided_tracks,
            outcome.tracks[failed | collided],
            self._max_failed_or_collided_tracks,
        )

    def report(self, risk: RiskSettings, fleet_size: int, flaws: list[str]) -> AircraftReport:
        """Return the report. `flaws` are the plan's faults that were found without simulation."""
        problems = list(flaws)
        if self._collided_in_tube_count:
            # The tube should be free of obstacles, so even one such flight shows a wrong plan.
            problems.append(
                f"{self._collided_in_tube_count} flights collided without leaving the tube"
            )
        what_flights_left = "the tube or their times" if self._mistimed_count else "the tube"
        # `reason` is a sentence if more flights failed than the stated risk can explain.
        reason = describe_risk_contradiction(
            self._failed_count,
            self._failures_by_row,
            self._flight_count,
            risk,
            fleet_size,
            what_flights_left,
        )
        if reason:
            problems.append(reason)
        return AircraftReport(
            name=self._name,
            flights=self._flight_count,
            left_tube=self._left_tube_count,
            collisions=self._collision_count,
            aircraft_collisions=self._aircraft_collision_count,
            least_clearance=self._min_clearance,
            least_separation=self._min_separation,
            problems=tuple(problems),
            outside=self._failures_by_row,
            tracks=self._tracks,
            failed_tracks=self._failed_or_collided_tracks,
            # `left_times` counts the flights that missed a time window.
            left_times=self._mistimed_count if self._has_time_windows else None,
        )


def _append_up_to(kept: Array, more: Array, limit: int) -> Array:
    return kept if len(kept) >= limit else np.concatenate([kept, more[: limit - len(kept)]])
