"""The circle over the ground that an aircraft flies while it has no plan.

The circle is not checked against obstacles.

Positions and velocities are complex numbers, east + i north, in metres and metres per second.
"""

import cmath
import math
from dataclasses import dataclass

from zono_planner.model.motion import wrap
from zono_planner.settings.sections import Settings

LOITER_EXIT_LEAD_S = 5.0
"""If a plan has a fixed start time, the aircraft leaves the circle this long before that time.

Until the plan starts, it then flies at the plan's first airspeed and turn rate.
"""
_RADIUS_IN_TURN_RADII = 1.6
"""Under "timed" guidance: the loiter's radius divided by the planned turn radius.

The wider circle leaves some bank angle spare for the downwind part. For the default aircraft the
radius is 80 m, which is also PX4's default.
"""
_COURSE_GAIN = 0.6
"""Turn rate for each radian of course error, in 1/s."""


def loiter_radius(settings: Settings) -> float:
    """Return the radius of a loiter, in metres."""
    # Under "timed" guidance, which tracks a position at each time, turns are planned relative to
    # the air. Otherwise they are planned over the ground, so their radius already allows for wind.
    if settings.guidance == "timed":
        return _RADIUS_IN_TURN_RADII * settings.turn_radius
    return settings.turn_radius


@dataclass(frozen=True)
class LoiterCircle:
    """A circle that is flown to the left (`side` 1) or to the right (`side` −1)."""

    centre: complex
    radius: float
    side: int = 1

    @classmethod
    def tangent_to(
        cls, position: complex, velocity: complex, side: int, settings: Settings
    ) -> "LoiterCircle":
        """Return the circle that is tangent to `velocity` at `position`, and lies to `side`."""
        radius = loiter_radius(settings)
        forward = velocity / abs(velocity) if velocity else 1
        return cls(position + 1j * side * radius * forward, radius, side)

    def turn_rate(self, position: complex, velocity: complex) -> float:
        """Return the turn rate to the left, in rad/s, that leads onto the circle and round it.

        The wanted course is the tangent, turned towards the circle by the arctangent of the
        radial error. The result is not limited to what the aircraft can fly.
        """
        offset = position - self.centre
        approach_angle = math.atan(2 * (abs(offset) / self.radius - 1))
        wanted_course = cmath.phase(offset) + self.side * (math.pi / 2 + approach_angle)
        course_error = float(wrap(wanted_course - cmath.phase(velocity)))
        return self.side * abs(velocity) / self.radius + _COURSE_GAIN * course_error
