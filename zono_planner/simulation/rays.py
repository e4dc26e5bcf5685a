"""The simulator's ray tracer, for the true position. It shares no geometry code with the planner.

Only single reflections off vertical walls are traced, and a reflected ray is never occluded. The
ground blocks rays, but does not reflect them.
"""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike

from zono_planner.arrays import Array, Indices, Mask
from zono_planner.settings.sections import Settings
from zono_planner.simulation.caster import Caster, list_walls
from zono_planner.simulation.ground_rays import GroundRayCaster
from zono_planner.simulation.walls import wall_table
from zono_planner.world.city import City
from zono_planner.world.terrain import HeightGrid

_RELOAD_MARGIN_M = 25.0
"""A reload takes in roofs down to this far below the aircraft, so that reloads are rare."""


@dataclass(frozen=True, eq=False)
class Rays:
    """The signals of S satellites at one position. Only the reflection of largest bias is kept."""

    blocked: Mask
    """No direct ray arrives: something is in the way, or it comes from below the horizon."""
    extra_path: Array
    """Metres by which the reflection is longer than the direct ray; 0 without one."""
    envelope: Array
    """The largest bias that the reflection can cause, in metres. 0 without a reflection."""
    points: Array
    """(S, 3) where the reflection, or the blocked ray, meets a wall; NaN elsewhere."""

    @property
    def reflected(self) -> Mask:
        """Whether a reflection arrives as well as the direct ray."""
        return self.extra_path > 0


