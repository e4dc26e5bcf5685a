"""`TubeStep`, which propagates an aircraft's errors by one step. Each control law has a subclass.

The nominal is the table of planned states. y is the vector of tracking and estimation errors. An
`Uncertainty` is the set of possible y. It is "packed" when it is stored as one flat array.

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

# The outcomes of a step. An angle is a yaw error, the crab angle, or the angle of approach to a
# path. An input is the commanded speed or turn rate.
SAFE, ANGLE_TOO_LARGE, INPUT_OUT_OF_RANGE = 0, int(Cause.YAW), int(Cause.INPUTS)


class TubeStep:
    """Propagates an uncertainty along a nominal, one row at a time. Subclasses give the equations.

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
        """Predict from row k to k + 1, and correct with `signals`. Fit no cross-section."""
        if not (0 <= k < min(len(inputs), len(states) - 1) and states.shape[1:] == (5,)):
            raise ValueError(f"the nominal has no step from row {k}")
        self.predict(states, inputs, k, alpha)
        self.correct(signals, is_climbing)

    def cross_section_at(self, states: Array, k: int, alpha: float) -> CrossSection:
        """Return the cross-section of the present positions, round row k of a nominal."""
        if not (0 <= k < len(states) and states.shape[1:] == (5,)):
            raise ValueError(f"the nominal has no row {k}")
        cross_section = CrossSection()
        self.fit_cross_section(cross_section, states, k, alpha)
        return cross_section

    def step_matrix(self) -> Array:
        """Return the transition matrix of y over the last step, without the measurement update."""
        return self.errors.transition.array.copy()

    def reprojection_matrix(self) -> Array:
        """Return the matrix that `correct` applies to y after it has fused the measurements.

        It is the identity, unless a subclass moves the point from which errors are measured.
        """
        return np.eye(self.errors.transition.rows)

    def set_forecast(self, east: float, north: float) -> None:
        """Set the forecast wind for the steps that follow. A subclass may ignore it."""

    def earliest(self, row: int) -> float:
        """Return the earliest time of the present row, in seconds after the departure."""
        return row * self.dt

    def latest(self, row: int) -> float:
        """Return the latest time of the present row."""
        return row * self.dt

    def predict(self, states: Array, inputs: Array, k: int, alpha: float) -> None:
        """Propagate the errors from row k of a nominal to row k + 1."""

    def fit_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit a cross-section round the present set of positions, at row k of the nominal."""

    def fit_predicted_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit a cross-section round the positions at which the measurements of row k are taken."""

    def correct(self, signals: SignalSet, is_climbing: bool) -> None:
        """Apply the filter's measurement update to the errors, with the given satellites."""

    def fit_corrected_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> bool:
        """Fit the tube's cross-section at row k.

        Return False, and do nothing, if the cross-section from `fit_predicted_cross_section` is
        still valid.
        """
        return False

    def require(self, value: float, limit: float, cause: int) -> None:
        """Set `failure` if `value` is over `limit` or is NaN. Keep any earlier failure."""
        if not self.failure and not value <= limit:
            self.failure, self.value, self.limit, self.is_airspeed_failure = (
                cause,
                value,
                limit,
                False,
            )
