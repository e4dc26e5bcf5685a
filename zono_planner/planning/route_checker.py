"""Checks the safety of candidate routes for one request.

A route's tube is the set of positions that the aircraft may occupy round the planned trajectory.
A hold is the circling after the goal.

The certifier computes a tube and checks that it is safe. `Certifier.certify` does so for a whole
flight. `Certifier.advance` does so for one segment, and returns the uncertainty at the segment's
end. `advance` takes and returns the uncertainty packed into flat arrays.
"""

import math
from collections.abc import Iterator

from zono_planner.planning.request import Request
from zono_planner.plans.hold import hold_segment, lap_seconds
from zono_planner.plans.plan import Flight
from zono_planner.plans.segment import Segment, joined
from zono_planner.tube.certifier import Certifier, PackedUncertainty
from zono_planner.tube.reservations import Reservations
from zono_planner.tube.risk import confidence_factor
from zono_planner.tube.violation import Cause, Violation


class RouteChecker:
    """Checks routes for one request, against given traffic, departing `delay` seconds late."""

    def __init__(
        self, request: Request, certifier: Certifier, reservations: Reservations, delay: float
    ) -> None:
        self.request, self.certifier, self._settings = request, certifier, certifier.settings
        self._reservations, self._departure = reservations, request.departure + delay
        self.hold_steps = math.ceil(request.hold / self._settings.model.dt - 1e-9)

    def prepare(self, steps_to_goal: int) -> None:
        """Set up the certifier for a flight of `steps_to_goal` steps, followed by the hold.

        The allowed probability of leaving the tube (the risk) is divided among all the steps. That
        gives α, the number of standard deviations that the tube must cover.
        """
        request, steps = self.request, steps_to_goal + self.hold_steps
        # Count one extra step, so that rounding cannot make the steps' risks exceed the total.
        # If this flight continues an earlier one, it counts the earlier flight's steps too, and
        # keeps at least that flight's α.
        total_steps = request.preceding_steps + steps + 1
        alpha = max(confidence_factor(self._settings.risk, total_steps), request.min_alpha)
        self.certifier.prepare(
            self._departure,
            steps,
            alpha,
            self._reservations,
            request.excluded_satellites,
            # The flight must survive the loss of any one satellite in this mapping.
            tolerated_losses=request.uncertainty_by_lost_satellite,
        )

    def certify_route(self, trajectory: Segment) -> Flight | Violation:
        """Return the flight along a trajectory and its hold, or the first safety violation."""
        request, arrival_step = self.request, len(trajectory.inputs)
        self.prepare(arrival_step)
        # A leg to a via-point may have to end with a thin tube, so that the next leg can be safe.
        # The tube's cross-section is a zonotope with generator matrix G. Its size is measured by
        # trace(GᵀG), in m², which is called the zonotope's covariation.
        if request.max_arrival_covariation < math.inf:
            _, _, start_altitude = trajectory.positions_3d()[0]
            initial_uncertainty = request.packed_initial_uncertainty()
            first_step = 0
            at_goal = self.certifier.advance(
                initial_uncertainty, trajectory, first_step, start_altitude
            )
            covariation = 0.0
            if not isinstance(at_goal, Violation):  # A violation is reported by `certify`.
                _uncertainty, covariation = at_goal
            if covariation > request.max_arrival_covariation:
                return Violation(
                    Cause.WIDTH,
                    request.goal.x,
                    request.goal.y,
                    arrival_step,
                    self._departure,
                    half_width=math.sqrt(covariation),  # An estimate, for the report.
                    satellites=0,  # The number in use is not known here.
                )
        if not self.hold_steps:
            return self.certifier.certify(
                request.name, trajectory, arrival_step, request.initial_uncertainty
            )
        for hold in self._holds(trajectory, self.hold_steps):
            with_hold = joined([trajectory, hold])
            result = self.certifier.certify(
                request.name, with_hold, arrival_step, request.initial_uncertainty
            )
            # Circling to the other side cannot cure a violation on the way to the goal.
            if isinstance(result, Flight) or result.step <= arrival_step:
                return result
            violation = result
        return violation._replace(holding=True)

    def can_begin_hold(
        self, uncertainty: PackedUncertainty, step: int, last_segment: Segment
    ) -> bool:
        """Return whether the first two laps of a hold are safe in at least one direction.

        `last_segment` reaches the goal at `step`, with this `uncertainty`.
        """
        if not self.hold_steps:
            return True
        two_laps = math.ceil(2 * lap_seconds(self._settings) / self._settings.model.dt)
        _, _, altitude = last_segment.positions_3d()[-1].tolist()
        return any(
            not isinstance(self.certifier.advance(uncertainty, hold, step, altitude), Violation)
            for hold in self._holds(last_segment, min(two_laps, self.hold_steps))
        )

    def _holds(self, previous: Segment, steps: int) -> Iterator[Segment]:
        """Yield the two holds that can follow a segment, left and right, in the request's order."""
        # A segment's states hold positions relative to the segment's `east` and `north`.
        end_state = previous.states[-1] + (previous.east, previous.north, 0.0, 0.0, 0.0)
        for side in self.request.hold_sides:
            yield hold_segment(end_state, side, steps, self._settings)
