"""Zonotopes, in any dimension."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.sets.checked import finite_array

_PARALLEL_TOLERANCE = 1e-12
"""Two edges whose directions differ by less than this many radians are merged."""


@dataclass(frozen=True, eq=False, init=False)
class Zonotope:
    """The set {c + G β : ‖β‖∞ ≤ 1}, with centre c (n,) and generators G (n, m).

    m may be 0, which gives a point, and G may have any rank. The arrays are copied and
    read-only. A wrong shape, a NaN or an infinity raises `InputError`, here and in every method.
    """

    center: Array
    generators: Array

    def __init__(self, center: ArrayLike, generators: ArrayLike) -> None:
        c = finite_array("center", center, (None,))
        if len(c) == 0:
            raise InputError("center must have one coordinate at least")
        object.__setattr__(self, "center", c)
        object.__setattr__(
            self, "generators", finite_array("generators", generators, (len(c), None))
        )

    @property
    def dimension(self) -> int:
        """The dimension n of the space."""
        return len(self.center)

    def linear_map(self, matrix: ArrayLike) -> "Zonotope":
        """Return {T x : x in the set} = (T c, T G), for T (k, n)."""
        t = finite_array("matrix", matrix, (None, self.dimension))
        return Zonotope(t @ self.center, t @ self.generators)

    def minkowski_sum(self, other: "Zonotope") -> "Zonotope":
        """Return {x + y : x in this set, y in the other} = (c₁ + c₂, [G₁ G₂])."""
        if not isinstance(other, Zonotope) or other.dimension != self.dimension:
            raise InputError(f"the other set must be a Zonotope of dimension {self.dimension}")
        return Zonotope(self.center + other.center, np.hstack([self.generators, other.generators]))

    def covariation(self) -> float:
        """Return trace(GᵀG), a measure of size."""
        return float(np.sum(self.generators**2))

    def support(self, direction: ArrayLike) -> float:
        """Return max dᵀx over the set, which is dᵀc plus |dᵀg| for each generator g.

        The direction d need not be a unit vector.
        """
        d = finite_array("direction", direction, (self.dimension,))
        return float(d @ self.center + np.abs(d @ self.generators).sum())

    def contains(self, point: ArrayLike) -> bool:
        """Return whether some β with ‖β‖∞ ≤ 1 gives c + G β = x.

        The boundary belongs to the set. To allow for rounding, each coordinate may miss by
        1e-8 of the set's half-width along that axis, and by 1e-14 of the centre's coordinate.
        """
        offset = finite_array("point", point, (self.dimension,)) - self.center
        widths = np.abs(self.generators).sum(axis=1)
        slack = 1e-8 * widths + 1e-14 * np.abs(self.center)
        if not (np.abs(offset) <= widths + slack).all():
            return False
        has_width = widths > 0
        if not has_width.any():
            return True
        # Rescale each axis so that its slack becomes 1e-7. One tolerance then serves all axes.
        scale = 1e7 * slack[has_width]
        generators = self.generators[has_width] / scale[:, None]
        return _min_residual(generators, offset[has_width] / scale) <= 1e-7

    def vertices(self) -> Array:
        """Return the corners (k, 2) of a 2-D set, anticlockwise. A segment has 2 and a point 1."""
        if self.dimension != 2:
            raise InputError(
                f"vertices need dimension 2, not {self.dimension}. Project with linear_map first"
            )
        g = self.generators.T[self.generators.any(axis=0)]
        if len(g) == 0:
            return self.center[None].copy()
        downwards = (g[:, 1] < 0) | ((g[:, 1] == 0) & (g[:, 0] < 0))
        g[downwards] *= -1
        angles = np.arctan2(np.abs(g[:, 1]), g[:, 0])
        order = np.argsort(angles)
        # From the lowest corner, the edges 2g lead up the right side. The left side is the
        # reflection of the right through the centre.
        right = 2 * np.cumsum(g[order], axis=0) - g.sum(axis=0)
        # Drop each corner that lies between two parallel edges.
        right = right[np.diff(angles[order], append=angles.min() + np.pi) > _PARALLEL_TOLERANCE]
        return self.center + np.vstack([right, -right])

    def reduced(self, count: int) -> "Zonotope":
        """Return a zonotope of at most `count` ≥ n generators that encloses this one.

        The generators with the least ‖g‖₁ − ‖g‖∞ are replaced by the bounding box of their sum
        (Girard, "Reachability of uncertain linear systems using zonotopes", HSCC 2005).
        The extent along each axis stays as it is.
        """
        if not isinstance(count, Integral) or count < self.dimension:
            raise InputError(
                f"count must be a whole number of at least {self.dimension}, not {count!r:.60}"
            )
        if self.generators.shape[1] <= count:
            return self
        sizes = np.abs(self.generators)
        order = np.argsort(sizes.max(axis=0) - sizes.sum(axis=0), kind="stable")
        kept, boxed = np.split(order, [count - self.dimension])
        box = np.diag(sizes[:, boxed].sum(axis=1))
        return Zonotope(self.center, np.hstack([self.generators[:, kept], box[:, box.any(axis=0)]]))


def _min_residual(g: Array, x: Array) -> float:
    """Return min ‖G β − x‖∞ over ‖β‖∞ ≤ 1, evaluated at the β that a linear program finds."""
    from scipy.optimize import linprog  # It is slow to import, and nothing else here needs it.

    n, m = g.shape
    # The solver treats coefficients under 1e-9 as zero, and accepts constraint violations of 1e-7.
    # Scaling the problem up makes both limits negligible.
    scale_up = 1e4
    residual_column = -np.ones((n, 1))
    result = linprog(
        c=np.append(np.zeros(m), 1.0),
        A_ub=np.block([[scale_up * g, residual_column], [-scale_up * g, residual_column]]),
        b_ub=scale_up * np.concatenate([x, -x]),
        bounds=[(-1, 1)] * m + [(0, None)],
    )
    if not result.success:
        raise ArithmeticError(f"containment could not be decided: {result.message}")
    return float(np.abs(g @ np.clip(result.x[:m], -1, 1) - x).max())
