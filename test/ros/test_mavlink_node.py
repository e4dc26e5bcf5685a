"""The real `mavlink_node` process, between real DDS and real MAVLink packets."""

import math
import os
import time
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64, String

from support.drawn_plans import drawn_plan
from support.mavlink import MissionStore, SimulatedAutopilot, assert_harmless
from support.ros import Ros
from zono_planner.plans.scheduled_flight import digest
from zono_planner.ros import messages
from zono_planner.ros.launching.processes import NodeSpec
from zono_planner.ros.messages.quaternions import yaw_of
from zono_planner.ros.node import ERROR, LATCHED, OK, WARN

NODE = "/uas1/mavlink_node"


@pytest.fixture
def ros(tmp_path):
    """A domain of 90 to 99, where no other test's commands can reach an autopilot."""
    with closing(Ros(90 + os.getpid() % 10, tmp_path)) as system:
        yield system
    assert "Traceback" not in system.log, system.log


class Aircraft:
    """A simulated autopilot that answers while the test waits."""

    def __init__(self, ros, kind, **parameters):
        self.plane, self.heard = SimulatedAutopilot(kind), []
        self.plane.origin = 35.685, 139.766
        self.store = MissionStore(self.plane)
        parameters["connection"] = self.plane.address
        self.process = ros.start(NodeSpec("mavlink_node", "uas1", parameters))
        self._timer = ros.probe.create_timer(0.01, self._answer)

    def _answer(self):
        received = self.plane.exchange(time.monotonic())
        self.store.serve(received, time.monotonic())
        self.heard += received

    def close(self):
        self._timer.cancel()
        self.plane.close()
        assert_harmless(self.heard)


def test_commands_and_estimates_go_out_and_the_compass_comes_back(ros):
    parameters = {"odometry": True, "home_altitude": 12.0, "gnss.range_rate_variance": 0.02}
    parameters |= {"origin.lat": 35.685, "origin.lon": 139.766, "command_timeout": 2.0}
    with closing(Aircraft(ros, "ArduPlane", **parameters)) as aircraft:
        plane = aircraft.plane
        plane.heading, plane.armed = math.radians(30), False  # So that the node does not circle.
        compass = ros.record(Imu, "/uas1/compass")
        commands = ros.publisher(TwistStamped, "/uas1/cmd_vel")
        estimates = ros.publisher(Odometry, "/uas1/odom")
        heights = ros.record(Float64, "/uas1/height")
        ros.wait(lambda: compass and heights)
        assert heights[-1].data == 65 + 12
        assert yaw_of(compass[-1].orientation) == pytest.approx(math.radians(60))

        def control(offset=0):
            now, command = time.time_ns() + offset * 10**9, np.array([15.0, 0.3])
            commands.publish(messages.twist(now, "uas1", command))
            estimate = Odometry(header=messages.header(now))
            estimate.pose.pose = messages.pose(np.array([10, 20, math.pi / 2]), 65)
            estimate.twist.twist.linear.y, estimate.twist.covariance[0] = 2.0, 0.01
            estimates.publish(estimate)

        ros.wait(lambda: "stamped in the future" in ros.log, lambda: control(60))
        ros.wait_for_health(f"{NODE}: parameters", ERROR, "FS_LONG_ACTN", lambda: control(-60))
        assert plane.last_setpoint == -math.inf

        ros.wait_for_health(f"{NODE}: commands", OK, "streaming", control)
        ros.wait(lambda: plane.last_setpoint > 0, control)
        assert plane.wanted["roll"] <= -math.atan(15 * 0.3 / 9.81) + 1e-3
        sent = ros.wait(lambda: [m for m in aircraft.heard if m.get_type() == "ODOMETRY"], control)
        assert sent[-1].x == pytest.approx(20, abs=0.1)
        # 2 m/s to the left of a nose that points north is west. The autopilot heads 30°.
        assert (sent[-1].vx, sent[-1].vy) == pytest.approx((-1, -math.sqrt(3)), abs=1e-3)

        ros.wait_for_health(f"{NODE}: commands", ERROR, "stale")
        ros.wait(lambda: not plane.is_commanded(time.monotonic()))
        aircraft.process.terminate()
        assert aircraft.process.wait(30) == 0


def test_a_plan_that_is_not_flown_is_named_on_the_steering_topic(ros):
    with closing(Aircraft(ros, "PX4")):
        heard = ros.record(DiagnosticStatus, "/uas1/steering", LATCHED)
        text = drawn_plan().text()  # It departed in 2022.
        ros.publisher(String, "/uas1/flight_plan", LATCHED).publish(String(data=text))
        ros.wait(lambda: heard and messages.values_of(heard[-1])["missed"] == digest(text))
        assert "departure had passed" in heard[-1].message


def test_a_plan_is_uploaded_and_a_refusal_is_an_error(ros):
    with closing(Aircraft(ros, "ArduPlane", send="mission")) as aircraft:
        plans = ros.publisher(String, "/uas1/flight_plan", LATCHED)
        heard = ros.record(DiagnosticStatus, "/uas1/steering", LATCHED)
        ros.wait_for_health(f"{NODE}: mission", WARN, "no plan")
        plans.publish(String(data=drawn_plan().text()))
        ros.wait_for_health(f"{NODE}: mission", OK, "uploaded and verified")
        assert [item.command for item in aircraft.store.items[:3]] == [16, 178, 16]
        assert "loiter is not certified" in ros.log
        steering = ros.wait(lambda: heard)[-1]
        assert (steering.level, messages.values_of(steering)["send"]) == (OK, "mission")

        aircraft.store.refusal = -1, 4
        plans.publish(String(data=drawn_plan().text() + "\n"))
        ros.wait_for_health(f"{NODE}: mission", ERROR, "MAV_MISSION_NO_SPACE")


def test_without_a_connection_the_node_exits_with_status_2(ros):
    assert ros.start(NodeSpec("mavlink_node", "uas1")).wait(120) == 2
    assert "connection is required" in ros.log
