"""Why an aircraft has no plan, as data. `refusal_text.py` turns a `Diagnosis` into words.

The tube is the region round the route that the aircraft stays in with the required probability. A
hold is the circling that ends a plan.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum, StrEnum, auto
from typing import Any, Literal, NamedTuple

from zono_planner.arrays import Array

End = Literal["start", "goal"]


class Status(StrEnum):
    """The outcome of planning one aircraft's flight."""

    OK = "ok"
    START_BLOCKED = "start_blocked"
    GOAL_BLOCKED = "goal_blocked"
    OUTSIDE_AREA = "outside_area"
    NO_ROUTE = "no_route"
    TOO_UNCERTAIN = "too_uncertain"
    TRAFFIC = "traffic"
    TIMEOUT = "timeout"


class Cause(IntEnum):
    """Why a flight is refused.

    Values below 20 are also error codes of the Cython modules. The names appear in JSON output.
    """

    # The tube or its route fails a check at some time step.
    BUILDING = 1  # The tube touches any fixed obstacle, including the ground and airspace limits.
    TRAFFIC = 2
    AREA = 3  # The tube leaves the flying area.
    WIDTH = 4  # The tube is too wide.
    YAW = 5  # The yaw is too uncertain for the linearised model.
    INPUTS = 6  # The feedback would exceed the limits of speed or turn rate.
    CLIMB = 7  # The climb or descent is too fast for the aircraft.
    TIMES = 8  # The time of arrival at this step is too uncertain.
    NOMINAL = 20  # The nominal (planned) states do not obey the aircraft's motion model.
    RISK = 21  # The tube was sized for fewer standard deviations than the setting `risk` needs.
    # The start or the goal (an "end") is at fault.
    END_OUTSIDE_AREA = 30
    END_UNDERGROUND = 31
    END_TOO_LOW = 32
    END_IN_OBSTACLE = 33
    START_TOO_CLOSE = 34  # The tube touches an obstacle at the very start.
    NO_ROOM_TO_HOLD = 35
    # Obstacles separate the ends, even for an aircraft with no uncertainty.
    START_CUT_OFF = 40
    GOAL_CUT_OFF = 41
    NO_ROOM_TO_TURN = 42
    # The settings rule out a flight anywhere. Each name says which quantity is at fault.
    WIND = 50
    GUSTS = 51
    TIME_STEP = 52
    INITIAL_UNCERTAINTY = 53
    TURN_RADIUS = 54
    # A flight that was planned earlier is no longer valid.
    FORECAST_CHANGED = 60  # It was planned for another wind forecast.
    ROUTE_IN_OBSTACLE = 61
    # The search stopped, for example on a timeout, with no failed route to report.
    SEARCH_ENDED = 70


class Check(Enum):
    """What the planner was doing when a tube failed."""

    SEARCH = auto()
    INITIAL_STRAIGHT = auto()
    """Checking the straight flight that begins a plan for an aircraft already in the air."""
    SATELLITE_LOSS = auto()
    """Checking a route with one satellite lost."""
    RECHECK = auto()
    """Checking a planned flight again, after a change to the map, the satellites or the traffic."""


class Constraint(NamedTuple):
    """The quantity that violates a limit, with its value and that limit."""

    quantity: str
    value: float
    limit: float
    unit: str


class Remedy(NamedTuple):
    """Changes to the scenario with which the planner found a safe route."""

    changes: Mapping[str, Any]
    """The new values, by their keys in a scenario file, as in {"levels": [65, 90]} or
    {"vehicle.turn_radius": 45}."""


class Hint(NamedTuple):
    """A change to the scenario that has not been tried, but often removes the cause."""

    key: str
    """What to change: a setting such as "vehicle.speed", or a key of the aircraft such as "start".
    The special key "plan" advises planning the flight again."""
    direction: Literal["raise", "lower", "change"]  # "raise" also means enlarge, or add more.
    value: float | None = None


class Barrier(NamedTuple):
    """An obstacle that blocks the way from the start to the goal.

    If `near` is None, the obstacle separates the start from the goal at the given `altitudes`.
    Otherwise it is so near the start or the goal that it is suspected of leaving no room to turn.
    """

    name: str
    altitudes: tuple[float, ...] = ()
    near: End | None = None


class StartClearance(NamedTuple):
    """The distance from a start to the nearest obstacle, and the distances that its tube needs."""

    obstacle: str
    distance: float
    initial_clearance: float
    """Metres of clearance that the tube needs at the start."""
    steady_clearance: float
    """Metres of clearance that the tube needs once it has widened to its steady size."""


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The facts of a refusal. A field that does not apply to the cause keeps its default."""

    cause: Cause
    place: tuple[float, float] | None = None
    """East and north, in metres."""
    altitude: float | None = None
    constraint: Constraint | None = None
    remedies: tuple[Remedy, ...] | None = None
    """None if no search for remedies was made. The message then lists the `hints` instead."""
    hints: tuple[Hint, ...] = ()
    route: Array | None = None
    """(n, 3) east, north and altitude of the rejected route that failed nearest to the goal.

    The route may stop at the failure.
    """
    end: End | None = None
    """Whether the start or the goal is at fault. If `leg` is set, this means the start or the goal
    of that leg, which may be a via-point."""
    leg: tuple[int, int] | None = None
    """Via-points divide a flight into legs. This is the leg that failed, counted from 0, and the
    number of legs."""
    obstacle: str = ""
    """The name of the obstacle that the tube, the start or the goal touches."""
    barriers: tuple[Barrier, ...] = ()
    start_clearance: StartClearance | None = None

    # The remaining fields describe the step at which a tube failed.
    check: Check = Check.SEARCH
    time_s: float = 0.0
    """The time of the failure, in seconds after the plan's reference time, `Plan.time`."""
    half_width: float = 0.0
    """How far the tube extends from the route, in metres."""
    satellites: int | None = 0
    """The number of usable satellites. None under `guidance: autopilot`, where the receiver chooses
    the satellites."""
    holding: bool = False
    """Whether the failure is in the hold."""
    blocker: str = ""
    """The name of the other aircraft whose tube is in the way."""
    lost_satellite: str = ""
    """The satellite without which the route is unsafe, for `Check.SATELLITE_LOSS`."""


@dataclass(frozen=True)
class Refusal:
    """An aircraft with no plan. The message says where it failed and what could help."""

    name: str
    status: Status
    message: str
    diagnosis: Diagnosis | None = field(default=None, compare=False, repr=False)
    """The facts behind the message. A plan file does not store them."""

    @property
    def cause(self) -> Cause | None:
        """The cause in the diagnosis, or None for a refusal that was read from a file."""
        return self.diagnosis.cause if self.diagnosis else None
