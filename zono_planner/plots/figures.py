"""Draws a plan to a picture file, whose suffix gives the format.

A flight's tube is the region round its route that the aircraft may occupy. The risk is the
probability of leaving the tube. If the autopilot does the guidance, the tube is called a corridor,
and has no stated risk. A station is the planned point of a flight at one step.
"""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from zono_planner.arrays import Array
from zono_planner.atomic import write_atomically
from zono_planner.formats.text import printable
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.plots.animation import render_gif
from zono_planner.plots.plan_view import (
    draw_altitude_labels,
    draw_city,
    draw_flights,
    draw_headings,
    draw_overlays,
    draw_search_tree,
    draw_stops,
    draw_wind,
)
from zono_planner.plots.profile import draw_profile
from zono_planner.plots.scene import (
    ALARM_COLOUR,
    CORRIDOR_NOTE,
    FAINT_COLOUR,
    TEXT_COLOUR,
    Scene,
    short_label,
    square,
)
from zono_planner.plots.style import format_of, project_style, save_figure, style_chart
from zono_planner.plots.tightest import tightest_place
from zono_planner.plots.timelines import draw_satellites, draw_widths, time_label
from zono_planner.simulation.monte_carlo.report import Report

ProgressCallback = Callable[[int, int], None]
_HEADINGS_ACROSS_MAP = 9
"""Aircraft symbols are spaced so that about this many would span the map."""
_TEXT_COLUMNS, _TEXT_LINES = 70, 14
"""The size, in characters, of the text that says why planning failed."""
_CLOSE_VIEW_MIN_HALF_HEIGHT_M = 38
_FAILURE_VIEW_HALF_HEIGHT_M = 90


def draw_plan(
    path: str | PathLike[str],
    scenario: Scenario,
    plan: Plan,
    search_tree: Sequence[Array] = (),
    progress: ProgressCallback | None = None,
) -> None:
    """Draw the routes and tubes over the edges of the search tree."""
    draw_scene(path, Scene(scenario, plan, _caption(scenario, plan), search_tree), progress)


def draw_report(
    path: str | PathLike[str],
    scenario: Scenario,
    plan: Plan,
    report: Report,
    progress: ProgressCallback | None = None,
) -> None:
    """Draw a sample of the simulated flights, and in red some of those that failed.

    `report` is the result of a Monte Carlo run. Its `bias` names how multipath was simulated.
    """
    results = report.aircraft
    verdict = (
        f"{'Passed' if report.passed else 'Failed'}: of {sum(each.flights for each in results)}"
        f" flights (--bias {report.bias}), {sum(each.left_tube for each in results)} left the tube"
        f" and {sum(each.collisions for each in results)} collided."
    )
    names_and_problems = [(each.name, problem) for each in results for problem in each.problems]
    scene = Scene(
        scenario,
        plan,
        f"{verdict}  {_caption(scenario, plan)}",
        tracks={each.name: each.tracks for each in results},
        failed_tracks={each.name: each.failed_tracks for each in results},
        facts=names_and_problems,  # An HTML file lists these in its summary.
    )
    draw_scene(path, scene, progress)


def draw_tracks(
    path: str | PathLike[str], scenario: Scenario, plan: Plan, tracks: Mapping[str, Array]
) -> None:
    """Draw flown tracks. `tracks` maps an aircraft's name to its (n, 2) position at each step."""
    flown = {}
    for flight in plan.flights:
        track = np.reshape(tracks.get(flight.name, ()), (-1, 2)).astype(float)
        # A scene needs one position per station. Without an exact schedule, the aircraft may be
        # early or late, so the track's nth position need not be near the nth station.
        has_exact_schedule = flight.times is None  # `times` holds the earliest and latest times.
        if not has_exact_schedule:
            track = _positions_at_stations(flight, track)
        flown[flight.name] = track[None]  # A scene takes a stack of tracks for each aircraft.
    draw_scene(path, Scene(scenario, plan, _caption(scenario, plan), tracks=flown))


def draw_scene(
    path: str | PathLike[str], scene: Scene, progress: ProgressCallback | None = None
) -> None:
    """Write a still picture, an animated GIF, or an HTML file with the scene in 3-D."""
    progress = progress or (lambda done, total: None)
    if format_of(path) == "html":
        from zono_planner.plots.browser.page import html_page  # viser is an optional dependency.

        write_atomically(path, html_page(scene, progress))
    elif format_of(path) == "gif":
        with project_style():
            write_atomically(path, render_gif(scene, progress))
    else:
        save_figure(path, lambda: _still_figure(scene))


def _positions_at_stations(flight: Flight, track: Array) -> Array:
    """Return where a track (n, 2) passes each station of a flight, as far as the track goes."""
    positions, index = [], 0
    for station, course in zip(flight.states[:, :2], flight.states[:, 2], strict=True):
        distances_past = (track[index:] - station) @ (np.cos(course), np.sin(course))
        if not (distances_past >= 0).any():
            break
        index += int(np.argmax(distances_past >= 0))
        positions.append(track[index])
    return np.reshape(positions, (-1, 2))


