"""The linearised errors of an aircraft that follows a path, in one assumed case.

A case fixes two things that are really unknown: the tailwind, and how far a gust turns the
airframe. The caller propagates several cases, and encloses them all.

Stations are the evenly spaced points of the path, and an epoch is one step of the filter. The
errors are y = (e, x̂ − x), with e = x − x̌. Here x is the true state, x̂ its estimate, and x̌ the
reference: the state of an aircraft that flies exactly along the path. V is the airspeed, ω the turn
rate, and η the crab angle. "The law" is the steering law, `PathLaw`, which gives the turn rate
command u. `alpha` is the number of standard deviations that the position's bounds cover.

The order of the states is east, north, yaw, airspeed, turn rate, wind east and wind north. So an
index below YAW is one of the position, and `range(TURN_RATE)` covers the pose and the airspeed.

`PathCase.errors` is the set of possible y. Each y is the sum of a Gaussian part and a part with
hard limits. The second includes offsets: modelling errors s·v, with v known and s in [0, 1]. A
remainder is an error of linearisation.

`errors.project(rows)` projects the set on each row of a matrix. After that, `errors.sigma[row]` is
the standard deviation of the Gaussian part. The other part lies within `errors.half_width[row]` of
`errors.mean[row]`. `errors.bound(row, n)` is its worst case plus n standard deviations.

The last two arguments of `errors.add_offset`, `add_noise` and `add_noise_along` are the effect on
the true state and the effect on the estimate.
"""

import numpy as np
from cython.cimports.libc.math import asin, cos, sin, sqrt

from zono_planner.arrays import Array
from zono_planner.model import path_following
from zono_planner.model.feedback import body_frame_gain
from zono_planner.model.matrix import Matrix
from zono_planner.model.motion import Motion
from zono_planner.model.path_following import LARGEST_CRAB, STEEPEST_APPROACH, PathLaw, WindTriangle
from zono_planner.model.states import (
    EAST,
    FULL_STATE_COUNT,
    NORTH,
    SPEED,
    TURN_RATE,
    VEHICLE_STATE_COUNT,
    WIND,
    YAW,
)
from zono_planner.settings.sections import Settings
from zono_planner.tube.recursion.error_set import ErrorSet
from zono_planner.tube.recursion.signal_set import SignalSet
from zono_planner.tube.recursion.step import ANGLE_TOO_LARGE, INPUT_OUT_OF_RANGE, TubeStep
from zono_planner.tube.risk import input_margin_sigmas, steady_turn_rate_sigma

# The rows of `outputs`, each a linear function of y.
TURN_FEEDBACK = 0  # The feedback part of u.
COURSE = 1  # The course error.
YAW_ESTIMATION_ERROR = 2  # The estimated yaw minus the true yaw.
YAW_TRACKING_ERROR = 3  # The true yaw minus the reference's.
ESTIMATED_ACROSS = 4  # The estimated cross-track error.
ALONG, ACROSS = 5, 6  # The true along-track and cross-track errors.
# The columns of `errors.offsets`, one for each modelling error.
RESIDUAL = 0  # The law's tracking error with no noise.
EARLY, LATE = 1, 2  # Turns that begin early or late.
MEAN_REMAINDER = 3  # The mean of the linearisation error.
CLIPPED_LEFT, CLIPPED_RIGHT = 4, 5  # The turn rate that is lost to saturation.
# The constants of the formula for saturation, explained in `_add_clipping`.
CLIPPING_COST, MIN_MARGIN_RATIO = 0.15, 0.4
# A step that lasts longer than MAX_PART_EPOCHS epochs is divided into up to MAX_PARTS equal parts.
MAX_PART_EPOCHS, MAX_PARTS = 2.5, 16
# The step of the finite differences that linearise the law.
DIFFERENCE_STEP = 1e-6


