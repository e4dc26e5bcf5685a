"""The simulated fleet on one clock, and the record of how it flew.

An aircraft with no plan loiters: it circles under its own autopilot. The tube is a plan's set of
allowed positions. A `ScheduledFlight` is a planned flight with its absolute times.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.plan import Plan
from zono_planner.plans.scenario import Pose
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, TIME_TOLERANCE_NS, ScheduledFlight
from zono_planner.settings.sections import Settings
from zono_planner.simulation.judge import Obstacles
from zono_planner.simulation.live.aircraft import SimulatedAircraft
from zono_planner.simulation.live.body import Sample
from zono_planner.simulation.live.loiter import Loiter
from zono_planner.simulation.live.receiver import Fault, Surroundings
from zono_planner.simulation.traffic import Traffic

_LONGEST_WAIT_NS = 120 * NS_PER_SECOND
"""After circling for this long, an aircraft is no longer expected to get a first plan."""
_FAILSAFE_NS = 2 * NS_PER_SECOND
"""After this long without a command, the simulated autopilot begins to circle."""


class SimulatedFleet:
    """Steps each aircraft when its next sample is due, on its plan or else in a loiter."""

    def __init__(
        self, settings: Settings, start_ns: int, seed: int, faults: dict[str, Fault]
    ) -> None:
        self.settings, self._seed, self._faults = settings, seed, faults
        self.start_ns = self.now_ns = start_ns
        self.has_clock_started = False
        self.aircraft: dict[str, SimulatedAircraft] = {}
        """The simulation of the latest planned flight of each aircraft that has had a plan."""
        self._loiters: dict[str, Loiter] = {}
        """The loiter of each aircraft that is not flying a plan, or is circling as a failsafe."""
        self._last_command_ns: dict[str, int] = {}

    def loiter(self, name: str, centre: Pose) -> None:
        """Make an aircraft circle a point from the start of the simulation."""
        self._loiters[name] = Loiter.around_point(
            name, centre, self.settings, self._seed, self.start_ns
        )

    @property
    def circling(self) -> dict[str, Loiter]:
        """The loiters of the aircraft that will not be on a plan at their next step."""
        flying = self.flying
        return {name: loiter for name, loiter in self._loiters.items() if name not in flying}

    @property
    def flying(self) -> dict[str, SimulatedAircraft]:
        """The aircraft that will follow their plan at their next step."""
        return {
            name: aircraft
            for name, aircraft in self.aircraft.items()
            if not aircraft.has_ended and not self._is_waiting_to_depart(name)
        }

    @property
    def unfinished_names(self) -> set[str]:
        """The names of the aircraft that have a goal ahead, or may still get a first plan."""
        names = {name for name, aircraft in self.aircraft.items() if aircraft.is_goal_ahead}
        if self.now_ns < self.start_ns + _LONGEST_WAIT_NS:
            names |= self._loiters.keys() - self.aircraft.keys()
        return names

    @property
    def next_ns(self) -> int:
        """The time of the next step of any aircraft, or one period from now if that is sooner."""
        period_ns = round(self.settings.model.dt * NS_PER_SECOND)
        next_period_ns = self.now_ns + period_ns if self.has_clock_started else self.start_ns
        times = [aircraft.next_ns for aircraft in self.flying.values()]
        times += [loiter.next_ns for loiter in self.circling.values()]
        soonest_ns = min(times, default=next_period_ns)
        return soonest_ns if soonest_ns < next_period_ns + TIME_TOLERANCE_NS else next_period_ns

    def set_plan(self, name: str, scheduled: ScheduledFlight | None) -> bool:
        """Give an aircraft its new plan, or None to withdraw the plan.

        Return False if the plan cannot be flown, because its latest departure time has passed.
        """
        present = self.aircraft.get(name)
        if present and not present.has_ended:
            if scheduled and scheduled.continues(present.plan_in_force):
                present.switch_to_plan(scheduled)
                return True
            if present.track:  # It has departed: `track` holds the poses flown so far.
                self._leave_plan(name)
            del self.aircraft[name]
        # Once the clock runs, the present step is over, so a departure must be at least 1 ns later.
        earliest_possible_ns = self.now_ns + (1 if self.has_clock_started else 0)
        if scheduled is None:
            return True
        latest_departure_ns = scheduled.latest_ns(station=0)
        if latest_departure_ns < earliest_possible_ns:
            return False
        # Copy the sensor or wind fault to be injected, since the flight modifies it.
        fault = replace(self._faults.get(name, Fault()))
        # A `body` is the aircraft's true state and sensors, carried over from the loiter.
        body = self._loiters[name].body if name in self._loiters else None
        self.aircraft[name] = SimulatedAircraft(scheduled, self.settings, self._seed, fault, body)
        return True

    def command(self, name: str, inputs: Array) -> None:
        """Command the `inputs` (airspeed, turn rate), and end any failsafe loiter."""
        self.aircraft[name].command, self._last_command_ns[name] = inputs, self.now_ns
        self._loiters.pop(name, None)

    def advance(self, world: Surroundings) -> dict[str, Sample]:
        """Move the clock to `next_ns`, and step the aircraft that are due."""
        for name, aircraft in self.aircraft.items():
            # A step in a loiter updates `body.sample`, but not `aircraft.sample`.
            has_loitered_since_plan = aircraft.sample is not aircraft.body.sample
            if aircraft.has_ended and not has_loitered_since_plan:
                self._leave_plan(name)
        self.now_ns, self.has_clock_started = self.next_ns, True
        due_ns, forecast = self.now_ns + TIME_TOLERANCE_NS, np.array(self.settings.wind.forecast)
        samples, flying = {}, self.flying
        for name, loiter in self.circling.items():
            if loiter.next_ns <= due_ns:
                next_plan = (
                    self.aircraft[name].plan_in_force if self._is_waiting_to_depart(name) else None
                )
                samples[name] = loiter.step(world, forecast, next_plan)
        for name, aircraft in flying.items():
            if aircraft.next_ns <= due_ns:
                self._apply_failsafe(name, aircraft)
                samples[name] = aircraft.step(world)
        return samples

    def verdicts(self, names: list[str], world: Surroundings) -> list[dict[str, Any]]:
        """Return how each aircraft has flown so far, as `zono-planner sim --json` prints it."""
        flown = {name: aircraft for name, aircraft in self.aircraft.items() if aircraft.track}
        lowest = min((min(aircraft.altitudes) for aircraft in flown.values()), default=None)
        obstacles = Obstacles(world.city, self.settings, lowest)
        collided = self._collided_in_the_air(list(flown.values()))
        rows = []
        for name in names:
            aircraft, clearance = flown.get(name), np.inf
            if aircraft:
                track = np.array(aircraft.track)[:, :2]
                clearance = obstacles.clearance(track, np.array(aircraft.altitudes))
            rows.append(
                {
                    "name": name,
                    "arrived": bool(aircraft and aircraft.arrived),
                    "steps": len(aircraft.track) - 1 if aircraft else 0,
                    "steps_outside_tube": aircraft.steps_outside_tube if aircraft else 0,
                    "collided": name in collided or not clearance > 0,
                    "least_clearance": clearance if np.isfinite(clearance) else None,
                }
            )
        return rows

    def combined_plan(self, names: list[str]) -> Plan | None:
        """Return one plan, in which each named aircraft's successive flights are joined."""
        planned = [self.aircraft[name] for name in names if name in self.aircraft]
        flights = tuple(aircraft.whole_flight() for aircraft in planned)
        if not planned:
            return None
        first_scheduled: ScheduledFlight = planned[0].plans[0]
        return replace(first_scheduled.plan, aircraft=flights)

    def _is_waiting_to_depart(self, name: str) -> bool:
        """Return whether an aircraft has a plan, but is still circling until it begins."""
        aircraft, loiter = self.aircraft.get(name), self._loiters.get(name)
        if aircraft is None or loiter is None or aircraft.track:
            return False
        # A plan with exact times (`follows_clock`) begins at its departure time. Any other plan
        # waits until `aircraft.record_progress` begins the `track`, on reaching the plan's start.
        return (
            not aircraft.plan_in_force.follows_clock
            or loiter.next_ns < aircraft.departure_ns - TIME_TOLERANCE_NS
        )

    def _leave_plan(self, name: str) -> None:
        """Start a loiter from the aircraft's present position and velocity."""
        self._loiters[name] = Loiter.from_flight(self.aircraft[name].body)

    def _apply_failsafe(self, name: str, aircraft: SimulatedAircraft) -> None:
        """Circle while no commands come. The aircraft is still checked against its tube."""
        last_ns = max(self._last_command_ns.get(name, 0), aircraft.departure_ns)
        if self.now_ns - last_ns > _FAILSAFE_NS:
            if name not in self._loiters:
                self._leave_plan(name)
            aircraft.command = self._loiters[name].command()

    def _collided_in_the_air(self, flown: list[SimulatedAircraft]) -> set[str]:
        """Return the names of the aircraft whose true tracks touched another aircraft's."""
        # `Traffic` measures planned flights, so replace each planned track with the true one.
        tracks = [
            replace(
                aircraft.plan_in_force.flight,
                departure=(aircraft.departure_ns - self.start_ns) / NS_PER_SECOND,
                times=None,  # The states are then one time step apart.
                states=np.array(aircraft.track),
                altitudes=np.array(aircraft.altitudes),
                inputs=np.empty((len(aircraft.track) - 1, 2)),  # Only its length is used.
            )
            for aircraft in flown
        ]
        # Each pair of aircraft that were in the air together, with their least distance.
        pairs = Traffic(tracks, self.settings.model.dt, self.settings.vehicle).airborne_pairs
        contact_distance = 2 * self.settings.vehicle.radius
        touching = [pair for pair in pairs if not pair.distance > contact_distance]
        return {tracks[index].name for pair in touching for index in (pair.first, pair.second)}
