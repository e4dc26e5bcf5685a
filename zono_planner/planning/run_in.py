"""A run-in: straight and level flight at the start, while the controller removes initial errors.

A route cannot begin with a turn if the initial error is large. A planned turn uses about half of
the aircraft's maximum turn rate, and the remainder is too little to correct such an error.
"""

from collections.abc import Callable

from zono_planner.planning.continuation import appended, plan_with_common_alpha, request_after
from zono_planner.planning.request import Request
from zono_planner.plans.hold import hold_segment
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Check, Refusal, Status
from zono_planner.plans.refusal_text import refuse
from zono_planner.tube.certifier import LONG_FLIGHT_STEPS, Certifier
from zono_planner.tube.reservations import Reservations


def plan_with_run_in(
    request: Request,
    steps: int,
    certifier: Certifier,
    reservations: Reservations,
    plan_rest: Callable[[Request], Flight | Refusal],
) -> Flight | Refusal:
    """Return `steps` of straight flight, followed by the flight that `plan_rest` finds from there.

    The straight part gets the same safety check as any flight, against the traffic in
    `reservations`. If either part fails, return a refusal.
    """
    settings = certifier.settings
    altitude = settings.altitude_or_default(request.altitude)
    no_turn = 0  # `hold_segment` normally circles, but with this it flies straight.
    horizontal_motion = hold_segment(request.start, no_turn, steps, settings)
    straight = horizontal_motion.with_altitudes(altitude)

    # Both parts must bound their errors at the same number of standard deviations, α. If the
    # allowed risk is per flight, it is divided among all the steps, so a longer flight needs a
    # larger α. The flight's length is not known yet, so `LONG_FLIGHT_STEPS` is assumed.
    def plan_parts(request_with_alpha: Request) -> Flight | Refusal:
        certifier.prepare(request.departure, steps, request_with_alpha.min_alpha, reservations)
        result = certifier.certify(request.name, straight, steps, request.initial_uncertainty)
        if isinstance(result, Flight):
            run_in = result
            rest = plan_rest(request_after(certifier, request_with_alpha, run_in))
            return appended(run_in, rest)
        violation = result  # Its `blocker` names the aircraft in the way, if there is one.
        status = Status.TRAFFIC if violation.blocker else Status.START_BLOCKED
        return refuse(
            request.name,
            status,
            violation.diagnosis(Check.INITIAL_STRAIGHT, straight.positions_3d()),
        )

    return plan_with_common_alpha(request, LONG_FLIGHT_STEPS, settings.risk, plan_parts)
