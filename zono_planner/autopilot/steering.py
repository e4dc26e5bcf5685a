"""Streaming the controller's speed and turn rate in the form that each autopilot accepts."""

import math
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.autopilot.energy import EnergyLoop, clamp
from zono_planner.autopilot.frames import attitude_quaternion, bank
from zono_planner.autopilot.link import Link
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.telemetry import ARDUPILOT, PX4, Telemetry, is_steered
from zono_planner.autopilot.timing import Pace
from zono_planner.health import Health, Level
from zono_planner.settings.sections import Settings

REPEAT_PERIOD = 0.05
"""Seconds between setpoints. A new command is also sent at once."""

GUIDED_CHANGE_SPEED = 43000
"""A MAV_CMD of ArduPilot's own dialect."""
# A set bit of a type mask means "ignore". ArduPlane takes the roll of the quaternion if the
# roll-rate bit is clear, and would take its pitch too if the attitude bit were clear.
_ROLL_ALONE = 0b1111_1110
_ATTITUDE_AND_THRUST = 0b0000_0111
_ALTITUDE_ALONE = 0b1101_1111_1011
_SILENCE = 30.0
"""Seconds. Long enough for the failsafe, and then a restarted autopilot can find us again."""
_PX4_NEEDS = ("ATTITUDE", "GLOBAL_POSITION_INT", "VFR_HUD")


class Steering:
    """Repeats the latest command until it is stale, and then falls silent."""

    def __init__(
        self, link: Link, telemetry: Telemetry, options: BridgeOptions, settings: Settings
    ) -> None:
        self.altitude = settings.altitude
        """To hold, above home."""
        self._link, self._telemetry, self._options = link, telemetry, options
        self._vehicle = settings.vehicle
        self._energy = EnergyLoop(options, settings.vehicle.min_speed)
        self._speed = self._turn_rate = 0.0
        self._issued = self._sent = -math.inf
        self._receiver: int | None = None
        self._is_new = self._speed_refused = False
        self._repeating, self._altitude_pace = Pace(REPEAT_PERIOD), Pace(1.0)

    def command(self, speed: float, turn_rate: float, issued: float) -> None:
        """Take a command, within the aircraft's limits. NaN, or one out of order, is dropped."""
        if math.isfinite(speed) and math.isfinite(turn_rate) and issued >= self._issued:
            vehicle = self._vehicle
            self._speed = clamp(speed, vehicle.min_speed, vehicle.max_speed)
            self._turn_rate = clamp(turn_rate, -vehicle.max_turn_rate, vehicle.max_turn_rate)
            self._issued, self._is_new = issued, True

    def wants_silence(self, now: float) -> bool:
        """Return whether the stream to ArduPlane has just stopped, so the heartbeat should too.

        ArduPlane has no failsafe for lost setpoints, but it has one for a lost heartbeat.
        """
        return self._receiver == ARDUPILOT and 4 * REPEAT_PERIOD < now - self._sent < _SILENCE

    def take(self, message: Any) -> None:
        """Note ArduPlane's answer to a change of speed."""
        if message.get_type() == "COMMAND_ACK" and message.command == GUIDED_CHANGE_SPEED:
            self._speed_refused = message.result != mavlink.MAV_RESULT_ACCEPTED

    def tick(self, heartbeat: Any, now: float) -> Health:
        """Send what is due."""
        if problem := self._problem(heartbeat, now):
            self._energy.reset()
            return problem
        if self._repeating.due(now) or self._is_new:
            send = self._send_to_px4 if heartbeat.autopilot == PX4 else self._send_to_arduplane
            send(heartbeat, now)
            self._sent, self._receiver, self._is_new = now, heartbeat.autopilot, False
        if not is_steered(heartbeat):
            mode = "Offboard" if heartbeat.autopilot == PX4 else "GUIDED"
            return Health(Level.WARN, f"streaming, but the autopilot is not in {mode} mode")
        if self._speed_refused:
            advice = "Are vehicle.min_speed and max_speed within its airspeed limits?"
            return Health(Level.WARN, f"streaming, but the autopilot refuses the speed. {advice}")
        return Health(Level.OK, "streaming")

    def _problem(self, heartbeat: Any, now: float) -> Health | None:
        is_plane = heartbeat.type == mavlink.MAV_TYPE_FIXED_WING
        if not is_plane or heartbeat.autopilot not in (PX4, ARDUPILOT):
            return Health(Level.ERROR, "not streaming: this is no PX4 fixed-wing or ArduPlane")
        if self._issued == -math.inf:
            return Health(Level.WARN, "waiting for commands")
        if now - self._issued > self._options.command_timeout:
            return Health(Level.ERROR, "not streaming: the commands are stale")
        missing = [kind for kind in _PX4_NEEDS if self._telemetry.latest(kind, now) is None]
        if heartbeat.autopilot == PX4 and missing:
            return Health(Level.ERROR, f"not streaming: no fresh {', '.join(missing)}")
        return None

    def _send_to_px4(self, heartbeat: Any, now: float) -> None:
        attitude, position, hud = (self._telemetry.latest(kind, now) for kind in _PX4_NEEDS)
        if not is_steered(heartbeat):
            self._energy.reset()
        pitch, throttle = self._energy.update(
            too_low=self.altitude - position.relative_alt / 1000,
            climb=-position.vz / 100,
            speed=self._speed,
            airspeed=hud.airspeed,
            dt=min(now - self._sent, 4 * REPEAT_PERIOD),
        )
        self._send_attitude(_ATTITUDE_AND_THRUST, pitch, attitude.yaw, throttle, now)

    def _send_to_arduplane(self, heartbeat: Any, now: float) -> None:
        self._send_attitude(_ROLL_ALONE, 0.0, 0.0, 0.0, now)
        if self._is_new and is_steered(heartbeat):
            # Airspeed, reached as fast as it can be.
            self._link.command(GUIDED_CHANGE_SPEED, 0, self._speed, 0)
        if self._altitude_pace.due(now):
            self._link.out.set_position_target_global_int_send(
                _milliseconds(now),
                *self._link.target,
                mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT,
                _ALTITUDE_ALONE,
                *(0, 0, self.altitude),
                *[0.0] * 8,
            )

    def _send_attitude(
        self, mask: int, pitch: float, heading: float, throttle: float, now: float
    ) -> None:
        hud, vehicle = self._telemetry.latest("VFR_HUD", now), self._vehicle
        speed = clamp(hud.airspeed if hud else self._speed, vehicle.min_speed, vehicle.max_speed)
        steepest = math.radians(self._options.max_bank_deg)
        roll = clamp(bank(speed, self._turn_rate), -steepest, steepest)
        quaternion = attitude_quaternion(roll, pitch, heading)
        self._link.out.set_attitude_target_send(
            _milliseconds(now), *self._link.target, mask, quaternion, 0.0, 0.0, 0.0, throttle
        )


def _milliseconds(now: float) -> int:
    return round(now * 1000) % 2**32
