cdef class Guidance:
    cdef readonly Py_ssize_t steps, size, station, forecast_row
    cdef readonly double progress, stations_covered, overshoot
    cdef double progress_at_last_prediction

    cdef void restart(self, double progress) noexcept nogil
    cdef void on_prediction(self, const double[::1] estimate) noexcept nogil
    cdef void on_correction(self, const double[::1] estimate) noexcept nogil
    cdef double command(self, const double[::1] estimate, int i) noexcept nogil
