"""The obstacles that cut a start off from its goal.

Regions such as the ground, the ceiling and airspace zones have names that a message can quote.
Single buildings do not. A `Hint` suggests a change to a key of the scenario: "raise" means a larger
value, or for `area` a larger rectangle.
"""

from collections.abc import Sequence

from zono_planner.arrays import Array
from zono_planner.deadlines import is_past
from zono_planner.plans.refusal import Barrier, End, Hint
from zono_planner.tube.forbidden import CEILING, GROUND
from zono_planner.tube.obstacles import BUILDING, ObstacleMaps
from zono_planner.tube.violation import hints_for_obstacles

_GENERAL_HINTS = (
    Hint("start", "change"),
    Hint("goal", "change"),
    Hint("altitude", "raise"),
    Hint("area", "raise"),
    Hint("graph.spacing", "lower"),
)


def hints_for_end(end: End, obstacle: str) -> tuple[Hint, ...]:
    """Return the changes to suggest for a start or a goal that lies in a named obstacle."""
    move, higher = Hint(end, "change"), Hint(f"{end}.altitude", "raise")
    hints_by_obstacle = {
        CEILING: (Hint(f"{end}.altitude", "lower"), Hint("terrain.ceiling", "raise")),
        GROUND: (higher, Hint("terrain.clearance", "lower")),
        BUILDING: (move, higher),
    }
    return hints_by_obstacle.get(obstacle, (move,))


def barriers_between(
    maps: ObstacleMaps, ends: Array, levels: Sequence[float], turning_room: float, deadline: float
) -> tuple[tuple[Barrier, ...], tuple[Hint, ...]]:
    """Return the named obstacles that separate the start from the goal, and changes to suggest.

    `ends` is (2, 3): the east, north and altitude of the start and of the goal. Each of the
    altitudes in `levels` is examined. If there is a level at which no named obstacle separates the
    start from the goal, the obstacles within `turning_room` metres of either are added, since they
    may leave no room to turn. `deadline` is on the clock of `time.monotonic`.
    """
    levels_cut_by: dict[str, list[float]] = {}
    is_every_level_cut = True
    for altitude in levels:
        if is_past(deadline):
            return (), _GENERAL_HINTS
        obstacle_map = maps.between(altitude, altitude)  # The obstacles at exactly this altitude.
        # One string. It is empty if nothing separates the two points, or if only buildings do.
        if joined_names := obstacle_map.names_separating(*ends):
            levels_cut_by.setdefault(joined_names, []).append(altitude)
        else:
            is_every_level_cut = False
    barriers = [Barrier(name, tuple(altitudes)) for name, altitudes in levels_cut_by.items()]
    if is_every_level_cut:
        return tuple(barriers), hints_for_obstacles(*levels_cut_by)
    end_names: tuple[End, End] = ("start", "goal")
    for end, (x, y, altitude) in zip(end_names, ends, strict=True):
        names = maps.between(altitude, altitude).names_within(x, y, turning_room)
        barriers += [Barrier(name, near=end) for name in names]
    return tuple(barriers), _GENERAL_HINTS
