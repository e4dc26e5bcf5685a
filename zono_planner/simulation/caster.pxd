cimport cython

cimport zono_planner.gnss.multipath as multipath
cimport zono_planner.simulation.geometry as geometry
from zono_planner.simulation.ground_rays cimport GroundRayCaster

cdef Py_ssize_t GROUND


@cython.final
cdef class Caster:
    cdef const double[:, ::1] walls
    cdef const Py_ssize_t[::1] wall_indices
    cdef GroundRayCaster fine_ground, coarse_ground
    cdef double correlator_spacing, amplitude_ratio
    cdef public double altitude
    cdef readonly double envelope, extra_path, x, y, horizontal_distance

    cpdef bint blocked(
        self, Py_ssize_t first, Py_ssize_t last, double x, double y, double ax, double ay, double cot
    )
    @cython.locals(w=Py_ssize_t, along=double, run=double, lead=double)
    cdef bint cast(
        self, Py_ssize_t first, Py_ssize_t last, double x, double y, double ax, double ay, double cot
    ) noexcept nogil
    cdef bint _meets_ground(self, double x, double y, double ax, double ay, double cot) noexcept nogil
    cdef void _reflect(self, Py_ssize_t w, double along, double run, double extra_path) noexcept nogil
    cdef void _store_hit(self, Py_ssize_t w, double along, double run) noexcept nogil


@cython.locals(count=Py_ssize_t, nearby_count=Py_ssize_t)
cpdef Py_ssize_t list_walls(
    const double[:, ::1] walls,
    const double[:, ::1] discs,
    const double[::1] altitudes,
    const double[:, :, ::1] directions,
    const unsigned char[:, ::1] may_hit_ground,
    Py_ssize_t[::1] nearby_walls,
    Py_ssize_t[::1] starts,
    Py_ssize_t[::1] wall_indices,
)
cdef bint _may_meet(
    double along, double across, double run_along, double run_across, double length, double radius
) noexcept nogil
