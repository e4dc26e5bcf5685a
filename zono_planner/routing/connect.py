"""Joins two states by a Dubins curve, corrected until the discrete model flies it exactly."""

import math

import numpy as np
from cython.cimports.libc.math import cos, sin

from zono_planner.arrays import Array
from zono_planner.plans.segment import (
    Segment,
    empty_segment,
    has_no_wind_or_lag,
    lag_decay,
    mean_delay,
)
from zono_planner.routing.dubins import dubins_for
from zono_planner.settings.sections import Settings

CONTROL_MARGIN = 0.0999
"""Speed may differ from cruise, and curvature may exceed 1/`turn_radius`, by this fraction."""
SPEED_WEIGHT = 0.2
"""With wind or lags, this factor makes corrections of the speed smaller, so that most of the speed
range remains for the feedback controller."""
TOLERANCE = 1e-10  # The largest error of the end state, in metres and radians.
MAX_NEWTON_STEPS = 12


class Connector:
    """Joins states by the shortest Dubins word (such as LSL) that the discrete model can fly.

    This is a shooting method. The unknowns are the commands of each step: the stride d = VΔt, which
    is the air distance of the step, and the curvature κ = ω/V. A word of only a few steps may be
    impossible to correct within `CONTROL_MARGIN`. The next shortest word is then taken.

    The airspeed V and the turn rate ω may follow their commands with first-order lags. If
    `has_no_wind_or_lag`, only the goal's x, y and yaw must be matched. Otherwise V and ω carry over
    into the next segment, so they are matched too, and κ is defined with the cruise airspeed.
    For each lag, `*_decay` is the fraction of its error left after one step, and `*_delay` is its
    mean delay in steps.

    - `ends` holds the start and the goal, each as x, y, yaw, stride and turn (ωΔt).
    - `states` has a row of the same five values before each step, and one after the last step.
    - `controls` has a row of d and κ for each step.
    - `system` is the augmented matrix of a Newton step, with its right-hand side in column 5.
    """

    def __init__(self, settings: Settings) -> None:
        vehicle, dt = settings.vehicle, settings.model.dt
        self.dubins = dubins_for(settings)
        self.dt, self.cruise_stride = dt, vehicle.speed * dt
        self.turn_curvature = 1 / settings.turn_radius
        self.wind_x, self.wind_y = np.multiply(settings.nominal_wind, dt)
        self.speed_decay = lag_decay(vehicle.speed_lag, dt)
        self.turn_decay = lag_decay(vehicle.turn_lag, dt)
        self.speed_delay = mean_delay(vehicle.speed_lag, dt) / dt
        self.turn_delay = mean_delay(vehicle.turn_lag, dt) / dt
        self.has_no_wind_or_lag = has_no_wind_or_lag(settings)
        self.condition_count = 3 if self.has_no_wind_or_lag else 5  # The values to match.
        self.ends = [[0.0] * 5 for _ in range(2)]
        self.system = [[0.0] * 6 for _ in range(5)]
        self.jacobian = np.empty((1, 2, 6))

    def connect(self, start: Array, goal: Array) -> Segment | None:
        """Return the segment between two states, or None if no word can be corrected.

        A state is x, y, yaw, V and ω. If only the first three are given, the flight there is
        straight and at the cruise airspeed.
        """
        self._set_end(0, start)
        self._set_end(1, goal)
        if self._is_at_goal(len(goal)):
            speed, turn_rate = self.ends[0][3] / self.dt, self.ends[0][4] / self.dt
            return empty_segment(np.array([start[0], start[1], start[2], speed, turn_rate]))
        self._solve_dubins()
        lengths = self.dubins.lengths
        # Each of the six words is tried as it is, and with one extra full circle.
        circumference = 2 * np.pi * self.dubins.radius
        words = [
            (lengths[word] + loops * circumference, word, loops)
            for word in range(6)
            for loops in (0, 1)
        ]
        for _, word, loops in sorted(words):
            if loops:
                self.dubins.add_loop(word)
            self.dubins.word = word
            if self.dubins.lengths[word] < np.inf and (segment := self._discretise()):
                return segment
        return None

    def _set_end(self, end: int, state: Array) -> None:
        """Store the start (0) or the goal (1), with its speed and turn rate scaled to one step."""
        has_rates = state.shape[0] == 5
        self.ends[end][0], self.ends[end][1], self.ends[end][2] = state[0], state[1], state[2]
        self.ends[end][3] = state[3] * self.dt if has_rates else self.cruise_stride
        self.ends[end][4] = state[4] * self.dt if has_rates else 0.0

    def _is_at_goal(self, value_count: int) -> bool:
        """Return whether the start and the goal agree in their first `value_count` values."""
        if not abs(self.ends[1][0] - self.ends[0][0]) < TOLERANCE:
            return False
        gaps = np.subtract(self.ends[1], self.ends[0])
        gaps[2] = math.remainder(gaps[2], math.tau)
        return bool(abs(gaps[: min(value_count, self.condition_count)]).sum() < TOLERANCE)

    def _solve_dubins(self) -> None:
        """Find the Dubins words, with both poses shifted to allow for the lags."""
        # The start's turn rate and its airspeed above cruise each persist for their lag's mean
        # delay. Add the yaw and the distance that they cause.
        yaw = self.ends[0][2] + self.turn_delay * self.ends[0][4]
        extra_distance = self.speed_delay * (self.ends[0][3] - self.cruise_stride)
        x = self.ends[0][0] + extra_distance * cos(yaw)
        y = self.ends[0][1] + extra_distance * sin(yaw)
        self.dubins.set_end(0, x, y, yaw)
        # Subtract the yaw that is gained while the goal's turn rate builds up. `_initial_guess`
        # commands that rate for 2 × turn_delay + 1 steps, of which the lag loses turn_delay.
        yaw = self.ends[1][2] - (
            0 if self.has_no_wind_or_lag else (self.turn_delay + 1) * self.ends[1][4]
        )
        self.dubins.set_end(1, self.ends[1][0], self.ends[1][1], yaw)
        self.dubins.shortest()

    def _discretise(self) -> Segment | None:
        """Turn the chosen word into whole steps. With lags, try three numbers of steps."""
        length = self.dubins.lengths[self.dubins.word]
        nearest = max(1, round(length / self.cruise_stride))
        for steps in (
            (nearest,) if self.has_no_wind_or_lag else (nearest, nearest + 1, max(1, nearest - 1))
        ):
            states, controls = np.empty((steps + 1, 5)), np.empty((steps, 2))
            self.states, self.controls, self.steps = states, controls, steps
            if self.jacobian.shape[0] < self.steps:
                self.jacobian = np.empty((2 * steps, 2, 6))
            # Start at the origin, with a yaw within ±π, to keep rounding errors small.
            self.states[0, 0] = self.states[0, 1] = 0.0
            self.states[0, 2] = math.remainder(self.ends[0][2], math.tau)
            self.states[0, 3], self.states[0, 4] = self.ends[0][3], self.ends[0][4]
            self._initial_guess(length)
            # The change of yaw must match the goal's, with as many full turns as the word has.
            yaw_gap, word_turn = self.ends[1][2] - self.ends[0][2], self.dubins.turned(length)
            if self._newton(word_turn + math.remainder(yaw_gap - word_turn, math.tau)):
                return Segment(
                    states, controls, self._convert_to_rates(), self.ends[0][0], self.ends[0][1]
                )
        return None

    def _initial_guess(self, length: float) -> None:
        """Guess equal strides, each turning as much as the Dubins curve does.

        With lags, the curve has a straight piece of `dubins.lead` metres at each end. Commands act
        late, so `dubins.turned` skips the first straight piece, and the guess turns at once. The
        lengths of both straight pieces are then left over at the end. In this tail, which is
        2 × `lead` metres long, the guess commands the goal's turn rate.
        """
        stride, turned_before = length / self.steps, 0.0
        for k in range(self.steps):
            metres_into_tail = max(0.0, (k + 1) * stride - (length - 2 * self.dubins.lead))
            turned_after = self.dubins.turned((k + 1) * stride)
            turned_after += (
                0.0 if self.has_no_wind_or_lag else metres_into_tail / stride * self.ends[1][4]
            )
            self.controls[k, 0] = stride if self.has_no_wind_or_lag else self.cruise_stride
            self.controls[k, 1] = (turned_after - turned_before) / self.controls[k, 0]
            self._clamp(k)
            turned_before = turned_after

    def _newton(self, total_turn: float) -> bool:
        """Take least-norm Newton steps until the rolled-out states end on the goal.

        `total_turn` is the required change of yaw, in radians. Return True on convergence.
        """
        for _ in range(MAX_NEWTON_STEPS):
            self._roll_out()
            if self._residual(total_turn) < TOLERANCE:
                return True
            self._linearise()
            if not self._solve():
                return False
            self._update_controls()
        return False

    def _roll_out(self) -> None:
        """Fill `states` by flying `controls` from the first state."""
        for k in range(self.steps):
            stride, yaw = self.controls[k, 0], self.states[k, 2]
            turn = self.controls[k, 1] * (stride if self.has_no_wind_or_lag else self.cruise_stride)
            if not self.has_no_wind_or_lag:
                stride += self.speed_decay * (self.states[k, 3] - stride)
                turn += self.turn_decay * (self.states[k, 4] - turn)
            self.states[k + 1, 0] = self.states[k, 0] + (stride * cos(yaw) + self.wind_x)
            self.states[k + 1, 1] = self.states[k, 1] + (stride * sin(yaw) + self.wind_y)
            self.states[k + 1, 2] = yaw + turn
            self.states[k + 1, 3], self.states[k + 1, 4] = stride, turn

    def _residual(self, total_turn: float) -> float:
        """Put (goal − last state) in the last column of `system`. Return its 1-norm."""
        norm = 0.0
        for i in range(self.condition_count):
            # The goal's x and y (i = 0, 1) are taken relative to the start. The yaw is i = 2.
            wanted = self.ends[1][i] - (self.ends[0][i] if i < 2 else 0.0)
            wanted = self.states[0, 2] + total_turn if i == 2 else wanted
            self.system[i][5] = wanted - self.states[self.steps, i]
            norm += abs(self.system[i][5])
        return norm

    def _linearise(self) -> None:
        """Fill `jacobian` with the derivatives of the last state by each step's d and κ.

        Column 5 holds the control's weight W in the least-norm step. A saturated control gets
        almost no weight, so the correction falls on the other controls. A lag spreads a command
        over the later steps, so the derivatives are summed from the end.
        """
        dx_dstride = dy_dstride = dx_dturn = dy_dturn = dyaw_dturn = 0.0
        # The derivatives of the final stride and the final turn by the commands of step k.
        final_speed_gain, final_turn_gain = 1 - self.speed_decay, 1 - self.turn_decay
        speed_weight = (
            self.cruise_stride
            * self.cruise_stride
            * (1.0 if self.has_no_wind_or_lag else SPEED_WEIGHT)
        )
        for k in range(self.steps - 1, -1, -1):
            stride, curvature = self.controls[k, 0], self.controls[k, 1]
            gain = (1 - self.speed_decay) / self.states[k + 1, 3]
            dx_dstride *= self.speed_decay
            dx_dstride += gain * (self.states[k + 1, 0] - self.states[k, 0] - self.wind_x)
            dy_dstride *= self.speed_decay
            dy_dstride += gain * (self.states[k + 1, 1] - self.states[k, 1] - self.wind_y)
            # A turn rotates the remaining displacement through the air.
            gain, steps_after = 1 - self.turn_decay, self.steps - k - 1
            rest_x = self.states[self.steps, 0] - self.states[k + 1, 0] - steps_after * self.wind_x
            rest_y = self.states[self.steps, 1] - self.states[k + 1, 1] - steps_after * self.wind_y
            dx_dturn = self.turn_decay * dx_dturn - gain * rest_y
            dy_dturn = self.turn_decay * dy_dturn + gain * rest_x
            dyaw_dturn = self.turn_decay * dyaw_dturn + gain
            turn_per_stride, turn_per_curvature = (
                (curvature, stride) if self.has_no_wind_or_lag else (0.0, self.cruise_stride)
            )
            # The derivatives of x, y, yaw, stride and turn, by d (control 0) and κ (control 1).
            self._set_derivatives(
                k,
                0,
                dx_dstride + turn_per_stride * dx_dturn,
                dy_dstride + turn_per_stride * dy_dturn,
                turn_per_stride,
                final_speed_gain,
                0.0,
            )
            self._set_derivatives(
                k,
                1,
                turn_per_curvature * dx_dturn,
                turn_per_curvature * dy_dturn,
                turn_per_curvature * dyaw_dturn,
                0.0,
                turn_per_curvature * final_turn_gain,
            )
            final_speed_gain, final_turn_gain = (
                final_speed_gain * self.speed_decay,
                final_turn_gain * self.turn_decay,
            )
            is_unsaturated = (
                abs(stride - self.cruise_stride) < 0.999 * CONTROL_MARGIN * self.cruise_stride
            )
            self.jacobian[k, 0, 5] = speed_weight * (1.0 if is_unsaturated else 1e-6)
            is_unsaturated = abs(curvature) < (1 + 0.999 * CONTROL_MARGIN) * self.turn_curvature
            self.jacobian[k, 1, 5] = (
                self.turn_curvature * self.turn_curvature * (1.0 if is_unsaturated else 1e-6)
            )

    def _set_derivatives(
        self, k: int, control: int, x: float, y: float, yaw: float, stride: float, turn: float
    ) -> None:
        self.jacobian[k, control, 0], self.jacobian[k, control, 1] = x, y
        self.jacobian[k, control, 2], self.jacobian[k, control, 3] = yaw, stride
        self.jacobian[k, control, 4] = turn

    def _solve(self) -> bool:
        """Solve J W Jᵀ λ = residual in `system`, or return False where it is singular."""
        for i in range(self.condition_count):
            for j in range(i + 1):
                entry = 0.0
                for k in range(self.steps):
                    entry += (
                        self.jacobian[k, 0, 5] * self.jacobian[k, 0, i] * self.jacobian[k, 0, j]
                        + self.jacobian[k, 1, 5] * self.jacobian[k, 1, i] * self.jacobian[k, 1, j]
                    )
                self.system[i][j] = self.system[j][i] = entry
        for i in range(self.condition_count):
            if not self.system[i][i] > 0:
                return False
            for row in range(self.condition_count):
                factor = self.system[row][i] / self.system[i][i] if row != i else 0.0
                for j in range(6):
                    self.system[row][j] -= factor * self.system[i][j]
        for i in range(self.condition_count):
            self.system[i][5] /= self.system[i][i]
        return True

    def _update_controls(self) -> None:
        """Add W Jᵀ λ to the controls."""
        for k in range(self.steps):
            for j in range(2):
                change = 0.0
                for i in range(self.condition_count):
                    change += self.jacobian[k, j, i] * self.system[i][5]
                self.controls[k, j] += self.jacobian[k, j, 5] * change
            self._clamp(k)

    def _clamp(self, k: int) -> None:
        """Limit the controls of step k to `CONTROL_MARGIN`."""
        stride_range, max_curvature = (
            CONTROL_MARGIN * self.cruise_stride,
            (1 + CONTROL_MARGIN) * self.turn_curvature,
        )
        self.controls[k, 0] = min(
            max(self.controls[k, 0], self.cruise_stride - stride_range),
            self.cruise_stride + stride_range,
        )
        self.controls[k, 1] = min(max(self.controls[k, 1], -max_curvature), max_curvature)

    def _convert_to_rates(self) -> float:
        """Convert `controls` and `states` to V and ω in place, and return the air distance."""
        length, rate = 0.0, 1 / self.dt
        for k in range(self.steps):
            length += self.states[k + 1, 3]
            self.controls[k, 1] *= rate * (
                self.controls[k, 0] if self.has_no_wind_or_lag else self.cruise_stride
            )
            self.controls[k, 0] *= rate
        for k in range(self.steps + 1):
            self.states[k, 3] *= rate
            self.states[k, 4] *= rate
        return length
