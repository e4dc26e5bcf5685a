"""The aircraft of a scene at a given instant, as 3-D shapes."""

import numpy as np

from zono_planner.plots.scene import TEXT_COLOUR, Scene, headings_of, route_of
from zono_planner.plots.shapes.flights import aircraft_symbols, symbol_size
from zono_planner.plots.shapes.primitives import Segments, Shape, Surface, segments_of
from zono_planner.plots.shapes.signals import SkyTracer

_MAX_AIRCRAFT_WITH_RAYS = 5


class Playback:
    """Places each aircraft on its route at any time, in seconds after the scenario's start time."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._tracer = scene, SkyTracer(scene.scenario)
        self._timelines = [flight.timeline(scene.dt) for flight in scene.flights]
        self._scale = symbol_size(scene.points_to_show) / 4
        self.first_s = float(min((times.mid_times[0] for times in self._timelines), default=0))
        self.last_s = float(max((times.mid_times[-1] for times in self._timelines), default=0))

    def shapes(self, time_s: float) -> list[Shape]:
        """Return a symbol for each aircraft in the air, and GNSS signal paths for the first few.

        A plan gives an interval of arrival times for each point of the route. An aircraft is shown
        at the point whose interval is centred on `time_s`. A thick line covers the stretch of the
        route on which the aircraft may be.
        """
        # The route is drawn inside a translucent box that reaches `vertical_margin` above it. Raise
        # the symbols above that box, which would hide them.
        lift = np.array([0, 0, self._scene.scenario.settings.vehicle.vertical_margin + 1])
        positions, headings, stretches = [], [], []
        for flight, timeline in zip(self._scene.flights, self._timelines, strict=True):
            times = timeline.mid_times
            if not times[0] - 1e-6 <= time_s <= times[-1] + 1e-6:
                continue
            route, row = route_of(flight), round(np.interp(time_s, times, np.arange(len(times))))
            positions.append(route[row])
            headings.append(headings_of(flight)[row])
            first_row, last_row = map(round, timeline.step_range_at(time_s))
            stretches.append(segments_of(route[first_row : last_row + 1] + lift))
        if not positions:
            return []
        symbols = aircraft_symbols(np.add(positions, lift), np.array(headings), self._scale)
        shapes: list[Shape] = [
            Surface("aircraft", symbols, TEXT_COLOUR),
            Segments("possible progress", np.concatenate(stretches), TEXT_COLOUR, 2.5),
        ]
        for position in positions[:_MAX_AIRCRAFT_WITH_RAYS]:
            shapes += self._tracer.shapes(position, time_s)
        return shapes
