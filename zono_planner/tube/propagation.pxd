cimport cython

from zono_planner.tube.bias_bounds cimport BiasBounds
from zono_planner.tube.clearance cimport Clearance
from zono_planner.tube.cross_section cimport CrossSection
from zono_planner.tube.recursion.step cimport TubeStep
from zono_planner.tube.reservations cimport Reservations

cdef int SAFE, BUILDING, TRAFFIC, AREA, WIDTH, TIMES, PAST_SATELLITE_TABLE


@cython.final
cdef class Propagator:
    cdef public double alpha, departure
    cdef public bint checking, recording, uses_stored_bounds
    cdef public Reservations reservations
    cdef public BiasBounds signals
    cdef public Clearance clearance
    cdef readonly TubeStep tube_step
    cdef readonly CrossSection previous_cross_section, cross_section
    cdef readonly Py_ssize_t reached_row, blocker, used_satellite_count
    cdef readonly double x, y, earliest, latest
    cdef Py_ssize_t sky_satellite_count
    cdef bint is_sloped
    cdef double min_altitude, max_altitude, vehicle_radius, max_cross_section_radius, max_interval_s
    cdef double west, south, east, north
    cdef const double[:] altitudes
    cdef double[:, :, ::1] tube, tables
    cdef double[:, ::1] times
    cdef const double[:, :, ::1] stored_tables

    @cython.locals(cause=int, may_start_inside=bint)
    cdef int _fly(
        self, const double[:, ::1] states, const double[:, ::1] inputs, double east, double north,
        Py_ssize_t first_row,
    ) noexcept nogil
    @cython.locals(cause=int)
    cdef int _take_step(
        self, const double[:, ::1] states, const double[:, ::1] inputs, Py_ssize_t k, double east,
        double north,
    ) noexcept nogil
    cdef void _place(
        self, const double[:, ::1] states, Py_ssize_t k, double east, double north
    ) noexcept nogil
    cdef int _check_cross_section(self) noexcept nogil
    cdef int _check_sweep(self, double start_time) noexcept nogil
    cdef void _record_cross_section(self) noexcept nogil
    @cython.locals(column=Py_ssize_t)
    cdef void _record_signals(self) noexcept nogil
