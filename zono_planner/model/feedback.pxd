cimport cython

from zono_planner.model.guidance cimport Guidance
from zono_planner.model.matrix cimport Matrix

cdef Py_ssize_t EAST, YAW, SPEED, WIND, VEHICLE_STATE_COUNT

cdef double wrapped(double angle) noexcept nogil


@cython.final
cdef class Gain:
    cdef Matrix body, rotated

    cdef void rotate(self, double yaw_cos, double yaw_sin) noexcept nogil
    cdef void _rotate_pair(self, Py_ssize_t first, double yaw_cos, double yaw_sin) noexcept nogil
    @cython.locals(flat=double[::1])
    cpdef for_yaws(self, yaws)


cdef class Feedback(Guidance):
    cdef const double[:, :] states, inputs
    cdef const double[:, :, :] gains
    cdef double min_input[2]
    cdef double max_input[2]

    cdef void on_prediction(self, const double[::1] estimate) noexcept nogil
    @cython.locals(u=double, error=double)
    cdef double command_component(self, const double[::1] estimate, int i) noexcept nogil
