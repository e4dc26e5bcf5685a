"""The set of y = (e, x̃) = (x − x̌, x̂ − x), and how one step of flight changes it.

    y[k] = F y[k-1] + [I; −M] w + [0; L] ν        F = [A − BK, −BK; 0, MA]

x is the true state, x̌ the planned state and x̂ the estimate. A and B are the Jacobians of the
motion, K is the feedback gain, L the Kalman gain, w the process noise and ν the measurement error.
M = I − LH, for the measurement Jacobian H. This is the recursion of Shetty and Gao, "Trajectory
Planning Under Stochastic and Bounded Sensing Uncertainties Using Reachability Analysis", with the
tracking and estimation errors stacked.

The step is taken in two halves. `predict` gives the position set at step k, from which the caller
finds the bounds on multipath biases. `correct` then applies the measurements.

The n states are east, north and yaw. A larger model adds airspeed, turn rate, east wind and north
wind. `SPEED` is the index of the airspeed, so `n > SPEED` tests for the larger model.

The class `Uncertainty` is a saved copy of a set of y, and "packed" is its form as one flat array.
"""

import numpy as np
from cython.cimports.libc.math import exp, sqrt

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.model.filter import Filter
from zono_planner.model.matrix import Matrix
from zono_planner.model.motion import Motion
from zono_planner.model.states import EAST, SPEED, WIND
from zono_planner.model.uncertainty import CONSTANT_ERROR_COUNT, OFFSET_COUNT
from zono_planner.settings.sections import Settings

NAN = float("nan")
# Columns of `constant_errors`. Columns 0 and 1 are the wind's error.
SPEED_ERROR, COMPASS_ERROR = 2, 3
# Satellites are numbered from 0 to 399: 100 for each of four constellations.
MAX_SATELLITES = 400


