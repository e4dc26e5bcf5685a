"""The compiled kernel of `tracking.py`: a point mass that flies a mission as an autopilot does.

The guidance is the L1 law of Park, Deyst and How (2004), with ArduPlane's rules for waypoints and
loiters. Near a line, PX4's NPFG has the same dynamics.

A station is one of the evenly spaced points on a leg. The envelope records, at each station, the
extremes of offset, altitude and time over all the flights so far. The aircraft's `progress` is its
fractional station index.
"""

from typing import Any

import cython
from cython.cimports.libc.math import asin, atan2, ceil, cos, floor, sin, sqrt

from zono_planner.arrays import Array, Indices

DT = 0.2  # Seconds.
PI = 3.141592653589793
# With `climbs_early`, the aircraft aims at the altitude planned for this many seconds ahead.
CLIMB_LEAD_S = 3.0
LAUNCH_ERROR = 0.1  # Radians by which a take-off may veer, as in a crosswind.
# Metres. If a leg's altitude changes by less, ArduPlane aims straight at the final altitude.
MIN_GRADUAL_RISE = 15.0

# The values of `Manoeuvre` in legs.py, as C integers. CIRCLE is a loiter, TO_CIRCLE the approach to
# it, CLIMB_OUT a straight take-off, and VERTICAL a vertical take-off or landing.
LINE, TO_CIRCLE, CIRCLE, CLIMB_OUT, VERTICAL = 0, 1, 2, 3, 4
# The columns of the array `legs`. MIN_RADIUS and MAX_RADIUS bound a loiter's radius, which depends
# on the autopilot. Both are negative if clockwise. ACCEPTANCE is the waypoint's acceptance radius,
# or 0 for the default. WAIT is extra seconds on the leg, and TURN is the angle to the next leg.
MANOEUVRE, START_X, START_Y, END_X, END_Y, CENTRE_X, CENTRE_Y = 0, 1, 2, 3, 4, 5, 6
MIN_RADIUS, MAX_RADIUS, ACCEPTANCE, SPEED, WAIT, TURN = 7, 8, 9, 10, 11, 12


def _wrapped(angle: float) -> float:
    return angle - 2 * PI * floor(angle / (2 * PI) + 0.5)


