"""What the simulators lack: gusts that last, and a GNSS receiver among buildings."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.firmware.simulators import Simulator
from zono_planner import Signal
from zono_planner.arrays import Array
from zono_planner.gnss.sky import look_angles
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.sections import WindSettings
from zono_planner.simulation.judge import Obstacles
from zono_planner.simulation.monte_carlo.adversary import Adversary
from zono_planner.simulation.monte_carlo.case import SimulationCase
from zono_planner.simulation.rays import RayTracer
from zono_planner.simulation.traffic import Traffic
from zono_planner.timescales import gps_seconds

_CLOCK, _DRIFT = 1000.0, 50.0
"""Of the receiver, in metres and metres per second."""
_VERTICAL_GUST_RATIO, _VERTICAL_GUST_TIME_S = 0.7, 65 / 20
_FULL_WIND_HEIGHT = 30.0
_CODE_WANDER, _CODE_WANDER_TIME_S = 0.96, 16.0
"""The largest and longest code error in one real drone's log. The planner does not model it."""


def gauss_markov(
    value: Array, sigma: Array | float, step: Array | float, rng: np.random.Generator
) -> Array:
    """Advance a first-order Gauss-Markov process by `step` correlation times."""
    rho = np.exp(-step)
    return rho * value + np.sqrt(1 - rho**2) * sigma * rng.standard_normal(value.shape)


class Weather:
    """The forecast, its whole error in the direction `error_direction`, and gusts on three axes.

    The vertical gusts have 0.7 of the horizontal deviation, as measured 80 m above a city. Their
    correlation time is that of MIL-F-8785C near the ground: the height divided by the airspeed.
    """

    def __init__(
        self,
        simulator: Simulator,
        wind: WindSettings,
        rng: np.random.Generator,
        error_direction: Array | tuple[float, float] = (1.0, 0.0),
    ) -> None:
        self._simulator, self._rng = simulator, rng
        self._wind = wind if wind.speed else replace(wind, error=0.0, gust=0.0)
        self.error_direction = np.array(error_direction)
        self._deviations = self._wind.gust * np.array([1, 1, _VERTICAL_GUST_RATIO])
        self._correlation_s = np.array([wind.gust_time, wind.gust_time, _VERTICAL_GUST_TIME_S])
        self._gust, self._updated_s = self._deviations * rng.standard_normal(3), -math.inf

    def tick(self) -> None:
        """Update the wind five times a second. It fades in with height, for the take-off."""
        simulator, wind = self._simulator, self._wind
        elapsed_s = simulator.now - self._updated_s
        if wind.speed and elapsed_s >= 0.19:
            self._updated_s = simulator.now
            steps = elapsed_s / self._correlation_s
            self._gust = gauss_markov(self._gust, self._deviations, steps, self._rng)
            steady = np.append(wind.forecast + wind.error * self.error_direction, 0)
            fade = np.clip(simulator.truth.height / _FULL_WIND_HEIGHT, 0, 1)
            simulator.set_wind(fade * (steady + self._gust))


class Receiver:
    """Ray-traces each satellite at the true place and height, with the scenario's noise."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario, self._rng = scenario, rng
        self._tracer = RayTracer(scenario.city, scenario.settings)
        self._wander = _CODE_WANDER * rng.standard_normal(len(scenario.sky.names))
        self._slow = scenario.settings.gnss.slow_error * rng.standard_normal(
            len(scenario.sky.names)
        )

    def receive(
        self, seconds: float, place: Array, velocity: Array, biases: dict[str, tuple[float, float]]
    ) -> list[Signal]:
        """Measure `seconds` after the scenario's time. Place and velocity are east, north and up.

        `biases` gives a satellite's sign, and the least size of its bias. The rays may give more.
        """
        scenario, rng = self._scenario, self._rng
        gnss, frame, sky = scenario.settings.gnss, scenario.city.frame, scenario.sky
        time, here = gps_seconds(scenario.time) + seconds, frame.to_ecef(place)
        positions, velocities = sky.positions_at_transmission(here, time), sky.velocities(time)
        local = frame.from_ecef(positions)
        rays = self._tracer.trace(place[:2], local, place[2])
        sines = np.sin(look_angles(local - place)[1])
        dt = scenario.settings.model.dt
        self._slow = gauss_markov(self._slow, gnss.slow_error, dt / gnss.slow_time, rng)
        self._wander = gauss_markov(self._wander, _CODE_WANDER, dt / _CODE_WANDER_TIME_S, rng)

        ranges = np.linalg.norm(positions - here, axis=1)
        relative_velocities = velocities - velocity @ frame.rotation
        rates = np.einsum("si,si->s", positions - here, relative_velocities) / ranges + _DRIFT
        clear, reflected = gnss.rate_variances
        rates += rng.normal(0, np.sqrt(np.where(rays.reflected, reflected, clear))) / sines
        white = rng.normal(0, math.sqrt(gnss.pseudorange_variance), len(sines)) / sines
        ranges += self._slow + self._wander + white
        signals = []
        for s in np.flatnonzero(~rays.blocked & (sines > 0.05)):
            sign, least = biases.get(sky.names[s], (0.0, 0.0))
            bias = sign * max(least, rays.envelope[s] + gnss.bias_floor)
            pseudorange = ranges[s] + bias + _CLOCK + _DRIFT * seconds
            signals.append(Signal(sky.names[s], positions[s], velocities[s], pseudorange, rates[s]))
        return signals


class Attack:
    """One of the four attacks of `validate --bias worst`, on the tightest spots of a flight."""

    def __init__(self, scenario: Scenario, flight: Flight, number: int) -> None:
        city, settings, lowest = scenario.city, scenario.settings, flight.altitudes.min()
        tracer = RayTracer(city, settings, lowest - settings.vehicle.height_error)
        case = SimulationCase(scenario, flight, tracer)
        traffic = Traffic([flight], settings.model.dt, settings.vehicle)
        adversary = Adversary(case, Obstacles(city, settings, lowest), traffic, 0)
        self._names = case.signals.names
        self._errors = adversary.errors(range(number, number + 1), np.random.default_rng(number))
        self.wind = self._errors.constants[0, :2]
        """The direction of the forecast's error."""

    def biases(self, station: int) -> dict[str, tuple[float, float]]:
        """Return each satellite's sign and bound.

        The filter may take a neighbouring station's bound, so this is the least of the three.
        """
        bounds = self._errors.min_bias_bounds[max(station - 1, 0) : station + 2].min(axis=0)
        pairs = zip(self._errors.bias_fractions[0, station], bounds, strict=True)
        return dict(zip(self._names, pairs, strict=True))
