"""Plans under `guidance: autopilot`: routes of waypoints that an autopilot flies by itself.

A route is safe if its corridor touches nothing. The corridor is the region that the aircraft may
occupy, given the autopilot's tracking error and the error of the GNSS fix. It is stored in
`Flight.tube`. A hazard is something that the corridor touches, and a hold is the circling after the
goal, for `Aircraft.hold` seconds.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from zono_planner.arrays import Array
from zono_planner.corridor.corridor import Corridor
from zono_planner.corridor.flights import flight_of, hold_leg
from zono_planner.corridor.hazards import Hazard, HazardKind
from zono_planner.corridor.legs import legs_through
from zono_planner.corridor.refusals import (
    blocked_route_point_refusal,
    hold_refusal,
    route_refusal,
    wind_refusal,
)
from zono_planner.corridor.router import CorridorRouter, NoRoute, RouteRequest
from zono_planner.errors import InputError
from zono_planner.formats.exports.mission import waypoint_steps
from zono_planner.plans.plan import Flight, Refusal
from zono_planner.plans.scenario import Aircraft, Scenario

_STUB_LEG_M = 0.01
"""A flight that starts at its goal gets one leg of this length, to give it a course."""


class CorridorPlanner:
    """Plans the aircraft one by one, so that no two may be in the same place at the same time."""

    def __init__(self, scenario: Scenario) -> None:
        # `gnss.spare_satellites` asks that a plan stay safe if one of its satellites is lost. Under
        # this guidance a plan has no satellites of its own: the autopilot's receiver chooses them.
        if scenario.settings.gnss.spare_satellites:
            raise InputError("gnss.spare_satellites has no meaning under guidance: autopilot")
        self._scenario, self._settings = scenario, scenario.settings
        self._router = CorridorRouter(scenario)

    def plan(
        self,
        fleet: Sequence[Aircraft],
        existing_flights: Sequence[Flight],
        report_progress: Callable[[int, int], None],
    ) -> dict[str, Flight | Refusal]:
        """Return a flight or a refusal for each aircraft. The flights avoid `existing_flights`."""
        flights, results = list(existing_flights), {}
        for done_count, aircraft in enumerate(fleet):
            report_progress(done_count, len(fleet))
            result = results[aircraft.name] = self._plan_aircraft(aircraft, flights)
            if isinstance(result, Flight):
                flights.append(result)
        report_progress(len(fleet), len(fleet))
        return results

    def is_still_valid(self, flight: Flight, aircraft: Aircraft, others: Sequence[Flight]) -> bool:
        """Return whether a stored flight's corridor, computed afresh, is unchanged and safe."""
        # The rows of the flight's arrays that become waypoints when it is exported as a mission.
        rows = waypoint_steps(flight, flight.arrival_step)
        waypoints = np.column_stack([flight.states[rows, :2], flight.altitudes[rows]])
        if len(waypoints) < 2:
            return False
        aircraft = replace(aircraft, departure=flight.departure)
        corridor, hazards = self._corridor_and_hazards(aircraft, waypoints, others)
        tube = flight_of(aircraft, corridor, self._settings).tube
        return not hazards and tube.shape == flight.tube.shape and np.allclose(tube, flight.tube)

    def _plan_aircraft(self, aircraft: Aircraft, others: Sequence[Flight]) -> Flight | Refusal:
        settings = self._settings
        poses = [
            replace(pose, altitude=settings.altitude_or_default(pose.altitude))
            for pose in (aircraft.start, *aircraft.via, aircraft.goal)
        ]
        refusal = wind_refusal(aircraft.name, settings)
        if refusal := refusal or blocked_route_point_refusal(
            aircraft.name, poses, self._router.maps
        ):
            return refusal
        # Drop each pose that repeats the previous one. A yaw of None means any yaw.
        distinct_poses = [poses[0]]
        for pose in poses[1:]:
            previous = distinct_poses[-1]
            is_same_position = replace(pose, yaw=previous.yaw) == previous
            if not (is_same_position and pose.yaw in (None, previous.yaw)):
                distinct_poses.append(pose)
        if len(distinct_poses) == 1:
            start = distinct_poses[0]
            ahead = _STUB_LEG_M * np.exp(1j * (start.yaw or 0.0))
            distinct_poses.append(replace(start, x=start.x + ahead.real, y=start.y + ahead.imag))
        last_checked: list[Flight] = []  # The flight along the route that was checked last.

        def find_hazards(waypoints: Array) -> list[Hazard]:
            flight, hazards = self._earliest_flight(aircraft, waypoints, others)
            last_checked[:] = [flight]
            return hazards

        latest_departure = aircraft.departure + aircraft.departure_window
        request = RouteRequest(
            poses=distinct_poses,
            departure=(aircraft.departure, latest_departure),
            deadline=time.monotonic() + settings.search.time_budget,
            # The left or the right holding circle must be clear of obstacles.
            paths_after_goal=self._holding_circles() if aircraft.hold else (),
        )
        result = self._router.route(request, find_hazards)
        if not isinstance(result, NoRoute):
            return last_checked[0]
        # `hazard` is None if the search proposed no route at all. If a route exists without the
        # hold, then the reason is that there is no room to hold.
        if aircraft.hold and result.hazard is None:
            without_hold = self._router.route(
                request._replace(paths_after_goal=()), lambda waypoints: []
            )
            if not isinstance(without_hold, NoRoute):
                return hold_refusal(aircraft.name, poses[-1])
        if result.hazard is None:  # Check straight legs, to find an obstacle to report.
            straight = np.array(
                [(pose.x, pose.y, pose.altitude) for pose in distinct_poses], dtype=float
            )
            hazards = self._corridor_and_hazards(aircraft, straight, ())[1]
            result = NoRoute(hazards[0] if hazards else None, result.timed_out, straight)
        return route_refusal(aircraft.name, result)

    def _holding_circles(self) -> list[np.ndarray]:
        """Return the left and the right holding circle, as complex points relative to the goal.

        The real axis points along the course on arrival.
        """
        radius, angles = self._settings.turn_radius, np.linspace(0, math.tau, 48)
        left = radius * 1j * (1 - np.exp(1j * angles))
        return [left, left.conj()]

    def _earliest_flight(
        self, aircraft: Aircraft, waypoints: Array, others: Sequence[Flight]
    ) -> tuple[Flight, list[Hazard]]:
        """Return the safe flight with the least delay, or the undelayed flight and its hazards."""
        traffic = self._settings.traffic
        corridor, hazards = self._corridor_and_hazards(aircraft, waypoints, others)
        if hazards and all(hazard.kind == HazardKind.TRAFFIC for hazard in hazards):
            for step in range(1, math.floor(traffic.max_delay / traffic.delay_step + 1e-9) + 1):
                delay = step * traffic.delay_step
                earliest, latest = corridor.departure[0] + delay, corridor.departure[1] + delay
                # Test the old corridor at the later time first, since a new one is slow to compute.
                delayed_corridor = replace(corridor, departure=(earliest, latest))
                if self._router.hazard_checker.find(delayed_corridor, others):
                    continue
                later = replace(aircraft, departure=earliest)
                later_corridor, later_hazards = self._corridor_and_hazards(later, waypoints, others)
                if not later_hazards:
                    return flight_of(later, later_corridor, self._settings), []
        return flight_of(aircraft, corridor, self._settings), hazards

    def _corridor_and_hazards(
        self, aircraft: Aircraft, waypoints: Array, others: Sequence[Flight]
    ) -> tuple[Corridor, list[Hazard]]:
        """Return the corridor and its hazards.

        A hold circles to the left, unless circling to the right has fewer hazards.
        """
        settings, results = self._settings, []
        legs = legs_through(waypoints, settings.vehicle.speed)
        window = aircraft.departure, aircraft.departure + aircraft.departure_window
        spacing = settings.vehicle.speed * settings.model.dt
        hold_sides = (1, -1) if aircraft.hold else (0,)  # 1 is left, -1 is right, 0 is no hold.
        for side in hold_sides:
            hold = [hold_leg(legs[-1], side * settings.turn_radius, aircraft.hold)] if side else []
            corridor = self._router.corridor_predictor.predict([*legs, *hold], window, spacing)
            results.append((corridor, self._router.hazard_checker.find(corridor, others)))
            if not results[-1][1]:
                break
        return min(results, key=lambda result: len(result[1]))
