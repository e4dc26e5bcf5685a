"""Builds a `Certifier` on a worker thread, since that takes seconds for a large map.

A certifier recomputes a plan's bounds on the position error, and checks that they clear obstacles.
The onboard EKF node uses it when conditions change in flight, for example when a satellite is lost.
"""

from concurrent.futures import Future
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.cruise_altitudes import with_default_cruise_altitudes
from zono_planner.plans.scenario import Scenario
from zono_planner.ros.node import OK, WARN, Node
from zono_planner.ros.topics.world_input import WorldInput
from zono_planner.ros.worker import Worker
from zono_planner.settings.sections import Settings
from zono_planner.tube.certifier import Certifier

_HEALTH_COMPONENT = "tube"
"""The name under which the node's diagnostics report on the error bounds."""


class CertifierSource:
    """Keeps a certifier for the latest map and ephemeris. The old one is used during a rebuild."""

    def __init__(self, node: Node[Any], world: WorldInput) -> None:
        self._node, self._world, self._worker = node, world, Worker(node)
        self._last_build_inputs: object = None
        self._built: tuple[datetime, Certifier] | None = None

    @property
    def busy(self) -> bool:
        """Whether a certifier is being built."""
        return self._worker.busy

    def get(self, settings: Settings, time: datetime) -> Certifier | None:
        """Return the certifier for plans whose times count from `time`, or None if not ready.

        Start building a new one if the inputs have changed.
        """
        city, sky = self._world.city, self._world.sky  # The map and the ephemeris.
        map_has_current_origin = city is not None and city.frame.origin == self._world.origin
        inputs = settings, time, city, sky
        have_inputs_changed = inputs != self._last_build_inputs
        if city and sky and map_has_current_origin and have_inputs_changed and not self.busy:
            self._last_build_inputs = inputs
            settings_at_time = replace(settings, gnss=replace(settings.gnss, time=time))
            scenario = Scenario(with_default_cruise_altitudes(settings_at_time, city), city, sky)
            self._worker.start(partial(Certifier, scenario), partial(self._on_built, time))
        if self._built is None or not map_has_current_origin:
            return None
        built_for_time, certifier = self._built
        return certifier if built_for_time == time else None

    def _on_built(self, time: datetime, outcome: "Future[Certifier]") -> None:
        try:
            self._built = time, outcome.result()
            self._node.set_health(OK, "ready to recompute the error bounds", _HEALTH_COMPONENT)
        except InputError as error:
            self._built = None
            self._node.set_health(
                WARN, f"cannot recompute the error bounds: {error}", _HEALTH_COMPONENT
            )
