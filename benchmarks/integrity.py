"""The integrity monitor in closed loop: false alarms, the time to detect, and the cost of a step.

Every bias sits on its bound, and so does each constant error of the ordinary day.
"""

import timeit
from collections import Counter
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from time import process_time

import numpy as np

from benchmarks.report import table
from support.outside import fly
from support.textbook import advance, feedback
from zono_planner import Onboard, Planner, load_scenario
from zono_planner.gnss.signals import signals_of
from zono_planner.gnss.systems import LIGHT_SPEED
from zono_planner.onboard.ekf import Ekf
from zono_planner.onboard.integrity import AlarmCause, Integrity
from zono_planner.onboard.observation import PlannedStep
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Scenario
from zono_planner.timescales import gps_seconds

SIGN_CHANGE = 0.05
"""The chance at each step that a bias changes its sign."""
DEADLINE = 10
"""Steps within which a fault is to be reported."""


class Sortie:
    """One closed-loop flight with the real filter, and a clock that jumps by a millisecond."""

    def __init__(self, scenario: Scenario, flight: Flight, seed: int) -> None:
        self.scenario, self.flight, self.step = scenario, flight, 0
        self.rng = np.random.default_rng(seed)
        self.ekf = Ekf(scenario.settings, scenario.city.frame.origin)
        self.ekf.start_at(flight.states[0], flight.initial)
        self.truth = self.rng.multivariate_normal(flight.states[0], self.ekf.covariance)
        self.signs = self.rng.choice([-1, 1], len(scenario.sky.names))

    def fork(self, seed: int) -> "Sortie":
        """Return a copy that goes on with noise of its own."""
        twin = Sortie(self.scenario, self.flight, seed)
        twin.step, twin.truth, twin.signs = self.step, self.truth, self.signs.copy()
        twin.ekf.start_at(self.ekf.state, self.ekf.uncertainty)
        twin.ekf.monitor = deepcopy(self.ekf.monitor)
        return twin

    def fly(self, steps: int, faults: Mapping[str, float] | None = None) -> Iterator[Integrity]:
        """Fly on, with `faults` added to the pseudoranges. A fault of NaN loses the satellite."""
        for _ in range(min(steps, self.flight.steps - self.step)):
            self._move()
            yield self._measure(faults or {})

    def _move(self) -> None:
        settings, flight, k = self.scenario.settings, self.flight, self.step
        model, nominal = settings.model, (flight.states[k], flight.inputs[k])
        command = feedback(self.ekf.state, *nominal, flight.gains[k], settings.vehicle)
        variances = [model.position_variance, model.position_variance, model.yaw_variance]
        self.truth = self.rng.normal(advance(self.truth, command, model.dt), np.sqrt(variances))
        self.ekf.predict(command, model.dt, (flight.states[k, 2], flight.inputs[k, 0]))
        self.step += 1

    def _measure(self, faults: Mapping[str, float]) -> Integrity:
        settings, sky, frame = self.scenario.settings, self.scenario.sky, self.ekf.frame
        time = gps_seconds(self.scenario.time) + self.step * settings.model.dt
        position = np.array([*self.truth[:2], settings.altitude])
        lines = (
            frame.from_ecef(sky.positions_at_transmission(frame.to_ecef(position), time)) - position
        )
        ranges = np.linalg.norm(lines, axis=1)
        sigmas = np.sqrt(settings.gnss.pseudorange_variance) * ranges / np.abs(lines[:, 2])
        values = self.rng.normal(ranges + LIGHT_SPEED * 1e-3 * (self.step // 100), sigmas)
        self.signs[self.rng.random(len(self.signs)) < SIGN_CHANGE] *= -1

        planned, measured = PlannedStep.of(self.flight, self.step), {}
        for name, (bound, _) in planned.satellites.items():
            column = sky.names.index(name)
            measured[name] = values[column] + self.signs[column] * bound + faults.get(name, 0)
        compass = self.rng.normal(self.truth[2], np.sqrt(settings.model.compass_variance))
        signals = signals_of(sky, frame.to_ecef(position), time, measured)
        return self.ekf.update(time, signals, compass, planned)


def lasting_satellites(sortie: Sortie) -> list[str]:
    """Return the satellites that are planned all the way to the deadline."""
    rows = sortie.flight.bias_bounds[sortie.step + 1 : sortie.step + 1 + DEADLINE]
    return [sortie.flight.satellites[i] for i in np.flatnonzero(np.isfinite(rows).all(axis=0))]


def steps_to_exclude(sortie: Sortie, name: str, fault: float) -> int | None:
    """Return after how many steps a faulty satellite alone is excluded, or None if it is not."""
    reports = list(sortie.fly(DEADLINE, {name: fault}))
    if any(set(report.excluded) - {name} for report in reports):
        return None
    return next((k for k, report in enumerate(reports, 1) if report.excluded), None)


def planned(name: str, **settings: float) -> tuple[Scenario, Flight]:
    """Return a bundled scenario and its flight."""
    scenario = load_scenario(name)
    scenario = replace(scenario, settings=replace(scenario.settings, **settings))
    return scenario, Planner(scenario).plan().flights[0]


def false_alarms(name: str, flights: int = 200) -> list[object]:
    """Return the row of healthy flights through `Onboard`."""
    scenario, flight = planned(name)
    reports = (report for seed in range(flights) for report in fly(scenario, flight, seed)[2])
    return [name, flights, flights * flight.steps, sum(not report.ok for report in reports)]


def satellite_faults() -> Iterator[list[object]]:
    """Yield how soon a fault in each planned satellite is found, every 2 s along `paper`."""
    scenario, flight = planned("paper")
    for size in (150, 75, 30):
        sortie, delays = Sortie(scenario, flight, size), Counter[int | None]()
        while sortie.step + DEADLINE <= flight.steps:
            for name in lasting_satellites(sortie):
                for fault in (size, -size):
                    delays[steps_to_exclude(sortie.fork(delays.total()), name, fault)] += 1
            list(sortie.fly(DEADLINE))
        yield [f"±{size} m", delays.total(), delays[1], delays.total() - delays[None]]


def motion_faults(cases: int = 50) -> Iterator[list[object]]:
    """Yield what is made of a compass or a wind that jumps, above the roofs of `paper-windy`."""
    scenario, flight = planned("paper-windy", altitude=200)
    for label, culprit in (("Compass, 20°", AlarmCause.COMPASS), ("Wind, 4 m/s", AlarmCause.WIND)):
        for when, steps in (("in flight", range(5, 55)), ("before the start", [0] * cases)):
            delays, wrong = [], 0
            for seed, step in enumerate(steps):
                errors = {"compass": np.radians(20) * (-1) ** seed}
                if culprit is AlarmCause.WIND:
                    errors = {"wind": 4 * np.array([np.cos(seed), np.sin(seed)])}
                meddle = dict.fromkeys(range(step + 1, step + 16), errors).get
                named = [r.culprit for r in fly(scenario, flight, seed, meddle, step + 15)[2]]
                wrong += bool(set(named) - {AlarmCause.NONE, culprit})
                delays += [named.index(culprit) + 1 - step] if culprit in named else []
            slowest = f"{max(delays, default=np.nan) * scenario.settings.model.dt:.1f}"
            yield [f"{label}, {when}", cases, len(delays), slowest, wrong]


def step_time(name: str) -> list[object]:
    """Return the time of `Onboard.step` above the roofs, for signals that were made beforehand."""
    scenario, flight = planned(name, altitude=200)
    time, frame, epochs = gps_seconds(scenario.time), scenario.city.frame, []
    for k, (east, north, yaw) in enumerate(flight.states[1:101], 1):
        place, now = frame.to_ecef([east, north, 200]), time + k * scenario.settings.model.dt
        motion = np.append(flight.states[k + 1, :2] - [east, north], 0) @ frame.rotation
        signals = []
        for one in signals_of(scenario.sky, place, now, dict.fromkeys(flight.satellites, 0.0)):
            line, closing = one.position - place, one.velocity - motion / scenario.settings.model.dt
            distance = np.linalg.norm(line)
            signals.append(one._replace(pseudorange=distance, range_rate=line @ closing / distance))
        epochs.append((signals, yaw))

    def run() -> None:
        onboard = Onboard(scenario, flight)
        for epoch in epochs:
            onboard.step(*epoch)

    seconds = min(timeit.repeat(run, number=1, repeat=10, timer=process_time))
    return [name, len(flight.satellites), f"{1e3 * seconds / len(epochs):.2f}"]


def main() -> None:
    """Print the tables."""
    days = "paper", "paper-windy"
    table(["`Onboard.step`", "Satellites", "Time, ms"], map(step_time, days))
    table(["Fault", "Cases", "Named within 3 s", "Slowest, s", "Misnamed"], motion_faults())
    table(["Fault", "Cases", "At the first epoch", "Within 2 s"], satellite_faults())
    table(["Healthy flights of", "Flights", "Epochs", "Alarms"], map(false_alarms, days))


if __name__ == "__main__":
    main()
