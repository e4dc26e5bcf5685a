"""The map: buildings as vertical prisms, the ground they stand on, and the airspace above."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.settings.sections import ALTITUDE_RANGE, Area, Settings
from zono_planner.world.airspace import Zone
from zono_planner.world.frame import LocalFrame
from zono_planner.world.terrain import Terrain


@dataclass(frozen=True, eq=False)
class City:
    """A map in the local frame. The arrays have one entry for each polygon.

    A roof's height is given from three references: `heights` from the ground under the building,
    `elevations` from the map's vertical datum, and `tops` from the ground at the frame's origin.
    """

    frame: LocalFrame
    footprints: Geometries
    """Valid Shapely polygons in metres, of either winding. They may overlap and have holes."""
    heights: Array
    """Finite heights above the ground. A no-fly zone has 0, so it does not affect GNSS signals."""
    forbidden: Mask
    """What must never be overflown: no-fly zones, and buildings whose height is unknown."""
    bounds: Area | None
    """The extent of the buildings without far outliers, or None for an empty map.

    It is the default flying area.
    """
    elevations: Array | None = None
    """The height of each roof above the map's vertical datum, or NaN if the map gives none."""
    passes_signals: Mask | None = None
    """Obstacles that signals pass through: lattice masts, cables, turbine rotors and cranes."""
    terrain: Terrain | None = None
    """None for flat ground."""
    zones: tuple[Zone, ...] = ()  # Volumes of airspace. They are not in the arrays above.

    @classmethod
    def empty(cls, frame: LocalFrame) -> "City":
        """Return a map with no buildings."""
        return cls(frame, np.empty(0, dtype=object), np.empty(0), np.empty(0, dtype=bool), None)

    @property
    def top_elevations_or_nan(self) -> Array:
        """`elevations`, or an array of NaN if that is None."""
        return np.full(len(self.heights), np.nan) if self.elevations is None else self.elevations

    @property
    def blocks_signals(self) -> Mask:
        """Which polygons have solid walls, which block and reflect GNSS signals."""
        return (
            np.ones(len(self.heights), dtype=bool)
            if self.passes_signals is None
            else ~self.passes_signals
        )

    @cached_property
    def tops(self) -> Array:
        """The height of each roof, measured from the level that the ground has at the origin.

        A building stands on the highest ground under it.
        """
        if self.terrain is None:
            return self.heights
        tops = self.heights + self.terrain.highest_under(self.footprints)
        # Use the roof elevations that the map states, if the terrain is measured from sea level.
        if self.elevations is not None and not self.terrain.is_ellipsoidal:
            # The map's datum might differ from sea level, which could put a roof too low. So a roof
            # is at least the building's height above the ground at the middle of its footprint.
            middles = shapely.point_on_surface(self.footprints)
            lowest_tops = self.heights + self.terrain.highest_under(middles)
            origin_elevation = self.terrain.elevation
            stated_tops = np.maximum(self.elevations - origin_elevation, lowest_tops)
            tops = np.where(np.isnan(stated_tops), tops, stated_tops)
        # A no-fly zone (height 0) must not block any signal, so its top is put far below ground.
        lowest_altitude, _ = ALTITUDE_RANGE
        return np.where(self.heights == 0, lowest_altitude, tops)

    def obstacles(self, settings: Settings, altitude: float | None = None) -> Mask:
        """Return which polygons are obstacles at an altitude, by default the scenario's."""
        altitude = settings.altitude if altitude is None else altitude
        can_overfly = self.tops < altitude - settings.vehicle.vertical_margin
        return self.forbidden | ~can_overfly

    def active_zones(self, settings: Settings) -> list[Zone]:
        """Return the zones that can be active during the flights of a scenario."""
        time = settings.gnss.time
        return [
            zone
            for zone in self.zones
            if zone.can_be_active_in_scenario(time.timestamp() if time else None)
        ]


def walls_of(footprints: Geometries) -> tuple[Array, Indices]:
    """Return the walls as (W, 4) rows of x₀, y₀, x₁, y₁, and the index of each one's footprint.

    The building lies to the left of each wall, so the outward normal points to its right.
    """
    rings, footprint_indices = shapely.get_rings(footprints, return_index=True)
    is_shell = np.diff(footprint_indices, prepend=-1) != 0
    is_reversed = shapely.is_ccw(rings) != is_shell
    points, ring_indices = shapely.get_coordinates(rings, return_index=True)
    walls = np.hstack([points[:-1], points[1:]])
    is_wall = (ring_indices[:-1] == ring_indices[1:]) & (points[:-1] != points[1:]).any(axis=1)
    walls, ring_indices = walls[is_wall], ring_indices[:-1][is_wall]
    walls = np.where(is_reversed[ring_indices, None], walls[:, [2, 3, 0, 1]], walls)
    return np.ascontiguousarray(walls), footprint_indices[ring_indices]
