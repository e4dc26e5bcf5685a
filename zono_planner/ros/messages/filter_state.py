"""The navigation filter's full state at one step, as a std_msgs/Float64MultiArray.

The numbers are, in order:

- the stamp's seconds and nanoseconds, and the altitude;
- east, north, yaw, airspeed, turn rate, and the wind minus its forecast (east and north);
- the forecast wind, east and north;
- a number that identifies the plan being flown (part of its hash), or −1 before the departure;
- the station, which is the fractional index of the route point reached, or 0 before the departure;
- the filter's uncertainty, from `Uncertainty.packed`. It is sent only while no plan is being flown,
  so that a new plan can start from it.
"""

from typing import NamedTuple

import numpy as np
from std_msgs.msg import Float64MultiArray

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.onboard.tracker import PlanProgress, plan_number
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight

_MIN_LENGTH = 14
"""The count of numbers before the optional uncertainty."""
_NO_PROGRESS = -1, 0


class FilterState(NamedTuple):
    """The contents of one `filter_state` message."""

    time_ns: int
    altitude: float
    state: Array
    """East, north, yaw, airspeed, turn rate, and the wind minus `forecast_wind`."""
    forecast_wind: Array
    uncertainty: Uncertainty | None
    progress: PlanProgress | None = None

    def progress_on(self, scheduled: ScheduledFlight) -> float | None:
        """Return the station reached on the plan `scheduled`, or None if it is not being flown."""
        is_same_plan = self.progress is not None and self.progress.plan_number == plan_number(
            scheduled
        )
        return self.progress.station if self.progress and is_same_plan else None

    def message(self) -> Float64MultiArray:
        """Return this state as a message."""
        stamp = divmod(self.time_ns, NS_PER_SECOND)
        packed = () if self.uncertainty is None else self.uncertainty.packed()
        progress = self.progress or _NO_PROGRESS
        numbers = np.r_[stamp, self.altitude, self.state, self.forecast_wind, progress, packed]
        return Float64MultiArray(data=numbers.tolist())

    @classmethod
    def from_message(cls, message: Float64MultiArray) -> "FilterState":
        """Parse a message. Raise `InputError` if it is malformed."""
        numbers = np.array(message.data, dtype=float)
        if len(numbers) < _MIN_LENGTH or not np.isfinite(numbers).all():
            raise InputError(f"filter_state must hold {_MIN_LENGTH} finite numbers or more")
        packed = numbers[_MIN_LENGTH:]
        try:
            uncertainty = Uncertainty.unpacked(packed) if len(packed) else None
        except (ValueError, IndexError) as error:
            raise InputError("filter_state holds a garbled uncertainty") from error
        time_ns = int(numbers[0]) * NS_PER_SECOND + int(numbers[1])
        plan_id, station = numbers[12:_MIN_LENGTH].tolist()
        progress = PlanProgress(int(plan_id), station) if plan_id >= 0 else None
        return cls(time_ns, float(numbers[2]), numbers[3:10], numbers[10:12], uncertainty, progress)
