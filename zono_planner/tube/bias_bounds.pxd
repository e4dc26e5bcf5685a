cimport cython

from zono_planner.gnss.multipath cimport Envelope
from zono_planner.tube.cross_section cimport CrossSection
from zono_planner.tube.recursion.signal_set cimport SignalSet
from zono_planner.tube.sky_view cimport SkyView
from zono_planner.tube.wall_zones cimport WallZones

cdef double UNUSABLE
cdef int NO_RANGE, NO_RATE
cdef double NAN


@cython.final
cdef class BiasBounds(SignalSet):
    cdef readonly SkyView sky
    cdef WallZones zones
    cdef Envelope envelope
    cdef double zenith_sigma, bias_floor, direct_rate_variance, reflected_rate_variance, sky_interval
    cdef public unsigned char[::1] excluded
    cdef Py_ssize_t[::1] satellite_numbers, windows_in_view
    cdef double[::1] largest_bias, zenith_rate_variance

    cpdef void trace(self, CrossSection cross_section, double time) noexcept nogil
    cpdef void trace_between(self, CrossSection cross_section, double start, double end) noexcept nogil
    @cython.locals(current_wall=Py_ssize_t)
    cdef void _apply_zones(self, CrossSection cross_section, Py_ssize_t window) noexcept nogil
    cdef void load_from_plan(
        self, CrossSection cross_section, double start, double end, const double[:, :, ::1] tables,
        Py_ssize_t row,
    ) noexcept nogil
    @cython.locals(up=double)
    cdef void _add_satellite(
        self, Py_ssize_t satellite, CrossSection cross_section, double start, double end,
        double bound, double rate_variance, bint is_zenith_variance,
    ) noexcept nogil
    cdef void _store_intermediate_directions(
        self, Py_ssize_t satellite, CrossSection cross_section, double start, double end
    ) noexcept nogil
