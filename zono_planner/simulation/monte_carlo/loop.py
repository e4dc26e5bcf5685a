"""The compiled closed loop: guidance, saturation, the nonlinear model, signals and the filter.

A planned flight is a sequence of numbered points, called stations. Each has a nominal (planned)
state. An epoch is one step of the filter. If `is_timed`, the aircraft passes one station in each
epoch. Otherwise it follows the route at its own pace. Throughout, f is the index of a flight, k of
a station and s of a satellite.

`guidance.progress` is the station that the estimate has reached, with a fraction between stations.
`guidance.station` is the station whose planned choice of satellites is used in this epoch.
"""

import cython
import numpy as np
from cython.cimports.libc.math import cos, sin, sqrt

from zono_planner.arrays import Array
from zono_planner.model import feedback
from zono_planner.model.filter import Filter
from zono_planner.model.motion import Motion
from zono_planner.model.states import EAST, NORTH, SPEED, TURN_RATE, WIND, YAW
from zono_planner.plans.guidance import guidance_for, trimmed_state
from zono_planner.simulation.airframe import Airframe
from zono_planner.simulation.monte_carlo.case import SimulationCase
from zono_planner.simulation.monte_carlo.draws import Draws

INFINITY = float("inf")


class ClosedLoop:
    """Simulates flights with the onboard filter and guidance law. Use one instance per thread.

    If `casts_rays` is false, no rays are cast: every planned satellite is received, without
    multipath.
    """

    def __init__(self, case: SimulationCase, draws: Draws, *, casts_rays: bool) -> None:
        flight, signals, settings = case.flight, case.signals, case.settings
        self.dt, self.is_timed = settings.model.dt, flight.guidance == "timed"
        self.states, self.altitudes = flight.nominal, flight.altitudes
        self.first_state = trimmed_state(flight, 0, self.dt)  # Steady flight at station 0.
        self.first_covariance = flight.initial.filter_covariance
        self.true_altitudes = case.true_altitudes
        self.time_intervals = flight.timeline(self.dt).intervals
        self.satellites, self.satellite_motion = signals.satellite_positions, signals.motion
        self.range_variances, self.satellite_numbers = (
            signals.pseudorange_variances,
            signals.satellite_numbers,
        )
        self.forecasts, self.rate_variances = flight.winds, signals.rate_variances
        # The filter assumes the plan's wind forecast at each station. The base wind is the
        # simulated wind before errors and gusts. It is the plan's forecast plus a constant, which
        # makes the last station's wind equal to the forecast in the simulation's settings.
        self.base_winds = settings.wind.forecast + flight.winds - flight.winds[flight.steps]
        self.clear_rate_sigma, self.reflected_rate_sigma = case.range_rate_sigmas
        # Each station has a disc (x, y, radius) round it. For each satellite, a list holds the
        # walls that a ray from that disc can meet. The ray caster stores these lists end to end.
        self.discs, self.wall_list_starts = case.discs, case.wall_list_starts
        self.caster = case.tracer.caster(case.wall_lists)
        self._store_draws(draws)
        self.bias_floor, self.casts_rays = settings.gnss.bias_floor, casts_rays
        self.truth = Airframe(settings)  # The simulated aircraft.
        # `planned_settings` are those that the plan assumed, and may differ from `settings`.
        self.motion_model = Motion(case.planned_settings, self.dt, flight.initial.size)
        self.filter = Filter(case.planned_settings, self.motion_model.size, len(signals.names))
        # A timed flight, for which `flight.times` is None, is guided with the simulation's
        # settings. Any other flight is guided with the plan's settings.
        self.guidance = guidance_for(
            flight, case.planned_settings if flight.times is not None else settings
        )
        # An error of length `wind.error` in a random direction has this variance on each axis.
        self.forecast_variance = case.planned_settings.wind.error**2 / 2
        self.satellite_position = np.zeros(3)

    def _store_draws(self, draws: Draws) -> None:
        bounded = draws.bounded
        # Each flight's initial errors: the vector truth − nominal, then estimate − truth.
        self.initial_errors = draws.initial
        # The process noise is Gaussian. The disturbances are bounded shifts of the position.
        self.process_noise, self.disturbances = draws.process_noise, draws.disturbances
        self.range_noise, self.rate_noise = draws.range_noise, draws.rate_noise
        self.gauss_markov_errors = draws.gauss_markov
        self.compass_errors, self.wind_errors = draws.compass, draws.wind_errors
        self.speed_errors = draws.speed_errors
        # The columns are the weathervane fraction (how much of a gust changes the yaw and airspeed
        # instead of the ground velocity), the command delay and the airspeed's time constant.
        self.airframe_parameters = draws.airframe_parameters
        self.departure_times = draws.departures
        # A multipath bias is its bound times a fraction from −1 to 1. See `_measure_range`.
        self.bias_fractions, self.min_bias_bounds = bounded.bias_fractions, bounded.min_bias_bounds

    def fly(self, tracks: Array, times: Array) -> None:
        """Fill in where and when each flight first reaches each station.

        `tracks` has the shape (flights, stations, 2), and `times` (flights, stations). A station
        that is not reached by the last epoch gets its nominal position and an infinite time.
        """
        shape = (self.initial_errors.shape[0], self.states.shape[0])
        # `2 * shape` repeats the tuple: once for the tracks, and once for the times.
        if (tracks.shape[0], tracks.shape[1], times.shape[0], times.shape[1]) != 2 * shape:
            raise ValueError(f"the tracks and their times must have {shape} rows")
        with cython.nogil:
            for f in range(tracks.shape[0]):
                self._start(f)
                tracks[f, 0, 0], tracks[f, 0, 1] = self.truth.east, self.truth.north
                times[f, 0], self.next_station = self.time, 1
                for epoch in range(1, self.compass_errors.shape[1]):
                    if self.next_station < tracks.shape[1]:
                        self._simulate_epoch(f, epoch, tracks, times)
                for k in range(self.next_station, tracks.shape[1]):
                    nan_if_diverged = 0 * (self.truth.east + self.filter.state[EAST])
                    tracks[f, k, 0] = self.states[k, 0] + nan_if_diverged
                    tracks[f, k, 1] = self.states[k, 1]
                    times[f, k] = INFINITY

    def _simulate_epoch(self, f: int, epoch: int, tracks: Array, times: Array) -> None:
        """Fly and measure for one epoch, and record each station that is passed during it."""
        east, north, progress_before = self.truth.east, self.truth.north, self.guidance.progress
        self._move(f, epoch - 1)
        self._measure(f, epoch)
        self.guidance.on_correction(self.filter.state)  # Updates the progress.
        # `progress` stops at the last station. `overshoot` is the distance beyond, in stations.
        progress_after = self.guidance.progress + self.guidance.overshoot
        while self.next_station <= self.guidance.progress:
            k = self.next_station
            fraction = (self.next_station - progress_before) / (progress_after - progress_before)
            tracks[f, k, 0] = east + fraction * (self.truth.east - east)
            tracks[f, k, 1] = north + fraction * (self.truth.north - north)
            times[f, k] = self.time - (1 - fraction) * self.dt
            self.next_station += 1

    def _start(self, f: int) -> None:
        """Set the truth, the filter and the guidance to the start of flight f."""
        # The state is the pose (n = 3), or the pose, airspeed, turn rate and wind (n = 7).
        # `SPEED` is the airspeed's index, so `n > SPEED` means that the state includes it.
        n = self.motion_model.size
        self.guidance.set_progress(0.0)
        self.time = self.departure_times[f]
        self.truth.east, self.truth.north = self.first_state[EAST], self.first_state[NORTH]
        self.truth.yaw, self.truth.speed_error = self.first_state[YAW], self.speed_errors[f]
        self.truth.shift(
            self.initial_errors[f, EAST], self.initial_errors[f, NORTH], self.initial_errors[f, YAW]
        )
        self.truth.weathervane = self.airframe_parameters[f, 0]
        self.truth.delay = self.airframe_parameters[f, 1]
        self.truth.speed_lag = self.airframe_parameters[f, 2]
        self.truth.start(
            self.first_state[SPEED] + (self.initial_errors[f, SPEED] if n > SPEED else 0),
            self.first_state[TURN_RATE] + (self.initial_errors[f, TURN_RATE] if n > SPEED else 0),
            self.base_winds[0, 0] + self.wind_errors[f, 0, 0],
            self.base_winds[0, 1] + self.wind_errors[f, 0, 1],
        )
        self.motion_model.wind_east = self.forecasts[0, 0]
        self.motion_model.wind_north = self.forecasts[0, 1]
        for i in range(n):
            self.filter.state[i] = self.first_state[i] if i < WIND else 0.0
            self.filter.state[i] += self.initial_errors[f, i] + self.initial_errors[f, n + i]
            for j in range(n):
                self.filter.covariance.at[i, j] = self.first_covariance[i, j]

    def _move(self, f: int, epoch: int) -> None:
        """Take the truth and the estimate from one epoch to the next."""
        k = min(self.guidance.station, self.guidance.steps - 1)
        forecast_row = self.guidance.forecast_station
        self._apply_wind_forecast(forecast_row)
        # The second argument selects the component of the command.
        speed = self.guidance.command_component(self.filter.state, 0)
        turn_rate = self.guidance.command_component(self.filter.state, 1)
        self.truth.set_wind(
            self.base_winds[forecast_row, 0] + self.wind_errors[f, epoch, 0],
            self.base_winds[forecast_row, 1] + self.wind_errors[f, epoch, 1],
        )
        self.truth.fly(speed, turn_rate)
        self.truth.shift(
            self.process_noise[f, epoch, 0] + self.disturbances[f, k, 0],
            self.process_noise[f, epoch, 1] + self.disturbances[f, k, 1],
            self.process_noise[f, epoch, 2],
        )
        self.truth.set_wind(
            self.base_winds[forecast_row, 0] + self.wind_errors[f, epoch + 1, 0],
            self.base_winds[forecast_row, 1] + self.wind_errors[f, epoch + 1, 1],
        )
        self.time += self.dt
        self.motion_model.advance(self.filter.state, speed, turn_rate)
        if self.is_timed:
            self.motion_model.linearise(self.states[k, YAW], self.states[k + 1, SPEED])
        else:
            self.motion_model.linearise(self.motion_model.mean_yaw, self.motion_model.mean_speed)
        self.filter.predict(self.motion_model)
        self.guidance.on_prediction(self.filter.state)  # Chooses this epoch's `station`.
        # Multiply the pseudoranges' weights and the position's process noise by the distance just
        # flown, in stations. A pseudorange bias then shifts the estimate by the same amount per
        # metre flown, whatever the ground speed.
        self.filter.weigh_by_distance(
            self.guidance.stations_flown_in_step, self.motion_model.noise[EAST]
        )

    def _apply_wind_forecast(self, station: int) -> None:
        """Use a station's wind forecast. If it has changed, raise the wind estimate's variance."""
        east, north = self.forecasts[station, 0], self.forecasts[station, 1]
        is_new = east != self.motion_model.wind_east or north != self.motion_model.wind_north
        self.motion_model.wind_east, self.motion_model.wind_north = east, north
        if is_new:
            for i in range(WIND, self.motion_model.size):
                self.filter.covariance.at[i, i] += self.forecast_variance

    def _measure(self, f: int, epoch: int) -> None:
        """Simulate the compass and the planned satellites at one epoch, and correct the filter."""
        k = self.guidance.station
        yaw_error = self.truth.yaw + self.compass_errors[f, epoch] - self.filter.state[YAW]
        self.filter.measurements.add_compass(feedback.wrapped(yaw_error))
        if self.motion_model.size > SPEED:  # The filter estimates the airspeed and the wind.
            self._prepare_range_rates(k)
        for s in range(self.range_variances.shape[1]):
            if not self.range_variances[k, s] > 0:  # The plan does not use this satellite here.
                continue
            self._locate_satellite(k, s)
            if self.casts_rays and self._is_blocked(k, s):
                continue
            self._measure_range(f, epoch, k, s)
            if self.rate_variances[k, s] > 0:
                self._measure_range_rate(f, epoch, k, s)
        self.filter.correct()

    def _locate_satellite(self, k: int, s: int) -> None:
        """Set a satellite's present position, and `sight_*`, the unit line-of-sight vector."""
        earliest, latest = self.time_intervals[k, 0], self.time_intervals[k, 1]
        # u runs from −1 at the station's earliest arrival time to 1 at its latest. The satellite is
        # a·u + b·u² away from its position at u = 0, and `satellite_motion` holds a and b.
        u = 0.0
        if latest > earliest:
            u = min(max(2 * (self.time - earliest) / (latest - earliest) - 1, -1.0), 1.0)
        for i in range(3):
            moved = u * (self.satellite_motion[k, s, 0, i] + u * self.satellite_motion[k, s, 1, i])
            self.satellite_position[i] = self.satellites[k, s, i] + moved
        distance = self._range(self.states[k, EAST], self.states[k, NORTH], self.altitudes[k])
        self.sight_east = (self.satellite_position[0] - self.states[k, EAST]) / distance
        self.sight_north = (self.satellite_position[1] - self.states[k, NORTH]) / distance
        self.sight_up = (self.satellite_position[2] - self.altitudes[k]) / distance

    def _measure_range(self, f: int, epoch: int, k: int, s: int) -> None:
        """Add a pseudorange's innovation.

        The bound on its bias is the sum of two parts, but at least `min_bias_bounds`.
        `caster.envelope` is the largest multipath error that the last ray's reflection can cause.
        `bias_floor` bounds the bias that every signal has.
        """
        bound = max(self.caster.envelope + self.bias_floor, self.min_bias_bounds[k, s])
        error = self._range(self.truth.east, self.truth.north, self.true_altitudes[k])
        error -= self._range(self.filter.state[EAST], self.filter.state[NORTH], self.altitudes[k])
        error += self.bias_fractions[f, k, s] * bound + self.gauss_markov_errors[f, epoch, s]
        error += self.range_noise[f, epoch, s] / self.sight_up  # `sight_up` is sin(elevation).
        self.filter.measurements.add_range(
            error,
            self.satellite_numbers[s],
            self.sight_east,
            self.sight_north,
            0.0,  # The true noise variance, which does not affect the Kalman gain.
            self.range_variances[k, s],
            0.0,  # The bias bound, which does not affect it either.
        )

    def _prepare_range_rates(self, k: int) -> None:
        """Prepare for range rates: find the true minus the estimated ground velocity."""
        is_climbing = self.altitudes[k] != self.altitudes[k - 1]
        yaw, speed = self.filter.state[YAW], self.filter.state[SPEED]
        if self.is_timed:
            self.filter.measurements.begin_range_rates(
                self.states[k, YAW], self.states[k, SPEED], is_climbing
            )
        else:
            self.filter.measurements.begin_range_rates(yaw, speed, is_climbing)
        self.velocity_error_east = self.truth.ground_velocity_east() - speed * cos(yaw)
        self.velocity_error_east -= self.motion_model.wind_east + self.filter.state[WIND]
        self.velocity_error_north = self.truth.ground_velocity_north() - speed * sin(yaw)
        self.velocity_error_north -= self.motion_model.wind_north + self.filter.state[WIND + 1]

    def _measure_range_rate(self, f: int, epoch: int, k: int, s: int) -> None:
        """Add a range rate's innovation.

        The satellite's velocity cancels in the innovation, and the filter's gain ignores any climb,
        so neither is simulated.
        """
        east, north = self.sight_east, self.sight_north
        is_reflected = self.casts_rays and self.caster.extra_path > 0
        sigma = self.reflected_rate_sigma if is_reflected else self.clear_rate_sigma
        error = sigma / self.sight_up * self.rate_noise[f, epoch, s]
        error -= east * self.velocity_error_east + north * self.velocity_error_north
        variance = self.rate_variances[k, s]
        self.filter.measurements.add_range_rate(
            error, self.satellite_numbers[s], east, north, variance
        )

    def _is_blocked(self, k: int, s: int) -> bool:
        """Cast a ray to satellite s, and return whether it is blocked.

        If the aircraft is inside station k's disc, only the walls listed for that station and
        satellite are tried. Otherwise the last list is used, which holds all walls.
        """
        dx, dy = self.truth.east - self.discs[k, 0], self.truth.north - self.discs[k, 1]
        list_index = self.wall_list_starts.shape[0] - 2  # The final entry is the last list's end.
        if dx * dx + dy * dy <= self.discs[k, 2] * self.discs[k, 2]:
            list_index = k * self.range_variances.shape[1] + s
        horizontal = (
            sqrt(self.sight_east * self.sight_east + self.sight_north * self.sight_north) + 1e-300
        )
        self.caster.altitude = self.true_altitudes[k]
        return self.caster.cast(
            self.wall_list_starts[list_index], self.wall_list_starts[list_index + 1],
            self.truth.east, self.truth.north,
            self.sight_east / horizontal, self.sight_north / horizontal, horizontal / self.sight_up,
        )  # fmt: skip

    def _range(self, east: float, north: float, altitude: float) -> float:
        """Return the distance to the satellite that `_locate_satellite` last found."""
        dx, dy = self.satellite_position[0] - east, self.satellite_position[1] - north
        dz = self.satellite_position[2] - altitude
        return sqrt(dx * dx + dy * dy + dz * dz)
