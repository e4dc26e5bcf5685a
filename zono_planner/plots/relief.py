"""The colours of the ground, for pictures and for 3-D views."""

import numpy as np

from zono_planner.arrays import Array
from zono_planner.world.terrain import HeightGrid

_TINTS = np.array([(0.90, 0.95, 0.88), (0.98, 0.97, 0.90), (0.93, 0.87, 0.78)])
"""The colours of the lowest, the middle and the highest ground."""
_SUN = np.array([-0.5, 0.5, 0.7071])
"""The direction of the light: from the north-west, as on printed maps."""
_AMBIENT_LIGHT, _SUNLIGHT = 0.66, 0.42
_MIN_TINT_SPAN_M = 20.0
"""The tints span at least this range of heights, so that flat ground has nearly one colour."""


def smoothed(heights: Array) -> Array:
    """Return a grid of heights after four passes of a 3-cell mean along each axis.

    This removes the terraces that appear when a coarse elevation model is sampled on a fine grid.
    """
    for _ in range(8):  # Each pass ends with a transpose, so the axes alternate.
        padded = np.pad(heights, ((1, 1), (0, 0)), "edge")
        mean = (padded[:-2] + padded[1:-1] + padded[2:]) / 3
        heights = np.where(np.isnan(mean), heights, mean).T
    return heights


def shaded(grid: HeightGrid, reference: HeightGrid) -> Array:
    """Return (columns, rows, 3) hill-shaded RGB colours. A cell with no data is white.

    The tints span the range of heights in `reference`, so that grids can share a colour scale.
    """
    # `mid_heights` is the midpoint of the lowest and the highest ground in each cell.
    heights, reference_heights = grid.mid_heights, np.nan_to_num(reference.mid_heights)
    span_m = max(np.ptp(reference_heights), _MIN_TINT_SPAN_M)
    fractions = (heights - reference_heights.min()) / span_m
    tints = np.stack([np.interp(fractions, (0, 0.5, 1), channel) for channel in _TINTS.T], axis=-1)
    cell_size_m = grid.cell_size
    east_slope, north_slope = np.gradient(smoothed(heights), cell_size_m)
    normal_length = np.sqrt(1 + east_slope**2 + north_slope**2)
    cos_incidence = (_SUN[2] - east_slope * _SUN[0] - north_slope * _SUN[1]) / normal_length
    brightness = _AMBIENT_LIGHT + _SUNLIGHT * cos_incidence
    return np.nan_to_num(np.clip(tints * brightness[..., None], 0, 1), nan=1.0)
