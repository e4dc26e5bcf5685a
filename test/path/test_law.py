"""The law of `guidance: path`, and its progress."""

import numpy as np
import pytest

from zono_planner.model.feedback import Gain
from zono_planner.model.filter import Filter
from zono_planner.model.motion import Motion
from zono_planner.model.path_following import PathGuidance
from zono_planner.plans.hold import hold_segment
from zono_planner.settings.convert import settings_from
from zono_planner.simulation.airframe import Airframe

SETTINGS = settings_from(
    {"guidance": "path", "vehicle": {"speed": 18, "turn_lag": 0.5, "turn_radius": 150}}
)


def guidance_along(side, steps, wind):
    path = hold_segment(np.array([0, 0, 0, 18.0, 0]), side, steps, SETTINGS)
    gains = Gain(SETTINGS).for_yaws(path.states[:-1, 2])
    winds = np.tile(np.array(wind, dtype=float), (steps + 1, 1))
    return PathGuidance(SETTINGS, path.states, path.inputs, gains, winds), path.states


def flown(side, steps, wind, north=0.0):
    """The positions and the progress of a flight that knows its true state."""
    (guidance, _), airframe = guidance_along(side, steps, wind), Airframe(SETTINGS)
    airframe.north, airframe.yaw = north, -np.arcsin(wind[1] / 18)
    airframe.start(18.0, 0.0, *wind)
    rows = []
    while True:
        state = np.array(
            [airframe.east, airframe.north, airframe.yaw, 18, airframe.turn_rate, 0, 0]
        )
        guidance.update_from_prediction(state)
        rows.append((airframe.east, airframe.north, guidance.progress))
        if guidance.is_finished:
            return np.array(rows).T
        speed, turn_rate = guidance.commands(state)
        assert speed == 18
        airframe.fly(speed, turn_rate)


@pytest.mark.parametrize("wind", [(8, 0), (-10, 0), (0, 10), (-6, -7)])
def test_an_offset_dies_away_alike_in_any_wind(wind):
    calm, windy = (flown(0, 150, air, north=3.0)[1][:70] for air in ((0, 0), wind))
    assert np.abs(windy - calm).max() < 0.03
    assert abs(windy[-1]) < 0.05


@pytest.mark.parametrize("wind", [(0, 0), (9, 0), (0, -9)])
def test_two_laps_of_a_circle_are_held_over_the_ground_with_no_jump_in_progress(wind):
    east, north, progress = flown(1, 540, wind)
    path = guidance_along(1, 540, wind)[1]
    centre = complex(*path[400, :2]) + 150j * np.exp(1j * (path[400, 2] - 0.012))
    assert np.abs(np.abs(east + 1j * north - centre)[40:] - 150).max() < 0.3
    assert np.diff(progress)[:-1].min() > 0.4
    assert np.diff(progress).max() < 1.6


def test_an_aircraft_far_off_flies_back_to_its_path():
    assert abs(flown(0, 400, (0, 0), north=300.0)[1][-1]) < 0.5


def test_a_nan_estimate_keeps_the_progress_and_gives_no_turn_rate():
    guidance, _ = guidance_along(1, 50, (0, 0))
    guidance.seek(7.5)
    guidance.update_from_correction(np.full(7, np.nan))
    assert guidance.progress == 7.5
    assert np.isnan(guidance.commands(np.full(7, np.nan))[1])


def test_a_bias_moves_the_estimate_alike_for_each_metre_at_any_pace():
    def moved(stations_per_epoch):
        kalman, motion = Filter(SETTINGS, 3, 2), Motion(SETTINGS, 0.2, 3)
        kalman.covariance.array[:2, :2] = 0.3 * np.eye(2)
        for _ in range(round(12 / stations_per_epoch)):
            kalman.predict(motion)
            kalman.weigh_by_distance(stations_per_epoch, motion.noise[0])
            for number, east, bias in ((1, 0.7, 10.0), (2, -0.7, 0.0)):
                innovation = bias + east * kalman.state[0]
                kalman.measurements.add_range(innovation, number, east, 0.0, 9.0, 9.0, 0.0)
            kalman.correct()
        return kalman.state[0]

    assert [moved(0.25), moved(1.5)] == pytest.approx([moved(1.0)] * 2, rel=0.03)
