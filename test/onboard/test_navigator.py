"""OK means that the estimate can be used: the filter's status, with and without a plan."""

from dataclasses import replace

import numpy as np
import pytest

from support.problems import planned, tuned
from zono_planner.gnss.measurements import Measurement
from zono_planner.gnss.sky import Sky
from zono_planner.health import Level
from zono_planner.onboard.batches import Batcher
from zono_planner.onboard.navigator import Navigator
from zono_planner.onboard.pilot import Pilot
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight
from zono_planner.simulation.live.aircraft import SimulatedAircraft
from zono_planner.simulation.live.receiver import Fault, Surroundings
from zono_planner.tube.certifier import Certifier
from zono_planner.world.city import City

MS = NS_PER_SECOND // 1000


class Bench:
    """A simulated aircraft and the pieces of its two nodes, on a clock that ticks each 50 ms."""

    def __init__(self, name="paper", *, on_plan=False, fault=None, late=0, own=None):
        self.scenario, plan = planned(name)
        settings = (own or self.scenario).settings
        self.scheduled, self.late, self.on_plan = ScheduledFlight(plan), late, on_plan
        # With no plan the aircraft circles blindly, so it is given room.
        city = self.scenario.city if on_plan else City.empty(self.scenario.city.frame)
        self.world = Surroundings(city, self.scenario.sky, self.scenario.settings)
        self.truth = SimulatedAircraft(self.scheduled, self.scenario.settings, 1, fault or Fault())
        self.batcher = Batcher(200 * MS, 150 * MS)
        self.navigator, self.pilot = Navigator(settings, self.batcher), Pilot(settings, 2)
        self.navigator.set_world(plan.origin, self.scenario.sky, city)
        if on_plan:
            self.navigator.follow(self.scheduled)
            self.navigator.tube_watch.set_certifier(Certifier(self.scenario))
            self.pilot.adopt(self.scheduled)
        else:
            self.truth.command = np.array([settings.vehicle.speed, 0.2])
            self.navigator.measured_altitude = self.truth.plan_in_force.flight.altitudes[0]
        self.now, self.queue, self.levels = self.scheduled.start_ns, [], []

    def run(self, seconds, ranges=lambda t, m: (t, m), compass=lambda t, y: (t, y)):
        """Each function may spoil its input, or return None to lose it. Return the verdict."""
        for _ in range(round(seconds * 20)):
            if self.now == self.truth.next_ns:
                sample = self.truth.step(self.world)
                if sent := compass(self.now, sample.compass):
                    self.batcher.add_compass(*sent, self.now)
                if sent := ranges(self.now, sample.reception.measurements):
                    self.queue.append((self.now + self.late, sent))
            while self.queue and self.queue[0][0] <= self.now:
                self.batcher.add_pseudoranges(*self.queue.pop(0)[1], self.now)
            estimates = [
                self.navigator.step(b) for b in iter(lambda: self.batcher.pop(self.now), None)
            ]
            estimates.append(self.batcher.sensor_lag_ns and self.navigator.extrapolated(self.now))
            for estimate in filter(None, estimates):
                self.pilot.observe(estimate.time_ns, estimate.state_estimate.state, self.now)
            if command := self.pilot.steer(self.now):
                self.truth.command = command.inputs
                self.batcher.add_command(command.time_ns, command.inputs, self.now)
            self.levels.append(self.navigator.health(self.now)[0])
            self.now += 50 * MS
        return self.navigator.health(self.now - 50 * MS)

    @property
    def miss(self):
        estimate = self.navigator.estimate
        return np.hypot(
            *(estimate.pose - self.truth.track[self.scheduled.step_at(estimate.time_ns)])[:2]
        )


def raw(time, measured):
    """As if no satellite's clock had been corrected for."""
    return time, {n: Measurement(m[0] + 2e4 * np.sin(int(n[1:]))) for n, m in measured.items()}


@pytest.mark.parametrize("name", ["paper", "paper-windy"])
def test_with_no_plan_and_no_commands_it_finds_the_motion_of_a_circling_aircraft(name):
    bench = Bench(name)
    assert bench.run(15) == (Level.OK, "no plan is being flown; ok")
    believed, sample = bench.navigator.estimate.state_estimate, bench.truth.sample
    assert bench.miss < 6
    assert np.hypot(*(believed.velocity - sample.velocity)) < (3 if name == "paper" else 1)
    assert believed.state[4] == pytest.approx(0.2, abs=0.2)
    assert bench.navigator.estimate.uncertainty.size == 7


@pytest.mark.parametrize(
    ("spoilt", "level", "words"),
    [
        ({"ranges": lambda t, m: None}, Level.ERROR, "no pseudoranges: no messages arrive"),
        ({"ranges": lambda t, m: (t, {})}, Level.ERROR, "too few usable satellites"),
        ({"ranges": lambda t, m: (t + 18 * NS_PER_SECOND, m)}, Level.ERROR,
         "18 s ahead of the clock, as GPS"),
        ({"ranges": lambda t, m: (t, dict.fromkeys(m, Measurement(np.nan)))}, Level.ERROR,
         "listed twice"),
        ({"ranges": raw}, Level.ERROR, "are they corrected"),
        ({"compass": lambda t, y: (0, y)}, Level.WARN, "no compass: the stamps are 0"),
        ({"compass": lambda t, y: (t, np.nan)}, Level.WARN, "no compass: its yaw is NaN"),
        ({"ranges": lambda t, m: None, "compass": lambda t, y: None}, Level.ERROR,
         "no messages arrive"),
    ],
)  # fmt: skip
def test_an_input_that_fails_turns_the_status_and_is_named(spoilt, level, words):
    bench = Bench()
    assert bench.run(1)[0] is Level.OK
    found, message = bench.run(3, **spoilt)
    assert (found, words in message) == (level, True), message
    if "compass" not in spoilt:
        assert not bench.navigator.estimate.satellites


