"""Turning one epoch's GNSS signals into innovations, with their variances and bias bounds.

σ² is the variance of a pseudorange's noise, and b the bound on its multipath bias. The filter
weights the pseudorange by the inflated variance R̂ = (σ + b/3)².

A plan lists an aircraft's planned states, one for each step. Under `guidance: timed` the time
selects the current step. Under `guidance: path` the aircraft's position along the route selects it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.gnss.multipath import Envelope
from zono_planner.gnss.signals import Signal
from zono_planner.model.measurements import SYSTEMS, inflated_variance
from zono_planner.onboard.fix import sigmas_from_cn0
from zono_planner.plans.gaps import RATE_SUFFIX
from zono_planner.settings.sections import GnssSettings
from zono_planner.world.frame import LocalFrame

if TYPE_CHECKING:
    from zono_planner.plans.plan import Flight

_MAX_MAGNITUDE = 1e12
"""A larger number in a signal is invalid. As a pseudorange, it means a clock error of an hour."""
_ENOUGH_CLEAR_SATELLITES = 5
"""If this many satellites are higher in the sky than every roof, the lower ones are left out."""
_RATE_CN0_MARGIN_DB = 3.0
"""A range rate needs this much C/N0 above `gnss.min_cn0`, as carrier lock is lost first."""


class ErrorBound(NamedTuple):
    """A bound on the estimation error x̂ − x.

    The error is Gaussian, with an unknown mean. The mean is the sum of a vector that lies in an
    ellipsoid and the effects of four bounded constant errors.
    """

    covariance: Array
    """(n, n), including the satellites' slowly varying range errors."""
    ellipsoid: Array
    """(n, n) the ellipsoid's shape matrix E. Its extent along d is √(dᵀEd)."""
    constant_effects: Array
    """(4, n) the effect of each constant error at its bound.

    The rows are the wind forecast's east and north errors, the airspeed error and the compass
    error.
    """

    def max_mean(self, directions: Array, direct_effects: Array | float = 0.0) -> Array:
        """Return the greatest mean of dᵀ(x̂ − x), for each row d of `directions` (m, n).

        A constant error may also change the quantity of interest directly, as a compass error
        changes a compass innovation. `direct_effects` (m, 4) gives that change for each constant
        error at its bound. The result includes these changes.
        """
        total_effects = directions @ self.constant_effects.T + direct_effects
        ellipsoid_part = np.sqrt(np.abs((directions @ self.ellipsoid * directions).sum(axis=1)))
        return (
            ellipsoid_part
            + np.hypot(total_effects[:, 0], total_effects[:, 1])
            + np.abs(total_effects[:, 2:]).sum(axis=1)
        )

    def horizontal(self) -> Array:
        """Return two 2×2 matrices for the horizontal position error.

        The first is the shape matrix of an ellipse that contains the error's mean. The second is
        the error's covariance.
        """
        ellipse = self.ellipsoid[:2, :2]
        if self.constant_effects.any():
            # Along any direction, the effects of the wind, airspeed and compass errors add up to at
            # most √3 times their root sum of squares. So this second ellipse contains their sum.
            constants_ellipse = 3 * self.constant_effects[:, :2].T @ self.constant_effects[:, :2]
            # Enclose the Minkowski sum of the two ellipses in one, with the weights of least trace.
            parts = np.array([ellipse, constants_ellipse])
            sizes = np.sqrt(np.trace(parts, axis1=1, axis2=2) + 1e-24)
            ellipse = sizes.sum() * (parts[0] / sizes[0] + parts[1] / sizes[1])
        return np.array([ellipse, self.covariance[:2, :2]])


