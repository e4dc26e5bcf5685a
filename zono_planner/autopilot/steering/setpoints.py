"""Sends MAVLink setpoints to an autopilot: roll, pitch and throttle, or only the roll (bank)."""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.autopilot.connection import Connection
from zono_planner.autopilot.frames import attitude_quaternion
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.steering.motion import MeasuredMotion, ReferenceModel, clamp
from zono_planner.autopilot.timing import PolledTimer
from zono_planner.settings.sections import GRAVITY, VehicleSettings

SETPOINT_PERIOD_S = 0.05
"""The interval between setpoints. One is also sent as soon as the controller gives a command."""

HeightProfile = Callable[[float], float]
"""Returns the planned height in metres at a time in seconds. `now_s` uses the same clock."""

_GUIDED_CHANGE_SPEED = 43000
"""A MAV_CMD of ArduPilot's own dialect."""
# In each type mask, a set bit means "ignore this field".
_ALTITUDE_ONLY = 0b1101_1111_1011
_ROLL_ONLY = 0b1111_1110
_POSITION_VELOCITY_ACCELERATION = 0b1100_0000_0000
_MIN_HEIGHT_CHANGE_M = 0.2
"""ArduPlane is sent its height demand once a second, and whenever it changes by this much."""
_ARDUPLANE_HEIGHT_LEAD_S, _PX4_HEIGHT_LEAD_S = 0.5, 2.0
"""The time by which each autopilot lags a steady climb, as measured in its simulator. The height
demand is taken from this far ahead in the plan."""
_ARDUPLANE_MAX_HEIGHT_ERROR_M, _PX4_MAX_HEIGHT_ERROR_M = 20.0, 8.0
"""The most by which the height demand may exceed the aircraft's height."""
_CLIMB_RATE_INTERVAL_S = 2
"""The planned climb rate is averaged over this interval."""
_FULL_THROTTLE_FRACTION = 0.9
"""The throttle counts as full from this fraction of the autopilot's limit."""
_MIN_ACCELERATION = 1e-3
"""The smallest lateral acceleration that is sent to PX4, in m/s²."""
_GNSS_OUTAGE_S = 5.0
"""How long PX4 may be without GNSS before it is sent attitudes instead of path setpoints."""


class Setpoints(ABC):
    """Sends setpoints to one kind of autopilot."""

    _attitude_mask: ClassVar[int]
    """The type mask of SET_ATTITUDE_TARGET that commands the roll, pitch and throttle."""
    _roll_lag_parameter: ClassVar[str]

    def __init__(
        self, connection: Connection, options: BridgeOptions, vehicle: VehicleSettings
    ) -> None:
        self._connection, self._options, self._vehicle = connection, options, vehicle
        self._link, self._parameters = connection.link, connection.parameters

    @property
    def roll_lag_s(self) -> float:
        """The time constant of the autopilot's roll loop."""
        return self._parameters.get(self._roll_lag_parameter) or 0.5

    @property
    @abstractmethod
    def timeout_s(self) -> float:
        """After this long without a setpoint, the autopilot may have taken over."""

    @property
    @abstractmethod
    def _max_throttle(self) -> float:
        """The autopilot's limit on its throttle, from 0 to 1."""

    def can_hold_speed_and_height(self, now_s: float) -> bool:
        """Return whether the autopilot can hold speed and height itself, as `send_bank` needs."""
        return True

    @abstractmethod
    def send_bank(
        self, roll: float, motion: MeasuredMotion, height_at: HeightProfile, now_s: float
    ) -> None:
        """Command the roll, and leave pitch and throttle to the autopilot's energy control."""

    def send_attitude(
        self,
        roll_pitch_throttle: tuple[float, float, float],
        motion: MeasuredMotion,
        reference: ReferenceModel,
        now_s: float,
    ) -> None:
        """Command the roll, the pitch and the throttle.

        `reference` holds the speed and the height that the plan expects. Only ArduPlane needs them.
        """
        self._send_attitude_target(self._attitude_mask, roll_pitch_throttle, motion.heading, now_s)

    def _limited_height_demand(
        self, height: float, motion: MeasuredMotion, max_height_error: float
    ) -> float:
        """Return the height demand, limited so that climbing does not drain the airspeed.

        With too little thrust, TECS trades speed for height until it is near the stall. So the
        demand is at most `max_height_error` above the aircraft. At full throttle, this allowance
        shrinks as the speed falls, and is negative below `min_speed`. It does not shrink at a lower
        throttle, because a lower demand also makes TECS reduce the power.
        """
        if motion.throttle < _FULL_THROTTLE_FRACTION * self._max_throttle:
            return min(height, motion.height + max_height_error)
        vehicle = self._vehicle
        # This is 0 at the minimum speed, and 1 at the cruise speed.
        speed_fraction = (motion.speed - vehicle.min_speed) / (vehicle.speed - vehicle.min_speed)
        return min(height, motion.height + max_height_error * clamp(2 * speed_fraction, -1, 1))

    def _send_attitude_target(
        self,
        mask: int,
        roll_pitch_throttle: tuple[float, float, float],
        heading: float,
        now_s: float,
    ) -> None:
        roll, pitch, throttle = roll_pitch_throttle
        self._link.codec.set_attitude_target_send(
            _milliseconds(now_s), *self._link.target, mask,
            attitude_quaternion(roll, pitch, heading), 0.0, 0.0, 0.0, throttle,
        )  # fmt: skip


