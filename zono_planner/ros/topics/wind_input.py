"""Subscribes to the wind forecast."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import Vector3Stamped

from zono_planner.errors import InputError
from zono_planner.plans.assumptions import with_forecast
from zono_planner.ros.messages import MAP_FRAME
from zono_planner.ros.node import ERROR, OK, Node
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import Settings

WIND = "/wind"


class WindInput:
    """Holds the wind forecast in use, and calls `on_change` when a message replaces it.

    A new wind vector within `max_ignored_change` m/s of the one in use is ignored.
    """

    def __init__(
        self, node: Node[Any], on_change: Callable[[], None], max_ignored_change: float
    ) -> None:
        self._node, self._on_change = node, on_change
        self._max_ignored_change = max_ignored_change
        self._wind = node.config.settings.wind
        node.listen(Vector3Stamped, node.with_fleet_namespace(WIND), self._receive, latched=True)

    @property
    def settings(self) -> Settings:
        """The node's settings, with the latest forecast."""
        settings = self._node.config.settings
        return settings if settings.wind == self._wind else replace(settings, wind=self._wind)

    def _receive(self, message: Vector3Stamped) -> None:
        frame, forecast = message.header.frame_id, (message.vector.x, message.vector.y)
        try:
            if frame != MAP_FRAME:
                raise InputError(f"its frame is {frame!r:.60}, not {MAP_FRAME!r}")
            with prefixing_errors("its "):  # An error then reads "its <setting> must be …".
                wind = with_forecast(self.settings, forecast).wind
        except InputError as error:
            self._node.set_health(ERROR, f"{error}. The last good forecast stays", WIND)
            return
        if has_changed := math.dist(forecast, self._wind.forecast) > self._max_ignored_change:
            self._wind = wind
        self._node.set_health(
            OK, f"{self._wind.speed:.1f} m/s from {self._wind.from_deg:.0f}°", WIND
        )
        if has_changed:
            self._on_change()
