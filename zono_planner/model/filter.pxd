cimport cython

from zono_planner.model.matrix cimport Matrix
from zono_planner.model.measurements cimport Measurements
from zono_planner.model.motion cimport Motion

cdef Py_ssize_t CLOCKS, CLIMB


@cython.final
cdef class Filter:
    cdef readonly Measurements measurements
    cdef readonly Matrix covariance, i_minus_kc, gain
    cdef public double[::1] state
    cdef Matrix scratch, clock_means
    cdef double[::1] clock_weights

    cpdef void predict(self, Motion motion) noexcept nogil
    cpdef void correct(self) noexcept nogil
    cpdef void weigh_by_distance(self, double relative_distance, double variance) noexcept nogil
    cdef void _weigh_rows(self) noexcept nogil
    cdef void _ignore_climb(self) noexcept nogil
    @cython.locals(total=double)
    cdef double _climb_information(self, Py_ssize_t i) noexcept nogil
