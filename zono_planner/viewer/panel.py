"""The controls beside the 3-D view. The viewer attaches the callbacks that make them act."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from zono_planner.plans.scenario import Scenario
from zono_planner.plots.browser.markup import escaped
from zono_planner.plots.scene import ALARM_COLOUR, FAINT_COLOUR, TEXT_COLOUR, short_label
from zono_planner.timescales import utc_text

CLICK_TARGETS = {"the goal": "goal", "the start": "start", "a via-point": "via", "nothing": None}
"""For each label of the drop-down list, which point of the route a click in the 3-D view sets."""


class ControlPanel:
    """The widgets of the viewer. Each public attribute is a handle from the viser library."""

    def __init__(self, gui: Any, title: str, aircraft_names: Sequence[str]) -> None:
        self._gui = gui
        gui.configure_theme(
            control_layout="fixed", control_width="large", show_logo=False, show_share_button=False
        )
        short_title = short_label(title, longest=40)
        gui.set_panel_label(short_title)
        self._aircraft_labels = [
            f"{n}. {short_label(name)}" for n, name in enumerate(aircraft_names, 1)
        ]
        self.aircraft = gui.add_dropdown(
            "Aircraft", self._aircraft_labels, visible=len(aircraft_names) > 1
        )
        self.click_mode = gui.add_dropdown("A click sets", list(CLICK_TARGETS))
        self._status = gui.add_html("")
        self._remedies_folder = gui.add_folder("Changes that give a plan", visible=False)
        self._remedy_buttons: list[Any] = []
        with gui.add_folder("Fly"):
            self.time_slider = gui.add_slider("Time, s", 0.0, 1.0, 0.1, 0.0)
            self.play = gui.add_checkbox("Play", False)
        with gui.add_folder("Change"):
            self.wind_speed = gui.add_number("Wind, m/s", 0.0, min=0.0, max=100.0, step=0.5)
            self.wind_from = gui.add_number("Wind from, °", 0.0, step=10.0)
            self.utc_time = gui.add_text("Time, UTC", "")
            self.altitude = gui.add_number("Altitude, m", 0.0, step=5.0)
            self.levels = gui.add_text(
                "Levels, m", "", hint="Cruise altitudes to choose from, such as 65, 90"
            )
            self.heading = gui.add_number("Heading, °", 0.0, step=15.0, hint="At the start")
            self.clear_via = gui.add_button("Remove the via-points")
        self.coverage = gui.add_checkbox("GNSS coverage", False)
        self.legend = gui.add_html("")
        self.save_scenario = gui.add_button("Save the scenario")
        self.save_plan = gui.add_button("Save the plan", disabled=True)

    @property
    def aircraft_index(self) -> int:
        """The index in the fleet of the aircraft that is being edited."""
        return self._aircraft_labels.index(self.aircraft.value)

    def show_values(self, scenario: Scenario) -> None:
        """Fill the fields from a scenario."""
        settings = scenario.settings
        self.wind_speed.value, self.wind_from.value = settings.wind.speed, settings.wind.from_deg
        self.utc_time.value = utc_text(scenario.time)
        self.altitude.value = settings.altitude
        self.levels.value = ", ".join(f"{level:g}" for level in settings.levels or ())
        if scenario.aircraft:
            yaw = scenario.aircraft[self.aircraft_index].start.yaw or 0.0
            self.heading.value = round(90 - math.degrees(yaw), 1) % 360

    def show_time_span(self, first_s: float, last_s: float) -> None:
        """Set the time slider's range, rounded inwards to 0.1 s, and rewind the slider."""
        first_tenth = math.ceil(10 * first_s - 1e-6)
        last_tenth = max(math.floor(10 * last_s + 1e-6), first_tenth + 1)
        self.time_slider.min, self.time_slider.max = first_tenth / 10, last_tenth / 10
        self.time_slider.value = self.time_slider.min

    def show_status(
        self, rows: Sequence[tuple[str, str]], note: str = "", *, is_alarm: bool = False
    ) -> None:
        """Show headings with their texts, and a note below them. All of it is plain text."""
        colour = ALARM_COLOUR if is_alarm else TEXT_COLOUR
        paragraphs = [
            f'<p style="color:{colour}"><b>{escaped(heading)}</b> {escaped(body)}</p>'
            for heading, body in rows
        ]
        paragraphs.append(f'<p style="color:{FAINT_COLOUR}">{escaped(note)}</p>')
        self._status.content = html_box("".join(paragraphs), role="status")

    def show_remedies(self, remedies: Sequence[tuple[str, Callable[[], None]]]) -> None:
        """Show a button for each (label, callback).

        A remedy is a change to the scenario that makes planning succeed after it has failed.
        """
        for button in self._remedy_buttons:
            button.remove()
        self._remedy_buttons = []
        with self._remedies_folder:
            for button_label, apply in remedies:
                button = self._gui.add_button(button_label)
                button.on_click(lambda _, apply=apply: apply())
                self._remedy_buttons.append(button)
        self._remedies_folder.visible = bool(remedies)


def html_box(html: str, role: str = "note") -> str:
    """Wrap HTML in a box with the margins and the font size of the other controls."""
    style = "font-size:.8em;line-height:1.4;padding:0 1em .5em;max-height:22em;overflow:auto"
    return f'<div role="{role}" style="{style}">{html}</div>'
