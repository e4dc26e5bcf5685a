import numpy as np
import pytest
from scipy.optimize import brentq

from support.receiver import light_time
from support.skies import NOW, PLACE, TOE, almanac_sky, broadcast, broadcast_sky, walker
from zono_planner.gnss.sky import Sky, look_angles
from zono_planner.world.frame import LocalFrame

HOUR = 3600
ORBIT = broadcast()[0]


def ephemeris(*orbits):
    return Sky(orbits, is_almanac=False)


def later(seconds, **changes):
    return ORBIT._replace(toe=TOE + seconds, toc=TOE + seconds, **changes)


def test_many_times_at_once_equal_each_alone():
    sky, times = broadcast_sky("GEC"), NOW + np.array([0, 0.2, 900])
    assert sky.positions(times).shape == (3, 78, 3)
    np.testing.assert_array_equal(sky.positions(times), [sky.positions(time) for time in times])


@pytest.mark.parametrize("e", [0.02, 0.17, 0.49])
def test_keplers_equation_is_solved(e):
    orbit = walker()[0]._replace(eccentricity=e)
    a, ages = orbit.sqrt_a**2, np.arange(0, 43_000, 500)
    means = orbit.mean_anomaly + np.sqrt(3.986005e14 / a**3) * ages
    anomalies = [brentq(lambda x, m=m: x - e * np.sin(x) - m, m - 1, m + 1) for m in means]
    radii = np.linalg.norm(Sky([orbit], is_almanac=True).positions(TOE + ages)[:, 0], axis=1)
    np.testing.assert_allclose(radii, a * (1 - e * np.cos(anomalies)), rtol=0, atol=1e-3)


def test_positions_at_transmission_solve_the_light_time_equation():
    high = ORBIT._replace(satellite="J01", sqrt_a=6493.0, eccentricity=0.075)
    sky, receiver = ephemeris(*broadcast("GEC"), high), LocalFrame(PLACE).origin_ecef
    seen = sky.positions_at_transmission(receiver, NOW)
    np.testing.assert_allclose(seen, light_time(sky, receiver, NOW), rtol=0, atol=0.005)
    assert np.linalg.norm(seen - sky.positions(NOW), axis=1).min() > 100


def test_the_relativistic_clock_term_is_minus_twice_r_dot_v_over_c_squared():
    sky = Sky([orbit._replace(af0=0, af1=0) for orbit in walker()], is_almanac=True)
    before, now, after = sky.positions([NOW - 0.5, NOW, NOW + 0.5])
    expected = -2 * (now * (after - before)).sum(axis=1) / 299_792_458**2
    np.testing.assert_allclose(sky.clock_offsets(NOW), expected, rtol=0, atol=1e-12)


def test_the_nearest_valid_record_is_used():
    sky = ephemeris(later(9 * HOUR), later(2 * HOUR), later(0))
    hours = [-2.1, -1.9, 0.9, 1.1, 3.9, 5, 7.1, 11.1]
    ages = [sky.ages(TOE + hour * HOUR)[0] / HOUR for hour in hours]
    np.testing.assert_allclose(ages, [np.nan, -1.9, 0.9, -0.9, 1.9, np.nan, -1.9, np.nan])


def test_a_galileo_record_serves_until_the_next_is_valid():
    sky = ephemeris(later(0, satellite="E01"), later(3 * HOUR, satellite="E01"))
    assert sky.ages(TOE + 2 * HOUR) == 2 * HOUR
    assert np.isnan(sky.ages(TOE - HOUR))


def test_a_satellite_never_borrows_the_record_of_another():
    sky = ephemeris(later(0), later(9 * HOUR, satellite="G02"))
    assert np.isnan(sky.positions(TOE)[:, 0]).tolist() == [False, True]
    assert np.isnan(sky.positions([np.nan, -1e9, 1e12])).all()


def test_a_satellite_is_absent_while_its_nearest_record_is_unhealthy():
    sky = ephemeris(later(0), later(HOUR, healthy=False))
    assert np.isfinite(sky.positions(TOE + 1700)).all()
    assert np.isnan(sky.positions(TOE + 1900)).all()


def test_of_conflicting_records_an_unhealthy_one_wins_and_else_the_last():
    sick, moved = ORBIT._replace(healthy=False), ORBIT._replace(af0=0.001)
    assert ephemeris(ORBIT, sick).names == ephemeris(sick, ORBIT).names == ()
    assert ephemeris(ORBIT, moved).clock_offsets(TOE) == pytest.approx(0.001, abs=1e-7)


def test_only_some_constellations():
    sky = almanac_sky("GEC")
    np.testing.assert_array_equal(
        sky.only_constellations("EJ").positions(NOW), almanac_sky("E").positions(NOW)
    )
    assert sky.only_constellations("J").positions_at_transmission(np.ones(3), NOW).shape == (0, 3)


def test_look_angles():
    angles = np.degrees(look_angles(np.array([[0, 1, 1], [-1, 0, 0]])))
    np.testing.assert_allclose(angles, [[0, 270], [45, 0]])
