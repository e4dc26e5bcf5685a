"""The waypoint acceptance radii and autopilot parameters that an exported mission is planned for.

The predicted tracking error, and so the clearance from obstacles, holds only with these values.
"""

import numpy as np

from zono_planner.arrays import Array

MIN_ACCEPTANCE_RADIUS = 5.0
"""The least acceptance radius, in metres. Every exported waypoint has its own radius, because an
autopilot's default can exceed the length of a leg, and the aircraft would then skip whole turns."""
_TURN_LEAD_S = 2.5
"""How long before a corner the turn begins. This value roughly minimises ArduPlane's cross-track
error."""
_MIN_CORNER_ANGLE = np.radians(3.0)
"""A waypoint with a smaller turn counts as lying on a straight line."""

ASSUMED_PARAMETERS = {
    "ArduPlane": "NAVL1_PERIOD 10 to 17, NAVL1_DAMPING 0.75, WP_RADIUS 50 to 90",
    "PX4": "NPFG_PERIOD 10, NPFG_DAMPING 0.7, NAV_ACC_RAD 10 to 50",
}
"""The parameter values that each autopilot is assumed to have, as text for the user. They include
the autopilot's defaults. `corridor/tracking.py` simulates both ends of each range."""


def acceptance_radii(waypoints: Array, speed: float) -> Array:
    """Return the acceptance radius, in whole metres, of each of (n, 2) waypoints.

    A corner's radius is the distance flown in `_TURN_LEAD_S`, but at most 60% of its shorter leg.
    It is then clipped between the least radius and 255 m, the most that ArduPlane can store.
    A waypoint on a straight line gets the least radius, so that the commands after it, such as a
    camera trigger, do not run early.
    """
    legs = np.diff(waypoints, axis=0) @ [1, 1j]  # As complex numbers.
    turn_angles = abs(np.angle(legs[1:] * legs[:-1].conj()))
    max_radii = 0.6 * np.minimum(abs(legs[1:]), abs(legs[:-1]))
    corner_radii = np.floor(np.minimum(_TURN_LEAD_S * speed, max_radii)).clip(
        MIN_ACCEPTANCE_RADIUS, 255
    )
    radii = np.full(len(waypoints), MIN_ACCEPTANCE_RADIUS)
    radii[1:-1] = np.where(turn_angles > _MIN_CORNER_ANGLE, corner_radii, MIN_ACCEPTANCE_RADIUS)
    return radii