class PathCase:
    """Propagates `errors` along a path, in the forecast wind plus a steady `tailwind`.

    The reference at a station is the steady flight there, and a step lasts as long as it takes to
    reach the next. `here` and `next` are the reference states at the two ends of the step. After
    each prediction and each correction, the matrix `slide` moves the reference along the path until
    it is abeam the estimate.

    `weathervane_fraction` is the fraction of each change of the wind that instantly changes the yaw
    and the airspeed. ρ is the gusts' correlation over a step. The arrival time is uncertain, so a
    `SignalSet` holds the satellites' directions at several instants. This case uses the directions
    at `instant_index`.
    """

    def __init__(
        self, settings: Settings, satellite_count: int, tailwind: float, weathervane: float,
        instant: int,
    ) -> None:  # fmt: skip
        vehicle, wind, self.dt = settings.vehicle, settings.wind, settings.model.dt
        self.tailwind, self.weathervane_fraction, self.instant_index = (
            tailwind,
            weathervane,
            instant,
        )
        self.errors = ErrorSet(settings, FULL_STATE_COUNT, satellite_count, is_for_planning=True)
        # An unforecast crosswind w changes the crab angle by w / V. With a compass error c, the
        # filter's along-track ground speed is then wrong by V c (w / V) = c w.
        self.errors.speed_error += self.errors.compass_error * (wind.error + wind.gust)
        self.motion = Motion(settings, self.dt, FULL_STATE_COUNT)
        _, turn_rate_gain = body_frame_gain(settings)
        self.law, self.triangle = PathLaw(settings, turn_rate_gain), WindTriangle()
        self.speed, self.max_turn_rate = vehicle.speed, vehicle.max_turn_rate
        self.delay, self.largest_crab = vehicle.delay, LARGEST_CRAB
        # The unforecast crosswind has three parts: the forecast's constant error, a bounded wind
        # that may vary in any way, and the gusts, of which `wind.gust` is the standard deviation.
        self.max_crosswind_error = (
            wind.error + vehicle.wind_bound + input_margin_sigmas(settings) * wind.gust
        )
        self.turn_rate_sigma = steady_turn_rate_sigma(settings)
        self.forecast_east, self.forecast_north = wind.forecast
        self.here, self.next, self.residual = np.zeros((3, FULL_STATE_COUNT))
        self.gain, self.slide = (
            Matrix(2, FULL_STATE_COUNT),
            Matrix(VEHICLE_STATE_COUNT, 2 * FULL_STATE_COUNT),
        )
        self.outputs = Matrix(ACROSS + 1, 2 * FULL_STATE_COUNT)
        self.along_track_row = Matrix(1, 2 * FULL_STATE_COUNT)

    def predict(
        self, states: Array, inputs: Array, k: int, alpha: float, correction_shift: float
    ) -> None:
        """Go from station k to k + 1.

        `states` and `inputs` describe the path as a flight in still air, which reaches one station
        in each epoch. The columns of `inputs` are the commanded speed and turn rate.

        `correction_shift` bounds the metres by which one measurement update moves the estimate
        along the path. The estimate decides when the next station is reached, so the step may be
        that much longer or shorter. To cover both extremes, a headwind case takes the longer step
        and a tailwind case the shorter.
        """
        station_spacing = self.dt * states[k + 1, SPEED]
        ground_speed = self._set_reference(states, inputs, k)
        self._linearise_law()
        # `reduce` encloses the set in one with fewer terms, to limit the cost.
        self.errors.reduce()
        self._project_outputs()
        self._find_residual(station_spacing / ground_speed)
        stretch = 1 + correction_shift / station_spacing
        duration = station_spacing / ground_speed
        if self.tailwind != 0:
            duration *= stretch if self.tailwind < 0 else 1 / stretch
        # A slow aircraft spends many epochs at one station, so the step is divided into parts. The
        # first part is predicted here, and the rest in `correct`.
        self.part_count = 1
        while (
            self.part_count * MAX_PART_EPOCHS * self.dt < duration and self.part_count < MAX_PARTS
        ):
            self.part_count += 1
        self.alpha = alpha
        self.motion.set_duration(duration / self.part_count)
        self.motion.linearise((self.here[YAW] + self.next[YAW]) / 2, self.speed)
        self.errors.close_loop(self.motion, self.gain)
        self._add_delay()
        self._add_weathervane()
        self._predict_part()

    def _predict_part(self) -> None:
        """Fly one of the equal parts of the way to the next station."""
        self.errors.propagate(self.motion)
        self._add_gust_response()
        self._add_offsets()
        self._add_remainders(self.alpha)
        self._add_clipping(self.alpha)
        self.slide_abeam()
        self.errors.filter.predict(self.motion)
        epochs = self.motion.dt / self.dt
        # In one epoch the aircraft flies 1 / (part_count × epochs) of the way to the next station.
        # The filter multiplies its position process noise and its pseudorange weights by that
        # fraction, so that a pseudorange bias has the same effect per metre at any ground speed.
        self.errors.filter.weigh_by_distance(
            1 / (self.part_count * epochs), self.motion.noise[EAST]
        )
        # The epochs of this part are fused as one update, whose weight is the sum of their weights.
        self.errors.filter.measurements.range_weight = 1.0 / self.part_count
        self.errors.filter.measurements.averaged_epoch_count = epochs

    def _set_reference(self, states: Array, inputs: Array, k: int) -> float:
        """Find the steady flight at stations k and k + 1, and return the mean ground speed."""
        course = path_following.tangent_angle(states, k, self.dt)
        self.course_cos, self.course_sin = cos(course), sin(course)
        self.motion.wind_east = self.forecast_east + self.tailwind * self.course_cos
        self.motion.wind_north = self.forecast_north + self.tailwind * self.course_sin
        curvature = states[k, TURN_RATE] / states[k, SPEED]
        commanded_curvature = inputs[k, 1] / inputs[k, 0]
        self.law.set_path_point(course, curvature, commanded_curvature)
        first_speed = self._trim(self.here, states, k)
        # `tailwind` stands for an error of the wind, whose effect on the turn rate `errors` already
        # holds. To avoid counting it twice, scale the reference's turn rate back to the forecast
        # wind. Turn rate grows with the square of the ground speed, hence the factors 2.
        # This is the fraction of this case's turn rate that the forecast wind alone needs.
        self.forecast_turn_fraction = 1 - 2 * max(self.tailwind, 0.0) / first_speed
        # This is the fraction that the forecast's error can add.
        self.wind_error_turn_fraction = 2 * self.errors.wind_error / first_speed
        self.crab_cos, self.crab_sin = self.triangle.crab_cos, self.triangle.crab_sin
        second_speed = self._trim(self.next, states, k + 1)
        next_curvature = states[k + 1, TURN_RATE] / states[k + 1, SPEED]
        self.turn_rate_change = self.triangle.yaw_rate_per_curvature * (next_curvature - curvature)
        self._set_slide(path_following.tangent_angle(states, k + 1, self.dt), second_speed)
        return (first_speed + second_speed) / 2

    def _trim(self, state: Array, states: Array, k: int) -> float:
        """Fill a state with the steady flight at station k, and return its ground speed."""
        course = path_following.tangent_angle(states, k, self.dt)
        self.triangle.solve(
            cos(course), sin(course), self.speed, self.motion.wind_east, self.motion.wind_north
        )
        state[EAST], state[NORTH] = states[k, EAST], states[k, NORTH]
        state[YAW], state[SPEED] = course + asin(self.triangle.crab_sin), self.speed
        state[TURN_RATE] = (
            self.triangle.yaw_rate_per_curvature * states[k, TURN_RATE] / states[k, SPEED]
        )
        return self.triangle.ground_speed

    def _set_slide(self, course: float, ground_speed: float) -> None:
        """Set `slide`, the map that moves the reference along the path to abeam the estimate.

        It is e ← e + (dx̌/dt) δt, with δt = −(tangent · (x̂ − x̌)) / ground speed.
        """
        for i in range(VEHICLE_STATE_COUNT):
            per_metre = 0.0
            if i < YAW:
                per_metre = cos(course) if i == EAST else sin(course)
            elif i == YAW:
                per_metre = self.next[TURN_RATE] / ground_speed
            elif i == TURN_RATE:
                per_metre = (self.next[TURN_RATE] - self.here[TURN_RATE]) / (self.dt * self.speed)
            for axis in range(2):
                tangent = cos(course) if axis == EAST else sin(course)
                self.along_track_row.at[0, axis] = tangent
                self.along_track_row.at[0, FULL_STATE_COUNT + axis] = tangent
                self.slide.at[i, axis] = self.slide.at[i, FULL_STATE_COUNT + axis] = (
                    -per_metre * tangent
                )
            self.slide.at[i, i] = 1.0 + (self.slide.at[i, i] if i < YAW else 0.0)

    def _linearise_law(self) -> None:
        """Set `reference_command` to u at the reference, and `gain` to −∂u/∂x there."""
        east, north = self.motion.wind_east, self.motion.wind_north
        self.reference_command = self.law.turn_rate(0.0, self.here, east, north)
        cross_track_gain = self.law.cross_track_gain / self.crab_cos
        self.gain.at[1, EAST] = -cross_track_gain * self.course_sin
        self.gain.at[1, NORTH] = cross_track_gain * self.course_cos
        for i in range(YAW, FULL_STATE_COUNT):
            value = self.here[i]
            self.here[i] = value + DIFFERENCE_STEP
            perturbed_command = self.law.turn_rate(0.0, self.here, east, north)
            self.here[i] = value
            self.gain.at[1, i] = (self.reference_command - perturbed_command) / DIFFERENCE_STEP

    def _project_outputs(self) -> None:
        """Fill the rows of `outputs`, and project the error set on them."""
        n = FULL_STATE_COUNT
        for j in range(n):
            self.outputs.at[TURN_FEEDBACK, j] = self.gain.at[1, j]
            self.outputs.at[TURN_FEEDBACK, n + j] = self.gain.at[1, j]
        self.outputs.at[COURSE, YAW] = self.crab_cos
        self.outputs.at[COURSE, SPEED] = self.crab_sin / self.speed
        self.outputs.at[YAW_ESTIMATION_ERROR, n + YAW] = 1.0
        self.outputs.at[YAW_TRACKING_ERROR, YAW] = 1.0
        for axis in range(2):
            left = -self.course_sin if axis == EAST else self.course_cos
            self.outputs.at[COURSE, WIND + axis] = left / self.speed
            self.outputs.at[ESTIMATED_ACROSS, axis] = self.outputs.at[ACROSS, axis] = left
            self.outputs.at[ESTIMATED_ACROSS, n + axis] = left
            self.outputs.at[ALONG, axis] = self.course_cos if axis == EAST else self.course_sin
        self.errors.project(self.outputs)

    def _find_residual(self, duration: float) -> None:
        """Set `residual` to how far a noise-free step ends from the next station's reference."""
        for i in range(FULL_STATE_COUNT):
            self.residual[i] = self.here[i]
        turn_rate = min(max(self.reference_command, -self.max_turn_rate), self.max_turn_rate)
        self.motion.set_duration(duration)
        self.motion.advance(self.residual, self.speed, turn_rate)
        for i in range(FULL_STATE_COUNT):
            self.residual[i] -= self.next[i]
        # `motion` delays each turn by `delay` / 2. The law on board starts each turn that much
        # early, so remove the effect on the yaw.
        self.residual[YAW] += self.delay / 2 * self.turn_rate_change

    def _add_delay(self) -> None:
        """Subtract d Δω from the true yaw, for a delay d and a change Δω of the turn rate.

        `motion`, which the filter uses too, includes half of the longest delay, `vehicle.delay`.
        d is what it omits: the other half, plus a correction for holding each command. A hold
        delays a command by half its length. The real hold is one epoch, `self.dt`, but `motion`
        assumes its own step, `motion.dt`.
        """
        n, extra = FULL_STATE_COUNT, (self.delay + self.dt - self.motion.dt) / 2
        for j in range(2 * n):
            change = self.errors.transition.at[TURN_RATE, j] - (1.0 if j == TURN_RATE else 0.0)
            self.errors.add_to_transition(YAW, j, -extra * change)

    def _add_weathervane(self) -> None:
        """Add the airframe's response to the decaying gust, whose mean change is (ρ − 1) gust."""
        if self.weathervane_fraction == 0:
            return
        for axis in range(2):
            for i in range(YAW, TURN_RATE):
                decay = (self.motion.rho - 1) * self._gust_response(i, axis)
                self.errors.add_to_transition(i, WIND + axis, decay)

    def _gust_response(self, state: int, axis: int) -> float:
        """Return how much one state changes with a unit change of the wind along an axis."""
        if state < YAW:  # A gust may begin at any time within an epoch.
            return (1 - self.weathervane_fraction) * self.dt / 2 if state == axis else 0.0
        if state == YAW:
            left = -self.motion.sin if axis == EAST else self.motion.cos
            return -self.weathervane_fraction * left / self.speed
        if state == SPEED:
            return -self.weathervane_fraction * (
                self.motion.cos if axis == EAST else self.motion.sin
            )
        return 0.0

    def _add_gust_response(self) -> None:
        """Add the effect of the new gust on the pose and the airspeed, with its correlations."""
        variance = self.motion.noise[WIND]
        for axis in range(2):
            for i in range(TURN_RATE):
                response = self._gust_response(i, axis)
                if response == 0:
                    continue
                self.errors.add_noise(i, WIND + axis, variance * response, 0.0)
                self.errors.add_noise(WIND + axis, i, variance * response, 0.0)
                for j in range(TURN_RATE):
                    other = self._gust_response(j, axis)
                    self.errors.add_noise(i, j, variance * response * other, 0.0)
                if i >= YAW:
                    # `_add_weathervane` responds to a decay of the whole wind state. The forecast's
                    # error is a part of that state which does not decay, so undo its response.
                    # Among the constant errors, number `axis` is the forecast's error on that axis.
                    decay_to_undo = (1 - self.motion.rho) * self.errors.wind_error
                    self.errors.add_constant_error(axis, i, decay_to_undo * response)

    def _add_offsets(self) -> None:
        """Add the law's residual, and the yaw errors of a turn that begins early or late.

        The real delay is between 0 and `delay`, and the law allows for half of it. So all turns may
        be early, or all late, by `delay` / 2. Each turn may also start early or late by itself,
        because epochs do not coincide with stations. For a change Δω of the turn rate, that is
        modelled as a yaw error of up to ± Δω `dt` / 4.
        """
        for i in range(VEHICLE_STATE_COUNT):
            self.errors.add_offset(
                RESIDUAL, i, self.residual[i] / self.part_count, self.residual[i] / self.part_count
            )
        change = (self.next[TURN_RATE] - self.here[TURN_RATE]) / self.part_count
        self.errors.add_offset(EARLY, YAW, self.delay / 2 * change, 0.0)
        self.errors.add_offset(LATE, YAW, -self.delay / 2 * change, 0.0)
        self.errors.add_bounded_state_error(YAW, self.dt / 4 * abs(change))

    def _add_remainders(self, alpha: float) -> None:
        """Add the linearisation error, which depends on the filter's yaw error θ̃.

        The forward speed is off by V θ̃² / 2, and by V θ̃ δθ when the nose is δθ off the reference.
        """
        yaw_estimate_sigma = self.errors.sigma[YAW_ESTIMATION_ERROR]
        yaw_bound = self.errors.bound(YAW_TRACKING_ERROR, 0.0)
        yaw_sigma = self.errors.sigma[YAW_TRACKING_ERROR]
        rms_yaw = sqrt(yaw_bound * yaw_bound + yaw_sigma * yaw_sigma)
        self.speed_remainder = (
            self.speed * yaw_estimate_sigma * (alpha * yaw_estimate_sigma / 2 + rms_yaw)
        )
        position_sigma = self.motion.dt * self.speed_remainder
        self.errors.add_noise_along(
            self.motion.cos, self.motion.sin, position_sigma * position_sigma, 0.0
        )
        lost_distance = self.motion.dt * self.speed * yaw_estimate_sigma * yaw_estimate_sigma / 2
        self.errors.add_offset(MEAN_REMAINDER, EAST, -lost_distance * self.motion.cos, 0.0)
        self.errors.add_offset(MEAN_REMAINDER, NORTH, -lost_distance * self.motion.sin, 0.0)

    def _add_clipping(self, alpha: float) -> None:
        """Add the turn rate that is lost where the command can exceed its limit.

        Let p be `alpha` standard deviations of the feedback, and r the margin to the limit divided
        by p. Saturation is modelled as a loss of 0.15 p (1 − r)² / r³ in turn rate. That loss
        displaces the aircraft as far as saturation does in the worst gusts that drive the feedback
        to p. The exponent 3 comes from a double integrator with a saturating input. The 0.15 is
        fitted to the worst responses of the aircraft under the law.

        `check` rejects a steady turn with r under 0.4, so a smaller r occurs only in transients.
        For such an r the formula is evaluated at 0.4, and the missing margin is added to the loss.
        The filter knows the clipped command, so the estimate moves with the true state.
        """
        peak = alpha * self.errors.sigma[TURN_FEEDBACK]
        left = self.errors.projected_offset(TURN_FEEDBACK, CLIPPED_LEFT)
        right = self.errors.projected_offset(TURN_FEEDBACK, CLIPPED_RIGHT)
        # `left` and `right` are the effects of earlier clipping on the feedback. The formula
        # already allows for those, so take them out of `half_width` and `command`.
        half_width = self.errors.half_width[TURN_FEEDBACK] - (abs(left) + abs(right)) / 2
        command = min(
            max(self.reference_command * self.forecast_turn_fraction, -self.max_turn_rate),
            self.max_turn_rate,
        )
        command -= self.errors.mean[TURN_FEEDBACK] - (left + right) / 2
        for column in range(CLIPPED_LEFT, CLIPPED_RIGHT + 1):
            side = 1.0 if column == CLIPPED_LEFT else -1.0
            margin = self.max_turn_rate - side * command - half_width
            if margin >= peak:
                continue
            r = max(margin / peak, MIN_MARGIN_RATIO) if peak > 0 else MIN_MARGIN_RATIO
            lost = CLIPPING_COST * peak * (1 - r) * (1 - r) / (r * r * r) + (r * peak - margin)
            for i in range(VEHICLE_STATE_COUNT):
                change = -side * lost * self.motion.b.at[i, 1]
                self.errors.add_offset(column, i, change, change)

    def check(self, step: TubeStep, max_yaw: float, alpha: float) -> None:
        """Record in `step` the first limit of the linear model that this step breaks."""
        step.check_limit(self.errors.bound(YAW_ESTIMATION_ERROR, alpha), max_yaw, ANGLE_TOO_LARGE)
        # The law divides its feedback by cos η, to respond alike in any crosswind. It caps η at
        # `largest_crab`, so this model holds only up to that angle.
        crab = abs(self.crab_sin) + self.max_crosswind_error / self.speed
        step.check_limit(asin(min(crab, 1.0)), self.largest_crab, ANGLE_TOO_LARGE)
        # The steady turn must leave some turn rate for the corrections that gusts need.
        sustained = abs(self.here[TURN_RATE]) * (
            self.forecast_turn_fraction + self.wind_error_turn_fraction
        )
        sustained += MIN_MARGIN_RATIO * alpha * self.turn_rate_sigma
        step.check_limit(sustained, self.max_turn_rate, INPUT_OUT_OF_RANGE)
        # The sine of the law's approach angle grows with the distance from the path. It is linear
        # only up to the distance `max_cross_track`, where it is capped at STEEPEST_APPROACH.
        # The product below is that sine.
        across_fraction = self.errors.bound(ESTIMATED_ACROSS, alpha) / self.law.max_cross_track
        step.check_limit(across_fraction * STEEPEST_APPROACH, STEEPEST_APPROACH, ANGLE_TOO_LARGE)

    def along_error(self, alpha: float) -> float:
        """Return a bound on the along-track error at the start of this step, in metres."""
        return self.errors.bound(ALONG, alpha)

    def across_error(self, alpha: float) -> float:
        """Return a bound on the cross-track error at the start of this step, in metres."""
        return self.errors.bound(ACROSS, alpha)

    def course_error(self) -> float:
        """Return the 2σ bound on the course error, a cautious stand-in for its RMS value."""
        return self.errors.bound(COURSE, 2.0)

    def correct(self, signals: SignalSet, is_climbing: bool) -> None:
        """Fuse the measurements of all epochs at one station."""
        self._correct_part(signals, is_climbing)
        for _ in range(self.part_count - 1):
            self.slide_abeam()
            self.errors.reduce()
            self.errors.project(self.outputs)
            self._predict_part()
            self._correct_part(signals, is_climbing)

    def _correct_part(self, signals: SignalSet, is_climbing: bool) -> None:
        self.errors.filter.measurements.begin_range_rates(self.next[YAW], self.speed, is_climbing)
        signals.append_measurements_to(self.errors.filter.measurements, self.instant_index)
        self.errors.filter.correct()
        self.errors.correct()
        self.errors.add_range_rate_remainder(self.motion.cos, self.motion.sin, self.speed_remainder)

    def correction_shift(self) -> float:
        """Return how far bounded errors in the last correction move the estimate along track."""
        self.errors.project(self.along_track_row)
        # Take the only row of the projection, with no standard deviations of noise.
        return self.part_count * self.errors.bound(0, 0.0)

    def slide_abeam(self) -> None:
        """Apply `slide`: measure the errors from the point of the path abeam the estimate."""
        self.errors.transform(self.slide, 0)  # 0 is the first row of y that the matrix maps.
