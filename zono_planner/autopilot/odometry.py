"""Sends this package's position estimate to the autopilot, in the autopilot's local frame."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mavlink
from pymavlink.quaternion import QuaternionBase

from zono_planner.arrays import Array
from zono_planner.autopilot.connection import Connection
from zono_planner.autopilot.frames import ardupilot_local, has_valid_coordinates, px4_local
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.telemetry import PX4
from zono_planner.autopilot.timing import PolledTimer
from zono_planner.health import Health, Level
from zono_planner.settings.sections import Origin, Settings
from zono_planner.world.frame import LocalFrame

SEND_RATE_HZ = 20.0
"""PX4 needs more than 5 Hz, and ArduPilot accepts at most 50 Hz."""

_REQUIRED_MESSAGES = ("GPS_GLOBAL_ORIGIN", "GLOBAL_POSITION_INT", "ATTITUDE")
_UPPER_TRIANGLE = np.triu_indices(6)
_ECHOED_VARIANCE = 1.0
"""The variance given for the attitude and vertical speed, which are the autopilot's own values."""
_ECHO_WARNING = "the autopilot fuses its own yaw or height, which ODOMETRY only echoes"
# An autopilot corrects its heading from its measured motion. If it does not fuse GNSS velocity, it
# takes that motion from our estimate. Our filter reads that heading, so errors feed back.
_FEEDBACK_LOOP_WARNING = (
    "there is a feedback loop: the autopilot derives its heading from our estimate instead of GNSS,"
    " and our filter uses that heading as its compass"
)
_EXTERNAL_NAVIGATION = 6
"""The value of an EK3_SRC1 parameter that selects external navigation."""
_ParameterChecks = tuple[tuple[str, Callable[[int], bool], str], ...]
"""For each parameter: its name, a test for its harmful values, and the warning to give."""
# Bits 1 and 3 of EKF2_EV_CTRL fuse external height and yaw, and must be clear. Bit 2 of
# EKF2_GPS_CTRL fuses GNSS velocity, and must be set.
_PX4_CHECKS: _ParameterChecks = (
    ("EKF2_EV_CTRL", lambda bits: bits & 0b1010 != 0, _ECHO_WARNING),
    ("EKF2_GPS_CTRL", lambda bits: bits & 0b100 == 0, _FEEDBACK_LOOP_WARNING),
)
_ARDUPILOT_CHECKS: _ParameterChecks = tuple(
    (f"EK3_SRC1_{state}", lambda source: source == _EXTERNAL_NAVIGATION, warning)
    for state, warning in (
        ("POSXY", _FEEDBACK_LOOP_WARNING),
        ("VELXY", _FEEDBACK_LOOP_WARNING),
        ("POSZ", _ECHO_WARNING),
        ("YAW", _ECHO_WARNING),
    )
)
_cached_local_frame = lru_cache(maxsize=4)(LocalFrame)


@dataclass(frozen=True, eq=False)
class OdometrySample:
    """An estimate of the position, east and north, with its 2 × 2 covariance."""

    time_s: float
    position: Array
    covariance: Array
    velocity: Array | None = None
    """The ground velocity, east and north. It is None unless GNSS range rates measure it, because
    the autopilot would treat a predicted velocity as a measurement."""
    velocity_variance: float = 0.0