class ArduPlaneSetpoints(Setpoints):
    """Setpoints for GUIDED mode.

    In SET_ATTITUDE_TARGET, ArduPlane obeys an angle if the mask bit for the body rate about that
    axis is clear. The mask bit for the attitude stays set. Clearing it would override all three
    angles, and the yaw would then drive the rudder.
    """

    _attitude_mask, _roll_lag_parameter = 0b1011_1100, "RLL2SRV_TCONST"

    def __init__(
        self, connection: Connection, options: BridgeOptions, vehicle: VehicleSettings
    ) -> None:
        super().__init__(connection, options, vehicle)
        self._repeat_timer, self._sent_height = PolledTimer(1.0), math.inf

    @property
    def timeout_s(self) -> float:
        """How long ArduPlane holds a commanded angle. Before version 4.7 it is fixed at 3 s."""
        return self._parameters.get("GUIDED_TIMEOUT") or 3.0

    @property
    def _max_throttle(self) -> float:
        return (self._parameters.get("THR_MAX") or 100) / 100

    def send_bank(
        self, roll: float, motion: MeasuredMotion, height_at: HeightProfile, now_s: float
    ) -> None:
        """Command the roll, and give TECS the speed and a height from slightly ahead in the plan.

        TECS passes its height demand through a first-order lag τ. Sending h + τ ḣ cancels the lag.
        """
        self._send_attitude_target(_ROLL_ONLY, (roll, 0.0, 0.0), motion.heading, now_s)
        lag_s = self._parameters.get("TECS_HDEM_TCONST") or 3.0
        planned_climb = height_at(now_s + _CLIMB_RATE_INTERVAL_S) - height_at(now_s)
        climb_rate = planned_climb / _CLIMB_RATE_INTERVAL_S
        height = height_at(now_s + _ARDUPLANE_HEIGHT_LEAD_S) + lag_s * climb_rate
        height = self._limited_height_demand(height, motion, _ARDUPLANE_MAX_HEIGHT_ERROR_M)
        is_repeat_due = self._repeat_timer.due(now_s)
        if is_repeat_due:
            self._send_speed(self._vehicle.speed / motion.true_to_calibrated_ratio)
        if is_repeat_due or abs(height - self._sent_height) > _MIN_HEIGHT_CHANGE_M:
            self._send_height(height, now_s)

    def send_attitude(
        self,
        roll_pitch_throttle: tuple[float, float, float],
        motion: MeasuredMotion,
        reference: ReferenceModel,
        now_s: float,
    ) -> None:
        """Command the attitude. Also send the speed and the height to hold if the stream stops."""
        super().send_attitude(roll_pitch_throttle, motion, reference, now_s)
        if self._repeat_timer.due(now_s):
            self._send_speed(reference.speed / motion.true_to_calibrated_ratio)
            self._send_height(reference.height, now_s)

    def _send_speed(self, calibrated_airspeed: float) -> None:
        # ArduPlane would refuse a speed beyond its limits, and keep the previous one.
        least = self._parameters.get("AIRSPEED_MIN", "ARSPD_FBW_MIN") or 0
        greatest = self._parameters.get("AIRSPEED_MAX", "ARSPD_FBW_MAX") or math.inf
        self._link.command(_GUIDED_CHANGE_SPEED, 0, clamp(calibrated_airspeed, least, greatest))

    def _send_height(self, height: float, now_s: float) -> None:
        self._sent_height = height
        # `height` and `home_altitude` are both measured from the ground at the plan's origin.
        height_above_home = height - self._options.home_altitude
        self._link.codec.set_position_target_global_int_send(
            _milliseconds(now_s), *self._link.target, mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT,
            _ALTITUDE_ONLY, 0, 0, height_above_home, *[0.0] * 8,
        )  # fmt: skip


