"""Small matrices for the modules that Cython compiles. All their linear algebra is done here."""

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array

NAN = float("nan")
# `multiply` computes blocks of 8 columns, one column in each SIMD lane. So each row is padded with
# zeros to a multiple of 8.
LANES = 8


class Matrix:
    """A matrix with entries `at[i, j]`.

    `rows` and `columns` may shrink, and grow back to their initial values. `tile` is scratch space
    in which `multiply` holds one block of its product: up to 16 rows of 8 columns.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.rows, self.columns = rows, columns
        self.at = np.zeros((max(rows, LANES), LANES * (columns // LANES + 1)))
        self.tile = [[0.0] * 8 for _ in range(16)]

    @property
    def array(self) -> Array:
        """A view of the entries."""
        return np.asarray(self.at)[: self.rows, : self.columns]

    def multiply(self, a: "Matrix", b: "Matrix", first_row: int) -> None:
        """Set self[first_row : first_row + a.rows] = a @ b[first_row : first_row + a.columns].

        `b` may be this matrix itself. Zeros in `a` are skipped. If `a` has over 16 rows, or the
        product is too large for this matrix, every entry becomes NaN.
        """
        if a.rows > 16 or b.columns > self.at.shape[1] or first_row + a.rows > self.at.shape[0]:
            self.scale(NAN)
            return
        self.columns = b.columns
        for block in range((b.columns + 7) // 8):
            for i in range(a.rows):
                sums = [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
                for k in range(a.columns):
                    if a.at[i, k] != 0:
                        for lane in range(8):
                            sums[lane] += a.at[i, k] * b.at[first_row + k, 8 * block + lane]
                for lane in range(8):
                    self.tile[i][lane] = sums[lane]
            for i in range(a.rows):
                for lane in range(8):
                    self.at[first_row + i, 8 * block + lane] = self.tile[i][lane]

    def congruence(self, t: "Matrix", offset: int) -> None:
        """S ← T S Tᵀ for this symmetric matrix S.

        T is the identity, except for the block t that begins at row and column `offset`.
        """
        self.multiply(t, self, offset)
        for i in range(self.rows):
            for j in range(i):
                self.at[i, j], self.at[j, i] = self.at[j, i], self.at[i, j]
        self.multiply(t, self, offset)

    def add_outer_products(self, x: "Matrix", weights: "Matrix", offset: int) -> None:
        """S ← S + X diag(w) Xᵀ in the block of this matrix S that begins at (`offset`, `offset`).

        w is the first row of `weights`.
        """
        for i in range(x.rows):
            for j in range(i + 1):
                total = self.at[offset + i, offset + j]
                for k in range(x.columns):
                    total += x.at[i, k] * weights.at[0, k] * x.at[j, k]
                self.at[offset + i, offset + j] = self.at[offset + j, offset + i] = total

    def scale(self, factor: float) -> None:
        """Multiply every entry by `factor`."""
        for i in range(self.rows):
            for j in range(self.columns):
                self.at[i, j] *= factor

    def truncate(self, columns: int) -> None:
        """Keep only the first `columns` columns."""
        for j in range(columns, self.columns):
            for i in range(self.rows):
                self.at[i, j] = 0.0
        self.columns = columns

    def invert(self, a: "Matrix") -> None:
        """Set this matrix to a⁻¹, by Gauss-Jordan elimination with partial pivoting.

        This overwrites `a`.
        """
        n = a.rows
        for i in range(n):
            for j in range(n):
                self.at[i, j] = 1.0 if i == j else 0.0
        for k in range(n):
            pivot = k
            for i in range(k + 1, n):
                pivot = i if abs(a.at[i, k]) > abs(a.at[pivot, k]) else pivot
            # Swap the pivot row into row k, and scale it so that the pivot is 1.
            factor = 1 / a.at[pivot, k]
            for j in range(n):
                a.at[pivot, j], a.at[k, j] = a.at[k, j], factor * a.at[pivot, j]
                self.at[pivot, j], self.at[k, j] = self.at[k, j], factor * self.at[pivot, j]
            for i in range(n):
                factor = a.at[i, k]
                # Subtract a multiple of row k from each other row that is nonzero in column k.
                for j in range(n if i != k and factor != 0 else 0):
                    a.at[i, j] -= factor * a.at[k, j]
                    self.at[i, j] -= factor * self.at[k, j]

    def load(self, packed: Array, start: int, columns: int) -> int:
        """Read `columns` columns from a flat array at `start`.

        Return the index after the last entry.
        """
        if not (0 <= columns <= self.at.shape[1] and start + self.rows * columns <= len(packed)):
            raise ValueError(f"{columns} columns do not fit the matrix, or the array is too short")
        self.truncate(columns)
        for i in range(self.rows):
            for j in range(columns):
                self.at[i, j] = packed[start + i * columns + j]
        return start + self.rows * columns

    def store(self, packed: Array, start: int) -> int:
        """Write the matrix row by row to a flat array at `start`.

        Return the index after the last entry.
        """
        if start + self.rows * self.columns > len(packed):
            raise ValueError("the array is too short for the matrix")
        for i in range(self.rows):
            for j in range(self.columns):
                packed[start + i * self.columns + j] = self.at[i, j]
        return start + self.rows * self.columns


def matrix_of(entries: ArrayLike) -> Matrix:
    """Return a `Matrix` with the entries of a two-dimensional array."""
    matrix = Matrix(*np.shape(entries))
    matrix.array[:] = entries
    return matrix
