"""Draws maps of the bound on the error of a GNSS fix, for the command `zono-planner coverage`.

There is one map for each cruise altitude in `coverage.levels`.
"""

import math

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from zono_planner.corridor.coverage import Coverage
from zono_planner.plots.coverage_colours import COVERAGE_COLOURS, COVERAGE_NOTE, coverage_image
from zono_planner.plots.scene import OBSTACLE_COLOUR
from zono_planner.plots.style import save_figure

_FIGURE_WIDTH_INCHES = 13.0


def draw_coverage(path: str, coverage: Coverage, title: str) -> None:
    """Draw the bound on the fix's error at each altitude. The file's suffix gives the format."""
    save_figure(path, lambda: _figure(coverage, title))


def _figure(coverage: Coverage, title: str) -> Figure:
    west, south, east, north = coverage.area
    map_count = len(coverage.levels)
    aspect = min(max((north - south) / (east - west), 0.15), 2.0)
    columns = min(map_count, math.ceil(math.sqrt(2 * map_count * aspect)))
    rows = math.ceil(map_count / columns)
    width = _FIGURE_WIDTH_INCHES if map_count > 1 or aspect < 0.6 else 8.5
    height = rows * (aspect * (width - 0.8) / columns + 0.4) + 1.4
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(f"{title}\n{COVERAGE_NOTE}", size=11)
    for index, (altitude, bounds) in enumerate(
        zip(coverage.levels, coverage.fix_error_bounds, strict=True)
    ):
        axes = figure.add_subplot(rows, columns, index + 1, facecolor=OBSTACLE_COLOUR)
        axes.imshow(coverage_image(bounds), extent=(west, east, south, north), interpolation="none")
        axes.set_title(f"{altitude:g} m altitude")
        if index % columns == 0:
            axes.set_ylabel("north, m")
        if index >= map_count - columns:
            axes.set_xlabel("east, m")
    colours = COVERAGE_COLOURS | {"obstacle": OBSTACLE_COLOUR}
    legend = [Patch(fc=colour, ec="#c3cad1", label=name) for name, colour in colours.items()]
    figure.legend(handles=legend, loc="lower center", ncols=len(legend), columnspacing=1.0)
    figure.set_layout_engine("constrained", rect=(0, 0.35 / height, 1, 1 - 0.35 / height))
    return figure