@dataclass(frozen=True, eq=False)
class PlannedStep:
    """The satellites, variances and linearisation point that a plan prescribes for one epoch."""

    state: Array | None
    """The planned pose, airspeed and turn rate. If None, the filter linearises at its estimate."""
    satellites: Mapping[str, tuple[float, float]]
    """The bias bound b and the variance R̂ of each satellite to use."""
    rate_variances: Mapping[str, float] = field(default_factory=dict)
    """The variance of each range rate to use, by the satellite's name."""
    is_climbing: bool = False
    planned_steps_flown: float = 1.0
    """How many planned steps the aircraft advanced in this epoch. It is 1 under `guidance: timed`.

    The pseudoranges' weights are multiplied by this number, so that a bias moves the estimate
    equally far per metre flown at any speed.
    """

    @classmethod
    def of(cls, flight: "Flight", step: int, stations_covered: float = 1.0) -> "PlannedStep":
        """Return what a flight prescribes at a step. `state` is set only for `guidance: timed`."""
        pose, airspeed_and_turn_rate = flight.states[step], flight.rates[step]
        planned_state = np.concatenate([pose, airspeed_and_turn_rate])
        tables = flight.bias_bounds, flight.filter_variances, flight.rate_variances
        rows = list(
            zip(flight.satellites, *(table[step].tolist() for table in tables), strict=True)
        )
        return cls(
            planned_state if flight.guidance == "timed" else None,
            {name: (bound, variance) for name, bound, variance, _ in rows if variance > 0},
            {name: rate_variance for name, _, _, rate_variance in rows if rate_variance > 0},
            flight.is_climbing(step),
            stations_covered,
        )

    @staticmethod
    def yaw_and_airspeed_of(flight: "Flight", step: int) -> tuple[float, float] | None:
        """Return the planned yaw and airspeed at which to linearise the motion from a step.

        Return None unless the flight is for `guidance: timed`.
        """
        if flight.guidance != "timed":
            return None
        # `flight.rates[k]` is the airspeed and turn rate during the step that ends at state k.
        yaw, airspeed = flight.states[step, 2], flight.rates[step + 1, 0]
        return yaw, airspeed

    @property
    def signal_names(self) -> list[str]:
        """The names of the planned signals: "G02" for a pseudorange, "G02.rate" for a rate."""
        return [*self.satellites, *(name + RATE_SUFFIX for name in self.rate_variances)]


@dataclass(frozen=True, eq=False)
class Observation:
    """The S satellites received at one epoch, linearised."""

    names: tuple[str, ...]
    innovations: Array
    """(S,) measured minus predicted range. They include the receiver's clock offset."""
    jacobian: Array
    """C (S, 2): east and north of the unit vector from each satellite to the receiver."""
    noise_variances: Array
    """(S,) the variances σ², not inflated."""
    bias_bounds: Array
    """(S,) b. NaN where the plan gives none."""
    variances: Array
    """(S,) R̂. NaN where the satellite is not to be used."""
    is_clock_known: bool
    """Whether the receiver's clock offset is known to be zero, and so need not be estimated."""
    rate_innovations: Array
    """(S,) measured minus predicted range rate, including the clock drift. NaN if not received."""
    rate_variances: Array
    """(S,) NaN where the range rate is not to be used."""
    is_climbing: bool
    """Whether the aircraft may be climbing or descending, so its vertical speed is unknown."""

    @property
    def used(self) -> tuple[str, ...]:
        """The satellites whose pseudoranges are to be fused."""
        return tuple(self.names[i] for i in np.flatnonzero(~np.isnan(self.variances)))

    @property
    def received(self) -> list[str]:
        """The signals that were received, named as in `PlannedStep.signal_names`."""
        indices_with_rate = np.flatnonzero(~np.isnan(self.rate_innovations))
        return [*self.names, *(self.names[i] + RATE_SUFFIX for i in indices_with_rate)]

    def without(self, names: Collection[str]) -> "Observation":
        """Return a copy in which the named satellites or range rates are marked as unused."""
        if not names:
            return self
        is_dropped = [name in names for name in self.names]
        is_rate_dropped = [name in names or name + RATE_SUFFIX in names for name in self.names]
        return replace(
            self,
            variances=np.where(is_dropped, np.nan, self.variances),
            rate_variances=np.where(is_rate_dropped, np.nan, self.rate_variances),
        )


