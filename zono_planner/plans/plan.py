"""The planner's result: for each aircraft, a certified flight or a refusal with its reason.

A flight is certified when its tube, the region that the aircraft stays in with the required
probability, is clear of every obstacle. A hold is the circling after the goal.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from os import PathLike
from typing import Any, ClassVar

import numpy as np

from zono_planner.arrays import Array
from zono_planner.atomic import write_atomically
from zono_planner.errors import InputError
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.plans.json_layout import format_json, with_nulls
from zono_planner.plans.refusal import Refusal, Status
from zono_planner.plans.timeline import Timeline
from zono_planner.settings.sections import Origin
from zono_planner.timescales import utc_text

FORMAT = "zono_planner.plan"
VERSION = 3
"""The newest version of the plan file. A plan is saved in the lowest version that can hold it."""
_MEMBERS_SINCE_VERSION_2 = ("constants", "slow", "slow_satellites")
"""The members of the initial uncertainty that a file of version 1 leaves out: the effects of
constant errors, and of the satellites' slowly varying range errors."""


@dataclass(frozen=True, eq=False)
class Flight:
    """One aircraft's certified plan of N steps, with S satellites.

    Row k of each array belongs to the planned state after k steps, also called "step k".

    If the setting `guidance` is `timed`, that state is reached `departure + k dt` seconds after the
    plan's time. If it is `path` or `autopilot`, the state is a point on a path over the ground, and
    is passed within an interval of time. `timeline` gives the times in both cases.
    """

    status: ClassVar[Status] = Status.OK

    name: str
    departure: float
    """Seconds after the plan's time."""
    length: float
    """Metres from step 0 to the goal; a hold is not counted."""
    arrival_step: int
    """The step at which the goal is reached. Any later steps are the hold."""
    states: Array
    """(N+1, 3) east, north and an angle: the yaw under `guidance: timed`, and otherwise the course
    over the ground. The angle is not wrapped to ±π."""
    rates: Array
    """(N+1, 2) airspeed and turn rate, in the step that ends at each state."""
    altitudes: Array
    """(N+1,) metres above the ground at the origin."""
    inputs: Array
    """(N, 2) the commanded airspeed and turn rate."""
    gains: Array
    """(N, 2, n) feedback gains, from the errors of n states to the two inputs. The states are east,
    north and yaw (n = 3), or those plus airspeed, turn rate and the wind east and north (n = 7).
    """
    tube: Array
    """(N+1, V, 2) a convex polygon of V corners for each row, anticlockwise. It bounds the position
    of the aircraft's centre."""
    satellites: tuple[str, ...]
    """The names of the S satellites, in the order of the columns below."""
    bias_bounds: Array
    """(N+1, S) multipath bias bounds in metres. NaN where a satellite is unused, and in row 0."""
    filter_variances: Array
    """(N+1, S) the pseudorange variances that the filter assumes, in m². NaN as in `bias_bounds`.
    """
    alphas: Array
    """(N+1,) α: how many standard deviations of the random position error each polygon covers."""
    initial: Uncertainty
    """The uncertainty at step 0."""
    switch_step: int = 0
    """If this flight replaces another in the air: the step at which its new route begins. The
    earlier steps are copied from the old flight."""
    rate_variances: Array = None  # type: ignore[assignment]
    """(N+1, S) the variances of the range rates. NaN where a range rate is not used."""
    winds: Array = None  # type: ignore[assignment]
    """(N+1, 2) the forecast wind velocity, east and north, for the step from each state."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The settings that the tube depends on, by dotted key. Empty if the flight was planned for
    still air, one altitude, and an aircraft that follows its commands without lag.
    """
    times: Array | None = None
    """(N+1, 2) the earliest and the latest time of each row. None under `guidance: timed`."""
    request: str = ""
    """A hash of the scenario's `Aircraft` entry: its start, its goal and so on. Empty if the flight
    does not begin at that start, as when the aircraft is given a new goal in the air."""

    def __post_init__(self) -> None:
        if self.rate_variances is None:
            object.__setattr__(self, "rate_variances", np.full(self.bias_bounds.shape, np.nan))
        if self.winds is None:
            object.__setattr__(self, "winds", np.zeros((len(self.states), 2)))

    @property
    def guidance(self) -> str:
        """The guidance mode that the flight was planned for: `timed`, `path` or `autopilot`."""
        return str(self.settings.get("guidance", "timed"))

    def timeline(self, dt: float) -> Timeline:
        """Return when each row is passed, given the plan's `dt`."""
        if self.times is None:
            return Timeline.regular(self.departure, dt, self.steps)
        return Timeline(self.times)

    @property
    def steps(self) -> int:
        """The number of steps, N."""
        return len(self.inputs)

    @property
    def starts_in_the_air(self) -> bool:
        """Whether this flight is for an aircraft that is airborne but not yet following a plan.

        Such a flight replaces no other, and its initial uncertainty includes a zonotope
        (`initial.generators`), which bounds how far the aircraft may be from the planned start.
        """
        return self.switch_step == 0 and len(self.initial.generators) > 0

    @property
    def nominal(self) -> Array:
        """(N+1, 5) the states and the rates, side by side."""
        return np.hstack([self.states, self.rates])

    @property
    def signal_tables(self) -> Array:
        """(3, N+1, S) `bias_bounds`, `filter_variances` and `rate_variances`, stacked."""
        return np.array([self.bias_bounds, self.filter_variances, self.rate_variances])

    def with_signal_tables(self, tables: Array) -> "Flight":
        """Return the flight with other `signal_tables`."""
        bounds, range_variances, rate_variances = tables
        return replace(
            self,
            bias_bounds=bounds,
            filter_variances=range_variances,
            rate_variances=rate_variances,
        )

    @property
    def new_forecasts(self) -> list[int]:
        """The steps at which the wind forecast changes."""
        return (np.flatnonzero(np.diff(self.winds, axis=0).any(axis=1)) + 1).tolist()

    def is_climbing(self, step: int) -> bool:
        """Return whether the aircraft climbs or descends in the step that ends at row `step`."""
        return bool(self.altitudes[step] != self.altitudes[max(step - 1, 0)])


