"""Cities of a few blocks, and satellites placed by azimuth and elevation."""

import numpy as np
import shapely

from zono_planner.settings.sections import Origin
from zono_planner.world.city import City
from zono_planner.world.frame import LocalFrame

FRAME = LocalFrame(Origin(35.685, 139.766))


def city_of(*buildings, frame=FRAME):
    """Each building is (footprint or its bounds, height). A height of 0 makes a no-fly zone."""
    footprints = np.empty(len(buildings), dtype=object)
    footprints[:] = [shapely.box(*b) if isinstance(b, tuple) else b for b, _ in buildings]
    heights = np.array([height for _, height in buildings], dtype=float)
    return City(frame, footprints, heights, heights == 0, (-500.0, -500.0, 500.0, 500.0))


def satellites_at(*angles):
    """Local positions (S, 3) for (azimuth, elevation) in degrees, too far for parallax."""
    azimuth, elevation = np.radians(angles).T
    flat = np.cos(elevation)
    unit = [flat * np.sin(azimuth), flat * np.cos(azimuth), np.sin(elevation)]
    return 2e10 * np.column_stack(unit)
