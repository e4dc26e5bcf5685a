cimport cython

from zono_planner.routing.cost_map cimport CostMap
from zono_planner.routing.node cimport SearchNode, Waypoint
from zono_planner.routing.heap cimport MinHeap
from zono_planner.routing.levels cimport Levels

cdef double INFINITE, ANY_TIME, TOLERANCE, UNCONNECTED_COST
cdef double UNSEEN, OCCUPIED, OPEN, SETTLED
cdef Py_ssize_t STATE, POINT_X, POINT_Y, SLACK, COST, TO_GO, SEED


@cython.final
cdef class CostToGo:
    cdef CostMap cost_map
    cdef Levels levels
    cdef Waypoint goal
    cdef MinHeap heap
    cdef list seeds
    cdef double cell_size, climb_length_weight
    cdef Py_ssize_t columns, rows, layer_count, best_seed_index
    cdef double[:, ::1] cells
    cdef Py_ssize_t[:, ::1] neighbours

    cpdef double unsettled_lower_bound(self) noexcept
    cpdef extend(self, double limit, Py_ssize_t max_cells)
    @cython.locals(best=double, cell=Py_ssize_t, layer=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t)
    cpdef double settled_cost(self, double x, double y, double altitude) noexcept
    cdef SearchNode seed_for(self, double x, double y, double altitude)
    cdef double estimate(self, double x, double y, double altitude) noexcept
    cdef Py_ssize_t _column(self, double x) noexcept
    cdef Py_ssize_t _row(self, double y) noexcept
    cdef double _distance(self, double east, double north) noexcept
    cdef double _altitude_cost(self, double start, double end) noexcept
    cdef double _from_start(self, double x, double y, double altitude) noexcept
    @cython.locals(cell=Py_ssize_t, n=int, third=double)
    cdef Py_ssize_t _cell(self, Py_ssize_t layer, Py_ssize_t column, Py_ssize_t row) except -1
    cdef _try_point(self, Py_ssize_t cell, Py_ssize_t layer, double x, double y)
    @cython.locals(seed=SearchNode, layer=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t)
    cdef _add_seed(self, Py_ssize_t seed_index)
    @cython.locals(seed=SearchNode)
    cdef _link_to_seed(self, Py_ssize_t cell, Py_ssize_t layer, Py_ssize_t seed_index)
    @cython.locals(
        row=Py_ssize_t, column=Py_ssize_t, layer=Py_ssize_t, other=Py_ssize_t, i=Py_ssize_t,
        j=Py_ssize_t,
    )
    cdef _relax_neighbours(self, Py_ssize_t cell)
    @cython.locals(is_linked=bint)
    cdef _relax(
        self, Py_ssize_t source, Py_ssize_t layer, Py_ssize_t target, Py_ssize_t target_layer
    )
    cdef _set_cost_to_go(self, Py_ssize_t cell, Py_ssize_t layer, double to_go, double seed)
    @cython.locals(tolerance=double, min_step=double, remaining=double)
    cdef bint _has_line_of_sight(
        self, Py_ssize_t cell, Py_ssize_t layer, double x, double y, double slack_there
    ) except -1
