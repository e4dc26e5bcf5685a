"""The compiled ray caster: one ray from one point against a list of vertical walls.

A direction is (ax, ay, cot): the horizontal unit vector a towards a satellite, and the cotangent
of its elevation. A ray clears a wall if it travels more than h · cot horizontally before it gets
there, where h is the height of the wall's top above the aircraft.

A wall is a row of x, y, tx, ty, length and top: its start, its unit direction, its length and its
top's altitude. In a wall's frame, `along` is measured from its start along t, and `across` along
its outward normal. A run is a horizontal distance travelled by a ray.
"""

import cython
from cython.cimports.libc.math import fabs, sqrt

from zono_planner.arrays import Array, Indices, Mask
from zono_planner.gnss import multipath
from zono_planner.simulation import geometry
from zono_planner.simulation.ground_rays import GroundRayCaster

GROUND = -1  # In a list of walls, this stands for the ground.


class Caster:
    """Casts rays against `walls[wall_indices[first:last]]`. Each thread needs its own instance.

    Rays start at `altitude`. `ground_casters` holds one caster for the fine terrain grid and one
    for the coarse grid, or is None if the ground is flat. `amplitude_ratio` is a reflection's
    amplitude divided by the direct signal's.

    After a cast, these attributes describe the reflection that can cause the largest multipath
    bias. Lengths are in metres.

    - `envelope` is the multipath error envelope: the largest bias that the reflection can cause.
    - `extra_path` is how much longer the reflected ray is than the direct ray.
    - (`x`, `y`) is where the ray is reflected or blocked.
    - `horizontal_distance` is the horizontal distance from the aircraft to that point.
    """

    def __init__(
        self,
        walls: Array,
        ground_casters: tuple[GroundRayCaster, GroundRayCaster] | None,
        wall_indices: Indices,
        correlator_spacing: float,
        amplitude_ratio: float,
    ) -> None:
        if ground_casters is not None:
            self.fine_ground, self.coarse_ground = ground_casters
        self.altitude = 0.0
        self.walls, self.wall_indices = walls, wall_indices
        self.correlator_spacing, self.amplitude_ratio = correlator_spacing, amplitude_ratio
        self.envelope = self.extra_path = self.x = self.y = self.horizontal_distance = 0.0

    def blocked(
        self, first: int, last: int, x: float, y: float, ax: float, ay: float, cot: float
    ) -> bool:
        """Cast the ray from (x, y), and return whether a wall stops it."""
        return self.cast(first, last, x, y, ax, ay, cot)

    def cast(
        self, first: int, last: int, x: float, y: float, ax: float, ay: float, cot: float
    ) -> bool:
        """Return whether the ray from (x, y) is stopped, and store its worst reflection.

        caster.pxd declares this `nogil`, for Cython callers only. Python calls `blocked`.
        """
        self.envelope = self.extra_path = 0.0
        for i in range(first, last):
            w = self.wall_indices[i]
            if w == GROUND:
                if self._meets_ground(x, y, ax, ay, cot):
                    return True
                continue
            tx, ty = self.walls[w, 2], self.walls[w, 3]
            dx, dy = x - self.walls[w, 0], y - self.walls[w, 1]
            # `facing` is the component of the ray's direction along the wall's outward normal.
            across, facing = dx * ty - dy * tx, ax * ty - ay * tx
            # Skip the wall if the ray is above its top by the time it reaches its plane.
            if not fabs(across) < fabs(facing) * cot * (self.walls[w, 5] - self.altitude):
                continue
            # A reflection keeps the ray's component along the wall, so one formula gives the point
            # where a blocked or a reflected ray meets it.
            run = fabs(across / facing)
            along = dx * tx + dy * ty + run * (ax * tx + ay * ty)
            if not 0 <= along <= self.walls[w, 4]:
                continue
            # The wall blocks the ray if it lies between the aircraft and the satellite.
            if across * facing < 0:
                self.envelope = self.extra_path = 0.0
                self._store_hit(w, along, run)
                return True
            if across > 0:
                # `lead` is how much nearer to the satellite the point of reflection is, measured
                # horizontally. The extra path is (run − lead) cos(elevation).
                lead = (self.walls[w, 0] + along * tx - x) * ax
                lead += (self.walls[w, 1] + along * ty - y) * ay
                self._reflect(w, along, run, (run - lead) * cot / sqrt(1 + cot * cot))
        return False

    def _meets_ground(self, x: float, y: float, ax: float, ay: float, cot: float) -> bool:
        # `distance_to_hit` returns −1 if the ray misses the ground.
        run = self.fine_ground.distance_to_hit(x, y, self.altitude, ax, ay, cot)
        if run < 0:
            run = self.coarse_ground.distance_to_hit(x, y, self.altitude, ax, ay, cot)
        if run >= 0:
            self.x, self.y, self.horizontal_distance = x + run * ax, y + run * ay, run
            self.envelope = self.extra_path = 0.0
        return run >= 0

    def _reflect(self, w: int, along: float, run: float, extra_path: float) -> None:
        """Keep a reflection if it is the first, or if it can cause the largest bias so far."""
        envelope = multipath.envelope(extra_path, self.correlator_spacing, self.amplitude_ratio)
        if envelope > self.envelope or self.extra_path == 0:
            self.envelope, self.extra_path = envelope, extra_path
            self._store_hit(w, along, run)

    def _store_hit(self, w: int, along: float, run: float) -> None:
        """Store the point at which the ray meets wall w."""
        self.x = self.walls[w, 0] + along * self.walls[w, 2]
        self.y = self.walls[w, 1] + along * self.walls[w, 3]
        self.horizontal_distance = run


