cimport cython

from zono_planner.model.matrix cimport Matrix

cdef Py_ssize_t EAST, NORTH, YAW, SPEED, TURN_RATE, WIND, VEHICLE_STATE_COUNT

cpdef double lag_response(double dt, double lag) noexcept nogil
cpdef double mean_lag_response(double dt, double lag) noexcept nogil


@cython.final
cdef class Motion:
    cdef readonly Py_ssize_t size
    cdef readonly bint knows_commands, flies_arcs
    cdef double wind_bound, gust_time, speed_lag, turn_lag, mean_delay_s
    cdef double gust_sigma, assumed_gust_sigma, gust_yaw_sigma
    cdef readonly double dt, disturbance_bound, rho, weathervane_variance
    cdef readonly double speed_response, turn_response, mean_speed_response, mean_turn_response
    cdef readonly double mean_yaw, mean_speed, cos, sin
    cdef public double wind_east, wind_north
    cdef readonly double[::1] noise_per_second, noise, assumed_noise
    cdef readonly Matrix a, b

    cpdef void set_duration(self, double dt) noexcept nogil
    @cython.locals(new_fraction=double)
    cdef void _set_noise(self) noexcept nogil
    @cython.locals(
        east=double, north=double, mean_turn_rate=double, turn=double, chord_speed=double
    )
    cpdef void advance(self, double[::1] state, double speed, double turn_rate) noexcept nogil
    @cython.locals(axis=Py_ssize_t, ahead=double, left=double)
    cpdef void linearise(self, double yaw, double speed) noexcept nogil
    cpdef double linearisation_error_bound(
        self, Py_ssize_t axis, double speed, double speed_error, double yaw_error
    ) noexcept nogil
    @cython.locals(state=double[::1])
    cpdef Py_ssize_t consistent_steps(self, const double[:, :] nominal, const double[:, :] inputs) except -1
