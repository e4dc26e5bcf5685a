cimport cython

from zono_planner.model.filter cimport Filter
from zono_planner.model.matrix cimport Matrix
from zono_planner.model.motion cimport Motion

cdef Py_ssize_t EAST, SPEED, WIND, SPEED_ERROR, COMPASS_ERROR
cdef double NAN


@cython.final
cdef class ErrorSet:
    cdef readonly Filter filter
    cdef readonly Matrix covariance, ellipsoid, generators, constant_errors, gauss_markov, offsets, transition
    cdef Matrix scratch, weights, gauss_markov_weights, projections
    cdef Py_ssize_t[::1] satellite_of_column
    cdef Py_ssize_t n, max_generators, reserved, capacity
    cdef readonly Py_ssize_t timing_size
    cdef bint has_offsets
    cdef double min_length, wind_error, speed_error, compass_error, slow_error
    cdef double correlation_time_s, height_error
    cdef double[::1] length_weights
    cdef readonly double mean[8]
    cdef readonly double half_width[8]
    cdef readonly double sigma[8]

    cdef _reserve(self, Py_ssize_t generators)
    @cython.locals(n=Py_ssize_t, generator_count=Py_ssize_t, satellite_count=Py_ssize_t)
    cpdef Py_ssize_t load(self, const double[::1] packed) except -1
    cdef _check_sizes(self, const double[::1] packed)
    @cython.locals(end=Py_ssize_t)
    cdef Py_ssize_t _load_offsets(self, const double[::1] packed, Py_ssize_t start) except -1
    @cython.locals(packed=double[::1], size=Py_ssize_t)
    cpdef save(self, Py_ssize_t timing_size=*)
    cpdef void predict(self, Motion motion, Matrix gain) noexcept nogil
    cdef void close_loop(self, Motion motion, Matrix gain) noexcept nogil
    cdef void add_to_transition(
        self, Py_ssize_t state, Py_ssize_t column, double value
    ) noexcept nogil
    cdef void propagate(self, Motion motion) noexcept nogil
    cdef void add_constant_error(self, Py_ssize_t constant, Py_ssize_t state, double change) noexcept nogil
    cdef void add_offset(
        self, Py_ssize_t offset, Py_ssize_t state, double truth, double estimate
    ) noexcept nogil
    cdef void _age_slow_errors(self, double rho) noexcept nogil
    @cython.locals(row=Py_ssize_t, bound=double, error=double)
    cpdef void correct(self) noexcept nogil
    @cython.locals(row=Py_ssize_t, east=double, north=double, error=double)
    cdef void _add_height_error(self) noexcept nogil
    @cython.locals(sensitivity=double)
    cdef void add_range_rate_remainder(self, double east, double north, double sigma) noexcept nogil
    cdef void _add_measurement_error(
        self, Matrix part, Py_ssize_t column, Py_ssize_t row, double error
    ) noexcept nogil
    cdef Py_ssize_t _slow_column(self, Py_ssize_t satellite) noexcept nogil
    cpdef void transform(self, Matrix t, Py_ssize_t first_row) noexcept nogil
    cpdef void add_noise(
        self, Py_ssize_t i, Py_ssize_t j, double truth, double estimate
    ) noexcept nogil
    cdef void add_noise_along(
        self, double east, double north, double truth, double estimate
    ) noexcept nogil
    cpdef void add_disturbance(self, double radius) noexcept nogil
    cpdef void add_bounded_state_error(self, Py_ssize_t state, double bound) noexcept nogil
    @cython.locals(squared=double, total=double, kept=Py_ssize_t, folded=Py_ssize_t)
    cpdef void reduce(self) noexcept nogil
    @cython.locals(trace=double, size=double)
    cdef void _fold(self, double total) noexcept nogil
    cpdef void project(self, Matrix directions) noexcept nogil
    cdef double projected_offset(self, Py_ssize_t d, Py_ssize_t offset) noexcept nogil
    cdef double bound(self, Py_ssize_t d, double sigmas) noexcept nogil
    @cython.locals(total=double)
    cdef double _row_dot(self, Matrix directions, Py_ssize_t d) noexcept nogil
    @cython.locals(total=double)
    cdef double _row_abs_sum(self, Py_ssize_t d, Py_ssize_t first_column) noexcept nogil
    @cython.locals(total=double)
    cdef double _row_square_sum(self, Py_ssize_t d, Py_ssize_t columns) noexcept nogil
    @cython.locals(total=double)
    cpdef double covariation(self, double alpha) noexcept nogil
