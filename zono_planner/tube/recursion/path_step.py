"""Predicting, station by station, the errors of an aircraft that follows a path with no timetable.

Stations are the evenly spaced points of the path. The ground speed and the airframe's response to
gusts are uncertain. So the linearised errors are propagated for several cases, and each case
assumes one ground speed and one response. A cross-section is a polygon that contains the position
in all cases. `alpha` is the number of standard deviations that it covers.

A case's `errors` is the set of its possible tracking and estimation errors. The errors are measured
from a reference point on the path. An epoch is one step of the Kalman filter. A packed
`Uncertainty` is one flat array that holds every case's `errors` and the arrival times.
"""

from functools import partial

import cython
import numpy as np
from cython.cimports.libc.math import cos, sin

from zono_planner.arrays import Array
from zono_planner.model import path_following
from zono_planner.model.matrix import matrix_of
from zono_planner.model.states import EAST, NORTH, SPEED, TURN_RATE
from zono_planner.settings.sections import Settings
from zono_planner.tube.cross_section import AXES, CrossSection
from zono_planner.tube.recursion.arrival_times import ArrivalTimes
from zono_planner.tube.recursion.path_case import PathCase
from zono_planner.tube.recursion.signal_set import (
    AT_EARLIEST,
    AT_LATEST,
    MAX_INSTANTS,
    SKY_INTERVAL_S,
    SignalSet,
)
from zono_planner.tube.recursion.step import SAFE, TubeStep


