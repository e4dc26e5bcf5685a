"""Where each wall shadows or reflects each satellite, found tile by tile as it is needed.

A zone is the area, at the flight's altitude, in which one wall blocks or reflects one satellite.
Zones are found for one square of the map (a tile) and one short interval of time (a window). They
are then tested against a cross-section, which is the polygon of an aircraft's possible positions.

- A wall's rise is the height of its top above the aircraft.
- A ray points at a satellite. Its run is its horizontal displacement per metre of height.
- A ray's drift bounds the change of its run within the window, as the satellite moves.
- A slot is an index into the list of satellites that may be high enough to use in the window.
- `reach` is the radius of a disc about a tile's centre. The disc is large enough to contain the
  cross-section, wherever in the tile the cross-section is centred.
"""

import cython
import numpy as np
import shapely
from cython.cimports.libc.math import floor, sqrt

from zono_planner.gnss.multipath import Envelope
from zono_planner.tube.cross_section import CrossSection
from zono_planner.tube.hills import TerrainQuadtree
from zono_planner.tube.sky_view import SkyView
from zono_planner.world.city import City, walls_of

# In metres.
TILE_SIDE = 32.0
# A cross-section's radius is rounded up to a multiple of this, in metres, for the cache's key.
RADIUS_STEP = 8.0
# The number of tiles in the cache, which is a hash table.
MAX_TILES = 1 << 14
# The number of zones in the cache.
MAX_ZONES = 1 << 20

# The columns of `walls`: each wall's start point, unit direction t, length and rise.
X, Y, TX, TY, LENGTH, RISE = 0, 1, 2, 3, 4, 5
# The columns of `parallelograms`, which the docstring of `WallZones` defines.
DEPTH, SKEW, SIDE_BOUND, SHIFT_BOUND, SIN_GRAZING, SIN_GRAZING_DRIFT = 0, 1, 2, 3, 4, 5
# The columns of `buildings`, after X and Y: each building's bounding circle, and its rise.
BUILDING_RADIUS, BUILDING_RISE = 2, 3
# The columns of `rays`: the run, its drift, a bound on the run's length, and sin(elevation).
RUN_X, RUN_Y, RUN_DRIFT, RUN_BOUND, SIN_ELEVATION = 0, 1, 2, 3, 4


