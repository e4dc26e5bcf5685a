"""Flying the loiter circle with the autopilot's position estimate, while there is no plan."""

from typing import Any

from zono_planner.autopilot.frames import px4_local
from zono_planner.autopilot.steering.motion import MeasuredMotion, clamp
from zono_planner.model.loiter import LoiterCircle
from zono_planner.settings.sections import Settings


class LoiterGuidance:
    """Steers around a level circle that is tangent to the ground track where the loiter begins.

    The circle is on the side that the aircraft is banked to. Each `position` is a
    GLOBAL_POSITION_INT message.
    """

    def __init__(self, position: Any, motion: MeasuredMotion, settings: Settings) -> None:
        self.height = motion.height
        self._vehicle, self._start_lat_lon = settings.vehicle, _lat_lon(position)
        side = 1 if motion.roll < 0 else -1  # A negative roll is a left bank, and 1 is a left turn.
        # Points are complex numbers, east + i north, measured from where the loiter begins.
        self._circle = LoiterCircle.tangent_to(0j, _velocity(position), side, settings)

    def command(self, position: Any) -> tuple[float, float]:
        """Return the airspeed and the turn rate that keep the aircraft on the circle."""
        north, east = px4_local(*_lat_lon(position), *self._start_lat_lon)
        turn_rate = self._circle.turn_rate(complex(east, north), _velocity(position))
        limit = self._vehicle.max_turn_rate
        return self._vehicle.speed, clamp(turn_rate, -limit, limit)


def _lat_lon(position: Any) -> tuple[float, float]:
    return clamp(position.lat / 1e7, -90, 90), position.lon / 1e7


def _velocity(position: Any) -> complex:
    """Return east + i north, in m/s."""
    return complex(position.vy, position.vx) / 100
