"""`TubeStep`, which propagates an aircraft's errors by one step. Each control law has a subclass.

The nominal trajectory has a row of planned `states` and `inputs` for each time step. y is the
vector of tracking and estimation errors. An `ErrorSet` is the set of possible y, and is updated in
place. An `Uncertainty` is a saved copy of it, and is "packed" when stored as one flat array.

A cross-section is the polygon that holds the true position to `alpha` standard deviations. The tube
is the sequence of cross-sections along a route.
"""

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.refusal import Cause
from zono_planner.settings.sections import Settings
from zono_planner.tube.cross_section import CrossSection
from zono_planner.tube.recursion.error_set import ErrorSet
from zono_planner.tube.recursion.signal_set import SignalSet

# The outcomes of a step. ANGLE_TOO_LARGE concerns a yaw error, the crab angle, or the angle of
# approach to a path. INPUT_OUT_OF_RANGE concerns the commanded speed or turn rate.
SAFE, ANGLE_TOO_LARGE, INPUT_OUT_OF_RANGE = 0, int(Cause.YAW), int(Cause.INPUTS)


class TubeStep:
    """Propagates the errors along a nominal trajectory. Subclasses give the equations.

    A step calls `predict`, `fit_predicted_cross_section`, `correct` and
    `fit_corrected_cross_section`, in that order. After `predict`, `failure` is SAFE, or the `Cause`
    that makes the linear model invalid. After a failure, `value` is the quantity that exceeded
    `limit`. A subclass sets `is_airspeed_failure` if that quantity was the airspeed.

    `errors` is the set of y. A subclass may keep sets for several winds, and `errors` is then the
    one for the forecast wind.
    """

    def __init__(self, settings: Settings, errors: ErrorSet) -> None:
        self.dt, self.errors = settings.model.dt, errors
        self.failure, self.value, self.limit, self.is_airspeed_failure = SAFE, 0.0, 0.0, False

    def load(self, packed: Array) -> None:
        """Start from a packed `Uncertainty`."""
        self.errors.load(packed)

    def save(self) -> Array:
        """Return the present `Uncertainty`, packed."""
        return self.errors.save()

    def advance(
        self, states: Array, inputs: Array, k: int, alpha: float, signals: SignalSet,
        is_climbing: bool = False,
    ) -> None:  # fmt: skip
        """Call `predict` from row k to k + 1, and then `correct`. No cross-section is computed."""
        if not (0 <= k < min(len(inputs), len(states) - 1) and states.shape[1:] == (5,)):
            raise ValueError(f"the nominal trajectory has no step from row {k}")
        self.predict(states, inputs, k, alpha)
        self.correct(signals, is_climbing)

    def cross_section_at(self, states: Array, k: int, alpha: float) -> CrossSection:
        """Return the cross-section of the current errors, placed round row k of `states`."""
        if not (0 <= k < len(states) and states.shape[1:] == (5,)):
            raise ValueError(f"the nominal trajectory has no row {k}")
        cross_section = CrossSection()
        self.fit_cross_section(cross_section, states, k, alpha)
        return cross_section

    def step_matrix(self) -> Array:
        """Return the transition matrix of y over the last step, without the measurement update."""
        return self.errors.transition.array.copy()

    def reprojection_matrix(self) -> Array:
        """Return the matrix that `correct` applies to y after it has fused the measurements.

        It is the identity, unless a subclass moves the point on the path from which the errors
        are measured.
        """
        return np.eye(self.errors.transition.rows)

    def set_forecast(self, east: float, north: float) -> None:
        """Set the forecast wind for the steps that follow. A subclass may ignore it."""

    def earliest_arrival_s(self, row: int) -> float:
        """Return the earliest arrival at `row`, the current row, in seconds after the departure."""
        return row * self.dt

    def latest_arrival_s(self, row: int) -> float:
        """Return the latest arrival at `row`, the current row, in seconds after the departure."""
        return row * self.dt

    def predict(self, states: Array, inputs: Array, k: int, alpha: float) -> None:
        """Propagate the errors from row k of the nominal trajectory to row k + 1."""

    def fit_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit a cross-section round the positions that the current errors allow at row k."""

    def fit_predicted_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit the cross-section at row k before `correct`. It is used to select the satellites."""

    def correct(self, signals: SignalSet, is_climbing: bool) -> None:
        """Apply the filter's measurement update to the errors.

        `signals` are the usable satellites. With `is_climbing`, the filter treats the vertical
        speed as unknown when it fuses range rates.
        """

    def fit_corrected_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> bool:
        """Fit the cross-section at row k again, after `correct`.

        Return False, and do nothing, if the cross-section from `fit_predicted_cross_section` is
        still valid.
        """
        return False

    def check_limit(self, value: float, limit: float, cause: int) -> None:
        """Set `failure` if `value` is over `limit` or is NaN. Keep any earlier failure."""
        if not self.failure and not value <= limit:
            self.failure, self.value, self.limit = cause, value, limit
            self.is_airspeed_failure = False
