cimport cython

from zono_planner.tube.cross_section cimport CrossSection

cdef double DISTANCE_CAP_CELLS
cdef Py_ssize_t TILE_CELLS, NOT_FILLED, FAR_FROM_WALLS

cdef Py_ssize_t _clip(double index, Py_ssize_t count) noexcept nogil


@cython.final
cdef class Clearance:
    cdef double west, south, east, north, bucket_size, tile_size
    cdef readonly double cell_size, distance_cap
    cdef Py_ssize_t bucket_columns, bucket_rows, next_slot
    cdef double[:, ::1] walls
    cdef Py_ssize_t[:, ::1] tile_slots
    cdef float[:, :, ::1] tile_distances
    cdef Py_ssize_t[::1] bucket_walls, bucket_starts, last_slot_of_wall

    cpdef void fill_all(self) noexcept nogil
    cdef Py_ssize_t _slot(self, Py_ssize_t column, Py_ssize_t row) noexcept nogil
    @cython.locals(has_walls=bint, column_start=Py_ssize_t, column=Py_ssize_t)
    cdef Py_ssize_t _fill_tile(self, double x, double y) noexcept nogil
    cdef void _add_wall_to_tile(
        self, Py_ssize_t wall, Py_ssize_t slot, double west, double south
    ) noexcept nogil
    @cython.locals(column=Py_ssize_t, row=Py_ssize_t)
    cdef double _grid_distance(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil
    cdef double _tile_value(self, Py_ssize_t slot, Py_ssize_t i, Py_ssize_t j) noexcept nogil
    cdef double _nearest_fraction(self, Py_ssize_t wall, double x, double y) noexcept nogil
    cdef double _squared_distance(self, Py_ssize_t wall, double x, double y) noexcept nogil
    cpdef double distance_lower_bound(self, double x, double y) noexcept nogil
    @cython.locals(i=cython.uint, j=cython.uint)
    cpdef double approximate_distance(self, double x, double y) noexcept nogil
    cpdef double distance(self, double x, double y, double limit) noexcept nogil
    @cython.locals(winding=Py_ssize_t, column_start=Py_ssize_t, row=Py_ssize_t)
    cpdef bint is_blocked(self, double x, double y) noexcept nogil
    @cython.locals(inside=bint)
    cpdef bint sweep_is_clear(self, CrossSection a, CrossSection b, double margin) noexcept nogil
    cdef bint _separated(self, Py_ssize_t wall, CrossSection a, CrossSection b, double margin) noexcept nogil
    cdef bint _has_gap(
        self, Py_ssize_t wall, CrossSection a, CrossSection b, double dx, double dy, double margin
    ) noexcept nogil
