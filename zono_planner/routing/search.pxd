cimport cython

from zono_planner.routing cimport node as nodes
from zono_planner.routing.cost_map cimport CostMap
from zono_planner.routing.cost_to_go cimport CostToGo
from zono_planner.routing.dubins cimport Dubins
from zono_planner.routing.heap cimport MinHeap
from zono_planner.routing.levels cimport Levels
from zono_planner.routing.node cimport SearchNode, Waypoint

cdef double TAU, BLOCKED, ANY_TIME, NEAR_RADII
cdef Py_ssize_t CURVE_START, LINK, FAR_LINK_INTERVAL, TURN, LENGTH, AHEAD, LEFT

cdef long long _floor_to_int(double number) noexcept


@cython.final
cdef class HybridAStar:
    cdef CostMap costs
    cdef Levels levels
    cdef Dubins dubins
    cdef CostToGo heuristic
    cdef MinHeap heap
    cdef dict visited
    cdef readonly list nodes
    cdef readonly Py_ssize_t expansions
    cdef public object propagate_tube
    cdef public double heuristic_weight, uncertainty_weight
    cdef bint is_backward
    cdef double cell, heading_cell, altitude_cell, tolerance
    cdef double[:, ::1] moves

    @cython.locals(length=double)
    cdef _make_move(self, Py_ssize_t move, double turn, double shortest)
    @cython.locals(node=SearchNode, max_expansions=Py_ssize_t)
    cpdef SearchNode run(self, Py_ssize_t expansions)
    @cython.locals(key=cython.longlong, has_time=bint)
    cdef long long _cell_key(self, SearchNode node) noexcept
    cdef bint _is_dominated(self, SearchNode node) except -1
    @cython.locals(first=SearchNode, last=SearchNode)
    cdef bint _check_move(self, SearchNode node) except -1
    @cython.locals(to_go=double, altitude_cost=double, from_altitude=double, to_altitude=double)
    cdef double _estimate(self, SearchNode node) noexcept
    cdef double _refined_estimate(self, SearchNode node) noexcept
    cdef bint _is_near(self, Waypoint a, Waypoint b, double radii) noexcept
    @cython.locals(climb_direction=int, is_link_due=bint)
    cdef _expand(self, SearchNode node)
    @cython.locals(sign=double, altitude=double, east=double, north=double)
    cdef _add_children(self, SearchNode node, int climb_direction)
    @cython.locals(target=SearchNode)
    cdef _link_to_branch(self, SearchNode node, SearchNode seed, Waypoint goal)
    @cython.locals(first=Waypoint, last=Waypoint)
    cdef _link(self, SearchNode node, Waypoint target)
    cdef _push(self, SearchNode node, double to_go)
