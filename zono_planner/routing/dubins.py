"""Dubins curves: the six words (LSL, LSR and so on) between two poses, and points along them.

In wind the curve is drawn in the moving air, so its turns are trochoids over the ground. Every
length is measured through the air, so it is proportional to a time. Every yaw is the direction of
the nose, not of the ground track.

See Dubins, "On Curves of Minimal Length with a Constraint on Average Curvature", 1957; and for
wind, McGee, Spry and Hedrick, "Optimal Path Planning in a Constant Wind with a Bounded Turning
Rate", 2005.
"""

from cython.cimports.libc.math import acos, atan2, cos, floor, sin, sqrt

from zono_planner.arrays import Array
from zono_planner.plans.segment import has_no_wind_or_lag, mean_delay
from zono_planner.plans.wind_triangle import wind_ratio
from zono_planner.settings.sections import Settings

PI = 3.141592653589793
UNREACHABLE = float("inf")
# The allowance for rounding errors, in radians for an angle and in turn radii for a distance. For
# example, an arc this close to a full turn is treated as no turn.
ROUNDING = 1e-7
TOLERANCE = 1e-5  # In wind, the goal is met within this many turn radii.
SECANT_STEPS = 10


def _wrapped(angle: float) -> float:
    """Return the angle wrapped to [0, 2π)."""
    return max(0.0, angle - 2 * PI * floor((angle + ROUNDING) / (2 * PI)))


def _unwrapped(angle: float, reference: float) -> float:
    """Return the angle, plus the whole turns that bring it within π of a reference."""
    return angle - 2 * PI * floor((angle - reference) / (2 * PI) + 0.5)


def dubins_for(settings: Settings) -> "Dubins":
    """Return the Dubins solver for the aircraft, in the wind that routes are planned in."""
    vehicle, dt, drift = settings.vehicle, settings.model.dt, wind_ratio(settings)
    # The time by which the aircraft's turn trails the command to turn.
    delay_s = 0.0 if has_no_wind_or_lag(settings) else mean_delay(vehicle.turn_lag, dt) + dt / 2
    return Dubins(settings.turn_radius, drift.real, drift.imag, vehicle.speed * delay_s)


