"""Draws measured series together with their fitted curves, in a column of charts."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zono_planner.arrays import Array
from zono_planner.plots.scene import FAINT_COLOUR
from zono_planner.plots.style import save_figure

_MEASURED_COLOURS = ("#1f6fb2", "#1b8a5a")
_FIT_COLOUR = "#c2481c"


class FitPanel(NamedTuple):
    """One chart. `measured` and `fitted` hold series over `x`, by their legend labels.

    A NaN leaves a gap in a line.
    """

    title: str
    axis_labels: tuple[str, str]
    x: Array
    measured: dict[str, Array]
    fitted: dict[str, Array]
    demand: Array | None = None
    """The commanded value (setpoint) that the measured series follow."""
    is_scatter: bool = False


def draw_fits(path: str, title: str, panels: Sequence[FitPanel]) -> None:
    """Draw the panels. The file's suffix gives the format."""
    save_figure(path, lambda: _figure(title, panels))


def _figure(title: str, panels: Sequence[FitPanel]) -> Figure:
    figure = Figure(figsize=(11, 0.5 + 2.3 * len(panels)), layout="constrained")
    figure.suptitle(title, size=11)
    for row, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(len(panels), 1, row), panel)
    return figure


def _draw(axes: Axes, panel: FitPanel) -> None:
    if panel.demand is not None:
        axes.plot(panel.x, panel.demand, color=FAINT_COLOUR, lw=0.9, label="demand")
    for (label, series), colour in zip(panel.measured.items(), _MEASURED_COLOURS, strict=False):
        style = "." if panel.is_scatter else "-"
        axes.plot(panel.x, series, style, color=colour, lw=1.3, ms=3, label=label)
    for (label, series), dashes in zip(panel.fitted.items(), ("-", "--"), strict=False):
        axes.plot(panel.x, series, dashes, color=_FIT_COLOUR, lw=1.1, label=label)
    axes.set_title(panel.title, loc="left", size=10)
    axes.set(xlabel=panel.axis_labels[0], ylabel=panel.axis_labels[1])
    axes.margins(x=0)
    axes.grid(color="#e9ecef")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
