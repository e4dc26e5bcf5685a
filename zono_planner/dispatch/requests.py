"""What the planner is asked to do for one aircraft.

To hold is to circle over one place. A `station` is the index of a point on a flight's route.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from zono_planner.dispatch.goals import Goal
from zono_planner.plans.measures import courses
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Pose

_VIA_TOLERANCE = 2.0
"""A via-point counts as passed once a flight has come this close to it, in metres."""


class Reason(Enum):
    """Why a plan is wanted."""

    CONFIGURED_GOAL = auto()
    """A goal from the planner's start-up parameters. The goal is dropped if the aircraft reports
    that it is already flying a plan.
    """
    GOAL = auto()
    """A goal that a user has sent."""
    CANCEL = auto()
    """A user has cancelled the goal, so the aircraft needs a hold if it has already departed."""
    UNSAFE = auto()
    """The present plan has failed a safety check, and must be replaced."""
    RENEWAL = auto()
    """The plan for the present hold ends soon, so the hold must be extended."""


@dataclass(frozen=True, eq=False)
class PlanRequest:
    """A request for a plan to a goal or, with no goal, for a hold."""

    reason: Reason
    goal: Goal | None = None
    via: tuple[Pose, ...] = ()
    """The via-points that are still ahead."""
    needed_since_ns: int = 0
    """When the need for a plan arose. If 0, the time at which planning begins is used."""
    retry_delay_ns: int = 0
    """An extra delay of the departure, added when the previous attempt took too long to plan."""

    @property
    def goal_pose(self) -> Pose | None:
        """The goal's pose, or None if there is no goal."""
        return self.goal.pose if self.goal else None

    def without_passed_via_points(self, flight: Flight, station: int) -> "PlanRequest":
        """Return the request without the via-points that a flight passes up to `station`."""
        # If this flight replaced an earlier one, its rows before `switch_step` are the old route.
        flown = flight.states[flight.switch_step : max(station + 1, 0), :2]
        for index, point in enumerate(self.via):
            distances = np.hypot(*(flown - (point.x, point.y)).T)
            passes = np.flatnonzero(distances < _VIA_TOLERANCE)
            if len(passes) == 0:
                return replace(self, via=self.via[index:])
            flown = flown[passes[0] :]
        return replace(self, via=())


def pose_at(flight: Flight, station: int) -> Pose:
    """Return the pose at a point of the route, with the course over the ground as its yaw."""
    x, y, _ = flight.states[station].tolist()
    return Pose(x, y, float(courses(flight)[station]), float(flight.altitudes[station]))
