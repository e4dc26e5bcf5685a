cimport cython

cimport zono_planner.model.measurements as measurements
from zono_planner.model.measurements cimport Measurements


cdef class SignalSet:
    cdef public Py_ssize_t count, instant_count
    cdef readonly Py_ssize_t[::1] satellite, number
    cdef readonly double[::1] sigma, bound, variance, rate_variance
    cdef readonly double[:, ::1] east, north

    cdef void add(
        self, Py_ssize_t satellite, Py_ssize_t number, double east, double north,
        double sigma, double bound, double rate_variance,
    ) noexcept nogil
    @cython.locals(row=Py_ssize_t)
    cdef void append_measurements_to(self, Measurements measured, Py_ssize_t instant) noexcept nogil
