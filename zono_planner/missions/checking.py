"""Checks each leg of an autopilot mission for hazards in a scenario.

A leg is the flight from one mission item to the next. Its corridor is the space that the aircraft
can occupy along it, given GNSS and tracking errors, and is computed at evenly spaced points called
stations. The corridor is tested against buildings, terrain and airspace. Local altitudes
are in metres above the ground at the scenario's origin.
"""

from dataclasses import dataclass
from typing import NamedTuple

from zono_planner.corridor.corridor import Corridor
from zono_planner.corridor.hazards import Hazard, HazardKind
from zono_planner.corridor.legs import Leg, Manoeuvre
from zono_planner.corridor.router import CorridorRouter
from zono_planner.formats.exports.items import Mission
from zono_planner.missions.flown_legs import FlownLegs, LegSource
from zono_planner.missions.heights import MissionHeights
from zono_planner.plans.scenario import Scenario

_STATION_SPACING_M = 8.0
_LONGEST_PAUSE_S = 900.0
"""The check assumes that the aircraft spends at most this long on the ground between two flights,
or in a part of the mission that cannot be checked."""
_ALTITUDE_TOLERANCE_M = 15.0
"""The user is told if the aircraft may miss a waypoint's altitude by more than this, or if the
mission's altitude for home differs by more than this from the one that the check uses."""
_PAD_ADVICE = (
    "A building this low does not fail the check: watch the aircraft there, or move the pad."
)


class CheckedLeg(NamedTuple):
    """One pass along a leg, with its hazards. A leg in a loop is flown more than once."""

    source: LegSource
    """The numbers of the mission items at the two ends of the leg."""
    corridor: Corridor
    """The corridor of the whole series of consecutive legs to which this leg belongs."""
    index_in_corridor: int
    hazards: list[Hazard]

    @property
    def leg(self) -> Leg:
        """The geometry of the leg."""
        return self.corridor.legs[self.index_in_corridor]

    @property
    def station_slice(self) -> slice:
        """The range of the corridor's stations that lie on this leg."""
        index = self.index_in_corridor
        return slice(*self.corridor.stations.leg_starts[index : index + 2])

    @property
    def blocking_hazards(self) -> list[Hazard]:
        """The hazards that make the leg unsafe.

        Two kinds are excluded, and reported separately: leaving the mapped area, and a low building
        beside the take-off or landing pad.
        """
        return [
            h for h in self.hazards if h.kind not in (HazardKind.UNMAPPED, HazardKind.BESIDE_PAD)
        ]


@dataclass(frozen=True, eq=False)
class MissionCheck:
    """The verdict on a mission."""

    mission: Mission
    heights: MissionHeights
    """The conversion of the mission's altitudes to the scenario's frame."""
    legs: list[CheckedLeg]
    unchecked_notes: list[str]
    """A sentence for each part that could not be checked. If there is any, `is_safe` is False."""
    assumptions: list[str]
    """A sentence for each thing that the check takes for granted or warns of."""

    @property
    def unsafe_legs(self) -> list[CheckedLeg]:
        """The unsafe legs, in the order of flight. A leg that is flown again is listed once."""
        first_passes: dict[LegSource, CheckedLeg] = {}
        for leg in self.legs:
            if leg.blocking_hazards:
                first_passes.setdefault(leg.source, leg)
        return list(first_passes.values())

    @property
    def is_safe(self) -> bool:
        """Whether every leg was checked, and none is unsafe."""
        return not (self.unsafe_legs or self.unchecked_notes)


