"""The sky plot: north is up, east is right, and the zenith is the centre."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from zono_planner.gnss.sightings import Sighting
from zono_planner.gnss.systems import SYSTEMS
from zono_planner.plots.scene import FAINT_COLOUR
from zono_planner.plots.style import save_figure

_COLOURS = {"G": "#1f6fb2", "E": "#1b8a5a", "C": "#c2481c", "J": "#8250b0"}
"""The colour of each constellation, by its RINEX letter."""


def draw_sky(path: str, in_view: Sequence[Sighting], mask_deg: float, title: str) -> None:
    """Draw the satellites and the elevation mask to a file. The file's suffix sets the format."""
    save_figure(path, lambda: _figure(in_view, mask_deg, title))


def _figure(in_view: Sequence[Sighting], mask_deg: float, title: str) -> Figure:
    figure = Figure(figsize=(7, 7.4))
    figure.suptitle(title, size=10.5)
    axes = figure.add_axes(
        (0.07, 0.1, 0.86, 0.8), projection="polar", theta_offset=np.pi / 2, theta_direction=-1
    )
    lowest_elevation_deg = min(mask_deg, 0)
    axes.set_ylim(90, lowest_elevation_deg)
    axes.set_xticks(np.radians(range(0, 360, 45)), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    axes.set_yticks([60, 30, 0], ["60°", "30°", ""], color=FAINT_COLOUR, size=9)
    axes.grid(color="#d9dee3")
    axes.fill_between(
        np.linspace(0, 2 * np.pi, 181), lowest_elevation_deg, mask_deg, color="#e9ecef", lw=0
    )
    for letter, colour in _COLOURS.items():
        satellites = [item for item in in_view if item.satellite[0] == letter]
        for index, (name, azimuth, elevation, _) in enumerate(satellites):
            polar_position = (np.radians(azimuth), elevation)
            label = f"{SYSTEMS[letter].name} ({len(satellites)})" if index == 0 else None
            axes.plot(
                *polar_position, "o", ms=19, color=colour, mec="white", label=label, clip_on=False
            )
            axes.text(
                *polar_position, name, color="white", size=7, ha="center", va="center_baseline"
            )
    if in_view:
        figure.legend(loc="lower center", ncols=4, frameon=False, markerscale=0.5)
    return figure
