"""A simulated GNSS receiver, one epoch at a time: ray-traced biases, noise, a clock and faults."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.gnss.measurements import Measurement
from zono_planner.gnss.sky import Sky, look_angles
from zono_planner.gnss.systems import LIGHT_SPEED, SYSTEMS
from zono_planner.settings.sections import GnssSettings, Settings
from zono_planner.simulation.rays import Rays, RayTracer
from zono_planner.simulation.weather import BIAS_HOLD_S, gauss_markov_step
from zono_planner.world.city import City

_LIGHT_MILLISECOND = LIGHT_SPEED / 1000
"""One millisecond of range, in metres. The receiver's clock is reset after drifting this far."""
_CLOCK_DRIFT_RANGE = (2e-5 * LIGHT_SPEED, 4e-5 * LIGHT_SPEED)
"""The least and greatest clock drift, in m/s. The clock is thus reset at least once a minute."""
_MIN_ELEVATION = np.radians(0.5)
"""The lowest elevation at which a satellite is tracked."""


@dataclass(frozen=True, eq=False)
class Reception:
    """The signals of one epoch.

    The dicts hold only the tracked satellites. The arrays have a row for each of the S satellites
    in the ephemeris.
    """

    pseudoranges: dict[str, float]
    satellites: Array
    """(S, 3) in the local frame."""
    elevations: Array
    rays: Rays
    """Which signals are blocked or reflected."""
    range_rates: dict[str, float] = field(default_factory=dict)

    @property
    def measurements(self) -> dict[str, Measurement]:
        """The pseudorange and the range rate of each satellite."""
        ranges = self.pseudoranges.items()
        return {
            name: Measurement(value, self.range_rates.get(name, np.nan)) for name, value in ranges
        }


class Surroundings:
    """The buildings, terrain and satellite orbits from which signals are simulated."""

    def __init__(self, city: City, sky: Sky, settings: Settings) -> None:
        self.city, self.sky, self.settings = city, sky, settings
        self.tracer = RayTracer(city, settings)


