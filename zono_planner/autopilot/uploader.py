"""Decides when a plan is uploaded to the autopilot as a MAVLink mission."""

from dataclasses import replace
from typing import Any

import numpy as np

from zono_planner.autopilot.link import Link
from zono_planner.autopilot.telemetry import ARDUPILOT, is_flying_mission
from zono_planner.autopilot.transfer import Transfer
from zono_planner.errors import InputError
from zono_planner.formats.exports.insertion import UserMission
from zono_planner.formats.exports.items import Command, Item, Mission
from zono_planner.formats.exports.mission import mission_with_hold, mission_without_hold
from zono_planner.formats.exports.mission_reader import read_mission
from zono_planner.formats.text import printable
from zono_planner.health import Health, Level
from zono_planner.plans.plan import Flight, Plan
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import Limits

_MAX_ITEMS = 65_534
"""MISSION_COUNT has 16 bits, and ArduPilot needs one item for home."""


class Uploader:
    """Uploads each new plan once, but never while the autopilot is flying a mission.

    Each route is inserted into the "host mission": the user's own mission in `host_mission_file`,
    which may hold a take-off and a landing. Without that file, the mission is the route and then a
    loiter.
    """

    def __init__(
        self, link: Link, host_mission_file: str | None = None, home_altitude: float = 0.0
    ) -> None:
        self._link, self._home_altitude = link, home_altitude
        self._host_mission: UserMission | None = None
        if host_mission_file:
            # The user names the file in a ROS parameter called `into`, so errors cite that name.
            with prefixing_errors("into: "):
                default_size_limits = Limits()
                mission = read_mission(host_mission_file, default_size_limits)
                self._host_mission = UserMission(mission, printable(host_mission_file))
        self._queued_mission: Mission | None = None
        self._transfer: Transfer | None = None
        self._insertion_error = ""

    def offer(self, plan: Plan, flight: Flight) -> None:
        """Queue `flight`, which is one aircraft's part of `plan`, for upload.

        A flight that only extends the previous flight's final loiter is skipped, because a mission
        already ends in an unlimited loiter.
        """
        # Up to `switch_step`, a replanned flight repeats the flight that it replaces. If it has
        # reached the goal by then, at `arrival_step`, all that is new in it is more loitering.
        only_extends_loiter = flight.switch_step > 0 and flight.arrival_step <= flight.switch_step
        if only_extends_loiter and (self._queued_mission or self._transfer):
            return
        self._queued_mission, self._insertion_error = None, ""
        if self._host_mission is None:
            self._queued_mission = mission_with_hold(plan, flight, self._home_altitude)
            return
        try:
            route_without_loiter = mission_without_hold(plan, flight, self._home_altitude)
            self._queued_mission = self._host_mission.with_route(route_without_loiter)
        except InputError as error:
            self._insertion_error = str(error)

    def withdraw(self) -> None:
        """Forget a flight whose upload has not begun."""
        self._queued_mission = None

    def on_message(self, message: Any, now_s: float) -> None:
        """Give a message from the autopilot to the transfer, if there is one."""
        if self._transfer is not None:
            self._transfer.advance(message, now_s)

    def tick(self, heartbeat: Any, now_s: float) -> Health:
        """Continue or begin a transfer. `heartbeat` is None if the autopilot is silent."""
        self.on_message(None, now_s)  # With no message, the transfer checks its time-outs.
        if self._insertion_error:
            return Health(Level.ERROR, f"failed: {self._insertion_error}")
        # A transfer is never cut short for a newer plan, because ArduPilot would be left with a
        # mixture of the old and the new mission's items.
        is_transferring = self._transfer is not None and not self._transfer.finished
        if self._queued_mission is None or is_transferring:
            return self._transfer.health if self._transfer else Health(Level.WARN, "no plan yet")
        if len(self._queued_mission.items) > _MAX_ITEMS:
            return Health(Level.ERROR, f"failed: the mission has more than {_MAX_ITEMS} items")
        if heartbeat is None:
            return Health(Level.WARN, "a plan waits for the autopilot's heartbeat")
        if is_flying_mission(heartbeat):
            return Health(Level.WARN, "a plan waits until the autopilot leaves its mission mode")
        mission, self._queued_mission = self._queued_mission, None
        has_home_item = heartbeat.autopilot == ARDUPILOT
        items = _for_ardupilot(mission) if has_home_item else _without_home(mission)
        self._transfer = Transfer(self._link, items, has_home_item, now_s)
        return self._transfer.health


def _for_ardupilot(mission: Mission) -> list[Item]:
    """Return the items with home first, and with 0 in place of NaN, which ArduPilot may refuse."""
    items = []
    for item in (mission.home, *mission.items):
        # `all_parameters` holds MAVLink's param1 to param7.
        *parameters, lat, lon, altitude = np.nan_to_num(item.all_parameters).tolist()
        items.append(
            replace(item, parameters=tuple(parameters), lat=lat, lon=lon, altitude=altitude)
        )
    return items


def _without_home(mission: Mission) -> list[Item]:
    """Return the items for PX4, which has no home item, so each jump's target is one lower."""
    return [
        item.jumping_to(int(item.parameters[0]) - 1) if item.command == Command.JUMP else item
        for item in mission.items
    ]
