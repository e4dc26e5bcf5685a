"""Probabilistic zonotopes, in any dimension."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.sets.checked import finite_array
from zono_planner.sets.zonotope import Zonotope


@dataclass(frozen=True, eq=False, init=False)
class ProbabilisticZonotope:
    """The Gaussians N(μ, Σ) whose mean μ lies anywhere in the zonotope (c, G).

    The centre c has shape (n,), the generators G have shape (n, m), and Σ has shape (n, n). Σ must
    be symmetric and positive semidefinite, within a tolerance of 1e-9 times its largest entry. It
    may be singular or zero. The arrays are checked, copied and made read-only, as in `Zonotope`.
    """

    center: Array
    generators: Array
    covariance: Array

    def __init__(self, center: ArrayLike, generators: ArrayLike, covariance: ArrayLike) -> None:
        means = Zonotope(center, generators)
        sigma = finite_array("covariance", covariance, (means.dimension, means.dimension))
        if not is_covariance(sigma):
            raise InputError("covariance must be symmetric and positive semidefinite")
        object.__setattr__(self, "center", means.center)
        object.__setattr__(self, "generators", means.generators)
        object.__setattr__(self, "covariance", sigma)

    @property
    def dimension(self) -> int:
        """The dimension n of the space."""
        return len(self.center)

    def linear_map(self, matrix: ArrayLike) -> "ProbabilisticZonotope":
        """Return (T c, T G, T Σ Tᵀ), where T is `matrix`, of shape (k, n)."""
        means = self._means().linear_map(matrix)
        # Computing T Σ Tᵀ as F Fᵀ keeps it semidefinite, even where rounding would not.
        factor = np.asarray(matrix, dtype=float) @ self._axes()
        return ProbabilisticZonotope(means.center, means.generators, factor @ factor.T)

    def minkowski_sum(self, other: "ProbabilisticZonotope | Zonotope") -> "ProbabilisticZonotope":
        """Return (c₁ + c₂, [G₁ G₂], Σ₁ + Σ₂): the sum of two *independent* variables.

        A `Zonotope` has Σ = 0. To add correlated variables, describe both with one set of dimension
        2n, and apply `linear_map` with the matrix [I I].
        """
        if isinstance(other, ProbabilisticZonotope):
            means = self._means().minkowski_sum(other._means())
            covariance = self.covariance + other.covariance
        else:
            means, covariance = self._means().minkowski_sum(other), self.covariance
        return ProbabilisticZonotope(means.center, means.generators, covariance)

    def confidence_zonotope(self, risk: float) -> Zonotope:
        """Return (c, [G, α√λ₁ v₁, …, α√λₙ vₙ]), from the eigenpairs of Σ.

        α² is the chi-square quantile of n degrees of freedom at 1 − `risk`. Whatever the mean,
        a sample lies outside the result with probability at most `risk`, for 0 < risk < 1.
        """
        from scipy.special import chdtri  # Imported here, so that this module needs only NumPy.

        if not 0 < finite_array("risk", risk, ()) < 1:
            raise InputError(f"risk must lie between 0 and 1, not {risk!r}")
        alpha = np.sqrt(chdtri(self.dimension, risk))
        return Zonotope(self.center, np.hstack([self.generators, alpha * self._axes()]))

    def reduced(self, count: int) -> "ProbabilisticZonotope":
        """Return an enclosing set with at most `count` generators, as `Zonotope.reduced` does.

        Σ does not change.
        """
        generators = self._means().reduced(count).generators
        return ProbabilisticZonotope(self.center, generators, self.covariance)

    def _means(self) -> Zonotope:
        return Zonotope(self.center, self.generators)

    def _axes(self) -> Array:
        """Return the principal axes of Σ as columns √λ v, from its eigenpairs."""
        variances, directions = np.linalg.eigh(self.covariance)
        return directions * np.sqrt(np.maximum(variances, 0))


def is_covariance(matrix: Array) -> bool:
    """Return whether a finite square matrix is symmetric and semidefinite, up to rounding."""
    rounding = 1e-9 * np.abs(matrix).max()
    symmetric = (np.abs(matrix - matrix.T) <= rounding).all()
    return bool(symmetric and np.linalg.eigvalsh(matrix)[0] >= -rounding)
