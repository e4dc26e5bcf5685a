"""The methods that this planner is measured against. None of them is part of the product.

Each picks its own route with its own tube, through the planner's search and shortcuts.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from zono_planner.arrays import Array
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.planning.planner import Planner
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.plans.segment import Segment
from zono_planner.settings.sections import RiskSettings
from zono_planner.tube.bias_bounds import BiasBounds
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.cross_section import AXES, CrossSection
from zono_planner.tube.obstacles import ObstacleMaps
from zono_planner.tube.recursion.timed_step import TimedStep
from zono_planner.tube.risk import confidence_factor
from zono_planner.tube.violation import Cause, Violation

THREE_SIGMA = RiskSettings(0.0027, "step")
ZETA = 0.01
"""Metres. Shorter generators are dropped. The paper gives no value for its threshold."""


class AsPrinted(Certifier):
    """The paper: short generators dropped, bounds traced on the nominal, and a risk per step.

    Its confidence zonotope boxes the Gaussian. It does not check the aircraft's input limits.
    """

    def __init__(self, scenario: Scenario, maps: ObstacleMaps) -> None:
        super().__init__(scenario, maps)
        obstacle_map = maps.between(self.settings.altitude, self.settings.altitude)
        self.obstacle_map, self.names = obstacle_map, scenario.sky.names
        self.signals, self.step = BiasBounds(scenario), TimedStep(self.settings, len(self.names))
        self.alpha = confidence_factor(THREE_SIGMA, 0)
        self.metres = np.tile([1, 1, self.settings.control.position / self.settings.control.yaw], 2)

    def reduced(self, state: Uncertainty) -> Uncertainty:
        """Return what is carried on to the next step."""
        lengths = np.linalg.norm(state.generators * self.metres, axis=1)
        return replace(state, generators=state.generators[lengths >= ZETA])

    def position_generators(self, state: Uncertainty) -> Array:
        """Return (m, 2) the generators of the position's confidence zonotope."""
        values, vectors = np.linalg.eigh(state.covariance[:2, :2])
        return np.vstack([state.generators[:, :2], (self.alpha * np.sqrt(values) * vectors).T])

    def advance(
        self, packed: Array, segment: Segment, first: int, altitude: float
    ) -> tuple[Array, float] | Violation:
        """Return the uncertainty after a segment and its covariation, or the first unsafe step."""
        before = None
        for k, (state, now) in enumerate(self._follow(packed, segment, first)):
            radius = self.settings.vehicle.radius
            clear = self.obstacle_map.clearance.sweep_is_clear(before or now, now, radius)
            if not (clear and self.obstacle_map.is_in_area(now.x, now.y)):
                step, count = first + k, self.signals.count
                time = step * self.settings.model.dt
                return Violation(Cause.BUILDING, now.x, now.y, step, time, now.radius, count)
            before, last = now, state
        size = (self.position_generators(last) ** 2).sum() + np.trace(last.ellipsoid[:2, :2])
        return last.packed(), float(size)

    def certify(
        self, name: str, route: Segment, arrival_step: int, initial: Uncertainty
    ) -> Flight | Violation:
        """Return the flight along a route, or its first unsafe step."""
        checked = self.advance(initial.packed(), route, 0, self.settings.altitude)
        if isinstance(checked, Violation):
            return checked
        rows, signals = len(route.states), self.signals
        tube = np.empty((rows, 16, 2))
        bounds, variances = np.full((2, rows, len(self.names)), np.nan)
        for k, (_, now) in enumerate(self._follow(initial.packed(), route, 0)):
            corners = np.column_stack([now.corner_x, now.corner_y])
            tube[k] = np.vstack([corners, -corners]) + route.states[k, :2]
            for n in range(signals.count if k else 0):
                bounds[k, signals.satellite[n]] = signals.bound[n]
                variances[k, signals.satellite[n]] = signals.variance[n]
        return Flight(
            name, 0.0, route.length, arrival_step, route.states[:, :3].copy(),
            route.states[:, 3:].copy(), np.full(rows, self.settings.altitude), route.inputs,
            self.step.gain.for_yaws(route.states[:-1, 2]), tube, self.names, bounds, variances,
            np.full(rows, self.alpha), initial,
        )  # fmt: skip

    def _follow(
        self, packed: Array, segment: Segment, first: int
    ) -> Iterator[tuple[Uncertainty, CrossSection]]:
        """Yield the uncertainty and the outline at each state of a segment."""
        dt, state, nominal = self.settings.model.dt, Uncertainty.unpacked(packed), CrossSection()
        self.signals.sky.ensure_covers(0.0, (first + len(segment.inputs)) * dt)
        for k, (x, y, *_) in enumerate(segment.states):
            nominal.x, nominal.y = x + segment.east, y + segment.north
            if k > 0:
                self.step.load(state.packed())
                self.signals.trace(nominal, (first + k) * dt)
                self.step.advance(segment.states, segment.inputs, k - 1, self.alpha, self.signals)
                state = Uncertainty.unpacked(self.step.save())
                state = self.reduced(replace(state, offsets=state.offsets[:0]))
            cross_section = CrossSection()
            cross_section.x, cross_section.y = nominal.x, nominal.y
            rounded = np.sqrt(np.abs((AXES @ state.ellipsoid[:2, :2] * AXES).sum(axis=1)))
            spiked = np.abs(self.position_generators(state) @ AXES.T).sum(axis=0)
            cross_section.half_widths = (rounded + spiked).tolist()
            cross_section.compute_corners()
            yield state, cross_section