@dataclass(frozen=True, eq=False)
class Plan:
    """A flight or a refusal for each aircraft, in the order in which the aircraft were given."""

    origin: Origin
    time: datetime
    """The plan's time: the UTC instant from which all its other times are counted."""
    dt: float
    """The duration of one step, in seconds."""
    altitude: float
    """The default altitude of a start or a goal, in metres above the ground at the origin."""
    aircraft: tuple[Flight | Refusal, ...]
    elevation: float | None = None
    """The elevation of the ground at the origin, in metres. None if the scenario had no terrain."""

    @property
    def flights(self) -> tuple[Flight, ...]:
        """The flights of the aircraft that were not refused."""
        return tuple(item for item in self.aircraft if isinstance(item, Flight))

    @property
    def ok(self) -> bool:
        """Whether every aircraft has a flight."""
        return len(self.flights) == len(self.aircraft)

    def without(self, name: str) -> "Plan":
        """Return the plan with one aircraft withdrawn."""
        kept = tuple(item for item in self.aircraft if item.name != name)
        if len(kept) == len(self.aircraft):
            raise InputError(f"the plan has no aircraft named {name!r}")
        return replace(self, aircraft=kept)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the plan file atomically."""
        write_atomically(path, self.text())

    def text(self) -> str:
        """Return the plan file's text."""
        version = max((self._version_for(flight) for flight in self.flights), default=1)
        document = {
            "format": FORMAT,
            "version": version,
            "origin": asdict(self.origin),
            "time": utc_text(self.time),
            "dt": self.dt,
            "altitude": self.altitude,
            **({} if self.elevation is None else {"elevation": self.elevation}),
            "aircraft": [_aircraft_entry(item, version) for item in self.aircraft],
        }
        return format_json(document) + "\n"

    def _version_for(self, flight: Flight) -> int:
        """Return the lowest version of the file that can hold a flight."""
        if flight.guidance != "timed":
            return 3
        is_level = (flight.altitudes == self.altitude).all()
        # Version 1 has no `rates`, and a flight that starts in the air needs those of row 0.
        needs_version_2 = flight.settings or flight.winds.any() or flight.starts_in_the_air
        return 1 if is_level and not needs_version_2 else 2


def _uncertainty_entry(uncertainty: Uncertainty) -> dict[str, Any]:
    """Return an uncertainty as a JSON object. Optional members are left out if they are empty."""
    members = dict(vars(uncertainty))
    # `cases` holds further `Uncertainty` objects, for other assumptions about the wind.
    members["cases"] = [_uncertainty_entry(case) for case in uncertainty.cases]
    optional = ("offsets", "timing", "cases")
    return {key: value for key, value in members.items() if key not in optional or len(value)}


def _aircraft_entry(item: Flight | Refusal, version: int) -> dict[str, Any]:
    """Return one aircraft's entry in a plan file of the given version."""
    if isinstance(item, Refusal):
        return {"name": item.name, "status": item.status, "message": item.message}
    initial = _uncertainty_entry(item.initial)
    version_1_entry = {
        "name": item.name,
        "status": item.status,
        "departure": item.departure,
        "length": item.length,
        "arrival_step": item.arrival_step,
        "switch_step": item.switch_step,
        "satellites": item.satellites,
        "states": item.states,
        "inputs": item.inputs,
        "gains": item.gains,
        "tube": item.tube,
        "bias_bounds": with_nulls(item.bias_bounds),
        "filter_variances": with_nulls(item.filter_variances),
        "alphas": item.alphas,
        "initial": {key: initial[key] for key in initial if key not in _MEMBERS_SINCE_VERSION_2},
        **({"request": item.request} if item.request else {}),
    }
    if version == 1:
        return version_1_entry
    version_2_entry = version_1_entry | {
        "initial": initial,
        "rates": item.rates,
        "altitudes": item.altitudes,
        "winds": item.winds,
        "rate_variances": with_nulls(item.rate_variances),
        "settings": {key: value for key, value in item.settings.items() if key != "guidance"},
    }
    if version == 2:
        return version_2_entry
    times = {} if item.times is None else {"times": item.times}
    return {"name": item.name, "guidance": item.guidance} | version_2_entry | times
