cimport cython

cdef double _CHIP

cpdef double envelope(double extra_path, double spacing, double ratio) noexcept nogil

@cython.locals(bias=double)
cdef double _largest(double shortest, double longest, double spacing, double ratio) noexcept nogil


@cython.final
cdef class Envelope:
    cdef readonly double spacing, ratio, peak

    cpdef double largest(self, double shortest, double longest) noexcept nogil
