cimport cython


@cython.final
cdef class GroundRayCaster:
    cdef double west, south, cell_size, max_height
    cdef const double[:, ::1] heights

    @cython.locals(distance=double, u=double, v=double)
    cpdef double distance_to_hit(
        self, double x, double y, double altitude,
        double unit_x, double unit_y, double cot_elevation
    ) noexcept nogil
