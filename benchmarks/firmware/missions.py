"""Missions on firmware with its default parameters, and `identify` on the log of the flight.

    python -m benchmarks.firmware.missions [FOLDER]

The logs are kept in FOLDER, if one is given.
"""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely
from pymavlink.dialects.v20 import common as mavlink

from benchmarks.firmware.lockstep import isolate
from benchmarks.firmware.simulators import SIMULATORS, Simulator
from benchmarks.firmware.world import Weather
from benchmarks.report import table
from zono_planner import Planner, Pose, load_scenario
from zono_planner.autopilot.bridge import Bridge
from zono_planner.autopilot.identification.findings import Identification
from zono_planner.autopilot.identification.recording import recording_of
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.formats.exports.items import Command, Frame, Item, Mission
from zono_planner.formats.exports.mission import mission_without_hold
from zono_planner.formats.exports.mission_files import qgc_plan_text
from zono_planner.formats.flight_logs import read_flight_log
from zono_planner.health import Health, Level
from zono_planner.plans.plan import Plan
from zono_planner.settings.sections import Limits, Origin, Settings, WindSettings
from zono_planner.world.frame import LocalFrame

HOME, TAKE_OFF, APPROACH = (-800, -1000), (-800, -800), (-800, -1500)
"""East and north. The take-off ends on the line of the route's start."""
WINDS = (WindSettings(), *(WindSettings(speed=5, from_deg=way, gust=0.8) for way in (250, 130)))
LOGGED = mavlink.MAVLINK_MSG_ID_NAV_CONTROLLER_OUTPUT, mavlink.MAVLINK_MSG_ID_ATTITUDE_TARGET
"""Beside what the bridge asks for."""
SPEEDS = (19, 13, 18, 14)


@dataclass(frozen=True)
class Flown:
    """One mission."""

    upload: Health
    items: list[int]
    """Each that was current, in turn. The take-off is 0."""
    goal: int
    stray: float
    """The greatest distance from the nominal, between the route's first and last waypoints."""
    height_error: float

    @property
    def is_whole(self) -> bool:
        """Whether it went forward from the take-off, past every part of the route."""
        return (
            self.items[0] == 0 and self.items == sorted(self.items) and self.items[-1] > self.goal
        )


def own_mission(frame: LocalFrame) -> Mission:
    """Return a user's mission: a take-off, a waypoint, an approach and a landing."""

    def at(command: Command, place: tuple[int, int], altitude: float, first: float = 0) -> Item:
        lon, lat = frame.to_lon_lat(np.array(place, dtype=float)).tolist()
        return Item(command, Frame.ABOVE_HOME, (first, 0, 0, 0), lat, lon, altitude)

    items = (
        at(Command.TAKE_OFF, TAKE_OFF, 50, first=15),
        at(Command.WAYPOINT, (-1200, -800), 60),
        at(Command.WAYPOINT, APPROACH, 30),
        at(Command.LAND, HOME, 0),
    )
    return Mission(at(Command.WAYPOINT, HOME, 0), items, None)


