"""The true motion against SciPy's integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from zono_planner.settings.convert import settings_from
from zono_planner.simulation.airframe import Airframe


@pytest.mark.parametrize(("dt", "delay"), [(0.2, 0.0), (1.0, 0.0), (0.2, 0.25), (0.2, 0.4)])
def test_held_commands_are_flown_in_continuous_time(dt, delay):
    keys = {"vehicle": {"turn_lag": 0.5, "speed_lag": 1.5}, "model": {"dt": dt}}
    airframe = Airframe(settings_from(keys))
    airframe.delay, airframe.speed_error = delay, 0.5
    airframe.start(15.0, 0.0, 3.0, -1.0)
    commands = np.random.default_rng(0).uniform((12, -0.6), (18, 0.6), (12, 2))
    for command in commands:
        airframe.fly(*command)

    def rates(time, state):
        _, _, yaw, speed, turn_rate = state
        turn = commands[min(int((time - delay) / dt), 11), 1] if time >= delay else 0.0
        wanted = commands[min(int(time / dt), 11), 0]
        east, north = (speed + 0.5) * np.cos(yaw) + 3, (speed + 0.5) * np.sin(yaw) - 1
        return east, north, turn_rate, (wanted - speed) / 1.5, (turn - turn_rate) / 0.5

    expected = solve_ivp(rates, (0, 12 * dt), [0, 0, 0, 15, 0], rtol=1e-9, atol=1e-9).y[:, -1]
    found = airframe.east, airframe.north, airframe.yaw, airframe.speed, airframe.turn_rate
    assert found == pytest.approx(expected, abs=0.02 * dt**3)


@pytest.mark.parametrize("share", [0.0, 0.7, 1.0])
def test_an_airframe_takes_its_share_of_a_gust_as_yaw_and_airspeed(share):
    airframe = Airframe(settings_from({}))
    airframe.yaw, airframe.weathervane = 1.0, share
    before = np.array([airframe.ground_velocity_east(), airframe.ground_velocity_north()])
    airframe.set_wind(0.1, -0.2)
    change = np.array([airframe.ground_velocity_east(), airframe.ground_velocity_north()]) - before
    assert change == pytest.approx((1 - share) * np.array([0.1, -0.2]), abs=3e-3)
