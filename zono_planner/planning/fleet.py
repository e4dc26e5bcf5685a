"""Prioritised planning: aircraft are planned one by one, so that their tubes never meet.

A tube is the set of positions that an aircraft may occupy at each time. The certifier computes and
checks tubes. A reservation is a tube that aircraft planned later must avoid.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from zono_planner.planning.diagnosis import with_root_cause
from zono_planner.planning.flight_search import FlightSearch
from zono_planner.planning.itinerary import Itinerary, prepare_flight_search
from zono_planner.planning.request import Request, with_departure_window
from zono_planner.planning.router import Router
from zono_planner.planning.spares import plan_with_spare_satellite, widened_for_satellite_loss
from zono_planner.plans.compatibility import request_digest
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Refusal, Status
from zono_planner.plans.scenario import Aircraft
from zono_planner.plans.segment import launch_state

LAUNCH_S = 3.0
"""An aircraft's launch is this many seconds of straight flight from its start. The launch is
reserved until the aircraft is planned."""


class FleetPlanner:
    """Plans aircraft in the order given, around the `kept` flights, which are already planned."""

    def __init__(
        self, router: Router, aircraft: Sequence[Aircraft], kept: Iterable[Flight]
    ) -> None:
        self._router, self._settings = router, router.settings
        self._aircraft = {member.name: member for member in aircraft}
        self._reservations = router.certifier.reservations(
            widened_for_satellite_loss(router.certifier, flight) for flight in kept
        )
        self._answers: dict[str, Flight | Refusal] = {}
        # Indices into `_reservations`, by the name of the aircraft.
        self._flight_reservations: dict[str, int] = {}
        self._launch_reservations: dict[str, int] = {}
        # Keep the earlier aircraft clear of the places where the later ones start.
        for member in aircraft[1:]:
            self._reserve_launch(member)

    def plan(self, progress: Callable[[int, int], None]) -> dict[str, Flight | Refusal]:
        """Return a flight or a refusal for each aircraft, by name."""
        for done, aircraft in enumerate(self._aircraft.values()):
            progress(done, len(self._aircraft))
            if aircraft.name in self._launch_reservations:
                self._reservations.set_active(self._launch_reservations.pop(aircraft.name), False)
            self._record(self._plan_aircraft(aircraft))
        progress(len(self._aircraft), len(self._aircraft))
        return self._answers

    def _plan_aircraft(
        self, aircraft: Aircraft, may_swap_priority: bool = True
    ) -> Flight | Refusal:
        """Plan one aircraft. If `may_swap_priority`, a blocking aircraft may be replanned."""
        request = self._request_for(aircraft)
        search = prepare_flight_search(self._router, request)
        if isinstance(search, Refusal):  # The request is plainly impossible, so nothing is run.
            return self._with_root_cause(search, aircraft)
        answer = self._search_allowing_satellite_loss(request, search)
        if isinstance(answer, Flight):
            return answer
        if answer.status != Status.TRAFFIC or answer.diagnosis is None:
            return self._with_root_cause(answer, aircraft)
        if not may_swap_priority:
            return answer
        return self._swap_priority(request, search, answer.diagnosis.blocker) or answer

    def _with_root_cause(self, refusal: Refusal, aircraft: Aircraft) -> Refusal:
        """Return the refusal, with a more basic cause if the settings or the start are at fault."""
        start, altitude = (
            aircraft.start,
            self._settings.altitude_or_default(aircraft.start.altitude),
        )
        maps_by_altitude = self._router.prepared.maps
        obstacles = maps_by_altitude.between(altitude, altitude)  # Those at exactly this altitude.
        return with_root_cause(refusal, (start.x, start.y), obstacles, self._settings)

    def _search_allowing_satellite_loss(
        self, request: Request, search: FlightSearch | Itinerary
    ) -> Flight | Refusal:
        """Search for a flight that also survives a lost satellite, if the settings require that.

        The search may be repeated with a revised request, which names the satellites whose loss
        made the previous route unsafe.
        """

        def run_search(revised: Request) -> Flight | Refusal:
            revised_search = (
                search if revised is request else prepare_flight_search(self._router, revised)
            )
            if isinstance(revised_search, Refusal):
                return revised_search
            return revised_search.find_flight(self._reservations)

        return plan_with_spare_satellite(
            self._router.certifier, request, self._reservations, run_search
        )

    def _reserve(self, flight: Flight) -> int:
        """Reserve a flight's tube, and return the index of the reservation."""
        certifier = self._router.certifier
        return certifier.reserve(self._reservations, widened_for_satellite_loss(certifier, flight))

    def _request_for(self, aircraft: Aircraft) -> Request:
        # A departure window adds uncertainty about when the aircraft is at its start.
        initial_uncertainty = with_departure_window(
            self._router.initial_uncertainty, aircraft, self._settings
        )
        search_deadline = time.monotonic() + self._settings.search.time_budget
        return Request(
            name=aircraft.name,
            start=launch_state(aircraft.start, self._settings),
            goal=aircraft.goal,
            departure=float(aircraft.departure),
            hold=aircraft.hold,  # Seconds of circling after the goal.
            initial_uncertainty=initial_uncertainty,
            deadline=search_deadline,
            max_delay=self._settings.traffic.max_delay,
            via=aircraft.via,
            altitude=aircraft.start.altitude,
        )

    def _reserve_launch(self, aircraft: Aircraft) -> None:
        """Reserve the tube of an aircraft's launch, unless its start or goal is refused."""
        start_or_goal_refusal = self._router.check_ends(self._request_for(aircraft))
        if start_or_goal_refusal:
            return
        certifier = self._router.certifier
        if (launch := certifier.straight_launch_flight(aircraft, LAUNCH_S)) is not None:
            self._launch_reservations[aircraft.name] = certifier.reserve(self._reservations, launch)

    def _record(self, answer: Flight | Refusal) -> None:
        """Keep an answer, and reserve its tube if other aircraft are still to be planned."""
        if isinstance(answer, Flight):
            # `Flight.request` is a hash of the scenario's entry for the aircraft. It later shows
            # whether that entry has changed.
            aircraft_hash = request_digest(self._aircraft[answer.name])
            answer = replace(answer, request=aircraft_hash)
        self._answers[answer.name] = answer
        if isinstance(answer, Flight) and len(self._answers) < len(self._aircraft):
            self._flight_reservations[answer.name] = self._reserve(answer)

    def _swap_priority(
        self, request: Request, search: FlightSearch | Itinerary, blocker: str
    ) -> Flight | None:
        """Plan an aircraft ahead of the `blocker` that is in its way. Return None if that fails.

        A blocker that already has a flight must get a new one, or the swap is undone. A blocker
        that is still to be planned only loses the reservation of its launch.
        """
        blocker_index = self._flight_reservations.get(
            blocker, self._launch_reservations.get(blocker)
        )
        if blocker_index is None:
            return None
        self._reservations.set_active(blocker_index, False)
        flight = self._search_allowing_satellite_loss(request, search)
        if isinstance(flight, Flight):
            if blocker in self._launch_reservations:
                return flight
            provisional_index = self._reserve(flight)
            replanned = self._plan_aircraft(self._aircraft[blocker], may_swap_priority=False)
            self._reservations.set_active(provisional_index, False)
            if isinstance(replanned, Flight):
                self._record(replanned)
                return flight
        self._reservations.set_active(blocker_index, True)
        return None
