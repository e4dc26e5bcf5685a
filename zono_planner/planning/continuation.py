"""Flights that are planned in parts: each part starts where the previous part ends.

A `Certifier` propagates the position uncertainty along a route, and checks that the route is safe.
A `Refusal` says why no safe flight was found. A flight's `nominal` is its array of planned states.
"""

from collections.abc import Callable
from dataclasses import replace

from zono_planner.planning.request import Request
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Refusal
from zono_planner.plans.splice import spliced
from zono_planner.settings.sections import RiskSettings
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.risk import confidence_factor


def request_after(certifier: Certifier, request: Request, head: Flight) -> Request:
    """Return the request for the rest of a flight, once its first part `head` has been flown."""
    initial = certifier.uncertainty_at(head, head.steps)
    # `uncertainty_by_lost_satellite` maps each satellite whose loss the flight must survive to the
    # initial uncertainty without that satellite. Propagate each uncertainty to the end of `head`.
    tolerated_losses = {}
    for satellite, initial_after_loss in request.uncertainty_by_lost_satellite.items():
        # Predict `head` again from step 0, with the satellite excluded.
        head_after_loss = certifier.repredict(
            replace(head, initial=initial_after_loss), 0, [satellite]
        )
        # A refusal is ignored here: a later check for satellite loss refuses the whole flight.
        if isinstance(head_after_loss, Flight):
            tolerated_losses[satellite] = certifier.uncertainty_at(head_after_loss, head.steps)
    # The next part departs at the earliest time at which `head` can end.
    timeline = head.timeline(certifier.settings.model.dt)
    return replace(
        request,
        start=head.nominal[-1],
        altitude=float(head.altitudes[-1]),
        departure=float(timeline.earliest[-1]),
        initial_uncertainty=initial,
        uncertainty_by_lost_satellite=tolerated_losses,
    )


def appended(head: Flight, tail: Flight | Refusal) -> Flight | Refusal:
    """Return both parts as one new flight, or the refusal of the second part."""
    if isinstance(tail, Refusal):
        return tail
    # `spliced` records the joint in `switch_step` as a change of route in the air. Clear that,
    # since both parts belong to one route.
    return replace(spliced(head, head.steps, tail), switch_step=0)


def plan_with_common_alpha(
    request: Request,
    expected_steps: int,
    risk: RiskSettings,
    plan_parts: Callable[[Request], Flight | Refusal],
) -> Flight | Refusal:
    """Plan all parts with one confidence factor α, so that the allowed risk covers all steps.

    α is the number of standard deviations that the position bound covers, and it grows with the
    number of steps. The number of steps is not known in advance. If the flight has more steps than
    α allows for, it is planned again with a larger α.
    """
    alpha = max(confidence_factor(risk, expected_steps), request.min_alpha)
    while True:
        flight = plan_parts(replace(request, min_alpha=alpha))
        if isinstance(flight, Refusal):
            return flight
        largest_alpha = float(flight.alphas.max())
        if max(confidence_factor(risk, flight.steps), largest_alpha) <= alpha:
            return flight
        alpha = max(confidence_factor(risk, 2 * flight.steps), largest_alpha)
