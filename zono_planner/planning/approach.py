"""A quick answer for a goal that no tube can reach, sparing a search of the whole roadmap."""

from collections.abc import Callable

import numpy as np

from zono_planner.planning.certifier import Certifier
from zono_planner.planning.graph import Graph
from zono_planner.planning.search import Label, extended
from zono_planner.planning.setback import Setback
from zono_planner.reach.uncertainty import Uncertainty
from zono_planner.vehicle.segment import Segment, joined

SETTLING = 10.0
"""Seconds of flight in which a tube grows from nothing to most of its width."""
EFFORT = 5000
"""Approaches tried before the question is left to the full search."""

_CERTAIN = Uncertainty(np.zeros((3, 3)), np.zeros((6, 6)), np.zeros((6, 6)), np.zeros((0, 6)))


def hopeless_approach(
    graph: Graph,
    certifier: Certifier,
    accept: Callable[[Label], Label | Setback],
) -> Setback | None:
    """Return a failure if every way into the goal fails even when begun with no uncertainty.

    The ways are grown backwards, edge by edge, and flown under the sky of the earliest arrival.
    """
    settings = certifier.settings
    stride = settings.vehicle.speed * settings.model.dt
    arrival, certain = round(graph.shortest() / stride), _CERTAIN.packed()
    ways: list[tuple[int, list[Segment]]] = [
        (g, []) for g in range(graph.first_goal, len(graph.poses))
    ]
    setback, tried = None, 0
    while ways:
        node, rest = ways.pop()
        for source, move in graph.edges_into(node):
            if (tried := tried + 1) > EFFORT:
                return None
            if (segment := graph.segment(source, node, move)) is None:
                continue
            way = joined([segment, *rest])
            steps = len(way.inputs)
            label = Label(source, 0.0, max(arrival - steps, 0), certain, 0.0)
            end = extended(certifier, label, way)
            result = end if isinstance(end, Setback) else accept(end)
            if isinstance(result, Setback):
                if setback is None or _miss(result, graph) < _miss(setback, graph):
                    setback = result
            elif source == graph.start or steps * settings.model.dt >= SETTLING:
                return None
            else:
                ways.append((source, [way]))
    return setback


def _miss(setback: Setback, graph: Graph) -> float:
    return float(np.hypot(*(graph.poses[-1, :2] - (setback.x, setback.y))))
