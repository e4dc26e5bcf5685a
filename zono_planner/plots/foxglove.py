"""A layout file for the Foxglove viewer, with a camera that shows all the flights of a scene."""

import json
import math

from zono_planner.plots.scene import GROUND_COLOUR, Scene
from zono_planner.plots.shapes.camera import FIELD_OF_VIEW, camera_for

_PANEL_ID = "3D!zono"
_AIRCRAFT_TOPICS = (
    "tube",  # The region that the aircraft may occupy.
    "aircraft",  # Its symbol.
    "refusal",  # The place where planning failed.
)


def foxglove_layout(scene: Scene) -> str:
    """Return the JSON of one 3D panel, with the markers of the city and of each aircraft."""
    camera = camera_for(scene)
    fleet = scene.flights_and_refusals or scene.scenario.aircraft
    names = [aircraft.name for aircraft in fleet]
    topics = [f"/{name}/{topic}" for name in names for topic in _AIRCRAFT_TOPICS]
    panel = {
        "followTf": "map",
        "followMode": "follow-pose",
        "cameraState": {
            "perspective": True,
            "distance": round(camera.distance),
            "phi": round(90 - math.degrees(camera.pitch)),
            "thetaOffset": 0,
            "target": [0, 0, 0],
            "targetOffset": [round(metres) for metres in camera.target],
            "targetOrientation": [0, 0, 0, 1],
            "fovy": round(math.degrees(FIELD_OF_VIEW)),
            "near": round(camera.near),
            "far": round(camera.far),
        },
        "scene": {
            "backgroundColor": GROUND_COLOUR,
            "transforms": {"showLabel": False, "lineWidth": 0},
        },
        "topics": {topic: {"visible": True} for topic in ("/city", *topics)},
        "publish": {"type": "pose", "poseTopic": "/goal_pose"},
    }
    layout = {
        "layout": _PANEL_ID,
        "configById": {_PANEL_ID: panel},
        "globalVariables": {},
        "userNodes": {},
        "playbackConfig": {"speed": 1},
    }
    return json.dumps(layout, indent=2) + "\n"
