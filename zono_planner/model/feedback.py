"""The steady-state LQR gain, and the feedback law that tracks a planned state at each time step.

x̌ and ǔ are the nominal (planned) state and input, and x̂ is the estimate. The input is the
airspeed V and the turn rate. θ is the yaw, and δθ its difference from the nominal yaw.

The state has n = 3 or n = 7 entries. The first three are east, north and yaw. The other four are
the airspeed, the turn rate, and the east and north components of the wind minus its forecast.
"""

from functools import lru_cache

import numpy as np
from cython.cimports.libc.math import cos, floor, pi, sin
from scipy.linalg import solve_discrete_are

from zono_planner.arrays import Array
from zono_planner.model.guidance import Guidance
from zono_planner.model.matrix import matrix_of
from zono_planner.model.motion import Motion, state_count
from zono_planner.model.states import EAST, SPEED, VEHICLE_STATE_COUNT, WIND, YAW
from zono_planner.settings.sections import Settings, VehicleSettings


@lru_cache(maxsize=16)
def body_frame_gain(settings: Settings) -> Array:
    """Return the gain K (2, n) for straight flight due east.

    The columns for the aircraft's own states are the LQR gain (R + BᵀSB)⁻¹ BᵀSA. The last two
    columns, if n = 7, act on the wind. They command the airspeed and the yaw that cancel it.

    Under the setting `guidance: path` the aircraft has no timetable to keep. The airspeed command
    then gets no feedback, so the first row of K is zero.
    """
    control, speed, n = settings.control, settings.vehicle.speed, state_count(settings)
    motion = Motion(settings, settings.model.dt, n)
    m = min(n, VEHICLE_STATE_COUNT)  # The number of states that the inputs can affect.
    motion.linearise(0.0, speed)
    a, b = motion.a.array[:m, :m], motion.b.array[:m]
    # Bryson's rule: each `control` setting is a tolerated error, whose weight is 1 / error².
    tolerances = np.array([control.position, control.position, control.yaw, np.inf, np.inf], float)
    r = np.diag(np.array([control.speed, control.turn_rate], dtype=float) ** -2)
    s = solve_discrete_are(a, b, np.diag(tolerances[:m] ** -2), r)
    k = np.linalg.solve(r + b.T @ s @ b, b.T @ s @ a)
    if n == m:
        return k
    # Speed and turn are decoupled. Make the tiny entries exactly zero, which `Matrix` can skip.
    k[np.abs(k) < 1e-12] = 0.0
    gain = np.hstack([k, np.diag([1 + k[0, SPEED], k[1, YAW] / speed])])
    if settings.guidance == "path":
        gain[0] = 0.0
    return gain


class Gain:
    """The gain K: `body` is in the body frame, and `rotated` is in the east-north frame."""

    def __init__(self, settings: Settings) -> None:
        self.body, self.rotated = (
            matrix_of(body_frame_gain(settings)),
            matrix_of(body_frame_gain(settings)),
        )

    def rotate(self, yaw_cos: float, yaw_sin: float) -> None:
        """Set `rotated` for the yaw with this cosine and sine."""
        self._rotate_pair(EAST, yaw_cos, yaw_sin)
        if self.body.columns > VEHICLE_STATE_COUNT:
            self._rotate_pair(WIND, yaw_cos, yaw_sin)

    def _rotate_pair(self, first: int, yaw_cos: float, yaw_sin: float) -> None:
        """Rotate columns `first` and `first + 1`, which act on the position or on the wind."""
        for i in range(2):
            ahead, left = self.body.at[i, first], self.body.at[i, first + 1]
            self.rotated.at[i, first] = ahead * yaw_cos - left * yaw_sin
            self.rotated.at[i, first + 1] = ahead * yaw_sin + left * yaw_cos

    def for_yaws(self, yaws: Array) -> Array:
        """Return the rotated gain for each of N yaws, as an array (N, 2, n)."""
        result = np.empty((len(yaws), 2, self.body.columns))
        flat, next_index = result.ravel(), 0
        for yaw in yaws.tolist():
            self.rotate(cos(yaw), sin(yaw))
            next_index = self.rotated.store(flat, next_index)
        return result


def wrapped(angle: float) -> float:
    """Return the same angle in [−π, π)."""
    return angle if -pi <= angle < pi else angle - 2 * pi * floor(angle / (2 * pi) + 0.5)


class Feedback(Guidance):
    """The law u = ǔ − K (x̂ − x̌) along N+1 nominal states, clipped to the aircraft's limits.

    In an unforecast crosswind the aircraft holds a crab angle δθ for a long time, and so loses
    forward speed. Under a law that is linear in δθ, the aircraft would fall steadily behind. K
    therefore acts on the forward and leftward components of the air velocity, V cos δθ and
    V sin δθ, in which the position's rate of change is exactly linear. The speed command is also
    raised by the forward speed that is lost.

    `progress` counts the steps flown. `station` is the same count as an integer, for indexing.
    """

    def __init__(
        self, vehicle: VehicleSettings, states: Array, inputs: Array, gains: Array
    ) -> None:
        if not (len(states) > len(inputs) and len(gains) >= len(inputs)):
            raise ValueError("a nominal trajectory needs a state and a gain for each input")
        self.states, self.inputs, self.gains = states, inputs, gains
        self.min_input = [vehicle.min_speed, -vehicle.max_turn_rate]
        self.max_input = [vehicle.max_speed, vehicle.max_turn_rate]
        Guidance.__init__(self, len(inputs), gains.shape[2])

    def on_prediction(self, estimate: Array) -> None:
        """After the Kalman filter's prediction, advance one step, wherever the aircraft is."""
        self.set_progress(self.progress + 1)

    def command_component(self, estimate: Array, i: int) -> float:
        """Return the speed (i = 0) or the turn rate (i = 1). A NaN in the estimate gives NaN."""
        step = self.station
        u, yaw_error = self.inputs[step, i], wrapped(estimate[YAW] - self.states[step, YAW])
        if self.state_count > SPEED:  # n = 7.
            crab = min(max(yaw_error, -0.8), 0.8)  # Any excess over 0.8 rad is fed back linearly.
            lost_speed = estimate[SPEED] * (1 - cos(crab))
            # The first term makes K act on V cos δθ. The second makes up for the lost speed.
            u += self.gains[step, i, SPEED] * lost_speed + (lost_speed if i == 0 else 0.0)
            yaw_error += estimate[SPEED] * sin(crab) / self.states[step, SPEED] - crab
        for j in range(self.state_count):
            # The wind states follow the vehicle's states, and their nominal value is zero.
            error = estimate[j] - (self.states[step, j] if j < VEHICLE_STATE_COUNT else 0.0)
            u -= self.gains[step, i, j] * (yaw_error if j == YAW else error)
        if u < self.min_input[i]:
            return self.min_input[i]
        return self.max_input[i] if u > self.max_input[i] else u

    def steer(self, step: int, estimate: Array) -> Array:
        """Return the speed and the turn rate at a given step."""
        if step < 0:
            raise IndexError(f"no command at step {step}")
        self.seek(step)
        return self.commands(estimate)
