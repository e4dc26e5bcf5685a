"""Airspace: volumes that an aircraft must stay out of, or inside."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import shapely

from zono_planner.arrays import Array

_MAX_SCENARIO_DURATION_S = 8 * 86_400.0
"""Every flight ends within this many seconds of the scenario's start time.

A departure may be at most 7 days after that time.
"""


class VerticalLimit(NamedTuple):
    """The floor or the top of a zone, as a height in metres.

    With `follows_ground`, the height is measured from the ground below each point. Otherwise it is
    an altitude, which is measured from the ground at the local frame's origin.
    """

    height: float
    follows_ground: bool = False

    def altitude_over(self, ground: Array) -> Array:
        """Return the limit as an altitude, at places whose ground has the altitude `ground`."""
        return self.height + ground * self.follows_ground


NO_FLOOR, NO_TOP = VerticalLimit(-math.inf), VerticalLimit(math.inf)


@dataclass(frozen=True, eq=False)
class Zone:
    """The air over `shape` between two limits. The `keep_in` zones together form the geofence."""

    name: str
    shape: shapely.Geometry
    """Valid polygons in the local frame."""
    keep_in: bool = False
    lower: VerticalLimit = NO_FLOOR
    upper: VerticalLimit = NO_TOP
    begins: float = -math.inf
    """The zone is never active before `begins` or after `ends`. Both are POSIX times."""
    ends: float = math.inf

    def can_be_active_in_scenario(self, scenario_start_s: float | None) -> bool:
        """Return whether the zone can be active at any time during a scenario.

        `scenario_start_s` is a POSIX time. If it is None (unknown), the result is True.
        """
        return scenario_start_s is None or not (
            self.ends < scenario_start_s
            or self.begins > scenario_start_s + _MAX_SCENARIO_DURATION_S
        )