class MissionChecker:
    """Checks missions in one scenario.

    A mission may start at any moment from the scenario's time until `window_s` seconds later.
    `home_altitude` is the local altitude of the mission's home. None puts home on the ground.
    The check plans no route. It uses only the corridor predictor and hazard finder of `router`.
    """

    def __init__(
        self, scenario: Scenario, home_altitude: float | None = None, window_s: float = 0.0
    ) -> None:
        self.scenario, self.router = scenario, CorridorRouter(scenario)
        self._home_altitude, self._window_s = home_altitude, window_s

    def check(self, mission: Mission) -> MissionCheck:
        """Check each leg that would be flown."""
        heights = MissionHeights(mission, self.scenario.city, self._home_altitude)
        flown_legs, checked_legs = FlownLegs(mission, self.scenario, heights), []
        corridor_predictor, hazard_finder = (
            self.router.corridor_predictor,
            self.router.hazard_checker,
        )
        # The earliest and latest start, in seconds after the scenario's time. The mission's delays
        # and repeated laps, `extra_time_s`, are treated as a later start.
        departure_window = 0.0, self._window_s + flown_legs.extra_time_s
        # A stretch is a series of legs flown without a break.
        for stretch in flown_legs.stretches:
            corridor = corridor_predictor.predict(
                stretch.legs, departure_window, _STATION_SPACING_M
            )
            hazards = hazard_finder.find(corridor)
            checked_legs += [
                CheckedLeg(source, corridor, index, [h for h in hazards if h.leg == index])
                for index, source in enumerate(stretch.sources)
            ]
            earliest_arrival, latest_arrival = corridor.times[-1].tolist()  # At the last station.
            departure_window = earliest_arrival, latest_arrival + _LONGEST_PAUSE_S
        unchecked_notes = [
            *flown_legs.unchecked_notes,
            *_hazard_lines(checked_legs, HazardKind.UNMAPPED),
        ]
        pad_warnings = [
            f"{line} {_PAD_ADVICE}" for line in _hazard_lines(checked_legs, HazardKind.BESIDE_PAD)
        ]
        assumptions = [
            *pad_warnings,
            *flown_legs.assumptions,
            *_steep_leg_assumptions(checked_legs),
            *_home_and_fence_assumptions(mission, heights),
        ]
        return MissionCheck(mission, heights, checked_legs, unchecked_notes, assumptions)


def _hazard_lines(legs: list[CheckedLeg], kind: HazardKind) -> list[str]:
    """Return one sentence for each leg that has a hazard of the given kind."""
    lines = {
        leg.source: f"{leg.source.describe().capitalize()}: {hazard.describe()}"
        for leg in legs
        for hazard in leg.hazards
        if hazard.kind == kind
    }
    return list(lines.values())


def _steep_leg_assumptions(legs: list[CheckedLeg]) -> list[str]:
    """Return a sentence naming any legs that may be too steep for the aircraft to follow."""

    def is_steep(checked: CheckedLeg) -> bool:
        leg = checked.leg
        # The lowest and the highest altitude that the aircraft may have at the leg's last station.
        end_altitude_range = checked.corridor.tracking.altitudes[checked.station_slice][-1]
        is_cruise = leg.manoeuvre == Manoeuvre.LINE and not leg.touches_ground
        return is_cruise and abs(end_altitude_range - leg.end[2]).max() > _ALTITUDE_TOLERANCE_M

    steep = dict.fromkeys(leg.source.describe() for leg in legs if is_steep(leg))
    if not steep:
        return []
    return [
        f"The aircraft may not reach its altitude by the end of {'; '.join(steep)}. The check"
        " assumes that it then flies on, as ArduPlane does. PX4 circles at the waypoint instead,"
        " which is not judged."
    ]


def _home_and_fence_assumptions(mission: Mission, heights: MissionHeights) -> list[str]:
    """Return the assumptions about the mission's home and its own fence."""
    lines = []
    if not mission.home.has_position:
        lines.append("The mission gives no home, so home is at its first item with coordinates.")
    # `heights.sea_level` is the local altitude of sea level, so the sum is a local altitude.
    stated_altitude = mission.home.altitude + heights.sea_level
    if mission.home.altitude and abs(stated_altitude - heights.home[2]) > _ALTITUDE_TOLERANCE_M:
        lines.append(
            f"The check puts home at {heights.home[2]:.0f} m above the ground at the origin,"
            f" although the mission puts it at {stated_altitude:.0f} m. If the mission is right,"
            " give --home-altitude."
        )
    # `source_json` is the JSON of a QGroundControl plan, if the mission was read from one.
    fence = (mission.source_json or {}).get("geoFence")
    if isinstance(fence, dict) and any(
        fence.get(key) for key in ("polygon", "polygons", "circles")
    ):
        lines.append(
            "The mission's own fence is checked only if the scenario's airspace.fence is set to"
            " the mission file."
        )
    return lines
