"""Checks the safety of candidate routes for one request.

A nominal is the sequence of model states and inputs that flies a route. Its tube is the set of
positions that the aircraft may occupy round it. A hold is the circling after the goal. The
certifier computes and checks tubes. A tube's covariation is its size: trace(GᵀG) of its zonotope's
generators G. `Packed` is the uncertainty at one step, stored in flat arrays.
"""

import math
from collections.abc import Iterator

from zono_planner.planning.request import Request
from zono_planner.plans.hold import hold_segment, lap_seconds
from zono_planner.plans.plan import Flight
from zono_planner.plans.segment import Segment, joined
from zono_planner.tube.certifier import Certifier, Packed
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
        # `steps_before` counts the steps of an earlier flight that this flight continues.
        total_steps = request.steps_before + steps + 1
        alpha = max(confidence_factor(self._settings.risk, total_steps), request.min_alpha)
        self.certifier.prepare(
            self._departure,
            steps,
            alpha,
            self._reservations,
            request.excluded_satellites,
            # The satellites whose loss, one at a time, the flight must survive.
            request.tolerated_losses,
        )

    def certify_route(self, nominal: Segment) -> Flight | Violation:
        """Return the flight along a nominal and its hold, or the first violation of its tube."""
        request, arrival_step = self.request, len(nominal.inputs)
        self.prepare(arrival_step)
        # A leg to a via-point may have to end with a thin tube, so that the next leg can be safe.
        if request.max_arrival_covariation < math.inf:
            _, _, start_altitude = nominal.track()[0]
            initial_uncertainty = request.packed()
            at_goal = self.certifier.advance(initial_uncertainty, nominal, 0, start_altitude)
            covariation = 0.0
            if not isinstance(at_goal, Violation):  # `certify` reports a violation below.
                _, covariation = at_goal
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
            return self.certifier.certify(request.name, nominal, arrival_step, request.initial)
        for hold in self._holds(nominal, self.hold_steps):
            with_hold = joined([nominal, hold])
            result = self.certifier.certify(request.name, with_hold, arrival_step, request.initial)
            # Circling to the other side cannot cure a violation on the way to the goal.
            if isinstance(result, Flight) or result.step <= arrival_step:
                return result
            violation = result
        return violation._replace(holding=True)

    def can_begin_hold(self, tube: Packed, step: int, last_curve: Segment) -> bool:
        """Return whether the first two laps of a hold are safe in at least one direction.

        `tube` is the uncertainty at the goal, which `last_curve` reaches at `step`.
        """
        if not self.hold_steps:
            return True
        two_laps = math.ceil(2 * lap_seconds(self._settings) / self._settings.model.dt)
        _, _, altitude = last_curve.track()[-1].tolist()
        return any(
            not isinstance(self.certifier.advance(tube, hold, step, altitude), Violation)
            for hold in self._holds(last_curve, min(two_laps, self.hold_steps))
        )

    def _holds(self, before: Segment, steps: int) -> Iterator[Segment]:
        """Yield the two holds that can follow a segment: one circles left, and one right."""
        # A segment's states hold positions relative to the segment's `east` and `north`.
        end = before.states[-1] + (before.east, before.north, 0.0, 0.0, 0.0)
        for side in self.request.hold_sides:
            yield hold_segment(end, side, steps, self._settings)
