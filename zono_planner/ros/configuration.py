"""Converts between a node's flat, dotted parameters and the settings classes. Needs no ROS.

A preset is a named set of defaults, which the `preset` setting selects.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass
from datetime import datetime
from functools import reduce
from typing import Any, Generic, TypeVar

from zono_planner.errors import InputError
from zono_planner.plans.scenario import Aircraft, Pose
from zono_planner.settings.convert import section_from, settings_from
from zono_planner.settings.declare import Section, Spec, declared_settings, every_setting
from zono_planner.settings.presets import GENTLE_FEEDBACK, PRESETS, ground_track_defaults
from zono_planner.settings.sections import Origin, Settings

NodeParametersT = TypeVar("NodeParametersT", bound=Section)
Declaration = tuple[str, Spec, Any]
"""A parameter's name, its `Spec` (type, description and range), and its default. A default of None
leaves it unset.
"""

DEFAULT_AIRCRAFT_NAME = "uas1"
_AREA_SPEC = Spec(
    list, "West, south, east and north limits of the planned route. Unset: the map's bounds.", "m"
)
NULL = "null"
_NULL_SPELLINGS = NULL, "Null", "NULL", "None", "~"
DEPENDENT_DEFAULTS = frozenset(GENTLE_FEEDBACK).union(
    *PRESETS.values(),
    # Only the keys are used. These arguments make the function return all of its keys.
    ground_track_defaults(preset="field", guidance="path", speed=1),
)
"""The names of the settings whose defaults depend on other settings.

Most depend on `preset` or `guidance`. Those in `GENTLE_FEEDBACK` set the controller's gains, which
are lower by default if there is wind or the aircraft responds with a lag.
"""
_OFF_UNLESS_PRESET = DEPENDENT_DEFAULTS & {
    name for name, _, default in every_setting(Settings) if default is None
}
"""The settings that are None (off) by default, but that a preset may turn on. Giving `null` for one
keeps it off.
"""
_VIA_SPEC = Spec(list, "Points to pass in order, each as text such as `x=0 y=250 yaw=1.57`.")
_AIRCRAFT_SPEC = Spec(list, "Names of the aircraft, which are also their namespaces.")


@dataclass(frozen=True)
class FleetEntry:
    """The parameters `fleet.<name>.*` of one aircraft.

    The times are in seconds. `departure` counts from the scenario's start, `departure_window` is
    how much later the aircraft may leave, and `hold` is how long it circles at the goal.
    """

    start: Pose | None = None
    goal: Pose | None = None
    departure: float = 0.0
    hold: float = 0.0
    via: tuple[Pose, ...] = ()
    departure_window: float = 0.0


@dataclass(frozen=True)
class Configuration(Generic[NodeParametersT]):
    """A node's parameters, checked. Settings that the node does not use keep their defaults."""

    node_parameters: NodeParametersT
    """The parameters that only this node has."""
    settings: Settings
    origin: Origin | None
    fleet: dict[str, FleetEntry]


@dataclass(frozen=True)
class Schema(Generic[NodeParametersT]):
    """The parameters of one kind of node.

    `node` is the node's name, and `node_section` is the dataclass of the parameters that only it
    has. `uses` lists the scenario's settings that the node takes, and `changeable` the parameters
    that may change at run time. Both hold dotted names or prefixes, such as "gnss.time" or
    "vehicle". `uses` may also hold "origin", "aircraft" (the list of names) and "fleet" (each
    aircraft's start, goal and times).
    """

    node: str
    node_section: type[NodeParametersT]
    uses: tuple[str, ...] = ()
    changeable: tuple[str, ...] = ()
    is_onboard: bool = False
    """Whether the node serves one aircraft, whose name is the last part of the node's namespace."""

    def declarations(self, names: Sequence[str] = ()) -> Iterator[Declaration]:
        """Yield every parameter of the node. `names` are the names of the aircraft."""
        yield from _with_ros_defaults(declared_settings(self.node_section))
        yield from (
            item for item in scenario_declarations(names) if is_under_any(item[0], self.uses)
        )

    def configuration(self, values: Mapping[str, Any]) -> Configuration[NodeParametersT]:
        """Check and convert the values that were given. The rest take the preset's defaults.

        A value of None counts as not given. So does the text `null`, which is how ROS passes a YAML
        null. The exception is a setting that the preset would turn on, which `null` turns off.
        """
        flat: dict[str, Any] = {}
        for name, value in values.items():
            if value in _NULL_SPELLINGS and name in _OFF_UNLESS_PRESET:
                flat[name] = None
            elif value is not None and value not in _NULL_SPELLINGS:
                flat[name] = value
        given = _nested(flat)
        node_values = {
            name: given.pop(name)
            for name, _, _ in declared_settings(self.node_section)
            if name in given
        }
        origin, entries = given.pop("origin", None), given.pop("fleet", {})
        names = checked_names(given.pop("aircraft", []))
        return Configuration(
            section_from(self.node_section, node_values, ""),
            settings_from(given),
            None if origin is None else section_from(Origin, origin, "origin"),
            {name: _fleet_entry(name, entries.get(name, {})) for name in names},
        )


