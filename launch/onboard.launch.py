"""One aircraft: its filter, its controller, its receiver's driver and its autopilot's bridge."""

from launch import LaunchDescription
from zono_planner.ros.launching.actions import is_true, launch_description

BRIDGE = {
    "connection": ("", "The autopilot, such as udpin:127.0.0.1:14540. Without it, no bridge."),
    "send": ("commands", "What the bridge sends: commands, mission or nothing."),
    "odometry": ("false", "Send the estimate to the autopilot."),
}


def generate_launch_description() -> LaunchDescription:
    """Return the onboard nodes, in the aircraft's namespace."""
    arguments = {
        "scenario": ("paper", "The ground station's scenario file, for its settings."),
        "aircraft": ("", "The aircraft's name. Default: the scenario's first."),
        "controller": ("true", "Start the controller. A bag brings commands of its own."),
        "use_sim_time": ("false", "Take the time from /clock."),
        "receiver": (
            "",
            "A u-blox receiver, as /dev/ttyACM0, or a log. Without it, no driver.",
        ),
        **BRIDGE,
    }
    return launch_description(
        arguments,
        lambda system, values: system.onboard(
            values["aircraft"] or system.names[0],
            {name: values[name] for name in BRIDGE} if values["connection"] else None,
            receiver=values["receiver"],
            with_controller=is_true(values, "controller"),
        ),
    )
