"""The motion model of the filter and the tube, and its Jacobians.

The tube is the predicted set of positions around the nominal (planned) states. "The paper" is
Shetty and Gao, "Trajectory Planning Under Stochastic and Bounded Sensing Uncertainties Using
Reachability Analysis".

The state has either three entries or seven. The first three are east, north and yaw. The next two
are airspeed and turn rate, and these five are the vehicle states. The last two are the wind's east
and north components. SPEED is the airspeed's index, so `size > SPEED` means seven states.

Under the setting `guidance: path`, the aircraft follows a line over the ground at a constant
commanded airspeed, with no timetable.
"""

import numpy as np
from cython.cimports.libc.math import cos, expm1, sin
from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.model.matrix import Matrix
from zono_planner.model.states import (
    EAST,
    FULL_STATE_COUNT,
    NORTH,
    POSE_STATE_COUNT,
    SPEED,
    TURN_RATE,
    VEHICLE_STATE_COUNT,
    WIND,
    YAW,
)
from zono_planner.settings.sections import Settings

LONGEST_SPEED_LAG_S = 5.0
"""An autopilot is assumed to regain its airspeed with at most this time constant. Under
`guidance: path` the model uses it in place of `vehicle.speed_lag`."""
_MIN_GUST_WITHOUT_COMMANDS = 2.0
"""A floor on the gusts' assumed σ, in m/s, if the speed and turn-rate commands are unknown."""
_STILL_AIR_SETTINGS = Settings()


def wrap(angle: ArrayLike) -> Array:
    """Return the same angle in [−π, π)."""
    return (np.asarray(angle, dtype=float) + np.pi) % (2 * np.pi) - np.pi


def state_count(settings: Settings) -> int:
    """Return how many states the settings need. The paper's model has only east, north and yaw."""
    return FULL_STATE_COUNT if settings.has_wind_or_lag_states else POSE_STATE_COUNT


def assumed_gust(settings: Settings) -> float:
    """Return the standard deviation of the gusts that the filter assumes, in m/s.

    The filter has no states for the constant errors of the wind forecast, the airspeed and the
    compass, so its wind estimate must absorb them. The result is therefore at least a quarter of
    their sum, with the compass error converted to a sideways speed.
    """
    vehicle = settings.vehicle
    sideways = vehicle.speed * np.radians(vehicle.compass_error_deg)
    return max(settings.wind.gust, (settings.wind.error + vehicle.speed_error + sideways) / 4)


def lag_response(dt: float, lag: float) -> float:
    """Return the step response at time `dt` of a first-order lag with time constant `lag`."""
    return -expm1(-dt / lag) if lag > 0 else 1.0


def mean_lag_response(dt: float, lag: float) -> float:
    """Return the mean of `lag_response` over the times from 0 to `dt`."""
    return 1 - lag / dt * lag_response(dt, lag)


