"""The basic 3-D shapes. Coordinates are east, north and altitude, in metres."""

from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array


class Surface(NamedTuple):
    """Triangles (n, 3, 3), each anticlockwise as seen from outside."""

    name: str
    triangles: Array
    colour: str
    opacity: float = 1.0
    corner_colours: Array | None = None
    """(n, 3, 3) red, green and blue from 0 to 1, in place of `colour`."""


class Segments(NamedTuple):
    """Separate straight lines (n, 2, 3)."""

    name: str
    ends: Array
    colour: str
    width_px: float = 1.0


class Curve(NamedTuple):
    """One line through points (n, 3)."""

    name: str
    points: Array
    colour: str
    width_px: float = 1.0


class Arrow(NamedTuple):
    """An arrow from one point to another."""

    name: str
    tail: Array
    head: Array
    colour: str


class Text(NamedTuple):
    """A text label that always faces the camera."""

    name: str
    text: str
    position: Array
    colour: str


Shape = Surface | Segments | Curve | Arrow | Text


def rgb(colour: str) -> tuple[int, int, int]:
    """Return the red, green and blue bytes of a colour written as `#rrggbb`."""
    red, green, blue = bytes.fromhex(colour[1:])
    return red, green, blue


def at_altitude(east_north: Array, altitudes: Array | float) -> Array:
    """Append an altitude to points (n, ..., 2). `altitudes` is a scalar, or has the shape (n,)."""
    up = np.reshape(altitudes, (-1,) + (1,) * (east_north.ndim - 1))
    return np.concatenate([east_north, np.broadcast_to(up, (*east_north.shape[:-1], 1))], axis=-1)


def segments_of(points: Array) -> Array:
    """Split polylines (..., n, 3) into segments (..., n - 1, 2, 3), each given by its two ends."""
    return np.stack([points[..., :-1, :], points[..., 1:, :]], axis=-2)


def strip(first: Array, second: Array) -> Array:
    """Return the triangles between two rows of points (..., n, 3).

    Each triangle is anticlockwise when seen with `second` above `first` and the points in order
    from left to right.
    """
    a, b = first[..., :-1, :], first[..., 1:, :]
    d, c = second[..., :-1, :], second[..., 1:, :]
    return np.stack([a, b, c, a, c, d], axis=-2).reshape(-1, 3, 3)


def octahedra(centres: Array, radius: float) -> Array:
    """Return the triangles of an octahedron round each of the points (n, 3)."""
    east, north, up = radius * np.eye(3)
    rim = [east, north, -east, -north, east]
    upper = [(rim[i], rim[i + 1], up) for i in range(4)]
    lower = [(rim[i + 1], rim[i], -up) for i in range(4)]
    return (centres[:, None, None] + np.array(upper + lower)).reshape(-1, 3, 3)
