"""A mission's legs in the local frame, and the stations: evenly spaced points along the legs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from zono_planner.arrays import Array, Indices
from zono_planner.formats.exports.tuning import acceptance_radii
from zono_planner.world.terrain import Terrain

Point = tuple[float, float, float]
"""East, north and altitude, in metres. Altitude 0 is the ground level at the frame's origin."""


class Manoeuvre(IntEnum):
    """How a leg is flown. Keep the values equal to their copies in corridor/point_mass.py."""

    LINE = 0
    TO_CIRCLE = 1
    """From the leg's start to the circle of a loiter."""
    CIRCLE = 2
    CLIMB_OUT = 3
    """Straight ahead from a runway or a launcher, until the altitude is reached."""
    VERTICAL = 4


@dataclass(frozen=True)
class Leg:
    """One piece of a flight. A circle ends where it starts, except perhaps in altitude."""

    start: Point
    end: Point
    speed: float
    """The airspeed, in m/s."""
    manoeuvre: Manoeuvre = Manoeuvre.LINE
    acceptance_radius: float = 0.0
    """The next leg begins this many metres from the end of this one. 0 means that the autopilot
    uses its default radius."""
    centre: tuple[float, float] = (0.0, 0.0)
    """The centre of the circle that the leg flies or leads to."""
    radii: tuple[float, float] = (0.0, 0.0)
    """The radii of the tightest and the widest circle that an autopilot may fly here.
    Both are positive for an anticlockwise circle, and negative for a clockwise one."""
    wait_s: float = 0.0
    """The greatest extra time spent on the leg, such as further laps of a loiter."""
    follows_ground: bool = False
    """Whether the altitude follows the terrain between the ends of the leg."""
    touches_ground: bool = False
    """Whether the leg is a take-off or a landing."""
    max_required_clearance: float = math.inf
    """A cap, in metres, on the height above the ground that the setting `terrain.clearance`
    requires. The cap is finite next to a take-off or a landing, where the aircraft must fly low."""

    @property
    def length(self) -> float:
        """The horizontal length in metres, or the change of height for a vertical leg."""
        if self.manoeuvre == Manoeuvre.CIRCLE:
            return math.tau * math.dist(self.start[:2], self.centre)
        if self.manoeuvre == Manoeuvre.VERTICAL:
            return abs(self.end[2] - self.start[2])
        return math.dist(self.start[:2], self.end[:2])

    @property
    def course(self) -> float:
        """The direction of a straight leg, anticlockwise from east."""
        return math.atan2(self.end[1] - self.start[1], self.end[0] - self.start[0])


def legs_through(waypoints: Array, speed: float) -> list[Leg]:
    """Return the straight legs between (n, 3) waypoints.

    Their acceptance radii are those that are written when the route is exported as a mission.
    """
    points = [(x, y, z) for x, y, z in waypoints.tolist()]
    radii = acceptance_radii(waypoints[:, :2], speed)[1:].tolist()
    segments = zip(points[:-1], points[1:], radii, strict=True)
    return [Leg(start, end, speed, acceptance_radius=radius) for start, end, radius in segments]


@dataclass(frozen=True, eq=False)
class Stations:
    """Evenly spaced points on each leg, including both ends of every leg."""

    positions: Array
    """(n, 3) east, north and altitude."""
    leg_starts: Indices
    """Leg i has the stations from `leg_starts[i]` up to, and not including, `leg_starts[i + 1]`."""

    @classmethod
    def along(cls, legs: Sequence[Leg], spacing: float, terrain: Terrain | None) -> "Stations":
        """Return stations that are at most `spacing` metres apart."""
        pieces = [_station_positions(leg, spacing, terrain) for leg in legs]
        return cls(np.concatenate(pieces), np.cumsum([0, *map(len, pieces)]))

    @property
    def leg_indices(self) -> Indices:
        """(n,) the index of each station's leg."""
        return np.repeat(np.arange(len(self.leg_starts) - 1), np.diff(self.leg_starts))


def _station_positions(leg: Leg, spacing: float, terrain: Terrain | None) -> Array:
    """Return (n, 3) the stations of one leg."""
    count = max(math.ceil(leg.length / spacing), 1) + 1
    positions = np.linspace(leg.start, leg.end, count)
    if leg.manoeuvre == Manoeuvre.CIRCLE:
        radial = complex(*leg.start[:2]) - complex(*leg.centre)
        angles = np.linspace(0, math.copysign(math.tau, leg.radii[0]), count)
        circle = complex(*leg.centre) + radial * np.exp(1j * angles)
        positions[:, 0], positions[:, 1] = circle.real, circle.imag
    if leg.follows_ground and terrain is not None:
        ground = ground_under(positions[:, :2], terrain)
        positions[:, 2] += ground - np.linspace(ground[0], ground[-1], count)
    return positions


def ground_under(points: Array, terrain: Terrain | None) -> Array:
    """Return the ground's altitude at (n, 2) points. Gaps in the terrain data are filled in."""
    if terrain is None:
        return np.zeros(len(points))
    fine_grid = terrain.fine_grid
    lowest_in_cell, highest_in_cell = fine_grid.height_bounds_at(points)
    middle = (lowest_in_cell + highest_in_cell) / 2
    # `filled_max_heights` is the highest ground in each cell. A gap copies the nearest known cell.
    nearest_known_height = fine_grid.filled_max_heights[fine_grid.cell_indices(points)]
    return np.where(np.isnan(middle), nearest_known_height, middle)
