"""Fly the named tables, or all, on each firmware whose path is given. See docs/flight-stack.md."""

import logging
import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

from benchmarks.firmware import mishaps, odometry
from benchmarks.firmware.cases import DAYS, TIMED_DAY, Case, cities, planned
from benchmarks.firmware.flying import Sortie
from benchmarks.firmware.judging import Record
from benchmarks.firmware.lockstep import isolate
from benchmarks.firmware.simulators import SIMULATORS, ArduPlane, Simulator, patiently
from benchmarks.report import table

Rows = Iterator[Sequence[object]]
FLOWN = (
    "Case", "Flights", "Finished", "Left the tube", "Left its times", "Furthest out",
    "Height error", "With a bridge error", "With a filter alarm",
)  # fmt: skip
OUTCOME = (
    "Mishap", "Modes", "The bridge reports", "Last setpoint", "Least airspeed",
    "Left the tube while steered", "Remark",
)  # fmt: skip


def routes(kind: type[Simulator]) -> Rows:
    """Both cities on six days, under `path`: three flights of each on ArduPlane, one on PX4."""
    flights, seed = 3 if kind is ArduPlane else 1, 0
    for city in cities():
        for day in DAYS:
            records = _fly(kind, planned(city, "path", day), range(seed, seed := seed + flights))
            yield _summary(f"{city}, {day}", records)


def high(kind: type[Simulator]) -> Rows:
    """A field 1500 m up, under `path`. PX4's airplane cannot fly even its own loiter there."""
    if kind is ArduPlane:
        yield _summary("1500 m up", _fly(kind, _usual_case(), range(1), elevation=1500))


def timed(kind: type[Simulator]) -> Rows:
    """`guidance: timed`, which allows for no delay and gets none."""
    for city in cities():
        records = _fly(kind, planned(city, "timed", TIMED_DAY), range(2), delay_s=0.0)
        yield _summary(f"timed: {city}, {TIMED_DAY}", records)


def nodes(kind: type[Simulator]) -> Rows:
    """Three journeys through the real nodes, in real time."""
    from benchmarks.firmware.nodes import journey  # Only this table needs ROS.

    for seed, day in enumerate(DAYS[:3]):
        yield _summary(f"nodes: {day}", [patiently(journey, kind, day, seed)])


def faults(kind: type[Simulator]) -> Rows:
    """Each mishap under `path`."""
    for mishap in (
        *(mishaps.lost_thrust, mishaps.fence_breach, mishaps.rejected_pitot),
        *(mishaps.lost_gnss, mishaps.long_delay),
    ):
        yield _outcome(mishap.__name__, patiently(mishap, kind, _usual_case()))
    for has_key in (False, True) if kind is ArduPlane else ():
        name = f"signing, {'with' if has_key else 'without'} the key"
        yield _outcome(name, mishaps.signed_link(_usual_case(), has_key))


def cut(kind: type[Simulator]) -> Rows:
    """A cut link, with the documented failsafe."""
    yield _outcome("cut_link", patiently(mishaps.cut_link, kind, _usual_case()))


def estimate(kind: type[Simulator]) -> Rows:
    """The autopilot's errors while it is sent the estimate, and its own GNSS is 30 m off."""
    for sources in odometry.SOURCES[kind.name]:
        seen = patiently(odometry.fused, kind, planned("paper", "timed", TIMED_DAY), sources)
        yield (
            ", ".join(f"`{name}` {value}" for name, value in sources.items()),
            f"{seen.position:.0f} m", f"{seen.heading:.1f}°", "yes" if seen.left_tube else "no",
            f"{seen.position_later:.0f} m",
        )  # fmt: skip


TABLES = {
    routes: FLOWN,
    high: FLOWN,
    timed: FLOWN,
    nodes: FLOWN,
    faults: OUTCOME,
    cut: OUTCOME,
    estimate: ("Sources", "Position", "Heading", "Left the tube", "30 s after the estimate stops"),
}


def _usual_case() -> Case:
    return planned("paper", "path", DAYS[2])


def _fly(kind: type[Simulator], case: Case, seeds: range, **options: Any) -> list[Record]:
    def boot_and_fly(seed: int) -> Record:
        with closing(Sortie(kind, case, seed, **options)) as sortie:
            return sortie.fly()

    return [patiently(boot_and_fly, seed) for seed in seeds]


def _summary(name: str, records: list[Record]) -> Sequence[object]:
    for record in records:
        for message in sorted(record.bridge_errors | record.alarms):
            print(f"{name}: {message}", file=sys.stderr)
    return (
        name,
        len(records),
        sum(record.finished for record in records),
        sum(record.left_tube for record in records),
        sum(not all(record.on_time) for record in records),
        f"{max(max(record.tube_ratios) for record in records):.0%}",
        f"{max(record.height_error for record in records):.1f} m",
        sum(bool(record.bridge_errors) for record in records),
        sum(bool(record.alarms) for record in records),
    )


def _outcome(name: str, outcome: mishaps.Outcome) -> Sequence[object]:
    def listed(times_s: dict[str, float]) -> str:
        return "<br>".join(f"{time_s:.1f} s: {what}" for what, time_s in times_s.items()) or "none"

    last_s = outcome.last_setpoint_s
    return (
        name.replace("_", " "),
        listed(outcome.modes),
        listed(outcome.reports),
        {math.inf: "goes on", -math.inf: "none sent"}.get(last_s, f"{last_s:.1f} s"),
        f"{outcome.least_airspeed:.1f} m/s",
        "yes" if outcome.left_tube else "no",
        outcome.remark or "none",
    )


def main(names: list[str]) -> None:
    """Print the tables."""
    known = {make.__name__: make for make in TABLES}
    if unknown := set(names) - known.keys():
        sys.exit(f"there is no table {min(unknown)!r}, only {', '.join(known)}")
    if not (kinds := [kind for kind in SIMULATORS if os.environ.get(kind.variable)]):
        sys.exit(f"set {' or '.join(kind.variable for kind in SIMULATORS)} to a simulator's path")
    isolate()
    logging.getLogger("zono_planner").setLevel(logging.ERROR)
    for make in (known[name] for name in names or known):
        rows = ((kind.name, *row) for kind in kinds for row in make(kind))
        table(("Firmware", *TABLES[make]), rows)


if __name__ == "__main__":
    main(sys.argv[1:])
