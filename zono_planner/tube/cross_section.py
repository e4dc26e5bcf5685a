"""The tube's cross-section at one step: a 16-gon drawn around a symmetric convex set.

The tube is the set of positions that an aircraft stays in with a stated probability.
"""

import numpy as np
from cython.cimports.libc.math import sqrt

from zono_planner.arrays import Array

AXES: Array = np.array([[np.cos(a), np.sin(a)] for a in np.arange(8) * np.pi / 8])
"""The outward normals of the first eight sides. The other eight are their opposites."""

MAX_CROSS_SECTION_RADIUS_M = 128.0
"""The greatest allowed radius of a cross-section, in metres. Spatial indexes rely on this limit."""


class CrossSection:
    """The polygon {p : |aᵢ·(p − c)| ≤ hᵢ} for the `AXES` aᵢ. It is symmetric about c.

    Set (`x`, `y`) to the centre c of a convex set, and `half_widths` to its extents hᵢ along the
    axes. Then call `compute_corners`, which intersects the sides. It puts eight corners, relative
    to c, in `corner_x` and `corner_y`. The other eight are their opposites.
    """

    def __init__(self) -> None:
        self.axis_x, self.axis_y = AXES[:, 0].tolist(), AXES[:, 1].tolist()
        self.half_widths = [0.0] * 8
        self.corner_x, self.corner_y = [0.0] * 8, [0.0] * 8
        self.x = self.y = self.radius = 0.0

    def compute_corners(self) -> None:
        """Compute the corners from the half-widths, and the `radius` of a disc that holds them.

        The radius is NaN if any half-width is.
        """
        max_squared = total = 0.0
        for i in range(8):
            # `along` is where the next side crosses this one, measured along this side. `axis_x[1]`
            # and `axis_y[1]` are the cosine and sine of the angle between the two.
            next_half_width = self.half_widths[(i + 1) % 8]
            along = (next_half_width - self.half_widths[i] * self.axis_x[1]) / self.axis_y[1]
            self.corner_x[i] = self.half_widths[i] * self.axis_x[i] - along * self.axis_y[i]
            self.corner_y[i] = self.half_widths[i] * self.axis_y[i] + along * self.axis_x[i]
            squared = self.half_widths[i] * self.half_widths[i] + along * along
            max_squared = max(max_squared, squared)
            total += squared
        self.radius = sqrt(max_squared) + 0 * total  # max() alone would hide a NaN.

    def extent(self, dx: float, dy: float) -> float:
        """Return the maximum of (dx, dy)·(p − c) over the points p of the polygon."""
        largest = 0.0
        for i in range(8):
            largest = max(largest, abs(dx * self.corner_x[i] + dy * self.corner_y[i]))
        return largest

    def copy_from(self, other: "CrossSection") -> None:
        """Overwrite this polygon with `other`."""
        self.x, self.y, self.radius = other.x, other.y, other.radius
        for i in range(8):
            self.half_widths[i] = other.half_widths[i]
            self.corner_x[i], self.corner_y[i] = other.corner_x[i], other.corner_y[i]
