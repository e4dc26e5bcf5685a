cimport cython

cdef double ANGLE_SLACK


@cython.final
cdef class SkyView:
    cdef object scenario
    cdef readonly Py_ssize_t satellite_count
    cdef Py_ssize_t first_window, window_count
    cdef double window_s, altitude, mask_sine, east, north, up, run_x, run_y, run_drift
    cdef double[:, :, ::1] table
    cdef Py_ssize_t[::1] listed_counts
    cdef Py_ssize_t[:, ::1] listed_indices

    cpdef bint covers(self, double time) noexcept nogil
    cdef Py_ssize_t window_at(self, double time) noexcept nogil
    cdef Py_ssize_t listed_count(self, Py_ssize_t window) noexcept nogil
    cdef Py_ssize_t satellite(self, Py_ssize_t window, Py_ssize_t slot) noexcept nogil
    cdef void look_at_slot(
        self, Py_ssize_t window, Py_ssize_t slot, double x, double y, double time
    ) noexcept nogil
    cdef void look_at(self, Py_ssize_t satellite, double x, double y, double time) noexcept nogil
    cdef void _look(
        self, Py_ssize_t window, Py_ssize_t s, double x, double y, double time
    ) noexcept nogil
    cdef bint bound_direction(self, Py_ssize_t window, Py_ssize_t slot, double x, double y) noexcept nogil