class Motion:
    """One step of an aircraft whose airspeed V and turn rate ω lag behind the command u.

        (V, ω) ← (V, ω) + response · (u − (V, ω))      θ ← θ + Δt ω̄ + w
        (east, north) ← (east, north) + Δt (V̄ (cos θ̄, sin θ̄) + forecast + W) + w
        W ← ρ W + w

    θ is the yaw, W is the wind minus its forecast, ρ is the gusts' correlation over one step, and w
    is the process noise. A response is the fraction of a change of command that a lag follows in
    one step (see `lag_response`). In the paper's discrete model, V̄ and ω̄ are the new V and ω, and θ̄
    is the old θ.

    Under `guidance: path` each step is instead an arc (`flies_arcs`), unless
    `force_straight_steps` is true. On an arc, V̄, ω̄ and θ̄ are means over the step. The real
    delay of a command is between 0 and `vehicle.delay`, and the model delays each turn by the
    middle of that range, `mean_delay_s`.

    If the state is only east, north and yaw, then V and ω equal the command and W is zero. `noise`
    is the diagonal of the true process noise covariance Q, and `assumed_noise` is the diagonal that
    the filter uses. `disturbance_bound` bounds the part of w that is not random. If
    `knows_commands` is false, the commands are unknown, and V and ω are random walks.
    """

    def __init__(
        self, settings: Settings, dt: float, size: int, *, knows_commands: bool = True,
        force_straight_steps: bool = False,
    ) -> None:  # fmt: skip
        model, vehicle, wind = settings.model, settings.vehicle, settings.wind
        self.size, self.knows_commands = size, knows_commands
        self.flies_arcs = settings.guidance == "path" and not force_straight_steps
        self.wind_east, self.wind_north = wind.forecast
        # `wind_bound` bounds an arbitrarily varying wind, in m/s, on top of the forecast and gusts.
        self.wind_bound, self.gust_time = vehicle.wind_bound, wind.gust_time
        self.speed_lag = LONGEST_SPEED_LAG_S if self.flies_arcs else vehicle.speed_lag
        self.turn_lag, self.mean_delay_s = vehicle.turn_lag, vehicle.delay / 2
        # The settings give these variances for one step of `model.dt` seconds.
        pose_noise = np.array([model.position_variance] * 2 + [model.yaw_variance]) / model.dt
        # The random walks of V and ω. The last factor makes them zero if the commands are known.
        random_walk_noise = np.square([vehicle.speed / 20, vehicle.max_turn_rate / 3]) * (
            not knows_commands
        )
        self.noise_per_second = np.concatenate([pose_noise, random_walk_noise])
        self.gust_sigma = self.assumed_gust_sigma = (
            0.0 if knows_commands else _MIN_GUST_WITHOUT_COMMANDS
        )
        if settings.has_wind_or_lag_states:
            self.gust_sigma = wind.gust
            self.assumed_gust_sigma = max(self.assumed_gust_sigma, assumed_gust(settings))
        # The standard deviation of the yaw, if the nose turns fully into each gust.
        self.gust_yaw_sigma = wind.gust / vehicle.speed if self.flies_arcs else 0.0
        self.noise, self.assumed_noise = np.zeros((2, FULL_STATE_COUNT))
        self.a, self.b = Matrix(size, size), Matrix(size, 2)
        np.fill_diagonal(self.a.array, 1.0)
        self.set_duration(dt)

    def set_duration(self, dt: float) -> None:
        """Make a step last `dt` seconds. Call `linearise` afterwards."""
        self.dt, self.disturbance_bound = dt, self.wind_bound * dt
        # The first factor makes the responses zero if the commands are unknown.
        self.speed_response = self.knows_commands * lag_response(dt, self.speed_lag)
        self.turn_response = self.knows_commands * lag_response(dt, self.turn_lag)
        self.mean_speed_response, self.mean_turn_response = self.speed_response, self.turn_response
        if self.flies_arcs and self.knows_commands:
            self.mean_speed_response = mean_lag_response(dt, self.speed_lag)
            self.mean_turn_response = mean_lag_response(dt, self.turn_lag)
            self.mean_turn_response -= self.mean_delay_s / dt * self.turn_response
        self.rho = 1 - lag_response(dt, self.gust_time)
        self._set_noise()
        self.b.at[YAW, 1] = dt * self.mean_turn_response
        if self.size > SPEED:
            self.a.at[YAW, TURN_RATE] = dt * (1 - self.mean_turn_response)
            self.a.at[SPEED, SPEED], self.b.at[SPEED, 0] = (
                1 - self.speed_response,
                self.speed_response,
            )
            self.a.at[TURN_RATE, TURN_RATE], self.b.at[TURN_RATE, 1] = (
                1 - self.turn_response,
                self.turn_response,
            )
            self.a.at[EAST, WIND] = self.a.at[NORTH, WIND + 1] = dt
            self.a.at[WIND, WIND] = self.a.at[WIND + 1, WIND + 1] = self.rho

    def _set_noise(self) -> None:
        for i in range(VEHICLE_STATE_COUNT):
            self.noise[i] = self.assumed_noise[i] = self.noise_per_second[i] * self.dt
        new_fraction = 1 - self.rho * self.rho  # The fraction of the gusts' variance that is new.
        for i in range(WIND, WIND + 2):
            self.noise[i] = new_fraction * self.gust_sigma * self.gust_sigma
            self.assumed_noise[i] = new_fraction * self.assumed_gust_sigma * self.assumed_gust_sigma
        # An airframe may turn its nose into each change of the wind.
        self.weathervane_variance = new_fraction * self.gust_yaw_sigma * self.gust_yaw_sigma
        self.assumed_noise[YAW] += self.weathervane_variance

    def advance(self, state: Array, speed: float, turn_rate: float) -> None:
        """Advance a state by one step under a command, in place.

        This also sets `mean_yaw` and `mean_speed` to the step's θ̄ and V̄.
        """
        east, north = self.wind_east, self.wind_north
        self.mean_speed, mean_turn_rate = speed, turn_rate
        if self.size > SPEED:
            self.mean_speed = state[SPEED] + self.mean_speed_response * (speed - state[SPEED])
            mean_turn_rate = state[TURN_RATE] + self.mean_turn_response * (
                turn_rate - state[TURN_RATE]
            )
            state[SPEED] += self.speed_response * (speed - state[SPEED])
            state[TURN_RATE] += self.turn_response * (turn_rate - state[TURN_RATE])
            east, north = east + state[WIND], north + state[WIND + 1]
            state[WIND] *= self.rho
            state[WIND + 1] *= self.rho
        turn = self.dt * mean_turn_rate
        self.mean_yaw, chord_speed = state[YAW], self.mean_speed
        if self.flies_arcs:
            self.mean_yaw += turn / 2
            chord_speed *= 1 - turn * turn / 24  # Chord over arc length, to second order.
        state[EAST] += self.dt * (chord_speed * cos(self.mean_yaw) + east)
        state[NORTH] += self.dt * (chord_speed * sin(self.mean_yaw) + north)
        state[YAW] += turn

    def linearise(self, yaw: float, speed: float) -> None:
        """Set the Jacobians `a` = ∂f/∂x and `b` = ∂f/∂u of a step with the given θ̄ and V̄."""
        self.cos, self.sin = cos(yaw), sin(yaw)
        for axis in range(2):
            ahead = self.cos if axis == EAST else self.sin
            left = -self.sin if axis == EAST else self.cos
            self.a.at[axis, YAW] = self.dt * speed * left
            self.b.at[axis, 0] = self.dt * self.mean_speed_response * ahead
            if self.size > SPEED:
                self.a.at[axis, SPEED] = self.dt * (1 - self.mean_speed_response) * ahead
            if self.flies_arcs:
                self.a.at[axis, TURN_RATE] = self.a.at[axis, YAW] * self.a.at[YAW, TURN_RATE] / 2
                self.b.at[axis, 1] = self.a.at[axis, YAW] * self.b.at[YAW, 1] / 2

    def consistent_steps(self, nominal: Array, inputs: Array) -> int:
        """Return for how many steps from the start the `inputs` reproduce the `nominal` states."""
        if (
            nominal.shape[0] <= inputs.shape[0]
            or nominal.shape[1] < VEHICLE_STATE_COUNT
            or inputs.shape[1] < 2
        ):
            raise ValueError("`nominal` needs a row of five states for each input, and a final row")
        state = np.zeros(FULL_STATE_COUNT)
        for k in range(inputs.shape[0]):
            for i in range(VEHICLE_STATE_COUNT):
                state[i] = nominal[k, i]
            self.advance(state, inputs[k, 0], inputs[k, 1])
            for i in range(min(self.size, VEHICLE_STATE_COUNT)):
                if not abs(state[i] - nominal[k + 1, i]) <= 1e-5:
                    return k
        return inputs.shape[0]

    def linearisation_error_bound(
        self, axis: int, speed: float, speed_error: float, yaw_error: float
    ) -> float:
        """Return ℓ, a bound on the linearisation error of the position along one of two axes.

        `speed_error` and `yaw_error` bound the differences from the nominal. With seven states,
        axes 0 and 1 point ahead and to the left, where the bound is tightest. With three they point
        east and north, and ℓ = ½ γᵀHγ is the Lagrange remainder of Shetty and Gao, where γ bounds
        the errors and H bounds the Hessian.
        """
        if self.size > SPEED and axis == 0:
            return self.dt * (speed + speed_error) * yaw_error * yaw_error / 2
        if self.size > SPEED:
            return self.dt * yaw_error * (speed_error + speed * yaw_error * yaw_error / 6)
        projection, other_projection = abs(self.cos), abs(self.sin)
        if axis == NORTH:
            projection, other_projection = other_projection, projection
        # `h_yaw` and `h_mixed` bound the second derivatives ∂²/∂θ² and ∂²/∂θ∂V of the velocity.
        # They use |cos(θ + d)| ≤ |cos θ| + |d| |sin θ|, and likewise for the sine.
        h_yaw = (speed + speed_error) * min(1.0, projection + yaw_error * other_projection)
        h_mixed = min(1.0, other_projection + yaw_error * projection)
        return self.dt * yaw_error * (h_yaw * yaw_error / 2 + h_mixed * speed_error)


def advance(pose: ArrayLike, speed_and_turn_rate: ArrayLike, seconds: float) -> Array:
    """Return a pose after one step of any length at a steady speed and turn rate, in still air."""
    moved = np.array(pose, dtype=float)
    Motion(_STILL_AIR_SETTINGS, seconds, POSE_STATE_COUNT).advance(
        moved, *np.asarray(speed_and_turn_rate).tolist()
    )
    return moved
