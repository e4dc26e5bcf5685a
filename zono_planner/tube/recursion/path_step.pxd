cimport cython

cimport zono_planner.model.path_following as path_following
from zono_planner.model.matrix cimport Matrix
from zono_planner.tube.cross_section cimport CrossSection
from zono_planner.tube.recursion.arrival_times cimport ArrivalTimes
from zono_planner.tube.recursion.path_case cimport PathCase
from zono_planner.tube.recursion.signal_set cimport SignalSet
from zono_planner.tube.recursion.step cimport TubeStep

cdef Py_ssize_t EAST, NORTH, SPEED, TURN_RATE
cdef int SAFE


cdef class PathStep(TubeStep):
    cdef readonly PathCase slowest_case, forecast_case
    cdef readonly list cases
    cdef list latest_arrival_cases
    cdef object new_case
    cdef Py_ssize_t initial_case_count, instant_count, case_count
    cdef ArrivalTimes arrival_times
    cdef Matrix axes
    cdef readonly double[:, ::1] means, half_widths
    cdef double max_yaw, instant_spacing_s, along_error, across_error, course_error

    cdef double earliest_arrival_s(self, Py_ssize_t row) noexcept nogil
    cdef double latest_arrival_s(self, Py_ssize_t row) noexcept nogil
    cdef void predict(
        self, const double[:, ::1] states, const double[:, ::1] inputs, Py_ssize_t k, double alpha
    ) noexcept nogil
    cdef void _predict_case(
        self, PathCase case, const double[:, ::1] states, const double[:, ::1] inputs, Py_ssize_t k,
        double alpha,
    ) noexcept nogil
    cdef void correct(self, SignalSet signals, bint is_climbing) noexcept nogil
    cdef void _correct_case(self, PathCase case, SignalSet signals, bint is_climbing) noexcept nogil
    cdef void fit_cross_section(
        self, CrossSection cross_section, const double[:, ::1] states, Py_ssize_t k, double alpha
    ) noexcept nogil
    cdef void fit_predicted_cross_section(
        self, CrossSection cross_section, const double[:, ::1] states, Py_ssize_t k, double alpha
    ) noexcept nogil
    cdef bint fit_corrected_cross_section(
        self, CrossSection cross_section, const double[:, ::1] states, Py_ssize_t k, double alpha
    ) noexcept nogil
    @cython.locals(centre=double, max_reach=double, sum_for_nan_check=double, case_index=Py_ssize_t)
    cdef void _enclose_cases(
        self, CrossSection cross_section, const double[:, ::1] states, Py_ssize_t k, double alpha,
        double behind, double ahead,
    ) noexcept nogil
    cdef void _project_case(self, PathCase case, Py_ssize_t case_index, double alpha) noexcept nogil
