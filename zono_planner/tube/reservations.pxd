cimport cython

from zono_planner.tube.cross_section cimport CrossSection

cdef double CELL_M
cdef Py_ssize_t TABLE_SIZE
cdef Py_ssize_t WEST, SOUTH, EAST, NORTH, START, END, BOTTOM, TOP

cdef Py_ssize_t _cell_index(double value, double cell_size) noexcept nogil
cdef Py_ssize_t _hash(Py_ssize_t i, Py_ssize_t j, Py_ssize_t t) noexcept nogil


@cython.final
cdef class Reservations:
    cdef readonly list names
    cdef double separation, vertical_separation, slice_s, query_bottom, query_top
    cdef unsigned char[::1] active
    cdef Py_ssize_t[::1] heads
    cdef double[:, ::1] sweeps
    cdef Py_ssize_t[:, ::1] links
    cdef Py_ssize_t sweep_count, link_count
    cdef double query_min[8]
    cdef double query_max[8]

    @cython.locals(link=Py_ssize_t, bucket=Py_ssize_t)
    cdef _link(self, Py_ssize_t sweep, Py_ssize_t tube_index)
    @cython.locals(link=Py_ssize_t, tube_index=Py_ssize_t)
    cdef Py_ssize_t conflict(
        self, CrossSection a, CrossSection b, double start, double end, double bottom, double top
    ) noexcept nogil
    cdef bint _overlaps_query(self, Py_ssize_t sweep, double start, double end) noexcept nogil
