"""`Scene`, the content and the colours that a plan's pictures, web pages and ROS markers share.

The planner's answer for an aircraft is a flight or a refusal. A flight of N steps is a table of N+1
rows, one for each point of the route. Its tube is the region that the aircraft may occupy round the
route: one polygon for each row. Under `guidance: autopilot` the tube is called a corridor. A stop
is a start, a via-point or a goal.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array, Indices
from zono_planner.formats.text import printable
from zono_planner.plans.measures import courses
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.refusal import Refusal
from zono_planner.plans.scenario import Pose, Scenario
from zono_planner.settings.sections import Area

Style = dict[str, Any]
"""Keyword arguments for Matplotlib."""

# Colours.
TEXT_COLOUR = "#22303c"  # Text and flown tracks.
FAINT_COLOUR = "#6b7884"  # Axes and secondary lines.
GROUND_COLOUR = "#fbfaf7"
OBSTACLE_COLOUR = "#e08e5b"  # Buildings that reach the flight's altitude.
LOW_BUILDING_COLOUR = "#efe4c3"  # Buildings below the flight.
ALARM_COLOUR = "#d11141"  # Failures and no-fly zones.
FENCE_COLOUR = "#2a8c6b"
WIND_COLOUR = "#3d7ea6"
_AIRCRAFT_COLOURS = (
    "#1668c1", "#12915f", "#8441c2", "#0aa5b8", "#c2339b",
    "#6d7f14", "#27357e", "#7a4b2b", "#56707f", "#6f86f2",
)  # fmt: skip

MAX_LABELLED_AIRCRAFT = 10
"""The aircraft of a larger fleet get no labels, and no entries in a legend."""
CORRIDOR_NOTE = "The corridor is an empirical error bound, not a guarantee."
"""The warning that is shown with every plan under `guidance: autopilot`."""
_VIEW_SCALE = 1.04
"""The width of the view, divided by the width of what it must show."""
_MIN_VIEW_SIDE_M = 100


class Polyline(NamedTuple):
    """A line through the air, such as a mission's leg or a logged track."""

    name: str
    """Lines of the same name share one entry in a legend."""
    points: Array
    """(n, 3) east, north and altitude."""
    colour: str = TEXT_COLOUR
    half_width: float | Array = 0.0
    """Metres to fill on each side of the line: one value, or one for each point."""
    rows: Indices | None = None
    """(n,) for each point, the row of the planned flight that lies beside it.

    It is set only for a track from a flight log, and the scene then has exactly one flight.
    """


class Mark(NamedTuple):
    """A labelled point."""

    text: str
    position: Sequence[float] | Array
    """East, north and altitude."""
    colour: str = ALARM_COLOUR


class Stops(NamedTuple):
    """The start, the via-points and the goal of one aircraft."""

    name: str
    points: Array
    """(n, 3) east, north and altitude, in the order flown."""
    start_course: float
    """The direction of travel at the start, in radians anticlockwise from east."""


