"""The graph of shortcuts along a route. The same search then certifies them."""

import numpy as np

from zono_planner.arrays import Array
from zono_planner.planning.graph import Graph, Links
from zono_planner.planning.links import Linker
from zono_planner.scenario import Pose

STATIONS = 12
OFFSETS = (0.0,)
SPAN = 99
SHARE = (0.0, 1.0)


def shortcut_graph(linker: Linker, states: Array, goal: Pose, margin: float, n: int) -> Graph:
    """Return poses on and beside a route, each linked to those further along it."""
    stations = min(STATIONS, (len(states) - 1) // 12)
    at = np.linspace(0, len(states) - 1, stations + 2).round().astype(int)
    points = states[at]
    chord = points[2:, :2] - points[:-2, :2]
    bearing = np.arctan2(chord[:, 1], chord[:, 0])
    left = np.column_stack([-np.sin(bearing), np.cos(bearing)])
    rows = [points[1:-1]]
    for offset in OFFSETS[n]:
        rows.append(np.column_stack([points[1:-1, :2] + offset * left, bearing]))
    inner = np.stack(rows, axis=1).reshape(-1, 3)
    goals = states[-1:]
    if goal.yaw is None:
        yaws = [yaw for point in points[:-1] for yaw in linker.arrival_yaws(point, goal)[:1]]
        goals = np.vstack([goals, *([goal.x, goal.y, yaw] for yaw in yaws)])
    poses = np.vstack([states[:1], inner, goals])
    rank = np.concatenate(
        [[0], np.repeat(np.arange(1, stations + 1), len(rows)), np.full(len(goals), stations + 1)]
    )
    ahead = rank - rank[:, None]
    sources, targets = np.nonzero(
        (ahead > 0) & ((ahead <= SPAN) | (rank[:, None] == 0) | (rank == stations + 1))
    )
    sources, targets = np.ascontiguousarray(sources), np.ascontiguousarray(targets)
    lengths = linker.screen.lengths(poses, sources, targets, margin)
    return Graph(
        poses, 0, len(poses) - len(goals), Links(sources, targets, lengths), linker.connector
    )


OFFSETS = [(0.0,)]
