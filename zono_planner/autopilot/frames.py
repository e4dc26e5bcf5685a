"""Conversions between the planner's east-north-up frame and MAVLink's north-east-down."""

import math
from typing import Any, NamedTuple

from pymavlink.quaternion import QuaternionBase
from pyproj import Geod

from zono_planner.model.motion import wrap
from zono_planner.settings.sections import GRAVITY

_PX4_EARTH = Geod(a=6_371_000, f=0)
"""The sphere that PX4 uses for its local frame."""
_ARDUPILOT_RADIUS = 6_378_100
"""The Earth's radius in ArduPilot's local frame, in metres."""


class Orientation(NamedTuple):
    """The Euler angles of a forward-left-up body in the east-north-up frame, in radians."""

    yaw: float
    pitch: float
    roll: float


def yaw_of_heading(heading: float) -> float:
    """Convert a heading, clockwise from north, into a yaw, anticlockwise from east."""
    return float(wrap(math.pi / 2 - heading))


def orientation_of(attitude: Any) -> Orientation:
    """Convert an ATTITUDE message. The roll keeps its sign, as both frames have x forward."""
    return Orientation(yaw_of_heading(attitude.yaw), -attitude.pitch, attitude.roll)


def coordinated_roll(speed: float, turn_rate: float) -> float:
    """Return the roll of a level coordinated turn, −atan(V ω / g). A left turn has ω > 0."""
    return -math.atan(speed * turn_rate / GRAVITY)


def attitude_quaternion(roll: float, pitch: float, heading: float) -> list[float]:
    """Return the quaternion (w, x, y, z) of a forward-right-down body in north-east-down."""
    return [float(part) for part in QuaternionBase([roll, pitch, heading]).q]


def has_valid_coordinates(message: Any) -> bool:
    """Return whether the `latitude` and `longitude` of a message, in 1e-7 degrees, are in range."""
    return bool(abs(message.latitude) <= 90e7 and abs(message.longitude) <= 180e7)


def px4_local(lat: float, lon: float, origin_lat: float, origin_lon: float) -> tuple[float, float]:
    """Return north and east in PX4's local frame: azimuthal equidistant, on a sphere."""
    azimuth, _, distance = _PX4_EARTH.inv(origin_lon, origin_lat, lon, lat)
    return distance * math.cos(math.radians(azimuth)), distance * math.sin(math.radians(azimuth))


def ardupilot_local(
    lat: float, lon: float, origin_lat: float, origin_lon: float
) -> tuple[float, float]:
    """Return north and east in ArduPilot's local frame: equirectangular, at the mean latitude."""
    mean_lat = math.radians(lat + origin_lat) / 2
    east = float(wrap(math.radians(lon - origin_lon))) * math.cos(mean_lat)
    return _ARDUPILOT_RADIUS * math.radians(lat - origin_lat), _ARDUPILOT_RADIUS * east
