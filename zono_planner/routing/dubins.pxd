cimport cython

cdef double PI, UNREACHABLE, ROUNDING, TOLERANCE
cdef Py_ssize_t SECANT_STEPS

cdef double _wrapped(double angle) noexcept nogil
cdef double _unwrapped(double angle, double reference) noexcept nogil


@cython.final
cdef class Dubins:
    cdef readonly double radius, x, y, drift, drift_x, drift_y, lead, roll_in_distance
    cdef double gap_x, gap_y
    cdef bint word_exists
    cdef readonly Py_ssize_t word
    cdef readonly int bends[6][3]
    cdef readonly double pieces[6][3]
    cdef readonly double lengths[6]
    cdef double ends[2][5]  # x, y, yaw, cos yaw, sin yaw
    cdef double joints[4][5]

    cpdef double solve(self, const double[:] start, const double[:] goal) noexcept
    cdef void set_end(self, Py_ssize_t end, double x, double y, double yaw) noexcept nogil
    cdef void set_turn(self, double angle, double length) noexcept nogil
    cdef double shortest(self) noexcept nogil
    cpdef double air_distance(self, double east, double north) noexcept nogil
    cdef void _measure_gap(self) noexcept nogil
    cdef double _solve_word(self, Py_ssize_t word, double east, double north) noexcept nogil
    cdef double _solve_same_side(self, Py_ssize_t word, int loops) noexcept nogil
    @cython.locals(
        first_angle=double, last_angle=double, step=double, previous_residual=double, length=double
    )
    cdef double _solve_by_secant(self, Py_ssize_t word) noexcept nogil
    cdef void add_loop(self, Py_ssize_t word) noexcept nogil
    cdef double yaw_change_after(self, double distance) noexcept nogil
    @cython.locals(arcs=double)
    cdef double total_turn(self) noexcept nogil
    cdef void lay_out(self) noexcept nogil
    @cython.locals(piece=Py_ssize_t, rest=double)
    cdef void locate(self, double distance) noexcept nogil
    cdef void _move(self, Py_ssize_t piece, double distance, int bend) noexcept nogil