def scenario_declarations(names: Sequence[str] = ()) -> Iterator[Declaration]:
    """Yield the parameters that several nodes share. Each mirrors a key of a scenario file."""
    yield "aircraft", _AIRCRAFT_SPEC, [DEFAULT_AIRCRAFT_NAME]
    yield from ((f"origin.{name}", spec, None) for name, spec, _ in declared_settings(Origin))
    yield "area", _AREA_SPEC, None
    yield from _with_ros_defaults(every_setting(Settings))
    for aircraft in names:
        for endpoint in ("start", "goal"):
            for name, spec, _ in declared_settings(Pose):
                yield f"fleet.{aircraft}.{endpoint}.{name}", spec, None
        yield f"fleet.{aircraft}.via", _VIA_SPEC, None
        for name, spec, default in declared_settings(Aircraft):
            yield f"fleet.{aircraft}.{name}", spec, default


def scenario_as_parameters(
    settings: Settings, origin: Origin, fleet: Sequence[Aircraft]
) -> dict[str, Any]:
    """Return a scenario as parameters: the inverse of `Schema.configuration`."""
    names = checked_names([aircraft.name for aircraft in fleet]) or [DEFAULT_AIRCRAFT_NAME]
    top_level = {"aircraft": names, "origin": origin, "fleet": {item.name: item for item in fleet}}
    values = {}
    for name, spec, _ in scenario_declarations([item.name for item in fleet]):
        parts = name.split(".")
        value: Any = reduce(_member, parts, top_level if parts[0] in top_level else settings)
        if spec is _VIA_SPEC:
            value = [_pose_text(pose) for pose in value] or None
        if value is not None:
            values[name] = as_ros_value(value, spec)
        elif name in _OFF_UNLESS_PRESET:
            values[name] = NULL
    return values


def effective_value(name: str, spec: Spec, default: Any, given: Any, settings: Settings) -> Any:
    """Return a parameter's effective value: the one given, or else the default that applies."""
    if name in DEPENDENT_DEFAULTS:  # `settings` holds the given value, or the dependent default.
        return as_ros_value(reduce(getattr, name.split("."), settings), spec)
    return default if given is None or given in _NULL_SPELLINGS else as_ros_value(given, spec)


def as_ros_value(value: Any, spec: Spec) -> Any:
    """Return a setting as a type that a ROS parameter can hold."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, tuple):
        return [item if isinstance(item, str) else float(item) for item in value]
    return float(value) if spec.kind is float and value is not None else value


def is_under_any(name: str, groups: Sequence[str]) -> bool:
    """Return whether a dotted name is one of `groups` or lies inside one."""
    return any(f"{name}.".startswith(f"{group}.") for group in groups)


def checked_names(names: Any) -> list[str]:
    """Return the names of a fleet, if each can be a ROS namespace and none is repeated."""
    if not isinstance(names, list | tuple):
        raise InputError(f"aircraft must be a list of names, such as [uas1], not {names!r:.60}")
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name):
            raise InputError(
                f"aircraft: {name!r:.60} cannot be a ROS namespace. Use ASCII letters, digits"
                " and underscores, and begin with a letter"
            )
        if names.count(name) > 1:
            raise InputError(f"aircraft: two are named {name!r}")
    return list(names)


def _fleet_entry(name: str, given: dict[str, Any]) -> FleetEntry:
    path = f"fleet.{name}"
    start, goal = (
        section_from(Pose, given.pop(endpoint), f"{path}.{endpoint}") if endpoint in given else None
        for endpoint in ("start", "goal")
    )
    if start is not None and start.yaw is None:
        raise InputError(f"{path}.start.yaw is required")
    via = _via(given.pop("via", []), f"{path}.via")
    placeholder = Pose(0.0, 0.0, 0.0)  # `Aircraft` checks the times, but needs a start and a goal.
    aircraft = section_from(Aircraft, given, path, name=name, start=placeholder, goal=placeholder)
    return FleetEntry(
        start, goal, aircraft.departure, aircraft.hold, via, aircraft.departure_window
    )


def _via(texts: Any, path: str) -> tuple[Pose, ...]:
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise InputError(f'{path} must be a list such as ["x=0 y=250"], not {texts!r:.60}')
    poses = []
    for index, text in enumerate(texts):
        pairs = (word.partition("=") for word in re.split(r"[\s,]+", text.strip()))
        keys = {key: value for key, _, value in pairs}
        poses.append(section_from(Pose, keys, f"{path}[{index}]"))
    return tuple(poses)


def _pose_text(pose: Pose) -> str:
    return " ".join(f"{key}={value}" for key, value in vars(pose).items() if value is not None)


def _with_ros_defaults(declarations: Iterator[Declaration]) -> Iterator[Declaration]:
    """Yield the declarations with defaults that ROS can hold. A missing default becomes None."""
    for name, spec, default in declarations:
        yield name, spec, None if default is MISSING else as_ros_value(default, spec)


def _member(owner: Any, name: str) -> Any:
    return owner[name] if isinstance(owner, dict) else getattr(owner, name)


def _nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """Convert dotted names into nested dictionaries."""
    tree: dict[str, Any] = {}
    for name, value in values.items():
        *branches, leaf = name.split(".")
        reduce(lambda node, key: node.setdefault(key, {}), branches, tree)[leaf] = value
    return tree
