"""Flights of `zono-planner sim`, and how long the filter and the controller take for a step."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks.report import print_heading, print_row
from zono_planner import Planner, load_scenario
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR
from zono_planner.onboard.batches import Batcher
from zono_planner.onboard.navigator import Navigator
from zono_planner.onboard.pilot import Pilot
from zono_planner.plans.scheduled_flight import ScheduledFlight
from zono_planner.simulation.live.aircraft import SimulatedAircraft
from zono_planner.simulation.live.receiver import Fault, Surroundings

SEEDS = 5


def windy_fleet(folder: Path) -> str:
    """Write the aircraft of `paper-fleet` on the day of `paper-windy`, and return the path."""
    shutil.copytree(BUNDLED_SCENARIOS_DIR, folder, dirs_exist_ok=True)
    day, fleet = (
        yaml.safe_load((BUNDLED_SCENARIOS_DIR / f"paper-{name}.yaml").read_text())
        for name in ("windy", "fleet")
    )
    (path := folder / "windy-fleet.yaml").write_text(
        yaml.safe_dump(fleet | day | {"aircraft": fleet["aircraft"]})
    )
    return str(path)


def print_flights(name: str, *arguments: str, seeds: int = 1) -> None:
    """Fly through the nodes, and print how that went and what it cost in all the processes."""
    verdicts, flown, missed, before = [], 0.0, 0, os.times()
    for seed in range(seeds):
        command = [sys.executable, "-m", "zono_planner", "sim", *arguments, "--json"]
        done = subprocess.run(
            [*command, "--seed", str(seed)], capture_output=True, text=True, check=False
        )
        report = json.loads(done.stdout)
        verdicts += report["aircraft"]
        flown, missed = flown + report["flight_seconds"], missed + done.stderr.count(": missed:")
    cost = sum(os.times()[2:4]) - sum(before[2:4])
    arrived, outside, collided = (
        sum(one[key] for one in verdicts) for key in ("arrived", "steps_outside_tube", "collided")
    )
    print_row(
        name, f"{arrived} of {len(verdicts)}", outside, collided, missed,
        f"{flown / seeds:.0f}", f"{cost / seeds:.0f}",
    )  # fmt: skip


def computing_times(name: str) -> list[float]:
    """Return the seconds that the onboard nodes' own code takes for each step."""
    scenario = load_scenario(name)
    settings, scheduled = scenario.settings, ScheduledFlight(Planner(scenario).plan())
    world = Surroundings(scenario.city, scenario.sky, settings)
    aircraft = SimulatedAircraft(scheduled, settings, 0, Fault())
    batcher = Batcher(scheduled.period_ns, scheduled.period_ns)
    navigator, pilot = Navigator(settings, batcher), Pilot(settings, 2)
    navigator.follow(scheduled)
    navigator.set_world(scheduled.plan.origin, scenario.sky)
    pilot.adopt(scheduled)
    seconds = []
    for _ in range(scheduled.flight.steps):
        sample = aircraft.step(world)
        now, began = sample.time_ns, time.process_time()
        batcher.add_compass(now, sample.compass, now)
        batcher.add_pseudoranges(now, sample.reception.measurements, now)
        pilot.observe(now, navigator.step(batcher.pop(now)).state_estimate.state, now)
        aircraft.command = pilot.steer(now).inputs
        batcher.add_command(now, aircraft.command, now)
        seconds.append(time.process_time() - began)
    return seconds


def main() -> None:
    """Print the two tables."""
    print_heading(
        "`sim`",
        "Arrived",
        "Steps outside the tube",
        "Collided",
        "Missed starts",
        "Flight, s",
        "CPU, s",
    )
    for name in ("paper", "paper-windy", "paper-fleet"):
        print_flights(f"`{name}`", name)
    with tempfile.TemporaryDirectory() as folder:
        print_flights("`paper-fleet` on the day of `paper-windy`", windy_fleet(Path(folder)))
    print_flights("`paper-windy --loiter`", "paper-windy", "--loiter", seeds=SEEDS)

    print()
    print_heading("One step of filter and controller", "Median, ms", "99th percentile, ms")
    for name in ("paper", "paper-windy"):
        median, high = 1000 * np.percentile(computing_times(name), (50, 99))
        print_row(f"`{name}`", f"{median:.2f}", f"{high:.2f}")


if __name__ == "__main__":
    main()