def list_walls(
    walls: Array,
    discs: Array,
    altitudes: Array,
    directions: Array,
    may_hit_ground: Mask,
    nearby_walls: Indices,
    starts: Indices,
    wall_indices: Indices,
) -> int:
    """List the walls that a ray from anywhere in each disc can meet. Return the total count.

    `discs` (n, 3) holds the x, y and radius of circular regions where the aircraft may be. With S
    satellites, `directions` is (n, S, 3), NaN where there is no ray. `nearby_walls` is scratch
    space, with one entry for each wall.

    The function fills `starts` and `wall_indices`. The list for disc k and satellite s is
    `wall_indices[starts[k * S + s] : starts[k * S + s + 1]]`. It includes `GROUND` if
    `may_hit_ground[k, s]` is set. Walls that do not fit in `wall_indices` are counted but not
    stored.
    """
    count, satellites = 0, directions.shape[1]
    with cython.nogil:
        for k in range(discs.shape[0]):
            x, y, radius = discs[k, 0], discs[k, 1], discs[k, 2]
            largest_cot, nearby_count = 0.0, 0
            for s in range(satellites):
                if directions[k, s, 2] > largest_cot:
                    largest_cot = directions[k, s, 2]
            for w in range(walls.shape[0]):
                dx, dy = x - walls[w, 0], y - walls[w, 1]
                reach = radius + walls[w, 4] + (walls[w, 5] - altitudes[k]) * largest_cot
                if walls[w, 5] > altitudes[k] and dx * dx + dy * dy <= reach * reach:
                    nearby_walls[nearby_count] = w
                    nearby_count += 1
            for s in range(satellites):
                ax, ay, cot = directions[k, s, 0], directions[k, s, 1], directions[k, s, 2]
                starts[k * satellites + s] = count
                if may_hit_ground[k, s]:
                    if count < wall_indices.shape[0]:
                        wall_indices[count] = GROUND
                    count += 1
                for i in range(nearby_count if cot >= 0 else 0):  # `cot` is NaN if there is no ray.
                    w = nearby_walls[i]
                    dx, dy, tx, ty = x - walls[w, 0], y - walls[w, 1], walls[w, 2], walls[w, 3]
                    reach = (walls[w, 5] - altitudes[k]) * cot
                    if _may_meet(
                        dx * tx + dy * ty,
                        dx * ty - dy * tx,
                        reach * (ax * tx + ay * ty),
                        reach * (ax * ty - ay * tx),
                        walls[w, 4],
                        radius,
                    ):
                        if count < wall_indices.shape[0]:
                            wall_indices[count] = w
                        count += 1
        starts[discs.shape[0] * satellites] = count
    return count


def _may_meet(
    along: float, across: float, run_along: float, run_across: float, length: float, radius: float
) -> bool:
    """Return whether a ray or its mirror image passes within `radius` of a wall.

    In the wall's frame, the ray starts at (along, across). Before it is higher than the wall's top,
    it moves by `run_along` along the wall and by `run_across` across it.
    """
    if fabs(across) > fabs(run_across) + radius:
        return False
    if along + max(run_along, 0.0) < -radius or along + min(run_along, 0.0) > length + radius:
        return False
    # `distance_to_wall` is the least distance from the wall to the segment between two points.
    if (
        geometry.distance_to_wall(along, across, along + run_along, across + run_across, length)
        <= radius
    ):
        return True
    return (
        run_across > 0
        and geometry.distance_to_wall(along, across, along + run_along, across - run_across, length)
        <= radius
    )