class Receiver:
    """Tracks every satellite above the horizon that no building hides."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._initial_clock_offset = rng.uniform(0, _LIGHT_MILLISECOND)
        self._clock_drift = rng.uniform(*_CLOCK_DRIFT_RANGE)
        self._inter_system_biases = dict(
            zip(SYSTEMS, rng.uniform(-30, 30, len(SYSTEMS)), strict=True)
        )
        self._bias_fractions = np.empty(0)
        """Each satellite's range bias, as a fraction of its bound, from −1 to 1."""
        self._redraw_biases_at_s = 0.0
        self._slow_errors = np.empty(0)
        """Each satellite's slowly varying (Gauss-Markov) range error, in metres."""
        self._slow_errors_updated_s = 0.0

    def receive(
        self,
        world: Surroundings,
        position: Array,
        time: float,
        flown_s: float,
        velocity: ArrayLike | None = None,
        min_traced_altitude: float = -np.inf,
    ) -> Reception:
        """Measure at a GPS time, `flown_s` seconds after the departure.

        `position` is east, north and optionally the altitude. Range rates need a `velocity` (3,).
        Below the altitude `min_traced_altitude`, signals are ray-traced as if the receiver were at
        that altitude.
        """
        gnss, frame, names = world.settings.gnss, world.city.frame, world.sky.names
        here = np.append(position, world.settings.altitude)[:3]
        satellites = frame.from_ecef(world.sky.positions_at_transmission(frame.to_ecef(here), time))
        rays = world.tracer.trace(here[:2], satellites, max(here[2], min_traced_altitude))
        elevations = look_angles(satellites - here)[1]

        if flown_s >= self._redraw_biases_at_s or len(self._bias_fractions) != len(names):
            self._bias_fractions = self._rng.uniform(-1, 1, len(names))
            self._redraw_biases_at_s = flown_s + BIAS_HOLD_S
        # `rays.envelope` is the largest bias that each satellite's reflection can cause.
        # `bias_floor` is a further bias bound that every satellite has.
        biases = self._bias_fractions * (rays.envelope + gnss.bias_floor)
        noise = self._rng.normal(0, np.sqrt(gnss.pseudorange_variance), len(names))
        values = np.linalg.norm(satellites - here, axis=1) + biases + noise / np.sin(elevations)
        if gnss.slow_error:
            values += self._advance_slow_errors(gnss, len(names), flown_s)
        if gnss.clock == "unknown":  # The receiver's clock is not synchronised with GNSS time.
            clock_offset = self._initial_clock_offset + self._clock_drift * flown_s
            values += clock_offset % _LIGHT_MILLISECOND - _LIGHT_MILLISECOND / 2
            values += [self._inter_system_biases[name[0]] for name in names]

        tracked = np.flatnonzero(~rays.blocked & (elevations > _MIN_ELEVATION))
        reception = Reception(
            {names[s]: float(values[s]) for s in tracked}, satellites, elevations, rays
        )
        if gnss.range_rate_variance and velocity is not None:
            offsets = satellites - here
            sight_lines = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
            satellite_velocities = world.sky.velocities(time) @ frame.rotation.T
            rates = (sight_lines * (satellite_velocities - np.asarray(velocity))).sum(axis=1)
            direct_variance, reflected_variance = gnss.rate_variances
            zenith_variances = np.where(rays.reflected, reflected_variance, direct_variance)
            sigmas = np.sqrt(zenith_variances) / np.sin(elevations)
            rates += self._clock_drift + sigmas * self._rng.standard_normal(len(names))
            reception.range_rates.update({names[s]: float(rates[s]) for s in tracked})
        return reception

    def _advance_slow_errors(
        self, gnss: GnssSettings, satellite_count: int, flown_s: float
    ) -> Array:
        """Advance each satellite's Gauss-Markov range error to the present, and return them."""
        sigma, correlation_time_s = gnss.slow_error, gnss.slow_time
        if len(self._slow_errors) != satellite_count:
            self._slow_errors = self._rng.normal(0, sigma, satellite_count)
        elif flown_s > self._slow_errors_updated_s:
            step_s = flown_s - self._slow_errors_updated_s
            steps_per_correlation_time = correlation_time_s / step_s
            self._slow_errors = gauss_markov_step(
                self._slow_errors, sigma, steps_per_correlation_time, self._rng
            )
        self._slow_errors_updated_s = flown_s
        return self._slow_errors


@dataclass
class Fault:
    """One simulated fault, from `begin` seconds after the departure, for `duration` seconds.

    `kind` is "outage" (no signals), "rates" (no range rates), "lost" (one satellite is missing),
    "bias" (one pseudorange is `bias` metres too long), "compass", "wind" or "none". `apply` ignores
    the compass and wind faults, which act on the simulated aircraft (body.py).
    """

    kind: str = "none"
    begin: float = 0.0
    duration: float = np.inf
    bias: float = 0.0
    satellite: str | None = None
    """The faulty satellite. If None, the highest one in use when the fault begins is chosen."""

    def kind_at(self, flown_s: float) -> str:
        """Return the fault that is present at a time, or "none"."""
        return self.kind if 0 <= flown_s - self.begin + 1e-9 < self.duration else "none"

    def apply(
        self, reception: Reception, flown_s: float, used_elevations: dict[str, float]
    ) -> None:
        """Apply the fault to an epoch.

        `used_elevations` gives the elevation of each satellite that the plan uses at this point.
        """
        if (kind := self.kind_at(flown_s)) == "none":
            return
        if self.satellite is None and used_elevations:
            self.satellite = max(used_elevations, key=used_elevations.__getitem__)
        if kind == "outage":
            reception.pseudoranges.clear()
        elif kind == "rates":
            reception.range_rates.clear()
        elif self.satellite in reception.pseudoranges and kind == "lost":
            del reception.pseudoranges[self.satellite]
        elif self.satellite in reception.pseudoranges and kind == "bias":
            reception.pseudoranges[self.satellite] += self.bias
