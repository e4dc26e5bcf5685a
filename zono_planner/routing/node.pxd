cimport cython


cdef class Waypoint:
    cdef readonly double x, y, yaw, altitude


@cython.final
@cython.no_gc
cdef class SearchNode(Waypoint):
    cdef readonly SearchNode parent, backward_node
    cdef readonly double cost, air_distance
    cdef public object tube_state
    cdef public double covariation
    cdef Py_ssize_t primitive_index
    cdef int climb_direction
    cdef bint is_checked


@cython.locals(node=SearchNode)
cdef SearchNode new_node(double x, double y, double yaw, double altitude, SearchNode parent)
