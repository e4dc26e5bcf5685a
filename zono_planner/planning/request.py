"""What is asked of the router, and the answer that only traffic can give."""

from collections.abc import Collection
from dataclasses import dataclass

from zono_planner.arrays import Array
from zono_planner.planning.plan import Refusal, Status
from zono_planner.planning.setback import Setback
from zono_planner.reach.uncertainty import Uncertainty
from zono_planner.scenario import Pose


@dataclass(frozen=True, eq=False)
class Request:
    """A flight to find, from a pose with a known uncertainty."""

    name: str
    start: Array
    goal: Pose
    departure: float
    hold: float
    initial: Uncertainty
    deadline: float
    """On the clock of `time.monotonic`."""
    max_delay: float = 0.0
    least_alpha: float = 0.0
    sides: tuple[int, int] = (1, -1)
    """The hold's directions, in the order in which they are tried."""
    excluded: Collection[str] = ()


@dataclass(frozen=True)
class Conflict:
    """A safe route exists, but none was found that also avoids the traffic."""

    name: str
    setback: Setback
    """Where the shortest safe route meets it."""

    def refusal(self) -> Refusal:
        """Return the refusal that names the aircraft in the way."""
        blocker, details = self.setback.blocker, self.setback.describe()
        return Refusal(self.name, Status.TRAFFIC, f"No route avoids {blocker!r}. {details}")
