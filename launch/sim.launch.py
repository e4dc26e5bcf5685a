"""Fly a scenario's whole fleet in simulation, on one clock."""

from launch import LaunchDescription
from zono_planner.ros.launching.actions import is_true, launch_description


def generate_launch_description() -> LaunchDescription:
    """Return the simulator, the ground station, each aircraft's nodes and RViz."""
    arguments = {
        "scenario": ("paper", "A scenario file, or the name of a bundled one."),
        "rviz": ("true", "Start RViz."),
        "speed": ("1", "Flight time over wall time. 0: as fast as possible."),
        "seed": ("0", "The same seed gives the same flight."),
        "loiter": ("false", "Circle above each start, and join the plan from there."),
        "stop_on_arrival": ("false", "End once every aircraft has arrived, instead of holding."),
    }
    return launch_description(
        arguments,
        lambda system, values: system.simulation(
            speed=values["speed"],
            seed=values["seed"],
            loiter=is_true(values, "loiter"),
            stop_on_arrival=is_true(values, "stop_on_arrival"),
        ),
    )
