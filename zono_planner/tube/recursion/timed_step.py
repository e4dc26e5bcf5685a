"""Predicting the errors of an aircraft that keeps to a timetable, and checking the linear model.

The tube is the region round the nominal (planned) states that holds the true position, to `alpha`
standard deviations. A cross-section is its polygon at one step. The errors are y = (e, x̃): e is
the true state minus the nominal, and x̃ is the estimate minus the true state. A remainder is an
error of linearisation. An offset is a modelling error that lies between zero, if the aircraft flies
as the discrete model does, and a known vector, such as the difference made by flying an arc.

The model has three states (east, north and yaw) or seven, which add airspeed, turn rate, wind east
and wind north. SPEED is the index of the first added state, so `motion.size > SPEED` tests whether
there are seven. With either model, the nominal `states` include the airspeed and the turn rate.

V is the airspeed, θ the yaw, ǔ the nominal input and K the feedback gain. A hat marks an estimate,
and δ a difference from the nominal.

`errors` is the set of possible y. Each y is the sum of a Gaussian part and a part with hard limits.
Each row of the matrix `outputs` is a linear function of y. `errors.sigma[row]` is the standard
deviation of that function, and `errors.bound(row, n)` is the worst case of its limited part plus n
standard deviations. The last two arguments of `errors.add_offset`, `add_noise` and
`add_noise_along` are the effect on the true state and the effect on the estimate.
"""

import numpy as np
from cython.cimports.libc.math import cos, sin

from zono_planner.arrays import Array
from zono_planner.model.feedback import Gain
from zono_planner.model.matrix import Matrix, matrix_of
from zono_planner.model.motion import Motion, mean_lag_response, state_count
from zono_planner.model.states import EAST, NORTH, SPEED, TURN_RATE, YAW
from zono_planner.settings.sections import Settings
from zono_planner.tube.cross_section import AXES, CrossSection
from zono_planner.tube.recursion.error_set import ErrorSet
from zono_planner.tube.recursion.signal_set import SignalSet
from zono_planner.tube.recursion.step import ANGLE_TOO_LARGE, INPUT_OUT_OF_RANGE, SAFE, TubeStep
from zono_planner.tube.risk import input_margin_sigmas

# The rows of `outputs`. The first two are the feedback parts of the commands. A DEVIATION is a
# difference from the nominal. FILTER_YAW_ERROR is the yaw estimate minus the true yaw.
SPEED_FEEDBACK, TURN_FEEDBACK, YAW_DEVIATION, ESTIMATED_YAW_DEVIATION = 0, 1, 2, 3
FILTER_YAW_ERROR, SPEED_DEVIATION, TURN_DEVIATION = 4, 5, 6
# `errors` accumulates three offsets, with these indices. `_add_arc`, `_add_continuous_lags` and
# `_add_mean_remainder` explain their causes.
ARC, CONTINUOUS_LAG, MEAN_REMAINDER = 0, 1, 2


