"""Integrity tests of the range rates, the compass and the wind.

The range rates of an epoch are first tested against each other, with the velocity as an unknown, so
that a gust is not mistaken for a faulty satellite. The compass and the accepted range rates then
give three innovations ν: the yaw, the forward ground velocity and the leftward ground velocity. A
compass fault changes only the first, and a change of wind only the other two. Each innovation is
summed over the last n epochs, for every n up to `MAX_SUMMED_EPOCHS`. An innovation's score, in
standard deviations, is the maximum over n of:

    ( |Σ ν| − Σ (the largest |ν| that the bounded errors can cause) ) / √Σ var ν

The bounded errors are those of which only a limit is known, such as multipath and the constant
errors of the forecast, the airspeed and the compass. The score assumes white innovations, which
holds if the filter's noise model is the true one.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zono_planner.arrays import Array
from zono_planner.onboard.integrity import READMISSION_S, AlarmCause
from zono_planner.onboard.observation import ErrorBound, Observation
from zono_planner.onboard.pairs import MAX_SUMMED_EPOCHS, score_threshold
from zono_planner.plans.gaps import RATE_SUFFIX
from zono_planner.settings.sections import Settings

_RATE_EXCLUSION_S = 2.0
"""Seconds for which a range rate is left out after it has failed a test."""
_VELOCITY_PRIOR_SIGMA = 3.0
"""The velocity's prior standard deviation, in m/s. It is large, so that the data dominate."""
_SCORE_LIMIT = score_threshold(3, false_alarm_rate=1e-6)
"""The threshold of the three scores. A fault-free epoch exceeds it at most once in a million."""
_ALARM_HOLD_S = READMISSION_S
"""An alarm ends once every test has passed for this many seconds."""
_WIND_ALARM_SIGMAS = 4.5
"""The wind alarm's threshold, in standard deviations. Gusts exceed it about once in 24 hours."""
_WIND_CLEAR_SIGMAS = 2.0
"""An alarm cannot end while `_wind_excess` is above this many standard deviations."""


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """An estimate of all seven states, with a bound on its error.

    The states are east, north, yaw, airspeed, turn rate, and the east and north components of (wind
    − forecast).
    """

    state: Array
    error: ErrorBound
    settings: Settings

    @cached_property
    def axes(self) -> Array:
        """(2, 2) the unit vectors ahead and to the left, as rows."""
        cos, sin = np.cos(self.state[2]), np.sin(self.state[2])
        return np.array([[cos, sin], [-sin, cos]])

    @property
    def wind(self) -> Array:
        """(2,) the wind's velocity, east and north."""
        return self.state[5:] + self.settings.wind.forecast

    @property
    def velocity(self) -> Array:
        """(2,) the velocity over the ground."""
        return self.state[3] * self.axes[0] + self.wind

    @property
    def velocity_jacobian(self) -> Array:
        """(2, 7) the Jacobian ∂(forward and leftward ground velocity) / ∂(state)."""
        jacobian = np.zeros((2, 7))
        jacobian[0, 3], jacobian[1, 2], jacobian[:, 5:] = 1.0, self.state[3], self.axes
        return jacobian