@dataclass(frozen=True, eq=False)
class Epoch:
    """The usable signals of one instant, with the satellites' positions and velocities.

    The positions and velocities are (S, 3), as east, north and up in the local frame.
    """

    settings: GnssSettings
    names: tuple[str, ...]
    satellite_positions: Array
    velocities: Array
    pseudoranges: Array
    range_rates: Array
    cn0: Array

    @classmethod
    def of(cls, settings: GnssSettings, frame: LocalFrame, signals: Sequence[Signal]) -> "Epoch":
        """Build an epoch. Drop signals that are NaN, weak, repeated or of an unknown system."""
        try:
            by_name = {s.satellite: s for s in reversed(signals) if s.satellite[0] in SYSTEMS}
            names = sorted(name for name in by_name if name[1:].isdecimal())
            listed: list[Any] = [by_name[name] for name in names]
            rows = [[*s.position, s.pseudorange, *s.velocity, s.range_rate, s.cn0] for s in listed]
            table = np.array(rows, dtype=float).reshape(len(rows), 9)
        except (AttributeError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                "each signal must be a Signal of numbers, with three each for position and velocity"
            ) from error
        # The columns are position (0 to 2), pseudorange, velocity (4 to 6), range rate and C/N0.
        is_in_range = (np.abs(table[:, :4]) < _MAX_MAGNITUDE).all(axis=1)
        is_usable = is_in_range & ~(table[:, 8] < settings.min_cn0)
        table, usable_names = table[is_usable], tuple(names[i] for i in np.flatnonzero(is_usable))
        # A `min_cn0` of 0 means no threshold, for the range rates too.
        min_rate_cn0 = settings.min_cn0 + _RATE_CN0_MARGIN_DB if settings.min_cn0 else 0.0
        is_rate_weak = table[:, 8] < min_rate_cn0
        is_rate_in_range = (np.abs(table[:, 4:8]) < _MAX_MAGNITUDE).all(axis=1)
        table[is_rate_weak | ~is_rate_in_range, 4:8] = np.nan
        positions, velocities = frame.from_ecef(table[:, :3]), table[:, 4:7] @ frame.rotation.T
        return cls(
            settings, usable_names, positions, velocities, table[:, 3], table[:, 7], table[:, 8]
        )

    def observe(
        self,
        position: Array,
        velocity: Array,
        planned: PlannedStep | None,
        skyline_sine: float = 1.0,
    ) -> Observation:
        """Return the innovations at a position (3,) and a ground velocity (2,).

        The Jacobian is taken at `planned.state` if there is one, and else at `position`.
        `skyline_sine` is the sine of the elevation above which no wall can block or reflect a
        signal. It is used only if there is no plan.
        """
        offsets = self.satellite_positions - position
        ranges = np.linalg.norm(offsets, axis=1)
        lines_of_sight = offsets / ranges[:, None]
        sin_elevations, zenith_variance = lines_of_sight[:, 2], self.settings.pseudorange_variance
        rate_innovations = (
            self.range_rates
            - (lines_of_sight * self.velocities).sum(axis=1)
            + lines_of_sight[:, :2] @ velocity
        )
        if planned is None:
            noise_variances = sigmas_from_cn0(sin_elevations, self.cn0, zenith_variance) ** 2
            bounds, variances, rate_variances = self._default_error_model(
                sin_elevations, noise_variances, skyline_sine
            )
        else:
            pairs = [planned.satellites.get(name, (np.nan, np.nan)) for name in self.names]
            bounds, variances = np.reshape(pairs, (-1, 2)).T
            rate_variances = np.array(
                [planned.rate_variances.get(name, np.nan) for name in self.names]
            )
            # Recover the σ² that the plan assumed, from R̂ = (σ + b/3)².
            planned_noise_variances = (np.sqrt(variances) - bounds / 3) ** 2
            elevation_variances = zenith_variance / np.maximum(sin_elevations, 0.01) ** 2
            noise_variances = np.fmax(elevation_variances, planned_noise_variances)
        if planned is not None and planned.state is not None:
            offsets = self.satellite_positions - [*planned.state[:2], position[2]]
            lines_of_sight = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        return Observation(
            names=self.names,
            innovations=self.pseudoranges - ranges,
            jacobian=-lines_of_sight[:, :2],
            noise_variances=noise_variances,
            bias_bounds=bounds,
            variances=variances,
            is_clock_known=self.settings.clock == "synced",
            rate_innovations=rate_innovations,
            # The added zero makes a variance NaN wherever its innovation is NaN.
            rate_variances=rate_variances + 0 * rate_innovations,
            is_climbing=planned is None or planned.is_climbing,
        )

    def _default_error_model(
        self, sin_elevations: Array, noise_variances: Array, skyline_sine: float
    ) -> Array:
        """Return three rows: b, R̂ and the range rates' variances. NaN marks an unused satellite.

        A satellite below the skyline gets the largest bias bound that a reflection can cause, which
        is the peak of the multipath error envelope. `gnss.bias_floor` is added to every satellite's
        bound. R̂ leaves out the reflection: it is (σ + `gnss.bias_floor` / 3)².
        """
        gnss = self.settings
        max_multipath = Envelope(gnss.correlator_spacing, gnss.reflection_ratio).peak
        is_above_mask = sin_elevations >= np.sin(np.radians(gnss.elevation_mask_deg))
        is_enabled = np.array([name[0] in gnss.systems for name in self.names], dtype=bool)
        used = is_above_mask & is_enabled
        is_clear = sin_elevations > skyline_sine
        if (used & is_clear).sum() >= _ENOUGH_CLEAR_SATELLITES:
            used &= is_clear
        variances = np.array(
            [inflated_variance(s, gnss.bias_floor) for s in np.sqrt(noise_variances)]
        )
        direct_variance, reflected_variance = gnss.rate_variances
        zenith_variances = np.where(is_clear, direct_variance, reflected_variance)
        rate_variances = zenith_variances / np.maximum(sin_elevations, 0.01) ** 2
        rate_variances[np.isinf(rate_variances)] = np.nan
        bias_bounds = ~is_clear * max_multipath + gnss.bias_floor
        return np.where(used, [bias_bounds, variances, rate_variances], np.nan)
