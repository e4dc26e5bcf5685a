"""Builds a self-contained HTML file, with a scene in 3-D and a text summary.

The 3-D view is drawn with the viser library, through a `ShapeServer`, and recorded into the file.
A scene shows either planned flights, or the legs of a user's waypoint mission as polylines.
"""

import base64
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from html import escape
from importlib.resources import files
from string import Template

import numpy as np
from matplotlib.figure import Figure

from zono_planner.plots.browser.brief import aircraft_outcome_rows, assumption_rows, overview_rows
from zono_planner.plots.browser.markup import definition_list, escaped, legend
from zono_planner.plots.browser.stage import ShapeServer
from zono_planner.plots.profile import draw_leg_profile, draw_profile
from zono_planner.plots.scene import CORRIDOR_NOTE, TEXT_COLOUR, Mark, Scene
from zono_planner.plots.shapes.motion import Playback
from zono_planner.plots.style import rendered, style_chart
from zono_planner.plots.tightest import tightest_place
from zono_planner.plots.timelines import draw_widths, time_label

_MAX_FRAMES = 150
_MIN_FRAME_INTERVAL_S = 0.4


def html_page(scene: Scene, progress: Callable[[int, int], None]) -> str:
    """Return the text of the file. `progress` is called with the frames done and their total."""
    with closing(ShapeServer()) as stage:
        stage.aim_camera(scene)
        stage.show_city(scene)
        stage.show_plan(_with_tightest_place(scene))
        viewer_html = _animation_html(stage, Playback(scene), progress)
    template = Template((files(__package__) / "page.html").read_text("utf-8"))
    return template.substitute(
        title=escaped(scene.scenario.name),
        caption=escaped(scene.caption),
        scene=escape(viewer_html),
        legend=legend(scene, stage.groups["city"]),
        brief=_summary_html(scene),
    )


def _with_tightest_place(scene: Scene) -> Scene:
    """Return the scene with a mark where the plan has the least clearance."""
    if not scene.flights:
        return scene
    place = tightest_place(scene)  # Its title is like "The tightest place".
    mark = Mark(place.title.removeprefix("The "), place.position, TEXT_COLOUR)
    return replace(scene, marks=[*scene.marks, mark])


def _animation_html(
    stage: ShapeServer, playback: Playback, progress: Callable[[int, int], None]
) -> str:
    """Return the HTML of viser's recording, which plays the flights in real time."""
    recorder = stage.server.get_scene_serializer()
    duration_s = playback.last_s - playback.first_s
    frame_count = min(int(duration_s / _MIN_FRAME_INTERVAL_S), _MAX_FRAMES)
    for frame, time_s in enumerate(np.linspace(playback.first_s, playback.last_s, frame_count)):
        stage.show("moving", playback.shapes(time_s))
        recorder.insert_sleep(duration_s / max(frame_count - 1, 1))
        progress(frame + 1, frame_count)
    return recorder.as_html()


def _summary_html(scene: Scene) -> str:
    """Return the text beside the 3-D view: the results, the height profile and the assumptions."""
    # A corridor is the region in which an aircraft is expected to stay. It is not guaranteed.
    parts = [f'<p class="warning">{CORRIDOR_NOTE}</p>'] if scene.has_corridor else []
    # Each fact or row is a pair of a heading and a text.
    parts.append(
        definition_list([*scene.facts, *aircraft_outcome_rows(scene), *overview_rows(scene)])
    )
    if scene.flights or scene.polylines:
        picture = base64.b64encode(rendered(lambda: _profile_figure(scene), "png")).decode()
        parts.append("<h2>Height profile</h2>")
        parts.append(f'<img alt="The height profile" src="data:image/png;base64,{picture}">')
    parts.append("<h2>What this assumes</h2>")
    parts.append(definition_list(assumption_rows(scene)))
    return "\n".join(parts)


def _profile_figure(scene: Scene) -> Figure:
    """Return the chart of altitude: against time for flights, or distance for mission legs."""
    figure = Figure(figsize=(5.6, 3.9))
    if not scene.flights:
        leg_axes = figure.add_axes((0.08, 0.115, 0.9, 0.8))
        draw_leg_profile(leg_axes, scene)
        style_chart(leg_axes)
        return figure
    altitude_axes = figure.add_axes((0.08, 0.47, 0.9, 0.46))
    width_axes = figure.add_axes((0.08, 0.115, 0.9, 0.25), sharex=altitude_axes)
    draw_profile(altitude_axes, scene)
    draw_widths(width_axes, scene)  # The width of the region that each aircraft may occupy.
    altitude_axes.tick_params(labelbottom=False)
    width_axes.set_xlabel(time_label(scene))
    style_chart(altitude_axes)
    style_chart(width_axes)
    return figure
