cimport cython

from zono_planner.model.matrix cimport Matrix

cdef Py_ssize_t EAST, NORTH, YAW, SPEED, WIND, CLIMB, NONE, FIRST_DRIFT_INDEX
cdef double NAN

cpdef double inflated_variance(double sigma, double bound) noexcept nogil


@cython.final
cdef class Measurements:
    cdef double compass_variance, speed, cos, sin
    cdef public double range_weight, averaged_epoch_count
    cdef bint is_clock_offset_known, is_climb_unknown, is_climb_always_unknown
    cdef readonly Py_ssize_t capacity, compass_row
    cdef readonly Matrix jacobian, true_variance
    cdef double[::1] innovation, filter_variance, bias_bound
    cdef Py_ssize_t[::1] clock, satellite

    cpdef void clear(self) noexcept nogil
    cpdef void add_compass(self, double innovation) noexcept nogil
    cpdef void add_range(
        self, double innovation, Py_ssize_t satellite, double east, double north,
        double true_variance, double filter_variance, double bias_bound,
    ) noexcept nogil
    cpdef void begin_range_rates(self, double yaw, double speed, bint is_climbing) noexcept nogil
    cpdef void add_range_rate(
        self, double innovation, Py_ssize_t satellite, double east, double north, double variance
    ) noexcept nogil
    cdef Py_ssize_t _add(
        self, double innovation, Py_ssize_t clock, double true_variance, double filter_variance
    ) noexcept nogil
