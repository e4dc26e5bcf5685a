from zono_planner.tube.cross_section cimport CrossSection
from zono_planner.tube.recursion.error_set cimport ErrorSet
from zono_planner.tube.recursion.signal_set cimport SignalSet


cdef class TubeStep:
    cdef readonly ErrorSet errors
    cdef readonly int failure
    cdef readonly double dt, value, limit
    cdef readonly bint is_airspeed_failure

    cdef double earliest_arrival_s(self, Py_ssize_t row) noexcept nogil
    cdef double latest_arrival_s(self, Py_ssize_t row) noexcept nogil
    cdef void predict(
        self, const double[:, ::1] states, const double[:, ::1] inputs, Py_ssize_t k, double alpha
    ) noexcept nogil
    cdef void fit_cross_section(
        self, CrossSection cross_section, const double[:, ::1] states, Py_ssize_t k, double alpha
    ) noexcept nogil
    cdef void fit_predicted_cross_section(
        self, CrossSection cross_section, const double[:, ::1] states, Py_ssize_t k, double alpha
    ) noexcept nogil
    cdef void correct(self, SignalSet signals, bint is_climbing) noexcept nogil
    cdef bint fit_corrected_cross_section(
        self, CrossSection cross_section, const double[:, ::1] states, Py_ssize_t k, double alpha
    ) noexcept nogil
    cdef void check_limit(self, double value, double limit, int cause) noexcept nogil
