"""Pieces of HTML that the saved HTML file and the live viewer share. All text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape

from zono_planner.formats.text import printable
from zono_planner.plots.scene import (
    ALARM_COLOUR,
    MAX_LABELLED_AIRCRAFT,
    TEXT_COLOUR,
    Scene,
    short_label,
)
from zono_planner.plots.shapes.primitives import Shape, Surface
from zono_planner.plots.shapes.signals import BLOCKED_COLOUR, DIRECT_COLOUR, REFLECTED_COLOUR

_CITY_LEGEND_LABELS = {
    "obstacles": "building as high as the flight",
    "lower buildings": "lower building",
    "no-fly zones": "no-fly zone",
    "fence": "fence",
}
"""The legend's label for each shape of the city, by the name of the shape."""


def escaped(value: str) -> str:
    """Return any text as HTML that shows exactly that text."""
    return escape(printable(value))


def definition_list(rows: Iterable[tuple[str, str]]) -> str:
    """Return headings and their texts as a definition list."""
    items = "".join(
        f"<dt>{escaped(heading)}</dt><dd>{escaped(body)}</dd>" for heading, body in rows
    )
    return f"<dl>{items}</dl>"


def legend(scene: Scene, city_shapes: Sequence[Shape]) -> str:
    """Return an HTML legend for the colours of the scene and of `city_shapes`."""
    tube_or_corridor = scene.tube_label  # The word "tube" or "corridor".
    colours = {}  # By label.
    for flight in scene.flights[:MAX_LABELLED_AIRCRAFT]:
        colours[f"{tube_or_corridor} of {short_label(flight.name)}"] = scene.colour(flight.name)
    for name, colour, failed in (
        ("flown", TEXT_COLOUR, False),  # The simulated flights that did not fail.
        (f"left the {tube_or_corridor} or collided", ALARM_COLOUR, True),
    ):
        if any(scene.simulated_tracks(flight, failed=failed).size for flight in scene.flights):
            colours[name] = colour
    polylines, _ = scene.overlays
    colours |= {line.name: line.colour for line in polylines}
    for shape in city_shapes:
        if (
            isinstance(shape, Surface)
            and len(shape.triangles)
            and shape.name in _CITY_LEGEND_LABELS
        ):
            colours[_CITY_LEGEND_LABELS[shape.name]] = shape.colour
    if scene.flights:
        colours |= {
            "direct GNSS signal": DIRECT_COLOUR,
            "reflected GNSS signal": REFLECTED_COLOUR,
            "blocked GNSS signal": BLOCKED_COLOUR,
        }
    # `flight.times`, if set, holds the earliest and the latest arrival at each point of the route.
    # At any instant the aircraft may then be anywhere on a stretch of the route, drawn as a line.
    if any(flight.times is not None for flight in scene.flights):
        colours["where the aircraft may be now"] = TEXT_COLOUR
    return swatches(colours)


def swatches(colours: dict[str, str]) -> str:
    """Return HTML with a coloured square before each name."""
    return " ".join(
        f'<span style="white-space:nowrap;margin-right:.7em"><span style="color:{colour}">■</span>'
        f" {escaped(name)}</span>"
        for name, colour in colours.items()
    )
