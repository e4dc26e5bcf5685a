"""Decides whether the bridge, this package's MAVLink link to the autopilot, may send setpoints.

The steered mode is the one that obeys setpoints: Offboard on PX4, and GUIDED on ArduPlane. Once the
autopilot has taken a safety action, or the stream of setpoints has been interrupted, the bridge
stays silent until the pilot selects another mode and then the steered mode again.
"""

import math
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.autopilot.connection import Connection
from zono_planner.autopilot.telemetry import (
    ARDUPILOT,
    PX4,
    STEERED_MODE_NAMES,
    is_in_failsafe,
    is_steered,
)
from zono_planner.health import Health, Level, Waiting

_HEARTBEAT_PAUSE_START_S, _HEARTBEAT_PAUSE_END_S = 0.2, 30.0
"""The start and the end of a pause in the bridge's heartbeat, in seconds after its last setpoint to
ArduPlane. The pause is long enough to trigger ArduPlane's failsafe. The heartbeat then resumes, so
that a restarted autopilot can detect the bridge."""
_TAILSITTERS = {19, 20, 23}  # Values of MAV_TYPE.
_OTHER_VTOLS = {21, 22, 24}  # Tilt-rotors, quadplanes and tilt-wings.
_SUPPORTED_AIRFRAMES = {
    ARDUPILOT: {mavlink.MAV_TYPE_FIXED_WING, *_OTHER_VTOLS, *_TAILSITTERS},
    # PX4 reports a tailsitter's attitude in its hover frame, even in wing flight.
    PX4: {mavlink.MAV_TYPE_FIXED_WING, *_OTHER_VTOLS},
}
_FENCE_BREACH = "the aircraft has breached the fence"


