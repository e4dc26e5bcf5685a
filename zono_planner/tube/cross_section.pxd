cimport cython


@cython.final
cdef class CrossSection:
    cdef public double x, y
    cdef public double half_widths[8]
    cdef readonly double radius
    cdef double axis_x[8]
    cdef double axis_y[8]
    cdef readonly double corner_x[8]
    cdef readonly double corner_y[8]

    cpdef void compute_corners(self) noexcept nogil
    @cython.locals(largest=double)
    cdef double extent(self, double dx, double dy) noexcept nogil
    cdef void copy_from(self, CrossSection other) noexcept nogil