def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class PointMass:
    """Flies the legs, and widens the envelope at each station so that it contains the flight.

    `stations` (n, 3) holds each station's east, north and altitude. `leg_starts[i]` is the index of
    leg i's first station. `normals` (16, 2) are fixed horizontal unit vectors.

    The envelope is three arrays, which are changed in place. `supports` (n, 16) holds the greatest
    offset from each station along each normal. `altitudes` and `times`, both (n, 2), hold the least
    and the greatest value at each station.
    """

    def __init__(
        self, legs: Array, stations: Array, leg_starts: Indices, normals: Array,
        supports: Array, altitudes: Array, times: Array,
    ) -> None:  # fmt: skip
        self.legs, self.stations = legs, stations
        self.leg_starts, self.normals = leg_starts, normals
        self.supports, self.altitudes, self.times = supports, altitudes, times

    def fly(self, tuning: Any, case: Any, initial_course: float) -> int:
        """Fly the mission once, and return the number of legs completed.

        `tuning` is a `tracking.Tuning`: the autopilot's gains and the airframe's response.
        `case` is a `tracking.TrackingCase`: the conditions of the flight, such as the wind.
        """
        self.l1_period, self.damping = tuning.period_s, tuning.damping
        self.turn_gain = tuning.turn_gain  # The actual turn rate over that of a coordinated turn.
        self.lag, self.height_lag = tuning.lag_s, tuning.height_lag_s
        self.early_turn_s = tuning.early_turn_s  # PX4 turns at least this long before a waypoint.
        self.waypoint_radius, self.climbs_early = tuning.waypoint_radius, tuning.climbs_early
        self.is_px4 = tuning.is_px4
        self.max_acceleration = tuning.rate_limit_scale * case.max_acceleration
        self.climb_rate = tuning.rate_limit_scale * case.climb_rate
        self.sink_rate = tuning.rate_limit_scale * case.sink_rate
        self.wind_x, self.wind_y = case.wind
        self.speed_scale, self.exit_delay_laps = case.speed_scale, case.exit_delay_laps
        # With `corrects_cross_track`, the aircraft follows a line on take-off, and to and from a
        # loiter's centre. Without it, the aircraft holds a course on take-off, heads straight for
        # a loiter, and starts the next line from wherever it leaves the loiter.
        self.corrects_cross_track = case.corrects_cross_track
        self.uses_greatest_radius = case.uses_greatest_radius
        self.x, self.y, self.z = self.stations[0, 0], self.stations[0, 1], self.stations[0, 2]
        self.time, self.recorded_leg = 0.0, -1
        self.speed = self.legs[0, SPEED] * self.speed_scale
        self._set_course(initial_course)
        for leg in range(self.legs.shape[0]):
            self.leg = leg
            if leg > 0 and self.legs[leg - 1, MANOEUVRE] == VERTICAL:
                east = self.legs[leg, END_X] - self.legs[leg, START_X]
                self._set_course(atan2(self.legs[leg, END_Y] - self.legs[leg, START_Y], east))
            if not self._fly_leg():
                return leg
        return self.legs.shape[0]

    def _set_course(self, course: float) -> None:
        """Level the wings, and crab so that the ground track has this direction."""
        crosswind = self.wind_y * cos(course) - self.wind_x * sin(course)
        self.heading = course - asin(_clipped(crosswind / self.speed, -1.0, 1.0))
        self.acceleration = 0.0

    def _fly_leg(self) -> bool:
        """Fly the present leg. Return False if the wind keeps the aircraft from finishing it."""
        start_time = self.time
        self._begin_leg()
        if self.legs[self.leg, MANOEUVRE] != VERTICAL:
            east = self.legs[self.leg, END_X] - self.x
            north = self.legs[self.leg, END_Y] - self.y
            distance = sqrt(east * east + north * north) + 20 * abs(self._radius())
            # A leg that takes this long is taken to be impossible in this wind.
            time_limit = start_time + 600 + 30 * distance / self.speed
            self._record()
            while not self._is_done():
                if not self.time < time_limit:
                    return False
                self._move(self._lateral_demand())
                self._change_altitude()
                self._record()
        self._finish_leg(start_time)
        return True

    def _begin_leg(self) -> None:
        """Set the airspeed, and the point from which the line to the next waypoint is drawn."""
        leg = self.leg
        self.speed, self.angle_circled = self.legs[leg, SPEED] * self.speed_scale, 0.0
        self.vx = self.speed * cos(self.heading) + self.wind_x
        self.vy = self.speed * sin(self.heading) + self.wind_y
        self.from_x, self.from_y = self.legs[leg, START_X], self.legs[leg, START_Y]
        previous = self.legs[leg - 1, MANOEUVRE] if leg > 0 else LINE
        if previous == CLIMB_OUT or (previous == CIRCLE and not self.corrects_cross_track):
            self.from_x, self.from_y = self.x, self.y
        elif previous == CIRCLE:
            self.from_x, self.from_y = self.legs[leg - 1, CENTRE_X], self.legs[leg - 1, CENTRE_Y]

    def _move(self, demand: float) -> None:
        """Advance by `DT` under a demand for acceleration to the left."""
        limited_demand = _clipped(
            self.turn_gain * demand, -self.max_acceleration, self.max_acceleration
        )
        self.acceleration += (limited_demand - self.acceleration) * DT / (self.lag + DT)
        self.heading += DT * self.acceleration / self.speed
        vx = self.speed * cos(self.heading) + self.wind_x
        vy = self.speed * sin(self.heading) + self.wind_y
        self.x += DT * (self.vx + vx) / 2
        self.y += DT * (self.vy + vy) / 2
        self.vx, self.vy = vx, vy
        self.time += DT

    def _change_altitude(self) -> None:
        """Follow the altitude of the leg, with a lag and within the climb and sink rates."""
        first, last = self.leg_starts[self.leg], self.leg_starts[self.leg + 1] - 1
        manoeuvre = self.legs[self.leg, MANOEUVRE]
        if manoeuvre == CLIMB_OUT:
            self.z = min(self.z + DT * self.climb_rate, self.stations[last, 2])
            return
        station = cython.cast(cython.Py_ssize_t, _clipped(self.progress, first, last))
        target = self.stations[station, 2]
        if manoeuvre == CIRCLE:
            target = self.stations[last, 2]
        elif manoeuvre == TO_CIRCLE and self.is_px4:
            target = self.stations[first, 2]  # PX4 may keep its altitude until it circles.
        elif self.climbs_early:
            east = self.stations[first + 1, 0] - self.stations[first, 0]
            north = self.stations[first + 1, 1] - self.stations[first, 1]
            ahead = CLIMB_LEAD_S * self.speed / (sqrt(east * east + north * north) + 1e-9)
            station = cython.cast(cython.Py_ssize_t, min(station + ahead, last))
            target = self.stations[station, 2]
            rise, remaining_rise = (
                self.stations[last, 2] - self.stations[first, 2],
                self.stations[last, 2] - target,
            )
            # If the leg climbs or descends only a little, aim straight at its final altitude. The
            # first comparison makes an exception while `target` is on a larger hump or dip.
            if abs(remaining_rise) <= abs(rise) < MIN_GRADUAL_RISE:
                target = self.stations[last, 2]
        self.z += DT * _clipped(
            (target - self.z) / self.height_lag, -self.sink_rate, self.climb_rate
        )

    def _l1_distance(self) -> float:
        """Return the distance L₁ = ζ T v / π, for the damping ζ and the period T."""
        ground_speed = sqrt(self.vx * self.vx + self.vy * self.vy)
        return max(self.damping * self.l1_period * ground_speed / PI, 1.0)

    def _lateral_demand(self) -> float:
        """Return the acceleration to the left that the guidance asks for."""
        leg, manoeuvre = self.leg, self.legs[self.leg, MANOEUVRE]
        if manoeuvre == CLIMB_OUT and not self.corrects_cross_track:
            course = atan2(self.legs[leg, END_Y] - self.from_y, self.legs[leg, END_X] - self.from_x)
            # `uses_greatest_radius` also picks the side to veer to, so that both sides are flown.
            return self._steer_toward(
                course + (LAUNCH_ERROR if self.uses_greatest_radius else -LAUNCH_ERROR)
            )
        if manoeuvre == LINE or manoeuvre == CLIMB_OUT:  # noqa: SIM109
            return self._along_line(self.legs[leg, END_X], self.legs[leg, END_Y])
        east, north = self.legs[leg, CENTRE_X] - self.x, self.legs[leg, CENTRE_Y] - self.y
        is_far = sqrt(east * east + north * north) > abs(self._radius()) + 2 * self._l1_distance()
        if manoeuvre == TO_CIRCLE and self.corrects_cross_track and is_far:
            return self._along_line(self.legs[leg, CENTRE_X], self.legs[leg, CENTRE_Y])
        return self._loiter_demand()

    def _steer_toward(self, direction: float) -> float:
        """Return a = 4 ζ² v² sin η / L₁, where η is the angle from the course to `direction`."""
        angle = _clipped(_wrapped(direction - atan2(self.vy, self.vx)), -PI / 2, PI / 2)
        squared_speed = self.vx * self.vx + self.vy * self.vy
        return 4 * self.damping * self.damping * squared_speed * sin(angle) / self._l1_distance()

    def _along_line(self, to_x: float, to_y: float) -> float:
        """Return the lateral acceleration that intercepts the line to a point at up to 45°.

        An aircraft that is far behind the start of the line first flies to that start. The
        number 0.7071 is sin 45° = cos 45°.
        """
        course, l1_distance = atan2(to_y - self.from_y, to_x - self.from_x), self._l1_distance()
        east, north = self.x - self.from_x, self.y - self.from_y
        along = east * cos(course) + north * sin(course)
        left = north * cos(course) - east * sin(course)
        distance = sqrt(east * east + north * north)
        if distance > l1_distance and along < -0.7071 * distance:
            return self._steer_toward(atan2(-north, -east))
        return self._steer_toward(course - asin(_clipped(left / l1_distance, -0.7071, 0.7071)))

    def _radius(self) -> float:
        return self.legs[self.leg, MAX_RADIUS if self.uses_greatest_radius else MIN_RADIUS]

    def _loiter_demand(self) -> float:
        """Return the lateral demand of a loiter.

        Outside the circle this is the lesser of two demands: to fly towards the centre, and to
        track the circle.
        """
        radius, side = abs(self._radius()), 1.0 if self._radius() > 0 else -1.0
        east = self.x - self.legs[self.leg, CENTRE_X]
        north = self.y - self.legs[self.leg, CENTRE_Y]
        distance = max(sqrt(east * east + north * north), 0.1)
        radial_speed = (self.vx * east + self.vy * north) / distance
        tangential_speed = side * (self.vy * east - self.vx * north) / distance
        frequency = 2 * PI / self.l1_period
        feedback = frequency * (frequency * (distance - radius) + 2 * self.damping * radial_speed)
        if radial_speed > 0 > tangential_speed:  # Flying outward, and the wrong way round.
            feedback = max(feedback, 0.0)
        circling = feedback + tangential_speed * tangential_speed / max(distance, radius / 2)
        capturing = side * self._steer_toward(atan2(-north, -east))
        self.angle_circled += DT * tangential_speed / distance
        return side * (min(capturing, circling) if distance > radius else circling)

    def _is_done(self) -> bool:
        """Return whether the autopilot moves on to the next leg."""
        leg, manoeuvre = self.leg, self.legs[self.leg, MANOEUVRE]
        if manoeuvre == CLIMB_OUT:
            return self.z >= self.stations[self.leg_starts[leg + 1] - 1, 2]
        if manoeuvre == CIRCLE:
            return self._may_leave_circle()
        if manoeuvre == LINE:
            return self._has_reached_waypoint()
        east, north = self.x - self.legs[leg, CENTRE_X], self.y - self.legs[leg, CENTRE_Y]
        gap = sqrt(east * east + north * north) - abs(self._radius())
        # The approach ends inside the circle, or near it after 0.3 rad of flight round the centre.
        return gap < 0 or (gap < 2 * self._l1_distance() and self.angle_circled > 0.3)

    def _has_reached_waypoint(self) -> bool:
        """Return whether the end is within the acceptance radius, or lies behind."""
        leg = self.leg
        east, north = self.legs[leg, END_X] - self.x, self.legs[leg, END_Y] - self.y
        radius = self.legs[leg, ACCEPTANCE]
        if self.is_px4:  # On a fixed wing, PX4 ignores the mission's acceptance radius.
            radius = self.early_turn_s * sqrt(self.vx * self.vx + self.vy * self.vy)
            radius = max(radius, self.waypoint_radius)
        elif radius == 0:
            radius = min(self.waypoint_radius, self._l1_distance())
            radius *= min(self.legs[leg, TURN] / (PI / 2), 1.0)
        if leg + 1 == self.legs.shape[0] or self.legs[leg + 1, MANOEUVRE] == VERTICAL:
            radius = 0.0
        ahead = east * (self.legs[leg, END_X] - self.from_x)
        ahead += north * (self.legs[leg, END_Y] - self.from_y)
        return ahead <= 0 or east * east + north * north <= radius * radius

    def _may_leave_circle(self) -> bool:
        """Return whether a loiter ends.

        After one lap, ArduPlane leaves once its course points at the next waypoint. PX4 may leave
        at any point of the circle.
        """
        following, laps = self.leg + 1, self.angle_circled / (2 * PI)
        if following == self.legs.shape[0]:
            return laps > 2
        if self.is_px4:
            return laps > 1 + self.exit_delay_laps
        east, north = self.legs[following, END_X] - self.x, self.legs[following, END_Y] - self.y
        is_lined_up = abs(_wrapped(atan2(north, east) - atan2(self.vy, self.vx))) < 0.2
        return laps > 2 + self.exit_delay_laps or (laps > 1 and is_lined_up)

    def _fraction_along(self, leg: int) -> float:
        """Return how far along a leg the aircraft is: 0 abeam its start, and 1 abeam its end."""
        start_x, start_y = self.legs[leg, START_X], self.legs[leg, START_Y]
        if self.legs[leg, MANOEUVRE] == CIRCLE:
            centre_x, centre_y = self.legs[leg, CENTRE_X], self.legs[leg, CENTRE_Y]
            turned = atan2(self.y - centre_y, self.x - centre_x)
            turned -= atan2(start_y - centre_y, start_x - centre_x)
            laps = turned / (2 * PI if self._radius() > 0 else -2 * PI)
            return laps - floor(laps)
        east, north = self.legs[leg, END_X] - start_x, self.legs[leg, END_Y] - start_y
        along = (self.x - start_x) * east + (self.y - start_y) * north
        return along / (east * east + north * north + 1e-12)

    def _record(self) -> None:
        """Widen the envelope at every station that the aircraft passed in the last step."""
        leg = self.leg
        leg_fraction = self._fraction_along(leg)
        # Early in a turn, the aircraft is still beside the previous leg.
        is_early = leg_fraction < 0 and leg > 0 and self.legs[leg - 1, MANOEUVRE] == LINE
        if is_early and 0 < self._fraction_along(leg - 1) < 1:
            leg -= 1
            leg_fraction = self._fraction_along(leg)
        first, last = self.leg_starts[leg], self.leg_starts[leg + 1] - 1
        self.progress = first + _clipped(leg_fraction, 0.0, 1.0) * (last - first)
        if leg != self.recorded_leg:
            self.recorded_progress = self.progress
        elif self.legs[leg, MANOEUVRE] == CIRCLE:
            is_new_lap = abs(self.progress - self.recorded_progress) > (last - first) / 2.0
            self.recorded_progress = self.progress if is_new_lap else self.recorded_progress
        station_behind = min(cython.cast(cython.Py_ssize_t, self.progress), last - 1)
        fraction = self.progress - station_behind
        dx = (
            self.x
            - (1 - fraction) * self.stations[station_behind, 0]
            - fraction * self.stations[station_behind + 1, 0]
        )
        dy = (
            self.y
            - (1 - fraction) * self.stations[station_behind, 1]
            - fraction * self.stations[station_behind + 1, 1]
        )
        begin = cython.cast(cython.Py_ssize_t, min(self.progress, self.recorded_progress))
        end = cython.cast(cython.Py_ssize_t, ceil(max(self.progress, self.recorded_progress)))
        for station in range(begin, end + 1):
            self._widen(station, dx, dy)
        self.recorded_leg, self.recorded_progress = leg, self.progress

    def _widen(self, station: int, dx: float, dy: float) -> None:
        """Widen a station's envelope to contain the offset (dx, dy), the altitude and the time."""
        for normal_index in range(self.normals.shape[0]):
            offset = self.normals[normal_index, 0] * dx + self.normals[normal_index, 1] * dy
            self.supports[station, normal_index] = max(self.supports[station, normal_index], offset)
        self.altitudes[station, 0] = min(self.altitudes[station, 0], self.z)
        self.altitudes[station, 1] = max(self.altitudes[station, 1], self.z)
        self.times[station, 0] = min(self.times[station, 0], self.time)
        self.times[station, 1] = max(self.times[station, 1], self.time)

    def _finish_leg(self, start_time: float) -> None:
        """Add the leg's waiting time. A circle or a vertical leg ends at its planned altitude."""
        first, last = self.leg_starts[self.leg], self.leg_starts[self.leg + 1] - 1
        manoeuvre = self.legs[self.leg, MANOEUVRE]
        self.time += self.legs[self.leg, WAIT]
        if manoeuvre != CIRCLE and manoeuvre != VERTICAL:
            return
        if manoeuvre == VERTICAL:
            self.x, self.y = self.stations[last, 0], self.stations[last, 1]
            self._widen(first, 0.0, 0.0)
        self.z = self.stations[last, 2]
        for station in range(first, last + 1):
            self.times[station, 0] = min(self.times[station, 0], start_time)
            self.times[station, 1] = max(self.times[station, 1], self.time)