class Interlock:
    """Watches the autopilot's own safety decisions, and the continuity of the stream."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._telemetry = connection, connection.telemetry
        self.tripped_by = ""
        """Why the bridge is silent until the pilot acts, or empty."""
        self._steered_autopilot: int | None = None
        """The MAV_AUTOPILOT type of the autopilot while it obeys the stream, or else None. While it
        is None, a gap in the stream neither trips the interlock nor pauses the heartbeat."""
        self._last_step_s, self._setpoint_timeout_s = -math.inf, math.inf
        self._steered_since_s = math.inf
        self._earlier_breach_count = 0
        """ArduPlane's count of fence breaches when it was last outside the steered mode."""

    def record_control_step(
        self, steered_autopilot: int | None, timeout_s: float, now_s: float
    ) -> None:
        """Record a control step of the bridge.

        `steered_autopilot` is `PX4` or `ARDUPILOT` if this step sent a setpoint in the steered
        mode, and otherwise None. `timeout_s` is how long the autopilot holds a setpoint.
        """
        self._steered_autopilot = steered_autopilot
        self._last_step_s, self._setpoint_timeout_s = now_s, timeout_s

    def trip(self, cause: str) -> None:
        """Keep the bridge silent until the pilot acts. The first cause is kept."""
        self.tripped_by = self.tripped_by or cause

    def withholds_heartbeat(self, now_s: float) -> bool:
        """Return whether the stream to ArduPlane has just stopped, so the heartbeat must stop.

        ArduPlane has no failsafe for lost setpoints, but it has one for a lost heartbeat.
        """
        is_in_pause = _HEARTBEAT_PAUSE_START_S < now_s - self._last_step_s < _HEARTBEAT_PAUSE_END_S
        return self._steered_autopilot == ARDUPILOT and is_in_pause

    def check(self, heartbeat: Any, now_s: float) -> Health | None:
        """Return why no setpoint may be sent now, or None. `heartbeat` is None if it is stale."""
        has_timed_out = now_s - self._last_step_s > self._setpoint_timeout_s
        if self._steered_autopilot is not None and has_timed_out:
            self.trip("the stream of setpoints was interrupted")
        if heartbeat is None:
            return Waiting(Level.WARN, "waiting for the autopilot")
        self._track_mode(heartbeat, now_s)
        if heartbeat.type not in _SUPPORTED_AIRFRAMES.get(heartbeat.autopilot, ()):
            return _refusal(
                "the bridge steers only ArduPlane, or a PX4 plane that is no tailsitter"
            )
        unsafe_state = self._unsafe_state(heartbeat, now_s)
        if unsafe_state and is_steered(heartbeat):
            self.trip(unsafe_state)
        if unsafe_state == _FENCE_BREACH:
            # Turn off `withholds_heartbeat`: a failsafe would interrupt the return into the fence.
            self._steered_autopilot = None
        if is_in_failsafe(heartbeat) and not is_steered(heartbeat):
            self.trip(unsafe_state or "the autopilot is in a failsafe")
        if self.tripped_by:
            mode = STEERED_MODE_NAMES[heartbeat.autopilot]
            return _refusal(f"{self.tripped_by}. Select another mode, and then {mode}")
        if unsafe_state:
            return Health(Level.WARN, f"not streaming: {unsafe_state}")
        return self._missing_information(heartbeat, now_s)

    def _track_mode(self, heartbeat: Any, now_s: float) -> None:
        """Note when the steered mode began. Reset the interlock once the pilot leaves that mode."""
        if is_steered(heartbeat):
            self._steered_since_s = min(self._steered_since_s, now_s)
            return
        self._steered_autopilot, self._steered_since_s = None, math.inf
        if fence := self._telemetry.last_received("FENCE_STATUS"):
            self._earlier_breach_count = fence.breach_count
        # Do not reset if a failsafe changed the mode instead of the pilot. Any setpoint would then
        # make PX4 return to Offboard.
        if not is_in_failsafe(heartbeat):
            self.tripped_by = ""

    def _unsafe_state(self, heartbeat: Any, now_s: float) -> str:
        """Describe a state of the autopilot in which the bridge must not steer, or return ""."""
        status = self._telemetry.last_received("SYS_STATUS")
        parameters, is_ardupilot = self._connection.parameters, heartbeat.autopilot == ARDUPILOT
        if self._has_breached_fence(status, now_s):
            return _FENCE_BREACH
        # ArduPlane clears ARSPD_USE when it rejects the sensor, but goes on reporting its reading.
        if (is_ardupilot and parameters.get("ARSPD_USE") == 0) or _has_rejected_pitot(status):
            return "the autopilot does not use its airspeed sensor"
        if is_ardupilot and parameters.get("Q_GUIDED_MODE"):
            return "Q_GUIDED_MODE makes the quadplane hover in GUIDED"
        state = self._telemetry.last_received("EXTENDED_SYS_STATE")
        wing_borne_states = mavlink.MAV_VTOL_STATE_UNDEFINED, mavlink.MAV_VTOL_STATE_FW
        if state and state.vtol_state not in wing_borne_states:
            return "the aircraft is not in wing flight"
        return ""

    def _has_breached_fence(self, status: Any, now_s: float) -> bool:
        """Return whether an enabled fence is breached, or has been since the mode was selected.

        ArduPlane may use GUIDED to fly back inside the fence, and it then stays in that mode.
        """
        if status:
            if not status.onboard_control_sensors_enabled & mavlink.MAV_SYS_STATUS_GEOFENCE:
                return False
            if not status.onboard_control_sensors_health & mavlink.MAV_SYS_STATUS_GEOFENCE:
                return True
        fence = self._telemetry.fresh("FENCE_STATUS", now_s)
        return bool(
            fence and (fence.breach_status or fence.breach_count > self._earlier_breach_count)
        )

    def _missing_information(self, heartbeat: Any, now_s: float) -> Health | None:
        """Return which acknowledgement or status message the autopilot has yet to send, or None."""
        telemetry = self._telemetry
        # The autopilot's acknowledgement of a recent command shows that the uplink works.
        if not self._connection.has_recent_answer(now_s):
            return Waiting(Level.WARN, "waiting for the autopilot to acknowledge a command")
        # SYS_STATUS is optional, but once the autopilot has sent one, it must keep sending them.
        has_status = telemetry.last_received("SYS_STATUS") is not None
        needed = ["SYS_STATUS"] if has_status else []
        if heartbeat.type != mavlink.MAV_TYPE_FIXED_WING:
            needed.append("EXTENDED_SYS_STATE")
        if missing := telemetry.stale_names(needed, now_s):
            return _refusal(f"no fresh {missing}")
        # ArduPlane may have entered GUIDED by itself, after a fence breach. Wait for a SYS_STATUS
        # that is newer than the change of mode, since only that would report the breach.
        is_guided = heartbeat.autopilot == ARDUPILOT and is_steered(heartbeat)
        if (
            is_guided
            and has_status
            and telemetry.received_at_s("SYS_STATUS") <= self._steered_since_s
        ):
            return Waiting(Level.WARN, "waiting for the autopilot's status")
        return None


def _has_rejected_pitot(status: Any) -> bool:
    """Return whether a SYS_STATUS shows an airspeed sensor that is unhealthy or not in use."""
    pitot = mavlink.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE
    if status is None or not status.onboard_control_sensors_present & pitot:
        return False
    return (
        not status.onboard_control_sensors_enabled & status.onboard_control_sensors_health & pitot
    )


def _refusal(cause: str) -> Health:
    return Health(Level.ERROR, f"not streaming: {cause}")
