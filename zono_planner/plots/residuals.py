"""A receiver's pseudorange errors, against the bounds that were predicted for them.

The bound is b + 3σ, where b bounds the multipath bias and σ is the standard deviation of the noise.
"""

import numpy as np
from matplotlib.figure import Figure

from zono_planner.plots.scene import FAINT_COLOUR
from zono_planner.plots.style import save_figure
from zono_planner.receiver.residuals import Residuals
from zono_planner.settings.sections import GnssSettings


def draw_residuals(path: str, residuals: Residuals, gnss: GnssSettings, title: str) -> None:
    """Draw each error against b + 3σ, C/N0 and time. The file's suffix gives the format."""
    save_figure(path, lambda: _figure(residuals, gnss, title))


def _figure(residuals: Residuals, gnss: GnssSettings, title: str) -> Figure:
    # Each row is one satellite at one epoch.
    rows = residuals.where(np.isfinite(residuals.range_errors))
    range_errors, bias_bounds = rows.range_errors, rows.bias_bounds
    error_bounds = rows.allowed_errors(gnss)  # b + 3σ.
    seconds = rows.times - rows.times.min()
    is_weak, is_within_bound = rows.cn0 < gnss.min_cn0, np.abs(range_errors) <= error_bounds
    is_blocked = np.isnan(bias_bounds)  # The map predicts that the satellite is hidden.
    categories = (
        ("blocked on the map", is_blocked, "#c9ced4", 3),
        ("C/N0 below min_cn0", is_weak & ~is_blocked, "#e0a030", 3),
        ("used, within b + 3σ", ~is_weak & is_within_bound, "#1f6fb2", 3),
        ("used, beyond b + 3σ", ~is_weak & ~is_blocked & ~is_within_bound, "#c2281c", 14),
    )
    figure = Figure(figsize=(13, 5), layout="constrained")
    figure.suptitle(title, size=10.5)
    panels = figure.subplots(1, 3, sharey=True)
    x_axes = {"b + 3σ, m": error_bounds, "C/N0, dB-Hz": rows.cn0, "time, s": seconds}
    for axes, (label, values) in zip(panels, x_axes.items(), strict=True):
        for name, is_member, colour, size in categories:
            style = {"s": size, "c": colour, "lw": 0, "rasterized": True}
            axes.scatter(
                values[is_member],
                range_errors[is_member],
                label=f"{name} ({is_member.sum()})",
                **style,
            )
        axes.set_xlabel(label)
        axes.grid(color="#e9ecef")
        axes.set_axisbelow(True)
    diagonal = np.linspace(0, 1.05 * np.nanmax(error_bounds), 200)
    # Draw the two lines on which the error is ±(b + 3σ).
    panels[0].plot(diagonal, diagonal, diagonal, -diagonal, color=FAINT_COLOUR, lw=1)
    panels[0].set_yscale("symlog", linthresh=10, linscale=2)
    panels[0].yaxis.set_major_formatter("{x:g}")
    panels[0].set_ylabel("pseudorange error, m (log scale beyond ±10 m)")
    if gnss.min_cn0:
        panels[1].axvline(gnss.min_cn0, color=FAINT_COLOUR, lw=1)
    handles, labels = panels[0].get_legend_handles_labels()
    legend = figure.legend(handles, labels, loc="lower center", ncols=4, frameon=False)
    figure.set_layout_engine("constrained", rect=(0, 0.07, 1, 0.93))
    for handle in legend.findobj(lambda artist: hasattr(artist, "set_sizes")):
        handle.set(sizes=[30])
    return figure
