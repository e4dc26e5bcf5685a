"""A planning problem: a city, a sky, settings, and aircraft with their starts and goals.

The sky is the satellites' orbits, from an ephemeris or an almanac.

A numeric field is declared as `number(default, least, greatest, unit, description)`. The base class
`Section` checks that each such field is within its range.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import MISSING, dataclass, replace
from datetime import datetime

import numpy as np

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.gnss.sky import Sky
from zono_planner.settings.declare import Section, number
from zono_planner.settings.sections import ALTITUDE_RANGE, MAX_COORDINATE_M, Area, Limits, Settings
from zono_planner.timescales import gps_seconds
from zono_planner.world.city import City

# An aircraft's name may have no control characters, line separators, lone surrogates,
# non-characters or Unicode bidirectional controls.
_VALID_NAME = re.compile(
    r"[^\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]{1,100}"
)

MAX_HOLD_S = 3600
"""The longest time for which an aircraft may circle after its goal, in seconds."""
MAX_VIA_POINTS = 200
"""The greatest number of via-points in one flight."""
DEFAULT_AREA_MARGIN_M = 1000.0
"""With no map and no area, the area reaches this far beyond every start, via-point and goal."""
MAX_POSE_COORDINATE_M = 100 * MAX_COORDINATE_M
"""A loose bound on a pose's x and y. The flying area is checked later."""


@dataclass(frozen=True)
class Pose(Section):
    """A place in the local frame. Its `yaw` is the course over the ground, not the heading.

    A goal or a via-point with no `yaw` may be passed on any course. A start must have one.
    """

    x: float = number(
        MISSING, -MAX_POSE_COORDINATE_M, MAX_POSE_COORDINATE_M, "m", "East of the origin."
    )
    y: float = number(
        MISSING, -MAX_POSE_COORDINATE_M, MAX_POSE_COORDINATE_M, "m", "North of the origin."
    )
    yaw: float | None = number(None, -1e6, 1e6, "rad", "The course, anticlockwise from east.")
    altitude: float | None = number(None, *ALTITUDE_RANGE, "m", "If unset, the setting `altitude`.")


def checked_via(via: Sequence[Pose]) -> tuple[Pose, ...]:
    """Return via-points as a tuple, or raise InputError for a wrong type or too many points."""
    if not isinstance(via, Sequence) or not all(isinstance(point, Pose) for point in via):
        raise InputError(f"via must be a sequence of Pose, not {via!r:.60}")
    if len(via) > MAX_VIA_POINTS:
        raise InputError(f"via has {len(via)} points, more than {MAX_VIA_POINTS}")
    return tuple(via)


@dataclass(frozen=True)
class Aircraft(Section):
    """One flight to plan."""

    name: str
    start: Pose
    goal: Pose
    departure: float = number(0.0, 0, 604_800, "s", "Time of the start, after `gnss.time`.")
    hold: float = number(0.0, 0, MAX_HOLD_S, "s", "Circling after the goal, checked for safety.")
    via: tuple[Pose, ...] = ()
    """The points to pass, in order, on the way to the goal."""
    departure_window: float = number(
        0.0,
        0,
        7200,
        "s",
        "How long after `departure` the aircraft may leave. Must be 0 under `guidance: timed`,"
        " which keeps an exact schedule.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.name, str) or not _VALID_NAME.fullmatch(self.name):
            raise InputError(f"name must be 1 to 100 printable characters, not {self.name!r:.60}")
        object.__setattr__(self, "via", checked_via(self.via))
        if self.start.yaw is None:
            # The message names the keys with which a scenario file gives the yaw.
            raise InputError("start needs a yaw (yaw_deg or heading_deg)")


@dataclass(frozen=True, eq=False)
class Scenario:
    """The result of `load_scenario`. The file paths in its settings are absolute."""

    settings: Settings
    city: City
    sky: Sky
    aircraft: tuple[Aircraft, ...] = ()
    name: str = ""

    @property
    def time(self) -> datetime:
        """The UTC instant from which departures are counted."""
        if self.settings.gnss.time is None:
            raise InputError("gnss.time is required: it says where the satellites are")
        return self.settings.gnss.time

    def satellites(self, seconds: float) -> dict[str, Array]:
        """Return the ECEF position of each healthy satellite, at `seconds` after `time`."""
        positions = self.sky.positions(gps_seconds(self.time) + seconds)
        return {self.sky.names[i]: positions[i] for i in np.flatnonzero(~np.isnan(positions[:, 0]))}

    def tracking(self, satellites: Collection[str]) -> "Scenario":
        """Return the scenario for a receiver that tracks only these satellites, such as "G02"."""
        invalid_names = [name for name in satellites if not re.fullmatch(r"[A-Z]\d\d", str(name))]
        if invalid_names:
            raise InputError(f"{invalid_names[0]!r:.40} is not a satellite's name, such as 'G07'")
        if not set(satellites) & set(self.sky.names):
            raise InputError("the scenario's sky has none of the tracked satellites")
        return replace(self, sky=self.sky.only_satellites(satellites))


def flying_area(settings: Settings, city: City, fleet: Sequence[Aircraft]) -> Area:
    """Return the `area` setting, or else the map's bounds, or else a box around all waypoints."""
    if area := settings.area or city.bounds:
        west, south, east, north = map(float, area)
        return west, south, east, north
    places = [(p.x, p.y) for a in fleet for p in (a.start, *a.via, a.goal)] or [(0.0, 0.0)]
    west, south = np.min(places, axis=0) - DEFAULT_AREA_MARGIN_M
    east, north = np.max(places, axis=0) + DEFAULT_AREA_MARGIN_M
    return float(west), float(south), float(east), float(north)


def check_fleet(fleet: Sequence[Aircraft], limits: Limits) -> None:
    """Raise InputError for too many aircraft, a repeated name, or two identical departures."""
    if len(fleet) > limits.aircraft:
        raise InputError(
            f"aircraft: {len(fleet)} are more than limits.aircraft ({limits.aircraft})"
        )
    names: set[str] = set()
    names_by_start: dict[tuple[float, float, float], str] = {}
    for aircraft in fleet:
        if aircraft.name in names:
            raise InputError(f"aircraft: two are named {aircraft.name!r}")
        names.add(aircraft.name)
        start_key = (aircraft.start.x, aircraft.start.y, aircraft.departure)
        if names_by_start.setdefault(start_key, aircraft.name) != aircraft.name:
            raise InputError(
                f"aircraft: {names_by_start[start_key]!r} and {aircraft.name!r} have the same"
                " start and the same departure"
            )
