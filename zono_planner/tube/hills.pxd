cimport cython


@cython.final
cdef class TerrainQuadtree:
    cdef double west, south, cell_size, x, y, radius, run_x, run_y, run_tolerance
    cdef float[::1] rises  # above the aircraft, level after level
    cdef Py_ssize_t[:, ::1] layout  # each level's start in `rises`, columns and rows

    cpdef bint can_block_ray(
        self, double x, double y, double radius, double run_x, double run_y, double run_tolerance
    ) noexcept nogil
    @cython.locals(rise=double, side=double, height=double, child=Py_ssize_t)
    cdef bint _square_can_block(self, Py_ssize_t level, Py_ssize_t i, Py_ssize_t j) noexcept nogil