@dataclass(frozen=True, eq=False)
class Scene:
    """A scenario, with a plan and whatever else a command wants to show in it."""

    scenario: Scenario
    plan: Plan | None
    caption: str = ""
    search_tree: Sequence[Array] = ()
    """The edges that the search expanded, each as a polyline (n, 2)."""
    tracks: Mapping[str, Array] = field(default_factory=dict)
    """Each aircraft's simulated flights, by its name: (F flights, n rows, 2) east and north."""
    failed_tracks: Mapping[str, Array] = field(default_factory=dict)
    """As `tracks`, for simulated flights that left the tube or collided."""
    polylines: Sequence[Polyline] = ()
    marks: Sequence[Mark] = ()
    facts: Sequence[tuple[str, str]] = ()
    """Pairs of a title and plain text, shown at the top of the summary in an HTML file."""

    @property
    def flights_and_refusals(self) -> tuple[Flight | Refusal, ...]:
        """The flight or the refusal of each aircraft."""
        return self.plan.aircraft if self.plan else ()

    @property
    def flights(self) -> tuple[Flight, ...]:
        """The flights of the aircraft that were not refused."""
        return self.plan.flights if self.plan else ()

    @property
    def refusals(self) -> list[Refusal]:
        """The refusals of the aircraft that have no flight."""
        return [answer for answer in self.flights_and_refusals if isinstance(answer, Refusal)]

    @property
    def dt(self) -> float:
        """The plan's time step, in seconds."""
        return self.plan.dt if self.plan else self.scenario.settings.model.dt

    @property
    def has_corridor(self) -> bool:
        """Whether the guidance is `autopilot`, whose tube is empirical and not guaranteed."""
        guidances = {flight.guidance for flight in self.flights}
        return "autopilot" in (guidances or {self.scenario.settings.guidance})

    @property
    def tube_label(self) -> str:
        """What to call the region round a route."""
        return "corridor" if self.has_corridor else "tube"

    @property
    def line_width(self) -> float:
        """The width in points of each aircraft's line in a chart against time."""
        return 1.3 if len(self.flights) <= MAX_LABELLED_AIRCRAFT else 0.5

    @cached_property
    def altitude_range(self) -> tuple[float, float]:
        """The lowest and the highest altitude of the flights.

        With no flights, the stops and the polylines are used instead.
        """
        altitudes = [flight.altitudes for flight in self.flights]
        if not altitudes:
            altitudes = [stops.points[:, 2] for stops in self.stops]
            altitudes += [line.points[:, 2] for line in self.polylines]
        values = np.concatenate([np.empty(0), *altitudes])
        values = values[np.isfinite(values)]
        if not len(values):
            return self.scenario.settings.altitude, self.scenario.settings.altitude
        return float(values.min()), float(values.max())

    @cached_property
    def stops(self) -> list[Stops]:
        """The stops of each aircraft in the plan.

        The start and the goal come from its flight or, if it was refused, from the scenario.
        """
        requested = {aircraft.name: aircraft for aircraft in self.scenario.aircraft}
        stops = []
        for answer in self.flights_and_refusals:
            aircraft = requested.get(answer.name)
            via = [self._position(pose) for pose in aircraft.via] if aircraft else []
            if isinstance(answer, Flight):
                stops.append(stops_of(answer, via))
            elif aircraft:
                points = [self._position(aircraft.start), *via, self._position(aircraft.goal)]
                stops.append(Stops(answer.name, np.array(points), aircraft.start.yaw or 0.0))
        return stops

    @cached_property
    def overlays(self) -> tuple[list[Polyline], list[Mark]]:
        """The `polylines` and the `marks`, plus each refusal's best route and failure point."""
        polylines, marks = list(self.polylines), list(self.marks)
        for refusal in self.refusals:
            attempts, failure_marks = failure_overlays(refusal)
            polylines += attempts
            marks += failure_marks
        return polylines, marks

    @cached_property
    def points_to_show(self) -> Array:
        """(n, 3) the points that the initial view must show: tubes, stops, lines and marks."""
        polylines, marks = self.overlays
        parts = [stops.points for stops in self.stops] + [line.points for line in polylines]
        parts += [np.reshape(mark.position, (1, 3)) for mark in marks]
        for flight in self.flights:
            for corner in (flight.tube.min(axis=1), flight.tube.max(axis=1)):
                parts.append(np.column_stack([corner, flight.altitudes]))
        points = np.vstack([np.empty((0, 3)), *parts])
        return points[np.isfinite(points).all(axis=1)]

    def colour(self, name: str) -> str:
        """Return an aircraft's colour."""
        return aircraft_colour([answer.name for answer in self.flights_and_refusals].index(name))

    def simulated_tracks(self, flight: Flight, *, failed: bool = False) -> Array:
        """Return an aircraft's `tracks` or `failed_tracks`, or an empty array if it has none."""
        tracks = self.failed_tracks if failed else self.tracks
        return tracks.get(flight.name, np.empty((0, 0, 2)))

    def view_area(self) -> Area:
        """Return a square that contains the scenario's flying area and all of `points_to_show`."""
        area = self.scenario.settings.area or self.scenario.city.bounds
        points = np.vstack([np.reshape(area or (), (-1, 2)), self.points_to_show[:, :2]])
        west, south, east, north = np.nan_to_num(shapely.multipoints(points).bounds)
        half_side = max(_VIEW_SCALE * max(east - west, north - south), _MIN_VIEW_SIDE_M) / 2
        return square(np.array([west + east, south + north]) / 2, half_side)

    def _position(self, pose: Pose) -> Array:
        return np.array([pose.x, pose.y, self.scenario.settings.altitude_or_default(pose.altitude)])


def route_of(flight: Flight) -> Array:
    """Return (N+1, 3) east, north and altitude of the planned route."""
    return np.column_stack([flight.states[:, :2], flight.altitudes])


def stops_of(flight: Flight, via: Sequence[Array] = ()) -> Stops:
    """Return a flight's start and goal, with via-points between them."""
    start, goal = route_of(flight)[[0, flight.arrival_step]]  # Later rows are a holding pattern.
    return Stops(flight.name, np.array([start, *via, goal]), float(courses(flight)[0]))


def failure_overlays(refusal: Refusal) -> tuple[list[Polyline], list[Mark]]:
    """Return the best route that a refused aircraft tried, and its failure point, if known."""
    diagnosis = refusal.diagnosis
    if diagnosis is None:
        return [], []
    attempts, failure_marks = [], []
    if diagnosis.route is not None and len(diagnosis.route) > 1:
        attempts.append(Polyline("best attempt", diagnosis.route, ALARM_COLOUR))
    if diagnosis.place is not None and diagnosis.altitude is not None:
        text = refusal.status.replace("_", " ")
        if constraint := diagnosis.constraint:  # The limit that the route broke there.
            quantity, value, limit, unit = constraint
            text = f"{quantity}: {value:.3g} {unit}, limit {limit:.3g} {unit}"
        failure_marks.append(Mark(text, (*diagnosis.place, diagnosis.altitude)))
    return attempts, failure_marks


def headings_of(flight: Flight) -> Array:
    """Return the (N+1,) headings in the forecast wind, in radians anticlockwise from east."""
    # The third column of `states` is the yaw under `guidance: timed`, and otherwise the course.
    angles = flight.states[:, 2]
    if flight.guidance == "timed":
        return angles
    east, north = flight.winds.T
    crosswind = north * np.cos(angles) - east * np.sin(angles)
    airspeeds = flight.rates[:, 0]  # The columns are airspeed and turn rate.
    return angles - np.arcsin(np.clip(crosswind / airspeeds, -1, 1))


def aircraft_colour(index: int) -> str:
    """Return the colour of the aircraft at this index in a fleet. Colours repeat after ten."""
    return _AIRCRAFT_COLOURS[index % len(_AIRCRAFT_COLOURS)]


def square(centre: Array, half_side: float) -> Area:
    """Return the bounds of a square."""
    x, y = map(float, centre)
    return x - half_side, y - half_side, x + half_side, y + half_side


def short_label(name: str, longest: int = 24) -> str:
    """Return a name made printable and cut to `longest` characters, for a legend.

    A leading `_` gets a space before it, because Matplotlib hides labels that start with `_`.
    """
    text = printable(name)
    if len(text) > longest:
        text = text[: longest - 1] + "…"
    return f" {text}" if text.startswith("_") else text
