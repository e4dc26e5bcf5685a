"""Builds a `Refusal`, which tells the user why no safe flight was found and what may help.

These refusals are for `guidance: autopilot`. A corridor is the region round a route that the
aircraft may occupy. A hazard is something that makes the corridor unsafe.

A `Hint` names a setting and the way to change it. To "raise" an area is to enlarge it, and to
"raise" a list is to add to it. The setting `levels` lists the altitudes that a route may cruise at.
"""

from collections.abc import Sequence

import numpy as np

from zono_planner.corridor.hazards import HazardKind
from zono_planner.corridor.router import NoRoute
from zono_planner.plans.refusal import Cause, Constraint, Diagnosis, End, Hint, Refusal, Status
from zono_planner.plans.refusal_text import refuse
from zono_planner.plans.scenario import Pose
from zono_planner.settings.sections import Settings
from zono_planner.tube.obstacles import ObstacleMaps

_PEAK_GUST_SIGMAS = 4.5
"""The peak wind includes this many standard deviations of the gusts."""
_MAX_WIND_RATIO = 0.9
"""The greatest peak wind, as a fraction of the airspeed."""
_HINTS_FOR_BETTER_GNSS = (
    Hint("levels", "raise"),
    Hint("gnss.systems", "raise"),
    Hint("gnss.time", "change"),
)
_DIAGNOSES = {
    HazardKind.WIND: (Cause.INPUTS, "", (Hint("wind.speed", "lower"),)),
    HazardKind.BUILDING: (Cause.BUILDING, "an obstacle", _HINTS_FOR_BETTER_GNSS),
    HazardKind.GROUND: (Cause.BUILDING, "the ground", (Hint("levels", "raise"),)),
    HazardKind.CEILING: (Cause.BUILDING, "the ceiling", (Hint("levels", "lower"),)),
    HazardKind.ZONE: (Cause.BUILDING, "the zone {!r}", (Hint("area", "raise"),)),
    HazardKind.FENCE: (Cause.BUILDING, "the fence", (Hint("airspace.fence", "raise"),)),
    HazardKind.NO_FIX: (Cause.WIDTH, "", _HINTS_FOR_BETTER_GNSS),
    HazardKind.TRAFFIC: (Cause.TRAFFIC, "", (Hint("traffic.max_delay", "raise"),)),
    HazardKind.UNMAPPED: (Cause.AREA, "", (Hint("area", "raise"),)),
}
"""The cause, the name of the obstacle, and the hints for each kind of hazard.

`HazardKind.WIND` means that the wind may keep the aircraft from finishing a leg. Its cause is
`Cause.INPUTS`: the aircraft would have to exceed its limits of speed or turn rate.
`Cause.BUILDING` stands for any fixed obstacle, and `Cause.WIDTH` for too large a position error.
"""


def wind_refusal(aircraft_name: str, settings: Settings) -> Refusal | None:
    """Return a refusal if the peak wind is too near the airspeed, or else None."""
    wind, vehicle = settings.wind, settings.vehicle
    # Add the bound on the forecast's error, the gusts, and the bound on any other change of wind.
    peak = wind.speed + wind.error + _PEAK_GUST_SIGMAS * wind.gust + vehicle.wind_bound
    if peak < _MAX_WIND_RATIO * vehicle.speed:
        return None
    constraint = Constraint("peak wind", peak, _MAX_WIND_RATIO * vehicle.speed, "m/s")
    hints = Hint("wind.speed", "lower"), Hint("vehicle.speed", "raise")
    return refuse(
        aircraft_name, Status.NO_ROUTE, Diagnosis(Cause.WIND, constraint=constraint, hints=hints)
    )


def blocked_route_point_refusal(
    aircraft_name: str, poses: Sequence[Pose], maps: ObstacleMaps
) -> Refusal | None:
    """Return a refusal if a start, via-point or goal is outside the area or in an obstacle."""
    for index, pose in enumerate(poses):
        # Here a leg is the part of the route between two poses. A via-point is reported as the
        # "goal" of the leg that leads to it.
        end: End = "goal" if index else "start"
        altitude, place = pose.altitude or 0.0, (pose.x, pose.y)
        obstacles = maps.between(low=altitude, high=altitude)  # The obstacles at this altitude.
        leg_index, leg_count = max(index - 1, 0), len(poses) - 1
        leg = (leg_index, leg_count) if leg_count > 1 else None
        if not obstacles.is_in_area(*place):
            nearest_inside = np.clip(place, obstacles.area[:2], obstacles.area[2:])
            # The axis is 0 if x is outside the area, and 1 if only y is.
            axis = int(nearest_inside[0] == pose.x)
            constraint = Constraint("xy"[axis], place[axis], nearest_inside[axis], "m")
            status, cause, hint = Status.OUTSIDE_AREA, Cause.END_OUTSIDE_AREA, Hint("area", "raise")
        elif obstacles.is_in_obstacle(np.array([place]))[0]:
            status = Status.GOAL_BLOCKED if index else Status.START_BLOCKED
            constraint, cause, hint = None, Cause.END_IN_OBSTACLE, Hint(end, "change")
        else:
            continue
        diagnosis = Diagnosis(
            cause, place, altitude, constraint,
            hints=(hint,), end=end, leg=leg, obstacle=obstacles.nearest_obstacle_name(*place),
        )  # fmt: skip
        return refuse(aircraft_name, status, diagnosis)
    return None


def hold_refusal(aircraft_name: str, goal: Pose) -> Refusal:
    """Return the refusal for a goal that can be reached, but has no room to circle."""
    hints = Hint("goal", "change"), Hint("hold", "lower")  # `hold` is the time spent circling.
    diagnosis = Diagnosis(Cause.NO_ROOM_TO_HOLD, (goal.x, goal.y), hints=hints, end="goal")
    return refuse(aircraft_name, Status.GOAL_BLOCKED, diagnosis)


def route_refusal(aircraft_name: str, failure: NoRoute) -> Refusal:
    """Return the refusal for a search that found no clear corridor."""
    hazard = failure.hazard
    if hazard is None:
        search_hints = Hint("area", "raise"), Hint("start", "change"), Hint("goal", "change")
        status = Status.TIMEOUT if failure.timed_out else Status.NO_ROUTE
        return refuse(aircraft_name, status, Diagnosis(Cause.NO_ROOM_TO_TURN, hints=search_hints))
    cause, obstacle_template, hints = _DIAGNOSES[hazard.kind]
    status = Status.TRAFFIC if cause == Cause.TRAFFIC else Status.NO_ROUTE
    status = Status.TOO_UNCERTAIN if cause == Cause.WIDTH else status
    diagnosis = Diagnosis(
        cause,
        hazard.place[:2],
        hazard.place[2],
        hints=hints,
        route=failure.waypoints,
        obstacle=obstacle_template.format(hazard.name),
        time_s=hazard.time_s,
        half_width=hazard.half_width,
        satellites=None,  # Their number is unknown, since the receiver chooses which to use.
        blocker=hazard.name if cause == Cause.TRAFFIC else "",  # The aircraft that is in the way.
    )
    return refuse(aircraft_name, Status.TIMEOUT if failure.timed_out else status, diagnosis)
