"""An animated GIF of all the flights of a scene over time.

A flight's tube is the region that the aircraft may occupy: one polygon for each step. Each frame
shows the polygons of all the steps at which the aircraft may be at that instant. There can be
several, because a flight's timeline gives each step a range of times, from earliest to latest.
"""

import io
from collections.abc import Callable

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from PIL import Image

from zono_planner.arrays import Array
from zono_planner.plans.plan import Flight
from zono_planner.plots.land import paths_of
from zono_planner.plots.plan_view import (
    aircraft_legend,
    draw_city,
    draw_overlays,
    draw_stops,
    draw_wind,
)
from zono_planner.plots.scene import ALARM_COLOUR, CORRIDOR_NOTE, TEXT_COLOUR, Scene, short_label

_MAX_FRAMES = 150
_FRAME_MILLISECONDS = 70
_TRAIL_S = 6.0
"""How many seconds of the route are highlighted behind an aircraft."""


def render_gif(scene: Scene, progress: Callable[[int, int], None]) -> bytes:
    """Return the GIF. The city is drawn once, and each frame adds what moves."""
    figure = Figure(figsize=(7.2, 7.8), dpi=100)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0.085, 0.115, 0.885, 0.817))
    legend = draw_city(axes, scene, scene.view_area()) + aircraft_legend(scene)
    draw_stops(axes, scene)  # Starts, via-points and goals.
    legend += draw_overlays(axes, scene)  # Extra lines and labelled points.
    if scene.has_corridor:  # A corridor is a tube that is empirical and not guaranteed.
        figure.text(0.5, 0.07, CORRIDOR_NOTE, ha="center", color=ALARM_COLOUR)
    draw_wind(figure, scene, 0.72, 0.965)
    for flight in scene.flights:
        axes.plot(*flight.states[:, :2].T, color=scene.colour(flight.name), lw=0.8, alpha=0.4)
    axes.set_title(short_label(scene.scenario.name, longest=50), fontsize=13, pad=10)
    figure.legend(handles=legend, loc="lower center", ncols=5)
    clock = axes.text(1, 1.018, "", transform=axes.transAxes, ha="right", size=12, animated=True)
    fleet = [_MovingAircraft(axes, scene, flight) for flight in scene.flights]
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    def frame(time: float) -> Image.Image:
        canvas.restore_region(background)
        for aircraft in fleet:
            aircraft.draw(time)
        clock.set_text(f"t = {time:.0f} s")
        axes.draw_artist(clock)
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    times = _frame_times(scene)
    palette = _palette([frame(time) for time in times[:: len(times) // 4 + 1]])
    frames = []
    for time in times:
        frames.append(frame(time).quantize(palette=palette, dither=Image.Dither.NONE))
        progress(len(frames), len(times))
    stream = io.BytesIO()
    timing = {"duration": _FRAME_MILLISECONDS, "loop": 0, "optimize": False}
    frames[0].save(stream, "GIF", save_all=True, append_images=frames[1:], **timing)
    return stream.getvalue()


class _MovingAircraft:
    """Draws where one aircraft may be at a given time, its trail, and its simulated positions."""

    def __init__(self, axes: Axes, scene: Scene, flight: Flight) -> None:
        self._axes, self._flight, self._dt = axes, flight, scene.dt
        self._timeline, colour = flight.timeline(scene.dt), scene.colour(flight.name)
        self._trail = LineCollection([], colors=colour, lw=2.2, alpha=0.8, animated=True)
        self._reachable_region = PathCollection(
            [], fc=to_rgba(colour, 0.4), ec=colour, animated=True
        )
        axes.add_collection(self._trail)
        axes.add_collection(self._reachable_region)
        self._dots = []
        for failed, dot_colour in ((False, TEXT_COLOUR), (True, ALARM_COLOUR)):
            # (runs, steps, 2) positions from simulation. A failed run left the tube or collided.
            tracks = scene.simulated_tracks(flight, failed=failed)
            (dots,) = axes.plot([], [], ".", c=dot_colour, ms=6 if len(tracks) == 1 else 1.6, mew=0)
            self._dots.append((tracks, dots))

    def draw(self, time_s: float) -> None:
        timeline, margin = self._timeline, self._dt / 2
        if not timeline.earliest[0] - margin <= time_s <= timeline.latest[-1] + margin:
            return
        # At this time the aircraft may be at any step from `first_step` to `last_step`.
        first_step, last_step = map(round, timeline.step_range_at(time_s))
        # The trail and the dots need a single step. Take the one whose time range is centred
        # nearest to `time_s`.
        step = round(np.interp(time_s, timeline.mid_times, np.arange(len(timeline.mid_times))))
        trail_start = max(step - round(_TRAIL_S / self._dt), 0)
        self._trail.set_segments([self._flight.states[trail_start : step + 1, :2]])
        reachable = shapely.union_all(
            shapely.polygons(self._flight.tube[first_step : last_step + 1])
        )
        self._reachable_region.set_paths(paths_of(shapely.get_parts(reachable)))
        self._axes.draw_artist(self._trail)
        self._axes.draw_artist(self._reachable_region)
        for tracks, dots in self._dots:
            if step < tracks.shape[1]:
                dots.set_data(*tracks[:, step].T)
                self._axes.draw_artist(dots)


def _frame_times(scene: Scene) -> Array:
    """Return evenly spaced times for the frames, skipping periods when no aircraft is flying."""
    dt = scene.dt
    timelines = [flight.timeline(dt) for flight in scene.flights]
    spans = [(timeline.earliest[0], timeline.latest[-1]) for timeline in timelines]
    steps = [np.arange(round(first / dt), round(last / dt) + 1) for first, last in spans]
    times = dt * np.unique(np.concatenate(steps or [np.zeros(1)]))
    return times[:: len(times) // _MAX_FRAMES + 1]


def _palette(samples: list[Image.Image]) -> Image.Image:
    """Return one palette for all frames, so that the still parts do not flicker."""
    pixels = np.vstack([np.asarray(sample) for sample in samples])
    return Image.fromarray(pixels).quantize(255, Image.Quantize.FASTOCTREE)