class WallZones:
    """A cache of the zones that come near a tile during one window of time.

    Each wall has coordinates u along its direction t, and d along its outward normal n. For a ray
    with the run s, the zone is a parallelogram. One side is the wall. The opposite side is the wall
    moved by SKEW in u and DEPTH in d. The zone is a shadow if s·n is negative, and otherwise a
    reflection. A row of `parallelograms` describes one zone:

    - DEPTH = rise |s·n|, and SKEW = −rise (s·t).
    - SIDE_BOUND is an upper bound on the length of the vector (SKEW, DEPTH).
    - SHIFT_BOUND is how far the satellite's motion can shift the zone.
    - SIN_GRAZING is the sine of the angle between the ray and the wall's plane. It is set to −1
      if the wall may block the satellite at some time in the window.
    - SIN_GRAZING_DRIFT bounds the change of SIN_GRAZING within the window.

    The same row of `wall_and_slot` holds the zone's wall and its satellite's slot. A wall of −1
    marks a satellite that is unusable in the tile, because it is too low or behind a hill.
    `select_near` selects the rows from `begin` up to, and not including, `end`.
    """

    def __init__(self, city: City, altitude: float, sky: SkyView) -> None:
        self.sky = sky
        self.is_hilly = city.terrain is not None
        if city.terrain is not None:
            self.near_hills = TerrainQuadtree(city.terrain.fine_grid, None, altitude)
            # The second argument is a grid whose area is left out.
            self.far_hills = TerrainQuadtree(
                city.terrain.coarse_grid, city.terrain.fine_grid, altitude
            )
        # `tops` are the roofs' altitudes. Buildings are sorted from west to east, for bisection.
        tall = np.flatnonzero((city.tops > altitude) & city.blocks_signals)
        boxes = shapely.bounds(city.footprints[tall]).reshape(-1, 4)
        order = np.argsort(boxes[:, 0] + boxes[:, 2], kind="stable")
        tall, boxes = tall[order], boxes[order]
        rises = city.tops[tall] - altitude
        radii = np.linalg.norm(boxes[:, 2:] - boxes[:, :2], axis=1) / 2
        self.buildings = np.column_stack([(boxes[:, :2] + boxes[:, 2:]) / 2, radii, rises])
        self.max_building_radius, self.max_rise = radii.max(initial=0), rises.max(initial=0)
        ends, building_of_wall = walls_of(city.footprints[tall])
        lengths = np.linalg.norm(ends[:, 2:] - ends[:, :2], axis=1)
        along = (ends[:, 2:] - ends[:, :2]) / lengths[:, None]
        self.walls = np.column_stack([ends[:, :2], along, lengths, rises[building_of_wall]])
        self.first_wall = np.searchsorted(building_of_wall, np.arange(len(tall) + 1))
        self.tiles = np.zeros((MAX_TILES, 7), dtype=np.intp)
        self.wall_and_slot = np.empty((MAX_ZONES, 2), dtype=np.intp)
        self.parallelograms = np.empty((MAX_ZONES, 6))
        self.rays = np.empty((sky.satellite_count, 5))
        self.ray_slots = np.empty(sky.satellite_count, dtype=np.intp)
        # Incrementing `generation` empties the cache.
        self.zone_count, self.generation = 0, 1

    def select_near(self, x: float, y: float, radius: float, window: int) -> bool:
        """Select the zones that a disc can touch. Return False if they overflow the cache."""
        i = cython.cast(cython.Py_ssize_t, floor(x / TILE_SIDE))
        j = cython.cast(cython.Py_ssize_t, floor(y / TILE_SIDE))
        radius_steps = cython.cast(cython.Py_ssize_t, radius / RADIUS_STEP) + 1
        # A row of `tiles` holds i, j, window, radius_steps and generation in columns 0 to 4.
        # Columns 5 and 6 hold the `begin` and `end` of its zones. The row's index is a hash.
        row = (i * 7919 + j * 104729 + window * 15485863 + radius_steps * 32452843) & (
            MAX_TILES - 1
        )
        same_tile = self.tiles[row, 0] == i and self.tiles[row, 1] == j
        same_window_and_radius = self.tiles[row, 2] == window and self.tiles[row, 3] == radius_steps
        if not (same_tile and same_window_and_radius and self.tiles[row, 4] == self.generation):
            if self.zone_count > MAX_ZONES // 2:
                self.zone_count, self.generation = 0, self.generation + 1
            begin = self.zone_count
            # The rounded-up radius, plus half the tile's diagonal.
            reach = radius_steps * RADIUS_STEP + 0.7072 * TILE_SIDE
            self._append_tile_zones((i + 0.5) * TILE_SIDE, (j + 0.5) * TILE_SIDE, reach, window)
            if self.zone_count == MAX_ZONES:
                return False
            self.tiles[row, 0], self.tiles[row, 1], self.tiles[row, 2] = i, j, window
            self.tiles[row, 3], self.tiles[row, 4] = radius_steps, self.generation
            self.tiles[row, 5], self.tiles[row, 6] = begin, self.zone_count
        self.begin, self.end = self.tiles[row, 5], self.tiles[row, 6]
        return True

    def _append_tile_zones(self, x: float, y: float, reach: float, window: int) -> None:
        """Append the zones that come within `reach` of a tile's centre (x, y)."""
        max_run = self._fill_rays(x, y, reach, window)
        # The zones of a building whose centre is further away than `span` cannot touch the disc.
        span = self.max_rise * max_run + self.max_building_radius + reach
        for building in range(
            self._first_building_from(x - span), self._first_building_from(x + span)
        ):
            dx, dy = self.buildings[building, X] - x, self.buildings[building, Y] - y
            radius = self.buildings[building, BUILDING_RADIUS]
            max_distance = self.buildings[building, BUILDING_RISE] * max_run + radius + reach
            if dx * dx + dy * dy > max_distance * max_distance:
                continue
            gap = sqrt(dx * dx + dy * dy) - radius - reach
            for wall in range(self.first_wall[building], self.first_wall[building + 1]):
                self._append_wall_zones(wall, x, y, reach, gap)

    def _fill_rays(self, x: float, y: float, reach: float, window: int) -> float:
        """Fill `rays` for the usable satellites, longest run first, and return the longest run."""
        self.ray_count = 0
        for slot in range(self.sky.listed_count(window)):
            # `bound_direction` stores the satellite's run, and its drift, in `self.sky`. It returns
            # False if the satellite is too low.
            if not self.sky.bound_direction(window, slot, x, y) or self._is_behind_hills(
                x, y, reach
            ):
                self._append_row(-1, slot)
                continue
            run = sqrt(self.sky.run_x * self.sky.run_x + self.sky.run_y * self.sky.run_y)
            k = self.ray_count
            while k > 0 and self.rays[k - 1, RUN_BOUND] < run + self.sky.run_drift:
                for column in range(5):
                    self.rays[k, column] = self.rays[k - 1, column]
                self.ray_slots[k] = self.ray_slots[k - 1]
                k -= 1
            self.rays[k, RUN_X], self.rays[k, RUN_Y] = self.sky.run_x, self.sky.run_y
            self.rays[k, RUN_DRIFT], self.rays[k, RUN_BOUND] = (
                self.sky.run_drift,
                run + self.sky.run_drift,
            )
            self.rays[k, SIN_ELEVATION], self.ray_slots[k] = 1 / sqrt(1 + run * run), slot
            self.ray_count += 1
        return self.rays[0, RUN_BOUND] if self.ray_count else 0.0

    def _is_behind_hills(self, x: float, y: float, reach: float) -> bool:
        """Return whether the ground can hide the satellite whose run `sky` now holds."""
        run_x, run_y, drift = self.sky.run_x, self.sky.run_y, self.sky.run_drift
        return self.is_hilly and (
            self.near_hills.can_block_ray(x, y, reach, run_x, run_y, drift)
            or self.far_hills.can_block_ray(x, y, reach, run_x, run_y, drift)
        )

    def _first_building_from(self, x: float) -> int:
        """Return the first building whose centre is at or east of x, by bisection."""
        low, high = 0, self.buildings.shape[0]
        while low < high:
            middle = (low + high) // 2
            if self.buildings[middle, X] < x:
                low = middle + 1
            else:
                high = middle
        return low

    def _append_wall_zones(self, wall: int, x: float, y: float, reach: float, gap: float) -> None:
        """Append the zones of one wall that come within `reach` of (x, y).

        `gap` is a lower bound on the distance from the wall to that disc.
        """
        tx, ty, rise = self.walls[wall, TX], self.walls[wall, TY], self.walls[wall, RISE]
        dx, dy = x - self.walls[wall, X], y - self.walls[wall, Y]
        u, d, length = tx * dx + ty * dy, ty * dx - tx * dy, self.walls[wall, LENGTH]
        if d < -reach:  # The whole disc is behind the wall.
            return
        for ray in range(self.ray_count):
            side_bound = rise * self.rays[ray, RUN_BOUND]
            if side_bound < gap:
                break
            outward_run = ty * self.rays[ray, RUN_X] - tx * self.rays[ray, RUN_Y]
            depth, skew = (
                rise * abs(outward_run),
                -rise * (tx * self.rays[ray, RUN_X] + ty * self.rays[ray, RUN_Y]),
            )
            drift = self.rays[ray, RUN_DRIFT]
            slack = reach + rise * drift
            if (
                d > depth + slack
                or not min(skew, 0.0) - slack <= u <= length + max(skew, 0.0) + slack
            ):
                continue
            # Skip the zone if the axis normal to (SKEW, DEPTH) separates it from the disc.
            if (
                not -slack * side_bound
                <= u * depth - d * skew
                <= length * depth + slack * side_bound
            ):
                continue
            row = self._append_row(wall, self.ray_slots[ray])
            self.parallelograms[row, DEPTH], self.parallelograms[row, SKEW] = depth, skew
            self.parallelograms[row, SIDE_BOUND] = side_bound
            self.parallelograms[row, SHIFT_BOUND] = rise * drift
            sin_elevation = self.rays[ray, SIN_ELEVATION]
            self.parallelograms[row, SIN_GRAZING] = (
                outward_run * sin_elevation if outward_run > drift else -1.0
            )
            self.parallelograms[row, SIN_GRAZING_DRIFT] = drift

    def _append_row(self, wall: int, slot: int) -> int:
        """Append a zone's row, and return its index. A full cache overwrites its last row."""
        row = min(self.zone_count, MAX_ZONES - 1)
        self.wall_and_slot[row, 0], self.wall_and_slot[row, 1] = wall, slot
        self.zone_count = row + 1
        return row

    def to_wall_coordinates(self, wall: int, cross_section: CrossSection) -> None:
        """Express a cross-section's centre in a wall's u and d, for `touches` and `bias`."""
        self.tx, self.ty = self.walls[wall, TX], self.walls[wall, TY]
        dx, dy = cross_section.x - self.walls[wall, X], cross_section.y - self.walls[wall, Y]
        self.u, self.d = self.tx * dx + self.ty * dy, self.ty * dx - self.tx * dy
        self.length = self.walls[wall, LENGTH]

    def touches(self, zone: int, cross_section: CrossSection) -> bool:
        """Return whether a zone may touch a cross-section.

        First call `to_wall_coordinates` with the zone's wall.
        """
        tx, ty = self.tx, self.ty
        depth, skew = self.parallelograms[zone, DEPTH], self.parallelograms[zone, SKEW]
        side_bound = self.parallelograms[zone, SIDE_BOUND]
        shift_bound = self.parallelograms[zone, SHIFT_BOUND]
        # A separating-axis test. Each gap is how far the cross-section's centre lies outside the
        # zone on one axis: n, t, and across and along the vector (SKEW, DEPTH). The last two are
        # scaled by that vector's length. `extent` is the support function about that centre.
        gap_n = max(-self.d, self.d - depth - shift_bound)
        gap_t = max(min(skew, 0.0) - self.u, self.u - self.length - max(skew, 0.0)) - shift_bound
        across = self.u * depth - self.d * skew
        gap_across = max(-across, across - self.length * depth) - shift_bound * side_bound
        if (
            max(gap_n, gap_t) > cross_section.radius
            or gap_across > cross_section.radius * side_bound
        ):
            return False
        along, along_wall_end = self.u * skew + self.d * depth, self.length * skew
        max_along = max(along_wall_end, 0.0) + skew * skew + depth * depth
        gap_along = (
            max(min(along_wall_end, 0.0) - along, along - max_along) - shift_bound * side_bound
        )
        return not (
            gap_across > cross_section.extent(depth * tx - skew * ty, depth * ty + skew * tx)
            or gap_n > cross_section.extent(ty, -tx)
            or gap_t > cross_section.extent(tx, ty)
            or gap_along > cross_section.extent(skew * tx + depth * ty, skew * ty - depth * tx)
        )

    def is_shadow(self, zone: int) -> bool:
        """Return whether a zone blocks its satellite."""
        return self.parallelograms[zone, SIN_GRAZING] < 0

    def bias(self, zone: int, cross_section: CrossSection, envelope: Envelope) -> float:
        """Return a bound on a reflection's bias over the cross-section.

        First call `to_wall_coordinates` with the zone's wall and this cross-section.

        The reflected path is longer than the direct one by 2 d × SIN_GRAZING. The receiver's
        multipath error `envelope` converts a range of such lengths to the largest pseudorange bias.
        """
        extent = cross_section.extent(self.ty, -self.tx)  # The half-width along n.
        nearest = max(self.d - extent, 0.0)
        farthest = min(
            self.d + extent,
            self.parallelograms[zone, DEPTH] + self.parallelograms[zone, SHIFT_BOUND],
        )
        sin_grazing = self.parallelograms[zone, SIN_GRAZING]
        drift = self.parallelograms[zone, SIN_GRAZING_DRIFT]
        return envelope.largest(
            2 * nearest * (sin_grazing - drift), 2 * farthest * (sin_grazing + drift)
        )
