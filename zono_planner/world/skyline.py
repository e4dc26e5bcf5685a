"""The greatest elevation angle of any roof, as seen from a place."""

import numpy as np
import shapely

from zono_planner.arrays import Array
from zono_planner.world.city import City


class Skyline:
    """Bounds the roofs' elevation angle.

    A satellite above that angle has a signal that no building can block or reflect.
    """

    def __init__(self, city: City) -> None:
        self.city, self._tops = city, city.tops[city.blocks_signals]
        self._boxes = shapely.bounds(city.footprints[city.blocks_signals]).reshape(-1, 4)

    def max_elevation_sine(self, position: Array, radius: float, altitude: float) -> float:
        """Return an upper bound on the sine of any roof's elevation angle.

        The bound holds at `altitude`, anywhere within `radius` of `position`. A NaN in the position
        or the radius gives NaN, unless no roof is above `altitude`.
        """
        is_above = self._tops > altitude
        boxes, rises = self._boxes[is_above], self._tops[is_above] - altitude
        gaps = np.maximum(np.maximum(boxes[:, :2] - position, position - boxes[:, 2:]), 0)
        distances = np.maximum(np.hypot(gaps[:, 0], gaps[:, 1]) - radius, 0)
        return float((rises / np.hypot(distances, rises)).max(initial=0.0))
