cimport cython

from zono_planner.gnss.multipath cimport Envelope
from zono_planner.tube.hills cimport TerrainQuadtree
from zono_planner.tube.cross_section cimport CrossSection
from zono_planner.tube.sky_view cimport SkyView

cdef double TILE_SIDE, RADIUS_STEP
cdef Py_ssize_t MAX_TILES, MAX_ZONES
cdef Py_ssize_t X, Y, TX, TY, LENGTH, RISE
cdef Py_ssize_t DEPTH, SKEW, SIDE_BOUND, SHIFT_BOUND, SIN_GRAZING, SIN_GRAZING_DRIFT
cdef Py_ssize_t BUILDING_RADIUS, BUILDING_RISE
cdef Py_ssize_t RUN_X, RUN_Y, RUN_DRIFT, RUN_BOUND, SIN_ELEVATION


@cython.final
cdef class WallZones:
    cdef SkyView sky
    cdef bint is_hilly
    cdef TerrainQuadtree near_hills, far_hills
    cdef double max_building_radius, max_rise, tx, ty, u, d, length
    cdef double[:, ::1] buildings  # centre x, centre y, radius, rise; sorted by x
    cdef double[:, ::1] walls, parallelograms, rays
    cdef Py_ssize_t[:, ::1] tiles  # i, j, window, radius_steps, generation, begin, end
    cdef Py_ssize_t[:, ::1] wall_and_slot
    cdef Py_ssize_t[::1] first_wall, ray_slots
    cdef Py_ssize_t zone_count, generation, ray_count, begin, end

    @cython.locals(same_tile=bint, same_window_and_radius=bint)
    cdef bint select_near(self, double x, double y, double radius, Py_ssize_t window) noexcept nogil
    cdef void _append_tile_zones(self, double x, double y, double reach, Py_ssize_t window) noexcept nogil
    cdef double _fill_rays(self, double x, double y, double reach, Py_ssize_t window) noexcept nogil
    cdef bint _is_behind_hills(self, double x, double y, double reach) noexcept nogil
    cdef Py_ssize_t _first_building_from(self, double x) noexcept nogil
    cdef void _append_wall_zones(
        self, Py_ssize_t wall, double x, double y, double reach, double gap
    ) noexcept nogil
    cdef Py_ssize_t _append_row(self, Py_ssize_t wall, Py_ssize_t slot) noexcept nogil
    cdef void to_wall_coordinates(self, Py_ssize_t wall, CrossSection cross_section) noexcept nogil
    cdef bint touches(self, Py_ssize_t zone, CrossSection cross_section) noexcept nogil
    cdef bint is_shadow(self, Py_ssize_t zone) noexcept nogil
    cdef double bias(self, Py_ssize_t zone, CrossSection cross_section, Envelope envelope) noexcept nogil
