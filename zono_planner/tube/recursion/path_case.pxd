cimport cython

cimport zono_planner.model.path_following as path_following
from zono_planner.model.matrix cimport Matrix
from zono_planner.model.motion cimport Motion
from zono_planner.model.path_following cimport PathLaw, WindTriangle
from zono_planner.tube.recursion.error_set cimport ErrorSet
from zono_planner.tube.recursion.signal_set cimport SignalSet
from zono_planner.tube.recursion.step cimport TubeStep

cdef Py_ssize_t EAST, NORTH, YAW, SPEED, TURN_RATE, WIND, VEHICLE_STATE_COUNT, FULL_STATE_COUNT
cdef Py_ssize_t RESIDUAL, EARLY, LATE, MEAN_REMAINDER, CLIPPED_LEFT, CLIPPED_RIGHT
cdef Py_ssize_t MAX_PARTS
cdef double MAX_PART_EPOCHS, CLIPPING_COST, MIN_MARGIN_RATIO, DIFFERENCE_STEP, STEEPEST_APPROACH
cdef int ANGLE_TOO_LARGE, INPUT_OUT_OF_RANGE
cdef Py_ssize_t TURN_FEEDBACK, COURSE, YAW_ESTIMATION_ERROR, YAW_TRACKING_ERROR
cdef Py_ssize_t ESTIMATED_ACROSS, ALONG, ACROSS


@cython.final
cdef class PathCase:
    cdef readonly ErrorSet errors
    cdef readonly Motion motion
    cdef readonly PathLaw law
    cdef WindTriangle triangle
    cdef readonly Matrix gain, slide
    cdef Matrix outputs, along_track_row
    cdef readonly double[::1] here, next, residual
    cdef public double forecast_east, forecast_north
    cdef readonly double tailwind, weathervane_fraction, reference_command, speed_remainder
    cdef readonly Py_ssize_t instant_index
    cdef Py_ssize_t part_count
    cdef double alpha
    cdef double max_crosswind_error, largest_crab, turn_rate_sigma, wind_error_turn_fraction
    cdef double dt, speed, max_turn_rate, delay, turn_rate_change, forecast_turn_fraction
    cdef double course_cos, course_sin, crab_cos, crab_sin

    @cython.locals(stretch=double, duration=double)
    cdef void predict(
        self, const double[:, ::1] states, const double[:, ::1] inputs, Py_ssize_t k, double alpha,
        double correction_shift,
    ) noexcept nogil
    cdef void _predict_part(self) noexcept nogil
    cdef double _set_reference(
        self, const double[:, ::1] states, const double[:, ::1] inputs, Py_ssize_t k
    ) noexcept nogil
    cdef double _trim(self, double[::1] state, const double[:, ::1] states, Py_ssize_t k) noexcept nogil
    @cython.locals(per_metre=double, axis=Py_ssize_t)
    cdef void _set_slide(self, double course, double ground_speed) noexcept nogil
    cdef void _linearise_law(self) noexcept nogil
    @cython.locals(axis=Py_ssize_t)
    cdef void _project_outputs(self) noexcept nogil
    cdef void _find_residual(self, double duration) noexcept nogil
    @cython.locals(n=Py_ssize_t, extra=double)
    cdef void _add_delay(self) noexcept nogil
    @cython.locals(axis=Py_ssize_t)
    cdef void _add_weathervane(self) noexcept nogil
    cdef double _gust_response(self, Py_ssize_t state, Py_ssize_t axis) noexcept nogil
    @cython.locals(axis=Py_ssize_t)
    cdef void _add_gust_response(self) noexcept nogil
    cdef void _add_offsets(self) noexcept nogil
    cdef void _add_remainders(self, double alpha) noexcept nogil
    @cython.locals(r=double, lost=double, command=double, side=double)
    cdef void _add_clipping(self, double alpha) noexcept nogil
    @cython.locals(sustained=double)
    cdef void check(self, TubeStep step, double max_yaw, double alpha) noexcept nogil
    cdef double along_error(self, double alpha) noexcept nogil
    cdef double across_error(self, double alpha) noexcept nogil
    cdef double course_error(self) noexcept nogil
    cdef void correct(self, SignalSet signals, bint is_climbing) noexcept nogil
    cdef void _correct_part(self, SignalSet signals, bint is_climbing) noexcept nogil
    cdef double correction_shift(self) noexcept nogil
    cdef void slide_abeam(self) noexcept nogil
