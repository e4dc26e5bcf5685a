"""The set of tracking and estimation errors at one step of a tube.

The tube is the predicted set of positions around the nominal (planned) state x̌. x is the true
state and x̂ its estimate. A plan that continues another plan starts from such a set.

Under the setting `guidance: path` the aircraft follows a line over the ground with no timetable, so
its ground speed and its arrival times are uncertain too.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.model.measurements import satellite_name_of_number, satellite_number
from zono_planner.model.motion import assumed_gust
from zono_planner.model.states import FULL_STATE_COUNT, SPEED, WIND, YAW
from zono_planner.settings.sections import Settings

CONSTANT_ERROR_COUNT = 4
"""The number of constant errors: 0 and 1 are the wind forecast's errors east and north, 2 is the
airspeed's error, and 3 is the compass's.
"""
OFFSET_COUNT = 6
"""The number of offsets, which are modelling errors whose direction and sign are known.

One example is the position error from modelling a curved step as a straight one.
"""
_WIND = np.array([WIND, WIND + 1])


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The filter's covariance P, and the set of the errors y = (x − x̌, x̂ − x).

    The state has n = 3 entries (east, north and yaw), or n = 7 with airspeed, turn rate and wind.

    y is a Gaussian of covariance Σ + ZᵀZ, whose mean is known only within bounds. The fields below
    define the symbols. Along a direction d, the mean is at most the sum of:

    - |dᵀg| for each generator g of a zonotope;
    - √(dᵀEd) for an ellipsoid;
    - ‖(dᵀc₀, dᵀc₁)‖ + |dᵀc₂| + |dᵀc₃| for the effects c₀ to c₃ of the constant errors;
    - max(dᵀo, 0) for each offset o.
    """

    filter_covariance: Array
    """P (n, n)."""
    covariance: Array
    """Σ (2n, 2n): the covariance of y, without the slowly varying range errors' part ZᵀZ."""
    ellipsoid: Array
    """E (2n, 2n): the shape matrix of the ellipsoid."""
    generators: Array
    """The generators g, as rows (m, 2n), oldest first."""
    constants: Array = None  # type: ignore[assignment]
    """The rows c (4, 2n): the effect on y of each constant error at its bound. Empty if n = 3."""
    slow: Array = None  # type: ignore[assignment]
    """Z: each row is the effect on y of one satellite's slowly varying range error, at 1 σ."""
    slow_satellites: tuple[str, ...] = ()
    """The name of the satellite for each row of `slow`."""
    offsets: Array = None  # type: ignore[assignment]
    """The rows o (6, 2n), or none. The true y includes each times an unknown factor from 0 to 1."""
    timing: tuple[float, ...] = ()
    """Under `guidance: path`: the saved state of `ArrivalTimes`, which bounds the arrival time.

    The tuple is empty at the start of a flight whose departure time is exact.
    """
    cases: tuple["Uncertainty", ...] = ()
    """Under `guidance: path`: further sets, which the tube must enclose as well as this one.

    The sets differ in the assumed headwind or tailwind, in the satellites' positions, and in
    whether a gust instantly changes the yaw and the airspeed. `self` assumes a headwind and no such
    instant change. The tuple is empty if all the sets are equal.
    """

    def __post_init__(self) -> None:
        for name in ("constants", "slow", "offsets"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, self.generators[:0])

    @classmethod
    def initial(cls, settings: Settings) -> "Uncertainty":
        """Return the set at launch, when the estimate equals x̌ and has a Gaussian error."""
        model = settings.model
        position, yaw = model.initial_position_variance, model.initial_yaw_variance
        pose = cls.gaussian(np.diag(np.array([position, position, yaw], dtype=float)))
        if not settings.has_wind_or_lag_states:
            return pose
        without_gusts = pose.resized(FULL_STATE_COUNT)
        wind_selector = np.diag([0, 0, 0, 0, 0, 1.0, 1.0])
        gusts = cls.gaussian(settings.wind.gust**2 * wind_selector)
        covariance = without_gusts.covariance + gusts.covariance
        # Σ has the true gusts, whereas P has the gusts that the filter is tuned for.
        p = without_gusts.filter_covariance + assumed_gust(settings) ** 2 * wind_selector
        with_gusts = replace(without_gusts, covariance=covariance, filter_covariance=p)
        return with_gusts.with_new_forecast(settings)

    @classmethod
    def gaussian(cls, p: Array) -> "Uncertainty":
        """Return the set for an estimate that equals x̌ and has the error N(0, P)."""
        joint = np.kron([[1, -1], [-1, 1]], p) + 0.0  # Adding 0.0 turns −0.0 into 0.0.
        return cls(p, joint, np.zeros_like(joint), np.zeros((0, len(joint))))

    @property
    def size(self) -> int:
        """The number n of states."""
        return len(self.filter_covariance)

    def mapped(self, t: Array, p: Array) -> "Uncertainty":
        """Return the set of T y, with `p` as the filter's covariance."""
        covariance, ellipsoid = (t @ part @ t.T for part in (self.covariance, self.ellipsoid))
        rows = self.generators, self.constants, self.slow, self.offsets
        g, c, z, offsets = (part @ t.T for part in rows)
        return Uncertainty(p, covariance, ellipsoid, g, c, z, self.slow_satellites, offsets)

    def for_the_filter(self) -> "Uncertainty":
        """Return the set in the form that the onboard filter needs: no offsets, timing or cases.

        Each offset becomes a generator.
        """
        generators = np.vstack([self.generators, self.offsets[self.offsets.any(axis=1)]])
        return replace(self, generators=generators, offsets=self.offsets[:0], timing=(), cases=())

    def resized(self, size: int) -> "Uncertainty":
        """Return the set with `size` states.

        States are dropped from the end, or appended with zero error.
        """
        keep = np.eye(size, self.size)
        return self.mapped(
            np.block([[keep, 0 * keep], [0 * keep, keep]]), keep @ self.filter_covariance @ keep.T
        )

    def with_airspeed_error(self, max_difference: float) -> "Uncertainty":
        """Return the set widened for an airspeed up to `max_difference` from the planned one.

        It covers both a filter whose estimate includes that difference and one whose estimate does
        not. The sign of `max_difference` does not matter.
        """
        if max_difference == 0:
            return self
        # One generator is for the airspeed's tracking error, and one for its estimation error.
        generators = max_difference * np.eye(2 * self.size)[[SPEED, self.size + SPEED]]
        return replace(
            self,
            generators=np.vstack([self.generators, generators]),
            cases=tuple(case.with_airspeed_error(max_difference) for case in self.cases),
        )

    def with_new_forecast(self, settings: Settings, yaw_change: float = 0.0) -> "Uncertainty":
        """Return the set after a change to a new wind forecast, which has a new unknown error.

        Two things do not change: the gust, and the filter's estimate of (wind − forecast). The
        accumulated effect of the old forecast's error becomes generators. `yaw_change` bounds the
        change in the nominal yaw, as the new wind needs another crab angle.
        """
        if (n := self.size) < FULL_STATE_COUNT:
            return self
        p, constants = self.filter_covariance.copy(), np.zeros((CONSTANT_ERROR_COUNT, 2 * n))
        p[_WIND, _WIND] += settings.wind.error**2 / 2
        constants[: len(self.constants)] = self.constants
        # The first two constants are the forecast's error. The old error is removed from the true
        # wind states, but its effect on the wind estimate and on the other states remains.
        # Columns `_WIND` of y are the true wind, and `n + _WIND` its estimate minus the truth.
        old_effects = constants[:2].copy()
        old_effects[:, n + _WIND] += old_effects[:, _WIND]
        old_effects[:, _WIND] = constants[:2] = 0.0
        constants[[0, 1], _WIND] = settings.wind.error
        constants[[0, 1], n + _WIND] = -settings.wind.error
        old_effects = np.vstack([old_effects, yaw_change * np.eye(2 * n)[YAW]])
        return replace(
            self,
            filter_covariance=p,
            generators=np.vstack([self.generators, old_effects[old_effects.any(axis=1)]]),
            constants=constants,
            cases=tuple(case.with_new_forecast(settings, yaw_change) for case in self.cases),
        )

    def packed(self) -> Array:
        """Return all the fields in one flat array, which `unpacked` reads back.

        The array holds, in order:

        - n, and the numbers of rows in `generators`, `constants` and `slow`;
        - P, Σ and E;
        - `generators`, `constants` and `slow`, each transposed;
        - the numbers that stand for the `slow_satellites`;
        - only if there are offsets, timing or cases: the lengths of `offsets` and `timing`, then
          `offsets` transposed, `timing`, and each of the `cases`, packed.
        """
        columns = self.generators.T, self.constants.T, self.slow.T
        sizes = [self.size, *(part.shape[1] for part in columns)]
        numbers = [satellite_number(name) for name in self.slow_satellites]
        parts: list[ArrayLike] = [
            sizes,
            self.filter_covariance,
            self.covariance,
            self.ellipsoid,
            *columns,
            numbers,
        ]
        if len(self.offsets) or self.timing or self.cases:
            parts += [[len(self.offsets), len(self.timing)], self.offsets.T, self.timing]
            parts += [case.packed() for case in self.cases]
        return np.concatenate([np.ravel(part) for part in parts])

    @classmethod
    def unpacked(cls, packed: Array) -> "Uncertainty":
        """Return the set that an array from the method `packed` holds."""
        n, generator_count, constant_count, satellite_count = map(int, packed[:4])
        column_counts = 2 * n, 2 * n, generator_count, constant_count, satellite_count
        sizes = [n * n, *(2 * n * count for count in column_counts), satellite_count]
        p, *parts, numbers, rest = np.split(packed[4:], np.cumsum(sizes))
        covariance, ellipsoid, g, c, z = (part.reshape(2 * n, -1) for part in parts)
        names = tuple(satellite_name_of_number(int(number)) for number in numbers)
        result = cls(p.reshape(n, n), covariance, ellipsoid, g.T, c.T, z.T, names)
        if not len(rest):
            return result
        offset_count, timing_length = map(int, rest[:2])
        offsets, timing, rest = np.split(rest[2:], np.cumsum([2 * n * offset_count, timing_length]))
        result = replace(
            result, offsets=offsets.reshape(2 * n, -1).T, timing=tuple(timing.tolist())
        )
        if not len(rest):
            return result
        # The recursive call returns the first case, with all the later ones as its `cases`.
        first_case = cls.unpacked(rest)
        return replace(result, cases=(replace(first_case, cases=()), *first_case.cases))
