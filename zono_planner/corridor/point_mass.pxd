cimport cython

cdef double DT, PI, CLIMB_LEAD_S, LAUNCH_ERROR, MIN_GRADUAL_RISE
cdef int LINE, TO_CIRCLE, CIRCLE, CLIMB_OUT, VERTICAL
cdef Py_ssize_t MANOEUVRE, START_X, START_Y, END_X, END_Y, CENTRE_X, CENTRE_Y
cdef Py_ssize_t MIN_RADIUS, MAX_RADIUS, ACCEPTANCE, SPEED, WAIT, TURN

cdef double _wrapped(double angle) noexcept nogil
cdef double _clipped(double value, double low, double high) noexcept nogil


@cython.final
cdef class PointMass:
    cdef double[:, ::1] legs, stations, normals, supports, altitudes, times
    cdef Py_ssize_t[::1] leg_starts
    cdef double l1_period, damping, turn_gain, lag, waypoint_radius, early_turn_s, max_acceleration
    cdef double wind_x, wind_y, speed_scale, height_lag, climb_rate, sink_rate, exit_delay_laps
    cdef bint is_px4, climbs_early, corrects_cross_track, uses_greatest_radius
    cdef double x, y, z, heading, acceleration, time, vx, vy, speed, from_x, from_y, angle_circled
    cdef double progress, recorded_progress
    cdef Py_ssize_t leg, recorded_leg

    cdef bint _fly_leg(self) noexcept nogil
    cdef void _begin_leg(self) noexcept nogil
    cdef void _move(self, double demand) noexcept nogil
    cdef void _change_altitude(self) noexcept nogil
    cdef double _l1_distance(self) noexcept nogil
    @cython.locals(is_far=bint)
    cdef double _lateral_demand(self) noexcept nogil
    cdef double _steer_toward(self, double direction) noexcept nogil
    cdef double _along_line(self, double to_x, double to_y) noexcept nogil
    cdef double _radius(self) noexcept nogil
    cdef double _loiter_demand(self) noexcept nogil
    cdef bint _is_done(self) noexcept nogil
    @cython.locals(ahead=double)
    cdef bint _has_reached_waypoint(self) noexcept nogil
    @cython.locals(is_lined_up=bint)
    cdef bint _may_leave_circle(self) noexcept nogil
    cdef double _fraction_along(self, Py_ssize_t leg) noexcept nogil
    @cython.locals(is_early=bint, is_new_lap=bint, station_behind=Py_ssize_t, leg=Py_ssize_t)
    cdef void _record(self) noexcept nogil
    cdef void _widen(self, Py_ssize_t station, double dx, double dy) noexcept nogil
    cdef void _finish_leg(self, double start_time) noexcept nogil
