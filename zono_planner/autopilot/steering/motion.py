"""The aircraft's measured motion, and the motion that the plan's model expects of it."""

import math
from dataclasses import dataclass

from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.telemetry import Telemetry
from zono_planner.settings.sections import VehicleSettings


def clamp(value: float, low: float, high: float) -> float:
    """Return `value`, limited to the range [`low`, `high`]."""
    return min(max(value, low), high)


def lag_gain(dt_s: float, lag_s: float) -> float:
    """Return the fraction of a step input that a first-order lag covers in `dt_s`."""
    return -math.expm1(-dt_s / lag_s) if lag_s else 1.0


def measured_height(telemetry: Telemetry, options: BridgeOptions, now_s: float) -> float | None:
    """Return the aircraft's height in metres, or None if the telemetry is stale.

    Zero is the ground level at the plan's origin. When PX4 loses its position estimate, it stops
    sending GLOBAL_POSITION_INT, but VFR_HUD still gives the altitude.
    """
    home_above_origin = options.home_altitude
    position = telemetry.last_received("GLOBAL_POSITION_INT")
    hud = telemetry.fresh("VFR_HUD", now_s)
    if telemetry.fresh("GLOBAL_POSITION_INT", now_s):
        return float(position.relative_alt / 1000 + home_above_origin)
    if position and hud:
        home_above_sea = (position.alt - position.relative_alt) / 1000
        return float(hud.alt - home_above_sea + home_above_origin)
    return None


@dataclass(frozen=True)
class MeasuredMotion:
    """What the autopilot measures, in SI units. Roll, pitch and heading are as in ATTITUDE."""

    speed: float
    """True airspeed."""
    true_to_calibrated_ratio: float
    """The true airspeed divided by the calibrated airspeed."""
    ground_speed: float
    turn_rate: float
    """The rate of turn about the vertical, positive anticlockwise, unlike `heading`."""
    height: float
    """Metres above the ground level of the plan's origin."""
    climb_rate: float
    roll: float
    pitch: float
    heading: float
    throttle: float
    """From 0 to 1."""

    @classmethod
    def of(
        cls, telemetry: Telemetry, options: BridgeOptions, now_s: float
    ) -> "MeasuredMotion | None":
        """Return the motion, or None if the attitude, the airspeed or the height is stale."""
        attitude, hud = telemetry.fresh("ATTITUDE", now_s), telemetry.fresh("VFR_HUD", now_s)
        height = measured_height(telemetry, options, now_s)
        if attitude is None or hud is None or height is None:
            return None
        position = telemetry.fresh("GLOBAL_POSITION_INT", now_s)
        ratio = telemetry.true_to_calibrated_ratio(now_s, options.air_temperature)
        roll = attitude.roll
        clockwise_rate = attitude.pitchspeed * math.sin(roll) + attitude.yawspeed * math.cos(roll)
        speed = ratio * hud.airspeed
        return cls(
            speed=speed,
            true_to_calibrated_ratio=ratio,
            ground_speed=math.hypot(position.vx, position.vy) / 100 if position else speed,
            turn_rate=-clockwise_rate / max(math.cos(attitude.pitch), 0.5),
            height=height,
            climb_rate=-position.vz / 100 if position else hud.climb,
            roll=roll,
            pitch=attitude.pitch,
            heading=attitude.yaw,
            throttle=hud.throttle / 100,
        )


class ReferenceModel:
    """The motion that the aircraft should have, according to the planner's flight model.

    The airspeed and the turn rate follow their commanded values with first-order lags. The caller
    sets the planned height and climb rate. The plan's error bounds assume this response, so the
    control loops make the aircraft track it.
    """

    def __init__(self, vehicle: VehicleSettings, motion: MeasuredMotion) -> None:
        self._vehicle = vehicle
        self.speed = clamp(motion.speed, vehicle.min_speed, vehicle.max_speed)
        self.turn_rate = motion.turn_rate
        self.commanded_speed, self.commanded_turn_rate = self.speed, self.turn_rate
        self.height, self.climb_rate = motion.height, 0.0

    @property
    def acceleration(self) -> float:
        """The rate of change of the airspeed. It is 0 in a model with no speed lag."""
        lag_s = self._vehicle.speed_lag
        return (self.commanded_speed - self.speed) / lag_s if lag_s else 0.0

    def turn_rate_after(self, seconds: float) -> float:
        """Return the turn rate extrapolated at its present slope, but not beyond the command."""
        lag_s = self._vehicle.turn_lag
        fraction = seconds / lag_s if seconds < lag_s else 1.0
        return self.turn_rate + fraction * (self.commanded_turn_rate - self.turn_rate)

    def advance(self, dt_s: float) -> None:
        """Move the speed and the turn rate towards their commands, with the model's lags."""
        speed_gain = lag_gain(dt_s, self._vehicle.speed_lag)
        turn_gain = lag_gain(dt_s, self._vehicle.turn_lag)
        self.speed += speed_gain * (self.commanded_speed - self.speed)
        self.turn_rate += turn_gain * (self.commanded_turn_rate - self.turn_rate)
