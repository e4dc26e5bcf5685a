"""The poses (x, y, yaw) in which a route may end.

The field `goal.yaw` is, despite its name, a course over the ground. Every other yaw here is the
heading of the nose, which in wind differs from the course. A step is one time step of the discrete
motion model. `start` is a state: x, y, yaw, airspeed and turn rate. Points and vectors in the plane
are often complex numbers: east + i·north.
"""

import cmath
import math

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.hold import hold_segment
from zono_planner.plans.scenario import Pose
from zono_planner.plans.segment import has_no_wind_or_lag
from zono_planner.plans.wind_triangle import course_for_heading, heading_for_course, wind_ratio
from zono_planner.routing.connect import Connector
from zono_planner.routing.dubins import dubins_for
from zono_planner.settings.sections import Settings

POSITION_TOLERANCE = 1.0
"""The metres by which a route may miss a goal that lies just ahead of the start."""
COURSE_TOLERANCE = math.radians(2)
"""The angle by which a route may miss the course of such a goal."""


def goal_poses(goal: Pose, start: Array, settings: Settings) -> Array:
    """Return (n, 3) poses at the goal: a single pose if the goal has a yaw, or else several."""
    if (substitute := _substitute_for_close_goal(goal, start, settings)) is not None:
        return substitute[None]
    if goal.yaw is not None:
        yaws = [float(heading_for_course(goal.yaw, settings))]
    else:
        # `graph.headings` is a count, which sets the angular resolution of the route search.
        course_count = 2 * settings.graph.headings
        courses = np.linspace(0.0, math.tau, course_count, endpoint=False)
        yaws = [
            *_direct_arrival_yaws(start, goal, settings),
            *heading_for_course(courses, settings),
        ]
    return np.array([[goal.x, goal.y, yaw] for yaw in yaws], dtype=float)


def _substitute_for_close_goal(goal: Pose, start: Array, settings: Settings) -> Array | None:
    """Return a substitute pose for a goal just ahead of the start, or None if none is needed.

    The model flies a whole number of steps of nearly fixed length, so it may need a full loop to
    end a step exactly on a goal that is this close. The substitute is the pose nearest to the goal
    that straight flight reaches.
    """
    course = float(course_for_heading(start[2], settings))
    to_goal = complex(goal.x - start[0], goal.y - start[1])
    relative_to_course = to_goal * cmath.rect(1, -course)
    ahead, left = relative_to_course.real, relative_to_course.imag
    turn = 0.0 if goal.yaw is None else math.remainder(goal.yaw - course, math.tau)
    is_in_line = abs(left) < POSITION_TOLERANCE and abs(turn) < COURSE_TOLERANCE
    if not (is_in_line and -POSITION_TOLERANCE < ahead < 3 * settings.turn_radius):
        return None
    if abs(to_goal) < 1e-9 and goal.yaw is None:
        return start[:3]
    yaw = start[2] if goal.yaw is None else heading_for_course(goal.yaw, settings)
    # No substitute is needed if the model can reach the goal exactly without a loop.
    exact_route = Connector(settings).connect(start, np.array([goal.x, goal.y, yaw], dtype=float))
    air_distance = dubins_for(settings).air_distance(to_goal.real, to_goal.imag)
    if exact_route is not None and exact_route.length < air_distance + settings.turn_radius:
        return None
    if abs(to_goal) < POSITION_TOLERANCE:
        return start[:3]
    return _nearest_pose_straight_ahead(goal, start, air_distance, settings)


def _nearest_pose_straight_ahead(
    goal: Pose, start: Array, length: float, settings: Settings
) -> Array:
    """Return the pose nearest to the goal that a whole number of straight steps can reach.

    The goal is about `length` metres ahead of the start.
    """
    step_length = settings.vehicle.speed * settings.model.dt
    course_vector = cmath.rect(1, float(course_for_heading(start[2], settings)))
    step_count = math.ceil(length / step_length) + 1
    no_turn = 0  # `hold_segment` circles left for 1 and right for −1, but flies straight for 0.
    straight = hold_segment(start, no_turn, step_count, settings).states[1:]
    offsets = straight[:, 0] + 1j * straight[:, 1] - complex(goal.x, goal.y)
    if has_no_wind_or_lag(settings):
        # A route may then vary its speed, and so each step's length, by just under 10%.
        max_adjustment = 0.099 * step_length * np.arange(1, len(offsets) + 1)
        offsets -= course_vector * np.clip(
            (offsets / course_vector).real, -max_adjustment, max_adjustment
        )
    best = int(abs(offsets).argmin())
    if abs(offsets[best]) > POSITION_TOLERANCE:  # No step ends near the goal, so fly through it.
        best = int(np.argmax((offsets / course_vector).real > 0))
    return np.array([goal.x + offsets[best].real, goal.y + offsets[best].imag, straight[best, 2]])


def _direct_arrival_yaws(start: Array, goal: Pose, settings: Settings) -> list[float]:
    """Return the yaws at the goal after a left turn or a right turn, then a straight line."""
    # `wind` is the wind velocity divided by the airspeed.
    radius, yaw, wind = settings.turn_radius, start[2], wind_ratio(settings)
    to_goal = complex(goal.x - start[0], goal.y - start[1])
    if not to_goal:
        return [yaw]
    yaws = []
    for side in (1, -1):
        turn_centre, air_distance = cmath.rect(side * radius, yaw) * 1j, 0.0
        # Seen from the air, the goal drifts upwind while the aircraft flies. The air distance to
        # the goal is therefore found by Newton's method.
        for _ in range(4 if wind else 1):
            centre_to_goal = to_goal - wind * air_distance - turn_centre
            if abs(centre_to_goal) < radius:
                break
            tangent_angle = math.asin(radius / abs(centre_to_goal))
            arrival_yaw = cmath.phase(centre_to_goal) + side * tangent_angle
            # The offset of 0.5 rad keeps a slightly negative arc from wrapping to a full turn.
            arc = (side * (arrival_yaw - yaw) + 0.5) % math.tau - 0.5
            straight = math.sqrt(abs(centre_to_goal) ** 2 - radius**2)
            # `slope` is the derivative of (air_distance − radius * arc − straight).
            slope = 1 + (wind * cmath.rect(1, -arrival_yaw)).real
            air_distance += (radius * arc + straight - air_distance) / slope
        else:
            yaws.append(arrival_yaw)
    return yaws