class Px4Setpoints(Setpoints):
    """Setpoints for Offboard mode.

    An attitude setpoint switches PX4's TECS off. A path setpoint, which is a position with a
    velocity and an acceleration, leaves TECS on.
    """

    _attitude_mask, _roll_lag_parameter = 0b0000_0111, "FW_R_TC"
    _last_fix_s = -math.inf

    @property
    def timeout_s(self) -> float:
        """A little less than the time after which PX4 declares the Offboard stream lost."""
        return 0.8 * (self._parameters.get("COM_OF_LOSS_T") or 1.0)

    @property
    def _max_throttle(self) -> float:
        return self._parameters.get("FW_THR_MAX") or 1.0

    def can_hold_speed_and_height(self, now_s: float) -> bool:
        """Return whether PX4 has a position, and has had a GNSS fix within `_GNSS_OUTAGE_S`.

        PX4 stops following path setpoints, with a failsafe, once its dead reckoning has drifted too
        far, which takes about 30 s. This package's Kalman filter has a separate GNSS receiver, so
        the flight can continue on attitude setpoints.
        """
        telemetry = self._connection.telemetry
        gnss = telemetry.fresh("GPS_RAW_INT", now_s)
        if gnss and gnss.fix_type >= mavlink.GPS_FIX_TYPE_3D_FIX:
            self._last_fix_s = telemetry.received_at_s("GPS_RAW_INT")
        has_position = telemetry.fresh("LOCAL_POSITION_NED", now_s) is not None
        return has_position and now_s - self._last_fix_s < _GNSS_OUTAGE_S

    def send_bank(
        self, roll: float, motion: MeasuredMotion, height_at: HeightProfile, now_s: float
    ) -> None:
        """Send a path setpoint whose lateral acceleration gives the roll.

        The path runs through PX4's estimated position, along its estimated velocity. PX4 then sees
        no error to correct, and flies only the lateral acceleration. Horizontal vectors are complex
        numbers here, north + i east.
        """
        telemetry = self._connection.telemetry
        state = telemetry.last_received("LOCAL_POSITION_NED")
        velocity = complex(state.vx, state.vy)
        # The lower limits on this cosine and on the speed keep the setpoint well defined.
        crab_cosine = max(math.cos(cmath.phase(velocity) - motion.heading), 0.3)

        # Predict PX4's state for the middle of the time in which it will use this setpoint.
        age_s = now_s - telemetry.received_at_s("LOCAL_POSITION_NED")
        ahead_s = age_s + 2 * self._connection.latency.one_way_s + SETPOINT_PERIOD_S / 2
        # The turn rate is positive anticlockwise, but the course is measured clockwise.
        course_rate = -motion.turn_rate * motion.speed * crab_cosine / max(abs(velocity), 1.0)
        position = complex(state.x, state.y) + ahead_s * velocity
        direction = cmath.exp(1j * (cmath.phase(velocity) + ahead_s * course_rate))
        velocity = max(abs(velocity), 1.0) * direction

        # PX4 divides the acceleration by the cosine of the crab angle, so multiply by it here.
        rightward_acceleration = GRAVITY * math.tan(roll) * crab_cosine
        # An acceleration of exactly zero makes PX4 versions of 2023 compute a NaN attitude.
        rightward_acceleration = math.copysign(
            max(abs(rightward_acceleration), _MIN_ACCELERATION), rightward_acceleration
        )
        # PX4 inverts the sign of the acceleration, so send it to the left (-1j) to turn right.
        acceleration = -1j * direction * rightward_acceleration

        # PX4 versions of 2023 start to circle if the height error exceeds NAV_FW_ALT_RAD.
        max_height_error = min(
            _PX4_MAX_HEIGHT_ERROR_M, 0.8 * (self._parameters.get("NAV_FW_ALT_RAD") or math.inf)
        )
        height = self._limited_height_demand(
            height_at(now_s + _PX4_HEIGHT_LEAD_S), motion, max_height_error
        )
        down = state.z - max(height - motion.height, -max_height_error)
        self._link.codec.set_position_target_local_ned_send(
            _milliseconds(now_s), *self._link.target, mavlink.MAV_FRAME_LOCAL_NED,
            _POSITION_VELOCITY_ACCELERATION, position.real, position.imag, down,
            velocity.real, velocity.imag, 0.0, acceleration.real, acceleration.imag, 0.0, 0.0, 0.0,
        )  # fmt: skip


def _milliseconds(now_s: float) -> int:
    return round(now_s * 1000) % 2**32
