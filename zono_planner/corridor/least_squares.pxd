cimport cython

from zono_planner.gnss.multipath cimport Envelope
from zono_planner.tube.cross_section cimport CrossSection
from zono_planner.tube.sky_view cimport SkyView
from zono_planner.tube.wall_zones cimport WallZones

cdef double REFLECTION_ONLY_BIAS, SIGMAS, BLOCKED, INFINITE, SINGULAR_RATIO
cdef Py_ssize_t CONSTELLATION_COUNT


@cython.final
cdef class LeastSquaresBound:
    cdef readonly SkyView sky
    cdef WallZones zones
    cdef Envelope envelope
    cdef CrossSection disc
    cdef double zenith_variance, slow_variance, bias_floor
    cdef Py_ssize_t count
    cdef Py_ssize_t[::1] constellation_by_satellite, constellation
    cdef double[::1] multipath, weight, bias, weight_sum
    cdef double[:, ::1] line_of_sight, weighted_los_sum, normal_matrix, gain
    cdef unsigned char[::1] blocked

    cpdef void update_max_supports(
        self, const double[:, ::1] discs, const Py_ssize_t[::1] disc_indices,
        Py_ssize_t window, double time_s, double[:, ::1] supports,
    ) noexcept nogil
    @cython.locals(prepared_wall=Py_ssize_t)
    cdef bint _trace_multipath(self, Py_ssize_t window) noexcept nogil
    @cython.locals(row=Py_ssize_t)
    cdef void _list_satellites(self, Py_ssize_t window, double time_s) noexcept nogil
    cdef bint _drop_blocked(self) noexcept nogil
    cdef void _eliminate_clocks(self) noexcept nogil
    @cython.locals(total=double)
    cdef bint _solve(self) noexcept nogil
    @cython.locals(bias=double, variance=double)
    cdef double _support(self, double dx, double dy) noexcept nogil
    @cython.locals(has_fix=bint)
    cdef void _widen_supports(self, double[:, ::1] supports, Py_ssize_t disc_index) noexcept nogil
