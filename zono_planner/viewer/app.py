"""The viewer: it edits a scenario on each click or typed value, replans, and shows the result.

A `ShapeServer` is the server that draws the 3-D view, with the viser library. If the planner finds
no safe flight for an aircraft, the plan records why, as a `Refusal`. The viewer then offers
remedies, which are changes to the scenario that make a flight possible.
"""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from zono_planner.corridor.coverage import coverage_of
from zono_planner.deadlines import Interrupted, interruptibly
from zono_planner.errors import InputError
from zono_planner.planning.planner import Planner
from zono_planner.planning.remedies.changes import Changes
from zono_planner.planning.remedies.search import with_remedies
from zono_planner.plans.plan import Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.plots.browser.brief import aircraft_outcome_rows
from zono_planner.plots.browser.markup import legend, swatches
from zono_planner.plots.browser.stage import ShapeServer
from zono_planner.plots.coverage_colours import COVERAGE_COLOURS, COVERAGE_NOTE, coverage_image
from zono_planner.plots.scene import CORRIDOR_NOTE, Scene
from zono_planner.plots.shapes.motion import Playback
from zono_planner.viewer.editing import EditedScenario
from zono_planner.viewer.panel import CLICK_TARGETS, ControlPanel, html_box
from zono_planner.viewer.picking import picked_point

_log = logging.getLogger(__name__)
_FRAME_PERIOD_S = 0.1
_PLAY_SPEED = 3.0
"""Playback runs at this multiple of real time."""
_COVERAGE_OPACITY = 0.8

Edit = Callable[[EditedScenario, int], EditedScenario]
"""Takes the scenario and the index of the chosen aircraft, and returns the changed scenario."""


