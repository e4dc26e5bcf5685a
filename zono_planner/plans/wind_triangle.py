"""The wind triangle: converts between the course over the ground and the heading of the nose.

Headings are given as yaw. Yaw and course are in radians, anticlockwise from east.

Under the setting `guidance: timed`, the aircraft tracks a trajectory in time. Under
`guidance: path`, it follows a path over the ground at its cruise airspeed. `settings.nominal_wind`
is the wind in which the route is computed: the forecast under `timed`, and otherwise zero.
"""

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.settings.sections import Settings

MAX_WIND_RATIO = 0.9
"""A wind of this fraction of the airspeed, or more, is too strong to plan in."""


def is_wind_too_strong(settings: Settings) -> bool:
    """Return whether the wind leaves almost no headway, or makes a turn need too much bank."""
    makes_headway = strongest_wind(settings) < MAX_WIND_RATIO * settings.vehicle.speed
    return not makes_headway or is_turn_radius_too_small(settings)


def strongest_wind(settings: Settings) -> float:
    """Return the greatest wind speed to plan for.

    Under `guidance: timed` this leaves out the gusts. They are checked later, at each step of a
    route, against the aircraft's limits of speed and turn rate.
    """
    if settings.guidance == "timed":
        return settings.wind.speed + settings.wind.error
    return settings.peak_wind


def is_turn_radius_too_small(settings: Settings) -> bool:
    """Return whether, under `guidance: path`, a downwind turn would exceed the bank limit."""
    return settings.guidance == "path" and not settings.turn_radius >= settings.downwind_turn_radius


def wind_ratio(settings: Settings) -> complex:
    """Return `settings.nominal_wind` divided by the airspeed, as east + i north.

    Its magnitude is capped at `MAX_WIND_RATIO`, so that Dubins curves can still be computed in a
    wind that is too strong to plan in.
    """
    min_divisor = settings.wind.speed / MAX_WIND_RATIO
    return complex(*settings.nominal_wind) / max(settings.vehicle.speed, min_divisor)


def heading_for_course(course: ArrayLike, settings: Settings) -> Array:
    """Return the yaw that gives a course, at the cruise airspeed in the nominal wind."""
    wind, course = wind_ratio(settings), np.asarray(course, dtype=float)
    if not wind:
        return course
    crosswind = wind.imag * np.cos(course) - wind.real * np.sin(course)
    yaw: Array = course - np.arcsin(crosswind)
    return yaw


def course_for_heading(yaw: ArrayLike, settings: Settings) -> Array:
    """Return the course that results from a yaw, at the cruise airspeed in the nominal wind."""
    wind, yaw = wind_ratio(settings), np.asarray(yaw, dtype=float)
    if not wind:
        return yaw
    course: Array = yaw + np.angle(1 + wind * np.exp(-1j * yaw))
    return course
