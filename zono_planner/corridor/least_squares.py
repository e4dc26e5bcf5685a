"""The compiled kernel of `fix_bound.py`: a bound on the error of a least-squares GNSS fix.

Time is divided into windows. `SkyView` lists the satellites of each window, and a satellite's
`slot` is its index in that list.

`WallZones` gives the regions in which a wall blocks or reflects a satellite's signal. `Envelope` is
the multipath error envelope: the greatest range bias that a reflection can cause.
"""

import numpy as np
from cython.cimports.libc.math import sqrt

from zono_planner.arrays import Array, Indices
from zono_planner.gnss.multipath import Envelope
from zono_planner.plans.scenario import Scenario
from zono_planner.tube.cross_section import CrossSection
from zono_planner.tube.sky_view import SkyView
from zono_planner.tube.wall_zones import WallZones

# The bias bound in metres for a signal that arrives only by reflection, taken from a road test.
REFLECTION_ONLY_BIAS = 30.0
SIGMAS = 3.0  # The standard deviations of noise that the bound covers.
BLOCKED = -1.0  # The value in `multipath` for a satellite whose direct signal is blocked.
INFINITE = float("inf")
SINGULAR_RATIO = 1e-12  # A matrix is singular if determinant / trace³ is at most this.
CONSTELLATION_COUNT = 4  # GPS, Galileo, BeiDou and QZSS.