class Uncorrelated(AsPrinted):
    """The authors' earlier method: as printed, but with the two errors taken as independent.

    At every step X ← (A − BK) X ⊕ BK X̃ ⊕ W, so each generator of X̃ adds a new one to X. Those
    are enclosed in an ellipsoid, as the planner does with its own.
    """

    def reduced(self, state: Uncertainty) -> Uncertainty:
        """Return the product of the two marginal sets."""
        covariance, ellipsoid = state.covariance.copy(), np.zeros((6, 6))
        covariance[:3, 3:] = covariance[3:, :3] = 0
        parts = [state.ellipsoid[:3, :3], *(np.outer(g, g) for g in state.generators[:, :3])]
        sizes = np.sqrt([max(np.diag(part) @ [1, 1, 100], 1e-24) for part in parts])
        ellipsoid[:3, :3] = sizes.sum() * (parts / sizes[:, None, None]).sum(axis=0)
        generators = state.generators * [0, 0, 0, 1, 1, 1]
        return super().reduced(
            Uncertainty(state.filter_covariance, covariance, ellipsoid, generators)
        )


class Certain(AsPrinted):
    """No uncertainty: only the nominal is kept clear, by the aircraft's radius."""

    def position_generators(self, state: Uncertainty) -> Array:
        """Return none."""
        return np.empty((0, 2))


def planned_by(method: type[AsPrinted], scenario: Scenario) -> Plan:
    """Plan with this method's tube in place of the planner's, and all the time that it needs."""
    scenario = _with(scenario, "risk", **vars(THREE_SIGMA))
    scenario = _with(scenario, "tube", generators=10_000)
    scenario = _with(scenario, "search", time_budget=3600.0)
    planner = Planner(scenario)
    planner._router.certifier = method(scenario, ObstacleMaps(scenario))
    return planner.plan()


def _with(scenario: Scenario, section: str, **values: object) -> Scenario:
    changed = replace(getattr(scenario.settings, section), **values)
    return replace(scenario, settings=replace(scenario.settings, **{section: changed}))


def _unbiased(scenario: Scenario) -> Scenario:
    """Return the scenario as seen by a method that knows of no bias. Its filter has R̂ = σ²."""
    return _with(scenario, "gnss", reflection_ratio=0.0, bias_floor=0.0)


def _noiseless(scenario: Scenario) -> Scenario:
    """Also take the motion noise away, so that the search leaves no room for a tube."""
    return _with(_unbiased(scenario), "model", position_variance=1e-9, yaw_variance=1e-12)


METHODS: dict[str, Callable[[Scenario], Plan]] = {
    "No uncertainty": lambda scenario: planned_by(Certain, _noiseless(scenario)),
    "Gaussian noise alone": lambda scenario: Planner(_unbiased(scenario)).plan(),
    "Correlation ignored": partial(planned_by, Uncorrelated),
    "The paper as printed": partial(planned_by, AsPrinted),
    "This planner": lambda scenario: Planner(scenario).plan(),
}
