cimport cython

cdef double NAN


@cython.final
cdef class Matrix:
    cdef double[:, ::1] at
    cdef readonly Py_ssize_t rows, columns
    cdef double tile[16][8]

    @cython.locals(sums=double[8])
    cpdef void multiply(self, Matrix a, Matrix b, Py_ssize_t first_row) noexcept nogil
    cpdef void congruence(self, Matrix t, Py_ssize_t offset) noexcept nogil
    @cython.locals(total=double)
    cpdef void add_outer_products(self, Matrix x, Matrix weights, Py_ssize_t offset) noexcept nogil
    cdef void scale(self, double factor) noexcept nogil
    cdef void truncate(self, Py_ssize_t columns) noexcept nogil
    cpdef void invert(self, Matrix a) noexcept nogil
    cdef Py_ssize_t load(self, const double[::1] packed, Py_ssize_t start, Py_ssize_t columns) except -1
    cdef Py_ssize_t store(self, double[::1] packed, Py_ssize_t start) except -1
