cimport cython

cdef double distance_to_wall(
    double start_along, double start_across, double end_along, double end_across, double length
) noexcept nogil
cdef double _squared_distance(double x, double y, double dx, double dy) noexcept nogil

cpdef void update_min_distances(
    const double[:, :, ::1] tracks,
    const Py_ssize_t[::1] leg_indices,
    const double[:, ::1] walls,
    double[::1] min_distances,
)
@cython.locals(inside=bint, twice_area=double, x=double, y=double)
cpdef void mark_outside(
    const double[:, :, ::1] tracks, const double[:, :, ::1] tube, unsigned char[:, ::1] outside
)
