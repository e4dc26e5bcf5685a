"""Finds the obstacles that separate a start from its goal, and suggests changes.

A `Hint` suggests a change to a key of the scenario: "raise" means a larger value, or for `area` a
larger rectangle.
"""

from collections.abc import Sequence

from zono_planner.arrays import Array
from zono_planner.deadlines import is_past
from zono_planner.plans.refusal import Barrier, End, Hint
from zono_planner.tube.forbidden import CEILING, GROUND
from zono_planner.tube.obstacles import BUILDING_NAME, ObstacleMaps
from zono_planner.tube.violation import hints_for_obstacles

_GENERAL_HINTS = (
    Hint("start", "change"),
    Hint("goal", "change"),
    Hint("altitude", "raise"),
    Hint("area", "raise"),
    Hint("graph.spacing", "lower"),  # The longest step of the route search.
)


def hints_for_end(end: End, obstacle: str) -> tuple[Hint, ...]:
    """Return the changes to suggest if `end` ("start" or "goal") lies in the given obstacle."""
    move, higher = Hint(end, "change"), Hint(f"{end}.altitude", "raise")
    hints_by_obstacle = {
        CEILING: (Hint(f"{end}.altitude", "lower"), Hint("terrain.ceiling", "raise")),
        GROUND: (higher, Hint("terrain.clearance", "lower")),
        BUILDING_NAME: (move, higher),
    }
    return hints_by_obstacle.get(obstacle, (move,))


def barriers_between(
    maps: ObstacleMaps,
    start_and_goal: Array,
    levels: Sequence[float],
    turning_room: float,
    deadline: float,
) -> tuple[tuple[Barrier, ...], tuple[Hint, ...]]:
    """Return the obstacles that separate the start from the goal, and changes to suggest.

    `start_and_goal` is (2, 3) east, north and altitude. `levels` are the altitudes to examine. A
    level is blocked if forbidden regions separate the two points, alone or together with buildings.
    Such regions include airspace zones, high ground, and ground so low that the level is above the
    ceiling. Buildings alone do not block a level.

    If some level is not blocked, the result also lists the regions within `turning_room` metres of
    either point, since they may leave no room to turn. `deadline` is a `time.monotonic` time.
    """
    blocked_levels_by_obstacle: dict[str, list[float]] = {}
    is_every_level_blocked = True
    for altitude in levels:
        if is_past(deadline):
            return (), _GENERAL_HINTS
        obstacle_map = maps.between(altitude, altitude)  # The obstacles at exactly this altitude.
        # Obstacles that block the way together get one name, in the form "A and B".
        if barrier_name := obstacle_map.region_names_separating(*start_and_goal):
            blocked_levels_by_obstacle.setdefault(barrier_name, []).append(altitude)
        else:
            is_every_level_blocked = False
    barriers = [
        Barrier(name, tuple(altitudes)) for name, altitudes in blocked_levels_by_obstacle.items()
    ]
    if is_every_level_blocked:
        return tuple(barriers), hints_for_obstacles(*blocked_levels_by_obstacle)
    end_names: tuple[End, End] = ("start", "goal")
    for end, (x, y, altitude) in zip(end_names, start_and_goal, strict=True):
        names = maps.between(altitude, altitude).region_names_within(x, y, turning_room)
        barriers += [Barrier(name, near=end) for name in names]
    return tuple(barriers), _GENERAL_HINTS
