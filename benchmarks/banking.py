"""A stand-in for an autopilot and its aircraft, on a loopback UDP port. It is no firmware.

It reads setpoints by the rules of PX4 or ArduPlane, and flies them as a point mass in
north-east-down whose roll lags. It shares no code with the bridge.
"""

import math
import socket
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

G = 9.81
PITCH_LAG = 0.3
ARDUPLANE_LAG = 2.0
"""Seconds: its own airspeed and height control, as first-order lags."""
SETPOINT_LIFE = {"PX4": 1.0, "ArduPlane": 3.0}
_KINDS = {"PX4": mavlink.MAV_AUTOPILOT_PX4, "ArduPlane": mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA}
_STEERED = {"PX4": 6 << 16, "ArduPlane": mavlink.PLANE_MODE_GUIDED}
GROUND = 200.0
"""Metres above sea level, of home and of the local origin."""


class SimulatedAutopilot:
    """Armed, at 15 m/s, and already in Offboard or GUIDED mode. Connect to `address`."""

    def __init__(self, kind: str, roll_lag: float = 0.2) -> None:
        self.kind, self.roll_lag = kind, roll_lag
        self.vehicle_type, self.mode = mavlink.MAV_TYPE_FIXED_WING, _STEERED[kind]
        self.origin: tuple[float, float] | None = None
        self.north = self.east = self.heading = self.roll = self.pitch = self.climb = 0.0
        self.height, self.airspeed = 65.0, 15.0
        self.heading_error = 0.0
        """Added to the heading that ATTITUDE reports."""
        self.wanted = {"roll": 0.0, "pitch": 0.0, "throttle": 0.55, "speed": 15.0, "height": 65.0}
        self.last_setpoint = -math.inf
        self.out = mavlink.MAVLink(self, 1, 1)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.address = f"udpout:127.0.0.1:{self._socket.getsockname()[1]}"
        self._peer = None
        self._periods = {mavlink.MAVLINK_MSG_ID_HEARTBEAT: 1.0}
        self._sent: dict[int, float] = {}

    def write(self, packet: bytes) -> None:
        """Send a packet to whoever spoke last."""
        if self._peer:
            self._socket.sendto(packet, self._peer)

    def close(self) -> None:
        """Close the port."""
        self._socket.close()

    def exchange(self, now: float) -> list[Any]:
        """Obey and return the messages that have come, and send the telemetry that is due."""
        messages = []
        while True:
            try:
                packet, self._peer = self._socket.recvfrom(4096)
            except BlockingIOError:
                break
            messages += self.out.parse_buffer(packet) or []
        for message in messages:
            self._obey(message, now)
        for number, period in self._periods.items():
            if self._peer and now - self._sent.get(number, -math.inf) >= period - 0.015:
                self._sent[number] = now
                self._report(number, round(now * 1000) % 2**32)
        return messages

    def is_commanded(self, now: float) -> bool:
        """Return whether the last setpoint still holds."""
        return now - self.last_setpoint < SETPOINT_LIFE[self.kind]

    def fly(self, dt: float) -> None:
        """Move on in a coordinated turn: the heading changes by g tan(roll) / airspeed."""
        self.roll += (self.wanted["roll"] - self.roll) * -math.expm1(-dt / self.roll_lag)
        self.north += dt * self.airspeed * math.cos(self.heading)
        self.east += dt * self.airspeed * math.sin(self.heading)
        self.heading += dt * G * math.tan(self.roll) / self.airspeed
        if self.kind == "ArduPlane":
            self.climb = (self.wanted["height"] - self.height) / ARDUPLANE_LAG
            self.airspeed += dt * (self.wanted["speed"] - self.airspeed) / ARDUPLANE_LAG
        else:
            self._fly_pitch_and_throttle(dt)
        self.height += dt * self.climb

    def _fly_pitch_and_throttle(self, dt: float) -> None:
        """Level flight at 15 m/s takes 2° of pitch and 0.55 of throttle, and more in a turn."""
        self.pitch += dt * (self.wanted["pitch"] - self.pitch) / PITCH_LAG
        pressure, load = (self.airspeed / 15) ** 2, 1 / math.cos(self.roll)
        slope = self.pitch - math.radians(2) * load / pressure
        drag = 0.4 * pressure + 0.15 * load**2 / pressure
        self.climb = self.airspeed * math.sin(slope)
        self.airspeed += dt * (4 * (self.wanted["throttle"] - drag) - G * math.sin(slope))

    def _obey(self, message: Any, now: float) -> None:
        kind = message.get_type()
        if kind == "COMMAND_LONG":
            self._run(message)
        elif self.mode != _STEERED[self.kind]:
            return
        elif kind == "SET_ATTITUDE_TARGET":
            self._take_attitude(message, now)
        elif kind == "SET_POSITION_TARGET_GLOBAL_INT" and not message.type_mask & 4:
            above_home = message.coordinate_frame == mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT
            self.wanted["height"] = message.alt - (0 if above_home else GROUND)

    def _take_attitude(self, message: Any, now: float) -> None:
        w, x, y, z = message.q
        roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
        pitch = math.asin(2 * (w * y - z * x))
        used = ~message.type_mask
        if self.kind == "PX4" and used & 0x80:
            self.wanted.update(
                roll=roll, pitch=pitch, throttle=message.thrust if used & 0x40 else 0
            )
            self.last_setpoint = now
        elif self.kind == "ArduPlane":
            if used & 0xC6:
                raise NotImplementedError("this overrides ArduPlane's pitch, rudder or throttle")
            if used & 0x01:
                self.wanted["roll"], self.last_setpoint = roll, now

    def _run(self, message: Any) -> None:
        done = True
        if message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._periods[int(message.param1)] = message.param2 / 1e6
        elif message.command == mavlink.MAV_CMD_GUIDED_CHANGE_SPEED and self.kind == "ArduPlane":
            done = message.param1 == 0 and 9 <= message.param2 <= 22
            self.wanted["speed"] = message.param2 if done else self.wanted["speed"]
        elif message.command == mavlink.MAV_CMD_REQUEST_MESSAGE and self.origin:
            self._report(int(message.param1), 0)
        else:
            done = False
        result = mavlink.MAV_RESULT_ACCEPTED if done else mavlink.MAV_RESULT_FAILED
        self.out.command_ack_send(message.command, result)

    def _report(self, number: int, time: int) -> None:
        if number == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
            flags = mavlink.MAV_MODE_FLAG_SAFETY_ARMED | mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            self.out.heartbeat_send(self.vehicle_type, _KINDS[self.kind], flags, self.mode, 4)
        elif number == mavlink.MAVLINK_MSG_ID_ATTITUDE:
            heading = math.remainder(self.heading + self.heading_error, math.tau)
            self.out.attitude_send(time, self.roll, self.pitch, heading, 0, 0, 0)
        elif number == mavlink.MAVLINK_MSG_ID_VFR_HUD:
            self.out.vfr_hud_send(
                self.airspeed, self.airspeed, 0, 0, GROUND + self.height, self.climb
            )
        elif number == mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT:
            heights = (round(1000 * (GROUND + self.height)), round(1000 * self.height))
            self.out.global_position_int_send(
                time, 0, 0, *heights, 0, 0, round(-100 * self.climb), 0
            )
        elif number == mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN:
            place = np.round(np.multiply(self.origin, 1e7)).astype(int).tolist()
            self.out.gps_global_origin_send(*place, round(1000 * GROUND))