class Dubins:
    """The words LSL, LSR, RSL, RSR, LRL and RLR, numbered 0 to 5, for one turn radius.

    After `solve`, word w has three pieces. Piece i is `pieces[w][i]` metres long, and bends left,
    not at all or right as `bends[w][i]` is 1, 0 or −1. `word` is the one that `locate` follows.

    (`drift_x`, `drift_y`) is the wind velocity divided by the airspeed. `drift` is its magnitude.

    An aircraft whose turn rate lags needs a straight line at each end of the curve, to roll in and
    out. Each such line is called a lead, and is `lead` metres long: `roll_in_distance`, or less if
    the ends are close together. `lengths[w]` is the length of word w with both leads.

    `ends` holds the start and the goal, and `joints` holds the start of each piece and of the final
    lead. Each row of these two is (x, y, yaw, cos yaw, sin yaw).
    """

    def __init__(
        self,
        radius: float,
        drift_x: float = 0.0,
        drift_y: float = 0.0,
        roll_in_distance: float = 0.0,
    ) -> None:
        self.radius, self.drift_x, self.drift_y = radius, drift_x, drift_y
        self.drift = sqrt(drift_x * drift_x + drift_y * drift_y)
        self.roll_in_distance, self.lead = roll_in_distance, 0.0
        self.bends = [[1, 0, 1], [1, 0, -1], [-1, 0, 1], [-1, 0, -1], [1, -1, 1], [-1, 1, -1]]
        self.pieces = [[0.0] * 3 for _ in range(6)]
        self.lengths = [UNREACHABLE] * 6
        self.ends = [[0.0] * 5 for _ in range(2)]
        self.joints = [[0.0] * 5 for _ in range(4)]

    def solve(self, start: Array, goal: Array) -> float:
        """Find every word between two poses, choose the shortest and return its length."""
        self.set_end(0, start[0], start[1], start[2])
        self.set_end(1, goal[0], goal[1], goal[2])
        return self.shortest()

    def set_end(self, end: int, x: float, y: float, yaw: float) -> None:
        """Set the start (0) or the goal (1)."""
        self.ends[end][0], self.ends[end][1], self.ends[end][2] = x, y, yaw
        self.ends[end][3], self.ends[end][4] = cos(yaw), sin(yaw)

    def set_turn(self, angle: float, length: float) -> None:
        """Choose the curve that turns by `angle` and then goes straight, with a total `length`."""
        self.word, self.lead = 0 if angle >= 0 else 3, self.roll_in_distance  # LSL or RSR.
        arc = self.radius * abs(angle)
        self.pieces[self.word][0] = arc
        self.pieces[self.word][1] = length - arc - 2 * self.lead
        self.pieces[self.word][2] = 0.0

    def shortest(self) -> float:
        """Choose the shortest word between the ends that are set, and return its length."""
        self._measure_gap()
        best = 0
        for word in range(6):
            if self.drift == 0:
                length = self._solve_word(word, self.gap_x, self.gap_y)
            elif word in (0, 3):  # LSL or RSR.
                length = self._solve_same_side(word, 0)
            else:
                length = self._solve_by_secant(word)
            self.lengths[word] = length + 2 * self.lead
            if self.lengths[word] < self.lengths[best]:
                best = word
        self.word = best
        return self.lengths[best]

    def air_distance(self, east: float, north: float) -> float:
        """Return the air distance of a straight flight over a displacement on the ground."""
        along, denominator = east * self.drift_x + north * self.drift_y, 1 - self.drift * self.drift
        return (
            sqrt(along * along + denominator * (east * east + north * north)) - along
        ) / denominator

    def _measure_gap(self) -> None:
        """Set `gap_x` and `gap_y`: the displacement between the ends, without the two leads.

        The leads are shortened for poses that are close together.
        """
        self.gap_x, self.gap_y = (
            self.ends[1][0] - self.ends[0][0],
            self.ends[1][1] - self.ends[0][1],
        )
        if self.roll_in_distance > 0:
            self.lead = min(self.roll_in_distance, self.air_distance(self.gap_x, self.gap_y) / 3)
            self.gap_x -= self.lead * (self.ends[0][3] + self.ends[1][3] + 2 * self.drift_x)
            self.gap_y -= self.lead * (self.ends[0][4] + self.ends[1][4] + 2 * self.drift_y)

    def _solve_word(self, word: int, east: float, north: float) -> float:
        """Join the turning circles at both ends by a tangent or by a third circle.

        `east` and `north` are the displacement from the start to the goal. Return the word's
        length. For any word but LSL and RSR, also set `word_exists`, which is False if the circles
        are too close or too far apart. In wind an approximate length may then still be returned, so
        that the secant method can continue.
        """
        r, first_bend, last_bend = self.radius, self.bends[word][0], self.bends[word][2]
        dx = east - r * (last_bend * self.ends[1][4] - first_bend * self.ends[0][4])
        dy = north + r * (last_bend * self.ends[1][3] - first_bend * self.ends[0][3])
        centre_distance = sqrt(dx * dx + dy * dy)
        if self.bends[word][1] != 0:
            self.word_exists = centre_distance <= 4 * r
            if not centre_distance <= 4 * r * (1 + 2 * self.drift):
                return UNREACHABLE
            # The angle at the first circle's centre between the centres of the other two circles.
            spread = acos(min(1.0, centre_distance / (4 * r)))
            first_exit_yaw = atan2(dy, dx) + first_bend * (spread + PI / 2)
            middle = r * (PI + 2 * spread)
            last_entry_yaw = first_exit_yaw - first_bend * (PI + 2 * spread)
        elif first_bend == last_bend:
            middle = centre_distance
            first_exit_yaw = last_entry_yaw = (
                atan2(dy, dx) if centre_distance > ROUNDING * r else self.ends[0][2]
            )
        else:
            self.word_exists = centre_distance >= 2 * r * (1 - ROUNDING * ROUNDING)
            if not self.word_exists and self.drift == 0:
                return UNREACHABLE
            middle = sqrt(max(0.0, centre_distance * centre_distance - 4 * r * r))
            first_exit_yaw = last_entry_yaw = atan2(
                dy * middle + first_bend * 2 * r * dx, dx * middle - first_bend * 2 * r * dy
            )
        self.pieces[word][0] = r * _wrapped(first_bend * (first_exit_yaw - self.ends[0][2]))
        self.pieces[word][1] = middle
        self.pieces[word][2] = r * _wrapped(last_bend * (self.ends[1][2] - last_entry_yaw))
        return self.pieces[word][0] + middle + self.pieces[word][2]

    def _solve_same_side(self, word: int, loops: int) -> float:
        """Solve LSL or RSR in wind, in closed form. Return the length.

        The two arcs together turn from the start's yaw to the goal's, plus `loops` full turns, so
        the drift during them is known. If the nose never points along the straight piece during
        that turn, one more full turn is added.
        """
        r, side = self.radius, self.bends[word][0]
        turn = _wrapped(side * (self.ends[1][2] - self.ends[0][2])) + 2 * PI * loops
        dx = self.gap_x - r * (side * (self.ends[1][4] - self.ends[0][4]) + self.drift_x * turn)
        dy = self.gap_y + r * (side * (self.ends[1][3] - self.ends[0][3]) - self.drift_y * turn)
        middle = self.air_distance(dx, dy)
        first_exit_yaw = atan2(dy - self.drift_y * middle, dx - self.drift_x * middle)
        first_angle = (
            _wrapped(side * (first_exit_yaw - self.ends[0][2])) if middle > ROUNDING * r else 0.0
        )
        if first_angle > turn + ROUNDING:
            return self._solve_same_side(word, loops + 1)
        self.pieces[word][0], self.pieces[word][1] = r * first_angle, middle
        self.pieces[word][2] = r * max(0.0, turn - first_angle)
        return r * turn + middle

    def _solve_by_secant(self, word: int) -> float:
        """Solve LSR, RSL, LRL or RLR in wind, by the secant method on its length.

        Seen from the air, the goal moves upwind for as long as the curve is flown. The arc angles
        may become negative during the iteration, since wrapping them would make the length jump.
        """
        r, length = self.radius, self.air_distance(self.gap_x, self.gap_y)
        if self.bends[word][1] != 0:
            length = max(length, 1.5 * PI * r)
        # Each arc's angle is kept within π of its previous value, so at first in −π/4 to 7π/4.
        first_angle = last_angle = 0.75 * PI
        step = previous_residual = 0.0
        for _ in range(SECANT_STEPS):
            east, north = self.gap_x - self.drift_x * length, self.gap_y - self.drift_y * length
            if not self._solve_word(word, east, north) < UNREACHABLE:
                break
            first_angle = _unwrapped(self.pieces[word][0] / r, first_angle)
            last_angle = _unwrapped(self.pieces[word][2] / r, last_angle)
            residual = r * (first_angle + last_angle) + self.pieces[word][1] - length
            if abs(residual) < TOLERANCE * r:
                if not (self.word_exists and min(first_angle, last_angle) > -TOLERANCE):
                    break
                self.pieces[word][0], self.pieces[word][2] = (
                    r * max(first_angle, 0),
                    r * max(last_angle, 0),
                )
                return self.pieces[word][0] + self.pieces[word][1] + self.pieces[word][2]
            # The residual falls as the length grows. The secant step takes that rate as at least
            # 0.1, and the first step takes it as 1.
            step = (
                residual / max((previous_residual - residual) / step, 0.1)
                if step != 0
                else residual
            )
            length, previous_residual = length + step, residual
        return UNREACHABLE

    def add_loop(self, word: int) -> None:
        """Lengthen a word by one full turn. In wind, only LSL and RSR remain reachable."""
        if self.drift == 0:
            self.pieces[word][0] += 2 * PI * self.radius
            self.lengths[word] += 2 * PI * self.radius
        elif word in (0, 3):  # LSL or RSR.
            self.lengths[word] = self._solve_same_side(word, 1) + 2 * self.lead
        else:
            self.lengths[word] = UNREACHABLE

    def yaw_change_after(self, distance: float) -> float:
        """Return the chosen word's change of yaw, `distance` metres after the first lead ends."""
        angle = 0.0
        for piece in range(3):
            part = min(distance, self.pieces[self.word][piece])
            angle += self.bends[self.word][piece] * part
            distance -= part
        return angle / self.radius

    def total_turn(self) -> float:
        """Return the sum of the chosen word's turns, left and right alike, in radians."""
        arcs = 0.0
        for piece in range(3):
            arcs += self.pieces[self.word][piece] if self.bends[self.word][piece] else 0.0
        return arcs / self.radius

    def lay_out(self) -> None:
        """Find where in the air each piece of the chosen word starts, for `locate`."""
        for i in range(5):
            self.joints[0][i] = self.ends[0][i]
        self.joints[0][0] += self.lead * self.ends[0][3]
        self.joints[0][1] += self.lead * self.ends[0][4]
        for piece in range(3 if self.lead > 0 else 2):
            length = self.pieces[self.word][piece]
            self._move(piece, length, self.bends[self.word][piece])
            yaw = self.joints[piece][2] + self.bends[self.word][piece] * length / self.radius
            self.joints[piece + 1][0], self.joints[piece + 1][1] = self.x, self.y
            self.joints[piece + 1][2] = yaw
            self.joints[piece + 1][3], self.joints[piece + 1][4] = cos(yaw), sin(yaw)

    def locate(self, distance: float) -> None:
        """Set `x` and `y` to the ground position after `distance` metres. Call `lay_out` first."""
        piece, rest = 0, distance - self.lead
        while piece < (3 if self.lead > 0 else 2) and rest > self.pieces[self.word][piece]:
            rest -= self.pieces[self.word][piece]
            piece += 1
        self._move(piece, rest, self.bends[self.word][piece] if rest > 0 and piece < 3 else 0)
        self.x += self.drift_x * distance
        self.y += self.drift_y * distance

    def _move(self, piece: int, distance: float, bend: int) -> None:
        """Set `x` and `y` to the place in the air `distance` metres along a piece."""
        ahead, left = distance, 0.0
        if bend != 0:
            ahead = self.radius * sin(distance / self.radius)
            left = bend * self.radius * (1 - cos(distance / self.radius))
        cos_yaw, sin_yaw = self.joints[piece][3], self.joints[piece][4]
        self.x = self.joints[piece][0] + ahead * cos_yaw - left * sin_yaw
        self.y = self.joints[piece][1] + ahead * sin_yaw + left * cos_yaw
