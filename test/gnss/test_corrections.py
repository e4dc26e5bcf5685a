import numpy as np
import pytest

from support.receiver import C, light_time, raw_pseudoranges
from support.skies import IONOSPHERE, NOW, PLACE, broadcast_sky
from zono_planner.gnss.atmosphere import ionosphere_delay, troposphere_delay
from zono_planner.gnss.corrections import correct_pseudoranges
from zono_planner.world.frame import LocalFrame

UP = np.array(np.pi / 2)


def test_the_ionosphere_peaks_at_two_in_the_afternoon_and_is_flat_at_night():
    flat = (2e-8, 0, 0, 0, 72_000, 0, 0, 0)
    delays = [ionosphere_delay(flat, hour * 3600, 0, np.pi / 2, 0, UP) for hour in (8, 20)]
    assert delays == pytest.approx([C * 25e-9, C * 5e-9], rel=1e-3)


def test_a_low_ray_crosses_three_times_the_ionosphere():
    low, high = ionosphere_delay(IONOSPHERE, 0, 0.5, 0, np.zeros(2), np.radians([5, 90]))
    assert low / high == pytest.approx(3.03, abs=0.01)


def test_the_troposphere_thins_with_height_and_stays_finite_at_the_horizon():
    assert troposphere_delay(0.8, 0, UP) == pytest.approx(2.43, abs=0.01)
    assert troposphere_delay(0.8, 2000, UP) == pytest.approx(1.86, abs=0.02)
    assert troposphere_delay(0.8, 0, np.radians([30, 0])) == pytest.approx([4.84, 54.3], rel=0.01)


@pytest.mark.parametrize("clock", [0, 0.004, -0.02])
def test_what_is_left_is_the_range_and_the_receiver_clock(clock):
    sky, frame = broadcast_sky("GEC"), LocalFrame(PLACE)
    stamp, raw = raw_pseudoranges(sky, PLACE, NOW, clock)
    time, corrected = correct_pseudoranges(sky, stamp, raw | {"J09": 4e7}, frame)
    ranges = np.linalg.norm(light_time(sky, frame.origin_ecef, NOW) - frame.origin_ecef, axis=1)
    expected = {name: ranges[sky.names.index(name)] + C * clock for name in raw}
    assert time == pytest.approx(NOW, abs=1e-6)
    assert corrected == pytest.approx(expected, abs=0.01)


def test_nothing_usable_gives_nothing():
    raw = {"G01": np.nan, "R01": 2e7}
    assert correct_pseudoranges(broadcast_sky(), NOW, raw, LocalFrame(PLACE)) == (NOW, {})
