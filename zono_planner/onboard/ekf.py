"""The onboard extended Kalman filter, with a bound on its true error and an integrity monitor.

The planner runs the same filter equations to predict how far the aircraft may stray from the
nominal (planned) state. R̂ is the variance by which a pseudorange is weighted: it is inflated to
allow for multipath. The filter's covariance P therefore only sets the gain, and a separate
`ErrorSet` bounds the true error.

The `ErrorSet` describes a Gaussian vector of 14 errors, whose unknown mean lies in an ellipsoid.
The first seven elements are the tracking error (truth − nominal), which only the planner needs.
The last seven are the estimation error.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.gnss.signals import Signal
from zono_planner.model.matrix import Matrix
from zono_planner.model.measurements import satellite_number
from zono_planner.model.motion import Motion, wrap
from zono_planner.model.states import EAST, FULL_STATE_COUNT, NORTH, SPEED, TURN_RATE, WIND, YAW
from zono_planner.model.uncertainty import CONSTANT_ERROR_COUNT, Uncertainty
from zono_planner.onboard.fix import NoFix, solve_fix
from zono_planner.onboard.integrity import Integrity, Monitor
from zono_planner.onboard.motion_monitor import MotionMonitor, StateEstimate
from zono_planner.onboard.observation import Epoch, ErrorBound, Observation, PlannedStep
from zono_planner.settings.sections import Origin, Settings
from zono_planner.tube.recursion.error_set import MAX_SATELLITES, ErrorSet
from zono_planner.world.frame import LocalFrame

_LONGEST_GAP_S = 60.0
"""After a longer gap between steps, the filter restarts from a new fix."""
_MAX_COMMAND = 1e4
"""A command with a larger airspeed or turn rate is treated as missing."""
_COMPASS_TIMEOUT_S = 1.0
"""For this long after a compass reading, the yaw is good enough to predict the motion."""
_SETTLING_EPOCHS = 5
"""After a new wind forecast, `MotionMonitor` waits this many epochs for the estimate to settle."""
_MAX_USED_SATELLITES = MAX_SATELLITES // 2
"""The most satellites that one update uses. The rest are ignored."""
_MAX_START_ERROR_M = 150.0
"""The largest error bound, in metres, of a fix from which the filter may start."""
_UNKNOWN_SIGMA_M = 1e4
"""The standard deviation of a position that is not known at all."""


class Ekf:
    """Estimates the seven states of `full_state`, at a known `altitude`.

    If the settings specify no wind and no lag in the response to commands, only the position and
    the yaw are uncertain.

    Given a `PlannedStep`, the filter takes its Jacobians, satellites and R̂ from the plan, so that
    its gains are those that the planner assumed. Without a plan, it linearises at its estimate and
    weights the satellites by signal strength. It starts from `start_at`, or else from the first
    single-epoch fix that passes RAIM.
    """

    def __init__(self, settings: Settings, origin: Origin) -> None:
        self.frame, self.altitude = LocalFrame(origin), settings.altitude
        self.monitor, self._motion_monitor = Monitor(), MotionMonitor()
        self.started = False
        self.no_fix: NoFix | None = None
        """Why the last epoch could not start the filter."""
        self.used_satellites: tuple[str, ...] = ()
        """The satellites of the last update."""
        self.range_rate_count = 0
        """The number of range rates in the last update."""
        self.skyline_sine = 1.0
        """sin(elevation) of the highest roof in view, or 1 if unknown. Used only without a plan."""
        self._zero_feedback_gain = Matrix(2, FULL_STATE_COUNT)
        self._compass_age_s, self._has_command = math.inf, False
        self._build(settings)

    def _build(self, settings: Settings) -> None:
        self.settings = settings
        # The planner tracks the bias errors in more detail. On board, one ellipsoid encloses them.
        self._error_set = ErrorSet(
            settings, FULL_STATE_COUNT, _MAX_USED_SATELLITES, is_for_planning=False
        )
        self._filter = self._error_set.filter
        self._motion_model = Motion(settings, settings.model.dt, FULL_STATE_COUNT)

    def change_settings(self, settings: Settings) -> None:
        """Continue with other settings.

        The wind states hold (wind − forecast). If the forecast changes while the aircraft follows
        commands, they are kept, so the estimated wind changes with the forecast. Without commands,
        they are shifted so that the estimated wind stays the same.
        """
        if settings == self.settings:
            return
        full_state, uncertainty = self.full_state, self.uncertainty
        if math.dist(settings.wind.forecast, self.settings.wind.forecast) > 1e-9:
            uncertainty = uncertainty.with_new_forecast(settings)
            self._motion_monitor = MotionMonitor(_SETTLING_EPOCHS)
            if not self._has_command:
                old_forecast = self.settings.wind.forecast
                full_state[WIND:] += np.subtract(old_forecast, settings.wind.forecast)
        self._build(settings)
        self._error_set.load(uncertainty.packed())
        self.full_state = full_state

    @property
    def full_state(self) -> Array:
        """x̂: east, north, yaw in [−π, π), airspeed, turn rate, and (wind − forecast) (2,)."""
        return np.array(self._filter.state)

    @full_state.setter
    def full_state(self, state: ArrayLike) -> None:
        self._filter.state = np.array(state, dtype=float)
        self._filter.state[YAW] = wrap(self._filter.state[YAW])

    @property
    def state(self) -> Array:
        """East, north and yaw."""
        return self.full_state[:SPEED]

    @property
    def covariance(self) -> Array:
        """The filter's P of east, north and yaw. For the true error, see `error_bound`."""
        return self._filter.covariance.array[:SPEED, :SPEED].copy()

    @property
    def error_bound(self) -> ErrorBound:
        """A bound on the true estimation error."""
        errors = self._error_set
        errors.reduce()  # Enlarges the ellipsoid to enclose the newly added bounded errors.
        rows = slice(FULL_STATE_COUNT, None)  # The rows of the estimation error.
        # The effect of one standard deviation of each satellite's Gauss-Markov range error.
        gauss_markov = errors.gauss_markov.array[rows]
        # The effect of each constant error: wind forecast (east, north), airspeed and compass.
        constants = np.zeros((CONSTANT_ERROR_COUNT, FULL_STATE_COUNT))
        constants[: errors.constant_errors.columns] = errors.constant_errors.array[rows].T
        covariance = errors.covariance.array[rows, rows] + gauss_markov @ gauss_markov.T
        return ErrorBound(covariance, errors.ellipsoid.array[rows, rows].copy(), constants)

    @property
    def state_estimate(self) -> StateEstimate:
        """The estimate of all states, with the bound on its error."""
        return StateEstimate(self.full_state, self.error_bound, self.settings)

    @property
    def uncertainty(self) -> Uncertainty:
        """The error set, in the form that `start_at` takes.

        The set holds the tracking error (truth − nominal) and the estimation error. The filter does
        not model the controller that steers back to the route. So in the tracking error, only the
        wind elements (true wind − forecast) are valid.
        """
        return Uncertainty.unpacked(self._error_set.save())

    def start_at(self, state: ArrayLike, uncertainty: Uncertainty | None = None) -> None:
        """Start from `state`: the first three or more elements of a `full_state`.

        `uncertainty` defaults to the initial uncertainty in the settings.
        """
        given = np.asarray(state, dtype=float)
        if not np.isfinite(given).all():
            raise InputError(f"the initial pose must be finite, not {state!r}")
        uncertainty = uncertainty or Uncertainty.initial(self.settings)
        # Convert from the planner's form of the set, which may have fewer states.
        self._error_set.load(uncertainty.for_the_filter().resized(FULL_STATE_COUNT).packed())
        defaults = [0, 0, 0, self.settings.vehicle.speed, 0, 0, 0]
        self.full_state = [*given, *defaults[len(given) :]]
        self.started = True

    def reset_position_covariance(self) -> None:
        """Make P of the position uninformative, so that the next pseudoranges alone set it.

        The estimate and the bound on its error do not change.
        """
        self._add_variances({EAST: _UNKNOWN_SIGMA_M, NORTH: _UNKNOWN_SIGMA_M}, filter_only=True)

    def predict(
        self, command: ArrayLike | None, dt: float, nominal: tuple[float, float] | None = None
    ) -> None:
        """Advance by `dt` seconds under the command (V, ω) that the aircraft was given.

        `nominal` is the planned yaw at the start of the step, and the planned airspeed during it.
        If the command is None or NaN, the aircraft is assumed to continue its present motion.
        """
        if dt > _LONGEST_GAP_S:
            self.started = False
            self.monitor.reset()
        if not (self.started and dt > 0):
            return
        self._compass_age_s += dt
        self._has_command = command is not None and bool(np.all(np.abs(command) < _MAX_COMMAND))
        if not self.can_predict_motion:
            self._predict_without_heading(dt)
            return
        steps, motion = max(round(dt / self.settings.model.dt), 1), self._motion_model
        if not (self._has_command and dt / steps == motion.dt):
            motion = Motion(
                self.settings, dt / steps, FULL_STATE_COUNT, knows_commands=self._has_command
            )
        for _ in range(steps):
            self._move(motion, np.asarray(command) if self._has_command else np.zeros(2), nominal)

    def update(
        self,
        time: float,
        signals: Sequence[Signal],
        compass: float | None = None,
        planned: PlannedStep | None = None,
        expected_signals: Sequence[str] | None = None,
    ) -> Integrity:
        """Test and fuse what was measured at `time`, in seconds, and return the tests' results.

        Call it at every step, with no signals if none came. NaN measurements are skipped.
        Any of `expected_signals` that is missing is reported. By default, all the signals in
        `planned` are expected.
        """
        epoch = Epoch.of(self.settings.gnss, self.frame, signals)
        yaw = compass if compass is not None and math.isfinite(compass) else math.nan
        self._compass_age_s = 0.0 if math.isfinite(yaw) else self._compass_age_s
        if not self.started:
            self._start_from(epoch, yaw, planned)
            return Integrity()
        state_estimate = self.state_estimate
        observation = epoch.observe(
            np.append(state_estimate.state[:2], self.altitude),
            state_estimate.velocity,
            planned,
            self.skyline_sine,
        )
        if not self.can_predict_motion:
            observation = _without_range_rates(observation)
        if expected_signals is None:
            expected_signals = planned.signal_names if planned else ()
        gauss_markov_sigma = self.settings.gnss.slow_error  # Of each pseudorange, in metres.
        height_error = self.settings.vehicle.height_error
        integrity = self.monitor.check(
            time,
            observation,
            state_estimate.error,
            expected_signals,
            gauss_markov_sigma,
            height_error,
        )
        if integrity.diverged and self._start_from(epoch, yaw, planned):
            self.monitor.reset()
            return integrity
        # Drop the signals that are missing, or that the monitor has rejected.
        observation = observation.without(integrity.unusable)
        yaw_innovation = float(wrap(yaw - state_estimate.state[YAW]))
        if self.settings.has_wind_or_lag_states:
            # `culprit` names the compass or the wind, if its error exceeds the assumed bound.
            failed_range_rates, culprit = self._motion_monitor.check(
                time, observation, yaw_innovation, state_estimate, self._has_command
            )
            integrity = replace(
                integrity, excluded=integrity.excluded + failed_range_rates, culprit=culprit
            )
            observation = observation.without(failed_range_rates)
        self.no_fix = self.no_fix if integrity.diverged else None
        self._correct(observation, yaw_innovation, planned)
        return integrity

    @property
    def can_predict_motion(self) -> bool:
        """Whether there is a command or a recent compass reading, to predict the motion from."""
        return self._has_command or self._compass_age_s <= _COMPASS_TIMEOUT_S

    def state_after(self, commands: Sequence[Array]) -> Array:
        """Return the state after some more commands. The filter itself does not change."""
        state = self.full_state
        for command in commands:
            self._motion_model.advance(state, *command.tolist())
        state[YAW] = wrap(state[YAW])
        return state

    def _move(self, motion: Motion, command: Array, nominal: tuple[float, float] | None) -> None:
        """Predict one step.

        The error bound is linearised at the estimate, and P at `nominal` if that is given.
        """
        state = self._filter.state
        previous_turn_rate = state[TURN_RATE]
        motion.advance(state, *command.tolist())
        # `advance` has stored the yaw and the airspeed with which it flew this step.
        motion.linearise(motion.mean_yaw, motion.mean_speed)
        # The controller's feedback is not modelled, because on board the command is a known input.
        self._error_set.predict(motion, self._zero_feedback_gain)
        self._add_model_errors(motion, state[TURN_RATE], abs(state[TURN_RATE] - previous_turn_rate))
        ellipsoid = self._error_set.ellipsoid.array
        # The tracking error is not used on board, so clear it. Keep its wind elements (true wind −
        # forecast), from which `change_settings` bounds the wind error under a new forecast.
        ellipsoid[:WIND] = ellipsoid[:, :WIND] = 0.0
        if nominal is not None:
            motion.linearise(*nominal)
        self._filter.predict(motion)

    def _add_model_errors(self, motion: Motion, turn_rate: float, turn_rate_change: float) -> None:
        """Add to the error bound what a real airframe may do that the filter's model does not."""
        if motion.flies_arcs:  # Allow for yawing into gusts, and for a delayed change of turn rate.
            # Gusts turn the aircraft but not the estimate, so the yaw's estimation error grows.
            truth_variance, estimate_variance = motion.weathervane_variance, 0.0
            self._error_set.add_noise(YAW, YAW, truth_variance, estimate_variance)
            self._error_set.add_bounded_state_error(
                YAW, self.settings.vehicle.delay / 2 * turn_rate_change
            )
        else:  # The model flies each step straight, and a real turn ends to one side of that.
            self._error_set.add_disturbance(abs(motion.mean_speed * turn_rate) * motion.dt**2 / 2)

    def _predict_without_heading(self, dt: float) -> None:
        """Predict with no known heading: keep the estimate, and widen its error bound."""
        vehicle = self.settings.vehicle
        max_distance = (vehicle.max_speed + vehicle.wind_bound + self.settings.wind.speed) * dt
        yaw_change = min(vehicle.max_turn_rate * dt, np.pi)
        # The unknown displacement enters P as a variance, and the error bound as a disturbance.
        self._add_variances({EAST: max_distance, NORTH: max_distance}, filter_only=True)
        self._add_variances({YAW: yaw_change, SPEED: vehicle.speed / 20 * dt**0.5})
        self._error_set.add_disturbance(max_distance)

    def _add_variances(self, sigmas: dict[int, float], *, filter_only: bool = False) -> None:
        """Add σ² to each given state in P, and unless `filter_only` also in the error bound."""
        for state, sigma in sigmas.items():
            self._filter.covariance.array[state, state] += sigma**2
            truth_variance, estimate_variance = 0.0, 0.0 if filter_only else sigma**2
            self._error_set.add_noise(state, state, truth_variance, estimate_variance)

    def _correct(
        self, observation: Observation, yaw_innovation: float, planned: PlannedStep | None
    ) -> None:
        """Fuse an observation and the compass innovation, which is NaN if there was no reading."""
        measurements, linearised_at = self._filter.measurements, planned.state if planned else None
        if linearised_at is None or len(linearised_at) <= SPEED:  # The plan gives no airspeed.
            linearised_at = self.full_state
        measurements.clear()
        # The plan assumes one update for each of its steps. Scale the pseudoranges' weights and the
        # position's process noise by the number of planned steps that were flown in this epoch. A
        # bias then moves the estimate equally far per metre flown, at any ground speed.
        if planned and planned.planned_steps_flown != 1:
            position_variance = self.settings.model.position_variance
            self._filter.weigh_by_distance(planned.planned_steps_flown, position_variance)
        # Set the yaw and the airspeed at which the range rates are linearised.
        measurements.begin_range_rates(
            linearised_at[YAW], linearised_at[SPEED], observation.is_climbing
        )
        if math.isfinite(yaw_innovation):
            measurements.add_compass(yaw_innovation)
        # Each row is one satellite: the pseudorange's innovation, east and north of the line of
        # sight, the noise variance, R̂, the bias bound, the range rate's innovation and variance.
        table = np.column_stack([
            observation.innovations, -observation.jacobian,
            observation.noise_variances, observation.variances, observation.bias_bounds,
            observation.rate_innovations, observation.rate_variances,
        ])  # fmt: skip
        self.used_satellites, self.range_rate_count = observation.used[:_MAX_USED_SATELLITES], 0
        for name, (innovation, *row, rate_innovation, rate_variance) in zip(
            observation.names, table.tolist(), strict=True
        ):
            if name in self.used_satellites:
                measurements.add_range(innovation, satellite_number(name), *row)
                if rate_variance > 0:
                    east, north = row[:2]  # Of the unit vector to the satellite.
                    measurements.add_range_rate(
                        rate_innovation, satellite_number(name), east, north, rate_variance
                    )
                    self.range_rate_count += 1
        self._filter.correct()
        self._error_set.correct()
        self._error_set.reduce()
        self.full_state = self._filter.state

    def _start_from(self, epoch: Epoch, yaw: float, planned: PlannedStep | None) -> bool:
        """Restart the filter from one epoch's position fix. Return False if there is no fix."""
        initial_guess, zero_velocity = np.array([0.0, 0.0, self.altitude]), np.zeros(2)
        # Do not linearise at the nominal, since the aircraft may be far from it.
        planned = PlannedStep(state=None, satellites=planned.satellites) if planned else None
        observation = epoch.observe(initial_guess, zero_velocity, planned)
        # Each constellation, named by a satellite's first letter, has its own clock offset.
        clocks = None if observation.is_clock_known else [name[0] for name in epoch.names]
        sigmas = np.sqrt(observation.variances)
        fix = solve_fix(
            epoch.satellite_positions,
            epoch.pseudoranges,
            sigmas,
            clocks,
            initial_guess,
            max_bound=_MAX_START_ERROR_M,
        )
        if isinstance(fix, NoFix):
            self.no_fix = fix
            return False
        vehicle, self.no_fix = self.settings.vehicle, None
        self.start_at([*fix.position[:2], yaw if math.isfinite(yaw) else self.state[YAW]])
        # Make the prior uninformative. π/√3 is the standard deviation of a uniform angle.
        self._add_variances({EAST: _UNKNOWN_SIGMA_M, NORTH: _UNKNOWN_SIGMA_M, YAW: np.pi / 3**0.5})
        self._add_variances({SPEED: vehicle.speed, TURN_RATE: vehicle.max_turn_rate / 2})
        observation = epoch.observe(
            np.append(fix.position[:2], self.altitude), zero_velocity, planned
        )
        observation = _without_range_rates(observation)
        rejected = np.array(epoch.names)[~fix.used].tolist()
        # The yaw was just set to the compass reading, so this is 0, or NaN if there was no reading.
        yaw_innovation = 0 * yaw
        self._correct(observation.without(rejected), yaw_innovation, planned=None)
        return True


def _without_range_rates(observation: Observation) -> Observation:
    """Return the observation with NaN range-rate variances, so that its range rates are skipped."""
    return replace(observation, rate_variances=np.full(len(observation.names), np.nan))
