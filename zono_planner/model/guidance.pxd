cdef class Guidance:
    cdef readonly Py_ssize_t steps, state_count, station, forecast_station
    cdef readonly double progress, stations_flown_in_step, overshoot
    cdef double progress_at_last_prediction

    cdef void set_progress(self, double progress) noexcept nogil
    cdef void on_prediction(self, const double[::1] estimate) noexcept nogil
    cdef void on_correction(self, const double[::1] estimate) noexcept nogil
    cdef double command_component(self, const double[::1] estimate, int i) noexcept nogil
