"""The ground station: the world and the planner."""

from launch import LaunchDescription
from zono_planner.ros.launching.actions import is_true, launch_description


def generate_launch_description() -> LaunchDescription:
    """Return the world, the planner and RViz."""
    arguments = {
        "scenario": ("paper", "A scenario file: the map, the sky, the settings and the fleet."),
        "rviz": ("false", "Start RViz."),
        "use_sim_time": ("false", "Take the time from /clock."),
        "missions": ("false", "Plan the scenario's flights at once, instead of waiting for goals."),
    }
    return launch_description(
        arguments,
        lambda system, values: (
            system if is_true(values, "missions") else system.without_starts_and_goals()
        ).ground_station(),
    )
