"""The colour scale of a coverage map, which shows the bound on the GNSS error at each place."""

import numpy as np
from numpy.typing import NDArray

from zono_planner.arrays import Array
from zono_planner.plots.shapes.primitives import rgb

COVERAGE_NOTE = "The bound is empirical, not a guarantee: real errors can be larger."
_BIN_EDGES_M = (10, 15, 20, 30, 50, 100, np.finfo(float).max)
"""The upper edge of each bin but the last. The last bin, "no fix", holds only infinite bounds."""
COVERAGE_COLOURS = {
    "up to 10 m": "#fffdf7",
    "15 m": "#fde4df",
    "20 m": "#fbb9c0",
    "30 m": "#f583b0",
    "50 m": "#d43a96",
    "100 m": "#930a7d",
    "more": "#4d0a68",
    "no fix": "#111111",
}
"""The colour of each bin, by its legend label. The colours darken as in ColorBrewer's RdPu."""


def coverage_image(bounds: Array) -> NDArray[np.uint8]:
    """Return (rows, columns, 4) RGBA for (rows, columns) bounds in metres. NaN is transparent."""
    palette = np.array([(*rgb(colour), 255) for colour in COVERAGE_COLOURS.values()], np.uint8)
    image = palette[np.searchsorted(_BIN_EDGES_M, bounds)]
    image[np.isnan(bounds)] = 0
    return image