class RayTracer:
    """Traces rays among the buildings and the hills that stand above the aircraft.

    At first, only the buildings higher than `lowest_altitude` are loaded. If the aircraft is
    below that altitude, `trace` loads more buildings, but `shortlist_walls` raises an error.
    `lowest_altitude` and the methods' altitude arguments default to `settings.altitude`.
    """

    def __init__(
        self, city: City, settings: Settings, lowest_altitude: float | None = None
    ) -> None:
        self._city, self._altitude, self._gnss = city, settings.altitude, settings.gnss
        self._load_walls(settings.altitude if lowest_altitude is None else lowest_altitude)
        self._ground_casters = self._make_ground_casters(0.0)

    def _load_walls(self, lowest: float) -> None:
        blocks_signals = self._city.blocks_signals  # A no-fly zone, for example, does not.
        tall = (self._city.tops > lowest) & blocks_signals
        self._loaded_above_altitude = lowest
        self._footprints, self._tops = self._city.footprints[tall], self._city.tops[tall]
        self._walls = wall_table(self._footprints, self._tops)
        self._all_wall_indices = np.arange(
            0 if self._city.terrain is None else -1, len(self._walls)
        )
        """The indices of all walls. With terrain, −1 comes first and stands for the ground."""

    @property
    def highest_altitude(self) -> float:
        """The altitude of the highest roof or ground."""
        terrain = self._city.terrain
        # `filled_max_heights` holds each cell's greatest height, with the unknown cells filled in.
        ground_tops = (
            []
            if terrain is None
            else [
                terrain.fine_grid.filled_max_heights.max(),
                terrain.coarse_grid.filled_max_heights.max(),
            ]
        )
        return float(max([self._tops.max(initial=self._loaded_above_altitude), *ground_tops]))

    def _make_ground_casters(self, radius: float) -> tuple[GroundRayCaster, GroundRayCaster] | None:
        """Return casters for the fine and the coarse terrain grid, or None over flat ground.

        Each cell is raised to the highest cell within `radius` metres.
        """
        if (terrain := self._city.terrain) is None:
            return None
        from scipy.ndimage import maximum_filter  # Slow to import.

        def caster_for(grid: HeightGrid, heights: Array) -> GroundRayCaster:
            size = 2 * math.ceil(radius / grid.cell_size) + 1
            return GroundRayCaster(grid, maximum_filter(np.nan_to_num(heights, nan=-1e9), size))

        fine, coarse = terrain.fine_grid, terrain.coarse_grid
        # Each cell has a lower and an upper bound on its height. Use their midpoint for the fine
        # grid, and the lower bound for the coarse one.
        return caster_for(fine, fine.mid_heights), caster_for(coarse, coarse.low)

    def trace(self, position: Array, satellites: Array, altitude: float | None = None) -> Rays:
        """Trace the rays to satellites (S, 3) from an (east, north) position in the local frame."""
        x, y = map(float, position)
        altitude = self._altitude if altitude is None else altitude
        if altitude < self._loaded_above_altitude:
            self._load_walls(altitude - _RELOAD_MARGIN_M)
        directions = self.directions(np.array([x, y]), satellites, altitude)
        indoors = shapely.contains_xy(self._footprints[self._tops > altitude], x, y).any()
        blocked = np.isnan(directions[:, 2]) | indoors
        extra_path, envelope = np.zeros((2, len(blocked)))
        points = np.full((len(blocked), 3), np.nan)
        caster = self.caster(self._all_wall_indices)
        caster.altitude = altitude
        first_wall, wall_count = 0, len(self._all_wall_indices)
        for s in np.flatnonzero(~blocked):
            ax, ay, cot = directions[s]
            # The call also stores the reflection and the point of impact in `caster`.
            blocked[s] = caster.blocked(first_wall, wall_count, x, y, ax, ay, cot)
            extra_path[s], envelope[s] = caster.extra_path, caster.envelope
            if blocked[s] or extra_path[s] > 0:
                horizontal_distance = caster.horizontal_distance
                points[s] = caster.x, caster.y, altitude + horizontal_distance / cot
        return Rays(blocked, extra_path, envelope, points)

    def directions(
        self, positions: Array, satellites: Array, altitudes: ArrayLike | None = None
    ) -> Array:
        """Return (..., S, 3) the directions to the satellites from positions (..., 2).

        A direction is (ax, ay, cot): a horizontal unit vector, and the cotangent of the elevation.
        The cotangent is NaN below the horizon.
        """
        east, north = np.moveaxis(satellites[..., :2] - positions[..., None, :], -1, 0)
        up = (
            satellites[..., 2]
            - np.asarray(self._altitude if altitudes is None else altitudes)[..., None]
        )
        up = np.where(up > 0, up, np.nan)
        horizontal = np.maximum(np.hypot(east, north), 1e-9)
        return np.stack([east / horizontal, north / horizontal, horizontal / up], axis=-1)

    def shortlist_walls(
        self, discs: Array, directions: Array, altitudes: Array | None = None
    ) -> tuple[Indices, Indices]:
        """List the walls that can block or reflect each satellite's signal within each disc.

        A disc is a region where the aircraft may be, given as a row of x, y and radius. Return
        `starts` and `wall_indices`. With S satellites, the walls for disc k and satellite s are
        `wall_indices[starts[i] : starts[i + 1]]`, where i = k·S + s. One more list at the end holds
        every wall.
        """
        altitudes = np.full(len(discs), self._altitude if altitudes is None else altitudes, float)
        if not altitudes.min() >= self._loaded_above_altitude:
            raise ValueError("an altitude is below the lowest for which walls were loaded")
        may_hit_ground = np.zeros(directions.shape[:2], dtype=bool)
        for ground in self._make_ground_casters(discs[:, 2].max()) or ():
            for k, s in np.argwhere(directions[..., 2] >= 0):
                (x, y, _), (ax, ay, cot) = discs[k], directions[k, s]
                # A miss has the distance −1.
                may_hit_ground[k, s] |= ground.distance_to_hit(x, y, altitudes[k], ax, ay, cot) >= 0
        scratch = np.empty(len(self._walls), dtype=np.intp)
        starts = np.empty(directions[..., 0].size + 2, dtype=np.intp)
        # Guess the total length of the lists, and try again if the guess was too small.
        capacity, count = -1, 32 * len(starts)
        while count > capacity:
            capacity = count
            wall_indices = np.empty(capacity, dtype=np.intp)
            # This fills `starts` and `wall_indices`, and returns the total length of the lists.
            count = list_walls(
                self._walls,
                discs,
                altitudes,
                directions,
                may_hit_ground,
                scratch,
                starts,
                wall_indices,
            )
        starts[-1] = count + len(self._all_wall_indices)
        return starts, np.concatenate([wall_indices[:count], self._all_wall_indices])

    def caster(self, wall_indices: Indices) -> Caster:
        """Return a caster for the walls with these indices. Each thread needs a separate one."""
        gnss = self._gnss
        caster = Caster(
            self._walls,
            self._ground_casters,
            wall_indices,
            gnss.correlator_spacing,
            gnss.reflection_ratio,
        )
        caster.altitude = self._altitude
        return caster