class PathStep(TubeStep):
    """Propagates the errors of every `PathCase`, and the arrival times.

    There are three initial cases, or five if there are gusts. One flies in the forecast wind, and
    its `errors` also serve as `self.errors`. The others add a headwind or a tailwind.

    λ (`weathervane_fraction`) is the fraction of a gust that immediately changes the yaw and the
    airspeed. If there are gusts, the headwind and the tailwind are each flown with λ = 0 and with
    λ = 1. The errors are linear in λ, so one of those two values is the worst.

    The arrival time at a station is known only within an interval, during which the satellites
    move. So their directions are sampled at several instants, and each case uses one instant. The
    initial cases use the start (`AT_EARLIEST`) or the end (`AT_LATEST`) of the interval. In the
    middle of a long interval the satellite geometry can be far worse. So as the interval grows,
    more instants are added, `SKY_INTERVAL_S` apart and counted from its start. The cases of a new
    instant begin as copies of the `AT_LATEST` cases.
    """

    def __init__(self, settings: Settings, satellite_count: int) -> None:
        vehicle, wind = settings.vehicle, settings.wind
        # The added wind is the sum of the largest forecast error, one standard deviation of the
        # gusts, the largest varying disturbance (`wind_bound`) and the largest airspeed error.
        tailwind = wind.error + wind.gust + vehicle.wind_bound + vehicle.speed_error + 1e-6
        # Each tuple is a tailwind, a λ, and the index of an instant.
        case_arguments = [
            (-tailwind, 0.0, AT_LATEST),
            (tailwind, 0.0, AT_EARLIEST),
            (0.0, 0.0, AT_EARLIEST),
        ]
        if wind.gust > 0:
            case_arguments += [(-tailwind, 1.0, AT_EARLIEST), (tailwind, 1.0, AT_LATEST)]
        self.new_case = partial(PathCase, settings, satellite_count)
        self.cases = [self.new_case(*arguments) for arguments in case_arguments]
        self.initial_case_count = len(case_arguments)
        self.latest_arrival_cases = [case for case in self.cases if case.instant_index == AT_LATEST]
        self.instant_spacing_s, self.case_count = SKY_INTERVAL_S, len(case_arguments)
        self.instant_count = 2  # AT_EARLIEST and AT_LATEST.
        self.slowest_case, self.forecast_case = self.cases[0], self.cases[2]
        TubeStep.__init__(self, settings, self.forecast_case.errors)
        self.arrival_times, self.axes = ArrivalTimes(settings), matrix_of(AXES)
        # The position errors, with a row for each case and a column for each of the eight `AXES`.
        self.means, self.half_widths = np.zeros((2, len(case_arguments) + 2 * MAX_INSTANTS, 8))
        self.max_yaw = settings.tube.max_yaw

    def load(self, packed: Array) -> None:
        """Start from a packed `Uncertainty`.

        It holds the first case's errors, then the arrival times, then the other cases' errors. If
        it has no other cases, every case starts from the first one's errors.
        """
        # `errors.load` returns the number of entries that it read. `save` stores the length of the
        # arrival times with the first case's errors, as `timing_size`.
        start = self.slowest_case.errors.load(packed)
        end = start + self.slowest_case.errors.timing_size
        self.arrival_times.load(packed[start:end])
        del self.cases[self.initial_case_count :]
        self.instant_count, self.case_count = 2, self.initial_case_count
        for case in self.cases[1:]:
            if end < len(packed):
                end += case.errors.load(packed[end:])
            else:
                case.errors.load(packed)
        while end < len(packed) and self.instant_count < MAX_INSTANTS:
            for case in self._add_instant():
                end += case.errors.load(packed[end:])

    def _add_instant(self) -> list[PathCase]:
        """Add an instant, with a copy of each AT_LATEST case. Return the new cases."""
        copies = []
        for case in self.latest_arrival_cases:
            copy = self.new_case(case.tailwind, case.weathervane_fraction, self.instant_count)
            copy.forecast_east, copy.forecast_north = case.forecast_east, case.forecast_north
            copy.errors.load(case.errors.save())
            copies.append(copy)
        self.cases += copies
        self.instant_count, self.case_count = self.instant_count + 1, len(self.cases)
        return copies

    def save(self) -> Array:
        """Return the present `Uncertainty`, packed."""
        first = self.slowest_case.errors.save(timing_size=len(self.arrival_times.state))
        others = [case.errors.save() for case in self.cases[1:]]
        return np.concatenate([first, self.arrival_times.state, *others])

    def set_forecast(self, east: float, north: float) -> None:
        """Set the forecast wind for the stations that follow."""
        self.arrival_times.forecast_east, self.arrival_times.forecast_north = east, north
        for case in self.cases:
            case.forecast_east, case.forecast_north = east, north

    def step_matrix(self) -> Array:
        """Return the transition matrix of the errors over the last step, in the forecast wind."""
        return self.reprojection_matrix() @ self.errors.transition.array

    def reprojection_matrix(self) -> Array:
        """Return the matrix that slides the reference point until it is abeam the estimate."""
        matrix = np.eye(self.errors.transition.rows)
        matrix[: self.forecast_case.slide.rows] = self.forecast_case.slide.array
        return matrix

    def earliest_arrival_s(self, row: int) -> float:
        """Return the earliest arrival time at the present station, in seconds after the departure.

        `row` is the station's index. It is unused here, but the base class needs it.
        """
        return self.arrival_times.earliest()

    def latest_arrival_s(self, row: int) -> float:
        """Return the latest arrival time at the present station."""
        return self.arrival_times.latest()

    def predict(self, states: Array, inputs: Array, k: int, alpha: float) -> None:
        """Go from station k to k + 1 in every case, and bound the arrival time there."""
        self.failure = SAFE  # No limit has been exceeded in this step yet.
        self.along_error = self.across_error = self.course_error = 0.0
        interval_in_spacings = (
            self.arrival_times.latest() - self.arrival_times.earliest()
        ) / self.instant_spacing_s
        with cython.gil:
            while (
                self.instant_count - 1 < interval_in_spacings and self.instant_count < MAX_INSTANTS
            ):
                self._add_instant()
            for case in self.cases:
                self._predict_case(case, states, inputs, k, alpha)
        course = path_following.tangent_angle(states, k, self.dt)
        # In a turn, a cross-track error changes the distance flown by error × angle turned.
        detour = self.across_error * abs(self.dt * states[k + 1, TURN_RATE])
        spacing = self.dt * states[k + 1, SPEED]
        self.arrival_times.advance(
            cos(course), sin(course), spacing, detour, self.course_error, self.along_error, alpha
        )

    def _predict_case(
        self, case: PathCase, states: Array, inputs: Array, k: int, alpha: float
    ) -> None:
        # `correction_shift` bounds how far the last measurement update moved the estimate along the
        # path.
        case.predict(states, inputs, k, alpha, self.arrival_times.correction_shift())
        case.check(self, self.max_yaw, alpha)  # Sets `self.failure` if a limit is exceeded.
        self.along_error = max(case.along_error(alpha), self.along_error)
        self.across_error = max(case.across_error(alpha), self.across_error)
        self.course_error = max(case.course_error(), self.course_error)

    def correct(self, signals: SignalSet, is_climbing: bool) -> None:
        """Fuse the measurements in every case, and slide its reference point abeam the estimate."""
        with cython.gil:
            for case in self.cases:
                self._correct_case(case, signals, is_climbing)

    def _correct_case(self, case: PathCase, signals: SignalSet, is_climbing: bool) -> None:
        case.correct(signals, is_climbing)
        if case is self.slowest_case:
            # Measurement biases can move the estimate along the path, which changes the time to the
            # next station.
            self.arrival_times.set_correction_shift(case.correction_shift())
        case.slide_abeam()

    def fit_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit the cross-section at station k, lengthened along the path.

        It is lengthened ahead by the distance flown in one epoch, because the aircraft detects only
        at the next epoch that it has passed a station. It is lengthened behind by half the spacing
        of the stations, because the filter uses the satellites planned for the nearest station.
        """
        course = path_following.tangent_angle(states, k, self.dt)
        ahead = self.dt * self.arrival_times.top_speed(cos(course), sin(course), alpha)
        self._enclose_cases(cross_section, states, k, alpha, self.dt * states[k, SPEED] / 2, ahead)

    def fit_predicted_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit the cross-section at station k before the measurement update, to select satellites.

        The filter uses the satellites planned for the nearest station. So the cross-section is
        lengthened ahead and behind by half the spacing of the stations.
        """
        half_spacing = self.dt * states[k, SPEED] / 2
        self._enclose_cases(cross_section, states, k, alpha, half_spacing, half_spacing)

    def fit_corrected_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> bool:
        """Fit the cross-section again after a measurement update. Return True to say so.

        A new fit is always needed, because the update moves the estimate along the path.
        """
        self.fit_cross_section(cross_section, states, k, alpha)
        return True

    def _enclose_cases(
        self,
        cross_section: CrossSection,
        states: Array,
        k: int,
        alpha: float,
        behind: float,
        ahead: float,
    ) -> None:
        """Fit a cross-section round all cases, and lengthen it by `behind` and `ahead` metres."""
        with cython.gil:
            for case_index in range(len(self.cases)):
                self._project_case(self.cases[case_index], case_index, alpha)
        # Axes 0 and 4 point east and north. Cases 0 and 1 are the headwind and the tailwind.
        east = (self.means[0, 0] + self.means[1, 0]) / 2
        north = (self.means[0, 4] + self.means[1, 4]) / 2
        course = path_following.tangent_angle(states, k, self.dt)
        course_cos, course_sin = cos(course), sin(course)
        # The path curves away from its tangent by this much over the added length.
        sagitta = abs(states[k, TURN_RATE] / states[k, SPEED]) * ahead * ahead / 2
        for i in range(8):
            centre, max_reach, sum_for_nan_check = (
                cross_section.axis_x[i] * east + cross_section.axis_y[i] * north,
                0.0,
                0.0,
            )
            for case_index in range(self.case_count):
                reach = abs(self.means[case_index, i] - centre) + self.half_widths[case_index, i]
                max_reach, sum_for_nan_check = max(max_reach, reach), sum_for_nan_check + reach
            along = abs(cross_section.axis_x[i] * course_cos + cross_section.axis_y[i] * course_sin)
            extra_half_width = along * (ahead + behind) / 2 + sagitta
            # The last term passes on any NaN, which max() would hide.
            cross_section.half_widths[i] = max_reach + extra_half_width + 0 * sum_for_nan_check
        cross_section.x = states[k, EAST] + east + course_cos * (ahead - behind) / 2
        cross_section.y = states[k, NORTH] + north + course_sin * (ahead - behind) / 2
        cross_section.compute_corners()

    def _project_case(self, case: PathCase, case_index: int, alpha: float) -> None:
        """Store the centre and half-width of a case's position errors along each of `AXES`."""
        # After `project`, the error along axis i is Gaussian with standard deviation `sigma[i]`.
        # The Gaussian's own mean lies within `half_width[i]` of `mean[i]`.
        case.errors.project(self.axes)
        for i in range(8):
            self.means[case_index, i] = case.errors.mean[i]
            self.half_widths[case_index, i] = (
                case.errors.half_width[i] + alpha * case.errors.sigma[i]
            )
