"""Reads a plan file, which is JSON that `Plan.text` writes, and refuses a damaged one.

For each aircraft a plan has a flight, or a refusal that says why no route was found. A flight's
arrays have a row for each station, which is a point of its route. A step leads from one station to
the next. The tube is one convex polygon for each station, within which the aircraft stays with high
probability. Under `guidance: timed` the aircraft follows a schedule; under `guidance: path` it
follows only the route; and under `guidance: autopilot` an autopilot flies the route as a mission.
`docs/plan-file.md` describes every key.
"""

import math
import re
from collections import Counter
from dataclasses import replace
from datetime import datetime
from os import PathLike
from typing import Any

import numpy as np

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.json_fields import Fields, short_json
from zono_planner.formats.text import parse_json, read_text
from zono_planner.model.measurements import SYSTEMS
from zono_planner.model.motion import POSE_STATE_COUNT, state_count
from zono_planner.model.uncertainty import CONSTANT_ERROR_COUNT, OFFSET_COUNT, Uncertainty
from zono_planner.plans.assumptions import KEYS as RECORDABLE_SETTINGS
from zono_planner.plans.assumptions import with_recorded_settings
from zono_planner.plans.plan import FORMAT, VERSION, Flight, Plan, Refusal, Status
from zono_planner.plans.segment import rates_without_lag
from zono_planner.sets.probabilistic import is_covariance
from zono_planner.settings.declare import declared_settings, every_setting
from zono_planner.settings.sections import (
    GUIDANCES,
    MAX_COORDINATE_M,
    Limits,
    ModelSettings,
    Origin,
    RiskSettings,
    Settings,
)
from zono_planner.timescales import parse_utc

_MAX_VERTICES = 256
"""The most vertices in a tube polygon. It limits memory use: polygons are padded to one size."""
_INTEGER_KEYS = tuple(key for key, spec, _ in every_setting(Settings) if spec.kind is int)
"""The settings that are integers. Other programs may write 7 as 7.0."""
_MAX_CASES = 80
"""The greatest length of `initial.cases`.

Under `guidance: path` the tube encloses several cases. Each case assumes a fixed headwind or
tailwind, and that a gust either does or does not instantly change the yaw and airspeed. `initial`
is the first case's uncertainty at the start, and `initial.cases` lists those of the other cases.
"""
_MAX_WIND_SPEED = 100.0
"""In m/s: the upper limit of the setting `wind.speed`."""


def load_plan(path: str | PathLike[str], limits: Limits | None = None) -> Plan:
    """Read a plan file. An unusable file raises `InputError`, which names the faulty key."""
    return parse_plan(read_text(path, limits or Limits()), str(path), limits)


def parse_plan(text: str, source: str, limits: Limits | None = None) -> Plan:
    """Return the plan in `text`. `source` names the file or topic in errors."""
    limits = limits or Limits()
    document = parse_json(text, source, limits)
    try:
        return _plan(Fields(document), limits)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def _plan(fields: Fields, limits: Limits) -> Plan:
    version = _version(fields)
    entries = fields.sequence("aircraft")
    if len(entries) > limits.aircraft:
        raise InputError(
            f"{len(entries)} aircraft are more than limits.aircraft ({limits.aircraft})"
        )
    origin = fields.child("origin")
    altitude = _number_in_setting_range(fields, Settings, "altitude")
    plan = Plan(
        Origin(
            *(_number_in_setting_range(origin, Origin, key) for key in ("lat", "lon", "height"))
        ),
        _time(fields),
        _number_in_setting_range(fields, ModelSettings, "dt"),
        altitude,
        tuple(
            _aircraft(Fields(entry, f"aircraft[{i}]"), altitude, version)
            for i, entry in enumerate(entries)
        ),
        # The altitude above sea level of the ground at the origin, if the plan has terrain.
        fields.number("elevation", -12_000, 12_000) if "elevation" in fields else None,
    )
    _check_distinct(fields, "aircraft", [item.name for item in plan.aircraft])
    return plan


def _version(fields: Fields) -> int:
    if "format" not in fields or fields["format"] != FORMAT:
        raise InputError(f'is not a plan file: it lacks "format": "{FORMAT}"')
    version = fields.integer("version", 1, 10**9)
    if version > VERSION:
        raise InputError(
            f"version {version} is newer than this release reads (version {VERSION})."
            " Upgrade zono_planner"
        )
    return version


