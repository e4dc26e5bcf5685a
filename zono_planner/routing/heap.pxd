cimport cython

cdef double KEY_WHEN_EMPTY


@cython.final
cdef class MinHeap:
    cdef double[::1] keys
    cdef Py_ssize_t[::1] items
    cdef Py_ssize_t size

    cdef double least_key(self) noexcept
    @cython.locals(index=Py_ssize_t, parent=Py_ssize_t)
    cdef void push(self, double key, Py_ssize_t item) except *
    @cython.locals(index=Py_ssize_t, child=Py_ssize_t)
    cdef Py_ssize_t pop(self) noexcept
