"""The simulator's ray tracer, at the true position. It shares no geometry with the planner.

Only single reflections off vertical walls are traced, and a reflected ray is never occluded.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from zono_planner.arrays import Array, Indices, Mask
from zono_planner.settings.sections import Settings
from zono_planner.simulation.caster import Caster, list_walls
from zono_planner.simulation.walls import wall_table
from zono_planner.world.city import City


@dataclass(frozen=True, eq=False)
class Rays:
    """What reaches one position from S satellites. Of several reflections, the worst is given."""

    blocked: Mask
    """No direct ray arrives: a building is in the way, or the satellite is not in the sky."""
    extra_path: Array
    """Metres by which the reflection is longer than the direct ray; 0 without one."""
    envelope: Array
    """The largest bias that the reflection can cause, in metres, without `gnss.bias_floor`."""
    points: Array
    """(S, 3) where the reflection, or the blocked ray, meets a wall; NaN elsewhere."""

    @property
    def reflected(self) -> Mask:
        """A reflection arrives beside the direct ray."""
        return self.extra_path > 0


class RayTracer:
    """Traces rays among the parts of a city's buildings that stand above the aircraft."""

    def __init__(self, city: City, settings: Settings) -> None:
        tall = city.heights > settings.altitude
        self._footprints = city.footprints[tall]
        self._altitude, self._gnss = settings.altitude, settings.gnss
        self._walls = wall_table(self._footprints, city.heights[tall] - settings.altitude)

    def trace(self, position: Array, satellites: Array) -> Rays:
        """Trace from east and north (2,) to satellites (S, 3) in the local frame."""
        x, y = map(float, position)
        directions = self.directions(np.array([x, y]), satellites)
        blocked = np.isnan(directions[:, 2]) | shapely.contains_xy(self._footprints, x, y).any()
        extra_path, envelope = np.zeros((2, len(blocked)))
        points = np.full((len(blocked), 3), np.nan)
        caster = self.caster(np.arange(len(self._walls)))
        for s in np.flatnonzero(~blocked):
            ax, ay, cot = directions[s]
            blocked[s] = caster.blocked(0, len(self._walls), x, y, ax, ay, cot)
            extra_path[s], envelope[s] = caster.extra_path, caster.envelope
            if blocked[s] or extra_path[s] > 0:
                points[s] = caster.x, caster.y, self._altitude + caster.run / cot
        return Rays(blocked, extra_path, envelope, points)

    def directions(self, positions: Array, satellites: Array) -> Array:
        """Return (..., S, 3) the caster's directions from (..., 2); NaN below the horizon."""
        east, north = np.moveaxis(satellites[..., :2] - positions[..., None, :], -1, 0)
        up = satellites[..., 2] - self._altitude
        up = np.where(up > 0, up, np.nan)
        ground = np.maximum(np.hypot(east, north), 1e-9)
        return np.stack([east / ground, north / ground, ground / up], axis=-1)

    def shortlists(self, discs: Array, directions: Array) -> tuple[Indices, Indices]:
        """Return `starts` and `listed` as `list_walls` fills them, then one list of every wall."""
        near = np.empty(len(self._walls), dtype=np.intp)
        starts = np.empty(directions[..., 0].size + 2, dtype=np.intp)
        room, count = -1, 32 * len(starts)
        while count > room:
            room = count
            listed = np.empty(room, dtype=np.intp)
            count = list_walls(self._walls, discs, directions, near, starts, listed)
        starts[-1] = count + len(self._walls)
        return starts, np.concatenate([listed[:count], np.arange(len(self._walls))])

    def caster(self, listed: Indices) -> Caster:
        """Return a caster over these walls, for the use of one thread."""
        gnss = self._gnss
        return Caster(self._walls, listed, gnss.correlator_spacing, gnss.reflection_ratio)
