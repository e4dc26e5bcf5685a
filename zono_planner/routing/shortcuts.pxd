cimport cython

from zono_planner.routing.cost_map cimport CostMap
from zono_planner.routing.node cimport Waypoint

cdef double BLOCKED, MAX_DROP_COST, MIN_SAVING

@cython.locals(change=double, total=double)
cdef list _shifted(list totals, Py_ssize_t last, double new_total)


@cython.final
cdef class Shortener:
    cdef CostMap costs
    cdef readonly list route
    cdef list distance_so_far, cost_so_far
    cdef double min_length

    @cython.locals(a=Waypoint, b=Waypoint)
    cdef _compute_totals(self)
    @cython.locals(has_moved=bint, quarter=int, angle=double)
    cdef bint _move(self, Py_ssize_t n, double shift) except -1
    @cython.locals(side=int)
    cdef bint _turn(self, Py_ssize_t n, double shift) except -1
    @cython.locals(
        a=Waypoint, b=Waypoint, end=Waypoint, last=Py_ssize_t, budget=double,
        distance_so_far=double, cost_so_far=double, is_too_short=bint,
    )
    cdef bint _replace(self, Py_ssize_t n, Waypoint moved, double min_saving, object accepts) except -1
