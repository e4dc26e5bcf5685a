cimport cython

from zono_planner.routing.dubins cimport Dubins
from zono_planner.routing.levels cimport Levels
from zono_planner.routing.node cimport Waypoint
from zono_planner.tube.clearance cimport Clearance

cdef double INFINITY_M, BLOCKED, SAMPLE_SPACING, INTRUSION_COST, TURN_COST, ANY_TIME, KEEP_OUT
cdef double BUCKET_SIZE
cdef Py_ssize_t BUCKETS_PER_SIDE, X, Y, RADIUS, MARGIN, LOWEST, HIGHEST, FLOWN, WINDOW

cdef Py_ssize_t _bucket(double coordinate) noexcept nogil


@cython.final
cdef class CostMap:
    cdef object maps
    cdef list clearances
    cdef readonly Levels levels
    cdef readonly Dubins dubins
    cdef readonly Waypoint start
    cdef readonly bint has_traffic
    cdef bint worsens_with_height
    cdef public bint enforces_discs
    cdef public double margin, margin_at_start, wall_cost_range, wall_weight
    cdef readonly double west, south, east, north, wall_distance, slack, required_margin
    cdef double keep_out_slack
    cdef public double[:, ::1] discs
    cdef unsigned char[:, ::1] disc_mask

    cpdef Clearance clearance_map(self, Py_ssize_t layer)
    @cython.locals(walls=Clearance, base_margin=double, slack_with_discs=double, nearness=double)
    cpdef double cost_at(self, double x, double y, Py_ssize_t layer, double flown) except -1
    @cython.locals(fraction=double)
    cdef void _apply_discs(self, double x, double y, Py_ssize_t layer, double flown) noexcept nogil
    cpdef double choose_curve(self, Waypoint a, Waypoint b) noexcept
    @cython.locals(cost=double, enters_layer=bint, layer=Py_ssize_t)
    cpdef double curve_cost(self, Waypoint a, double altitude, double length, double flown) except -1
    cpdef double turn_and_climb_cost(self, double from_altitude, double to_altitude) noexcept
    @cython.locals(total=double, travelled=double, stride=double, previous_cost=double)
    cdef double _integrate_cost(self, double length, Py_ssize_t layer, double flown) except -1
