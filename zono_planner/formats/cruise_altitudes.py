"""Chooses cruise altitudes (`levels`) from the terrain, for a scenario that states no levels.

The clearance is the least height above the ground that is allowed, and the ceiling is the greatest.
"""

import math
from dataclasses import replace

import numpy as np

from zono_planner.settings.declare import MAX_LIST_LENGTH
from zono_planner.settings.sections import ALTITUDE_RANGE, Settings
from zono_planner.world.city import City

_DEFAULT_SPACING, _DEFAULT_CEILING = 20.0, 120.0
"""Metres between levels, and the greatest height above the ground if no ceiling is set."""
_LOWEST_LEVEL_MARGIN = 5.0
"""Metres by which the lowest level exceeds the required clearance above the lowest ground."""


def with_default_cruise_altitudes(settings: Settings, city: City) -> Settings:
    """Return the settings with `levels` filled in, if they are unset and there is terrain.

    The levels are evenly spaced, from just above the clearance over the lowest ground to the
    ceiling over the highest ground, and include `settings.altitude`. They do not depend on any
    start or goal, so every ROS node computes the same levels. Settings with `guidance: timed`, in
    which aircraft follow a schedule, are returned unchanged.
    """
    if settings.levels is not None or settings.guidance == "timed" or city.terrain is None:
        return settings
    # The height of the highest ground in each grid cell of the planning area.
    ground_heights = city.terrain.fine_grid.filled_max_heights
    margin = settings.vehicle.vertical_margin
    least_height = settings.terrain.effective_clearance(has_terrain=True) + margin
    greatest_height = (settings.terrain.ceiling or max(_DEFAULT_CEILING, 2 * least_height)) - margin
    # To climb from one level to the next, a route needs at least two allowed levels over the same
    # ground. A spacing of a third of the allowed range of heights gives two with room to spare.
    spacing = min(_DEFAULT_SPACING, (greatest_height - least_height) / 3)
    lowest_level = ground_heights.min() + least_height + min(_LOWEST_LEVEL_MARGIN, spacing)
    highest_level = max(ground_heights.max() + greatest_height, lowest_level)
    # A list in the settings may hold at most `MAX_LIST_LENGTH` values. Subtracting 3 leaves room
    # for both end levels and `settings.altitude`.
    spacing = math.ceil(max(spacing, (highest_level - lowest_level) / (MAX_LIST_LENGTH - 3), 1.0))
    # The level with index 0 is `settings.altitude`.
    first_index = math.ceil((lowest_level - settings.altitude) / spacing)
    last_index = math.floor((highest_level - settings.altitude) / spacing)
    level_indices = np.arange(first_index, last_index + 1)
    levels = np.clip(settings.altitude + spacing * level_indices, *ALTITUDE_RANGE)
    return replace(settings, levels=(settings.altitude, *levels.tolist()))
