"""Predicting, station by station, the errors of an aircraft that follows a path with no timetable.

Stations are the evenly spaced points of the path. The ground speed and the airframe's response to
gusts are uncertain. So the linearised errors are propagated for several cases, each with fixed
values of the two. A cross-section is a polygon that holds the position in all cases, to `alpha`
standard deviations.

The progress is the station that the estimate has reached. An epoch is one step of the filter. A
packed `Uncertainty` is the sets of errors and the arrival times, saved as one flat array.
"""

from functools import partial

import cython
import numpy as np
from cython.cimports.libc.math import cos, sin

from zono_planner.arrays import Array
from zono_planner.model import path_following
from zono_planner.model.matrix import matrix_of
from zono_planner.model.states import EAST, NORTH, SPEED, TURN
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

    One case flies in the forecast wind, and `errors` is its error set. The others add a headwind or
    a tailwind, which equals the sum of the bounded speed errors and one standard deviation of gust.

    λ (`weathervane`) is the fraction of a gust that at once changes the yaw and the airspeed. If
    there are gusts, the headwind and the tailwind are each flown with λ = 0 and with λ = 1. The
    errors are linear in λ, so one of those two values is the worst.

    The arrival time at a station is known only within an interval, during which the satellites
    move. So their directions are sampled at several instants, and a case's `instant` is the index
    of the sample that it uses. The base cases use the start or the end of the interval. In the
    middle of a long interval the geometry can be far worse. So as the interval grows, cases are
    added for an instant every `SKY_INTERVAL_S` after its start. Each new case begins as a copy of
    one that uses the interval's end.
    """

    def __init__(self, settings: Settings, satellites: int) -> None:
        vehicle, wind = settings.vehicle, settings.wind
        tailwind = wind.error + wind.gust + vehicle.wind_bound + vehicle.speed_error + 1e-6
        # Each tuple is a tailwind, a λ, and the index of an instant.
        case_arguments = [
            (-tailwind, 0.0, AT_LATEST),
            (tailwind, 0.0, AT_EARLIEST),
            (0.0, 0.0, AT_EARLIEST),
        ]
        if wind.gust > 0:
            case_arguments += [(-tailwind, 1.0, AT_EARLIEST), (tailwind, 1.0, AT_LATEST)]
        self.new_case = partial(PathCase, settings, satellites)
        self.cases = [self.new_case(*arguments) for arguments in case_arguments]
        self.base_case_count = len(case_arguments)
        self.latest_cases = [case for case in self.cases if case.instant == AT_LATEST]
        self.sky_interval, self.case_count = SKY_INTERVAL_S, len(case_arguments)
        self.instant_count = 2  # AT_EARLIEST and AT_LATEST.
        self.slowest_case, self.forecast_case = self.cases[0], self.cases[2]
        TubeStep.__init__(self, settings, self.forecast_case.errors)
        self.times, self.axes = ArrivalTimes(settings), matrix_of(AXES)
        # One row for each case, and one column for each of the cross-section's eight axes.
        self.means, self.half_widths = np.zeros((2, len(case_arguments) + 2 * MAX_INSTANTS, 8))
        self.max_yaw = settings.tube.max_yaw

    def load(self, packed: Array) -> None:
        """Start from a packed `Uncertainty`.

        It holds the first case's errors, then the arrival times, then the other cases' errors. If
        it has no other cases, every case starts from the first one's errors.
        """
        # `errors.load` returns the number of entries that it read. It also reads `timing_size`, the
        # number of entries of the arrival times.
        start = self.slowest_case.errors.load(packed)
        end = start + self.slowest_case.errors.timing_size
        self.times.load(packed[start:end])
        del self.cases[self.base_case_count :]
        self.instant_count, self.case_count = 2, self.base_case_count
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
        for case in self.latest_cases:
            copy = self.new_case(case.tailwind, case.weathervane, self.instant_count)
            copy.forecast_east, copy.forecast_north = case.forecast_east, case.forecast_north
            copy.errors.load(case.errors.save())
            copies.append(copy)
        self.cases += copies
        self.instant_count, self.case_count = self.instant_count + 1, len(self.cases)
        return copies

    def save(self) -> Array:
        """Return the present `Uncertainty`, packed."""
        first = self.slowest_case.errors.save(timing_size=len(self.times.state))
        others = [case.errors.save() for case in self.cases[1:]]
        return np.concatenate([first, self.times.state, *others])

    def set_forecast(self, east: float, north: float) -> None:
        """Set the forecast wind for the stations that follow."""
        self.times.forecast_east, self.times.forecast_north = east, north
        for case in self.cases:
            case.forecast_east, case.forecast_north = east, north

    def step_matrix(self) -> Array:
        """Return the transition matrix of the errors over the last step, in the forecast wind."""
        return self.reprojection_matrix() @ self.errors.transition.array

    def reprojection_matrix(self) -> Array:
        """Return the matrix that moves the errors' origin along the path to abeam the estimate."""
        matrix = np.eye(self.errors.transition.rows)
        matrix[: self.forecast_case.slide.rows] = self.forecast_case.slide.array
        return matrix

    def earliest(self, row: int) -> float:
        """Return the earliest time of the present station, in seconds after the departure."""
        return self.times.earliest()

    def latest(self, row: int) -> float:
        """Return the latest time of the present station."""
        return self.times.latest()

    def predict(self, states: Array, inputs: Array, k: int, alpha: float) -> None:
        """Go from station k to k + 1 in every case, and find the times there."""
        self.failure = SAFE
        self.along_error = self.across_error = self.course_error = 0.0
        instants_between = (self.times.latest() - self.times.earliest()) / self.sky_interval
        with cython.gil:
            while self.instant_count - 1 < instants_between and self.instant_count < MAX_INSTANTS:
                self._add_instant()
            for case in self.cases:
                self._predict_case(case, states, inputs, k, alpha)
        course = path_following.tangent_angle(states, k, self.dt)
        # In a turn, a cross-track error changes the distance flown by error × angle turned.
        detour = self.across_error * abs(self.dt * states[k + 1, TURN])
        spacing = self.dt * states[k + 1, SPEED]
        self.times.advance(
            cos(course), sin(course), spacing, detour, self.course_error, self.along_error, alpha
        )

    def _predict_case(
        self, case: PathCase, states: Array, inputs: Array, k: int, alpha: float
    ) -> None:
        # The shift bounds how far the last correction moved the estimate along the path.
        case.predict(states, inputs, k, alpha, self.times.correction_shift())
        case.check(self, self.max_yaw, alpha)
        self.along_error = max(case.along_error(alpha), self.along_error)
        self.across_error = max(case.across_error(alpha), self.across_error)
        self.course_error = max(case.course_error(), self.course_error)

    def correct(self, signals: SignalSet, is_climbing: bool) -> None:
        """Fuse the measurements in every case, and then apply the `reprojection_matrix` matrix."""
        with cython.gil:
            for case in self.cases:
                self._correct_case(case, signals, is_climbing)

    def _correct_case(self, case: PathCase, signals: SignalSet, is_climbing: bool) -> None:
        case.correct(signals, is_climbing)
        if case is self.slowest_case:
            # Biases can move the estimate along the path, which changes the time to the next
            # station.
            self.times.set_correction_shift(case.correction_shift())
        # Errors are measured from a reference point on the path. Move it abeam the estimate.
        case.slide_abeam()

    def fit_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit the cross-section at station k, lengthened along the path.

        It is lengthened ahead by the distance flown in one epoch, because the aircraft notices a
        station only at the next epoch. It is lengthened behind by half the spacing of the stations,
        because the filter takes its satellites from the nearest station.
        """
        course = path_following.tangent_angle(states, k, self.dt)
        ahead = self.dt * self.times.top_speed(cos(course), sin(course), alpha)
        self._enclose_cases(cross_section, states, k, alpha, self.dt * states[k, SPEED] / 2, ahead)

    def fit_predicted_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> None:
        """Fit a cross-section round all positions at which station k's satellites are used.

        It extends half the spacing of the stations ahead and behind.
        """
        half_spacing = self.dt * states[k, SPEED] / 2
        self._enclose_cases(cross_section, states, k, alpha, half_spacing, half_spacing)

    def fit_corrected_cross_section(
        self, cross_section: CrossSection, states: Array, k: int, alpha: float
    ) -> bool:
        """Fit the cross-section again, since a correction moves the progress along the path."""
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
        """Fit a cross-section round all cases, lengthened along the path."""
        with cython.gil:
            for case_index in range(len(self.cases)):
                self._project_case(self.cases[case_index], case_index, alpha)
        # Axes 0 and 4 point east and north. Cases 0 and 1 are the headwind and the tailwind.
        east = (self.means[0, 0] + self.means[1, 0]) / 2
        north = (self.means[0, 4] + self.means[1, 4]) / 2
        course = path_following.tangent_angle(states, k, self.dt)
        course_cos, course_sin = cos(course), sin(course)
        # The path curves away from its tangent by this much over the added length.
        sagitta = abs(states[k, TURN] / states[k, SPEED]) * ahead * ahead / 2
        for i in range(8):
            centre, widest, total = (
                cross_section.axis_x[i] * east + cross_section.axis_y[i] * north,
                0.0,
                0.0,
            )
            for case_index in range(self.case_count):
                reach = abs(self.means[case_index, i] - centre) + self.half_widths[case_index, i]
                widest, total = max(widest, reach), total + reach
            along = abs(cross_section.axis_x[i] * course_cos + cross_section.axis_y[i] * course_sin)
            lengthened = along * (ahead + behind) / 2 + sagitta
            # `0 * total` passes on any NaN, which max() would hide.
            cross_section.half_widths[i] = widest + lengthened + 0 * total
        cross_section.x = states[k, EAST] + east + course_cos * (ahead - behind) / 2
        cross_section.y = states[k, NORTH] + north + course_sin * (ahead - behind) / 2
        cross_section.compute_corners()

    def _project_case(self, case: PathCase, case_index: int, alpha: float) -> None:
        """Store the centre and half-width of a case's position errors along each of `AXES`."""
        # After `project`, the error along axis i is Gaussian with standard deviation `sigma[i]`.
        # The Gaussian's own mean lies within `bounded[i]` of `mean[i]`.
        case.errors.project(self.axes)
        for i in range(8):
            self.means[case_index, i] = case.errors.mean[i]
            self.half_widths[case_index, i] = case.errors.bounded[i] + alpha * case.errors.sigma[i]
