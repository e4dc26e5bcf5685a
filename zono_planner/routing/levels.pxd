cimport cython

cdef double INFINITE_DISTANCE, ALTITUDE_CHANGE_COST


@cython.final
cdef class Levels:
    cdef readonly double start, goal
    cdef readonly double[::1] cruise, layers
    cdef double[::1] band_edges
    cdef double climb_per_step, sink_per_step, step_length, climb_weight

    cdef bint is_cruise(self, double altitude) noexcept nogil
    cdef bint _has_cruise_within(self, double low, double high) noexcept nogil
    @cython.locals(layer=Py_ssize_t)
    cpdef Py_ssize_t layer_below(self, double altitude) noexcept nogil
    cpdef Py_ssize_t layer_above(self, double altitude) noexcept nogil
    cdef double altitude_change_cost(self, double start, double end) noexcept nogil
    cdef double distance_to_change_altitude(self, double start, double end) noexcept nogil
    @cython.locals(last=Py_ssize_t, is_climb=bint)
    cdef double altitude_after(self, double start, int direction, double length, bint is_backward) noexcept nogil
    @cython.locals(distance_via_cruise=double, rounding_steps=double)
    cdef bint allows(self, double start, double end, double length) noexcept nogil