class Sortie:
    """A simulator with no parameter changed, and a bridge that uploads into `own_mission`."""

    def __init__(
        self, kind: type[Simulator], origin: Origin, wind: WindSettings, folder: Path
    ) -> None:
        self._frame, self._own = LocalFrame(origin), folder / "own.plan"
        lon, lat = self._frame.to_lon_lat(np.array(HOME, dtype=float)).tolist()
        stock: type[Simulator] = type(kind.__name__, (kind,), {"documented": {}})
        self.simulator = simulator = stock(Origin(lat, lon, origin.height))
        self._bridge: Bridge | None = None
        self._own.write_text(qgc_plan_text(own_mission(self._frame)))
        simulator.run(45)  # Until it has a position.
        self._weather = Weather(simulator, wind, np.random.default_rng(0))
        simulator.on_tick = self._tick
        current = mavlink.MAVLINK_MSG_ID_MISSION_CURRENT
        simulator.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, current, 1e5)

    def close(self) -> None:
        """End the simulator."""
        if self._bridge:
            self._bridge.close()
        self.simulator.close()

    def upload(self, plan: Plan, *, into: bool = True) -> Health:
        """Upload a plan with a new bridge, and return its last word."""
        simulator = self.simulator
        if self._bridge:
            self._bridge.close()
        options = BridgeOptions(simulator.connection, "mission", target_system=simulator.system)
        options = replace(options, into=str(self._own) if into else None)
        bridge = self._bridge = Bridge(options, Settings())
        simulator.run(1)
        for number in LOGGED:
            simulator.stream(number, 0.1)
        bridge.follow(plan)
        simulator.run(1)
        simulator.run(60, lambda: bridge.health["mission"].level != Level.WARN)
        return bridge.health["mission"]

    def fly(self, plan: Plan) -> Flown:
        """Upload, arm if need be, fly the mission to just past the goal, and then loiter."""
        simulator, [flight] = self.simulator, plan.flights
        upload, home = self.upload(plan), int(simulator.name == "ArduPlane")
        goal, items, track = len(mission_without_hold(plan, flight).items), [], []

        def is_past_the_goal() -> bool:
            items.append(simulator.heard["MISSION_CURRENT"].seq - home)
            if 2 < items[-1] <= goal:
                track.append([*self._place(), simulator.truth.height])
            return bool(items[-1] > goal)

        is_past_the_goal()
        simulator.select("mission")
        simulator.insist(
            "arm",
            lambda: simulator.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1),
            lambda: simulator.heard["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED,
        )
        if not (simulator.run(300, is_past_the_goal) and track):
            raise RuntimeError(
                f"{simulator.name} did not fly the route. The bridge said: {upload.message}. It is"
                f" at item {items[-1]}, {simulator.truth.height:.0f} m up: {simulator.texts[-5:]}"
            )
        flown, nominal = np.array(track), shapely.LineString(flight.states[:, :2])
        along = shapely.line_locate_point(nominal, points := shapely.points(flown[:, :2]))
        is_on = along > 0  # An autopilot turns to the second waypoint before it is at the first.
        stray = shapely.distance(nominal, points[is_on]).max()
        steps = shapely.line_locate_point(nominal, shapely.points(flight.states[:, :2]))
        height_error = abs(flown[:, 2] - np.interp(along, steps, flight.altitudes))[is_on].max()
        self._go_back()
        return Flown(upload, list(dict.fromkeys(items)), goal, stray, height_error)

    def _go_back(self) -> None:
        """Fly toward the approach, at several speeds for `identify`, and loiter near the take-off.

        From there the next mission meets the route's start in line, as the first does.
        """
        simulator = self.simulator
        simulator.run(10)
        for speed in SPEEDS:
            simulator.command(Command.CHANGE_SPEED, 0, speed, -1)
            simulator.run(20)
        simulator.run(100, lambda: self._place()[1] < TAKE_OFF[1])
        simulator.select("loiter")

    def _place(self) -> list[float]:
        return list(self._frame.from_lon_lat(np.array(self.simulator.truth.lon_lat)))

    def _tick(self) -> None:
        self._weather.tick()
        if self._bridge:
            self._bridge.tick(self.simulator.now)


def main() -> None:
    """Print a table of missions, and one of what `identify` finds."""
    if not (kinds := [kind for kind in SIMULATORS if os.environ.get(kind.variable)]):
        sys.exit(f"set {' or '.join(kind.variable for kind in SIMULATORS)} to a simulator's path")
    isolate()
    logging.disable(logging.WARNING)
    planner = Planner(load_scenario("paper"))
    [aircraft] = planner.scenario.aircraft
    climber = replace(aircraft, via=[Pose(0, 0, None, 95)])
    plans = {"first, level": planner.plan(), "second, 30 m up and down": planner.plan(climber)}
    found: list[list[object]] = []

    def rows(kind: type[Simulator], wind: WindSettings, folder: Path) -> Iterator[list[object]]:
        case = [kind.name, f"from {wind.from_deg:g}°" if wind.speed else "calm"]
        level, _ = plans.values()
        with closing(Sortie(kind, level.origin, wind, folder)) as sortie:
            if not wind.speed:
                yield [*case, "without `into`", sortie.upload(level, into=False).message, *"–––"]
            for name, plan in plans.items():
                flown = sortie.fly(plan)
                yield [
                    *(*case, name, flown.upload.message, "yes" if flown.is_whole else "no"),
                    *(f"{flown.stray:.1f} m", f"{flown.height_error:.1f} m"),
                ]
            log, celsius = folder / f"{kind.name}-{wind.from_deg:g}.tlog", sortie.simulator.celsius
            log.write_bytes(sortie.simulator.log)
        fits = Identification.of(recording_of(read_flight_log(log, Limits()), celsius))
        values = (item.value for item in fits.findings()[:-1])
        found.append([*case, *("–" if value is None else value for value in values)])

    cases = [(kind, wind) for kind in kinds for wind in WINDS if kind.has_wind or not wind.speed]
    with TemporaryDirectory() as scratch:
        folder = Path([*sys.argv[1:], scratch][0])
        header = "Autopilot", "Wind", "Mission", "Upload", "Flown from its first item"
        flown = (row for kind, wind in cases for row in rows(kind, wind, folder))
        table([*header, "Off the route", "Off in height"], flown)
    keys = "speed min_speed max_speed max_bank_deg turn_lag speed_lag speed_error compass_error_deg"
    table(["Autopilot", "Wind", *f"{keys} wind.speed from_deg gust gust_time".split()], found)


if __name__ == "__main__":
    main()
