"""A scenario file with a few towers, for tests of whole commands."""

import json

import yaml

from support.ground import feature
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR

TOWER = (-30, 40, 30, 100)
EASTWARDS = {"start": {"x": -200, "y": -60, "yaw_deg": 0}, "goal": {"x": 200, "y": -60}}


def tower_keys(folder, towers=((TOWER, 120),), aircraft=(EASTWARDS,), **keys):
    """Write a map of (box, height) pairs, and return the keys of a scenario on it."""
    features = [feature(box, height=height) for box, height in towers]
    path = folder / "towers.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return {
        "origin": {"lat": 40.11, "lon": -88.23},
        "area": [-400, -400, 400, 400],
        "map": {"file": str(path)},
        "gnss": {
            "file": str(BUNDLED_SCENARIOS_DIR / "nominal.alm"),
            "time": "2024-06-01T12:00:00Z",
        },
        "aircraft": list(aircraft),
    } | keys


def written(folder, keys, name="towers.yaml"):
    (folder / name).write_text(yaml.safe_dump(keys))
    return str(folder / name)
