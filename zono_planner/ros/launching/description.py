"""Which nodes to start, with which parameters: for the launch files and `zono-planner sim`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.scenario_file import read_scenario_file
from zono_planner.plans.scenario import Scenario
from zono_planner.ros.configuration import (
    DEPENDENT_DEFAULTS,
    Schema,
    is_under_any,
    scenario_as_parameters,
)
from zono_planner.ros.launching.processes import NodeSpec
from zono_planner.ros.schemas import CONTROLLER, EKF, MAVLINK, PLANNER, RECEIVER, SIMULATOR, WORLD
from zono_planner.settings.convert import prefixing_errors
from zono_planner.tube.obstacles import area_of

_ROLL_CALL_TIMEOUT_S = 120.0
"""The longest wall time that a new planner waits to hear which plan, if any, each aircraft has."""


@dataclass(frozen=True)
class ScenarioNodes:
    """Describes the ROS nodes of one scenario. `values` holds the scenario as ROS parameters."""

    values: dict[str, Any]

    @classmethod
    def of(cls, scenario: str) -> "ScenarioNodes":
        """Read a scenario, given as a file's path or as the name of a bundled scenario."""
        file = read_scenario_file(scenario)
        frame = file.frame()
        fleet = file.aircraft(frame)
        settings = file.settings
        if settings.map.file is None:
            # With no map file, the default flying area depends on the starts and the goals.
            area = area_of(Scenario(settings, file.read_city(), file.read_sky(), fleet))
            settings = replace(settings, area=area)
        with prefixing_errors(f"{file.path}: "):
            values = scenario_as_parameters(settings, frame.origin, fleet)
        # Some defaults depend on other settings, such as `preset` (a named set of defaults). Leave
        # them out, so that each node computes them again if the user overrides those settings.
        for name in DEPENDENT_DEFAULTS:
            section, key = name.split(".")
            if key not in (file.document.content.get(section) or {}):
                values.pop(name, None)
        return cls(values)

    @property
    def names(self) -> list[str]:
        """The names of the aircraft."""
        return list(self.values["aircraft"])

    def node(self, schema: Schema[Any], namespace: str = "", **overrides: Any) -> NodeSpec:
        """Return one node, with the scenario's settings that it uses and any `overrides`.

        Raise `InputError` if an override is not valid.
        """
        # `schema.uses` lists settings and whole sections. "gnss" matches every "gnss.*" setting.
        values = {
            key: value for key, value in self.values.items() if is_under_any(key, schema.uses)
        }
        values |= {key: value for key, value in overrides.items() if value is not None}
        clock = {"use_sim_time": True} if values.pop("use_sim_time", False) else {}
        parsed = schema.configuration(values).node_parameters
        # Launch arguments are text, so replace each value by its parsed form, where it has one.
        parameters = {key: getattr(parsed, key, value) for key, value in values.items()}
        return NodeSpec(schema.node, namespace, parameters | clock)

    def ground_station(self, **planner_overrides: Any) -> list[NodeSpec]:
        """Return the planner node, and the world node that publishes the map and the ephemeris."""
        return [self.node(WORLD), self.node(PLANNER, **planner_overrides)]

    def onboard(
        self,
        name: str,
        bridge: Mapping[str, Any] | None = None,
        *,
        receiver: str = "",
        simulated: bool = False,
        with_controller: bool = True,
    ) -> list[NodeSpec]:
        """Return one aircraft's filter and controller, and any GNSS driver and MAVLink bridge.

        `bridge` holds the bridge's parameters. `receiver` is the GNSS receiver's address or log.
        If `simulated` is True, the filter and the controller run on the simulator's clock, and the
        filter waits for the map before it starts (its parameter `lockstep`).
        """
        if name not in self.names:
            raise InputError(f"aircraft: {name!r:.60} is not one of {', '.join(self.names)}")
        nodes = [self.node(EKF, name, use_sim_time=simulated, lockstep=simulated)]
        if with_controller:
            nodes.append(self.node(CONTROLLER, name, use_sim_time=simulated))
        if receiver:  # Only the ground station publishes the fleet's ephemeris.
            nodes.append(self.node(RECEIVER, name, receiver=receiver, share_ephemeris=False))
        return [*nodes, self.node(MAVLINK, name, **bridge)] if bridge else nodes

    def simulation(self, **simulator_overrides: Any) -> list[NodeSpec]:
        """Return the simulator, then the ground station, then each aircraft's nodes."""
        starts_loitering = simulator_overrides.get("loiter")
        onboard = (self.onboard(name, simulated=True) for name in self.names)
        return [
            self.node(SIMULATOR, **simulator_overrides),
            *self.ground_station(
                use_sim_time=True,
                lockstep=True,  # The simulated clock stops while the planner works.
                roll_call=_ROLL_CALL_TIMEOUT_S,
                # A loitering aircraft circles, so it is not at its start pose. `join_only` makes
                # the planner plan from the aircraft's reported position instead.
                join_only=starts_loitering,
            ),
            *(spec for specs in onboard for spec in specs),
        ]

    def without_starts_and_goals(self) -> "ScenarioNodes":
        """Return a copy without the scenario's start time, start poses, goals and departure times.

        The poses and goals then come from topics, and the time comes from the clock.
        """
        dropped: Sequence[str] = [
            "gnss.time",
            *(
                f"fleet.{name}.{key}"
                for name in self.names
                for key in ("start", "goal", "departure")
            ),
        ]
        return ScenarioNodes(
            {key: value for key, value in self.values.items() if not is_under_any(key, dropped)}
        )
