cimport cython

cimport zono_planner.model.motion as motion
from zono_planner.model.guidance cimport Guidance

cdef Py_ssize_t EAST, NORTH, YAW, SPEED, TURN_RATE, WIND, MAX_SEARCH_STATIONS
cdef double LEAST_CRAB_COSINE, MIN_SPEED_FRACTION

cpdef double tangent_angle(const double[:, :] nominal, Py_ssize_t k, double dt) noexcept nogil


@cython.final
cdef class WindTriangle:
    cdef readonly double crab_sin, crab_cos, ground_speed, yaw_rate_per_curvature

    @cython.locals(squared=double)
    cpdef void solve(
        self, double course_cos, double course_sin, double airspeed,
        double wind_east, double wind_north
    ) noexcept nogil


@cython.final
cdef class PathLaw:
    cdef readonly double cross_track_gain, course_gain, turn_rate_gain, max_cross_track
    cdef double dt, speed, turn_lag, turn_response
    cdef double course, course_cos, course_sin, curvature, commanded_curvature
    cdef WindTriangle triangle

    cpdef void set_path_point(self, double course, double curvature, double commanded_curvature) noexcept nogil
    @cython.locals(crab=double, cross_track_speed=double, feedback=double)
    cpdef double turn_rate(
        self, double offset, const double[::1] state, double wind_east, double wind_north
    ) noexcept nogil
    @cython.locals(ground_speed=double, lag_ratio=double, curvature=double, course_ahead=double)
    cdef double _feedforward(
        self, double airspeed, double wind_east, double wind_north
    ) noexcept nogil


cdef class PathGuidance(Guidance):
    cdef double dt, mean_delay_s, speed, max_turn_rate
    cdef PathLaw law
    cdef const double[:, :] nominal, winds, tangents
    cdef const double[::1] courses, curvatures, commanded_curvatures

    cdef void on_prediction(self, const double[::1] estimate) noexcept nogil
    @cython.locals(k=Py_ssize_t)
    cdef void on_correction(self, const double[::1] estimate) noexcept nogil
    @cython.locals(k=Py_ssize_t, row=Py_ssize_t, t=double)
    cdef double command_component(self, const double[::1] estimate, int i) noexcept nogil
    cdef Py_ssize_t _leg_index(self, double progress) noexcept nogil
    @cython.locals(fraction=double)
    cdef double _interpolate(self, const double[::1] values, double progress) noexcept nogil
    cdef double _distance_past(self, Py_ssize_t k, const double[::1] estimate) noexcept nogil
    cdef double _offset_at(self, Py_ssize_t k, const double[::1] estimate) noexcept nogil
    cdef double _speed_along(self, Py_ssize_t k, const double[::1] estimate) noexcept nogil
