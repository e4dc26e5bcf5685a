cimport cython

from zono_planner.model.feedback cimport Gain
from zono_planner.model.matrix cimport Matrix
from zono_planner.model.motion cimport Motion
from zono_planner.tube.cross_section cimport CrossSection
from zono_planner.tube.recursion.signal_set cimport SignalSet
from zono_planner.tube.recursion.step cimport TubeStep

cdef Py_ssize_t EAST, NORTH, YAW, SPEED, TURN_RATE, ARC, CONTINUOUS_LAG, MEAN_REMAINDER
cdef Py_ssize_t SPEED_FEEDBACK, TURN_FEEDBACK, YAW_DEVIATION, ESTIMATED_YAW_DEVIATION
cdef Py_ssize_t FILTER_YAW_ERROR, SPEED_DEVIATION, TURN_DEVIATION
cdef int SAFE, ANGLE_TOO_LARGE, INPUT_OUT_OF_RANGE


cdef class TimedStep(TubeStep):
    cdef readonly Gain gain
    cdef readonly Motion motion
    cdef Matrix axes, outputs
    cdef double min_speed, max_speed, max_turn_rate, max_yaw_deviation
    cdef double input_margin_sigmas, speed_error
    cdef double speed_shortfall, turn_shortfall, yaw, speed
    cdef double noise_free_yaw_error, noise_free_estimated_yaw_error
    cdef double noise_free_speed, noise_free_turn_rate
    cdef readonly double range_rate_remainder_ahead, range_rate_remainder_left

    cdef void predict(
        self, const double[:, ::1] states, const double[:, ::1] inputs, Py_ssize_t k, double alpha
    ) noexcept nogil
    cdef void _project_on_outputs(self) noexcept nogil
    @cython.locals(fastest=double)
    cdef void _check_inputs(self, double speed, double turn_rate) noexcept nogil
    @cython.locals(speed_error=double, east=double, north=double)
    cdef void _add_remainders(self, double alpha) noexcept nogil
    @cython.locals(axis=Py_ssize_t, regained=double)
    cdef void _add_mean_remainder(self) noexcept nogil
    @cython.locals(speed_change=double, turn_change=double)
    cdef void _update_noise_free_motion(
        self, const double[:, ::1] states, Py_ssize_t k
    ) noexcept nogil
    cdef double _noise_free(self, Py_ssize_t row) noexcept nogil
    @cython.locals(turn_rate_sigma=double)
    cdef void _add_arc(
        self, const double[:, ::1] states, const double[:, ::1] inputs, Py_ssize_t k, double alpha
    ) noexcept nogil
    @cython.locals(axis=Py_ssize_t, ahead=double, left=double)
    cdef void _add_arc_remainder(self, double alpha) noexcept nogil
    cdef void _add_continuous_lags(
        self, const double[:, ::1] states, const double[:, ::1] inputs, Py_ssize_t k
    ) noexcept nogil
    cdef void fit_cross_section(
        self, CrossSection cross_section, const double[:, ::1] states, Py_ssize_t k, double alpha
    ) noexcept nogil
    cdef void fit_predicted_cross_section(
        self, CrossSection cross_section, const double[:, ::1] states, Py_ssize_t k, double alpha
    ) noexcept nogil
    @cython.locals(east=double, north=double)
    cdef void correct(self, SignalSet signals, bint is_climbing) noexcept nogil