class Viewer:
    """Shows and edits one scenario, which all connected browsers share.

    viser calls back from many threads, so a lock guards the state and the stage. One worker thread
    does all the planning, and a new edit interrupts that planning.
    """

    def __init__(
        self, stage: ShapeServer, edited_scenario: EditedScenario, plan: Plan | None = None
    ) -> None:
        self._stage, self._edited_scenario = stage, edited_scenario
        scenario = edited_scenario.scenario
        self._lock = threading.RLock()
        self._worker, self._cancel = ThreadPoolExecutor(1), threading.Event()
        self._planner: Planner | None = None
        self._scene = Scene(scenario, plan)
        self._playback = Playback(self._scene)
        self._panel = ControlPanel(stage.server.gui, scenario.name, edited_scenario.aircraft_names)
        self._panel.show_values(scenario)
        if plan is None and scenario.aircraft:
            # Plan before returning, so that the camera can be aimed at the routes.
            self._planner = Planner(scenario)
            plan = self._planner.plan(scenario.aircraft)
        stage.aim_camera(Scene(scenario, plan))
        self._connect_callbacks()
        self._start_planning(plan)

    def run(self) -> None:
        """Move the time slider while "Play" is ticked, until the process is interrupted."""
        panel = self._panel
        while True:
            time.sleep(_FRAME_PERIOD_S)
            if panel.play.value:
                later_s = panel.time_slider.value + _PLAY_SPEED * _FRAME_PERIOD_S
                is_past_end = later_s > panel.time_slider.max
                panel.time_slider.value = (
                    panel.time_slider.min if is_past_end else round(later_s, 1)
                )

    def close(self) -> None:
        """Stop planning, and wait for the worker."""
        self._cancel.set()
        self._worker.shutdown(cancel_futures=True)

    def _connect_callbacks(self) -> None:
        panel = self._panel

        def on_user_edit(control: Any, edit: Edit) -> None:
            @control.on_update
            def _(event: Any) -> None:
                if event.client is not None:  # Otherwise our own code set the value, not a user.
                    self._apply(edit)

        def edit_that_sets(key: str, read: Callable[[], Any]) -> Edit:
            return lambda old, index: old.with_changes(index, {key: read()})

        def cruise_altitudes() -> list[str] | None:
            """Split the text typed for the scenario key `levels`, which lists cruise altitudes."""
            return panel.levels.value.replace(",", " ").split() or None

        on_user_edit(panel.wind_speed, edit_that_sets("wind.speed", lambda: panel.wind_speed.value))
        on_user_edit(
            panel.wind_from, edit_that_sets("wind.from_deg", lambda: panel.wind_from.value % 360)
        )
        on_user_edit(panel.utc_time, edit_that_sets("gnss.time", lambda: panel.utc_time.value))
        on_user_edit(panel.levels, edit_that_sets("levels", cruise_altitudes))
        on_user_edit(
            panel.altitude, lambda old, index: old.with_altitude(index, panel.altitude.value)
        )
        on_user_edit(panel.heading, lambda old, index: old.with_heading(index, panel.heading.value))
        panel.clear_via.on_click(lambda _: self._apply(edit_that_sets("via", lambda: None)))
        panel.aircraft.on_update(lambda _: panel.show_values(self._edited_scenario.scenario))
        panel.time_slider.on_update(lambda _: self._show_aircraft_at_slider_time())
        panel.coverage.on_update(lambda _: self._show_legend_and_coverage())
        panel.save_scenario.on_click(
            lambda event: self._send_download(event, ".yaml", self._edited_scenario.text())
        )
        panel.save_plan.on_click(self._save_plan)
        self._stage.server.scene.on_click()(self._handle_click)  # `on_click()` returns a decorator.

    def _handle_click(self, event: Any) -> None:
        """Set the start or the goal, or add a via-point, where the user clicked.

        While the start or the goal is missing, a click sets it, whichever click mode is selected.
        """
        target = CLICK_TARGETS[self._panel.click_mode.value]  # "start", "goal", "via" or None.
        ray = np.array(event.ray_origin), np.array(event.ray_direction)
        if target is None or (point := picked_point(self._stage.groups["city"], *ray)) is None:
            return
        x, y = point.tolist()
        self._apply(
            lambda old, index: old.with_route_point(
                index, old.missing_start_or_goal() or target, x, y
            ),
            refill_fields=True,
        )

    def _apply(self, edit: Edit, *, refill_fields: bool = False) -> None:
        """Make an edit and plan again. If the edited scenario is invalid, only show the error.

        `refill_fields` also copies the new scenario's values into the panel's input fields.
        """
        with self._lock:
            try:
                self._edited_scenario = edit(self._edited_scenario, self._panel.aircraft_index)
            except InputError as error:
                self._panel.show_status([("Not changed:", str(error))], is_alarm=True)
                return
            if refill_fields:
                self._panel.show_values(self._edited_scenario.scenario)
            self._start_planning(None)

    def _start_planning(self, plan: Plan | None) -> None:
        """Cancel any planning, and plan the current scenario in the worker thread.

        If `plan` is given, it is shown, and the worker only seeks remedies for its refusals.
        """
        self._cancel.set()
        self._cancel = threading.Event()
        scenario = self._edited_scenario.scenario
        self._panel.show_remedies([])
        self._panel.save_plan.disabled = True
        if plan is not None:
            self._show(scenario, plan)
        elif start_or_goal := self._edited_scenario.missing_start_or_goal():
            self._show(scenario, None)
            self._panel.show_status([], f"Click where the {start_or_goal} is.")
            return
        else:
            self._panel.show_status([], "Planning…")
        self._worker.submit(self._plan_in_worker, scenario, plan, self._cancel)

    def _plan_in_worker(
        self, scenario: Scenario, plan: Plan | None, cancel: threading.Event
    ) -> None:
        """Plan in the worker thread, and show any error in the panel."""
        try:
            if not cancel.is_set():
                interruptibly(lambda: self._plan_and_find_remedies(scenario, plan, cancel), cancel)
        except Interrupted:
            pass
        except InputError as error:
            self._panel.show_status([("No plan:", str(error))], is_alarm=True)
        except Exception as error:
            _log.exception("planning failed")
            self._panel.show_status([("Planning failed:", repr(error))], is_alarm=True)

    def _plan_and_find_remedies(
        self, scenario: Scenario, plan: Plan | None, cancel: threading.Event
    ) -> None:
        """Plan and show the result. If it has a refusal, go on to find and show remedies."""
        if plan is not None and plan.ok:
            return
        budget_s = scenario.settings.search.time_budget * len(scenario.aircraft)
        deadline = time.monotonic() + budget_s
        # `updated` returns a planner for the new scenario that reuses the old obstacle maps.
        planner = self._planner.updated(scenario) if self._planner else Planner(scenario)
        self._planner = planner
        plan = plan or planner.plan(scenario.aircraft)
        with self._lock:
            if cancel.is_set():
                return
            self._show(scenario, plan, "" if plan.ok else "Looking for remedies…")
        if not plan.ok:
            plan = with_remedies(plan, scenario, planner, deadline)
            with self._lock:
                if not cancel.is_set():
                    self._show(scenario, plan)

    def _show(self, scenario: Scenario, plan: Plan | None, note: str = "") -> None:
        self._scene = scene = Scene(scenario, plan)
        self._playback, panel = Playback(scene), self._panel
        self._stage.show_city(scene)
        self._stage.show_plan(scene)
        panel.show_time_span(self._playback.first_s, self._playback.last_s)
        self._show_aircraft_at_slider_time()
        self._show_legend_and_coverage()
        note = note or (CORRIDOR_NOTE if scene.has_corridor else "")
        panel.show_status(aircraft_outcome_rows(scene), note, is_alarm=bool(scene.refusals))
        panel.show_remedies(self._remedy_buttons())
        panel.save_plan.disabled = not scene.flights

    def _remedy_buttons(self) -> list[tuple[str, Callable[[], None]]]:
        def apply(index: int, changes: Changes) -> None:
            self._apply(lambda old, _: old.with_changes(index, changes), refill_fields=True)

        buttons: list[tuple[str, Callable[[], None]]] = []
        for refusal in self._scene.refusals:
            for remedy in (refusal.diagnosis and refusal.diagnosis.remedies) or ():
                index = self._edited_scenario.aircraft_names.index(refusal.name)
                button_label = f"{len(buttons) + 1}. Change {' and '.join(remedy.changes)}"
                if len(self._edited_scenario.aircraft_names) > 1:
                    button_label += f" for aircraft {index + 1}"
                buttons.append((button_label, partial(apply, index, remedy.changes)))
        return buttons

    def _show_aircraft_at_slider_time(self) -> None:
        with self._lock:
            self._stage.show("moving", self._playback.shapes(self._panel.time_slider.value))

    def _show_legend_and_coverage(self) -> None:
        """Update the legend, and draw the coverage map if "GNSS coverage" is ticked.

        The coverage map shows the bound on the GNSS position error at the lowest altitude flown.
        """
        with self._lock:
            scene = self._scene
            altitude, _highest_altitude = scene.altitude_range
            legend_html = legend(scene, self._stage.groups["city"])
            self._stage.show("coverage", [])
            if self._panel.coverage.value:
                coverage = coverage_of(scene.scenario, [altitude])
                image = coverage_image(coverage.fix_error_bounds[0])
                image[..., 3] = _COVERAGE_OPACITY * image[..., 3]
                # The map lies 1 m below any altitude that the aircraft can reach.
                image_altitude = altitude - scene.scenario.settings.vehicle.vertical_margin - 1
                self._stage.show_image("coverage", image, coverage.area, image_altitude)
                legend_html = (
                    f"The bound on the GNSS position error at {altitude:g} m altitude:"
                    f" {swatches(COVERAGE_COLOURS)}<br>{COVERAGE_NOTE}<br>{legend_html}"
                )
            self._panel.legend.content = html_box(legend_html)

    def _save_plan(self, event: Any) -> None:
        if (plan := self._scene.plan) is not None:
            self._send_download(event, ".json" if plan.ok else ".partial.json", plan.text())

    def _send_download(self, event: Any, suffix: str, content: str) -> None:
        """Send a file to the browser's downloads. The viewer itself writes to no disk."""
        name = self._edited_scenario.file.path.stem + suffix
        event.client.send_file_download(name, content.encode(), save_immediately=True)