class TimedStep(TubeStep):
    """Propagates y through the linearised closed loop, as in the paper by Shetty and Gao.

    The motion model flies each step as a straight line, and a real aircraft flies an arc. The
    bounds hold for both.
    """

    def __init__(self, settings: Settings, satellite_count: int) -> None:
        vehicle, dt, n = settings.vehicle, settings.model.dt, state_count(settings)
        TubeStep.__init__(
            self, settings, ErrorSet(settings, n, satellite_count, is_for_planning=True)
        )
        self.motion, self.speed_error = Motion(settings, dt, n), vehicle.speed_error
        self.gain, self.axes = Gain(settings), matrix_of(AXES)
        # With three states, only the rows before FILTER_YAW_ERROR are used. It is still safe to set
        # the others, because a `Matrix` allocates at least eight rows.
        self.outputs = Matrix(TURN_DEVIATION + 1 if n > SPEED else FILTER_YAW_ERROR, 2 * n)
        self.outputs.at[YAW_DEVIATION, YAW] = self.outputs.at[ESTIMATED_YAW_DEVIATION, YAW] = 1.0
        # Column n + YAW is the yaw in x̃, the second half of y.
        np.asarray(self.outputs.at)[[ESTIMATED_YAW_DEVIATION, FILTER_YAW_ERROR], n + YAW] = 1.0
        self.outputs.at[SPEED_DEVIATION, SPEED] = self.outputs.at[TURN_DEVIATION, TURN_RATE] = 1.0
        self.min_speed, self.max_speed = vehicle.min_speed, vehicle.max_speed
        self.max_turn_rate, self.max_yaw_deviation = vehicle.max_turn_rate, settings.tube.max_yaw
        self.input_margin_sigmas = input_margin_sigmas(settings)
        # Speed and turn rate lag behind their commands. A `response` is the fraction of a change of
        # command that they follow in one step. The model applies the whole response at the start of
        # the step, but a real aircraft reaches it only at the end. So the real response, averaged
        # over the step, falls short of the model's by these amounts.
        self.speed_shortfall = self.motion.speed_response - mean_lag_response(dt, vehicle.speed_lag)
        self.turn_shortfall = self.motion.turn_response - mean_lag_response(dt, vehicle.turn_lag)

    def predict(self, states: Array, inputs: Array, k: int, alpha: float) -> None:
        """Predict the errors from step k to k + 1, including those that the linear model omits."""
        self.yaw, self.speed = states[k + 1, YAW], states[k + 1, SPEED]
        self.motion.linearise(states[k, YAW], self.speed)
        self.gain.rotate(self.motion.cos, self.motion.sin)
        # `reduce` encloses the set in one with fewer terms, to limit the cost.
        self.errors.reduce()
        self._project_on_outputs()
        self.failure = SAFE
        # `check_limit(value, limit, cause)` sets `failure` to the cause if the value is over the
        # limit.
        self.check_limit(
            self.errors.bound(YAW_DEVIATION, alpha), self.max_yaw_deviation, ANGLE_TOO_LARGE
        )
        self.check_limit(
            self.errors.bound(ESTIMATED_YAW_DEVIATION, alpha),
            self.max_yaw_deviation,
            ANGLE_TOO_LARGE,
        )
        self._check_inputs(inputs[k, 0], inputs[k, 1])
        self._update_noise_free_motion(states, k)
        self.errors.predict(self.motion, self.gain.rotated)
        self.errors.filter.predict(self.motion)
        self._add_remainders(alpha)
        self._add_mean_remainder()
        self._add_arc(states, inputs, k, alpha)

    def _project_on_outputs(self) -> None:
        """Put the present gain in `outputs`, and project the error set on its rows."""
        n = self.motion.size
        for i in range(2):
            for j in range(n):
                self.outputs.at[i, j] = self.outputs.at[i, n + j] = self.gain.rotated.at[i, j]
        self.errors.project(self.outputs)

    def _check_inputs(self, speed: float, turn_rate: float) -> None:
        """Test ǔ − K(e + x̃) against the aircraft's limits."""
        turn_margin = self.errors.bound(TURN_FEEDBACK, self.input_margin_sigmas)
        self.check_limit(abs(turn_rate) + turn_margin, self.max_turn_rate, INPUT_OUT_OF_RANGE)
        if self.failure != SAFE:
            return
        speed_margin = self.errors.bound(SPEED_FEEDBACK, self.input_margin_sigmas)
        fastest = speed + speed_margin
        if self.motion.size > SPEED:
            # With the nose δθ off the nominal, the controller adds V (1 − cos δθ) to keep the
            # forward speed. Allow for the mean of that.
            yaw_bound = self.errors.bound(ESTIMATED_YAW_DEVIATION, 0.0)
            sigma = self.errors.sigma[ESTIMATED_YAW_DEVIATION]
            fastest += speed * (yaw_bound * yaw_bound + sigma * sigma) / 2
        self.check_limit(fastest, self.max_speed, INPUT_OUT_OF_RANGE)
        self.check_limit(speed_margin - speed, -self.min_speed, INPUT_OUT_OF_RANGE)
        # This flag is read only after a failure. Any failure so far is the airspeed's.
        self.is_airspeed_failure = True

    def _add_remainders(self, alpha: float) -> None:
        """Add each bound ℓ on the motion's linearisation error as noise with σ = ℓ / `alpha`.

        The tube covers `alpha` standard deviations, so it then covers ℓ.
        """
        response = self.motion.speed_response
        speed_error = self.speed_error + response * self.errors.bound(SPEED_FEEDBACK, alpha)
        # (`east`, `north`) is the unit vector of axis 0 of `motion.linearisation_error_bound`. It
        # points east with three states, and ahead with seven. Axis 1 is 90° to its left.
        east, north = 1.0, 0.0
        true_yaw_bound = self.errors.bound(YAW_DEVIATION, alpha)
        estimated_yaw_bound = self.errors.bound(ESTIMATED_YAW_DEVIATION, alpha)
        if self.motion.size > SPEED:
            speed_error += (1 - response) * self.errors.bound(SPEED_DEVIATION, alpha)
            east, north = self.motion.cos, self.motion.sin
            # The linearised range rate omits two velocities:
            # V (cos δθ − cos δθ̂) ahead, and δV (θ − θ̂) to the left.
            filter_yaw_sigma = self.errors.sigma[FILTER_YAW_ERROR]
            self.range_rate_remainder_ahead = (
                self.speed * filter_yaw_sigma * (true_yaw_bound + estimated_yaw_bound) / 2
            )
            self.range_rate_remainder_left = speed_error * filter_yaw_sigma
        for axis in range(2):
            true_sigma = (
                self.motion.linearisation_error_bound(axis, self.speed, speed_error, true_yaw_bound)
                / alpha
            )
            estimate_sigma = (
                self.motion.linearisation_error_bound(
                    axis, self.speed, speed_error, estimated_yaw_bound
                )
                / alpha
            )
            self.errors.add_noise_along(
                east, north, true_sigma * true_sigma, estimate_sigma * estimate_sigma
            )
            east, north = -north, east

    def _add_mean_remainder(self) -> None:
        """Add the mean loss of forward speed, V σ²/2, for a yaw error of standard deviation σ."""
        true_yaw_sigma = self.errors.sigma[YAW_DEVIATION]
        estimated_yaw_sigma = self.errors.sigma[ESTIMATED_YAW_DEVIATION]
        true_loss = self.dt * self.speed * true_yaw_sigma * true_yaw_sigma / 2
        estimated_loss = self.dt * self.speed * estimated_yaw_sigma * estimated_yaw_sigma / 2
        # With seven states, the controller raises the speed to make up for the estimated loss.
        regained = estimated_loss if self.motion.size > SPEED else 0.0
        for axis in range(2):
            ahead = self.motion.cos if axis == EAST else self.motion.sin
            self.errors.add_offset(
                MEAN_REMAINDER,
                axis,
                (regained - true_loss) * ahead,
                (regained - estimated_loss) * ahead,
            )

    def _update_noise_free_motion(self, states: Array, k: int) -> None:
        """Store the yaw errors, speed and turn rate in this step of a flight with no noise.

        Even with no noise, a real aircraft leaves the nominal: each arc ends a little off the
        model's straight step, and the feedback corrects that.
        """
        self.noise_free_yaw_error = self._noise_free(YAW_DEVIATION)
        self.noise_free_estimated_yaw_error = self._noise_free(ESTIMATED_YAW_DEVIATION)
        speed_change = -self.motion.speed_response * self._noise_free(SPEED_FEEDBACK)
        turn_change = -self.motion.turn_response * self._noise_free(TURN_FEEDBACK)
        if self.motion.size > SPEED:
            speed_change += (1 - self.motion.speed_response) * self._noise_free(SPEED_DEVIATION)
            turn_change += (1 - self.motion.turn_response) * self._noise_free(TURN_DEVIATION)
        self.noise_free_speed = self.speed + speed_change
        self.noise_free_turn_rate = states[k + 1, TURN_RATE] + turn_change

    def _noise_free(self, row: int) -> float:
        """Return one output of a flight with no noise: the effect of arcs and continuous lags."""
        arcs = self.errors.projected_offset(row, ARC)
        return arcs + self.errors.projected_offset(row, CONTINUOUS_LAG)

    def _add_arc(self, states: Array, inputs: Array, k: int, alpha: float) -> None:
        """Add the difference between a continuous arc and the model's straight step.

        The turn of a flight without noise is known, so its effect is added as offsets. The further
        turn that the feedback commands against noise and biases is not known, so its effect is
        added as sideways noise.
        """
        turn_angle = self.dt * self.noise_free_turn_rate
        arc_length = self.dt * self.noise_free_speed
        yaw = states[k, YAW] + self.noise_free_yaw_error
        chord = arc_length * (1 - turn_angle * turn_angle / 24)
        self.errors.add_offset(
            ARC, EAST, chord * cos(yaw + turn_angle / 2) - arc_length * cos(yaw), 0.0
        )
        self.errors.add_offset(
            ARC, NORTH, chord * sin(yaw + turn_angle / 2) - arc_length * sin(yaw), 0.0
        )
        feedback_sigma = self.errors.bound(TURN_FEEDBACK, alpha) / alpha
        turn_rate_sigma = self.motion.turn_response * feedback_sigma
        if self.motion.size > SPEED:
            true_turn_sigma = self.errors.bound(TURN_DEVIATION, alpha) / alpha
            turn_rate_sigma += (1 - self.motion.turn_response) * true_turn_sigma
            yaw_lag_sigma = self.dt * self.turn_shortfall * (feedback_sigma + true_turn_sigma)
            self.errors.add_noise(YAW, YAW, yaw_lag_sigma * yaw_lag_sigma, 0.0)
            self._add_continuous_lags(states, inputs, k)
        self._add_arc_remainder(alpha)
        sideways_sigma = self.dt * self.speed * self.dt * turn_rate_sigma / 2
        # The sideways error is correlated over about 1 / K seconds, for the gain K on the yaw. To
        # model it as white noise, its variance must be multiplied by up to 2 / (K Δt). `excess` is
        # the variance that this multiplication adds. The position's process noise is taken to cover
        # a part of `excess`, so only the rest is added.
        variance = sideways_sigma * sideways_sigma
        excess = variance * (2 / (self.dt * self.gain.rotated.at[1, YAW]) - 1)
        variance += max(excess - self.motion.noise[EAST], 0.0)
        self.errors.add_noise_along(-self.motion.sin, self.motion.cos, variance, 0.0)

    def _add_arc_remainder(self, alpha: float) -> None:
        """Add the second-order error of the position in a flight with no noise.

        It is −V δθ² / 2 ahead and δV δθ to the left. With seven states the feedback cancels
        most of both, so what is left may have either sign and is added as a disturbance: a
        displacement in any direction, of bounded length.
        """
        true_yaw, estimated_yaw = self.noise_free_yaw_error, self.noise_free_estimated_yaw_error
        speed_change = self.noise_free_speed - self.speed
        if self.motion.size > SPEED:
            yaw = max(abs(true_yaw), abs(estimated_yaw))
            # The velocity error is δθ (δV + V δθ / 2), plus V δθ times the filter's own yaw error,
            # which the feedback cannot cancel.
            yaw_factor = yaw / 2 + alpha * self.errors.sigma[FILTER_YAW_ERROR]
            velocity_error = yaw * (abs(speed_change) + self.speed * yaw_factor)
            self.errors.add_disturbance(self.dt * velocity_error)
            return
        for axis in range(2):
            ahead = self.motion.cos if axis == EAST else self.motion.sin
            left = -self.motion.sin if axis == EAST else self.motion.cos
            linear, quadratic = self.dt * speed_change * left, -self.dt * self.speed * ahead / 2
            truth = true_yaw * (linear + quadratic * true_yaw)
            estimate = estimated_yaw * (linear + quadratic * estimated_yaw)
            self.errors.add_offset(ARC, axis, truth, estimate)

    def _add_continuous_lags(self, states: Array, inputs: Array, k: int) -> None:
        """Add the difference between continuous and discrete lags of speed and turn rate."""
        # A gap is the turn rate or the speed minus its command. The feedback's correction of
        # earlier arcs adds a deviation to the nominal's gap.
        turn_gap_deviation = self._noise_free(TURN_DEVIATION) + self._noise_free(TURN_FEEDBACK)
        speed_gap_deviation = self._noise_free(SPEED_DEVIATION) + self._noise_free(SPEED_FEEDBACK)
        turn_gap = states[k, TURN_RATE] - inputs[k, 1] + turn_gap_deviation
        speed_gap = states[k, SPEED] - inputs[k, 0] + speed_gap_deviation
        yaw_offset = self.dt * self.turn_shortfall * turn_gap
        forward_offset = self.dt * self.speed_shortfall * speed_gap
        self.errors.add_offset(CONTINUOUS_LAG, YAW, yaw_offset, 0.0)
        self.errors.add_offset(CONTINUOUS_LAG, EAST, forward_offset * self.motion.cos, 0.0)
        self.errors.add_offset(CONTINUOUS_LAG, NORTH, forward_offset * self.motion.sin, 0.0)

    def fit_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit a 16-gon round the positions, by its half-widths along the eight `AXES`."""
        self.errors.project(self.axes)
        cross_section.x, cross_section.y = states[k, EAST], states[k, NORTH]
        for i in range(8):
            cross_section.half_widths[i] = self.errors.bound(i, alpha)
        cross_section.compute_corners()

    def fit_predicted_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit the cross-section between `predict` and `correct`.

        It stays valid after `correct`, which moves only the estimate.
        """
        self.fit_cross_section(cross_section, states, k, alpha)

    def correct(self, signals: SignalSet, is_climbing: bool) -> None:
        """Fuse the measurements, linearised on the nominal."""
        if self.motion.size > SPEED:
            # Set the yaw and the airspeed at which the range rates are linearised.
            self.errors.filter.measurements.begin_range_rates(self.yaw, self.speed, is_climbing)
        # The 0 selects the first of the times at which `signals` holds the lines of sight.
        signals.append_measurements_to(self.errors.filter.measurements, 0)
        self.errors.filter.correct()
        self.errors.correct()
        if self.motion.size > SPEED:
            east, north = self.motion.cos, self.motion.sin
            self.errors.add_range_rate_remainder(east, north, self.range_rate_remainder_ahead)
            self.errors.add_range_rate_remainder(-north, east, self.range_rate_remainder_left)
