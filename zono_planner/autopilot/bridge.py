"""The bridge, which links this package to an autopilot over MAVLink. It does not import ROS.

It streams the route controller's commands (airspeed and turn rate) as setpoints, or uploads plans
as missions. It can also send the position estimate. It never arms the aircraft or changes its mode.

Under the setting `guidance: timed` the aircraft tracks a trajectory in time. Under `guidance: path`
it follows a path over the ground at its cruise airspeed.
"""

from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.autopilot.connection import Connection
from zono_planner.autopilot.demands import FlightExtremes
from zono_planner.autopilot.frames import Orientation, orientation_of
from zono_planner.autopilot.odometry import OdometryFeed
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.preflight import check_parameters
from zono_planner.autopilot.steering.motion import measured_height
from zono_planner.autopilot.steering.stream import Steering
from zono_planner.autopilot.timing import PolledTimer
from zono_planner.autopilot.uploader import Uploader
from zono_planner.health import Health, Level, Waiting
from zono_planner.plans.plan import Plan
from zono_planner.settings.sections import Origin, Settings


class Bridge:
    """Passes plans, commands and estimates on to the autopilot.

    Give plans to `follow`, commands to `steering.command` and estimates to `odometry.offer`. Call
    `tick` every `timing.TICK_S` seconds. The bridge has no thread and reads no clock, so a
    simulation can run it faster than real time.
    """

    def __init__(
        self, options: BridgeOptions, settings: Settings, origin: Origin | None = None
    ) -> None:
        self._options, self._settings = options, settings
        self.connection = connection = Connection(
            options, measures_latency=settings.guidance == "path"
        )
        # The option `into` names a file with the user's own mission, to insert each route into.
        self._uploader = Uploader(
            connection.link, host_mission_file=options.into, home_altitude=options.home_altitude
        )
        self._heartbeat_timer, self._preflight_timer = PolledTimer(1.0), PolledTimer(1.0)
        self._plan: Plan | None = None
        self._now_s = 0.0
        self.steering = Steering(connection, options, settings)
        self.odometry = OdometryFeed(connection, options, settings, origin)
        self.health: dict[str, Health] = {}
        """The health of each function in use, such as "link". docs/flight-stack.md lists the
        keys."""

    def follow(self, plan: Plan | None, start_s: float | None = None) -> None:
        """Set the plan to fly, which must hold only this aircraft's flight. None withdraws it.

        Under `guidance: timed` the plan's step 0 is at `start_s`, on the clock that is passed to
        `tick`. The default is the time of the latest tick.
        """
        self.steering.follow(plan, self._now_s if start_s is None else start_s)
        if plan is None:
            self._uploader.withdraw()
            return
        self._plan, self.odometry.origin = plan, plan.origin
        if self._options.send == "mission":
            self._uploader.offer(plan, plan.flights[0])

    def tick(self, now_s: float) -> Orientation | None:
        """Read the port and send the due messages. Return the autopilot's attitude if it is new."""
        self._now_s, orientation = now_s, None
        for message in self.connection.receive(now_s):
            self._uploader.on_message(message, now_s)
            if message is self.connection.telemetry.last_received("ATTITUDE"):
                orientation = orientation_of(message)
        heartbeat = self.connection.telemetry.fresh("HEARTBEAT", now_s)
        self._send_heartbeat(now_s)
        self.connection.send_due_requests(now_s)
        self.health["link"] = self.connection.health(now_s)
        if self._options.send == "commands":
            self._steer(heartbeat, now_s)
        elif self._options.send == "mission":
            self.health["mission"] = self._uploader.tick(heartbeat, now_s)
        if self._options.odometry and heartbeat:
            self.health["odometry"] = self.odometry.tick(heartbeat, now_s)
        elif self._options.odometry:
            self.health["odometry"] = Waiting(Level.WARN, "waiting for the autopilot")
        return orientation

    def height(self, now_s: float) -> float | None:
        """Return the height that the autopilot reports, or None if the report is stale.

        The height is measured from the ground level of the plan's origin.
        """
        return measured_height(self.connection.telemetry, self._options, now_s)

    def close(self) -> None:
        """Close the port."""
        self.connection.link.close()

    def _steer(self, heartbeat: Any, now_s: float) -> None:
        self.health["commands"] = self.steering.tick(heartbeat, now_s)
        self.health["response"] = (
            self.steering.response_health
        )  # How well the commands are tracked.
        if self._settings.guidance == "path":
            # Whether commands reach the autopilot within the delay that the plan allows for.
            self.health["delay"] = self.steering.delay_monitor.health(now_s)
        if heartbeat is not None and self._preflight_timer.due(now_s):
            self.health["parameters"] = self._check_parameters(heartbeat, now_s)

    def _check_parameters(self, heartbeat: Any, now_s: float) -> Health:
        options, telemetry = self._options, self.connection.telemetry
        turn_loop = self.steering.turn_loop
        # The measured turn rate divided by that of a coordinated turn at the same bank.
        turn_efficiency = turn_loop.efficiency if turn_loop.has_converged else 1.0
        # The extreme speeds, heights and so on that the autopilot's parameters must allow.
        extremes = FlightExtremes.of(
            self._settings,
            self._plan,
            telemetry.fresh("HOME_POSITION", now_s),
            options.home_altitude,
            telemetry.true_to_calibrated_ratio(now_s, options.air_temperature),
            turn_efficiency,
        )
        return check_parameters(self.connection.parameters, heartbeat.autopilot, options, extremes)

    def _send_heartbeat(self, now_s: float) -> None:
        # When the setpoints stop, the heartbeat pauses too, to trigger ArduPlane's failsafe.
        if self.steering.interlock.withholds_heartbeat(now_s):
            return
        if self._heartbeat_timer.due(now_s):
            self.connection.link.codec.heartbeat_send(
                type=mavlink.MAV_TYPE_ONBOARD_CONTROLLER,
                autopilot=mavlink.MAV_AUTOPILOT_INVALID,
                base_mode=0,
                custom_mode=0,
                system_status=mavlink.MAV_STATE_ACTIVE,
            )