def _still_figure(scene: Scene) -> Figure:
    """Return a figure with the map, a close view of the least clearance, and time charts."""
    settings, view = scene.scenario.settings, scene.view_area()
    figure = Figure(figsize=(13, 8.2))
    max_title_length = 32 if settings.wind.speed else 80  # Leave room for the wind's arrow.
    title = short_label(scene.scenario.name, max_title_length)
    figure.text(0.065, 0.957, title, size=16, weight="bold")
    figure.text(0.065, 0.925, scene.caption, size=10.5, color=FAINT_COLOUR)
    if scene.has_corridor:
        figure.text(0.98, 0.96, CORRIDOR_NOTE, ha="right", size=10.5, color=ALARM_COLOUR)

    overview = figure.add_axes((0.065, 0.145, 0.476, 0.755))
    west, _, east, _ = view
    seconds_across = (east - west) / settings.vehicle.speed
    legend = draw_city(overview, scene, view)
    legend += draw_search_tree(overview, scene)
    legend += draw_stops(overview, scene)  # Starts, via-points and goals.
    legend += draw_flights(overview, scene)
    legend += draw_overlays(overview, scene)  # Labelled points and extra lines.
    legend += draw_headings(overview, scene, seconds_across / _HEADINGS_ACROSS_MAP)
    draw_altitude_labels(overview, scene)
    draw_wind(figure, scene, x=0.522, y=0.966)
    overview.set(xlabel="east, m", ylabel="north, m")
    figure.legend(handles=legend, loc="upper left", bbox_to_anchor=(0.057, 0.083), ncols=8)

    if scene.flights:
        place = tightest_place(scene)
        close_view = figure.add_axes((0.59, 0.65, 0.39, 0.22))
        half_height = 1.9 * place.tube_width
        _draw_close_view(close_view, overview, scene, place.position, half_height)
        close_view.set_title(f"{place.title}: {place.distance_text}")
        _draw_panels(figure, scene)
    else:
        _draw_failure(figure, overview, scene)
    return figure


def _draw_failure(figure: Figure, overview: Axes, scene: Scene) -> None:
    """For a scene with no flight, draw a close view of the first mark, and text below it.

    A mark is a labelled point, such as where planning failed. The text holds `scene.facts`, which
    are pairs of a heading and a sentence, and then the reason why each aircraft has no route.
    """
    _, marks = scene.overlays
    text_top = 0.9
    if marks:
        close_view = figure.add_axes((0.59, 0.5, 0.39, 0.37))
        centre = np.array(marks[0].position)
        _draw_close_view(close_view, overview, scene, centre, _FAILURE_VIEW_HALF_HEIGHT_M)
        close_view.set_title("The place of the first mark" if marks[1:] else "The marked place")
        text_top = 0.47
    rows = [*scene.facts, *((refusal.name, refusal.message) for refusal in scene.refusals)]
    lines = [
        line
        for heading, body in rows
        for line in textwrap.wrap(f"{short_label(heading)}: {printable(body)}", _TEXT_COLUMNS)
    ]
    if len(lines) > _TEXT_LINES:
        lines[_TEXT_LINES:] = ["…"]
    figure.text(0.59, text_top, "\n".join(lines), va="top", linespacing=1.4)


def _draw_panels(figure: Figure, scene: Scene) -> None:
    """Draw charts over time of the altitude, the tube's width and the satellites in use."""
    # Each is a drawing function, and the panel's bottom and height as fractions of the figure.
    panels = [
        (draw_profile, 0.45, 0.15),
        (draw_widths, 0.285, 0.115),
        (draw_satellites, 0.145, 0.09),
    ]
    if scene.has_corridor:  # A corridor records no satellites.
        panels = [(draw_profile, 0.4, 0.2), (draw_widths, 0.145, 0.2)]
    axes_above = None
    for draw, bottom, height in panels:
        axes = figure.add_axes((0.59, bottom, 0.39, height), sharex=axes_above)
        draw(axes, scene)
        style_chart(axes)
        if axes_above is not None:
            axes_above.tick_params(labelbottom=False)
        axes_above = axes
    axes.set_xlabel(time_label(scene))


def _draw_close_view(
    axes: Axes, overview: Axes, scene: Scene, centre: Array, half_height: float
) -> None:
    """Draw the surroundings of a point, and outline that region on the overview map."""
    half_height = max(half_height, _CLOSE_VIEW_MIN_HALF_HEIGHT_M)
    _, south, _, north = square(centre[:2], half_height)
    west, _, east, _ = square(centre[:2], half_height * axes.bbox.width / axes.bbox.height)
    draw_city(axes, scene, (west, south, east, north))
    draw_flights(axes, scene, with_tube_polygons=True)
    draw_overlays(axes, scene)
    draw_headings(axes, scene, every_s=3.0)
    draw_stops(axes, scene)
    axes.set(xticks=[], yticks=[])
    frame = Rectangle((west, south), east - west, north - south, fill=False, ec=TEXT_COLOUR, lw=0.7)
    overview.add_patch(frame).set_zorder(7)


def _caption(scenario: Scenario, plan: Plan) -> str:
    """Return one line on the length, the altitude, the wind and the risk."""
    scene, flights = Scene(scenario, plan), plan.flights
    risk, wind = scenario.settings.risk, scenario.settings.wind
    if not plan.ok:
        caption = f"{len(flights)} of {len(plan.aircraft)} aircraft planned"
    elif len(flights) == 1:
        caption = f"{flights[0].length:.0f} m"
    else:
        caption = f"{len(flights)} aircraft"
    low, high = scene.altitude_range
    if low == high:
        caption += f" at {low:g} m altitude"
    else:
        caption += f" at altitudes from {low:g} to {high:g} m"
    if wind.speed:
        caption += f", in {wind.speed:g} m/s of wind from {wind.from_deg % 360:g}°"
    if not scene.has_corridor:
        caption += f", risk {risk.probability:g} per {risk.per}"
    return f"{caption}."