class MotionMonitor:
    """Finds faulty range rates, and raises an alarm if the compass or wind error is too large.

    The compass and the wind are not tested in the first `warm_up_epochs` epochs.
    """

    def __init__(self, warm_up_epochs: int = 0) -> None:
        self._warm_up_epochs_left = warm_up_epochs
        self._recent_terms: deque[Array] = deque(maxlen=MAX_SUMMED_EPOCHS)
        """The result of `_score_terms` for each recent epoch, newest first."""
        self._rate_failure_times: dict[str, float] = {}
        self._alarm, self._last_failure_time = AlarmCause.NONE, 0.0

    def check(
        self,
        time: float,
        observation: Observation,
        yaw_innovation: float,
        estimate: StateEstimate,
        has_command: bool,
    ) -> tuple[tuple[str, ...], AlarmCause]:
        """Test the epoch at `time` seconds. Return the range rates to leave out, and any alarm.

        The innovations are tested only if the filter knows the controller's command, since
        otherwise any turn is possible.
        """
        self._rate_failure_times = {
            name: t for name, t in self._rate_failure_times.items() if time - t < _RATE_EXCLUSION_S
        }
        sensitivity, noise, innovations = self._velocity_innovation(time, observation, estimate)
        self._warm_up_epochs_left -= 1
        if has_command and self._warm_up_epochs_left < 0:
            self._recent_terms.appendleft(
                _score_terms(estimate, sensitivity, noise, np.append(yaw_innovation, innovations))
            )
        else:
            self._recent_terms.clear()
        # Entry n holds the sums over the newest n epochs.
        sums = np.cumsum([np.zeros((3, 3)), *self._recent_terms], axis=0)
        innovation_sum, bound, variance = sums.swapaxes(0, 1)
        scores = ((np.abs(innovation_sum) - bound) / np.sqrt(variance + 1e-12)).max(axis=0)
        wind_excess = _wind_excess(estimate)
        wind_passes = wind_excess <= _WIND_ALARM_SIGMAS or self._warm_up_epochs_left >= 0
        passes = scores.max() <= _SCORE_LIMIT and wind_passes
        if not self._alarm and not passes:
            is_compass = scores[0] > max(scores[1:].max(), _SCORE_LIMIT)
            self._alarm = AlarmCause.COMPASS if is_compass else AlarmCause.WIND
            self._last_failure_time = time
        elif not (passes and wind_excess <= _WIND_CLEAR_SIGMAS):
            # Prolong the alarm. A large wind estimate prolongs a compass alarm too, since the
            # filter comes to mistake a compass error for wind.
            self._last_failure_time = time
        elif time - self._last_failure_time >= _ALARM_HOLD_S:
            self._alarm = AlarmCause.NONE
        return tuple(sorted(self._rate_failure_times)), self._alarm

    def _velocity_innovation(
        self, time: float, observation: Observation, estimate: StateEstimate
    ) -> tuple[Array, ...]:
        """Estimate the velocity innovation ν (2,) from the range rates.

        Rates that fail Baarda's w-test of normalised residuals are removed one at a time.

        Return the sensitivity G, the noise's covariance, and ν. Here ν = G δv + noise, and δv is
        the true error of the predicted velocity.
        """
        # `name + RATE_SUFFIX`, such as "G02.rate", names a satellite's range rate.
        is_trusted = [
            name + RATE_SUFFIX not in self._rate_failure_times for name in observation.names
        ]
        used = np.flatnonzero((observation.rate_variances > 0) & np.array(is_trusted, dtype=bool))
        may_climb = observation.is_climbing or estimate.settings.vehicle.vertical_speed == "unknown"
        while len(used):
            systems = np.array([observation.names[i][0] for i in used])
            sight_lines = observation.jacobian[used]
            sigmas = np.sqrt(observation.rate_variances[used])
            # The unknowns are the velocity (2), the climb rate and a clock drift per constellation.
            climb_column = may_climb * np.sqrt(np.abs(1 - (sight_lines**2).sum(axis=1)))
            clock_drifts = systems[:, None] == np.array(sorted(set(systems)))
            columns = [sight_lines @ estimate.axes.T, climb_column, clock_drifts]
            design = np.column_stack(columns) / sigmas[:, None]
            prior_information = np.diag(
                [_VELOCITY_PRIOR_SIGMA**-2] * 2 + [1e-6] + [0] * clock_drifts.shape[1]
            )
            pseudoinverse = np.linalg.solve(design.T @ design + prior_information, design.T)
            whitened = observation.rate_innovations[used] / sigmas
            residual_matrix = -design @ pseudoinverse
            residual_matrix.flat[:: len(used) + 1] += 1  # Add the identity.
            residual_sigmas = np.sqrt(np.abs(residual_matrix.diagonal()) + 1e-6)
            scores = np.abs(residual_matrix @ whitened) / residual_sigmas
            if scores.max() <= _SCORE_LIMIT:
                gain = pseudoinverse[:2]  # The rows that give the velocity.
                return gain @ design[:, :2], gain @ gain.T, gain @ whitened
            self._rate_failure_times[observation.names[used[scores.argmax()]] + RATE_SUFFIX] = time
            used = np.delete(used, scores.argmax())
        return np.zeros((2, 2)), np.zeros((2, 2)), np.zeros(2)


def _score_terms(
    estimate: StateEstimate, sensitivity: Array, noise: Array, innovations: Array
) -> Array:
    """Return three rows: the innovations, the bounds on their means, and their variances."""
    settings, error = estimate.settings, estimate.error
    # `jacobian` maps the state's error to the innovations. A constant error can also change an
    # innovation without passing through the state. `direct_effects` holds that change, with a
    # column for each error: the forecast's east and north, the airspeed and the compass.
    jacobian, direct_effects = np.zeros((3, 7)), np.zeros((3, 4))
    jacobian[0, 2], jacobian[1:] = 1.0, sensitivity @ estimate.velocity_jacobian
    direct_effects[0, 3] = np.radians(settings.vehicle.compass_error_deg)
    direct_effects[1:, 2] = sensitivity[:, 0] * settings.vehicle.speed_error
    variances = (jacobian @ error.covariance * jacobian).sum(axis=1)
    variances += [settings.model.compass_variance, *noise.diagonal()]
    # `max_mean` is the largest mean of each innovation that the bounded errors can cause.
    terms = np.array([innovations, error.max_mean(-jacobian, direct_effects), variances])
    return np.where(np.isnan(innovations), 0.0, terms)


def _wind_excess(estimate: StateEstimate) -> float:
    """Return by how many standard deviations |estimated wind − forecast| exceeds its bound."""
    wind, error = estimate.settings.wind, estimate.error
    size = float(np.hypot(*estimate.state[5:]))
    direction = estimate.state[5:] / max(size, 1e-9)
    jacobian = np.append(np.zeros(5), direction)[None]  # ∂ size / ∂ state.
    # The forecast's constant error, of up to `wind.error`, adds to `size` directly. The two zeros
    # are for the airspeed and compass errors, which do not.
    direct_effects = wind.error * np.append(direction, [0, 0])
    bound = float(error.max_mean(jacobian, direct_effects)[0])
    bound += estimate.settings.vehicle.wind_bound  # Bounds a wind disturbance that varies in time.
    variance = wind.gust**2 + (jacobian @ error.covariance @ jacobian.T)[0, 0] + 1e-4
    return (size - bound) / float(np.sqrt(variance))