class LeastSquaresBound:
    """Bounds a receiver's horizontal error at one altitude.

    S is the gain of weighted least squares, which also solves for the height and for one clock
    offset for each constellation (Misra and Enge, Global Positioning System, section 6.1). Along a
    direction d,

        error ≤ Σ |dᵀSᵢ| bᵢ + 3 √Σ (dᵀSᵢ)² σᵢ²

    with bias bounds bᵢ and noise σᵢ. The receiver may still track a blocked satellite by its
    reflection, so the bound is computed both with and without such satellites, and the greater is
    used. b and σ come from the scenario's `gnss` settings. `__init__` gives three of those settings
    a minimum: the value that was used when the bound was checked against recorded data.
    """

    def __init__(self, scenario: Scenario, altitude: float) -> None:
        gnss, names = scenario.settings.gnss, scenario.sky.names
        self.sky = SkyView(scenario, altitude)
        self.zones = WallZones(scenario.city, altitude, self.sky)
        self.envelope = Envelope(gnss.correlator_spacing, gnss.reflection_ratio)
        self.disc = CrossSection()  # The disc that holds the antenna, enclosed in a 16-gon.
        self.zenith_variance = max(gnss.pseudorange_variance, 5.0)
        self.slow_variance = max(gnss.slow_error**2, 1.0)  # Of the slowly varying range error.
        self.bias_floor = max(gnss.bias_floor, 1.0)  # The bias bound with no multipath.
        # A satellite's name begins with the RINEX letter of its constellation.
        self.constellation_by_satellite = np.array(
            ["GECJ".index(name[0]) for name in names], dtype=np.intp
        )
        # For each slot: the greatest multipath bias in metres, or BLOCKED.
        self.multipath = np.zeros(len(names))
        # The next six arrays have a row for each of the `count` satellites above the elevation
        # mask, and unused rows after those. A satellite's row may differ from its slot.
        self.count = 0
        self.constellation = np.zeros(len(names), dtype=np.intp)
        self.blocked = np.zeros(len(names), dtype=np.uint8)
        self.weight, self.bias = np.zeros((2, len(names)))
        self.line_of_sight, self.gain = np.zeros((len(names), 3)), np.zeros((len(names), 2))
        # For each constellation: the sum of the weights, and of weight × line of sight.
        self.weight_sum = np.zeros(CONSTELLATION_COUNT)
        self.weighted_los_sum = np.zeros((CONSTELLATION_COUNT, 3))
        self.normal_matrix = np.zeros((3, 3))

    def update_max_supports(
        self, discs: Array, disc_indices: Indices, window: int, time_s: float, supports: Array
    ) -> None:
        """Set the given discs' `supports` to max(old value, bound in this window of time).

        A support is a bound on the error along one direction, in metres. `supports` (n, 8) has 8
        directions, 22.5° apart, for each disc. A row of `discs` (n, 3) is the east, north and
        radius of a disc in which the antenna may be.
        """
        for index in range(disc_indices.shape[0]):
            disc_index = disc_indices[index]
            self.disc.x, self.disc.y = discs[disc_index, 0], discs[disc_index, 1]
            for direction in range(8):
                self.disc.half_widths[direction] = discs[disc_index, 2]
            self.disc.compute_corners()
            self.count = 0  # If no satellite is listed, there is no fix and the bound is infinite.
            if self._trace_multipath(window):
                self._list_satellites(window, time_s)
            self._widen_supports(supports, disc_index)
            if self._drop_blocked():
                self._widen_supports(supports, disc_index)

    def _trace_multipath(self, window: int) -> bool:
        """Fill `multipath` with the worst case over the disc. Return False if that is unknown."""
        # Set `zones.begin` and `zones.end` to the zones near the disc, unless there are too many.
        if not self.zones.select_near(self.disc.x, self.disc.y, self.disc.radius, window):
            return False
        for slot in range(self.sky.listed_count(window)):
            self.multipath[slot] = 0.0
        prepared_wall = -1  # The wall that `to_wall_coordinates` was last called for.
        for zone in range(self.zones.begin, self.zones.end):
            wall, slot = self.zones.wall_and_slot[zone, 0], self.zones.wall_and_slot[zone, 1]
            # A negative `wall` means that the satellite is too low, or behind a hill.
            if wall < 0 or self.multipath[slot] == BLOCKED:
                self.multipath[slot] = BLOCKED
                continue
            is_shadow = self.zones.is_shadow(zone)
            if not is_shadow and self.multipath[slot] >= self.envelope.peak:
                continue
            if wall != prepared_wall:
                self.zones.to_wall_coordinates(wall, self.disc)
                prepared_wall = wall
            if not self.zones.touches(zone, self.disc):
                continue
            if is_shadow:
                self.multipath[slot] = BLOCKED
            else:
                bias = self.zones.bias(zone, self.disc, self.envelope)
                self.multipath[slot] = max(self.multipath[slot], bias)
        return True

    def _list_satellites(self, window: int, time_s: float) -> None:
        """List the line of sight, the weight and the bias bound of each satellite in view."""
        for slot in range(self.sky.listed_count(window)):
            if not self.sky.bound_direction(window, slot, self.disc.x, self.disc.y):
                continue  # False means that the satellite is below the mask in part of the window.
            # This sets the line of sight: `sky.east`, `sky.north` and `sky.up`.
            self.sky.look_at_slot(window, slot, self.disc.x, self.disc.y, time_s)
            row, up = self.count, self.sky.up
            self.line_of_sight[row, 0], self.line_of_sight[row, 1] = self.sky.east, self.sky.north
            self.line_of_sight[row, 2] = up
            self.constellation[row] = self.constellation_by_satellite[
                self.sky.satellite(window, slot)
            ]
            self.weight[row] = 1 / (self.zenith_variance / (up * up) + self.slow_variance)
            self.blocked[row] = self.multipath[slot] == BLOCKED
            self.bias[row] = self.bias_floor + self.multipath[slot]
            if self.blocked[row]:
                self.bias[row] = REFLECTION_ONLY_BIAS
            self.count = row + 1

    def _drop_blocked(self) -> bool:
        """Give the blocked satellites no weight, and return whether there are any."""
        dropped = False
        for row in range(self.count):
            if self.blocked[row]:
                self.weight[row], dropped = 0.0, True
        return dropped

    def _eliminate_clocks(self) -> None:
        """Eliminate the clock offsets by subtracting each constellation's mean line of sight."""
        for constellation in range(CONSTELLATION_COUNT):
            self.weight_sum[constellation] = 1e-30  # Not 0, because it is a divisor below.
            for axis in range(3):
                self.weighted_los_sum[constellation, axis] = 0.0
        for row in range(self.count):
            self.weight_sum[self.constellation[row]] += self.weight[row]
            for axis in range(3):
                self.weighted_los_sum[self.constellation[row], axis] += (
                    self.weight[row] * self.line_of_sight[row, axis]
                )
        for row in range(self.count):
            constellation = self.constellation[row]
            for axis in range(3):
                self.line_of_sight[row, axis] -= (
                    self.weighted_los_sum[constellation, axis] / self.weight_sum[constellation]
                )

    def _solve(self) -> bool:
        """Set `gain` to the east and north rows of (HᵀWH)⁻¹HᵀW. Return False if singular."""
        self._eliminate_clocks()
        for i in range(3):
            for j in range(i, 3):
                total = 0.0
                for row in range(self.count):
                    total += (
                        self.weight[row] * self.line_of_sight[row, i] * self.line_of_sight[row, j]
                    )
                self.normal_matrix[i, j] = total
        ee, en, eu = self.normal_matrix[0, 0], self.normal_matrix[0, 1], self.normal_matrix[0, 2]
        nn, nu, uu = self.normal_matrix[1, 1], self.normal_matrix[1, 2], self.normal_matrix[2, 2]
        # The cofactors that make up the east and north rows of the inverse.
        c_ee, c_en, c_eu = nn * uu - nu * nu, eu * nu - en * uu, en * nu - eu * nn
        c_nn, c_nu = ee * uu - eu * eu, en * eu - ee * nu
        determinant, trace = ee * c_ee + en * c_en + eu * c_eu, ee + nn + uu
        if not (trace > SINGULAR_RATIO and determinant > SINGULAR_RATIO * trace * trace * trace):
            return False
        for row in range(self.count):
            east, north, up = (
                self.line_of_sight[row, 0],
                self.line_of_sight[row, 1],
                self.line_of_sight[row, 2],
            )
            scale = self.weight[row] / determinant
            self.gain[row, 0] = scale * (c_ee * east + c_en * north + c_eu * up)
            self.gain[row, 1] = scale * (c_en * east + c_nn * north + c_nu * up)
        return True

    def _support(self, dx: float, dy: float) -> float:
        """Return the error bound along the unit vector (dx, dy)."""
        bias = variance = 0.0
        for row in range(self.count):
            if self.weight[row] > 0:
                sensitivity = dx * self.gain[row, 0] + dy * self.gain[row, 1]
                bias += abs(sensitivity) * self.bias[row]
                variance += sensitivity * sensitivity / self.weight[row]
        return bias + SIGMAS * sqrt(variance)

    def _widen_supports(self, supports: Array, disc_index: int) -> None:
        """Increase one disc's `supports` to the bound for the satellites that have weight."""
        has_fix = self._solve()
        for direction in range(8):
            support = INFINITE
            if has_fix:
                support = self._support(self.disc.axis_x[direction], self.disc.axis_y[direction])
            supports[disc_index, direction] = max(supports[disc_index, direction], support)
