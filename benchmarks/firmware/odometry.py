"""What the autopilot makes of our estimate, under each choice of its sources."""

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from benchmarks.firmware.cases import Case
from benchmarks.firmware.flying import Sortie
from benchmarks.firmware.simulators import ArduPlane, Simulator
from zono_planner.arrays import Array
from zono_planner.autopilot.odometry import OdometrySample

SOURCES = {
    "ArduPlane": (
        {"EK3_SRC1_POSXY": 3, "EK3_SRC1_VELXY": 3},
        {"EK3_SRC1_POSXY": 6, "EK3_SRC1_VELXY": 6},
    ),
    "PX4": (
        {"EKF2_EV_CTRL": 15, "EKF2_GPS_CTRL": 7},
        {"EKF2_EV_CTRL": 1, "EKF2_GPS_CTRL": 7},
        {"EKF2_EV_CTRL": 5, "EKF2_GPS_CTRL": 0},
    ),
}
# No estimate is sent before the plan, so ArduPlane would not arm with its checks on. Its filter
# also ignores a source that no set of sources named at boot.
_ARDUPLANE_AT_BOOT = {
    "VISO_TYPE": 1, "ARMING_CHECK": 0, "ARMING_SKIPCHK": -1,
    "EK3_SRC2_POSXY": 6, "EK3_SRC2_VELXY": 6,
}  # fmt: skip
GNSS_ERROR = 30.0
"""Metres by which the autopilot's own receiver drifts off, at a metre a second."""


@dataclass(frozen=True)
class Fused:
    """The autopilot's errors, in metres and degrees."""

    position: float
    """The greatest in the second half of the flight."""
    heading: float
    """Likewise."""
    left_tube: bool
    position_later: float
    """30 s after the estimate stopped."""


def fused(kind: type[Simulator], case: Case, sources: Mapping[str, int]) -> Fused:
    """Fly a case and send the estimate with an offset, as if the autopilot's GNSS were wrong."""
    at_boot = _ARDUPLANE_AT_BOOT if kind is ArduPlane else {}
    with closing(Sortie(kind, case, 0, delay_s=0.0, parameters=at_boot, odometry=True)) as sortie:
        simulator, errors, drift = sortie.simulator, [], np.zeros(2)
        number = mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT
        simulator.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, number, 1e5)

        def send() -> None:
            step, onboard = len(errors) + 1, sortie.onboard
            drift[0] = np.clip(step * case.plan.dt - 2, 0, GNSS_ERROR)
            estimate = onboard._ekf.state_estimate
            covariance, rows = estimate.error.covariance, estimate.velocity_jacobian
            variance = (rows @ covariance @ rows.T).diagonal().max()
            place = onboard.estimate[:2] + drift
            sortie.bridge.odometry.update_estimate(
                OdometrySample(
                    simulator.now, place, covariance[:2, :2], estimate.velocity, variance
                )
            )
            if step in (1, 5):  # Twice, in case one is lost.
                for name, value in sources.items():
                    simulator.suggest(name, value)
            errors.append(_errors(sortie, drift))

        sortie.after_step = send
        record = sortie.fly()
        simulator.command(mavlink.MAV_CMD_DO_SET_MODE, 1, *simulator.modes["loiter"])
        simulator.run(30)
        position, heading = np.max(errors[len(errors) // 2 :], axis=0)
        return Fused(position, heading, record.left_tube, _errors(sortie, drift)[0])


def _errors(sortie: Sortie, drift: Array) -> tuple[float, float]:
    simulator = sortie.simulator
    position, attitude = simulator.heard["GLOBAL_POSITION_INT"], simulator.heard["ATTITUDE"]
    truth = simulator.place(sortie.frame, position.time_boot_ms / 1000)[:2] + drift
    yaw_error = math.remainder(math.pi / 2 - attitude.yaw - simulator.truth.yaw, math.tau)
    place = sortie.frame.from_lon_lat((position.lon / 1e7, position.lat / 1e7))
    return math.dist(place, truth), abs(math.degrees(yaw_error))
