"""Converts a mission's positions and MAVLink altitudes to a scenario's local frame.

A local altitude is in metres above the ground at the scenario's origin. A `City` is the scenario's
map, with its terrain. The caller puts the mission file's name before each error message.
"""

import math

import numpy as np

from zono_planner.corridor.legs import Point, ground_under
from zono_planner.errors import InputError
from zono_planner.formats.exports.items import Frame, Item, Mission
from zono_planner.settings.sections import MAX_COORDINATE_M
from zono_planner.world.city import City

_INTEGER_FRAMES = {5: Frame.ABOVE_SEA_LEVEL, 6: Frame.ABOVE_HOME, 11: Frame.ABOVE_TERRAIN}
"""MAVLink's `MAV_FRAME_GLOBAL_*_INT` frames, and the plain frame that each equals."""


def frame_of(item: Item) -> int:
    """Return the MAV_FRAME of an item's altitude, treating each `_INT` frame as the plain one."""
    return _INTEGER_FRAMES.get(item.frame, item.frame)


def east_north_of(item: Item, city: City) -> tuple[float, float]:
    """Return an item's east and north in metres. Refuse an item too far from the origin."""
    projection = city.frame
    x, y = projection.from_lon_lat((item.lon, item.lat)).tolist()
    # A point on the far side of the Earth also projects to near the origin.
    lon_difference = math.remainder(item.lon - projection.origin.lon, 360)
    is_near_side = abs(lon_difference) < 90 or abs(item.lat) > 88
    if not (math.hypot(x, y) <= MAX_COORDINATE_M and is_near_side):
        raise InputError(
            f"is for another place: {item.lat:.5f}, {item.lon:.5f}"
            f" is over {MAX_COORDINATE_M / 1000:g} km"
            " from the scenario's origin"
        )
    return x, y


class MissionHeights:
    """Converts the altitudes of one mission to local altitudes.

    `home_altitude` is the local altitude of home. If it is None, home is on the ground.

    `sea_level` is the local altitude of sea level. It comes from the terrain's elevation model, or
    else from the mission's home item, if that gives an altitude above sea level. Otherwise it is
    NaN.
    """

    def __init__(self, mission: Mission, city: City, home_altitude: float | None) -> None:
        self._city = city
        items_with_position = (
            item
            for item in (mission.home, *mission.items)
            if item.is_navigation and item.has_position
        )
        if (home := next(items_with_position, None)) is None:
            raise InputError("has no item with a latitude and a longitude")
        x, y = east_north_of(home, city)
        if home_altitude is None:
            home_altitude = self.ground(x, y)
        self.home: Point = x, y, home_altitude
        self.sea_level = math.nan
        home_item_has_altitude = abs(mission.home.altitude) > 0  # It is neither 0 nor NaN.
        if city.terrain is not None and city.terrain.elevation_amsl is not None:
            origin_above_sea = city.terrain.elevation_amsl
            self.sea_level = -origin_above_sea
        elif home_item_has_altitude and frame_of(mission.home) == Frame.ABOVE_SEA_LEVEL:
            self.sea_level = home_altitude - mission.home.altitude

    def ground(self, x: float, y: float) -> float:
        """Return the local altitude of the ground at east `x` and north `y`."""
        return float(ground_under(np.array([(x, y)]), self._city.terrain)[0])

    def altitude(self, item: Item, x: float, y: float) -> float:
        """Return the local altitude of an item at (x, y), or NaN if its datum is unknown."""
        if frame_of(item) == Frame.ABOVE_TERRAIN:
            return item.altitude + self.ground(x, y)
        return item.altitude + self.datum_altitude(frame_of(item))

    def datum_altitude(self, frame: int) -> float:
        """Return the local altitude of a MAV_FRAME's zero: sea level or home, and otherwise NaN."""
        datums: dict[int, float] = {
            Frame.ABOVE_SEA_LEVEL: self.sea_level,
            Frame.ABOVE_HOME: self.home[2],
        }
        return datums.get(frame, math.nan)
