"""Builds RViz's configuration for a whole fleet, from a template for a single aircraft."""

import json

import yaml

from zono_planner.errors import InputError
from zono_planner.plots.scene import aircraft_colour
from zono_planner.ros.configuration import DEFAULT_AIRCRAFT_NAME
from zono_planner.ros.launching.description import ScenarioNodes


def rviz_config(template: str, nodes: ScenarioNodes, namespace: str = "") -> str:
    """Repeat the aircraft's group of displays for each aircraft, and centre the view on the map.

    `nodes` holds the aircraft's names and the scenario's ROS parameters. `namespace` is the fleet's
    namespace, such as `/north`, and is prefixed to every topic.
    """
    config = yaml.safe_load(template)
    manager = config["Visualization Manager"]
    [template_group] = [
        display for display in manager["Displays"] if display["Name"] == DEFAULT_AIRCRAFT_NAME
    ]
    manager["Displays"].remove(template_group)
    for index, name in enumerate(nodes.names):
        group = json.loads(json.dumps(template_group).replace(DEFAULT_AIRCRAFT_NAME, name))
        red_green_blue = bytes.fromhex(aircraft_colour(index).removeprefix("#"))
        for display in group["Displays"]:
            if "Color" in display:
                display["Color"] = "; ".join(map(str, red_green_blue))
        manager["Displays"].append(group)
    # An entry is a group of displays, or a single display.
    all_displays = [
        display for entry in manager["Displays"] for display in entry.get("Displays", [entry])
    ]
    for display_or_tool in (*all_displays, *manager["Tools"]):
        if "Topic" in display_or_tool:
            display_or_tool["Topic"]["Value"] = namespace + display_or_tool["Topic"]["Value"]
    if area := nodes.values.get("area"):
        west, south, east, north = area
        view = manager["Views"]["Current"]
        view["Focal Point"].update(X=(west + east) / 2, Y=(south + north) / 2)
        view["Distance"] = 1.5 * max(east - west, north - south)
    return yaml.safe_dump(config)


def missing_rviz_notice(*, is_requested: bool) -> str:
    """Return a notice that RViz is not installed, or "" if it is installed.

    Raise an error in place of the notice if the user explicitly asked for RViz.
    """
    from ament_index_python import has_resource

    if has_resource("packages", "rviz2"):
        return ""
    advice = "Install ros-$ROS_DISTRO-rviz2, or give rviz:=false"
    if is_requested:
        raise InputError(f"rviz2 is not installed. {advice}")
    return f"rviz2 is not installed, so the launch goes on without it. {advice} to silence this"
