"""The description of one flight that the planner is asked to find."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from zono_planner.arrays import Array
from zono_planner.deadlines import is_past
from zono_planner.errors import InputError
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.plans.scenario import Aircraft, Pose
from zono_planner.settings.sections import Settings
from zono_planner.tube.certifier import PackedUncertainty
from zono_planner.tube.recursion.arrival_times import with_start_window


@dataclass(frozen=True, eq=False)
class Request:
    """A flight to find, from a state with a known uncertainty."""

    name: str
    start: Array
    """East, north, yaw, airspeed and turn rate."""
    goal: Pose
    departure: float
    """Seconds after `Plan.time`."""
    hold: float
    """Seconds of circling after the goal."""
    initial_uncertainty: Uncertainty
    """The uncertainty of the state at `start`."""
    deadline: float
    """When the search must stop, on the clock of `time.monotonic`."""
    max_delay: float = 0.0
    """Seconds by which the departure may be put off to avoid traffic."""
    min_alpha: float = 0.0
    """The least number of standard deviations α that the bound on the position error must cover. A
    flight that continues another must not use a smaller α than the flight that it continues."""
    preceding_steps: int = 0
    """For an aircraft that changes flights in the air: how many steps of the old flight will be put
    in front of this one. The allowed probability of a collision must cover those steps too."""
    hold_sides: tuple[int, int] = (1, -1)
    """The directions of circling after the goal, left (1) and right (−1), in the order in which
    they are tried."""
    excluded_satellites: Collection[str] = ()
    """Satellites that must not be used."""
    altitude: float | None = None
    """The altitude of the start. None means the scenario's `altitude` setting."""
    via: tuple[Pose, ...] = ()
    """Points to pass, in order, on the way to the goal."""
    max_arrival_covariation: float = math.inf
    """A limit on the size of the position uncertainty at the goal, in m². That uncertainty is a
    zonotope with generators G, and its size is measured by its covariation, trace(GᵀG)."""
    uncertainty_by_lost_satellite: Mapping[str, Uncertainty] = field(default_factory=dict)
    """Maps a satellite's name to the initial uncertainty without that satellite. The flight must
    stay safe if any one of these satellites is lost."""

    def packed_initial_uncertainty(self) -> PackedUncertainty:
        """Return the initial uncertainty as a flat array, or as a tuple of flat arrays.

        The result is a tuple if the flight must stay safe after the loss of a satellite. It holds
        `initial_uncertainty`, and then the initial uncertainty without each such satellite.
        """
        uncertainties = self.initial_uncertainty, *self.uncertainty_by_lost_satellite.values()
        arrays = tuple(uncertainty.packed() for uncertainty in uncertainties)
        return arrays if self.uncertainty_by_lost_satellite else arrays[0]

    def delays(self, step_s: float) -> Iterator[float]:
        """Yield the delays of the departure to try, from 0 up, until the deadline has passed."""
        delay = 0.0
        yield delay
        while delay < self.max_delay and not is_past(self.deadline):
            delay = min(delay + step_s, self.max_delay)
            yield delay


def with_departure_window(
    initial: Uncertainty, aircraft: Aircraft, settings: Settings
) -> Uncertainty:
    """Return `initial`, allowing for a departure up to `aircraft.departure_window` seconds late.

    Under `guidance: timed` the aircraft keeps an exact schedule, so the window must be 0.
    """
    if settings.guidance != "timed":
        return with_start_window(initial, aircraft.departure_window)
    if aircraft.departure_window:
        raise InputError(
            f"aircraft {aircraft.name!r}: departure_window needs guidance: path or autopilot"
        )
    return initial
