cimport cython

from zono_planner.routing.dubins cimport Dubins

cdef double MAX_CORRECTION, SPEED_WEIGHT, TOLERANCE
cdef Py_ssize_t MAX_NEWTON_STEPS
cdef Py_ssize_t START, GOAL, X, Y, YAW, STRIDE, TURN
cdef Py_ssize_t STRIDE_COMMAND, CURVATURE, WEIGHT, RIGHT_SIDE


@cython.final
cdef class Connector:
    cdef Dubins dubins
    cdef double dt, cruise_stride, nominal_curvature, wind_step_x, wind_step_y
    cdef double speed_decay, turn_decay, speed_delay, turn_delay  # The delays are in steps.
    cdef bint has_no_wind_or_lag
    cdef double ends[2][5]
    cdef double system[5][6]
    cdef Py_ssize_t steps, constraint_count
    cdef double[:, ::1] states, controls
    cdef double[:, :, ::1] jacobian

    @cython.locals(has_rates=bint)
    cdef void _set_end(self, Py_ssize_t end, const double[:] state) noexcept nogil
    cdef bint _start_equals_goal(self, Py_ssize_t value_count) except -1
    cdef void _solve_dubins(self) noexcept nogil
    cdef object _discretise(self)
    cdef void _initial_guess(self, double length) noexcept nogil
    cdef bint _newton(self, double total_turn) noexcept nogil
    @cython.locals(stride=double, turn=double)
    cdef void _roll_out(self) noexcept nogil
    @cython.locals(norm=double, wanted=double)
    cdef double _residual(self, double total_turn) noexcept nogil
    @cython.locals(
        is_unsaturated=bint, k=Py_ssize_t, turn_per_stride=double, turn_per_curvature=double, dx_dstride=double, dy_dstride=double,
        dx_dturn=double, dy_dturn=double, dyaw_dturn=double,
        dstride_dstride=double, dturn_dturn=double,
    )
    cdef void _linearise(self) noexcept nogil
    cdef void _set_derivatives(
        self, Py_ssize_t k, Py_ssize_t control,
        double x, double y, double yaw, double stride, double turn,
    ) noexcept nogil
    @cython.locals(entry=double)
    cdef bint _solve(self) noexcept nogil
    @cython.locals(change=double)
    cdef void _update_controls(self) noexcept nogil
    cdef void _clamp(self, Py_ssize_t k) noexcept nogil
    @cython.locals(length=double)
    cdef double _convert_to_rates(self) noexcept nogil
