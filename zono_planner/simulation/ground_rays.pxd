cimport cython


@cython.final
cdef class GroundRayCaster:
    cdef double west, south, cell, highest
    cdef const double[:, ::1] heights

    @cython.locals(distance=double, u=double, v=double)
    cpdef double distance_to_hit(
        self, double x, double y, double altitude, double ax, double ay, double cot
    ) noexcept nogil