def _check_distinct(fields: Fields, key: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise fields.error(key, f"holds the name {short_json(name)} {count} times")


def _number_in_setting_range(fields: Fields, section: Any, key: str) -> float:
    """Return the number at `key`, checked against the range of the setting with the same name."""
    spec = next(spec for name, spec, _ in declared_settings(section) if name == key)
    return fields.number(key, spec.low, spec.high)


def _time(fields: Fields) -> datetime:
    text = fields.text("time")
    try:
        return parse_utc(text)
    except InputError as error:
        raise InputError(f"time: {error}") from error


def _aircraft(fields: Fields, altitude: float, version: int) -> Flight | Refusal:
    name, status = fields.text("name"), fields.text("status")
    if not re.fullmatch(r"[^\x00-\x1f\x7f]{1,100}", name):
        raise fields.error("name", f"must be 1 to 100 printable characters, not {short_json(name)}")
    if status not in list(Status):
        raise fields.error(
            "status", f"must be one of {', '.join(Status)}, not {short_json(status)}"
        )
    if status != Status.OK:
        return Refusal(name, Status(status), fields.text("message"))
    if version == 1:
        return _flight(name, fields, altitude, POSE_STATE_COUNT)
    guidance = fields.text("guidance") if version >= 3 else "timed"
    if guidance not in GUIDANCES:
        raise fields.error("guidance", f"must be one of {', '.join(GUIDANCES)}")
    recorded, settings = _recorded_settings(fields, guidance)
    flight = _flight(name, fields, altitude, state_count(settings))
    flight = _with_version_2_fields(replace(flight, settings=recorded), fields)
    return flight if guidance == "timed" else replace(flight, times=_times(fields, flight.steps))


def _times(fields: Fields, steps: int) -> Array:
    """Return the earliest and the latest time at each station, in seconds, as (steps + 1, 2)."""
    times = fields.array("times", (steps + 1, 2))
    fields.require("times", abs(times) <= 1e10, "must be within ±1e10 s")
    fields.require("times", times[:, 0] <= times[:, 1], "must give the earliest time first")
    is_nondecreasing = np.diff(times, axis=0, prepend=times[:1]) >= 0
    fields.require("times", is_nondecreasing, "must not be before that of the station before it")
    return times


def _recorded_settings(fields: Fields, guidance: str) -> tuple[dict[str, Any], Settings]:
    """Return the flight's stored settings by dotted key, and the defaults updated with them.

    A flight stores only the settings on which its tube depends. The returned dictionary includes
    `guidance` unless that is "timed".
    """
    given = fields.child("settings")
    recorded = {
        key: given[key] for key in RECORDABLE_SETTINGS if key in given and key != "guidance"
    }
    recorded |= {} if guidance == "timed" else {"guidance": guidance}
    recorded |= {key: given.integer(key, 0, 10**9) for key in _INTEGER_KEYS if key in recorded}
    try:
        return recorded, with_recorded_settings(recorded, Settings())
    except InputError as error:
        raise fields.error("settings", f"are not valid: {error}") from error


def _with_version_2_fields(flight: Flight, fields: Fields) -> Flight:
    """Return the flight with the arrays that version 2 of the format added."""
    rows, is_unused = len(flight.states), np.isnan(flight.bias_bounds)
    # The columns of `rates` are airspeed and turn rate.
    rates, altitudes = fields.array("rates", (rows, 2)), fields.array("altitudes", (rows,))
    fields.require("rates", rates[:, 0] > 0, "must have a positive speed")
    _check_near_origin(fields, "altitudes", altitudes)
    # These are the variances of each satellite's range rate, and are unrelated to `rates`.
    variances = fields.array("rate_variances", is_unused.shape, nullable=True)
    state_size = flight.initial.size
    uses_range_rates = state_size > POSE_STATE_COUNT  # The pose states are x, y and heading.
    is_usable = ~is_unused & (variances >= 1e-12) & uses_range_rates
    requirement = (
        "must be 1e-12 or more, and null unless the filter uses range rates and that satellite's"
        " pseudorange"
    )
    fields.require("rate_variances", np.isnan(variances) | is_usable, requirement)
    winds = fields.array("winds", (rows, 2))
    fields.require(
        "winds", abs(winds) <= _MAX_WIND_SPEED, f"must be within ±{_MAX_WIND_SPEED:g} m/s"
    )
    return replace(flight, rates=rates, altitudes=altitudes, rate_variances=variances, winds=winds)


def _flight(name: str, fields: Fields, altitude: float, state_size: int) -> Flight:
    """Read the fields of version 1. `state_size` is the length of the filter's state vector."""
    rows = len(fields.sequence("states"))
    if rows == 0:
        raise fields.error("states", "must hold the start at least")
    steps = rows - 1
    states = fields.array("states", (rows, 3))
    _check_near_origin(fields, "states", states[:, :2])
    states[:, 2] = np.unwrap(states[:, 2])
    inputs = fields.array("inputs", (steps, 2))  # Commanded airspeed and turn rate.
    fields.require("inputs", inputs[:, 0] > 0, "must have a positive speed")
    satellites = _satellites(fields)
    bias_bounds, filter_variances = _bias_bounds_and_variances(fields, (rows, len(satellites)))
    return Flight(
        name=name,
        departure=fields.number("departure", -1e10, 1e10),
        length=fields.number("length", 0, 1e10),
        # The goal is reached at this step. In any later steps the aircraft circles.
        arrival_step=fields.integer("arrival_step", 0, steps),
        states=states,
        # In version 1, airspeed and turn rate equal their commands.
        rates=rates_without_lag(inputs),
        altitudes=np.full(rows, altitude),
        inputs=inputs,
        gains=fields.array("gains", (steps, 2, state_size)),  # The controller's feedback gains.
        tube=_tube(fields, rows),
        satellites=satellites,
        bias_bounds=bias_bounds,
        filter_variances=filter_variances,
        alphas=_alphas(fields, steps),
        initial=_initial(fields, state_size),
        # If this flight replaces another, its steps up to `switch_step` repeat that flight.
        switch_step=fields.integer("switch_step", 0, steps) if "switch_step" in fields else 0,
        # `request` is a hash of the aircraft's entry in the scenario: its start, goal and so on.
        request=fields.text("request") if "request" in fields else "",
    )


def _check_near_origin(fields: Fields, key: str, coordinates: Array) -> None:
    """Refuse points too far away for a flat-Earth frame. The factor 2 allows for the tube."""
    requirement = f"must be within {2 * MAX_COORDINATE_M:g} m of the origin"
    fields.require(key, np.abs(coordinates) <= 2 * MAX_COORDINATE_M, requirement)


def _satellites(fields: Fields, key: str = "satellites", systems: str = "A-Z") -> tuple[str, ...]:
    """Return satellite names. `systems` is the allowed first letters, as in a regex's `[...]`."""
    names = fields.sequence(key)
    for i, name in enumerate(names):
        if not isinstance(name, str) or not re.fullmatch(f"[{systems}][0-9]{{2}}", name):
            raise fields.error(key, f'must be like "G02", not {short_json(name)}', [i])
    _check_distinct(fields, key, names)
    return tuple(names)


def _bias_bounds_and_variances(fields: Fields, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Return each pseudorange's bias bound, and the variance that the Kalman filter assumes for it.

    Both are NaN where the pseudorange is not used.
    """
    bounds = fields.array("bias_bounds", shape, nullable=True)
    variances = fields.array("filter_variances", shape, nullable=True)
    is_unused = np.isnan(bounds)
    fields.require("bias_bounds", is_unused[:1], "must be null: nothing is measured at step 0")
    fields.require("bias_bounds", is_unused | (bounds >= 0), "must not be negative")
    fields.require(
        "filter_variances",
        np.isnan(variances) == is_unused,
        "must be null where bias_bounds is null, and only there",
    )
    fields.require("filter_variances", is_unused | (variances >= 1e-12), "must be 1e-12 or more")
    return bounds, variances


def _tube(fields: Fields, rows: int) -> Array:
    """Return the polygons anticlockwise, with the last vertex repeated up to a common count."""
    polygons = fields.sequence("tube")
    for step, polygon in enumerate(polygons):
        if not isinstance(polygon, list) or not 3 <= len(polygon) <= _MAX_VERTICES:
            raise fields.error("tube", f"must be a list of 3 to {_MAX_VERTICES} vertices", [step])
    vertices = max(map(len, polygons), default=0)
    for polygon in polygons:
        polygon += polygon[-1:] * (vertices - len(polygon))
    tube = fields.array("tube", (rows, vertices, 2))
    _check_near_origin(fields, "tube", tube)
    anticlockwise = _is_convex_anticlockwise(tube)
    if not anticlockwise.all():
        tube[~anticlockwise] = tube[~anticlockwise, ::-1]
        fields.require("tube", _is_convex_anticlockwise(tube), "must be a convex polygon")
    return tube


def _is_convex_anticlockwise(polygons: Array) -> Any:
    """Return whether every vertex lies to the left of every edge, to a micrometre."""
    x, y = np.ascontiguousarray(polygons.transpose(2, 1, 0))
    dx, dy = np.roll(x, -1, axis=0) - x, np.roll(y, -1, axis=0) - y
    tolerance = 1e-6 * np.maximum(np.hypot(dx, dy), 1)
    is_left_of_edges = [
        (dx * (vertex_y - y) - dy * (vertex_x - x) >= -tolerance).all(axis=0)
        for vertex_x, vertex_y in zip(x, y, strict=True)
    ]
    return np.all(is_left_of_edges, axis=0)


def _alphas(fields: Fields, steps: int) -> Array:
    """Return the number α of standard deviations that each tube polygon covers.

    If the file gives no α, the default probability of leaving the tube is divided evenly among the
    steps: α = √(−2 ln p) for a probability p per step.
    """
    if "alphas" not in fields:
        risk_per_step = RiskSettings().probability / max(steps, 1)
        return np.full(steps + 1, math.sqrt(-2 * math.log(risk_per_step)))
    alphas = fields.array("alphas", (steps + 1,))
    fields.require("alphas", (alphas > 0) & (alphas <= 100), "must be above 0 and at most 100")
    return alphas


def _initial(fields: Fields, state_size: int) -> Uncertainty:
    """Return the uncertainty at the start of the flight."""
    if "initial" not in fields and state_size == POSE_STATE_COUNT:
        return Uncertainty.initial(Settings())
    initial = fields.child("initial")
    uncertainty = _uncertainty(initial, state_size)
    if "timing" in initial:  # Bounds on when the aircraft is at the first station.
        timing = initial.array("timing", (len(initial.sequence("timing")),))
        uncertainty = replace(uncertainty, timing=tuple(timing.tolist()))
    cases = initial.sequence("cases") if "cases" in initial else []
    if len(cases) > _MAX_CASES:
        raise initial.error("cases", f"must hold at most {_MAX_CASES} sets")
    uncertainties = (
        _uncertainty(Fields(case, f"initial.cases[{i}]"), state_size)
        for i, case in enumerate(cases)
    )
    return replace(uncertainty, cases=tuple(uncertainties))


def _uncertainty(fields: Fields, state_size: int) -> Uncertainty:
    """Read the set of possible error vectors.

    An error vector stacks the tracking and estimation errors, each of `state_size` entries. It is
    the sum of a Gaussian error ("covariance"), a point of an ellipsoid, a point of a zonotope
    ("generators"), and an unknown multiple of each row of three matrices. Each row is the error
    vector that one source causes:

    - "offsets": modelling errors whose direction is known, such as the position error that comes
      from treating a curved step as straight;
    - "constants": errors that do not change in flight, such as the compass's bias;
    - "slow": the slowly varying range error of each of the "slow_satellites".
    """
    uncertainty = Uncertainty(
        _semidefinite(fields, "filter_covariance", state_size),
        _semidefinite(fields, "covariance", 2 * state_size),
        _semidefinite(fields, "ellipsoid", 2 * state_size),
        fields.array("generators", (len(fields.sequence("generators")), 2 * state_size)),
    )
    if "offsets" in fields:
        uncertainty = replace(
            uncertainty, offsets=fields.array("offsets", (OFFSET_COUNT, 2 * state_size))
        )
    if "constants" not in fields and state_size == POSE_STATE_COUNT:
        return uncertainty
    names = _satellites(fields, "slow_satellites", SYSTEMS)
    constants = fields.array(
        "constants", (CONSTANT_ERROR_COUNT if fields.sequence("constants") else 0, 2 * state_size)
    )
    slow = fields.array("slow", (len(names), 2 * state_size))
    return replace(uncertainty, constants=constants, slow=slow, slow_satellites=names)


def _semidefinite(fields: Fields, key: str, size: int) -> Array:
    matrix = fields.array(key, (size, size))
    if not is_covariance(matrix):
        raise fields.error(key, "must be symmetric and positive semidefinite")
    return matrix