def test_raw_pseudoranges_give_no_fix_at_all():
    bench = Bench()
    level, message = bench.run(1, raw)
    assert (level, bench.navigator.estimate) == (Level.ERROR, None)
    assert "corrected for the satellites' clocks" in message


def test_an_expired_ephemeris_is_named():
    bench = Bench()
    bench.run(1)
    stale = [orbit._replace(toe=orbit.toe - 1e6) for orbit in bench.scenario.sky._orbits]
    bench.navigator.set_world(bench.scheduled.plan.origin, Sky(stale, is_almanac=False))
    level, message = bench.run(3)
    assert (level, "has it expired?" in message) == (Level.ERROR, True)


def test_after_a_long_gap_the_old_estimate_is_not_given_again():
    bench = Bench()
    bench.run(1)
    bench.batcher.add_compass(bench.now + 90 * NS_PER_SECOND, 0.0, 0)
    assert bench.navigator.step(bench.batcher.pop(bench.now + 999 * NS_PER_SECOND)) is None


@pytest.mark.parametrize("late", [200 * MS, 450 * MS])
@pytest.mark.parametrize("on_plan", [False, True])
def test_pseudoranges_that_come_late_are_used(on_plan, late):
    bench = Bench("paper-windy", on_plan=on_plan, late=late)
    earlier = (
        bench.now - NS_PER_SECOND
    )  # The receiver was on before the start, so its lag is known.
    bench.batcher.add_compass(earlier, 0.0, earlier)
    bench.batcher.add_pseudoranges(earlier, {}, earlier + late)
    bench.batcher.pop(bench.now)
    bench.run(2)
    bench.levels.clear()
    verdict = bench.run(8)
    assert set(bench.levels) == {Level.WARN if on_plan and late > 200 * MS else Level.OK}, verdict
    assert verdict.level is Level.OK or "later than the tube allows" in verdict.message
    assert bench.miss < 6
    assert len(bench.navigator.estimate.satellites) > 5
    assert not (on_plan and (bench.pilot.is_stale(bench.now) or bench.truth.steps_outside_tube))


def test_stamps_that_jump_back_and_stay_there_are_a_rewind():
    bench = Bench()
    bench.run(4)
    assert not bench.batcher.has_rewound
    bench.run(0.6, lambda t, m: (t - 4 * NS_PER_SECOND, m))
    assert bench.batcher.has_rewound


@pytest.mark.parametrize(
    ("kind", "words"),
    [("wind", "the wind differs"), ("compass", "the compass is"), ("rates", "missing G")],
)
def test_each_fault_of_the_simulator_is_reported_as_what_it_is(kind, words):
    bench = Bench("paper-windy", on_plan=True, fault=Fault(kind, 4.0))
    assert bench.run(3.9) == (Level.OK, "as planned")
    level, message = bench.run(3)
    assert level > Level.OK
    assert message.startswith(words)
    assert bench.navigator.tube_watch.gaps.still_missing == (("*.rate",) if kind == "rates" else ())


def test_a_lost_satellite_is_missing_for_as_long_as_the_plan_as_offered_lists_it():
    bench = Bench(on_plan=True, fault=Fault("lost", 1.0, satellite="G05"))
    assert "missing G05" in bench.run(3)[1]
    [lost] = bench.navigator.tube_watch.gaps.still_missing
    flight = replace(bench.navigator.scheduled.flight, switch_step=16)
    bench.navigator.follow(bench.scheduled.with_flight(flight))
    assert bench.run(1) == (Level.OK, "as planned")
    assert bench.navigator.tube_watch.gaps.still_missing == (lost,)


def test_a_plan_for_other_settings_is_an_error_that_names_the_key():
    own = tuned(planned("paper-windy")[0], wind={"gust": 0.5})
    level, message = Bench("paper-windy", on_plan=True, own=own).run(0.5)
    assert (level, "wind.gust is 0.8, and the aircraft's is 0.5" in message) == (Level.ERROR, True)


def test_a_height_that_stops_coming_is_named():
    bench = Bench()
    bench.navigator.altitude_time_ns = bench.now
    assert bench.run(1)[0] is Level.OK
    assert bench.run(2) == (
        Level.WARN,
        "no plan is being flown; no height: its messages have stopped",
    )


@pytest.mark.parametrize("period", [400 * MS, NS_PER_SECOND])
def test_a_compass_that_is_slower_than_the_plan_is_named_but_one_lost_reading_is_not(period):
    bench = Bench(on_plan=True)
    lost = bench.scheduled.earliest_ns(3)
    assert bench.run(1.5, compass=lambda t, y: t != lost and (t, y)) == (Level.OK, "as planned")
    level, message = bench.run(3, compass=lambda t, y: t % period == 0 and (t, y))
    assert (level, message.startswith("the compass is too slow")) == (Level.WARN, True)
    assert bench.run(2.5) == (Level.OK, "as planned")


def test_a_compass_that_reads_exactly_east_is_moved_to_the_time_of_the_ranges_too():
    def after(reading):
        bench = Bench()
        bench.run(5)
        bench.run(0.2, ranges=lambda t, m: (t - 40 * MS, m), compass=lambda t, y: (t, reading))
        return bench.navigator.estimate.pose

    assert after(0.0) == pytest.approx(after(1e-12), abs=1e-6)
