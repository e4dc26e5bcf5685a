"""What the simulated flights showed, and whether it contradicts the plan's risk.

The tube is the plan's set of allowed positions, and the risk is the stated probability of leaving
it. `risk.per` says whether that probability is for each step or for the whole flight.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from scipy.special import bdtrc, betaincinv

from zono_planner.arrays import Array, Indices
from zono_planner.plans.plan import Refusal
from zono_planner.settings.sections import RiskSettings

CONFIDENCE = 0.95
"""The confidence level of the interval for the probability of leaving the tube."""
SIGNIFICANCE = 0.001
"""The greatest probability that a correct plan fails the test by chance, for the whole fleet."""


@dataclass(frozen=True, eq=False)
class AircraftReport:
    """The results of one aircraft's simulated flights. Each integer is a number of flights."""

    name: str
    flights: int
    left_tube: int
    """The flights that went outside the tube."""
    collisions: int
    """The flights that hit an obstacle or another aircraft."""
    aircraft_collisions: int
    """The flights that hit another aircraft."""
    least_clearance: float
    """Metres from the airframe to an obstacle; infinite with no obstacle."""
    least_separation: float
    """Metres from the airframe to another aircraft's; infinite if no other is in the air."""
    problems: tuple[str, ...]
    """Why the aircraft failed, in sentences. Empty if it passed."""
    outside: Indices = field(repr=False)
    """(steps + 1,) for each step, how many flights were outside their tube or time window."""
    tracks: Array = field(repr=False)
    """(tracks, steps + 1, 2) the positions of the first few flights."""
    failed_tracks: Array = field(repr=False)
    """The same, for the first few flights that left the tube, were early or late, or collided."""
    left_times: int | None = None
    """The flights that left their time windows: they passed some point too early or too late.

    None if the plan gives exact times instead of time windows.
    """

    @property
    def passed(self) -> bool:
        """Whether the flights agree with the plan's stated risk, and no other check failed."""
        return not self.problems

    @property
    def exit_interval(self) -> tuple[float, float]:
        """The 95% Clopper-Pearson interval of the probability that a flight leaves the tube."""
        exits, stayed, tail = self.left_tube, self.flights - self.left_tube, (1 - CONFIDENCE) / 2
        low = betaincinv(exits, stayed + 1, tail) if exits else 0
        high = betaincinv(exits + 1, stayed, 1 - tail) if stayed else 1
        return float(low), float(high)


@dataclass(frozen=True, eq=False)
class Report:
    """The results for the whole fleet. `unplanned` holds the aircraft that had no plan to fly."""

    aircraft: tuple[AircraftReport, ...]
    unplanned: tuple[Refusal, ...]
    risk: RiskSettings
    bias: str
    """How the simulation chose the bounded errors, such as multipath biases.

    - "traced": at random within their bounds. The multipath bounds come from ray tracing.
    - "worst": at their bounds, so as to push the aircraft towards the nearest obstacle.
    - "none": they were zero.
    """
    seed: int

    @property
    def passed(self) -> bool:
        """Whether something was flown, and every aircraft that was flown passed."""
        return bool(self.aircraft) and all(item.passed for item in self.aircraft)

    def document(self) -> dict[str, Any]:
        """Return what `validate --json` prints."""
        return {
            "passed": self.passed,
            "bias": self.bias,
            "seed": self.seed,
            "risk": asdict(self.risk),
            "aircraft": [_aircraft_document(item) for item in self.aircraft],
            "unplanned": [
                {"name": item.name, "status": item.status, "message": item.message}
                for item in self.unplanned
            ],
        }


def describe_risk_contradiction(
    exit_count: int,
    outside_counts: Indices,
    flights: int,
    risk: RiskSettings,
    fleet_size: int,
    limits_name: str = "the tube",
) -> str | None:
    """Return a sentence if the counts contradict the risk in a one-sided binomial test, else None.

    The limits are the tube and any time windows, and the sentence calls them `limits_name`.
    `exit_count` counts the flights that were ever outside the limits, and `outside_counts` the
    flights outside them at each step. The significance level is divided by the number of aircraft
    and, for a risk per step, by the number of steps (Bonferroni).
    """
    count, event, test_count = exit_count, f"left {limits_name}", fleet_size
    if risk.per == "step":
        count, test_count = int(outside_counts.max()), fleet_size * len(outside_counts)
        event = f"were outside {limits_name} at step {outside_counts.argmax()}"
    # `bdtrc(count − 1, n, p)` is the binomial probability of at least `count` events in n trials.
    if count == 0 or bdtrc(count - 1, flights, risk.probability) >= SIGNIFICANCE / test_count:
        return None
    return (
        f"{count} of {flights} flights {event}, which contradicts a risk of"
        f" {risk.probability:g} per {risk.per}"
    )


def _aircraft_document(item: AircraftReport) -> dict[str, Any]:
    return {
        "name": item.name,
        "passed": item.passed,
        "flights": item.flights,
        "left_tube": item.left_tube,
        **({} if item.left_times is None else {"left_times": item.left_times}),
        "exit_interval": list(item.exit_interval),
        "most_outside_at_a_step": int(item.outside.max()),
        "collisions": item.collisions,
        "aircraft_collisions": item.aircraft_collisions,
        "least_clearance": _finite_or_none(item.least_clearance),
        "least_separation": _finite_or_none(item.least_separation),
        "problems": list(item.problems),
    }


def _finite_or_none(distance: float) -> float | None:
    return distance if math.isfinite(distance) else None
