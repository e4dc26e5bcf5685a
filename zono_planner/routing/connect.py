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

MAX_CORRECTION = 0.0999
"""Speed may differ from cruise, and curvature may exceed 1/`turn_radius`, by this fraction."""
SPEED_WEIGHT = 0.2
"""With wind or lags, this factor makes corrections of the speed smaller, so that most of the speed
range remains for the feedback controller."""
TOLERANCE = 1e-10  # The largest error of the end state, in metres and radians.
MAX_NEWTON_STEPS = 12

# The rows of `ends`.
START, GOAL = 0, 1
# The columns of `ends` and `states`. TURN is ωΔt, the change of yaw in one step.
X, Y, YAW, STRIDE, TURN = 0, 1, 2, 3, 4
# The columns of `controls`: d and κ.
STRIDE_COMMAND, CURVATURE = 0, 1
# The last column of `jacobian`: the weight of a control in the Newton step.
WEIGHT = 5
# The last column of `system`: the right-hand side of the equations.
RIGHT_SIDE = 5


class Connector:
    """Joins states by the shortest Dubins word (such as LSL) that the discrete model can fly.

    This is a shooting method. The unknowns are the commands of each step: the stride d = VΔt, which
    is the air distance of the step, and the curvature κ = ω/V. A curve that lasts only a few
    steps may be impossible to correct within `MAX_CORRECTION`. The next shortest is then tried.

    The airspeed V and the turn rate ω may follow their commands with first-order lags. If
    `has_no_wind_or_lag`, only the goal's x, y and yaw must be matched. Otherwise V and ω carry over
    into the next segment, so they are matched too, and κ is defined with the cruise airspeed.
    For each lag, `*_decay` is the fraction of its error left after one step, and `*_delay` is its
    mean delay in steps.

    - `ends` holds the start and the goal.
    - `states` has a row for the state before each step, and one for the final state.
    - `controls` has a row of d and κ for each step.
    - `system` is the augmented matrix of the linear system of a Newton step.
    """

    def __init__(self, settings: Settings) -> None:
        vehicle, dt = settings.vehicle, settings.model.dt
        self.dubins = dubins_for(settings)
        self.dt, self.cruise_stride = dt, vehicle.speed * dt
        self.nominal_curvature = 1 / settings.turn_radius
        self.wind_step_x, self.wind_step_y = np.multiply(settings.nominal_wind, dt)
        self.speed_decay = lag_decay(vehicle.speed_lag, dt)
        self.turn_decay = lag_decay(vehicle.turn_lag, dt)
        self.speed_delay = mean_delay(vehicle.speed_lag, dt) / dt
        self.turn_delay = mean_delay(vehicle.turn_lag, dt) / dt
        self.has_no_wind_or_lag = has_no_wind_or_lag(settings)
        self.constraint_count = 3 if self.has_no_wind_or_lag else 5
        self.ends = [[0.0] * 5 for _ in range(2)]
        self.system = [[0.0] * 6 for _ in range(5)]
        self.jacobian = np.empty((1, 2, 6))

    def connect(self, start: Array, goal: Array) -> Segment | None:
        """Return the segment between two states, or None if no word can be corrected.

        A state is x, y, yaw, V and ω. If only the first three are given, V defaults to the cruise
        airspeed and ω to 0.
        """
        self._set_end(START, start)
        self._set_end(GOAL, goal)
        if self._start_equals_goal(len(goal)):
            speed, turn_rate = self.ends[START][STRIDE] / self.dt, self.ends[START][TURN] / self.dt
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
        """Store the START or the GOAL, with its speed and turn rate scaled to one step."""
        has_rates = state.shape[0] == 5
        self.ends[end][X], self.ends[end][Y], self.ends[end][YAW] = state[0], state[1], state[2]
        self.ends[end][STRIDE] = state[3] * self.dt if has_rates else self.cruise_stride
        self.ends[end][TURN] = state[4] * self.dt if has_rates else 0.0

    def _start_equals_goal(self, value_count: int) -> bool:
        """Return whether the start and the goal agree in their first `value_count` values."""
        if not abs(self.ends[GOAL][X] - self.ends[START][X]) < TOLERANCE:
            return False
        gaps = np.subtract(self.ends[GOAL], self.ends[START])
        gaps[YAW] = math.remainder(gaps[YAW], math.tau)
        return bool(abs(gaps[: min(value_count, self.constraint_count)]).sum() < TOLERANCE)

    def _solve_dubins(self) -> None:
        """Find the Dubins words, with both poses shifted to allow for the lags."""
        # The start's turn rate and its airspeed above cruise each persist for their lag's mean
        # delay. Add the yaw and the distance that they cause.
        yaw = self.ends[START][YAW] + self.turn_delay * self.ends[START][TURN]
        extra_distance = self.speed_delay * (self.ends[START][STRIDE] - self.cruise_stride)
        x = self.ends[START][X] + extra_distance * cos(yaw)
        y = self.ends[START][Y] + extra_distance * sin(yaw)
        self.dubins.set_end(0, x, y, yaw)
        # Subtract the yaw that is gained while the goal's turn rate builds up. `_initial_guess`
        # commands that rate for the last 2 × turn_delay + 1 steps. The turn starts turn_delay steps
        # late, so the aircraft turns for turn_delay + 1 steps.
        yaw = self.ends[GOAL][YAW] - (
            0 if self.has_no_wind_or_lag else (self.turn_delay + 1) * self.ends[GOAL][TURN]
        )
        self.dubins.set_end(1, self.ends[GOAL][X], self.ends[GOAL][Y], yaw)
        self.dubins.shortest()  # Fills `dubins.lengths` for all six words.

    def _discretise(self) -> Segment | None:
        """Turn the chosen word into whole steps. With lags, try three numbers of steps."""
        length = self.dubins.lengths[self.dubins.word]
        rounded_steps = max(1, round(length / self.cruise_stride))
        for steps in (
            (rounded_steps,)
            if self.has_no_wind_or_lag
            else (rounded_steps, rounded_steps + 1, max(1, rounded_steps - 1))
        ):
            states, controls = np.empty((steps + 1, 5)), np.empty((steps, 2))
            self.states, self.controls, self.steps = states, controls, steps
            if self.jacobian.shape[0] < self.steps:
                self.jacobian = np.empty((2 * steps, 2, 6))
            # Start at the origin, with a yaw within ±π, to keep rounding errors small.
            self.states[0, X] = self.states[0, Y] = 0.0
            self.states[0, YAW] = math.remainder(self.ends[START][YAW], math.tau)
            self.states[0, STRIDE] = self.ends[START][STRIDE]
            self.states[0, TURN] = self.ends[START][TURN]
            self._initial_guess(length)
            # The change of yaw must match the goal's, with as many full turns as the word has.
            yaw_gap = self.ends[GOAL][YAW] - self.ends[START][YAW]
            word_turn = self.dubins.yaw_change_after(length)
            if self._newton(word_turn + math.remainder(yaw_gap - word_turn, math.tau)):
                return Segment(
                    states,
                    controls,
                    self._convert_to_rates(),  # Returns the air distance.
                    self.ends[START][X],
                    self.ends[START][Y],
                )
        return None

    def _initial_guess(self, length: float) -> None:
        """Guess equal strides, each turning as much as the Dubins curve does.

        With lags, the curve starts and ends with a straight piece of `dubins.lead` metres, which is
        about the distance flown before a turn command takes effect. Each turn must be commanded
        that much early. `dubins.yaw_change_after` skips the first straight piece, which gives this
        shift. The turn commands thus end 2 × `lead` metres before the goal. Over that remaining
        distance (the tail), the guess commands the goal's turn rate.
        """
        stride, turned_before = length / self.steps, 0.0
        for k in range(self.steps):
            metres_into_tail = max(0.0, (k + 1) * stride - (length - 2 * self.dubins.lead))
            turned_after = self.dubins.yaw_change_after((k + 1) * stride)
            turned_after += (
                0.0
                if self.has_no_wind_or_lag
                else metres_into_tail / stride * self.ends[GOAL][TURN]
            )
            self.controls[k, STRIDE_COMMAND] = (
                stride if self.has_no_wind_or_lag else self.cruise_stride
            )
            self.controls[k, CURVATURE] = (turned_after - turned_before) / (
                self.controls[k, STRIDE_COMMAND]
            )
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
            stride, yaw = self.controls[k, STRIDE_COMMAND], self.states[k, YAW]
            turn = self.controls[k, CURVATURE] * (
                stride if self.has_no_wind_or_lag else self.cruise_stride
            )
            if not self.has_no_wind_or_lag:
                stride += self.speed_decay * (self.states[k, STRIDE] - stride)
                turn += self.turn_decay * (self.states[k, TURN] - turn)
            self.states[k + 1, X] = self.states[k, X] + (stride * cos(yaw) + self.wind_step_x)
            self.states[k + 1, Y] = self.states[k, Y] + (stride * sin(yaw) + self.wind_step_y)
            self.states[k + 1, YAW] = yaw + turn
            self.states[k + 1, STRIDE], self.states[k + 1, TURN] = stride, turn

    def _residual(self, total_turn: float) -> float:
        """Put (goal − final state) in the last column of `system`. Return its 1-norm."""
        norm = 0.0
        for i in range(self.constraint_count):
            # The goal's x and y are taken relative to the start.
            wanted = self.ends[GOAL][i] - (self.ends[START][i] if i < YAW else 0.0)
            wanted = self.states[0, YAW] + total_turn if i == YAW else wanted
            self.system[i][RIGHT_SIDE] = wanted - self.states[self.steps, i]
            norm += abs(self.system[i][RIGHT_SIDE])
        return norm

    def _linearise(self) -> None:
        """Fill `jacobian` with the final state's derivatives with respect to each d and κ.

        Column WEIGHT holds the control's weight W in the least-norm step. A saturated control gets
        almost no weight, so the correction falls on the other controls. A lag spreads a command
        over the later steps, so the derivatives are summed from the last step backwards.
        """
        # The derivatives of the final pose with respect to step k's commanded stride and turn.
        dx_dstride = dy_dstride = dx_dturn = dy_dturn = dyaw_dturn = 0.0
        # The derivatives of the final stride and the final turn with respect to those commands.
        dstride_dstride, dturn_dturn = 1 - self.speed_decay, 1 - self.turn_decay
        speed_weight = (
            self.cruise_stride
            * self.cruise_stride
            * (1.0 if self.has_no_wind_or_lag else SPEED_WEIGHT)
        )
        for k in range(self.steps - 1, -1, -1):
            stride, curvature = self.controls[k, STRIDE_COMMAND], self.controls[k, CURVATURE]
            # Dividing by the stride turns the step's air displacement into a unit vector.
            factor = (1 - self.speed_decay) / self.states[k + 1, STRIDE]
            dx_dstride *= self.speed_decay
            dx_dstride += factor * (self.states[k + 1, X] - self.states[k, X] - self.wind_step_x)
            dy_dstride *= self.speed_decay
            dy_dstride += factor * (self.states[k + 1, Y] - self.states[k, Y] - self.wind_step_y)
            # A turn rotates the remaining displacement through the air.
            factor, steps_after = 1 - self.turn_decay, self.steps - k - 1
            rest_x = (
                self.states[self.steps, X] - self.states[k + 1, X] - steps_after * self.wind_step_x
            )
            rest_y = (
                self.states[self.steps, Y] - self.states[k + 1, Y] - steps_after * self.wind_step_y
            )
            dx_dturn = self.turn_decay * dx_dturn - factor * rest_y
            dy_dturn = self.turn_decay * dy_dturn + factor * rest_x
            dyaw_dturn = self.turn_decay * dyaw_dturn + factor
            turn_per_stride, turn_per_curvature = (
                (curvature, stride) if self.has_no_wind_or_lag else (0.0, self.cruise_stride)
            )
            self._set_derivatives(
                k,
                STRIDE_COMMAND,
                dx_dstride + turn_per_stride * dx_dturn,
                dy_dstride + turn_per_stride * dy_dturn,
                turn_per_stride,
                dstride_dstride,
                0.0,
            )
            self._set_derivatives(
                k,
                CURVATURE,
                turn_per_curvature * dx_dturn,
                turn_per_curvature * dy_dturn,
                turn_per_curvature * dyaw_dturn,
                0.0,
                turn_per_curvature * dturn_dturn,
            )
            dstride_dstride, dturn_dturn = (
                dstride_dstride * self.speed_decay,
                dturn_dturn * self.turn_decay,
            )
            is_unsaturated = (
                abs(stride - self.cruise_stride) < 0.999 * MAX_CORRECTION * self.cruise_stride
            )
            self.jacobian[k, STRIDE_COMMAND, WEIGHT] = speed_weight * (
                1.0 if is_unsaturated else 1e-6
            )
            is_unsaturated = abs(curvature) < (1 + 0.999 * MAX_CORRECTION) * self.nominal_curvature
            self.jacobian[k, CURVATURE, WEIGHT] = (
                self.nominal_curvature * self.nominal_curvature * (1.0 if is_unsaturated else 1e-6)
            )

    def _set_derivatives(
        self, k: int, control: int, x: float, y: float, yaw: float, stride: float, turn: float
    ) -> None:
        self.jacobian[k, control, X], self.jacobian[k, control, Y] = x, y
        self.jacobian[k, control, YAW], self.jacobian[k, control, STRIDE] = yaw, stride
        self.jacobian[k, control, TURN] = turn

    def _solve(self) -> bool:
        """Solve J W Jᵀ λ = residual in `system`, or return False where it is singular."""
        for i in range(self.constraint_count):
            for j in range(i + 1):
                entry = 0.0
                for k in range(self.steps):
                    entry += (
                        self.jacobian[k, STRIDE_COMMAND, WEIGHT]
                        * self.jacobian[k, STRIDE_COMMAND, i]
                        * self.jacobian[k, STRIDE_COMMAND, j]
                        + self.jacobian[k, CURVATURE, WEIGHT]
                        * self.jacobian[k, CURVATURE, i]
                        * self.jacobian[k, CURVATURE, j]
                    )
                self.system[i][j] = self.system[j][i] = entry
        for i in range(self.constraint_count):
            if not self.system[i][i] > 0:
                return False
            for row in range(self.constraint_count):
                factor = self.system[row][i] / self.system[i][i] if row != i else 0.0
                for j in range(6):
                    self.system[row][j] -= factor * self.system[i][j]
        for i in range(self.constraint_count):
            self.system[i][RIGHT_SIDE] /= self.system[i][i]
        return True

    def _update_controls(self) -> None:
        """Add W Jᵀ λ to the controls."""
        for k in range(self.steps):
            for j in range(2):
                change = 0.0
                for i in range(self.constraint_count):
                    change += self.jacobian[k, j, i] * self.system[i][RIGHT_SIDE]
                self.controls[k, j] += self.jacobian[k, j, WEIGHT] * change
            self._clamp(k)

    def _clamp(self, k: int) -> None:
        """Limit the controls of step k to the range that `MAX_CORRECTION` allows."""
        stride_range, max_curvature = (
            MAX_CORRECTION * self.cruise_stride,
            (1 + MAX_CORRECTION) * self.nominal_curvature,
        )
        self.controls[k, STRIDE_COMMAND] = min(
            max(self.controls[k, STRIDE_COMMAND], self.cruise_stride - stride_range),
            self.cruise_stride + stride_range,
        )
        self.controls[k, CURVATURE] = min(
            max(self.controls[k, CURVATURE], -max_curvature), max_curvature
        )

    def _convert_to_rates(self) -> float:
        """Convert `controls` and `states` to V and ω in place, and return the air distance."""
        length, steps_per_second = 0.0, 1 / self.dt
        for k in range(self.steps):
            length += self.states[k + 1, STRIDE]
            self.controls[k, CURVATURE] *= steps_per_second * (
                self.controls[k, STRIDE_COMMAND] if self.has_no_wind_or_lag else self.cruise_stride
            )
            self.controls[k, STRIDE_COMMAND] *= steps_per_second
        for k in range(self.steps + 1):
            self.states[k, STRIDE] *= steps_per_second
            self.states[k, TURN] *= steps_per_second
        return length
