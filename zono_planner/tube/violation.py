"""Where and why a tube failed, and which changes to the scenario could help.

The tube is the sequence of polygons that contain an aircraft's position along its route. It fails
if it touches an obstacle or other traffic, or if it breaks a limit such as the greatest width.
"""

from collections.abc import Callable
from typing import NamedTuple

from zono_planner.arrays import Array
from zono_planner.plans.refusal import Cause, Check, Constraint, Diagnosis, Hint
from zono_planner.plans.refusal_text import describe

__all__ = ["Cause", "Violation", "hints_for_obstacles"]

# A hint names a setting and the direction in which to change it. "raise" also means enlarge or add.
_BETTER_SATELLITE_GEOMETRY = (Hint("gnss.time", "change"), Hint("gnss.systems", "raise"))
_BETTER_RECEPTION = (Hint("altitude", "raise"), *_BETTER_SATELLITE_GEOMETRY)
_LESS_WIND = Hint("wind.speed", "lower")
_PLAN_AGAIN = Hint("plan", "change")  # This hint names no setting. It asks for a new plan.
_HINTS_BY_CAUSE = {
    Cause.BUILDING: (  # Any fixed obstacle: also the ground, a height limit or airspace.
        *_BETTER_RECEPTION,
        Hint("graph.spacing", "lower"),  # Shorter moves in the route search.
        Hint("risk.probability", "raise"),
    ),
    Cause.TRAFFIC: (Hint("departure", "change"), Hint("traffic.max_delay", "raise")),
    Cause.AREA: (Hint("area", "raise"),),
    Cause.WIDTH: _BETTER_RECEPTION,  # The tube is too wide.
    # The yaw is too uncertain for the linearised model.
    Cause.YAW: (*_BETTER_RECEPTION, Hint("model.compass_variance", "lower"), _LESS_WIND),
    # The commands would exceed the limits of speed or turn rate.
    Cause.INPUTS: (
        Hint("vehicle", "raise"),  # Wider limits.
        Hint("vehicle.turn_radius", "raise"),
        _LESS_WIND,
        *_BETTER_RECEPTION,
    ),
    Cause.CLIMB: (_PLAN_AGAIN,),  # The route climbs or descends faster than the aircraft can.
    Cause.NOMINAL: (_PLAN_AGAIN,),  # The motion model cannot fly the nominal (planned) states.
    # The arrival times are too uncertain.
    Cause.TIMES: (_LESS_WIND, Hint("vehicle.speed", "raise"), Hint("departure_window", "lower")),
    # The tube spans fewer standard deviations of the position error than `risk.probability` needs.
    Cause.RISK: (_PLAN_AGAIN,),
}
# The setting `levels` lists the altitudes at which level flight is allowed.
_CHANGE_CRUISE_ALTITUDES = Hint("levels", "change")
_MOVE_START_OR_GOAL = (Hint("start", "change"), Hint("goal", "change"))
_HINTS_BY_OBSTACLE = {
    "the ground": (
        Hint("levels", "raise"),
        _CHANGE_CRUISE_ALTITUDES,
        Hint("terrain.clearance", "lower"),
    ),
    # The greatest allowed height above the ground.
    "the ceiling": (
        Hint("levels", "lower"),
        _CHANGE_CRUISE_ALTITUDES,
        Hint("terrain.ceiling", "raise"),
    ),
    "the fence": (Hint("airspace.fence", "raise"), *_MOVE_START_OR_GOAL),
    # A no-fly zone. A larger flying area may leave room to go round it.
    "the zone": (Hint("area", "raise"), *_MOVE_START_OR_GOAL),
    # A place that the terrain's elevation model does not cover.
    "a gap": (Hint("area", "raise"), Hint("terrain.file", "change")),
}
"""The hints for an obstacle whose name starts with the key. `ObstacleMap` gives the names."""


def hints_for_obstacles(*names: str) -> tuple[Hint, ...]:
    """Return the hints specific to the named obstacles. No hint is specific to a building."""
    hints: list[Hint] = []
    for prefix, obstacle_hints in _HINTS_BY_OBSTACLE.items():
        if any(name.startswith(prefix) for name in names):
            hints += obstacle_hints
    return tuple(dict.fromkeys(hints))


class Violation(NamedTuple):
    """The first unsafe step of a tube."""

    cause: int
    """The value of a `Cause`."""
    x: float
    y: float
    step: int
    time: float
    """The earliest time at which the aircraft can reach the step, in seconds after `gnss.time`."""
    half_width: float
    """Half the tube's width in metres: the radius of a circle round the step's polygon."""
    satellites: int
    """The number of satellites in use at the last safe step."""
    blocker: str = ""
    """The name of the aircraft in the way, if the cause is traffic."""
    holding: bool = False
    """Whether the step is in the holding pattern after the goal."""
    obstacle_name_at: Callable[[float, float], str] = lambda x, y: "an obstacle"
    """Returns the name of the obstacle at a point. It is called only to report the violation."""
    lost_satellite: str = ""
    """The satellite that this tube assumes to have failed, or "" if there is none."""
    constraint: Constraint | None = None
    """The quantity that broke its limit, if the cause has one."""

    def diagnosis(self, check: Check = Check.SEARCH, route: Array | None = None) -> Diagnosis:
        """Return the explanation of why the route is not safe, with hints on what to change.

        `check` is the stage of planning in which the tube failed. `route` is the failed route, as
        rows of east, north and altitude.
        """
        cause = Cause(self.cause)
        obstacle = self.obstacle_name_at(self.x, self.y) if cause == Cause.BUILDING else ""
        hints = _HINTS_BY_CAUSE[cause]
        if obstacle_hints := hints_for_obstacles(obstacle):
            hints = (*obstacle_hints, *_BETTER_SATELLITE_GEOMETRY)
        if self.lost_satellite:
            # Stop requiring that the route is safe with one satellite lost.
            hints = (*hints, Hint("gnss.spare_satellites", "lower", value=0))
        return Diagnosis(
            cause,
            place=(float(self.x), float(self.y)),
            altitude=None if route is None else float(route[-1, 2]),
            constraint=self.constraint,
            hints=hints,
            route=route,
            obstacle=obstacle,
            check=check,
            time_s=self.time,
            half_width=self.half_width,
            satellites=self.satellites,
            holding=self.holding,
            blocker=self.blocker,
            lost_satellite=self.lost_satellite,
        )

    def describe(self) -> str:
        """Return a sentence on the failure and one on what could help."""
        return describe(self.diagnosis())
