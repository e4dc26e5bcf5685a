"""Flights that stay safe when any one satellite is lost.

A flight with that property is said to have a spare satellite, or a spare for short. A flight's tube
is the set of positions that the aircraft may occupy, and losing a satellite changes it. To certify
a flight is to compute its tube and check that the tube is safe.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from zono_planner.deadlines import OutOfTime, check_deadline, until
from zono_planner.planning.request import Request
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Cause, Check, Diagnosis, Refusal, Status
from zono_planner.plans.refusal_text import refuse
from zono_planner.plans.segment import slice_as_segment
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.reservations import Reservations
from zono_planner.tube.violation import Violation

MAX_NEW_LOSSES_PER_RETRY = 3
"""The most satellites that one retry of the search adds to the losses that it must plan for."""


def unsafe_losses(
    certifier: Certifier, flight: Flight, reservations: Reservations
) -> list[Violation]:
    """Certify a flight without each satellite in turn, and return the failures.

    `reservations` are the tubes of the other aircraft.
    """
    horizontal_motion = slice_as_segment(flight.nominal, flight.inputs, 0, flight.steps)
    route = horizontal_motion.with_altitudes(flight.altitudes)
    alpha = flight.alphas[-1]  # The number of standard deviations that the tube covers.
    failures = []
    for satellite in flight.satellites:
        check_deadline()
        # Set the conditions under which `certify` computes the tube.
        certifier.prepare(flight.departure, flight.steps, alpha, reservations, excluded=[satellite])
        result = certifier.certify(flight.name, route, flight.arrival_step, flight.initial)
        if isinstance(result, Violation):
            failures.append(result._replace(lost_satellite=satellite))
    return failures


def has_spare_satellite(certifier: Certifier, flight: Flight, others: Iterable[Flight]) -> bool:
    """Return whether a flight survives any one lost satellite, even if the `others` lose one."""
    reservations = certifier.reservations(
        widened_for_satellite_loss(certifier, other) for other in others
    )
    return not unsafe_losses(certifier, flight, reservations)


def plan_with_spare_satellite(
    certifier: Certifier,
    request: Request,
    reservations: Reservations,
    find_flight: Callable[[Request], Flight | Refusal],
) -> Flight | Refusal:
    """Return a flight from `find_flight` that has a spare, or a refusal.

    No spare is required if `gnss.spare_satellites` is 0, or if the request already excludes a
    satellite. Most losses are harmless, so the first search ignores them. If its flight is unsafe
    without some satellites, they are added to `request.uncertainty_by_lost_satellite`, the losses
    that the next search must plan for.
    """
    while True:
        flight = find_flight(request)
        if not (
            isinstance(flight, Flight)
            and must_survive_satellite_loss(certifier, request.excluded_satellites)
        ):
            return flight
        try:
            with until(request.deadline):
                failures = unsafe_losses(certifier, flight, reservations)
        except OutOfTime:
            return refuse(request.name, Status.TIMEOUT, Diagnosis(Cause.SEARCH_ENDED))
        if not failures:
            return flight
        failures.sort(key=lambda failure: failure.step)
        new_losses = [
            failure.lost_satellite
            for failure in failures
            if failure.lost_satellite not in request.uncertainty_by_lost_satellite
        ]
        if not new_losses:
            return refusal_for_loss(flight, failures[0])
        # `uncertainty_by_lost_satellite` maps each satellite to the initial uncertainty to assume
        # if it is lost.
        added = dict.fromkeys(new_losses[:MAX_NEW_LOSSES_PER_RETRY], request.initial_uncertainty)
        request = replace(
            request,
            uncertainty_by_lost_satellite={**request.uncertainty_by_lost_satellite, **added},
        )


def refusal_for_loss(flight: Flight, failure: Violation) -> Refusal:
    """Return the refusal of a flight that is not safe without one of its satellites."""
    route = np.column_stack([flight.states[:, :2], flight.altitudes])
    return refuse(flight.name, Status.TOO_UNCERTAIN, failure.diagnosis(Check.SATELLITE_LOSS, route))


def widened_for_satellite_loss(certifier: Certifier, flight: Flight) -> Flight:
    """Return the flight with its tube widened to cover the loss of any one satellite.

    The interval of time in which each step may be passed is widened too. Other aircraft must avoid
    this wider tube.
    """
    if not must_survive_satellite_loss(certifier):
        return flight
    # Certify the flight again from step 0, without each satellite in turn.
    results = (certifier.repredict(flight, 0, [satellite]) for satellite in flight.satellites)
    variants = [flight, *(result for result in results if isinstance(result, Flight))]
    # A tube's axes are step, corner and coordinate. Each step gets the corners of every variant.
    widened = replace(flight, tube=np.hstack([variant.tube for variant in variants]))
    if flight.times is None:  # The flight keeps an exact schedule, so it has no times to widen.
        return widened
    earliest, latest = np.stack(
        [variant.times for variant in variants if variant.times is not None]
    ).T
    return replace(widened, times=np.column_stack([earliest.min(axis=1), latest.max(axis=1)]))


def must_survive_satellite_loss(certifier: Certifier, excluded: Collection[str] = ()) -> bool:
    """Return whether the settings ask for a spare, and no satellite is `excluded` already."""
    return certifier.settings.gnss.spare_satellites > 0 and not excluded
