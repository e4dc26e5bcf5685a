"""`mavlink_node`: the bridge between an aircraft's topics and its autopilot.

A command is an airspeed and a turn rate from the controller. The autopilot obeys commands only in
a flight mode that accepts them, such as Offboard or GUIDED.
"""

import time
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64, Float64MultiArray

from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.timing import TICK_S, PolledTimer
from zono_planner.errors import InputError
from zono_planner.health import Waiting
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight
from zono_planner.ros import messages
from zono_planner.ros.configuration import DEFAULT_AIRCRAFT_NAME
from zono_planner.ros.messages.filter_state import FilterState
from zono_planner.ros.node import ERROR, OK, RELIABLE, SENSOR_QOS, WARN, Node, run
from zono_planner.ros.schemas import MAVLINK
from zono_planner.ros.topics.heartbeat import Heartbeat
from zono_planner.ros.topics.plan_input import ActivePlanSubscriber

_MAX_MEASURED_VELOCITY_VARIANCE = 1.0
"""A velocity with a greater variance, in m²/s², is more a prediction than a measurement."""


class MavlinkNode(Node[BridgeOptions]):
    """Sends commands, plans and estimates to the autopilot. Publishes its attitude and height."""

    def __init__(self, **options: Any) -> None:
        if find_spec("pymavlink") is None:
            raise InputError("mavlink_node needs pymavlink. Run: pip install pymavlink pyserial")
        from zono_planner.autopilot.bridge import Bridge

        super().__init__(MAVLINK, **{"namespace": DEFAULT_AIRCRAFT_NAME, **options})
        self._bridge = Bridge(self.config.node_parameters, self.config.settings, self.config.origin)
        self._compass_publisher = self.create_publisher(Imu, "compass", RELIABLE)
        self._height_publisher = self.create_publisher(Float64, "height", RELIABLE)
        self._height_timer = PolledTimer(0.1)
        self._plan: ScheduledFlight | None = None
        ActivePlanSubscriber(self, self.aircraft, self._on_plan)
        # What the autopilot is sent: "commands", a waypoint "mission", or "nothing".
        send = self.config.node_parameters.send
        if send != "nothing":
            # Repeats on a ROS topic whether the autopilot obeys. It is not MAVLink's HEARTBEAT.
            self._steering_heartbeat = Heartbeat(self, "steering")
        if send == "mission":
            # Tell `ekf_node` that the aircraft does not fly the commands on `cmd_vel`.
            self._steering_heartbeat.send(
                OK, "the autopilot flies plans as missions", {"send": send}
            )
        if send == "commands":
            self.create_subscription(TwistStamped, "cmd_vel", self._on_command, SENSOR_QOS)
        if send == "commands" and self.config.settings.guidance == "path":
            # In this guidance mode the aircraft keeps no timetable, so its progress along the route
            # must come from `ekf_node`, not from the clock.
            self.create_subscription(
                Float64MultiArray, "filter_state", self._on_progress, SENSOR_QOS
            )
        if self.config.node_parameters.odometry:
            self.create_subscription(Odometry, "odom", self._on_estimate, SENSOR_QOS)
        self.create_wall_timer(TICK_S, self._tick)

    def destroy_node(self) -> None:
        """Close the connection to the autopilot, and destroy the node."""
        self._bridge.close()
        super().destroy_node()

    def _on_plan(self, flight: ScheduledFlight | None) -> None:
        self._plan = flight
        if flight is None:
            self._bridge.follow(None)
        else:
            self._bridge.follow(flight.plan, self._bridge_time_s(flight.start_ns))

    def _on_command(self, message: TwistStamped) -> None:
        if (stamp_s := self._stamp_s(message)) is not None:
            speed, turn_rate = messages.command_of(message).tolist()
            self._bridge.steering.command(speed, turn_rate, stamp_s)
            self._tick()

    def _on_progress(self, message: Float64MultiArray) -> None:
        """Tell the bridge the progress along the route, from which it looks up the altitude."""
        try:
            estimate = FilterState.from_message(message)
        except InputError as error:
            self.get_logger().error(str(error), throttle_duration_sec=5)
            return
        progress = estimate.progress_on(self._plan) if self._plan else None
        if progress is not None:
            measured_s = min(self._bridge_time_s(estimate.time_ns), self._now_s())
            self._bridge.steering.record_progress(progress, measured_s)

    def _on_estimate(self, message: Odometry) -> None:
        from zono_planner.autopilot.odometry import OdometrySample

        if (stamp_s := self._stamp_s(message)) is None:
            return
        east, north, yaw = messages.state_of(message.pose.pose)
        sample = OdometrySample(
            stamp_s, np.array([east, north]), messages.covariance_of(message)[:2, :2]
        )
        # Elements 0 and 7 are the variances of the velocity's x and y.
        variance = max(message.twist.covariance[0], message.twist.covariance[7])
        has_range_rates = self.config.settings.gnss.range_rate_variance is not None
        if has_range_rates and 0 < variance <= _MAX_MEASURED_VELOCITY_VARIANCE:
            body_velocity = message.twist.twist.linear
            velocity = complex(body_velocity.x, body_velocity.y) * np.exp(1j * yaw)
            sample = replace(
                sample,
                velocity=np.array([velocity.real, velocity.imag]),
                velocity_variance=variance,
            )
        self._bridge.odometry.update_estimate(sample)

    def _now_s(self) -> float:
        """Return the bridge's clock, which is monotonic unless time is simulated."""
        return self.now() / NS_PER_SECOND if self.uses_sim_time else time.monotonic()

    def _bridge_time_s(self, time_ns: int) -> float:
        """Convert a time on the ROS clock to the bridge's clock."""
        return self._now_s() + (time_ns - self.now()) / NS_PER_SECOND

    def _stamp_s(self, message: Any) -> float | None:
        """Return a message's stamp on the bridge's clock, or None if it is far from now.

        A message with no stamp, as from `ros2 topic pub`, is stamped with its arrival time.
        """
        stamp_ns = messages.time_of(message)
        age_s = (self.now() - stamp_ns) / NS_PER_SECOND if stamp_ns else 0.0
        timeout_s = self.config.node_parameters.command_timeout
        if not -timeout_s <= age_s <= timeout_s + self.config.settings.vehicle.delay:
            self.get_logger().warning(
                f"dropping messages stamped in the {'future' if age_s < 0 else 'past'}."
                " Is use_sim_time the same on every node?",
                throttle_duration_sec=10,
            )
            return None
        return self._now_s() - max(age_s, 0.0)

    def _tick(self) -> None:
        if not (now_s := self._now_s()):
            return  # Simulated time is 0 until `/clock` starts.
        orientation = self._bridge.tick(now_s)
        if orientation is not None:
            measured_ns = self.now() - round(
                self._bridge.connection.latency.one_way_s * NS_PER_SECOND
            )
            self._compass_publisher.publish(
                messages.compass(measured_ns, self.aircraft, *orientation)
            )
        if (height := self._bridge.height(now_s)) is not None and self._height_timer.due(now_s):
            self._height_publisher.publish(Float64(data=float(height)))
        for check_name, health in self._bridge.health.items():
            level = (OK, WARN, ERROR)[health.level]
            max_command_delay_s = round(self._bridge.steering.delay_monitor.max_recent_delay_s, 3)
            values = {"seconds": max_command_delay_s} if check_name == "delay" else {}
            self.set_health(
                level, health.message, check_name, is_waiting=isinstance(health, Waiting), **values
            )
        if self.config.node_parameters.send == "commands":
            self._publish_steering()

    def _publish_steering(self) -> None:
        """Publish whether the autopilot obeys, and whether the bridge has abandoned the plan.

        The digest of an abandoned plan is sent as "missed", so the controller drops that plan too.
        """
        steering = self._bridge.steering
        # `schedule` tracks whether the current plan, if any, is waiting, being flown or abandoned.
        abandoned_because = steering.schedule.abandoned_because if steering.schedule else ""
        abandoned_digest = self._plan.digest if self._plan and abandoned_because else ""
        state = "the autopilot obeys" if steering.is_obeyed else "the autopilot does not obey"
        level = OK if steering.is_obeyed else WARN
        self._steering_heartbeat.send(
            level, abandoned_because or state, {"missed": abandoned_digest}
        )


def main() -> None:
    """Run the node."""
    run(MavlinkNode)


if __name__ == "__main__":
    main()
