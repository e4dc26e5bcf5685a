"""Draws the charts against time: the tube's width, and the satellites in use.

A tube is the region that an aircraft may occupy round its route. A station is the planned point of
a flight at one step. Under `guidance: timed` it is passed at an exact time. Otherwise it is passed
within an interval, and `Flight.times` holds those intervals.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from zono_planner.arrays import Array
from zono_planner.plans.measures import left_normals, satellites_used, step_times, tube_widths
from zono_planner.plans.plan import Flight
from zono_planner.plots.plan_view import draw_tracks
from zono_planner.plots.scene import ALARM_COLOUR, OBSTACLE_COLOUR, TEXT_COLOUR, Scene


def draw_widths(axes: Axes, scene: Scene) -> None:
    """Draw each tube's width.

    For a single flight that has simulated or logged tracks, draw their cross-track errors instead.
    """
    flights = scene.flights
    # Only a track from a real flight's log has `rows`: the station index of each of its points.
    has_logged_track = any(line.rows is not None for line in scene.polylines)
    if len(flights) == 1 and (has_logged_track or scene.simulated_tracks(flights[0]).size):
        _draw_cross_track(axes, scene, flights[0])
        return
    for flight in flights:
        times, widths = step_times(flight, scene.dt), tube_widths(flight)
        axes.plot(times, widths, color=scene.colour(flight.name), lw=scene.line_width)
        if len(flights) == 1:
            axes.fill_between(times, widths, color=scene.colour(flight.name), alpha=0.15, lw=0)
    axes.set_title(f"Width of the {scene.tube_label}, m")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def draw_satellites(axes: Axes, scene: Scene) -> None:
    """Draw the number of satellites in use. For one flight, shade how many have multipath."""
    flights = scene.flights
    bias_without_multipath = scene.scenario.settings.gnss.bias_floor
    for index, flight in enumerate(flights):
        times, colour = step_times(flight, scene.dt)[1:], scene.colour(flight.name)
        offset = 0.5 * ((index + 0.5) / len(flights) - 0.5)  # Keeps equal lines from overlapping.
        counts = satellites_used(flight) + offset
        axes.step(
            times, counts, where="mid", color=colour, lw=0.8 * scene.line_width, label="usable"
        )
        if len(flights) == 1:
            # `bias_bounds` bounds each satellite's pseudorange bias at each step. Step 0 has no
            # measurement.
            multipath_counts = (flight.bias_bounds[1:] > bias_without_multipath).sum(axis=1)
            label = "of which reflected"
            axes.fill_between(
                times,
                multipath_counts,
                step="mid",
                color=OBSTACLE_COLOUR,
                alpha=0.55,
                lw=0,
                label=label,
            )
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    axes.set_title("Satellites" if len(flights) == 1 else "Usable satellites")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1) + 0.5)
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))


def time_label(scene: Scene) -> str:
    """Return the label of a time axis. A station is drawn at the middle of its interval."""
    is_timed = all(flight.times is None for flight in scene.flights)
    return "time, s" if is_timed else "time, s (midway between earliest and latest)"


def _draw_cross_track(axes: Axes, scene: Scene, flight: Flight) -> None:
    """Draw the edges of the tube and the flown tracks, in metres to the left of the route."""
    times, colour = step_times(flight, scene.dt), scene.colour(flight.name)
    corner_offsets = _cross_track_offsets(flight, flight.tube.swapaxes(0, 1))
    left, right = corner_offsets.max(axis=0), corner_offsets.min(axis=0)
    axes.fill_between(times, right, left, color=colour, alpha=0.2, lw=0)
    axes.plot(times, np.column_stack([left, right]), color=colour, lw=1.1, zorder=5)
    # A simulated flight has failed if it left the tube, was early or late, or collided.
    for failed, track_colour in ((False, TEXT_COLOUR), (True, ALARM_COLOUR)):
        offsets = _cross_track_offsets(flight, scene.simulated_tracks(flight, failed=failed))
        track_times = np.broadcast_to(times[: offsets.shape[1]], offsets.shape)
        draw_tracks(axes, np.stack([track_times, offsets], axis=-1), track_colour)
    for line in scene.polylines:
        if line.rows is not None:
            offsets = line.points[:, :2] - flight.states[line.rows, :2]
            to_the_left = (offsets * left_normals(flight)[line.rows]).sum(axis=1)
            axes.plot(times[line.rows], to_the_left, color=line.colour, lw=0.9)
    axes.autoscale_view()
    axes.set_title(f"{scene.tube_label.capitalize()} and flights, m to the left of the route")


def _cross_track_offsets(flight: Flight, tracks: Array) -> Array:
    """Return how far each point of each track lies to the left of the route, in metres.

    `tracks` has shape (tracks, steps, 2). Steps beyond the end of the route are dropped.
    """
    steps = min(tracks.shape[1], flight.steps + 1)
    offsets = tracks[:, :steps] - flight.states[:steps, :2]
    return np.einsum("fki,ki->fk", offsets, left_normals(flight)[:steps])
