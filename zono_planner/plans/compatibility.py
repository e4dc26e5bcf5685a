"""Checks that a stored plan matches a scenario, and that a flight is the one that was requested.

An `Aircraft` is the request for one flight: its start, via-points, goal and times.
"""

import hashlib
from dataclasses import astuple

import numpy as np
from numpy.typing import NDArray

from zono_planner.errors import InputError
from zono_planner.model.motion import wrap
from zono_planner.plans.measures import courses
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.scenario import Aircraft, Pose, Scenario
from zono_planner.settings.sections import Origin, Settings
from zono_planner.world.frame import LocalFrame

_TOLERANCE = 1e-3
"""Metres, seconds or radians."""


def check_plan_matches_scenario(plan: Plan, scenario: Scenario) -> None:
    """Raise InputError if the plan has another origin, time, altitude or time step."""
    settings, frame = scenario.settings, scenario.city.frame
    origin_distance = np.linalg.norm(LocalFrame(plan.origin).origin_ecef - frame.origin_ecef)
    time_difference_s = abs((plan.time - scenario.time).total_seconds())
    for key, in_plan, in_scenario, agree in (
        (
            "origin",
            _origin_text(plan.origin),
            _origin_text(frame.origin),
            origin_distance < _TOLERANCE,
        ),
        (
            "gnss.time",
            plan.time.isoformat(),
            scenario.time.isoformat(),
            time_difference_s < _TOLERANCE,
        ),
        ("altitude", plan.altitude, settings.altitude, plan.altitude == settings.altitude),
        ("model.dt", plan.dt, settings.model.dt, plan.dt == settings.model.dt),
    ):
        if not agree:
            raise InputError(
                f"the plan does not belong to this scenario: its {key} is {in_plan},"
                f" and the scenario's is {in_scenario}"
            )


def request_digest(aircraft: Aircraft) -> str:
    """Return a short hash of all the fields of an aircraft except its name."""
    poses = (aircraft.start, *aircraft.via, aircraft.goal)
    numbers = [aircraft.departure, aircraft.hold, aircraft.departure_window]
    numbers += [value for pose in poses for value in astuple(pose)]
    # Adding 0.0 turns −0.0 into 0.0, so that both give the same hash.
    text = repr([None if value is None else round(float(value), 6) + 0.0 for value in numbers])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def matches_request(flight: Flight, aircraft: Aircraft, settings: Settings) -> bool:
    """Return whether a flight has the name, waypoints, departure and hold that `aircraft` asks for.

    The flight must circle for at least `aircraft.hold` seconds after the goal. If it records a
    digest of the request that it was planned for (`flight.request`), that digest must also be the
    digest of `aircraft`.
    """
    delay = flight.departure - aircraft.departure
    hold_s = (flight.steps - flight.arrival_step) * settings.model.dt
    return (
        flight.name == aircraft.name
        and flight.request in ("", request_digest(aircraft))
        and _is_at(flight, aircraft.start, settings)[0]
        and _is_at(flight, aircraft.goal, settings)[flight.arrival_step]
        and _passes_via(flight, aircraft, settings)
        and _cruises_at_allowed_altitudes(flight, aircraft, settings)
        and -_TOLERANCE < delay < settings.traffic.max_delay + _TOLERANCE
        and hold_s > aircraft.hold - _TOLERANCE
    )


def _cruises_at_allowed_altitudes(flight: Flight, aircraft: Aircraft, settings: Settings) -> bool:
    """Return whether the flight cruises only at allowed altitudes.

    These are the waypoints' altitudes, and the list of altitudes in `settings.levels`.
    """
    waypoints = (aircraft.start, *aircraft.via, aircraft.goal)
    waypoint_altitudes = (settings.altitude_or_default(pose.altitude) for pose in waypoints)
    cruise_altitudes = flight.altitudes[1:][flight.altitudes[1:] == flight.altitudes[:-1]]
    return set(cruise_altitudes) <= {*waypoint_altitudes, *(settings.levels or ())}


def _passes_via(flight: Flight, aircraft: Aircraft, settings: Settings) -> bool:
    """Return whether a flight passes each via-point, in order, on the way to its goal."""
    step = 0
    for via_point in aircraft.via:
        is_there = _is_at(flight, via_point, settings)[step : flight.arrival_step + 1]
        if not is_there.any():
            return False
        step += int(is_there.argmax())
    return True


def _is_at(flight: Flight, pose: Pose, settings: Settings) -> NDArray[np.bool_]:
    """Return, for each of the flight's states, whether it has the pose's position and course.

    A pose's `yaw` is its course over the ground, or None if any course will do.
    """
    course_error = 0.0 if pose.yaw is None else wrap(courses(flight) - pose.yaw)
    positions = np.column_stack([flight.states[:, :2], flight.altitudes])
    offsets = positions - (pose.x, pose.y, settings.altitude_or_default(pose.altitude))
    # Both errors must be almost zero, so it does no harm to mix metres and radians.
    return np.asarray(np.hypot(np.linalg.norm(offsets, axis=1), course_error) < _TOLERANCE)


def _origin_text(origin: Origin) -> str:
    return f"(lat {origin.lat:.8f}, lon {origin.lon:.8f}, height {origin.height:g})"