class ErrorSet:
    """The error y: a Gaussian of `covariance` Σ, whose mean is unknown but bounded.

    The mean lies in the Minkowski sum of an `ellipsoid` E and a zonotope with `generators` G.
    `filter` is the Kalman filter whose errors these are.

    To fold a generator is to remove it and enlarge E to enclose it. In the length of a generator,
    the squared entries are multiplied by `length_weights`, to make radians comparable with metres.

    Three kinds of error have separate matrices, as folding them would enlarge the set. Each column
    is the effect of one error on y:

    - `constant_errors`: the constant errors of the wind forecast, airspeed and compass, at their
      bounds.
    - `gauss_markov`, or Z: one standard deviation of each satellite's slowly varying (Gauss-Markov)
      range error.
    - `offsets`: errors of the motion model that lie between zero and a known vector, such as that
      of treating an arc as a straight line.

    `is_for_planning` is true in the planner, which predicts the tube: the set of errors along a
    route. It folds only the oldest and the tiny generators, and keeps at most `max_generators`. On
    board the aircraft `is_for_planning` is false: all generators are folded, and there are no
    offsets.

    `size`, or n, is the number of states. `scratch`, `weights` and `projections` are work space. If
    a matrix has no room for another column, Σ becomes NaN, so that the set is never judged safe.
    """

    def __init__(
        self, settings: Settings, size: int, satellite_count: int, *, is_for_planning: bool
    ) -> None:
        self.filter, self.n = Filter(settings, size, satellite_count), size
        self.max_generators = settings.tube.generators if is_for_planning else 0
        self.min_length = settings.tube.generator_threshold
        self.offsets, self.has_offsets = Matrix(2 * size, OFFSET_COUNT), is_for_planning
        self.offsets.columns = OFFSET_COUNT if is_for_planning else 0
        yaw_weight = (settings.control.position / settings.control.yaw) ** 2
        self.length_weights = np.tile([1.0, 1, yaw_weight, 1, yaw_weight, 1, 1][:size], 2)
        self.wind_error, self.correlation_time_s = settings.wind.error, settings.gnss.slow_time
        self.slow_error, self.height_error = settings.gnss.slow_error, settings.vehicle.height_error
        self.compass_error = np.radians(settings.vehicle.compass_error_deg)
        # The controller mistakes a compass error c for a crab angle. A real crab angle would slow
        # the aircraft along its route by speed × (1 − cos c), so the controller adds that much
        # airspeed. No speed was really lost, so the addition is a further airspeed error.
        extra_airspeed = settings.vehicle.speed * (1 - np.cos(self.compass_error))
        self.speed_error = settings.vehicle.speed_error + extra_airspeed
        self.constant_errors = Matrix(2 * size, CONSTANT_ERROR_COUNT)
        self.gauss_markov, self.gauss_markov_weights = (
            Matrix(2 * size, MAX_SATELLITES),
            Matrix(1, MAX_SATELLITES),
        )
        self.satellite_of_column = np.zeros(MAX_SATELLITES, dtype=np.intp)
        self.gauss_markov.columns = 0
        self.covariance, self.ellipsoid = Matrix(2 * size, 2 * size), Matrix(2 * size, 2 * size)
        self.transition = Matrix(2 * size, 2 * size)
        # The results of `project`, for up to 8 directions.
        self.mean, self.half_width, self.sigma = [0.0] * 8, [0.0] * 8, [0.0] * 8
        self._reserve(self.max_generators)

    def _reserve(self, generators: int) -> None:
        """Allocate room for this number of generators, plus those that one correction adds."""
        self.reserved = generators
        self.capacity = max(generators + self.filter.measurements.capacity, 2 * self.n)
        self.generators = Matrix(2 * self.n, self.capacity)
        self.scratch, self.weights = Matrix(2 * self.n, self.capacity), Matrix(1, self.capacity)
        self.projections = Matrix(8, max(self.capacity, MAX_SATELLITES))
        self.generators.columns = 0

    def load(self, packed: Array) -> int:
        """Load the set at the start of a packed `Uncertainty`, and ignore any further sets.

        Bounds on the arrival time may follow that set in `packed`. Return the index at which those
        bounds begin, and set `timing_size` to their number of entries.
        """
        self._check_sizes(packed)
        # The header is n, and the numbers of columns in `generators`, `constant_errors` and
        # `gauss_markov`.
        n, generator_count, satellite_count = self.n, int(packed[1]), int(packed[3])
        if generator_count > self.reserved:
            self._reserve(generator_count)
        end = self.filter.covariance.load(packed, 4, n)
        end = self.covariance.load(packed, end, 2 * n)
        end = self.ellipsoid.load(packed, end, 2 * n)
        end = self.generators.load(packed, end, generator_count)
        end = self.constant_errors.load(packed, end, int(packed[2]))
        end = self.gauss_markov.load(packed, end, satellite_count)
        for column in range(satellite_count):
            self.satellite_of_column[column] = int(packed[end + column])
        if self.wind_error != 0 or self.speed_error != 0 or self.compass_error != 0:
            self.constant_errors.columns = CONSTANT_ERROR_COUNT
        return self._load_offsets(packed, end + satellite_count)

    def _check_sizes(self, packed: Array) -> None:
        size = packed[0] if len(packed) >= 4 else 0.0
        if size != self.n:
            raise InputError(
                f"the flight was planned with a model of {size:g} states,"
                f" and these settings have {self.n}: they must agree on wind, lags, sensor errors"
                " and range rates"
            )
        generator_count, constant_count, satellite_count = packed[1], packed[2], packed[3]
        # 9 n² is for the filter's covariance, which is n × n, and for Σ and E, which are 2n × 2n.
        needed = (
            4
            + self.n * (9 * self.n + 2 * (generator_count + constant_count + satellite_count))
            + satellite_count
        )
        fits = (
            generator_count >= 0
            and 0 <= constant_count <= CONSTANT_ERROR_COUNT
            and 0 <= satellite_count <= MAX_SATELLITES
        )
        if not (fits and needed <= len(packed)):
            raise InputError("the sizes of an uncertainty do not match its contents")

    def _load_offsets(self, packed: Array, start: int) -> int:
        self.offsets.truncate(0)
        self.timing_size, end = 0, start
        # This part is optional. It begins with the number of offsets, and then `timing_size`.
        if start + 2 <= len(packed):
            if not (packed[start] in (0, OFFSET_COUNT) and 0 <= packed[start + 1] <= len(packed)):
                raise InputError(f"an uncertainty must have {OFFSET_COUNT} offsets, or none")
            self.timing_size = int(packed[start + 1])
            end = self.offsets.load(packed, start + 2, int(packed[start]))
        self.offsets.truncate(OFFSET_COUNT if self.has_offsets else 0)
        return end

    def save(self, timing_size: int = 0) -> Array:
        """Return the present `Uncertainty`, packed.

        The caller may append bounds on the arrival time. `timing_size` is their number of entries.
        """
        n, generator_count, satellite_count = (
            self.n,
            self.generators.columns,
            self.gauss_markov.columns,
        )
        size = (
            4
            + n * (9 * n + 2 * (generator_count + self.constant_errors.columns + satellite_count))
            + satellite_count
        )
        result = np.empty(size + (2 + 2 * n * self.offsets.columns if self.has_offsets else 0))
        packed = result
        packed[0], packed[1] = n, generator_count
        packed[2], packed[3] = self.constant_errors.columns, satellite_count
        end = self.filter.covariance.store(packed, 4)
        end = self.covariance.store(packed, end)
        end = self.ellipsoid.store(packed, end)
        end = self.generators.store(packed, end)
        end = self.constant_errors.store(packed, end)
        end = self.gauss_markov.store(packed, end)
        for column in range(satellite_count):
            packed[end + column] = self.satellite_of_column[column]
        if self.has_offsets:
            packed[size], packed[size + 1] = self.offsets.columns, timing_size
            self.offsets.store(packed, size + 2)
        return result

    def predict(self, motion: Motion, gain: Matrix) -> None:
        """y ← [A − BK, −BK; 0, A] y + [I; −I] w, for the feedback `gain` K."""
        self.close_loop(motion, gain)
        self.propagate(motion)

    def close_loop(self, motion: Motion, gain: Matrix) -> None:
        """Set the `transition` to [A − BK, −BK; 0, A]."""
        n = self.n
        for i in range(n):
            for j in range(n):
                bk = motion.b.at[i, 0] * gain.at[0, j] + motion.b.at[i, 1] * gain.at[1, j]
                self.transition.at[i, j], self.transition.at[i, n + j] = motion.a.at[i, j] - bk, -bk
                self.transition.at[n + i, j] = 0.0
                self.transition.at[n + i, n + j] = motion.a.at[i, j]

    def add_to_transition(self, state: int, column: int, value: float) -> None:
        """Change the `transition`, so that a step adds `value` × y[`column`] to one true state.

        The estimate does not move.
        """
        self.transition.at[state, column] += value
        self.transition.at[self.n + state, column] -= value

    def propagate(self, motion: Motion) -> None:
        """Apply the `transition`, and add the noise, disturbances and constants of one step."""
        self.transform(self.transition, 0)  # From row 0, so the whole of y.
        for i in range(self.n):
            self.add_noise(i, i, motion.noise[i], 0.0)
        self.add_disturbance(motion.disturbance_bound)
        if self.constant_errors.columns > 0 and self.n > SPEED:
            # The wind states decay by `rho` in each step. The forecast's error is constant, so add
            # back the part of it that decayed.
            for axis in range(2):
                self.add_constant_error(axis, WIND + axis, (1 - motion.rho) * self.wind_error)
            self.add_constant_error(SPEED_ERROR, EAST, motion.dt * self.speed_error * motion.cos)
            self.add_constant_error(
                SPEED_ERROR, EAST + 1, motion.dt * self.speed_error * motion.sin
            )
        if self.gauss_markov.columns > 0:
            self._age_slow_errors(exp(-motion.dt / self.correlation_time_s))

    def add_constant_error(self, constant: int, state: int, change: float) -> None:
        """Add the effect of a constant error on one true state. The estimate does not move."""
        self.constant_errors.at[state, constant] += change
        self.constant_errors.at[self.n + state, constant] -= change

    def add_offset(self, offset: int, state: int, truth: float, estimate: float) -> None:
        """Add to one of the `offsets` a shift of one state's true value and of its estimate."""
        self.offsets.at[state, offset] += truth
        self.offsets.at[self.n + state, offset] += estimate - truth

    def _age_slow_errors(self, rho: float) -> None:
        """Σ ← Σ + (1 − ρ²) Z Zᵀ and Z ← ρ Z, as the slow errors decorrelate over one step."""
        for column in range(self.gauss_markov.columns):
            self.gauss_markov_weights.at[0, column] = 1 - rho * rho
        self.covariance.add_outer_products(self.gauss_markov, self.gauss_markov_weights, 0)
        self.gauss_markov.scale(rho)

    def correct(self) -> None:
        """x̃ ← M x̃ + L (bias + constants + slow errors + noise), with the filter's last gain."""
        n = self.n
        if self.generators.columns + self.filter.gain.columns > self.capacity:
            self.covariance.scale(NAN)
            return
        # The filter's `gain` L has a column for each measurement, and `measurements` has a row for
        # each. `measurements.satellite[row]` is negative except for a pseudorange.
        # `i_minus_kc` is M in other common letters. It multiplies x̃, which begins at row n.
        self.transform(self.filter.i_minus_kc, n)
        self.covariance.add_outer_products(
            self.filter.gain, self.filter.measurements.true_variance, n
        )
        for row in range(self.filter.gain.columns):
            bound = self.filter.measurements.bias_bound[row]
            if bound != 0:
                self._add_measurement_error(self.generators, self.generators.columns, row, bound)
                self.generators.columns = self.generators.columns + 1
            if self.slow_error != 0 and self.filter.measurements.satellite[row] >= 0:
                column = self._slow_column(self.filter.measurements.satellite[row])
                self._add_measurement_error(self.gauss_markov, column, row, self.slow_error)
        if self.height_error != 0:
            self._add_height_error()
        if self.constant_errors.columns > 0:
            for row in range(self.filter.gain.columns):  # Range rates see the airspeed error.
                error = self.filter.measurements.jacobian.at[row, SPEED] * self.speed_error
                self._add_measurement_error(self.constant_errors, SPEED_ERROR, row, error)
            if self.filter.measurements.compass_row >= 0:
                row = self.filter.measurements.compass_row
                self._add_measurement_error(
                    self.constant_errors, COMPASS_ERROR, row, self.compass_error
                )

    def _add_height_error(self) -> None:
        """Add a generator for the altitude's error h, which biases a range by h sin(elevation)."""
        if self.generators.columns == self.capacity:
            self.covariance.scale(NAN)
            return
        for row in range(self.filter.gain.columns):
            if self.filter.measurements.satellite[row] >= 0:
                east = self.filter.measurements.jacobian.at[row, EAST]
                north = self.filter.measurements.jacobian.at[row, EAST + 1]
                error = self.height_error * sqrt(abs(1 - east * east - north * north))
                self._add_measurement_error(self.generators, self.generators.columns, row, error)
        self.generators.columns = self.generators.columns + 1

    def add_range_rate_remainder(self, east: float, north: float, sigma: float) -> None:
        """Add the linearisation error of the range rates.

        It acts as a velocity of standard deviation `sigma` along the unit vector (`east`, `north`).
        """
        self.scratch.columns = 1
        for i in range(2 * self.n):
            self.scratch.at[i, 0] = 0.0
        for row in range(self.filter.gain.columns):
            # A measurement is as sensitive to this velocity as it is to the wind.
            sensitivity = self.filter.measurements.jacobian.at[row, WIND] * east
            sensitivity += self.filter.measurements.jacobian.at[row, WIND + 1] * north
            if sensitivity != 0:
                self._add_measurement_error(self.scratch, 0, row, sensitivity)
        self.weights.at[0, 0] = sigma * sigma
        self.covariance.add_outer_products(self.scratch, self.weights, 0)

    def _add_measurement_error(self, part: Matrix, column: int, row: int, error: float) -> None:
        """Add to a column of `part` the effect on y of an `error` in measurement `row`."""
        for i in range(self.n):
            part.at[self.n + i, column] += error * self.filter.gain.at[i, row]

    def _slow_column(self, satellite: int) -> int:
        """Return the column of Z for a satellite, and add one if the satellite is new."""
        for column in range(self.gauss_markov.columns):
            if self.satellite_of_column[column] == satellite:
                return column
        if self.gauss_markov.columns == self.satellite_of_column.shape[0]:
            self.covariance.scale(NAN)
            return 0
        self.satellite_of_column[self.gauss_markov.columns] = satellite
        self.gauss_markov.columns = self.gauss_markov.columns + 1
        return self.gauss_markov.columns - 1

    def transform(self, t: Matrix, first_row: int) -> None:
        """Multiply y[first_row:] by T: Σ ← TΣTᵀ, E ← TETᵀ, G ← TG, and so on."""
        self.covariance.congruence(t, first_row)
        self.ellipsoid.congruence(t, first_row)
        self.generators.multiply(t, self.generators, first_row)
        self.constant_errors.multiply(t, self.constant_errors, first_row)
        self.gauss_markov.multiply(t, self.gauss_markov, first_row)
        self.offsets.multiply(t, self.offsets, first_row)

    def add_noise(self, i: int, j: int, truth: float, estimate: float) -> None:
        """Add to the covariance of states i and j.

        `truth` is the covariance of a noise that moves only the true state, and `estimate` that of
        a noise that moves only the estimate.
        """
        self.covariance.at[i, j] += truth
        self.covariance.at[i, self.n + j] -= truth
        self.covariance.at[self.n + i, j] -= truth
        self.covariance.at[self.n + i, self.n + j] += truth + estimate

    def add_noise_along(self, east: float, north: float, truth: float, estimate: float) -> None:
        """Do what `add_noise` does, for the position along the unit vector (`east`, `north`)."""
        self.add_noise(0, 0, truth * east * east, estimate * east * east)
        self.add_noise(0, 1, truth * east * north, estimate * east * north)
        self.add_noise(1, 0, truth * east * north, estimate * east * north)
        self.add_noise(1, 1, truth * north * north, estimate * north * north)

    def add_disturbance(self, radius: float) -> None:
        """Add a displacement of the true position by up to `radius`. The estimate does not move."""
        if radius == 0:
            return
        self.scratch.columns = 2
        for axis in range(2):
            for i in range(2 * self.n):
                self.scratch.at[i, axis] = 0.0
            self.scratch.at[axis, axis], self.scratch.at[self.n + axis, axis] = radius, -radius
            self.weights.at[0, axis] = 1 / (2 * radius)
        self._fold(2 * radius)

    def add_bounded_state_error(self, state: int, bound: float) -> None:
        """Add a shift of one true state by up to ± `bound`. The estimate does not move."""
        if bound == 0:
            return
        for i in range(2 * self.n):
            self.scratch.at[i, 0] = 0.0
        self.scratch.at[state, 0], self.scratch.at[self.n + state, 0] = bound, -bound
        size = bound * sqrt(2 * self.length_weights[state])
        self.scratch.columns, self.weights.at[0, 0] = 1, 1 / size
        self._fold(size)

    def reduce(self) -> None:
        """Fold the oldest generators, and any shorter than `min_length`, into the ellipsoid."""
        excess, kept, folded, total = self.generators.columns - self.max_generators, 0, 0, 0.0
        for g in range(self.generators.columns):
            squared = 0.0
            for i in range(2 * self.n):
                squared += (
                    self.length_weights[i] * self.generators.at[i, g] * self.generators.at[i, g]
                )
            if not (g < excess or squared < self.min_length * self.min_length):
                for i in range(2 * self.n):
                    self.generators.at[i, kept] = self.generators.at[i, g]
                kept += 1
            elif squared != 0:
                for i in range(2 * self.n):
                    self.scratch.at[i, folded] = self.generators.at[i, g]
                self.weights.at[0, folded] = 1 / sqrt(squared)
                total, folded = total + sqrt(squared), folded + 1
        self.generators.truncate(kept)
        self.scratch.columns = folded
        self._fold(total)

    def _fold(self, total: float) -> None:
        """E ← (s + sum(t)) (E/s + sum(g gᵀ/t)), with s = √trace E and t = ‖g‖.

        The sums are over the columns g of `scratch`. `weights` holds each 1/t, and `total` is
        sum(t). The result encloses the Minkowski sum for any s, t > 0, and this choice has the
        least trace (Durieu, Walter and Polyak, 2001).
        """
        if total == 0:
            return
        trace = 0.0
        for i in range(2 * self.n):
            trace += self.length_weights[i] * self.ellipsoid.at[i, i]
        size = sqrt(max(trace, 1e-30))
        self.ellipsoid.scale((size + total) / size)
        self.weights.columns = self.scratch.columns
        self.weights.scale(size + total)
        self.ellipsoid.add_outer_products(self.scratch, self.weights, 0)

    def project(self, directions: Matrix) -> None:
        """Project the set on each row d of `directions`, which has at most 8 rows.

        The results are in three lists, with an entry for each row. dᵀy has the standard deviation
        `sigma`, and its mean is at most `half_width` away from `mean`.
        """
        if directions.rows > 8:
            for d in range(8):
                self.sigma[d] = NAN
            return
        self.projections.multiply(directions, self.covariance, 0)
        for d in range(directions.rows):
            self.sigma[d] = self._row_dot(directions, d)
        self.projections.multiply(directions, self.ellipsoid, 0)
        for d in range(directions.rows):
            self.half_width[d] = sqrt(abs(self._row_dot(directions, d)))
        self.projections.multiply(directions, self.generators, 0)
        for d in range(directions.rows):
            self.half_width[d] += self._row_abs_sum(d, 0)
        self.projections.multiply(directions, self.gauss_markov, 0)
        for d in range(directions.rows):  # Rounding may take a square below zero. NaN stays NaN.
            self.sigma[d] = sqrt(
                abs(self.sigma[d] + self._row_square_sum(d, self.gauss_markov.columns))
            )
        self.projections.multiply(directions, self.constant_errors, 0)
        # The two columns before `SPEED_ERROR` are the wind's error, which lies in a disc, so they
        # add in quadrature. The other columns add linearly.
        for d in range(directions.rows if self.constant_errors.columns > 0 else 0):
            self.half_width[d] += sqrt(self._row_square_sum(d, SPEED_ERROR)) + self._row_abs_sum(
                d, SPEED_ERROR
            )
        self.projections.multiply(directions, self.offsets, 0)
        for d in range(directions.rows):  # Each offset is a segment from 0 to itself.
            self.mean[d] = 0.0
            for column in range(self.offsets.columns):
                self.mean[d] += self.projections.at[d, column] / 2
            self.half_width[d] += self._row_abs_sum(d, 0) / 2

    def projected_offset(self, d: int, offset: int) -> float:
        """Return the projection of one of the `offsets` on direction d of the last `project`."""
        return self.projections.at[d, offset]

    def bound(self, d: int, sigmas: float) -> float:
        """Return a bound on |dᵀy| for direction d of the last `project`.

        It covers the bounded errors, and `sigmas` standard deviations of the random ones.
        """
        return abs(self.mean[d]) + self.half_width[d] + sigmas * self.sigma[d]

    def _row_dot(self, directions: Matrix, d: int) -> float:
        """Return the dot product of row d of `projections` and row d of `directions`."""
        total = 0.0
        for i in range(directions.columns):
            total += self.projections.at[d, i] * directions.at[d, i]
        return total

    def _row_abs_sum(self, d: int, first_column: int) -> float:
        """Return the sum of the magnitudes in row d of `projections`, from `first_column` on."""
        total = 0.0
        for column in range(first_column, self.projections.columns):
            total += abs(self.projections.at[d, column])
        return total

    def _row_square_sum(self, d: int, columns: int) -> float:
        """Return the sum of squares of the first `columns` entries in row d of `projections`."""
        total = 0.0
        for column in range(columns):
            total += self.projections.at[d, column] * self.projections.at[d, column]
        return total

    def covariation(self, alpha: float) -> float:
        """Return a measure of the size of the position's set, at `alpha` standard deviations.

        The covariation of a zonotope is the sum of the squared lengths of its generators. Here the
        semi-axes of the ellipsoid, and of the Gaussian's confidence ellipse, count as generators.
        """
        total = 0.0
        for axis in range(2):
            total += self.ellipsoid.at[axis, axis] + alpha * alpha * self.covariance.at[axis, axis]
            for g in range(self.generators.columns):
                total += self.generators.at[axis, g] * self.generators.at[axis, g]
            for g in range(self.constant_errors.columns):
                total += self.constant_errors.at[axis, g] * self.constant_errors.at[axis, g]
            for g in range(self.gauss_markov.columns):
                total += (
                    alpha * alpha * self.gauss_markov.at[axis, g] * self.gauss_markov.at[axis, g]
                )
        return total
