cimport cython

from zono_planner.model.path_following cimport WindTriangle

cdef Py_ssize_t EARLIEST_START, LATEST_START, FAST_TIME, SLOW_TIME
cdef Py_ssize_t FAST_TIME_IN_GUST, SLOW_TIME_IN_GUST
cdef Py_ssize_t FAST_SENSITIVITY, SLOW_SENSITIVITY, MAX_SENSITIVITY_RATE, EARLIEST, LATEST
cdef Py_ssize_t CORRECTION_SHIFT, PENDING_DISTANCE
cdef double NEVER


@cython.final
cdef class ArrivalTimes:
    cdef readonly double[::1] state
    cdef public double forecast_east, forecast_north
    cdef double dt, speed, gust, speed_error, walk_density, gust_density, lag_variance
    cdef WindTriangle triangle

    cdef double earliest(self) noexcept nogil
    cdef double latest(self) noexcept nogil
    cdef double correction_shift(self) noexcept nogil
    cdef void set_correction_shift(self, double metres) noexcept nogil
    cdef double top_speed(self, double course_cos, double course_sin, double alpha) noexcept nogil
    @cython.locals(start_error=double)
    cdef void advance(
        self, double course_cos, double course_sin, double spacing, double step_error,
        double course_error, double along_error, double alpha,
    ) noexcept nogil
    cdef void _solve(self, double course_cos, double course_sin, double airspeed) noexcept nogil
    @cython.locals(sensitivity_rate=double, elapsed=double)
    cdef void _advance_earliest(
        self, double course_cos, double course_sin, double distance, double position_margin,
        double alpha,
    ) noexcept nogil
    @cython.locals(sensitivity_rate=double, elapsed=double)
    cdef void _advance_latest(
        self, double distance, double position_margin, double alpha
    ) noexcept nogil
    cdef double _noise_delay(
        self, double density, double distance_variance, double alpha
    ) noexcept nogil
