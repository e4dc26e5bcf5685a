"""Default values that depend on other settings. `sections.py` describes each setting.

The preset `paper` keeps the defaults of the settings classes, which are the idealised model of the
research paper on which the planner is based. The preset `field` is for real flights.

Each `control.*` setting is a tolerated deviation x, whose LQR weight is 1/x² (Bryson's rule). So
the feedback gains fall if `control.position` is raised, or if `control.speed` or
`control.turn_rate` is lowered.
"""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    "field": {
        "wind.error": 1.0,
        "wind.gust": 0.8,
        "vehicle.speed": 16.0,
        "vehicle.min_speed": 11.0,
        "vehicle.max_speed": 22.0,
        "vehicle.turn_lag": 0.5,
        "vehicle.speed_lag": 1.5,
        "vehicle.speed_error": 0.5,
        "vehicle.compass_error_deg": 5.0,
        "vehicle.vertical_speed": "unknown",  # Level flight is not assumed to be exactly level.
        "model.yaw_variance": 1e-4,
        "gnss.range_rate_variance": 0.0225,
        "gnss.reflected_rate_variance": 0.25,  # For a range rate whose signal may be reflected.
        "gnss.slow_error": 1.0,  # σ of each satellite's Gauss-Markov range error, in metres.
        "gnss.bias_floor": 1.0,  # Metres added to the bound on each satellite's range bias.
        "gnss.min_cn0": 30.0,
    },
}

GENTLE_FEEDBACK = {"control.position": 8.0, "control.speed": 0.7, "control.turn_rate": 0.2}
"""Defaults that give lower feedback gains, for wind or an aircraft that responds with a lag.

Countering the wind takes most of the airspeed range, and leaves little for feedback.
"""


def ground_track_defaults(preset: str, guidance: str, speed: float) -> dict[str, Any]:
    """Return the defaults for an aircraft that follows a ground track with no fixed schedule.

    That is the case under `guidance: path`, where this package's controller steers, and under
    `guidance: autopilot`. A `turn_radius` of None is replaced later by a radius that allows for the
    bank limit and the wind.
    """
    defaults = {
        "vehicle.turn_radius": None,
        "vehicle.min_speed": 0.75 * speed,
        "vehicle.max_speed": 1.25 * speed,
    }
    if (preset, guidance) == ("field", "path"):
        defaults["vehicle.delay"] = 0.25  # Seconds from a measurement to its command.
        # The altitude margin was measured on autopilot firmware, in gusts of up to 2 m/s.
        defaults["vehicle.vertical_margin"] = 8.0
    if guidance == "path":
        # These put the control loop's frequency near 0.5 rad/s, which an autopilot can follow.
        defaults |= {"control.turn_rate": 0.2, "control.position": 0.5 * speed}
    return defaults