class OdometryFeed:
    """Sends the latest estimate at a steady rate, extrapolated to the time of sending.

    The autopilot treats each message as an independent measurement, so the covariance is multiplied
    by the number of messages sent per step of our filter. The height and the attitude in a message
    are copied from the autopilot's telemetry.
    """

    def __init__(
        self,
        connection: Connection,
        options: BridgeOptions,
        settings: Settings,
        origin: Origin | None,
    ) -> None:
        self.origin = origin
        """The origin of the estimate's frame."""
        self._link, self._telemetry = connection.link, connection.telemetry
        self._parameters = connection.parameters
        self._timeout_s = options.command_timeout
        self._messages_per_step = max(SEND_RATE_HZ * settings.model.dt, 1.0)
        self._estimate: OdometrySample | None = None
        self._send_timer = PolledTimer(1 / SEND_RATE_HZ)

    def update_estimate(self, estimate: OdometrySample) -> None:
        """Store an estimate, if it is in time order and all its numbers lie within ±1e6."""
        velocity = (
            () if estimate.velocity is None else (*estimate.velocity, estimate.velocity_variance)
        )
        numbers = np.array([*estimate.position, *estimate.covariance.ravel(), *velocity])
        is_in_order = self._estimate is None or estimate.time_s >= self._estimate.time_s
        if is_in_order and (np.abs(numbers) < 1e6).all():
            self._estimate = estimate

    def tick(self, heartbeat: Any, now_s: float) -> Health:
        """Send the estimate if a message is due, and return the health of the feed."""
        estimate, is_px4 = self._estimate, heartbeat.autopilot == PX4
        if estimate is None or not now_s - estimate.time_s <= self._timeout_s:
            return Health(Level.WARN, "not sending: no fresh estimate")
        if self.origin is None:
            return Health(
                Level.WARN, "not sending: no origin yet, from a plan or the ROS parameters"
            )
        if missing := self._telemetry.stale_names(_REQUIRED_MESSAGES, now_s):
            return Health(Level.WARN, f"not sending: no {missing} from the autopilot")
        autopilot_origin = self._telemetry.fresh("GPS_GLOBAL_ORIGIN", now_s)
        if not has_valid_coordinates(autopilot_origin):
            return Health(Level.WARN, "not sending: the autopilot's origin is not on the Earth")
        if self._send_timer.due(now_s):
            self._send(estimate, self.origin, is_px4, now_s)
        if warning := self._parameter_warnings(is_px4):
            return Health(Level.WARN, f"sending, but {warning}")
        return Health(Level.OK, "sending")

    def _parameter_warnings(self, is_px4: bool) -> str:
        """Describe the autopilot's parameters that would feed an estimate back to its source."""
        checks = _PX4_CHECKS if is_px4 else _ARDUPILOT_CHECKS
        return "; ".join(
            f"{name} is {value:g}, so {warning}"
            for name, is_harmful, warning in checks
            if (value := self._parameters.get(name)) is not None and is_harmful(int(value))
        )

    def _send(
        self, estimate: OdometrySample, estimate_origin: Origin, is_px4: bool, now_s: float
    ) -> None:
        autopilot_origin, global_position, attitude = (
            self._telemetry.fresh(kind, now_s) for kind in _REQUIRED_MESSAGES
        )
        velocity = np.array([global_position.vy, global_position.vx]) / 100
        if estimate.velocity is not None:
            velocity = estimate.velocity
        lon, lat = _cached_local_frame(estimate_origin).to_lon_lat(
            estimate.position + (now_s - estimate.time_s) * velocity
        )
        to_local = px4_local if is_px4 else ardupilot_local
        north, east = to_local(
            lat, lon, autopilot_origin.latitude / 1e7, autopilot_origin.longitude / 1e7
        )
        position_ned = north, east, (autopilot_origin.altitude - global_position.alt) / 1000
        angles = attitude.roll, attitude.pitch, attitude.yaw
        north_east_covariance = self._messages_per_step * estimate.covariance[::-1, ::-1]
        max_variance = north_east_covariance.max()
        covariance = np.diag([0, 0, max_variance, *[_ECHOED_VARIANCE] * 3])
        covariance[:2, :2] = north_east_covariance
        # ArduPilot takes its position σ to be ∛(v₁² + v₂² + v₃²), where the vᵢ are the position
        # variances, although the units of that formula do not match. To make it give our largest
        # horizontal σ, send v = √(σ³ / 3) on each axis. `max_variance` is σ².
        if not is_px4:
            covariance[:3, :3] = np.eye(3) * math.sqrt(abs(max_variance) ** 1.5 / 3)
        time_us, packed_covariance = round(now_s * 1e6), covariance[_UPPER_TRIANGLE].tolist()
        if estimate.velocity is None and not is_px4:  # ArduPilot's ODOMETRY needs a velocity.
            self._link.codec.vision_position_estimate_send(
                time_us, *position_ned, *angles, packed_covariance
            )
            return
        rotation = QuaternionBase(list(angles))
        velocity_3d = np.array([velocity[1], velocity[0], global_position.vz / 100])
        velocity_covariance = np.diag(
            [*[self._messages_per_step * estimate.velocity_variance] * 2, *[_ECHOED_VARIANCE] * 4]
        )
        if is_px4:  # PX4 would take LOCAL_FRD to have an arbitrary heading.
            frames = mavlink.MAV_FRAME_LOCAL_NED, mavlink.MAV_FRAME_LOCAL_NED
        else:  # ArduPilot accepts only these frames, and reads LOCAL_FRD as north-east-down.
            frames = mavlink.MAV_FRAME_LOCAL_FRD, mavlink.MAV_FRAME_BODY_FRD
            velocity_3d = velocity_3d @ rotation.dcm  # Rotate it into the body frame.
        # NaN marks what is not measured: the angular rates, and sometimes the velocity.
        self._link.codec.odometry_send(
            time_us, *frames, *position_ned, rotation.q.tolist(),
            *([math.nan] * 3 if estimate.velocity is None else velocity_3d), *[math.nan] * 3,
            packed_covariance, velocity_covariance[_UPPER_TRIANGLE].tolist(),
            estimator_type=mavlink.MAV_ESTIMATOR_TYPE_VISION,  # PX4 ignores GPS estimator types.
        )  # fmt: skip
