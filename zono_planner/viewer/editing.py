"""A scenario that is edited through the keys of its YAML file.

Each edit is parsed like a file, so the saved file gives exactly the scenario that was planned.

An aircraft's two ends are its start and its goal. Its route points are its ends and its
via-points. A scenario's `city` is its map, with the buildings and the terrain.
"""

import math
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, ClassVar

import yaml

from zono_planner.formats.fleet_keys import fleet_from
from zono_planner.formats.scenario_file import ScenarioFile, load_scenario, read_scenario_file
from zono_planner.planning.remedies.changes import AIRCRAFT_KEYS, Changes
from zono_planner.plans.scenario import Pose, Scenario
from zono_planner.settings.convert import settings_from
from zono_planner.settings.sections import FILE_KEYS

_ENDS = ("start", "goal")


@dataclass(frozen=True, eq=False)
class EditedScenario:
    """The content of a scenario file, and the scenario that it gives.

    `content` is the whole YAML document, as nested dicts and lists. An aircraft that still lacks
    its start or its goal is in `content`, but not in `scenario`.
    """

    file: ScenarioFile
    content: dict[str, Any]
    scenario: Scenario

    @classmethod
    def load(cls, source: str | PathLike[str]) -> "EditedScenario":
        """Read a scenario. Its file names become absolute, so that a copy opens from any folder."""
        file, scenario = read_scenario_file(source), load_scenario(source)
        content = _with_text_scalars(file.document.content)
        for key in FILE_KEYS:  # The settings that name files, such as "map.file".
            section, name = key.split(".")
            if (paths := getattr(getattr(file.settings, section), name)) is not None:
                content[section][name] = _with_text_scalars(paths)
        content["aircraft"] = content.get("aircraft") or [{}]
        return cls(file, content, scenario)

    @property
    def aircraft_names(self) -> list[str]:
        """The names of the aircraft that have both ends, or one default name if there are none."""
        return [aircraft.name for aircraft in self.scenario.aircraft] or ["uas1"]

    def missing_start_or_goal(self) -> str | None:
        """Return "start" or "goal" if the first aircraft still lacks one."""
        return next((end for end in _ENDS if end not in self.content["aircraft"][0]), None)

    def with_changes(self, aircraft_index: int, changes: Changes) -> "EditedScenario":
        """Return a copy with new values for some dotted keys, such as `wind.speed`.

        The keys `start`, `via`, `goal` and `departure` apply to the aircraft at `aircraft_index`.
        A value of None removes its key. Raise `InputError` if the result is not a valid scenario.
        """
        content = _with_text_scalars(self.content)
        for key, value in changes.items():
            *parents, name = key.split(".")
            is_aircraft_key = key.split(".")[0] in AIRCRAFT_KEYS
            mapping = content["aircraft"][aircraft_index] if is_aircraft_key else content
            for parent in parents:
                mapping = mapping.setdefault(parent, {})
            mapping[name] = value
        return self._parsed(_with_text_scalars(content))

    def with_route_point(
        self, aircraft_index: int, kind: str, x: float, y: float
    ) -> "EditedScenario":
        """Return a copy with the start, the goal or a new via-point at (x, y).

        `kind` is "start", "goal" or "via". A new start is turned to face the next route point.
        Over terrain, the point's altitude is chosen from the height of the ground below it.
        """
        entry = self.content["aircraft"][aircraft_index]
        point: dict[str, Any] = {"x": round(x), "y": round(y)}
        point["altitude"] = self._altitude_over_ground(x, y)
        if point["altitude"] is None and kind != "via":
            point["altitude"] = entry.get(kind, {}).get("altitude")
        if kind == "via":
            return self.with_changes(aircraft_index, {"via": [*entry.get("via", []), point]})
        if kind == "start":
            point["heading_deg"] = 0
        edited = self.with_changes(aircraft_index, {kind: point})
        has_both_ends, had_both_ends = (
            not edited.missing_start_or_goal(),
            not self.missing_start_or_goal(),
        )
        if has_both_ends and (kind == "start" or not had_both_ends):
            aircraft = edited.scenario.aircraft[aircraft_index]
            next_point = (*aircraft.via, aircraft.goal)[0]
            return edited.with_heading(aircraft_index, _bearing(aircraft.start, next_point))
        return edited

    def with_heading(self, aircraft_index: int, heading_deg: float) -> "EditedScenario":
        """Return a copy with a new heading at the start, in degrees clockwise from north."""
        if "start" not in self.content["aircraft"][aircraft_index]:
            return self
        return self.with_changes(
            aircraft_index, {"start.yaw_deg": None, "start.heading_deg": heading_deg}
        )

    def with_altitude(self, aircraft_index: int, altitude: float) -> "EditedScenario":
        """Return a copy with a new scenario-wide altitude, which this aircraft's ends then use."""
        ends = [end for end in _ENDS if end in self.content["aircraft"][aircraft_index]]
        return self.with_changes(
            aircraft_index, {"altitude": altitude} | {f"{e}.altitude": None for e in ends}
        )

    def text(self) -> str:
        """Return the YAML text of the scenario. It has none of the original's comments."""
        content = self.content | {"aircraft": _with_both_ends(self.content["aircraft"])}
        style: dict[str, Any] = {"default_flow_style": None, "allow_unicode": True, "width": 100}
        return str(yaml.dump(content, Dumper=_PlainDumper, sort_keys=False, **style))

    def _parsed(self, content: dict[str, Any]) -> "EditedScenario":
        """Return a copy parsed from `content`. The map, terrain and airspace are not read again."""
        old = self.scenario
        settings = settings_from(
            {k: v for k, v in content.items() if k not in ("origin", "aircraft")}
        )
        fleet = fleet_from(_with_both_ends(content["aircraft"]), old.city.frame, settings.limits)
        sky = old.sky  # The satellites' orbits.
        if settings.gnss.time != old.settings.gnss.time:
            sky = replace(self.file, settings=settings).read_sky()
        scenario = replace(old, settings=settings, sky=sky, aircraft=fleet)
        return replace(self, content=content, scenario=scenario)

    def _altitude_over_ground(self, x: float, y: float) -> float | None:
        """Return an altitude for a point (x, y), rounded to 5 m, or None if there is no terrain.

        It is midway between the least and the greatest allowed height above the ground there. With
        no ceiling, it is 30 m above the least height.
        """
        terrain, limits = self.scenario.city.terrain, self.scenario.settings.terrain
        if terrain is None:
            return None
        min_height = limits.effective_clearance(has_terrain=True)
        height = (min_height + (limits.ceiling or min_height + 60)) / 2
        fine_grid = terrain.fine_grid  # The finer of the terrain's two elevation grids.
        # The highest ground in the cell, or in the nearest cell that has data.
        ground_height = fine_grid.filled_max_heights[fine_grid.cell_indices((x, y))]
        return 5.0 * round(float(ground_height + height) / 5)


class _PlainDumper(yaml.SafeDumper):
    """Leaves out the quotes round strings that look like numbers or dates.

    The scenario reader takes every scalar as a string, so the quotes are not needed.
    """

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        first: [rule for rule in rules if rule[0].endswith(":null")]
        for first, rules in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }


def _with_text_scalars(value: Any) -> Any:
    """Return a deep copy with numbers as text, as the reader gives them, and no None values."""
    if isinstance(value, dict):
        return {key: _with_text_scalars(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_with_text_scalars(item) for item in value]
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _with_both_ends(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the aircraft entries that have both a start and a goal."""
    return [entry for entry in entries if all(end in entry for end in _ENDS)]


def _bearing(start: Pose, end: Pose) -> int:
    """Return the direction from one pose to another, in whole degrees clockwise from north."""
    return round(math.degrees(math.atan2(end.x - start.x, end.y - start.y))) % 360
