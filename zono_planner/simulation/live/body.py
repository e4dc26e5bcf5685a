"""The true state of one simulated aircraft: its motion in the wind, and its sensor readings.

The wind is the sum of four parts: the forecast, a constant error of at most `wind.error`, Gaussian
gusts, and a disturbance. `vehicle.wind_bound` is the speed of that disturbance alone.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, utc
from zono_planner.settings.sections import Settings
from zono_planner.simulation.airframe import Airframe
from zono_planner.simulation.live.receiver import Receiver, Reception, Surroundings
from zono_planner.simulation.weather import (
    DISTURBANCE_DURATION_S,
    SPEED_LAG_RANGE_S,
    gauss_markov_step,
    random_points_in_unit_disc,
)
from zono_planner.timescales import gps_seconds

WIND_FAULT_EXCESS = 4.0
"""An injected wind fault makes the forecast's error exceed `wind.error` by this many m/s."""
COMPASS_FAULT = np.radians(20)
"""The compass's error during an injected compass fault, in radians."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The true state at one step, and the sensor readings there."""

    time_ns: int
    """UTC, in nanoseconds since 1970."""
    state: Array
    """East, north and yaw."""
    inputs: Array
    """The airspeed and turn rate that are actually flown, which lag behind the command."""
    compass: float
    """The measured yaw."""
    reception: Reception
    """The GNSS measurements."""
    altitude: float
    velocity: Array
    """(2,) the velocity over the ground."""


class PhysicalAircraft:
    """The physical aircraft and its sensors. It appears at `start` with a random initial error.

    `start` is east, north, yaw, airspeed and turn rate. The aircraft's random numbers depend only
    on `seed` and `name`, not on the rest of the fleet.

    Under `guidance: path`, two properties of the airframe are also drawn at random. `speed_lag` is
    the time constant of the airspeed. `weathervane` is the fraction of a gust that changes the yaw
    and airspeed instead of the ground velocity.
    """

    def __init__(self, name: str, start: Array, settings: Settings, seed: int) -> None:
        self.settings = settings
        self.sample: Sample | None = None
        self._start_pose, self._start_time_ns, self._airframe = start[:3], 0, Airframe(settings)
        streams = np.random.default_rng([seed, zlib.crc32(name.encode())]).spawn(3)
        self._noise_rng = streams[0]  # For the white noise and the disturbance.
        self._receiver = Receiver(streams[1])
        self._conditions_rng = streams[2]  # For the constant errors, the airframe and the gusts.
        self._disturbance, self._disturbance_until_s = np.zeros(3), 0.0
        self._airframe.speed, self._airframe.turn_rate = start[3:]
        speed_fraction, compass_fraction = self._conditions_rng.uniform(-1, 1, 2)
        self._airframe.speed_error = speed_fraction * settings.vehicle.speed_error
        self._compass_error = compass_fraction * np.radians(settings.vehicle.compass_error_deg)
        self._wind_error = (
            random_points_in_unit_disc(1, self._conditions_rng)[0] * settings.wind.error
        )
        self._gust = self._conditions_rng.normal(0, settings.wind.gust, 2)
        self._wind_minus_forecast, self._weathervane = np.zeros(2), 0.0
        if settings.guidance == "path":
            self._weathervane = self._conditions_rng.random()
            self._airframe.speed_lag = self._conditions_rng.uniform(*SPEED_LAG_RANGE_S)

    def step(
        self,
        world: Surroundings,
        time_ns: int,
        command: Array,
        altitude: float,
        wind_forecast: Array,
        fault: str = "none",
        min_traced_altitude: float = -np.inf,
    ) -> Sample:
        """Move under a command until `time_ns`, and read the sensors.

        `fault` names the fault to inject, and has an effect here only if it is "compass" or "wind".
        If the aircraft is below `min_traced_altitude`, GNSS signals are ray-traced as if it were at
        that altitude. An unplanned climb may pass through a building, which would block them all.
        """
        model, previous = self.settings.model, self.sample
        self._start_time_ns = self._start_time_ns if previous else time_ns
        elapsed_s = (time_ns - self._start_time_ns) / NS_PER_SECOND
        self._airframe.set_wind(*(wind_forecast + self._wind_minus_forecast))
        state, inputs = self._move(command, elapsed_s)
        compass_error = COMPASS_FAULT if fault == "compass" else self._compass_error
        compass = state[2] + self._noise_rng.normal(compass_error, np.sqrt(model.compass_variance))
        velocity = self._advance_wind(wind_forecast, fault)
        # Enable the response to gusts only now, so that the initial wind does not act as a gust.
        self._airframe.weathervane = self._weathervane
        climb_rate = (altitude - previous.altitude) / model.dt if previous else 0.0
        position, gps_s = np.append(state[:2], altitude), gps_seconds(utc(time_ns))
        reception = self._receiver.receive(
            world, position, gps_s, elapsed_s, [*velocity, climb_rate], min_traced_altitude
        )
        self.sample = Sample(time_ns, state, inputs, float(compass), reception, altitude, velocity)
        return self.sample

    def _move(self, command: Array, elapsed_s: float) -> tuple[Array, Array]:
        """Fly one step, or appear at the start. Return the pose, and the airspeed and turn rate."""
        model, airframe = self.settings.model, self._airframe
        if self.sample is None:
            variances = [model.initial_position_variance] * 2 + [model.initial_yaw_variance]
            shift = self._start_pose  # Move the new airframe from the origin to the start.
        else:
            variances = [model.position_variance] * 2 + [model.yaw_variance]
            airframe.fly(*command)
            shift = model.dt * self._disturbance_at(elapsed_s)
        airframe.shift(*self._noise_rng.normal(shift, np.sqrt(variances)))
        pose = np.array([airframe.east, airframe.north, airframe.yaw])
        return pose, np.array([airframe.speed, airframe.turn_rate])

    def _advance_wind(self, forecast: Array, fault: str) -> Array:
        """Advance the wind by one step, and return the ground velocity."""
        wind, airframe, error = self.settings.wind, self._airframe, self._wind_error
        if fault == "wind":
            angle = np.arctan2(error[1], error[0])
            error = (wind.error + WIND_FAULT_EXCESS) * np.array([np.cos(angle), np.sin(angle)])
        correlation_steps = wind.gust_time / self.settings.model.dt
        self._gust = gauss_markov_step(
            self._gust, wind.gust, correlation_steps, self._conditions_rng
        )
        self._wind_minus_forecast = error + self._gust
        airframe.set_wind(*(forecast + self._wind_minus_forecast))
        return np.array([airframe.ground_velocity_east(), airframe.ground_velocity_north()])

    def _disturbance_at(self, elapsed_s: float) -> Array:
        """Return a velocity disturbance (east, north, 0) of magnitude `vehicle.wind_bound`.

        Its direction changes every `DISTURBANCE_DURATION_S`.
        """
        if elapsed_s >= self._disturbance_until_s:
            angle = self._noise_rng.uniform(0, 2 * np.pi)
            strength = self.settings.vehicle.wind_bound
            self._disturbance = strength * np.array([np.cos(angle), np.sin(angle), 0.0])
            self._disturbance_until_s = elapsed_s + DISTURBANCE_DURATION_S
        return self._disturbance
