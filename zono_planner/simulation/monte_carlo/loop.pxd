cimport cython

cimport zono_planner.model.feedback as feedback
from zono_planner.model.filter cimport Filter
from zono_planner.model.guidance cimport Guidance
from zono_planner.model.motion cimport Motion
from zono_planner.simulation.airframe cimport Airframe
from zono_planner.simulation.caster cimport Caster

cdef Py_ssize_t EAST, NORTH, YAW, SPEED, TURN_RATE, WIND
cdef double INFINITY


@cython.final
cdef class ClosedLoop:
    cdef const double[:] first_state, speed_errors, departure_times, altitudes, true_altitudes
    cdef const double[:, :] states, time_intervals, first_covariance, forecasts, base_winds
    cdef const double[:, :] range_variances, rate_variances, min_bias_bounds, discs
    cdef const double[:, :] initial_errors, compass_errors, airframe_parameters
    cdef const double[:, :, :] satellites, wind_errors, process_noise, disturbances
    cdef const double[:, :, :] range_noise, gauss_markov_errors, rate_noise, bias_fractions
    cdef const double[:, :, :, :] satellite_motion
    cdef const Py_ssize_t[::1] wall_list_starts, satellite_numbers
    cdef double[::1] satellite_position
    cdef double dt, time, bias_floor, clear_rate_sigma, reflected_rate_sigma, forecast_variance
    cdef double sight_east, sight_north, sight_up, velocity_error_east, velocity_error_north
    cdef Py_ssize_t next_station
    cdef bint casts_rays, is_timed
    cdef Caster caster
    cdef Airframe truth
    cdef Motion motion_model
    cdef Filter filter
    cdef Guidance guidance

    @cython.locals(nan_if_diverged=double)
    cpdef fly(self, double[:, :, ::1] tracks, double[:, ::1] times)
    cdef void _simulate_epoch(
        self, Py_ssize_t f, Py_ssize_t epoch, double[:, :, ::1] tracks, double[:, ::1] times
    ) noexcept nogil
    cdef void _start(self, Py_ssize_t f) noexcept nogil
    @cython.locals(k=Py_ssize_t, forecast_row=Py_ssize_t)
    cdef void _move(self, Py_ssize_t f, Py_ssize_t epoch) noexcept nogil
    @cython.locals(east=double, north=double, is_new=bint)
    cdef void _apply_wind_forecast(self, Py_ssize_t station) noexcept nogil
    cdef void _measure(self, Py_ssize_t f, Py_ssize_t epoch) noexcept nogil
    @cython.locals(u=double)
    cdef void _locate_satellite(self, Py_ssize_t k, Py_ssize_t s) noexcept nogil
    @cython.locals(bound=double, error=double)
    cdef void _measure_range(
        self, Py_ssize_t f, Py_ssize_t epoch, Py_ssize_t k, Py_ssize_t s
    ) noexcept nogil
    @cython.locals(yaw=double, speed=double, is_climbing=bint)
    cdef void _prepare_range_rates(self, Py_ssize_t k) noexcept nogil
    @cython.locals(east=double, north=double, error=double, is_reflected=bint)
    cdef void _measure_range_rate(
        self, Py_ssize_t f, Py_ssize_t epoch, Py_ssize_t k, Py_ssize_t s
    ) noexcept nogil
    cdef bint _is_blocked(self, Py_ssize_t k, Py_ssize_t s) noexcept nogil
    cdef double _range(self, double east, double north, double altitude) noexcept nogil
