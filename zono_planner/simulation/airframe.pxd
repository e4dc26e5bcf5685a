cimport cython

cdef double GAUSS_NODE

cdef double _lagged(double value, double command, double lag, double time) noexcept nogil


@cython.final
cdef class Airframe:
    cdef double dt, min_speed, max_speed, max_turn_rate, cruise_speed, turn_lag
    cdef public double east, north, yaw, speed, turn_rate
    cdef public double speed_error, speed_lag, weathervane, delay
    cdef readonly double wind_east, wind_north
    cdef double[::1] turn_commands

    cpdef void start(
        self, double speed, double turn_rate, double wind_east, double wind_north
    ) noexcept nogil
    cpdef void fly(self, double speed, double turn_rate) noexcept nogil
    @cython.locals(node=int, time=double)
    cdef void _integrate(self, double speed, double turn_rate, double seconds) noexcept nogil
    cdef double _yaw_after(self, double command, double time) noexcept nogil
    cpdef void shift(self, double east, double north, double yaw) noexcept nogil
    cpdef void set_wind(self, double east, double north) noexcept nogil
    cpdef double ground_velocity_east(self) noexcept nogil
    cpdef double ground_velocity_north(self) noexcept nogil
