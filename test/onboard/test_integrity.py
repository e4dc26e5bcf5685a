import numpy as np
import pytest

from support.receiver import Rig
from zono_planner.onboard.integrity import READMISSION_S, Integrity, Monitor

PROBATION_STEPS = round(READMISSION_S / 0.2)


@pytest.mark.parametrize("clock", ["unknown", "synced"])
@pytest.mark.parametrize("systems", ["G", "GEC"])
def test_a_fault_on_any_satellite_excludes_it_alone_at_once(clock, systems):
    for index, name in enumerate(Rig(systems=systems).names):
        rig = Rig(index, systems, clock)
        rig.fly(2)
        assert rig.step({name: 150 * (-1) ** index}) == Integrity(excluded=(name,))
        assert name not in rig.ekf.used_satellites
        assert np.hypot(*rig.error[:2]) < 4


def test_a_bias_is_a_fault_only_beyond_its_own_bound():
    rig = Rig()
    allowed, clean = rig.names[:2]
    rig.bounds[allowed] = 30.0
    assert all(report.ok for report in rig.fly(50, {allowed: 30}))
    assert rig.fly(10, {allowed: 30, clean: 30})[-1] == Integrity(excluded=(clean,))


def test_a_fault_too_small_for_one_epoch_is_found_over_several():
    rig = Rig()
    reports = rig.fly(10, {rig.names[1]: 13})
    assert reports[0].ok
    assert reports[-1] == Integrity(excluded=(rig.names[1],))


def test_two_faults_at_once():
    rig = Rig()
    faults = {rig.names[0]: 150, rig.names[3]: -150}
    assert rig.fly(2, faults)[-1] == Integrity(excluded=tuple(sorted(faults)))


def test_two_satellites_alone_cannot_be_told_apart_but_three_can():
    pair, three = Rig(keep=2), Rig(keep=3)
    fault = {pair.names[0]: 150}
    assert pair.step(fault) == Integrity(suspects=tuple(sorted(pair.names)))
    assert pair.ekf.used_satellites == ()
    assert pair.fly(10)[-1].ok
    assert three.step(fault) == Integrity(excluded=tuple(fault))


def test_a_synced_clock_tests_a_lone_satellite():
    rig = Rig(clock="synced", keep=1)
    assert rig.step({rig.names[0]: 150}).excluded == tuple(rig.names)


def test_a_missing_satellite_is_missing_only_while_planned_but_not_counted_on_until_received():
    rig = Rig()
    lost = {rig.names[2]: np.nan}
    assert str(rig.step(lost)) == f"missing {rig.names[2]}"
    del rig.bounds[rig.names[2]]
    report = rig.step(lost)
    assert report.ok
    assert report.unusable == set(lost)
    assert not rig.step().unusable


def test_through_an_outage_the_filter_coasts_and_then_takes_every_satellite_again():
    rig = Rig(wind=1.0)
    reports = rig.fly(150, dict.fromkeys(rig.names, np.nan))
    assert reports[0].missing == tuple(sorted(rig.names))
    assert np.hypot(*rig.error[:2]) > 20
    assert all(report.ok for report in rig.fly(30))


@pytest.mark.parametrize("still_planned", [True, False])
def test_a_satellite_comes_back_after_a_clean_probation(still_planned):
    rig = Rig()
    name = rig.names[0]
    rig.step({name: 150})
    if not still_planned:
        del rig.bounds[name]
    assert rig.fly(PROBATION_STEPS + 10, {name: 30})[-1].excluded == (name,)
    rig.fly(20)
    rig.step({name: np.nan})  # The probation starts again.
    reports = rig.fly(PROBATION_STEPS + 1)
    assert reports[-3].excluded == (name,)
    assert reports[-1].ok


@pytest.mark.parametrize("clock", ["unknown", "synced"])
@pytest.mark.parametrize("offset", [60, 500, 20_000])
def test_a_wrong_estimate_does_not_lock_the_satellites_out(clock, offset):
    rig = Rig(clock=clock)
    rig.ekf.start_at([offset, 0, 0])
    reports = rig.fly(15)
    assert any(report.diverged for report in reports)
    assert reports[-1].ok
    assert np.hypot(*rig.error[:2]) < 5


@pytest.mark.parametrize(("clock", "satellites"), [("unknown", 2), ("synced", 1)])
def test_false_alarms_stay_under_a_rate_that_is_high_enough_to_count(clock, satellites):
    """The tightest case: one pair, on bounds so wide that the filter hardly follows them."""
    rig, alarms = Rig(clock=clock, keep=satellites), []
    rig.ekf.monitor = Monitor(false_alarm_rate=0.5)
    rig.bounds = dict.fromkeys(rig.names, 2000.0)
    for _ in range(40):
        rig.truth = rig.rng.normal(size=3) * np.sqrt([1, 1, 0.001])
        rig.ekf.start_at(np.zeros(3))
        rig.ekf.monitor.reset()
        biases = dict(zip(rig.names, (2000, -2000), strict=False))
        alarms.append(not all(report.ok for report in rig.fly(10, biases)))
    assert 0 < np.mean(alarms) <= 0.5
